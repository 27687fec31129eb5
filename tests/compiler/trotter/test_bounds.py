"""Each inequality behind a `bounded` error, against plain matrices, and then the whole bound."""

from functools import reduce
from itertools import groupby

import numpy as np
import pytest
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim.compiler.registers import Registers
from qmr_qsim.compiler.trotter.circuits import TrotterCircuits
from qmr_qsim.compiler.trotter.error.bounds import error_bound
from qmr_qsim.compiler.trotter.error.bracket import fewest_bounded
from qmr_qsim.compiler.trotter.error.commutators import clashes, splitting_errors
from qmr_qsim.compiler.trotter.error.dense import WorkLimit
from qmr_qsim.compiler.trotter.error.light_cone import INTERVALS, reach
from qmr_qsim.compiler.trotter.factors import collisions, jumps, shift_jumps
from qmr_qsim.compiler.trotter.factors.collision_error import term_bound
from qmr_qsim.compiler.trotter.factors.hamiltonian import hamiltonian_factors
from qmr_qsim.compiler.trotter.system import System
from qmr_qsim.model.model import derived
from qmr_qsim.synthesis import Reset
from qmr_qsim.synthesis.circuits.gates import matrix_of
from tests.compiler import cases
from tests.oracles import exact_values, example, gaussian, hermitian, unit_vector

FORMS = [(True, 2), (True, 1), (False, 1)]


def system_of(model):
    return System(Registers(model.dims), model.hamiltonian, model.jumps, model.observables, {})


def circuits_of(model, times, monkeypatch):
    """The model as the Trotter method lays it out."""
    found, original = [], TrotterCircuits.__init__

    def record(self, *arguments):
        original(self, *arguments)
        found.append(self)

    with monkeypatch.context() as patch:
        patch.setattr(TrotterCircuits, "__init__", record)
        qq.compile(model, times, method="trotter", steps=1)
    return found[0]


def generator(hamiltonian, operators=()):
    one = np.eye(len(hamiltonian))
    drift = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in operators) / 2
    jumping = sum(np.kron(jump, jump.conj()) for jump in operators)
    return np.kron(drift, one) + np.kron(one, drift.conj()) + jumping


def channel(gates, qubits):
    """The superoperator of gates whose two ancillas follow the qubits."""
    wires, size = list(range(qubits + 2)), 2**qubits
    kraus = np.kron(np.eye(size), np.eye(4, 1))[None]
    for is_reset, run in groupby(gates, lambda gate: isinstance(gate, Reset)):
        if not is_reset:
            kraus = matrix_of(list(run), wires) @ kraus
        for reset in run if is_reset else ():
            before, after = np.eye(2**reset.qubit), np.eye(2 ** (qubits + 1 - reset.qubit))
            ends = (np.outer([1, 0], row) for row in np.eye(2))
            kraus = np.concatenate([reduce(np.kron, (before, end, after)) @ kraus for end in ends])
    return sum(np.kron(k[::4], k[::4].conj()) for k in kraus)


def diamond_from_below(superoperator):
    """Alternate between the best entangled input and the best measurement."""
    size = int(np.sqrt(len(superoperator)))
    action = superoperator.reshape((size,) * 4)
    ket = unit_vector(np.random.default_rng(0), size**2).reshape(size, size)
    for _ in range(8):
        image = np.einsum("abij,ir,js->arbs", action, ket, ket.conj(), optimize=True)
        values, vectors = np.linalg.eigh(image.reshape(size**2, -1))
        sign = ((vectors * np.sign(values)) @ vectors.conj().T).reshape((size,) * 4)
        back = np.einsum("abij,bsar->jsir", action, sign, optimize=True)
        ket = np.linalg.eigh(back.reshape(size**2, -1))[1][:, -1].reshape(size, size)
    return np.abs(values).sum()


def collective(rng, order):
    pieces = [qq.Sm(0), qq.matrix(gaussian(rng, 2, 2), 1), qq.Sp(0) * qq.Z(1), qq.Sm(2)]
    jump = sum(c * piece for c, piece in zip(gaussian(rng, 4), pieces, strict=True))
    system = system_of(qq.Model(jumps=[jump], dims=[2] * 3))
    return system, collisions.collision_factor(system.jumps[0], system, order)


