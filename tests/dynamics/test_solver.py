import numpy as np
import pytest
import qutip
from scipy import sparse
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim.dynamics import propagation, solver
from qmr_qsim.dynamics.entries import Entries
from qmr_qsim.dynamics.faber import Ellipse, faber
from qmr_qsim.dynamics.liouvillian import Liouvillian
from tests.oracles import (
    TIMES,
    density,
    derivative,
    exact_values,
    example,
    gaussian,
    hermitian,
    solved_values,
    unit_vector,
)
from tests.reduction.planted import planted


def random_model(size, jumps=2, unit=1.0):
    rng = np.random.default_rng(size)
    return qq.Model(
        unit * hermitian(rng, size),
        [
            np.sqrt(unit / size) * (gaussian(rng, size, size) / 3 + 1j * np.eye(size))
            for _ in range(jumps)
        ],
        {name: hermitian(rng, size) for name in "abc"},
        {"pure": unit_vector(rng, size), "mixed": density(rng, size)},
    )


@pytest.fixture
def routes(monkeypatch):
    """The names of the methods that get used."""
    used = set()

    def watch(module, name, label):
        method = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: used.add(label) or method(*given))

    watch(solver, "_closed", "closed")
    watch(solver, "_kets", "kets")
    watch(solver, "krylov", "matrix-free")
    watch(propagation, "_dense", "dense")
    watch(propagation, "krylov", "krylov")
    watch(propagation, "_implicit", "implicit")
    return used


@pytest.mark.parametrize(
    ("route", "model"),
    [
        ("closed", lambda: random_model(9, jumps=0)),
        ("dense", lambda: random_model(4)),
        ("krylov", lambda: example("central_spin_local")),
        ("matrix-free", lambda: random_model(22)),
    ],
)
@pytest.mark.parametrize("times", [TIMES, [2.0, 0.0, 0.5, 2.0, 1e-9]], ids=["sorted", "shuffled"])
def test_each_route(routes, route, model, times):
    model = model()
    assert solved_values(model, times) == pytest.approx(exact_values(model, times), abs=1e-10)
    assert routes == {route}
    assert solved_values(model, [0]) == pytest.approx(exact_values(model, [0]), abs=1e-13)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("size", [3, 22])
def test_any_units(size, unit):
    found = solved_values(random_model(size, unit=unit), np.divide(TIMES, unit))
    assert found == pytest.approx(solved_values(random_model(size)), abs=1e-10)


def test_a_large_closed_model_evolves_as_kets(routes):
    def model(n):
        field = sum((0.5 + 0.1 * k) * qq.X(k) + 0.3 * qq.Z(k) for k in range(n))
        first = qq.mixture([(0.3, qq.ket([0]) + 2j * qq.ket([1])), (0.7, qq.ket([1]))])
        return qq.Model(field, [], {"y": qq.Y(0)}, {"s": qq.tensor(first, qq.ket([1] * (n - 1)))})

    assert solved_values(model(11)) == pytest.approx(exact_values(model(2)), abs=1e-10)
    assert "kets" in routes


def test_stiff_rates_take_implicit_steps(routes):
    """Fast decay of the top level beside a slow walk, with too many entries for dense matrices."""
    size = 4300
    rates = np.append(np.ones(size - 2), 1e8)
    jump = sparse.diags_array(np.sqrt(rates), offsets=1)
    generator = Liouvillian([1] * size, sparse.csr_array((size, size)), [jump])
    start = sparse.csr_array(([1.0], ([size - 1], [size - 1])), shape=(size, size))
    steps = sparse.diags_array(np.arange(size)[::-1] / 10, format="csr")
    ((values,),) = solver.expectations(generator, [start], [steps], np.array([0, 1.0, 3.0]))
    assert values == pytest.approx([0, 0.2 - 1e-9, 0.4 - 1e-9], abs=1e-8)
    assert routes == {"implicit"}


