"""⟨A(t) B(0)⟩ through every stage, against tr[A e^(Lt)(Bρ)] by a plain exponential."""

import pickle

import numpy as np
import pytest
import qutip
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import qmr_qsim as qq
from qmr_qsim.cli import main
from tests import oracles, replay
from tests.builders import as_matrix

TIMES = [0.7, 0.0, 0.3]


def plain(model, later, earlier, times=TIMES):
    """The correlation by state and time."""
    generator, (a, b) = (
        oracles.superoperator(model),
        (as_matrix(x, model) for x in (later, earlier)),
    )
    starts = np.transpose([(b @ state.matrix()).ravel() for state in model.states.values()])
    return np.transpose([a.T.ravel() @ expm_multiply(generator * t, starts) for t in times])


def miss(series, model, right):
    """The largest error of a real or an imaginary part. No other name may be in the result."""
    assert list(series.expectations) == list(model.states)
    for values in series.expectations.values():
        assert set(values) == {*model.observables, "g.re", "g.im"}
    errors = np.array([series.output(state, "g") for state in model.states]) - right
    return max(np.abs(errors.real).max(), np.abs(errors.imag).max())


def random_case(seed, dims=(2, 3), pair=None, states=None):
    rng, n, size = np.random.default_rng(seed), len(dims), int(np.prod(dims))
    bonds = (oracles.hermitian(rng, dims[k] * dims[k + 1]) for k in range(n - 1))
    hamiltonian = sum(qq.matrix(2 * bond, k, k + 1) for k, bond in enumerate(bonds))
    jumps = [qq.matrix(oracles.gaussian(rng, dims[0], dims[0]) / 4, 0)]
    later, earlier = pair or (oracles.gaussian(rng, size, size) / 3 for _ in "AB")
    states = states or {
        "pure": oracles.unit_vector(rng, size),
        "mixed": oracles.density(rng, size, 2),
        "thermal": qq.thermal(hamiltonian, 0.8, n),
        "branches": qq.mixture([(0.3, qq.ket([1] * n)), (0.7, qq.mixed(n))]),
    }
    observables = {"g": qq.correlation(later, earlier), "z": qq.Z(0)}
    model = qq.Model(hamiltonian, jumps, observables, states, dims, times=TIMES)
    return model, plain(model, later, earlier)


def test_the_mollow_correlation_is_qutips_and_replays(tmp_path):
    model = oracles.example("mollow")
    with pytest.warns(UserWarning, match="g1: a correlation .* is left out"):
        hamiltonian, jumps, _, _ = model.to_qutip()
    a, options = qutip.destroy(2), {"atol": 1e-12, "rtol": 1e-10}
    right = qutip.correlation_2op_1t(
        hamiltonian, None, model.times, jumps, a.dag(), a, options=options
    )
    np.testing.assert_allclose(qq.simulate(model).output("steady", "g1"), right, atol=1e-8)
    report = qq.run(model, model.times[:2])
    assert report.passed and report.program.two_qubit_gates <= 2
    found = replay.replayed(report.program.export(tmp_path).parent)
    assert {key[:2] for key in found} == {("steady", n) for n in ("excited", "g1.re", "g1.im")}
    for time, value in zip(model.times[:2], right, strict=False):
        parts = found["steady", "g1.re", time], found["steady", "g1.im", time]
        assert complex(*parts) == pytest.approx(value, abs=1e-7)
    counts = [
        {record: round(1e9 * p) for record, p in replay.exact(circuit).items()}
        for circuit in report.program.circuits
    ]
    decoded = qq.decode(tmp_path, counts).output("steady", "g1")
    np.testing.assert_allclose(decoded, right[:2], atol=1e-6)
    assert qq.plot(report).axes


@pytest.mark.parametrize("seed", range(3))
def test_random_operators_on_every_kind_of_state(seed, tmp_path):
    model, right = random_case(seed)
    assert miss(qq.simulate(model), model, right) < 1e-10
    model.save(tmp_path / "m.toml")
    assert "format = 2" in (tmp_path / "m.toml").read_text()
    assert miss(qq.simulate(qq.load(tmp_path / "m.toml")), model, right) < 1e-10