def aligned(rng, order):
    """Here the norms of the pieces add up, so the bound has the least to spare."""
    jump = sum(c * (qq.X(k) + 0.01j * qq.Y(k)) for k, c in enumerate(rng.uniform(0.3, 1, 2)))
    system = system_of(qq.Model(jumps=[jump], dims=[2] * 2))
    return system, collisions.collision_factor(system.jumps[0], system, order)


def rotation(rng, order):
    jump = np.exp(0.4j) * sum(qq.matrix(hermitian(rng, 2), k) for k in range(2))
    system = system_of(qq.Model(jumps=[jump], dims=[2] * 2))
    return system, collisions.random_rotation_factor(system.jumps[0], system, order)


def shift(rng, order):
    system = system_of(qq.Model(jumps=[np.diag(gaussian(rng, 3), 1)], dims=[4]))
    matrix, space = system.jumps[0].sparse(), system.space([0])
    move = shift_jumps.common_move(matrix, space)
    return system, shift_jumps.shift_factor(matrix, space, move, 2, order)


def truncated(rng, order):
    system = system_of(qq.Model(jumps=[gaussian(rng, 4, 4)], dims=[4]))
    return system, jumps._truncated(system.jumps[0].matrix(), (0, 1), 2, order)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", [collective, aligned, rotation, shift, truncated])
def test_the_gates_of_a_jump_miss_its_channel_by_at_most_the_defect(form, order, seed):
    system, factor = form(np.random.default_rng(seed), order)
    jump = system.jumps[0].matrix()
    exact = generator(0 * jump, [jump])
    assert diamond_from_below(exact) <= factor.norm * (1 + 1e-9)
    for duration in np.array([0.02, 0.2, 1, 4]) / factor.norm:
        found = channel(factor.gates(duration, 0), system.ancilla)
        assert 0 < diamond_from_below(found - expm(duration * exact)) <= factor.miss(duration)


def test_the_words_of_a_collision_cancel_up_to_its_order():
    first = [term_bound((1.0,), (), power) for power in (1, 2)]
    second = [term_bound(collisions._PULSES, collisions._MIXES, power) for power in (1, 2, 3)]
    assert first[0] < 1e-13 < 1 < first[1]
    assert max(second[:2]) < 1e-13 < 1 < second[2]


def open_chain(rng, count):
    """Bonds of three kinds, a field, and a jump on each site, as separate terms."""
    bonds = [
        lambda k: qq.matrix(hermitian(rng, 4), k + 1, k),
        lambda k: rng.normal() * qq.Z(k) * qq.Z(k + 1),
        lambda k: rng.normal() * qq.Z(k) * qq.X(k + 1),
    ]
    hamiltonian = sum(bonds[rng.integers(3)](k) for k in range(count - 1)) + 0.6 * qq.Y(1)
    noise = [qq.matrix(cases.small(rng, 2), k) for k in range(count)]
    observables = {
        "edge": qq.Z(0),
        "mean": sum(rng.normal() * qq.X(k) for k in range(count)) / count,
    }
    return qq.Model(
        hamiltonian,
        noise,
        observables,
        {"apart": cases.product_state(rng, [2] * count)},
        [2] * count,
    )


def factors_and_generators(model):
    """The factors of a model that has only small terms, and their superoperators."""
    system = system_of(model)
    factors = hamiltonian_factors(system, merged=False) + jumps.jump_factors(system, 2, 2)
    found = []
    for factor in factors:
        on = [
            qq.Model(jumps=[qq.matrix(m, *factor.qubits)], dims=model.dims)
            for m in factor.operators
        ]
        hamiltonian, *noise = (
            part.jumps[0].matrix() if part.jumps else np.zeros((model.levels,) * 2) for part in on
        )
        found.append(generator(hamiltonian, noise))
    return factors, found


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_commutators_bound_the_error_of_one_step(order, seed):
    factors, parts = factors_and_generators(open_chain(np.random.default_rng(seed), 2 + seed % 2))
    size = splitting_errors(factors, clashes(factors), order).sum()
    assert size <= splitting_errors(factors, None, order).sum()
    for step in (0.01, 0.3):
        sequence = parts if order == 1 else parts + parts[::-1]
        product = reduce(np.matmul, [expm(part * step / order) for part in sequence])
        error = diamond_from_below(product - expm(step * sum(parts)))
        assert error <= size * step ** (order + 1)


