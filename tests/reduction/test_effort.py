"""Large models that the numerical passes must finish, or give up on and say so."""

from itertools import combinations

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.reduction import numerical, subspace
from tests.oracles import (
    TIMES,
    assert_same_dynamics,
    exact_values,
    example,
    pass_names,
    solved_values,
)


def test_a_small_support_is_found_beyond_the_size_of_dense_matrices():
    """Eight qutrits with collective terms stay in the states of three modes with eight bosons."""
    n = 8

    def model(move, state, dims):
        drive = (0.5 + 0.2j) * move(0, 1) + 0.3j * move(1, 2)
        observables = {"top": move(2, 2), "coherence": 1j * (move(0, 1) - move(1, 0))}
        return qq.Model(drive + qq.dag(drive), [0.4 * move(2, 0)], observables, {"s": state}, dims)

    atoms = model(
        lambda i, j: sum(qq.transition(k, i, j) for k in range(n)), qq.ket([0] * n), [3] * n
    )
    modes = model(lambda i, j: qq.create(i) * qq.destroy(j), qq.ket([n, 0, 0]), [n + 1] * 3)
    (kept,) = np.nonzero(np.indices([n + 1] * 3).sum(axis=0).ravel() == n)

    def cut(value):
        return value.sparse()[kept][:, kept]

    named = ({k: cut(v) for k, v in kind.items()} for kind in (modes.observables, modes.states))
    bosons = qq.Model(cut(modes.hamiltonian), [cut(modes.jumps[0])], *named)
    reduction = qq.reduce(atoms, "states")
    assert (reduction.blocks, pass_names(reduction)) == ([45], ["subspace"])
    assert solved_values(reduction.model) == pytest.approx(exact_values(bosons), abs=1e-9)


def test_a_slow_term_that_leaves_the_support_enlarges_it():
    flip = qq.X(0) + qq.X(1) + 0.7 * qq.Z(0) * qq.Z(1)
    for slow, levels in ((0, 3), (1e-12, 4)):
        model = qq.Model(flip + slow * qq.Y(0), [qq.Sm(0) + qq.Sm(1)], {}, {"s": qq.ket([0, 0])})
        step = subspace.subspace(model, subspace.Liouvillian.of(model), np.random.default_rng(0))
        assert (step.model if step else model).levels == levels


@pytest.mark.parametrize(
    ("module", "budget", "by", "doubt"),
    [
        (numerical, 1e3, "observables", "too large to search"),
        (numerical, 2e6, "observables", "too small to tell"),
        (subspace, 1e3, "states", "span at least"),
    ],
)
def test_a_search_that_is_given_up_says_so(monkeypatch, module, budget, by, doubt):
    monkeypatch.setattr(module, "_BUDGET", budget)
    monkeypatch.setattr(numerical, "_PER_BLOCK", 0)
    reduction = qq.reduce(example("xxz_chain", N=7), by)
    assert doubt in reduction.doubts[0]
    assert_same_dynamics(reduction, TIMES[:2])


def test_a_well_connected_chain_lumps_by_states():
    """Majority voting on a ring is a walk on a cube, which lumps to bracelets of 9 beads."""
    n = 9
    walls = [1 - qq.Z(k) * qq.Z((k + 1) % n) for k in range(n)]
    jumps = [qq.X(k) * a for k in range(n) for a in (0.2, walls[k - 1] * walls[k] / 4)]
    model = qq.Model(0, jumps, {"z": qq.Z(0)}, {"s": qq.ket([0] * n)}, [2] * n)
    reduction = qq.reduce(model, "states")
    assert reduction.blocks == [1] * 46
    assert solved_values(reduction.model) == pytest.approx(solved_values(model), abs=1e-9)


def test_jumps_on_every_pair_are_named_as_the_obstacle():
    jumps = [qq.Z(i) * qq.Z(j) for i, j in combinations(range(20), 2)]
    field = sum(map(qq.X, range(20)))
    model = qq.Model(field, jumps, {"z": sum(map(qq.Z, range(20)))}, {"s": qq.ket([0] * 20)})
    with pytest.raises(qq.LimitError, match="not collective acts on several qubits"):
        qq.reduce(model)