def test_explicit_steps_take_over_where_implicit_ones_stall(monkeypatch, routes):
    monkeypatch.setattr(propagation, "_STIFF", 1)
    monkeypatch.setattr(propagation, "_IMPLICIT_STEPS", 20)
    monkeypatch.setattr(propagation, "_DENSE_SPEED", 1e-9)
    rng, times = np.random.default_rng(0), np.array([0, 1e-3, 2, 5])
    matrix, starts = rng.normal(size=(6, 6)), rng.normal(size=(6, 2))
    matrix -= matrix.T
    found = list(propagation.propagate(sparse.csr_array(matrix), starts, times))
    assert np.array(found) == pytest.approx(np.array([expm(matrix * t) @ starts for t in times]))
    assert routes == {"implicit", "krylov"}


def test_rates_a_million_times_apart():
    hamiltonian, jumps = 1e3 * qq.X(0) * qq.Y(1) + 0.2 * qq.X(1), [1e3 * qq.Sm(0), 0.1 * qq.Z(1)]
    model = qq.Model(hamiltonian, jumps, {"z": qq.Z(1)}, {"s": qq.ket([0, 0])})
    times = [1e-6, 1e-3, 0.1, 3]
    assert solved_values(model, times) == pytest.approx(exact_values(model, times), abs=1e-8)


def test_agrees_with_qutip():
    model = example("tavis_cummings", N=2, levels=3)
    theirs = model.to_qutip()
    wanted = qutip.mesolve(
        theirs.hamiltonian,
        theirs.states["two_photons"],
        TIMES,
        list(theirs.jumps),
        e_ops=list(theirs.observables.values()),
        options={"atol": 1e-12, "rtol": 1e-10},
    )
    assert solved_values(model)[0] == pytest.approx(np.real(wanted.expect), abs=1e-8)


@pytest.mark.parametrize("as_matrix", [True, False])
def test_the_generator_on_blocks_and_its_adjoint(as_matrix):
    rng = np.random.default_rng(1)
    model = qq.reduce(planted(rng, [(3, 1), (2, 2), (1, 2)]).model, "observables").model
    generator = Liouvillian.of(model)
    generator.is_sparse = as_matrix
    x, y = rng.normal(size=(2, generator.entries.count))
    wanted = derivative(model, generator.entries.matrix(x))
    assert generator.entries.matrix(generator.apply(x)) == pytest.approx(wanted)
    assert y @ generator.apply(x) == pytest.approx(x @ generator.apply(y, heisenberg=True))


def test_coordinates_turn_traces_into_dot_products():
    rng, entries = np.random.default_rng(2), Entries([3, 1, 2])
    first, second = ([hermitian(rng, size) for size in entries.sizes] for _ in "ab")
    x, y = entries.vector(first), entries.vector(second)
    assert x @ y == pytest.approx(sum(np.trace(a @ b) for a, b in zip(first, second, strict=True)))
    assert entries.blocks(x)[2] == pytest.approx(first[2])
    assert entries.rows([entries.matrix(x)]).toarray()[0] == pytest.approx(x)


def test_graph_helpers():
    graph = sparse.csr_array(([1, 1], ([0, 2], [2, 3])), shape=(4, 4))
    assert solver.reachable(graph, np.arange(4) == 2).tolist() == [False, False, True, True]
    assert [group.tolist() for group in solver.groups(np.array([2, 0, 2]))] == [[1], [0, 2]]


@pytest.mark.parametrize("decay", [1e-4, 0.3, 40])
@pytest.mark.parametrize("share", [1, 0.4])
def test_the_faber_series_is_right_even_on_too_small_an_ellipse(decay, share):
    rng = np.random.default_rng(3)
    jumps = [np.sqrt(decay) * gaussian(rng, 5, 5) / 5, np.sqrt(decay) * np.eye(5, k=1)]
    matrix = Liouvillian.of(qq.Model(9 * hermitian(rng, 5), jumps)).matrix
    starts, times = rng.normal(size=(25, 2)), np.array([0, 0, *np.linspace(0.01, 2, 40), 70])
    ellipse = Ellipse.around(share * np.linalg.eigvals(matrix.toarray()), times[-1])
    right = [expm(time * matrix.toarray()) @ starts for time in times]
    np.testing.assert_allclose(list(faber(matrix, starts, times, ellipse)), right, atol=1e-10)
