from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import qmr_qsim as qq
from qmr_qsim.algebra.prime_numbers import Exact, Unrecognised, fitting_prime
from qmr_qsim.algebra.prime_ranks import invariant_span
from qmr_qsim.analysis.linear import model as linear
from qmr_qsim.analysis.linear.spaces import seen_rows
from qmr_qsim.analysis.linear.systems import string_system
from tests.builders import (
    CODE_I,
    CODE_IV,
    changed,
    hidden,
    in_units,
    load,
    miss,
    random_model,
    superoperator,
)

TABLE = [
    *(("xxz_chain", {"N": n}, d) for n, d in enumerate([4, 18, 65, 249, 919], 2)),
    *(("central_spin_local", {"N": n}, d) for n, d in enumerate([15, 39, 79, 139, 223], 2)),
    *(
        ("central_spin_local", {"N": n, "delta": 0}, d)
        for n, d in enumerate([13, 33, 69, 123, 201], 2)
    ),
    *(("central_spin_single_axis", {"N": n}, 2 * n + 2) for n in (2, 5, 6)),
    ("noiseless_code", CODE_I, 4),
    ("noiseless_code", {}, 9),
    ("noiseless_code", CODE_IV, 10),
]


def exact_rank(rows):
    rows, rank = [list(map(Fraction, row)) for row in rows], 0
    while rows:
        row = rows.pop()
        if (pivot := next((k for k, value in enumerate(row) if value), None)) is not None:
            rank += 1
            rows = [
                [a - r[pivot] / row[pivot] * b for a, b in zip(r, row, strict=True)] for r in rows
            ]
    return rank


def powers(rows, matrix):
    found = [np.array(rows, dtype=object)]
    for _ in matrix:
        found.append(found[-1] @ matrix)
    return np.vstack(found)


@pytest.mark.parametrize(("name", "parameters", "dimension"), TABLE)
def test_known_dimensions_are_proved(name, parameters, dimension):
    model = load(name, **parameters)
    found = qq.linear_model(model, by="observables")
    assert (found.dimension, found.proved) == (dimension, True)
    assert miss(found.simulate(), model) < 1e-8


def test_output_algebra_that_is_not_invariant():
    model = qq.Model(0, [qq.Sx(0)], {"z": qq.Sz(0)}, dims=[3])
    found = qq.linear_model(model)
    assert (found.dimension, found.proved, found.x0) == (1, True, {})
    assert found.F[0, 0] == pytest.approx(-0.5)


