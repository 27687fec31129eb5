"""Fermions through every stage, against QuTiP's operators and its solver."""

from functools import reduce
from itertools import pairwise
from operator import mul

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim.compiler.trotter.encoding import systems
from qmr_qsim.compiler.trotter.factors.factor import gates_of, in_parts
from qmr_qsim.compiler.trotter.factors.jumps import jump_factors
from qmr_qsim.dynamics.simulation import on_network
from qmr_qsim.execution.aer import execute
from qmr_qsim.execution.network import execute_on_network
from qmr_qsim.reduction.passes.approximate.light_cone import _windows
from qmr_qsim.reduction.passes.spectators import traced
from qmr_qsim.synthesis import kraus_of
from tests.oracles import example, gaussian, superoperator, unit_vector
from tests.replay import replayed

TIMES = [0.0, 0.3, 0.6]
WAVE = {
    "n": [1.0, 0.563289445146, 0.250996517729, 0.34958672942],
    "current": [0.0, -0.496738419163, -0.044613122099, -0.051289119954],
}
"""The example at its own size, by QuTiP."""


def by_name(count):
    return [qq.fdestroy(k) for k in range(count)]


def by_hand(count):
    return [reduce(mul, map(qq.Z, range(k)), 1) * qq.Sp(k) for k in range(count)]


def mirrored(count):
    return [reduce(mul, map(qq.Z, range(k + 1, count)), 1) * qq.Sp(k) for k in range(count)]


def by_qutip(count):
    return [qutip.fdestroy(count, k) for k in range(count)]


def dag(operator):
    return operator.dag() if isinstance(operator, qutip.Qobj) else qq.dag(operator)


