"""A device's noise on the tensor network, against Aer's density matrix and a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

import qmr_qsim as qq
from qmr_qsim import limits
from qmr_qsim.execution.noise import execute_noisy

X, Y, Z = qq.X, qq.Y, qq.Z


def device(layout):
    """With errors that are large and differ from place to place."""
    target = GenericBackendV2(layout.size(), coupling_map=layout, control_flow=True, seed=2).target
    rng = np.random.default_rng(3)
    lifetimes = rng.uniform(3e-5, 2e-4, (layout.size(), 2))
    target.qubit_properties = [QubitProperties(*pair) for pair in lifetimes]
    for name, most in {"cx": 0.02, "measure": 0.06, "reset": 0.05}.items():
        for on, known in list(target[name].items()):
            worse = InstructionProperties(known.duration or 1e-6, most * rng.uniform(0.2, 1))
            target.update_instruction_properties(name, on, worse)
    return target


@pytest.fixture(scope="module")
def ring():
    bonds = sum((0.5 + 0.2 * k) * X(k) * Y((k + 1) % 4) + 0.3 * k * Z(k) for k in range(4))
    observables = {"z": Z(0), "sum": 0.5 * Y(1) * Z(2) - X(3) + 2, "long": Z(0) * Z(1) * Z(3)}
    jumps = [0.6 * qq.Sm(1), 0.4 * qq.Sp(3)]
    return qq.Model(bonds + 0.7 * X(0), jumps, observables, {"s": qq.ket([0, 1, 0, 0])})


def as_if_wide(monkeypatch):
    monkeypatch.setattr(limits, "DENSITY_QUBITS", replace(limits.DENSITY_QUBITS, most=0))


def rows(values):
    return np.array([row for _, row in sorted(values["s"].items())])


@pytest.mark.parametrize(
    ("steps", "settings"), [(2, {}), (2, {"dynamic": True}), (1, {"mitigate": True})], ids=str
)
def test_a_routed_ring_agrees_with_aer(ring, steps, settings, monkeypatch):
    backend = device(CouplingMap.from_line(5))
    program = qq.compile(ring, [0.6], order=1, steps=steps, backend=backend, **settings)
    dense, notes = execute_noisy(program, None, 0)
    as_if_wide(monkeypatch)
    network, same_notes = execute_noisy(program, None, 0)
    miss = abs(rows(network.expectations) - rows(dense.expectations)).max()
    assert miss <= network.uncertainty < 0.01
    assert (dense.uncertainty, notes) == (0, same_notes)
    plain = rows((dense.unmitigated or dense).expectations)
    assert abs(plain - rows(qq.validate(program, ring).estimates.expectations)).max() > 0.05


def test_shots_are_drawn_from_the_joint_distribution(ring, monkeypatch):
    program = qq.compile(ring, [0.4], order=1, steps=1, backend=device(CouplingMap.from_line(5)))
    dense = execute_noisy(program, 100_000, 0)[0]
    as_if_wide(monkeypatch)
    network = execute_noisy(program, 100_000, 1)[0]
    bars = rows(dense.standard_errors)
    np.testing.assert_allclose(rows(network.standard_errors), bars, rtol=0.03)
    assert (abs(rows(network.expectations) - rows(dense.expectations)) < 6 * bars).all()


@pytest.fixture(scope="module")
def wide():
    """Only readings err, so each Z shrinks by a known factor."""
    backend = GenericBackendV2(14, coupling_map=CouplingMap.from_line(14), noise_info=False).target
    for on in list(backend["measure"]):
        backend.update_instruction_properties("measure", on, InstructionProperties(None, 0.1))
    bonds = sum(Z(k) * Z(k + 1) + 0.1 * (k + 1) * X(k) for k in range(12))
    observables = {"total": sum(Z(k) for k in range(13)), "pair": Z(5) * Y(6)}
    model = qq.Model(bonds, [], observables, {"s": qq.ket([0] * 13)})
    return model, qq.compile(model, [0.3], order=2, steps=2, backend=backend)


def test_a_wide_program_has_a_device_error(wide):
    model, program = wide
    report = qq.validate(program, model)
    noisy, ideal = report.device_estimates, rows(report.estimates.expectations)
    assert program.qubits > 11
    assert (
        abs(rows(noisy.expectations) - ideal * [[0.64], [0.8]]).max() <= noisy.uncertainty < 0.026
    )
    assert "uncertainty from the tensor network" in str(report)
    assert any("unlimited shots" in note for note in execute_noisy(program, 1000, 0)[1])


def test_a_network_that_does_not_converge_gives_no_values(wide, monkeypatch):
    monkeypatch.setattr(
        limits, "NOISY_NETWORK_WORK", replace(limits.NOISY_NETWORK_WORK, most=10**7)
    )
    with pytest.raises(qq.LimitError, match="did not converge"):
        execute_noisy(wide[1], None, 0)