@pytest.mark.parametrize("seed", range(3))
def test_an_observable_stays_within_its_light_cone(seed):
    factors, parts = factors_and_generators(open_chain(np.random.default_rng(seed), 4))
    end = 0.05
    cones = reach(factors, clashes(factors), [{(0, 3)}], end)[:, 0]
    assert cones[-1].min() < 0.1
    observable = np.kron(np.diag([1.0, -1]), np.eye(8)).ravel()
    onwards = expm(sum(parts).conj().T * end / INTERVALS)
    for cone in cones:
        observable = onwards @ observable
        for factor, part, weight in zip(factors, parts, cone, strict=True):
            change = np.linalg.norm((part.conj().T @ observable).reshape(16, 16), 2)
            assert change <= factor.norm * (weight / 2 if weight < 1 else 1) + 1e-12


def qutrit(rng):
    hamiltonian = qq.num(0) * qq.Y(1) + 0.4 * qq.Z(1) + qq.matrix(hermitian(rng, 3), 0)
    return cases.on_sites(rng, (3, 2), hamiltonian, [0.7 * qq.destroy(0), 0.3j * qq.Sm(1)])


def chain(rng):
    return open_chain(rng, 5)


def star(rng):
    spokes = sum(qq.matrix(hermitian(rng, 4), 0, k) for k in range(1, 4))
    jump = sum(c * qq.Sm(k + 1) for k, c in enumerate(gaussian(rng, 3) / 3))
    return cases.on_sites(rng, (2,) * 4, spokes, [jump])


@pytest.mark.parametrize(
    "kind", [chain, star, cases.closed, cases.strings, cases.collective, cases.dephasing, qutrit]
)
@pytest.mark.parametrize(("seed", "end", "steps"), [(5, 0.1, 12), (6, 0.05, 1)])
def test_the_gates_are_within_the_bound(kind, seed, end, steps, monkeypatch):
    model, times = kind(np.random.default_rng(seed)), np.array([0.37 * end, end])
    model = derived(model, states=dict([model.states.copy().popitem()]))
    circuits = circuits_of(model, times, monkeypatch)
    exact = exact_values(circuits.problem.model, times)
    for scheme in circuits.schemes(FORMS):
        scheme = scheme.one_way()
        bound = error_bound(circuits, scheme)
        ((_, partitions),) = scheme.partitions(times, steps)
        parts = zip(circuits.families, scheme.formulas, strict=True)
        found = sum(f.simulator(WorkLimit()).values(each, partitions) for f, each in parts)
        assert np.abs(found - exact).max() <= bound(steps) + 1e-12


def bounded_steps(model, monkeypatch):
    circuits = circuits_of(model, [1.0], monkeypatch)
    schemes = circuits.schemes(FORMS[:1])
    return min(fewest_bounded(error_bound(circuits, s.one_way()), 0.01) for s in schemes)


def test_the_steps_for_local_terms_stop_growing_with_the_chain(monkeypatch):
    def steps(count):
        model = example("ising_chain", N=count)
        mean = sum(qq.Z(k) for k in range(count)) / count
        both = qq.Model(
            model.hamiltonian,
            model.jumps,
            {"z": qq.Z(count // 2), "mean": mean},
            model.states,
            model.dims,
        )
        return bounded_steps(both, monkeypatch)

    assert steps(60) <= 1.02 * steps(30)


def test_a_collective_jump_is_bounded_far_below_its_taylor_remainder():
    _, factor = collective(np.random.default_rng(0), 2)
    duration = 0.01 / factor.norm
    assert factor.miss(duration) < factor.defect[0] * duration**3 / 100
