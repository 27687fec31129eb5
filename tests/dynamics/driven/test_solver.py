import numpy as np
import pytest
import qutip

import qmr_qsim as qq
from qmr_qsim.dynamics.simulation import on_network
from tests.drives import OPTIONS, Case, from_file, random_case, table

TIMES = [0.4, 1.1, 1.6]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("dims", [(3,), (2, 3), (2, 2, 2)])
def test_random_drives_match_qutip(dims, closed):
    case = random_case(len(dims), dims, closed=closed)
    found = qq.simulate(case.model(), TIMES)
    assert table(found) == pytest.approx(case.values(TIMES), abs=1e-8)
    final = found.density_matrices("s")[-1]
    assert np.trace(case.observables["last"].full() @ final) == pytest.approx(table(found)[1, -1])


def qubit(hamiltonian, jumps=()):
    return Case(hamiltonian, list(jumps), {"y": qutip.sigmay()}, qutip.basis(2))


@pytest.mark.parametrize("order", [0, 1, 3])
def test_qutips_samples_are_kept_and_saved(tmp_path, order):
    times, values = np.array([0, 0.3, 0.7, 1.2, 1.6]), np.array([0.2, 1.4, -0.3, 0.9, 0.5])
    case = qubit(
        qutip.QobjEvo([qutip.sigmaz(), [qutip.sigmax(), values]], tlist=times, order=order)
    )
    case.model().save(tmp_path / "model.toml")
    found = qq.simulate(qq.load(tmp_path / "model.toml"), TIMES)
    assert table(found) == pytest.approx(case.values(TIMES), abs=1e-7)


def test_each_list_form_of_qutip():
    times, x, z = np.linspace(0, 1.6, 9), qutip.sigmax(), qutip.sigmaz()
    hamiltonian = [z, [x, np.cos(times)], [qutip.sigmay(), lambda t: t**2], [z, 0.3]]
    jump = [qutip.sigmam(), lambda t: 0.4 * t]
    right = qutip.mesolve(hamiltonian, qutip.basis(2), times, [jump], e_ops=[x], options=OPTIONS)
    for square, rate in (("t**2", lambda t, args: 0.4 * t), (lambda t, a=2: t**a, "0.4 * t")):
        hamiltonian[2][1], jump[1] = square, rate
        model = qq.Model(hamiltonian, [jump], {"x": x}, {"s": qutip.basis(2)}, times=times)
        assert table(qq.simulate(model)) == pytest.approx(np.array(right.expect), abs=1e-8)


def test_the_resolution_of_a_python_function():
    def area(width, **settings):
        def pulse(t):
            return 0.4 / width * (9.123 < t < 9.123 + width)

        model = qq.Model([[qq.X(0), pulse]], [], {"z": qq.Z(0)}, {"s": qq.ket([0])}, **settings)
        return np.arccos(table(qq.simulate(model, [10]))[0, 0]) / 2

    assert area(1e-3) == pytest.approx(0.4)
    assert area(1e-4) == 0
    assert area(1e-4, resolution=5e-5) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        ([[qq.X(0), lambda t: np.nan if t > 0.5 else 1]], "at time 0.500.* not finite"),
        ([[qq.X(0), lambda t, args: args["w"]]], "needs more than the time"),
        ([[qq.X(0), "cos(w * t)"]], "unknown name 'w'.*QobjEvo"),
        ([[qq.X(0), np.ones(3)]], "needs as many times"),
        (qutip.QobjEvo(lambda t: t * qutip.sigmax()), "returns a whole operator"),
        (lambda t: qq.X(0), "a function is no operator"),
    ],
)
def test_forms_that_cannot_be_read(hamiltonian, message):
    with pytest.raises(qq.InputError, match=f"hamiltonian: .*{message}"):
        qq.simulate(qq.Model(hamiltonian, [], {"z": qq.Z(0)}, {"s": qq.ket([0])}), [1])


def test_a_long_stiff_wait_after_a_pulse(tmp_path):
    jumps = "[1e2 * Z(0) if t > 1 else 0, 1e-2 * Sm(0)]"
    model = from_file(tmp_path, "(0.6 if t < 1 else 0) * X(0)", jumps)
    before, after = (table(qq.simulate(model, [1, 1 + 1e4]))[0] + 1) / 2
    assert after == pytest.approx(before / np.e, abs=1e-6)


def test_the_tensor_network_follows_a_drive():
    case = random_case(2, (2, 2, 2, 2))
    found = on_network(case.model(), np.array(TIMES), 1e-4)
    assert np.abs(table(found) - case.values(TIMES)).max() <= found.uncertainty <= 1e-4


def test_the_tensor_network_misses_no_pulse(tmp_path):
    hamiltonian = (
        "sum(Z(k) * Z(k + 1) + 0.4 * Y(k) for k in range(3)) + 0.3 * t * X(3)"
        " + 3e4 * exp(-((t - 1.37) / 1e-5)**2) * X(0) * X(1)"
    )
    model = from_file(tmp_path, hamiltonian, "[0.4 * Sm(1)]", "", [2] * 4, "ket([0, 1, 0, 0])")
    found = on_network(model, np.array([1.6]), 1e-4)
    assert np.abs(table(found) - table(qq.simulate(model, [1.6]))).max() <= found.uncertainty