def random_parts(c, seed, sums=True):
    """Complex hopping and pairing, loss, gain and dephasing, and odd and even observables."""
    rng, count = np.random.default_rng(seed), len(c)

    def number():
        return complex(gaussian(rng)) / 3

    half = sum(
        number() * dag(a) * b + number() * a * b + number() * dag(a) * a * dag(b) * b
        for a, b in pairwise(c)
    )
    jumps = [number() * a for a in c] + [number() * dag(a) for a in c[1::2]]
    jumps.append(number() * dag(c[1]) * c[1])
    if sums:
        jumps += [number() * c[-2] + number() * c[-1], number() * c[1] + number() * dag(c[2])]
    middle, hop = c[count // 2], number() * dag(c[0]) * c[2]
    observables = {"n": dag(middle) * middle, "odd": middle + dag(middle), "hop": hop + dag(hop)}
    return half + dag(half), jumps, observables, [unit_vector(rng, 2) for _ in c]


def random_model(c, seed, sums=True):
    """Its state has no parity."""
    *operators, kets = random_parts(c, seed, sums)
    return qq.Model(*operators, {"start": qq.tensor(*kets)}, [2] * len(c), times=TIMES)


def by_mesolve(hamiltonian, jumps, observables, kets):
    start, options = qutip.tensor(*map(qutip.Qobj, kets)), {"atol": 1e-11, "rtol": 1e-10}
    e_ops = list(observables.values())
    found = qutip.mesolve(hamiltonian, start, TIMES, jumps, e_ops=e_ops, options=options)
    return np.real(found.expect)


def table(result, names=()):
    (values,) = result.expectations.values()
    return np.array([values[name] for name in names or values])


def system_of(model):
    return systems(model, None, 0, False)[0][0]


def test_products_are_qutips():
    rng, theirs = np.random.default_rng(0), by_qutip(5)
    x = qutip.expand_operator(qutip.sigmax(), [2] * 5, 1)
    block = gaussian(rng, 4, 4)
    wide = qutip.expand_operator(qutip.Qobj(block, dims=[[2, 2]] * 2), [2] * 5, [3, 0])
    pairs = [(qq.fdestroy(k), theirs[k]) for k in range(5)]
    pairs += [(qq.fcreate(k), theirs[k].dag()) for k in range(5)]
    turn = qq.expm(0.3j * (qq.fcreate(2) + qq.fdestroy(2)))
    pairs.append((turn, (0.3j * (theirs[2].dag() + theirs[2])).expm()))
    pairs += [(qq.X(1), x), (qq.matrix(block, 3, 0), wide)]
    for length in [1, 2, 3, 4, 5] * 12:
        chosen = (pairs[k] for k in rng.choice(len(pairs), length, replace=False))
        ours, right = (reduce(mul, side) for side in zip(*chosen, strict=True))
        model = qq.Model(0, [ours, qq.dag(ours)], dims=[2] * 5)
        np.testing.assert_allclose(model.jumps[0].matrix(), right.full(), atol=1e-12)
        np.testing.assert_allclose(model.jumps[1].matrix(), right.dag().full(), atol=1e-12)


def test_hopping_is_local_and_marks_qubits():
    hop = qq.fcreate(900) * qq.fdestroy(901)
    model = qq.Model(hop + qq.dag(hop))
    assert model.dims == (2,) * 902
    assert model.hamiltonian.sites == (900, 901)


@pytest.mark.parametrize(
    ("dims", "words"),
    [([2, 2, 3], "needs a qubit"), ([4, 2, 2], "passes over site 0"), ([2, 2], "no site 2")],
)
def test_other_sites_are_refused(dims, words):
    with pytest.raises(qq.InputError, match=words):
        qq.Model(qq.fcreate(2) * qq.fdestroy(2), dims=dims)


def test_the_example_is_solved_and_saved(tmp_path):
    example("fermion_chain").save(tmp_path / "saved.toml")
    for model in (example("fermion_chain"), qq.load(tmp_path / "saved.toml")):
        np.testing.assert_allclose(table(qq.simulate(model)), list(WAVE.values()), atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_random_models_are_solved_and_reduced(seed):
    right, model = by_mesolve(*random_parts(by_qutip(4), seed)), random_model(by_name(4), seed)
    np.testing.assert_allclose(table(qq.simulate(model)), right, atol=1e-7)
    for k, name in enumerate(model.observables):
        one = qq.Model(
            model.hamiltonian, model.jumps, {name: model.observables[name]}, model.states
        )
        found = qq.simulate(qq.reduce(one).model, TIMES)
        np.testing.assert_allclose(table(found)[0], right[k], atol=1e-7)


def rows(c):
    yield [(0.3 + 0.2j * k) * a for k, a in enumerate(c)]
    yield [0.7 * dag(c[0]), 0.5 * c[1], 0.4j * dag(c[1]), 0.6 * dag(c[1]) * c[1], 0.8 * dag(c[3])]
    yield [0.5 * c[0] + 0.3j * dag(c[1]), 0.4 * c[2] + (0.2 - 0.6j) * c[3]]
    yield [0.5 * c[3] + 0.2j * dag(c[3]), 0.7 * c[1] * dag(c[2]) * c[2], 0.3 * c[0]]


@pytest.mark.parametrize("ancillas", [1, 2])
@pytest.mark.parametrize("written", [by_name, by_hand, by_qutip, mirrored])
def test_a_row_of_jumps_is_one_factor_with_the_right_channel(written, ancillas):
    for jumps in rows(written(4)):
        model = qq.Model(0, jumps, dims=[2] * 4)
        (factor,) = jump_factors(system_of(model), 1, ancillas)
        right, whole = expm(0.2 * superoperator(model).toarray()), [(factor, 0.2, 1)]
        for gates in (gates_of(whole), gates_of(in_parts(whole))):
            kraus = kraus_of(gates, range(4))
            found = np.tensordot(kraus, kraus.conj(), (0, 0)).swapaxes(1, 2).reshape(right.shape)
            assert np.abs(found - right).max() <= 1e-9 + factor.miss(0.2)


@pytest.mark.parametrize("settings", [{}, {"max_qubits": 5}, {"dynamic": True}])
def test_circuits_of_a_random_model(settings):
    model, right = random_model(by_name(4), 3), by_mesolve(*random_parts(by_qutip(4), 3))
    program = qq.compile(model, TIMES[-1:], method="trotter", **settings)
    found = table(execute(program, None, 0), model.observables)
    assert np.abs(found - right[:, -1:]).max() <= 0.01


def test_exported_circuits_replay(tmp_path):
    model = example("fermion_chain", N=3)
    qq.compile(model, [0.5], method="trotter").export(tmp_path)
    values = replayed(tmp_path)
    found = [[values["wave", name, 0.5]] for name in model.observables]
    np.testing.assert_allclose(found, table(qq.simulate(model, [0.5])), atol=0.01)


@pytest.mark.parametrize("count", [6, 12, 48])
def test_a_step_takes_gates_in_proportion_to_the_sites(count):
    model = example("fermion_chain", N=count)
    few, more = (qq.compile(model, [1], steps=steps, method="trotter") for steps in (3, 4))
    assert more.two_qubit_gates - few.two_qubit_gates <= 8.5 * count - 9
    assert more.qubits == count + 2


def test_a_long_ring_closes_with_pauli_strings():
    hop = 0.3j * qq.fcreate(29) * qq.fdestroy(0)
    model = qq.Model(hop + qq.dag(hop), [], {"hop": hop + qq.dag(hop)}, {"s": qq.ket([0] * 30)})
    assert qq.compile(model, [1], steps=1, order=1).two_qubit_gates <= 4 * 30


@pytest.mark.parametrize("written", [by_name, mirrored])
def test_the_tensor_network_solves_any_parity(written):
    model = random_model(written(6), 4, sums=written is by_name)
    found = on_network(model, np.array(TIMES), 3e-3)
    assert np.abs(table(found) - table(qq.simulate(model))).max() <= found.uncertainty < 1e-2


def test_the_tensor_network_matches_the_correlation_matrix():
    count, time = 30, 0.5
    model = example("fermion_chain", N=count, V=0)
    hopping = -np.eye(count, k=1) - np.eye(count, k=-1)
    modes = expm(time * (-1j * hopping - np.diag(0.1 * (1 + np.arange(count) % 3))))
    correlations = modes * (np.arange(count) % 2) @ modes.conj().T
    right = [correlations[15, 15].real, -2 * correlations[14, 15].imag]
    np.testing.assert_allclose(table(qq.simulate(model, [time]))[:, 0], right, atol=2e-4)


def test_the_tensor_network_follows_a_driven_loss():
    c = by_name(6)
    *_, observables, kets = random_parts(c, 6)
    hop, jumps = 0.5j * dag(c[3]) * c[4], [[c[3], np.cos], [c[4], [1j * c[5], np.sin]]]
    model = qq.Model(hop + dag(hop), jumps, observables, {"start": qq.tensor(*kets)}, times=[0.5])
    found = on_network(model, model.times, 3e-3)
    assert np.abs(table(found) - table(qq.simulate(model))).max() <= found.uncertainty < 1e-2


@pytest.mark.parametrize("written", [by_name, mirrored])
def test_the_tensor_network_runs_the_carrier(written):
    model = random_model(written(6), 5, sums=written is by_name)
    program = qq.compile(model, [0.6], steps=1, method="trotter", error=0.1)
    found = execute_on_network(program, model, lambda _: False)
    right = table(execute(program, None, 0), model.observables)
    assert np.abs(table(found) - right).max() <= found.uncertainty < 1e-3


def two_wires(c, odd):
    half = 0.8j * dag(c[0]) * c[1] + 0.5 * dag(c[2]) * c[3] + 0.3 * c[2] * c[3] + dag(c[4]) * c[5]
    seen = c[2] if odd else (1 + 2j) * dag(c[2]) * c[3]
    jumps = [(0.4 + 0.1 * k) * a for k, a in enumerate(c)]
    kets = [unit_vector(np.random.default_rng(k), 2) for k in range(6)]
    return half + dag(half), jumps, {"seen": seen + dag(seen)}, kets


@pytest.mark.parametrize("odd", [False, True])
def test_a_string_joins_no_wires_for_an_even_observable(odd):
    *operators, kets = two_wires(by_name(6), odd)
    reduction = qq.reduce(qq.Model(*operators, {"start": qq.tensor(*kets)}))
    assert any("never reach 4 sites" in line for line in reduction.passes) != odd
    right = by_mesolve(*two_wires(by_qutip(6), odd))
    np.testing.assert_allclose(table(qq.simulate(reduction.model, TIMES)), right, atol=1e-7)


def test_a_light_cone_keeps_the_loss_and_its_signs():
    model = example("fermion_chain", N=40)
    assert _windows(model)[:3] == [[19, 20], [18, 19, 20], [18, 19, 20, 21]]
    window = traced(model, list(range(18, 24)))
    alone = example("fermion_chain", centre=2)
    np.testing.assert_allclose(table(qq.simulate(window)), table(qq.simulate(alone)), atol=1e-12)