@pytest.mark.parametrize(
    "earlier",
    [
        sum((1 + 1j * k) * qq.Sm(k) for k in range(7)) + 0.4j,
        (qq.Sp(0) + 0.2j * qq.Z(0)) * qq.Y(6),
        qq.fcreate(3),
        sum(qq.Sm(k) for k in range(7)),
        qq.Z(1) + 30,
        2j,
    ],
    ids=["sum", "far apart", "fermion", "collective", "offset", "number"],
)
def test_products_are_taken_term_by_term(earlier):
    rng, n = np.random.default_rng(5), 7
    states = {
        "pure": qq.tensor(*(oracles.unit_vector(rng, 2) for _ in range(n))),
        "mixed": qq.tensor(*(oracles.density(rng, 2) for _ in range(n))),
        "basis": qq.ket([0, 1, 1, 0, 1, 0, 0]),
        "dicke": qq.dicke(n, 2) + 1j * qq.dicke(n, 3),
        "large": oracles.density(rng, 2**n, 3),
    }
    model = qq.Model(0, [], {"g": qq.correlation(qq.X(0), earlier)}, states, [2] * n)
    for name, state in model.states.items():
        total = sum(
            w * member.matrix() for w, member in model.correlations["g"].source(name, state)
        )
        np.testing.assert_allclose(
            total, as_matrix(qq.dag(qq.dag(earlier)), model) @ state.matrix(), atol=1e-12
        )
        for _, member in model.correlations["g"].source(name, state):
            weights = np.linalg.eigvalsh(member.matrix())
            assert weights[0] > -1e-12 and weights.sum() == pytest.approx(1)


def spins(n=4, states=None):
    """A central spin, whose bath reduces to its total spins."""
    bath = [sum(p(k) for k in range(1, n)) for p in (qq.Sx, qq.Sy, qq.Sz)]
    hamiltonian = 0.6 * qq.X(0) * bath[0] + qq.Y(0) * bath[1] + 0.3 * qq.Z(0) + 0.2 * bath[2]
    pair = qq.Sp(0) + 0.3j * bath[2], qq.Sm(1) + 0.5j * qq.Z(0)
    states = states or {"it's": qq.ket([1] + [0] * (n - 1)), "hot": qq.thermal(hamiltonian, 1, n)}
    observables = {"z": qq.Z(0), "g": qq.correlation(*pair)}
    model = qq.Model(hamiltonian, [0.5 * qq.Sm(0)], observables, states, [2] * n, times=TIMES)
    return model, plain(model, *pair)


@pytest.mark.parametrize("by", ["observables", "states", "both"])
def test_a_reduced_model_keeps_it_also_in_a_file(by, tmp_path):
    model, right = spins()
    reduction = qq.reduce(model, by)
    assert reduction.full is model and reduction.algebra_dimension < model.levels**2
    assert list(reduction.model.states) == list(model.states)
    assert list(reduction.model.observables) == ["z"] and qq.explain(reduction).blocks
    reduction.model.save(tmp_path / "m.toml")
    copies = qq.load(tmp_path / "m.toml"), pickle.loads(pickle.dumps(reduction.model))
    for reduced in (reduction.model, *copies):
        assert miss(qq.simulate(reduced), model, right) < 1e-9


def test_other_states_get_their_own_correlation_or_a_refusal():
    model, _ = spins()
    states = {"hot": qq.ket([0, 0, 1, 0]) + 1j * qq.ket([1, 1, 0, 0])}
    other, right = spins(states=states)
    reduction = qq.reduce(model, "observables")
    assert miss(qq.simulate(reduction.with_states(states)), other, right) < 1e-9
    model.states = other.states
    assert miss(qq.simulate(model), other, right) < 1e-9
    reduction.model.states["hot"] = reduction.model.states["it's"]
    with pytest.raises(qq.InputError, match="'hot' was added or changed"):
        qq.simulate(reduction.model)


def test_the_analyses_give_it_or_refuse():
    model, _ = random_case(0, pair=(qq.Sp(0), qq.Sm(0) + qq.num(1)))
    limits = qq.steady_states(model)
    assert list(limits.states) == list(model.states)
    late = qq.simulate(model, [5000]).expectations["pure"]
    assert limits.expectations["pure"] == pytest.approx({k: v[0] for k, v in late.items()})
    with pytest.raises(qq.InputError, match="g: a correlation"):
        qq.linear_model(model)
    with pytest.raises(qq.InputError, match="no block shares"):
        qq.simulate(model).block_shares("pure", "g.re")
    model, right = spins()
    swap = qq.matrix(np.eye(4)[[0, 2, 1, 3]], 2, 3)
    assert miss(qq.simulate(qq.reduce_by_symmetries(model, [swap]).model), model, right) < 1e-9


