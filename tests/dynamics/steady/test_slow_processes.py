"""A mode counts as lasting only if a conservation law shows it."""

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qmr_qsim as qq
from tests.builders import hidden, superoperator


def cat(photons, cutoff, loss, start=None):
    a = qutip.destroy(cutoff)
    state = qutip.coherent(cutoff, photons**0.5) if start is None else start
    outputs = {"x": a + a.dag(), "n": a.dag() * a}
    return qq.Model(0 * a, [a * a - photons, loss * a], outputs, {"s": state})


def total(operator, count):
    return sum(operator(k) for k in range(count))


def qubits(hamiltonian, jumps, count):
    start = qq.ket([0] * count) + 1j * qq.ket([0] + [1] * (count - 1)) + qq.ket([1] * count)
    return qq.Model(hamiltonian, jumps, {"z": qq.Z(0)}, {"s": start}, [2] * count)


def exchange(couplings):
    bonds = enumerate(couplings)
    return sum(j * p(k) * p(k + 1) for k, j in bonds for p in (qq.X, qq.Y, qq.Z))


def double_well(height, size=21):
    """Hops between neighbours that obey detailed balance."""
    x = np.linspace(-1.25, 1.25, size)
    amplitudes = np.exp(-np.diff(height * (x**2 - 1) ** 2) / 4)
    jumps = [a * qq.transition(0, k + 1, k) for k, a in enumerate(amplitudes)]
    jumps += [qq.transition(0, k, k + 1) / a for k, a in enumerate(amplitudes)]
    return qq.Model(0, jumps, {"x": np.diag(x)}, {"s": qq.ket([2])}, [size])


@pytest.mark.parametrize("function", [qq.steady_states, qq.spectral_gap])
@pytest.mark.parametrize(
    "build",
    [
        lambda: cat(9, 38, 0.1),
        lambda: double_well(45),
        lambda: qubits(1e-8 * qq.X(0), [qq.Z(0)], 1),
        lambda: qubits(0, [qq.Sm(0) + (1 + 1e-9) * qq.Sm(1), total(qq.Sp, 2)], 2),
    ],
    ids=["cat", "barrier", "zeno", "nearly collective"],
)
def test_metastable_models_are_refused(function, build):
    with pytest.raises(qq.AccuracyError, match="slow"):
        function(build())


def test_slow_processes_that_can_be_resolved_are_answered():
    for model in (cat(3, 18, 0.1), double_well(8)):
        assert qq.steady_states(model).expectations["s"]["x"] == pytest.approx(0, abs=1e-7)
        rates = np.sort(-np.linalg.eigvals(superoperator(model)).real)
        assert qq.spectral_gap(model) == pytest.approx(rates[1], rel=1e-5)


def test_a_state_that_avoids_the_slow_process_is_answered():
    found = qq.steady_states(cat(9, 44, 0.1, qutip.basis(44, 0)))
    assert found.expectations["s"] == pytest.approx({"x": 0, "n": 9}, abs=0.01)
    assert found.dimension is None


def test_a_cat_with_no_loss_has_dark_states():
    found = qq.steady_states(cat(2, 36, 0))
    assert (found.dimension, found.expectations["s"]["x"]) == (4, pytest.approx(8**0.5))


@pytest.mark.parametrize(
    ("hamiltonian", "jumps"),
    [
        (0.7 * total(qq.Z, 3), [total(qq.Sm, 3)]),
        (total(qq.X, 3), [total(qq.Sm, 3)]),
        (exchange([0.9, -1.3]), [total(qq.Z, 3)]),
        (qq.X(0) + qq.Y(1), [qq.Sm(1), qq.Z(2)]),
    ],
)
def test_real_symmetries_are_answered_in_any_basis(hamiltonian, jumps):
    model = qubits(hamiltonian, jumps, 3)
    values = np.linalg.eigvals(superoperator(model))
    for form in (model, hidden(model)[0]):
        assert qq.steady_states(form).dimension == (np.abs(values) < 1e-9).sum()
        assert qq.spectral_gap(form) == pytest.approx(-values.real[values.real < -1e-9].max())


def test_dark_states_beside_a_fast_precession():
    slow, fast = (qubits(w * total(qq.Z, 3), [total(qq.Sm, 3)], 3) for w in (1, 1e6))
    assert qq.spectral_gap(fast) == pytest.approx(qq.spectral_gap(slow))
    late = expm(50 * superoperator(slow)) @ slow.states["s"].matrix().ravel()
    right = (late @ slow.observables["z"].matrix().ravel()).real
    assert qq.steady_states(fast).expectations["s"]["z"] == pytest.approx(right)


@pytest.mark.parametrize("field", [0.003, np.pi / 1000])
@pytest.mark.parametrize(("along", "across"), [(qq.Z, qq.X), (qq.X, qq.Z)])
def test_tunnelling_of_a_magnet_is_no_degeneracy(field, along, across):
    hamiltonian = field * total(across, 7) - sum(along(k) * along(k + 1) for k in range(6))
    with pytest.raises(qq.AccuracyError, match="slow"):
        qq.steady_states(qubits(hamiltonian, [], 7))


@pytest.mark.parametrize("energies", [[0, 1e-18, 1], [1, 1 + 2e-14, 0]])
@pytest.mark.parametrize("jumps", [[], [qq.transition(0, 0, 2)]])
def test_a_fine_splitting_is_no_degeneracy(energies, jumps):
    model = qq.Model(np.diag(energies), jumps, {}, {"s": np.array([0.6, 0.8, 0])})
    with pytest.raises(qq.AccuracyError, match="slow"):
        qq.steady_states(model)


@pytest.mark.parametrize("couplings", [[1, 1, 1], [np.pi, np.e, 0.3**0.3]])
def test_multiplets_of_a_closed_model_are_degenerate(couplings):
    model = qubits(exchange(couplings), [], 4)
    assert qq.steady_states(model).dimension == 5**2 + 3 * 3**2 + 2


def test_a_bright_cavity_has_its_coherent_state():
    a = qutip.destroy(125)
    model = qq.Model(1.5 * a.dag() * a + 9 * (a + a.dag()), [a], {"n": a.dag() * a})
    assert qq.steady_states(model).expectations["steady"]["n"] == pytest.approx(81 / 2.5)
