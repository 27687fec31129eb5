"""Trotter steps with measurement and feed-forward."""

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.model.model import derived
from qmr_qsim.model.operators.terms import Terms
from qmr_qsim.synthesis import CX, Measure, Reset, Single, cx_count, to_qiskit
from qmr_qsim.synthesis.circuits.feed_forward import measured_early, selected, written
from qmr_qsim.synthesis.circuits.gates import H, X, rz
from tests import replay
from tests.compiler import cases
from tests.compiler.cases import aer_error
from tests.oracles import exact_values, example, unitary


def pumped(count):
    return qq.reduce(example("central_spin_local", N=count, delta=0.6, Lambda=0.3)).model


def final_chances(gates):
    """Of the bits that read qubits 0 and 1, whatever the others hold."""
    chances = np.zeros(4)
    for record, chance in replay.exact(
        to_qiskit([*gates, Measure(0, 0), Measure(1, 1)], 4, 4)
    ).items():
        chances[record % 4] += chance
    return chances


@pytest.mark.parametrize("seed", range(12))
def test_measuring_ancillas_early_keeps_the_channel(seed):
    rng = np.random.default_rng(seed)
    gates = [Single(qubit, unitary(rng, 2)) for qubit in range(4)]
    for _ in range(14):
        ancilla = int(rng.integers(2, 4))
        pair = rng.permutation([ancilla, rng.choice([0, 1, 5 - ancilla])]).tolist()
        between = (H, X, rz(0.7), np.eye(2), unitary(rng, 2))[rng.integers(5)]
        gates += [
            CX(*pair),
            Single(ancilla, between),
            Single(int(rng.integers(2)), unitary(rng, 2)),
        ]
        gates += [Reset(ancilla), Single(ancilla, unitary(rng, 2))] * (rng.random() < 0.25)
    gates += [Reset(2), Reset(3)]
    rewritten = measured_early(gates, 2, 2)
    assert cx_count(rewritten) < cx_count(gates)
    np.testing.assert_allclose(final_chances(rewritten), final_chances(gates), atol=1e-12)


@pytest.mark.parametrize("number", range(6))
def test_a_number_is_written_and_selects_its_case(number):
    bits = [1, 2, 3]
    rewrites = {k: written(bits, (3 * k + 1) % 8, 0, k) for k in range(6)}
    ends = replay.exact(to_qiskit(written(bits, number, 0) + selected(bits, rewrites), 1, 4))
    assert list(ends) == [int(f"{(3 * number + 1) % 8:03b}"[::-1], 2) << 1]


def test_feed_forward_saves_gates_on_local_noise():
    model = example("xxz_chain")
    static, dynamic = (qq.compile(model, [0.5], order=1, steps=4, dynamic=d) for d in (False, True))
    assert (static.two_qubit_gates, dynamic.two_qubit_gates) == (60, 44)
    assert aer_error(dynamic, model) == pytest.approx(aer_error(static, model), abs=1e-10)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("model", [cases.blocks(np.random.default_rng(2)), pumped(4)])
@pytest.mark.slow
def test_steps_with_the_label_in_bits_have_their_order(model, order):
    levels = Terms.of_matrix(np.diag(np.cos(np.arange(model.levels) ** 2)))
    model = derived(model, observables={"levels": levels})
    coarse, fine = (qq.compile(model, [0.6], order=order, steps=k, dynamic=True) for k in (3, 6))
    assert aer_error(coarse, model) / aer_error(fine, model) == pytest.approx(2**order, rel=0.2)


def test_the_register_holds_only_the_largest_block():
    model = pumped(7)
    assert sorted(model.blocks) == [2, 6, 10, 14]
    program = qq.compile(model, [0.2, 0.4], method="trotter", dynamic=True, max_qubits=5)
    assert (program.system_qubits, program.accuracy) == (4, "measured")
    assert aer_error(program, model) == pytest.approx(program.expected_error, abs=1e-9)
    with pytest.raises(qq.LimitError, match="max_qubits is 5"):
        qq.compile(model, [0.4], method="trotter", max_qubits=5)


def test_a_bound_holds_with_the_label_in_bits(monkeypatch):
    monkeypatch.setattr(limits, "MEASURING_WORK", limits.Limit("work", 0))
    model = qq.reduce(example("tavis_cummings")).model
    program = qq.compile(model, [0.3], method="trotter", dynamic=True, error=0.05, max_qubits=3)
    assert program.accuracy == "bounded"
    assert aer_error(program, model) <= program.expected_error <= 0.05


def test_aer_alone_runs_the_exported_loops_and_branches(tmp_path):
    model = example("tavis_cummings")
    program = qq.compile(qq.reduce(model).model, [1.5], order=2, steps=8, dynamic=True)
    program.export(tmp_path)
    manifest, circuits = replay.exported(tmp_path)
    assert all(circuit.count_ops()["for_loop"] for circuit in circuits)
    found = replay.values(manifest["circuits"], [replay.sampled(c, 4000) for c in circuits])
    np.testing.assert_allclose(list(found.values()), exact_values(model, [1.5]).ravel(), atol=0.06)