@pytest.mark.parametrize("method", ["exact", "trotter"])
def test_circuits_meet_the_error_in_the_recombined_values(method):
    """B is large, so that the error of each helper state is magnified."""
    states = {"pure": qq.ket([0, 1]) + 0.5j * qq.ket([1, 1]), "mixed": qq.mixed(2)}
    pair = qq.Sp(1) + 0.3 * qq.Z(0), 8j * qq.Sm(0) + 3 * qq.Z(0)
    model, right = random_case(7, (2, 2), pair, states)
    report = qq.validate(qq.compile(model, method=method, error=0.02), model)
    assert report.passed and miss(report.classical, model, right) < 1e-10
    assert miss(report.estimates, model, right) <= report.program.expected_error + 1e-9 <= 0.02


def test_a_vanishing_correlation_still_has_values():
    observables = {"g": qq.correlation(qq.Sp(0), qq.Sm(0))}
    model = qq.Model(qq.X(0), [qq.Sm(0)], observables, {"down": qq.ket([1])}, times=[0.5])
    report = qq.run(model)
    assert report.passed and miss(report.estimates, model, 0) == 0


def test_correlations_with_one_b_share_their_circuits():
    def circuits(count):
        listed = {"g": [qq.correlation(qq.Z(k), qq.Sm(0)) for k in range(count)]}
        model = qq.Model(qq.X(0) * qq.X(1), [], listed, {"s": qq.ket([0, 0])})
        return qq.compile(model, [1], method="trotter").circuit_count

    assert circuits(2) == circuits(1) == 3


@pytest.mark.filterwarnings("error")
def test_an_approximate_model_keeps_it_within_the_error(tmp_path):
    pair = qq.create(0), 3 * qq.destroy(0) + 1j
    hamiltonian = 0.3 * qq.num(0) ** 2 + 0.5 * (qq.create(0) + qq.destroy(0))
    observables, states = {"g": qq.correlation(*pair)}, {"s": qq.coherent(0.6j)}
    model = qq.Model(hamiltonian, [qq.destroy(0)], observables, states, [16], times=TIMES)
    reduction = qq.reduce(model, error=0.01)
    assert reduction.model.levels < 10 and reduction.model.validity.states == ("s",)
    reduction.model.save(tmp_path / "m.toml")
    again = qq.load(tmp_path / "m.toml")
    assert 0 < miss(qq.simulate(again), model, plain(model, *pair)) <= reduction.error <= 0.01
    with pytest.warns(UserWarning, match="only up to time 0.7"):
        qq.simulate(again, [2])


def test_a_chain_of_twenty_sites_follows_one_particle():
    n, rng = 20, np.random.default_rng(8)
    hops, rates = oracles.gaussian(rng, n - 1) / 2, rng.uniform(size=n)
    hopping = sum(hop * qq.create(k) * qq.destroy(k + 1) for k, hop in enumerate(hops))
    jumps = [rate**0.5 * qq.destroy(k) for k, rate in enumerate(rates)]
    observables = {"g": qq.correlation((1 + 2j) * qq.destroy(11), 0.5j * qq.create(10))}
    model = qq.Model(
        hopping + qq.dag(hopping), jumps, observables, {"empty": qq.ket([0] * n)}, [2] * n
    )
    drift = -1j * (np.diag(hops, 1) + np.diag(hops.conj(), -1)) - np.diag(rates) / 2
    right = [(1 + 2j) * 0.5j * expm(drift * time)[11, 10] for time in TIMES]
    found = qq.simulate(model, TIMES)
    assert miss(found, model, right) <= found.uncertainty < 5e-3
    assert miss(qq.simulate(qq.reduce(model).model, TIMES), model, right) < 1e-10


def test_the_command_line_shows_only_the_users_names(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["simulate", str(oracles.EXAMPLES / "mollow.toml")])
    lines = capsys.readouterr().out.splitlines()
    assert stop.value.code == 0 and len(lines) == 9
    assert lines[1].split() == ["time", "excited", "g1.re", "g1.im"]
