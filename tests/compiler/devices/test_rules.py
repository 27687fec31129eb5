"""Branches that IBM's devices take, and the limits of a job."""

import warnings

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import random_unitary
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

import qmr_qsim as qq
from qmr_qsim.compiler.devices.rules import Rules
from qmr_qsim.synthesis import Branch, Measure, Reset, Single, instrument, to_qiskit
from qmr_qsim.synthesis.circuits.feed_forward import flattened, written
from qmr_qsim.synthesis.circuits.gates import wires_of
from tests import replay


@pytest.fixture(scope="module")
def manila():
    return FakeManilaV2()


@pytest.fixture(scope="module")
def pair():
    """Its channel has many Kraus operators, so one ancilla takes several rounds."""
    hamiltonian = 0.8 * qq.X(0) * qq.Y(1) + 0.3 * qq.Z(1)
    return qq.Model(hamiltonian, [0.7 * qq.Sm(0)], {"z": qq.Z(0)}, {"s": qq.ket([0, 1])})


def in_branches(circuit, inside=False):
    names = set(circuit.count_ops()) if inside else set()
    for step in circuit.data:
        for block in step.operation.blocks if step.is_control_flow() else ():
            names |= in_branches(block, inside or step.name == "if_else")
    return names


def is_flat(program):
    return not {"if_else", "measure", "reset"} & set().union(*map(in_branches, program.circuits))


@pytest.mark.parametrize("rank", [3, 4, 5, 8])
def test_a_flat_instrument_announces_the_same_outcomes(rank):
    kraus = random_unitary(2 * rank, seed=rank).data[:, :2].reshape(rank, 2, 2)
    start, turn = random_unitary(2, seed=1).data, random_unitary(2, seed=2).data
    gates, patterns = instrument(kraus, [0], 1, 1)
    gates = flattened([Single(0, start), *gates, Single(0, turn), Measure(0, 0)], 4)
    circuit = to_qiskit(gates, 2, 1 + max(wires_of(gates)[1]))
    assert in_branches(circuit) <= {"cx", "rz", "sx", "x"}
    found = replay.exact(circuit)
    for operator, pattern in zip(kraus, patterns, strict=True):
        for level, amplitude in enumerate(turn @ operator @ start[:, 0]):
            record = level + sum(value << bit for bit, value in enumerate(pattern, 1))
            chance = sum(p for bits, p in found.items() if bits % 16 == record)
            assert chance == pytest.approx(abs(amplitude) ** 2, abs=1e-10)


def test_a_branch_that_rewrites_a_bit_is_not_flattened():
    """Measuring on every path would clear that bit on the others."""
    gates = [*written([1], 1, 0), Measure(0, 0), Reset(0), Branch(0, [], written([1], 1, 0))]
    with pytest.raises(qq.LimitError, match="cannot be made flat"):
        flattened(gates, 2)


def test_too_few_qubits_for_a_static_circuit_give_flat_branches(pair, manila):
    settings = {"method": "exact", "dynamic": True, "max_qubits": 3}
    program = qq.compile(pair, [0.7], backend=manila, **settings)
    validate_isa_circuits(program.circuits, manila.target)
    report = qq.validate(program, pair)
    assert is_flat(program)
    assert in_branches(program.circuits[0])
    assert "were made flat" in " ".join(program.notes)
    assert report.passed
    assert report.device_error is not None
    bare = qq.compile(pair, [0.7], backend=manila.target, **settings)
    assert not is_flat(bare)
    assert "would refuse" in " ".join(bare.notes)


def test_a_static_circuit_says_why_it_was_taken(manila):
    jumps = [0.7 * qq.Sm(0), 0.3 * qq.Sp(0), 0.4 * qq.Z(0)]
    model = qq.Model(0.8 * qq.X(0), jumps, {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
    program = qq.compile(model, [0.4], method="exact", dynamic=True, backend=manila)
    assert "if_else" not in program.circuits[0].count_ops()
    assert "static: fake_manila takes no branch" in " ".join(program.notes)


def test_a_simulator_made_from_a_device_has_its_rules(manila):
    assert (
        Rules.of(AerSimulator.from_backend(manila)) == Rules.of(manila) != Rules.of(AerSimulator())
    )


def told(program, shots):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        program.sampler_inputs(shots, equal=True)
    return " ".join(str(warning.message) for warning in caught)


def test_executions_are_counted_over_all_circuits(manila):
    model = qq.Model(qq.X(0), [], {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
    program = qq.compile(model, [0.1, 0.2, 0.3, 0.4], backend=manila)
    assert not told(program, 2_500_000)
    assert "10,000,004 executions" in told(program, 2_500_001)
    assert "at least 2 jobs" in told(program, 2_500_001)
    assert "fewer shots" in told(program, 10_000_001)
    assert not told(qq.compile(model, [0.1]), 10**8)


@pytest.mark.parametrize(
    ("settings", "shots", "limits"),
    [
        ({"steps": 100}, 100, []),
        ({"steps": 1000}, 5_000_000, ["seconds"]),
        ({"steps": 2401, "dynamic": True}, 100, ["branches read"]),
        ({"steps": 3_000_000}, 2, ["control instructions", "two-qubit gates"]),
    ],
)
def test_long_circuits_meet_other_limits(pair, manila, settings, shots, limits):
    found = told(qq.compile(pair, [1], order=1, backend=manila, **settings), shots)
    assert all(limit in found for limit in limits)
    assert bool(found) == bool(limits)


def test_another_backend_has_its_own_limits():
    class Small(GenericBackendV2):
        max_circuits = 3

    backend = Small(2, seed=0)
    backend.options.set_validator("shots", (1, 500))
    model = qq.Model(qq.X(0), [], {"z": qq.Z(0)}, {"s": qq.ket([0])}, [2])
    few, many = (qq.compile(model, np.linspace(0.1, 1, n), backend=backend) for n in (3, 7))
    assert not told(few, 500)
    assert "takes 500 in a job" in told(few, 501)
    assert "at least 3 jobs" in told(many, 500)