@pytest.mark.parametrize("seed", range(4))
def test_dimensions_match_ranks_over_the_rationals(seed):
    rng = np.random.default_rng(seed)
    h, jump, o = rng.integers(-2, 3, (3, 3, 3, 2)) @ [1, 1j] * (rng.random((3, 3, 3)) < 0.3)
    state = np.array([[1, 1j, 0], [-1j, 3, 0], [0, 0, 0]])
    model = qq.Model(h + h.conj().T, [2 * jump], {"o": o + o.conj().T}, {"s": state / 4})
    generator = superoperator(model)

    def integers(matrix):
        real, imaginary = matrix.real.round().astype(int), matrix.imag.round().astype(int)
        return np.block([[real, -imaginary], [imaginary, real]]).astype(object)

    seen = powers(integers(model.observables["o"].matrix().T.reshape(1, -1)), integers(generator))
    reached = powers(integers(state.reshape(-1, 1)).T, integers(generator).T)
    for by, rows in {"observables": seen, "states": reached, "both": seen @ reached[:20].T}.items():
        found = qq.linear_model(model, by)
        assert (found.dimension, found.proved) == (exact_rank(rows) // 2, True)
        assert miss(found.simulate([2, 0, 0.3]), model) < 1e-8


@pytest.mark.parametrize("unit", [1e-9, 2e9 * np.pi])
def test_units_change_nothing(unit):
    model = in_units(load("xxz_chain"), unit)
    found = qq.linear_model(model, by="observables")
    assert (found.dimension, found.proved) == (65, True)
    assert miss(found.simulate([1 / unit, 20 / unit]), model) < 1e-8


@pytest.mark.parametrize(
    ("name", "parameters", "by", "dimension"),
    [
        ("xxz_chain", {}, "observables", 65),
        ("xxz_chain", {}, "states", 41),
        ("xxz_chain", {}, "both", 40),
        ("central_spin_local", {}, "observables", 139),
        ("central_spin_local", {"delta": 0}, "observables", 123),
        ("noiseless_code", CODE_IV, "observables", 10),
    ],
)
def test_hidden_basis_gives_the_same_dimension_numerically(name, parameters, by, dimension):
    plain = load(name, **parameters)
    found = qq.linear_model(hidden(plain)[0], by)
    assert (found.dimension, found.proved) == (dimension, False)
    assert miss(found.simulate([1, 10]), plain) < 1e-8


@pytest.mark.parametrize("field", [1e-3, 1e-6])
def test_slightly_broken_symmetry_is_followed(field):
    chain = load("xxz_chain", N=2)
    model = changed(chain, hamiltonian=chain.hamiltonian + field * qq.X(0), jumps=[])
    found = qq.linear_model(model, by="observables")
    assert found.dimension > qq.linear_model(changed(chain, jumps=[]), "observables").dimension
    assert miss(found.simulate([1, 1 / field]), model) < 1e-8


@pytest.mark.parametrize(("spins", "dimension"), [(3, 18), (4, 65)])
def test_rates_a_million_apart(spins, dimension):
    model = load("xxz_chain", N=spins, kappa=1e-6)
    found = qq.linear_model(model, by="observables")
    assert (found.dimension, found.proved) == (dimension, True)
    assert miss(found.simulate([1, 1e6]), model) < 1e-8


def test_rates_that_are_off_only_at_late_times_fail_the_check():
    model = random_model(3, seed=0, jumps=0)
    system, _ = linear._smallest_system(model, "both")
    basis, matrix = np.eye(system.size), system.matrix.toarray()
    assert linear.reproduces(system, basis, matrix, "both")
    assert not linear.reproduces(system, basis, matrix * (1 + 1e-11), "both")


def test_matrices_can_be_taken_away():
    model = random_model(3, seed=1)
    found = qq.linear_model(model)
    assert found.F.dtype == found.C.dtype == found.x0["s"].dtype == float
    assert repr(found) == "<LinearModel: dimension 9 (numerical), 1 observable, 1 state>"
    right = qq.simulate(model, [0.2]).expectations["s"]["o"]
    assert found.C @ expm(0.2 * found.F) @ found.x0["s"] == pytest.approx(right, abs=1e-9)


def test_large_model_that_reduces():
    model = load("central_spin", N=1000)
    found = qq.linear_model(model)
    assert (found.dimension, found.proved) == (5, True)
    assert miss(found.simulate(), qq.reduce(model).model) < 1e-8


def test_free_fermions_need_no_small_algebra():
    model = load("transport_chain", N=16)
    found = qq.linear_model(model, by="observables")
    assert found.dimension == 16**2
    assert miss(found.simulate(), qq.reduce(model).model) < 1e-8


def test_strings_follow_a_lopsided_model():
    plain = random_model(8, seed=2, jumps=1)
    pair = random_model(4, seed=3).states["s"].matrix()
    states = {
        "pure": qq.ket([0, 1, 1]) + 2j * qq.ket([1, 1, 0]) - qq.ket([0, 0, 1]),
        "mixed": qq.mixture([(0.3, qq.tensor(qq.ket([1]), pair)), (0.7, qq.dicke(3, 1))]),
    }
    operators = plain.hamiltonian.matrix(), [plain.jumps[0].matrix()]
    model = qq.Model(*operators, {"o": plain.observables["o"].matrix()}, states, [2, 2, 2])
    system = string_system(model, 64)
    found = (
        system.rows("observables") @ expm(0.05 * system.matrix.toarray()) @ system.rows("states").T
    )
    right = qq.simulate(model, [0.05]).expectations
    assert found[0] == pytest.approx([right[name]["o"][0] for name in states], abs=1e-9)


@pytest.mark.parametrize(("observable", "dimension"), [(qq.X(0), 0), (qq.Z(0), 1)])
def test_nothing_moves(observable, dimension):
    model = qq.Model(0, [], {"o": observable}, {"up": qq.ket([0])}, dims=[2])
    found = qq.linear_model(model)
    assert (found.dimension, found.proved) == (dimension, True)
    assert found.simulate([0, 3]).expectations["up"]["o"] == pytest.approx([dimension] * 2)


def test_unseen_end_of_a_jordan_block_is_dropped():
    jordan = np.diag([-0.5, -0.5, -0.5, -0.1]) + np.diag([0.3, 0.3, 0], 1)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    assert len(seen_rows(turn @ jordan @ turn.T, np.array([[0, 0.6, 0, 0.8]]) @ turn.T, 0)) == 3


def test_a_wrong_space_is_never_returned(monkeypatch):
    monkeypatch.setattr(
        linear, "_closed_rows", lambda matrix, *_, **__: np.eye(matrix.shape[0])[2:]
    )
    model = load("xxz_chain", N=3)
    found = qq.linear_model(model, by="observables")
    assert (found.dimension, found.proved) == (20, False)
    assert miss(found.simulate(), model) < 1e-8


def test_floats_keep_the_relations_that_were_meant():
    numbers = Exact(np.array([0.3**0.5 * 0.3**0.5, 3 * 0.1, 2**0.5, -(3**0.5), 6**0.5, 1]))
    prime = fitting_prime([numbers])
    a, b, two, three, six, one = map(int, numbers.residues(prime))
    assert a == b
    assert (10 * a - 3 * one) % prime == (two * three + six * one) % prime == 0
    with pytest.raises(Unrecognised):
        Exact(np.array([1, np.pi]))


def test_prime_rank_of_many_seeds():
    rng = np.random.default_rng(0)
    seeds = rng.integers(-9, 9, (150, 70)) @ rng.integers(-9, 9, (70, 100))
    assert len(invariant_span(sparse.eye_array(100), seeds.astype(float), 999983, 100)) == 70


def test_refusals():
    model = load("xxz_chain", N=2)
    with pytest.raises(qq.InputError, match="by: expected"):
        qq.linear_model(model, by="outputs")
    with pytest.raises(qq.InputError, match="no states"):
        qq.linear_model(changed(model, states={}), by="states")
    with pytest.raises(qq.InputError, match="no initial state"):
        qq.linear_model(changed(model, states={})).simulate([1])
    with pytest.raises(qq.InputError, match=r"\.model"):
        qq.linear_model(qq.reduce(model))
    with pytest.raises(qq.LimitError):
        qq.linear_model(load("xxz_chain", N=24), by="observables")
