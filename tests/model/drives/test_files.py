import pickle

import numpy as np
import pytest
import qutip
from scipy.integrate import quad

import qmr_qsim as qq
from tests.drives import OPTIONS, from_file, random_case, table

AREAS = {
    "1e4 * exp(-((t - 8.7654) / 3e-5)**2)": 0.3 * np.sqrt(np.pi),
    "0.02 * t + 1e7 * exp(-((t - 9.1) / 3e-8)**2)": 1 + 0.3 * np.sqrt(np.pi),
    "3e5 if 9.2 < t < 9.2 + 1e-6 else 0": 0.3,
    "0.4 if t < 1 or t >= 9.5 and not t > 9.75 else 0": 0.5,
    "1e5 * max(0, 1 - abs(t - 7.3) / 4e-6)": 0.4,
    "2e4 * (tanh((t - 6) / 1e-6) - tanh((t - 6.00001) / 1e-6))": 0.4,
    "1e-6 / ((t - 4.4)**2 + 1e-10)": 0.1 * (np.arctan(5.6e5) + np.arctan(4.4e5)),
    "1e3 if t % 2.5 < 1e-4 else 0": 0.4,
    "interp(t, [0, 9, 9.00001, 9.00002, 10], [0, 0, 5e4, 0, 0])": 0.5,
    "interp(10 - t, [0, 1, 10], [0.3, 0, 0])": 0.15,
    "0.1 * sin(t - 5) / (t - 5)": 0.2 * quad(lambda x: np.sin(x) / x, 0, 5)[0],
    "sqrt(t - 9) if t > 9 else 0": 2 / 3,
    "cos(t * pi / 10 - 1)**4000": 10 / np.pi * quad(lambda x: np.cos(x) ** 4000, -0.3, 0.3)[0],
    "abs(exp(3j * t) * 0.05) + 0.01 * 2**(t // 5)": 0.65,
}


@pytest.mark.parametrize(("shape", "area"), AREAS.items(), ids=AREAS)
def test_no_pulse_is_missed_or_lost_in_saving(tmp_path, shape, area):
    model = from_file(tmp_path, "f * X(0)", parameters=f'f = "{shape}"')
    model.save(tmp_path / "saved.toml")
    assert "format = 2" in (tmp_path / "saved.toml").read_text()
    for copy in (pickle.loads(pickle.dumps(model)), qq.load(tmp_path / "saved.toml")):
        found = table(qq.simulate(copy, [10]))[:, 0]
        assert found == pytest.approx([np.cos(2 * area), -np.sin(2 * area)], abs=2e-7)


def test_a_rate_that_varies(tmp_path):
    model = from_file(tmp_path, "0", "[sqrt(0.3 * t) * Sm(0) if t < 2 else 0]")
    survival = np.exp(-0.15 * np.array([0, 1, 4]))
    assert table(qq.simulate(model, [0, 1, 3]))[0] == pytest.approx(2 * survival - 1, abs=1e-10)


def test_samples_from_an_array_file(tmp_path):
    np.savez(tmp_path / "pulse.npz", times=[0, 1, 3.0], values=[0, 0.4j, 0.1])
    parameters = """f = "interp(t, 'pulse.npz:times', 'pulse.npz:values')" """
    model = from_file(tmp_path, "f * Sp(0) + dag(f * Sp(0))", parameters=parameters)
    drive = qutip.coefficient(np.array([0, 0.4j, 0.1]), tlist=np.array([0, 1, 3.0]), order=1)
    half = qutip.QobjEvo([qutip.sigmap(), drive])
    e_ops = [qutip.sigmaz(), qutip.sigmay()]
    right = qutip.sesolve(
        half + half.dag(), qutip.basis(2), [0, 1, 3], e_ops=e_ops, options=OPTIONS
    )
    assert table(qq.simulate(model, [0, 1, 3])) == pytest.approx(np.array(right.expect), abs=1e-7)


@pytest.mark.parametrize("name", ["t", "tanh", "coherent", "interp", "fcreate", "real"])
def test_a_files_own_name_wins_over_a_new_built_in_one(tmp_path, name):
    model = from_file(tmp_path, f"{name} * X(0)", parameters=f"{name} = 0.4")
    assert table(qq.simulate(model, [2]))[0] == pytest.approx(np.cos(1.6))


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "message"),
    [
        ("0", "[Z(0), sqrt(1.5 - t) * Sm(0)]", r"jumps\[1\]: from time 1.5, .* negative"),
        ("0", "[sqrt((t - 1.7)**2 - 1e-8) * Sm(0)]", r"jumps\[0\]: from time 1.6999, .* negative"),
        ("X(0) + (Sp(0) if t > 1.25 else 0)", "[]", "hamiltonian: .* not Hermitian at time 1.25"),
        ("exp(1j * t) * (Sp(0) + Sm(0))", "[]", "not Hermitian at time 0"),
        ("X(0) / (t - 1.1)", "[]", "hamiltonian: from time 1.1, a coefficient is not finite"),
        ("log(1.5 - t) * X(0)", "[]", "from time 1.5, "),
        ("interp(t, [0, 1.5], [1, 2]) * X(0)", "[]", "from time 1.5, .* outside the samples"),
    ],
)
@pytest.mark.parametrize("verb", [qq.simulate, qq.compile])
def test_a_fault_is_named_with_its_term_and_time(tmp_path, hamiltonian, jumps, message, verb):
    model = from_file(tmp_path, hamiltonian, jumps)
    with pytest.raises(qq.InputError, match=message):
        verb(model, [2])


@pytest.mark.parametrize("verb", [qq.steady_states, qq.spectral_gap, qq.linear_model])
def test_what_has_no_meaning_with_a_drive_is_refused(tmp_path, verb):
    with pytest.raises(qq.InputError, match="depends on time"):
        verb(from_file(tmp_path, "t * X(0)", "[Sm(0)]"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"state": "t * ket([0])"}, "a number that depends on time"),
        ({"state": "thermal(t * X(0), 1, 1)"}, "states.s: .*depends on time"),
        ({"jumps": "[Sm(0)] if t < 1 else []"}, "chooses between numbers or operators"),
        ({"jumps": "[Sm(k) for k in range(1) if t < 1]"}, "a list cannot change with t"),
        ({"jumps": "[interp(t**2, [0, 1], [0, 1]) * Sm(0)]"}, "of the form a"),
        ({"jumps": "[interp(t, [0, 2, 1], [0, 1, 2]) * Sm(0)]"}, "must be real and rise"),
    ],
)
def test_time_in_the_wrong_place(tmp_path, settings, message):
    with pytest.raises(qq.InputError, match=message):
        from_file(tmp_path, "X(0)", **settings)


def test_qutip_gets_the_same_drive(tmp_path):
    case = random_case(5)
    hamiltonian, jumps, observables, states = case.model().to_qutip()
    assert isinstance(hamiltonian, qutip.QobjEvo)
    found = qutip.mesolve(hamiltonian, states["s"], [0, 1], jumps, e_ops=observables["last"])
    assert found.expect[0][1] == pytest.approx(case.values([1])[1, 0], abs=1e-5)
    with pytest.raises(qq.InputError, match="a Python function of time cannot be saved"):
        case.model().save(tmp_path / "model.toml")
    assert not list(tmp_path.iterdir())
