"""Models as users write them, which must stay cheap, or be given up with a reason."""

from itertools import combinations

import numpy as np
import pytest

import qmr_qsim as qq
from qmr_qsim.reduction.passes.numerical import algebra as numerical
from qmr_qsim.reduction.passes.numerical import subspace
from qmr_qsim.reduction.passes.permutation.total_spins import PERMUTATION
from qmr_qsim.reduction.passes.sectors import SECTORS
from qmr_qsim.reduction.passes.support.excitations import EXCITATIONS
from tests.builders import step_by
from tests.oracles import (
    TIMES,
    assert_same_dynamics,
    exact_values,
    example,
    gaussian,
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
        step = step_by(subspace.SUBSPACE, model)
        assert (step.model if step else model).levels == levels


@pytest.mark.parametrize(
    ("module", "work", "by", "doubt"),
    [
        (numerical, 1e3, "observables", "too large to search"),
        (numerical, 3e6, "observables", "too small to tell"),
        (subspace, 1e3, "states", "span at least"),
    ],
)
def test_a_search_that_is_given_up_says_so(monkeypatch, module, work, by, doubt):
    monkeypatch.setattr(module, "_WORK", work)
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


def test_pumping_and_decay_together_keep_the_sectors_of_a_laser():
    def laser(n):
        atoms = range(n)
        coupling = 0.3j * qq.create(n) * sum(map(qq.Sm, atoms))
        jumps = [2 * qq.destroy(n), *map(qq.Sp, atoms), *(0.2 * qq.Sm(k) for k in atoms)]
        outputs = {"n": qq.num(n)}, {"s": qq.ket([1] * n + [0])}
        return qq.Model(coupling + qq.dag(coupling), jumps, *outputs, [2] * n + [3])

    assert_same_dynamics(qq.reduce(laser(3)))
    model = step_by(PERMUTATION, laser(64), "observables").model
    assert max(step_by(SECTORS, model, "observables").model.blocks) == 3


def test_depolarising_noise_keeps_the_magnetisation_sectors():
    chain = example("xxz_chain")
    jumps = [0.3 * pauli(k) for k in (0, 2) for pauli in (qq.X, qq.Y, qq.Z)]
    for extra, blocks in ((0, [6, 4, 4, 1, 1]), (1e-5, [8, 8])):
        model = qq.Model(
            chain.hamiltonian, [*jumps, extra * qq.X(0)], chain.observables, chain.states
        )
        step = step_by(SECTORS, model, "observables")
        assert list(step.model.blocks) == blocks
        assert_same_dynamics(qq.Reduction(model, (step,)))


def test_dephasing_of_a_long_chain_stays_sparse():
    """One particle, so the chain is one site of n levels."""
    n, rng = 30, np.random.default_rng(0)
    hops, fields = gaussian(rng, n - 1), rng.normal(size=n)
    moves = sum(hop * qq.Sp(k) * qq.Sm(k + 1) for k, hop in enumerate(hops))
    hamiltonian = moves + qq.dag(moves) + sum(f * qq.Z(k) for k, f in enumerate(fields))
    jumps = [(0.3j if k % 2 else 0.4) * qq.Z(k) for k in range(n)]
    model = qq.Model(hamiltonian, jumps, {"z": qq.Z(1)}, {"s": qq.ket([1] + [0] * (n - 1))})
    reduction = qq.Reduction(model, (step_by(EXCITATIONS, model),))
    assert [jump.sparse().nnz for jump in reduction.model.jumps] == [1] * n
    flips = [np.diag(1 - 2 * row) for row in np.eye(n)]
    small = qq.Model(
        np.diag(hops, -1) + np.diag(hops.conj(), 1) - 2 * np.diag(fields),
        [(0.3 if k % 2 else 0.4) * flip for k, flip in enumerate(flips)],
        {"z": flips[1]},
        {"s": np.diag(np.eye(n)[0])},
    )
    assert solved_values(reduction.model) == pytest.approx(exact_values(small), abs=1e-9)


def test_unseen_bath_terms_do_not_block_a_bath_around_a_qutrit():
    def model(n, unseen):
        bath = range(1, n)
        hamiltonian = 0.4 * qq.Sz(0) + qq.Sy(0) * sum(map(qq.Sx, bath))
        hamiltonian += unseen * sum(np.cos(k) * qq.X(k) * qq.X(k + 1) for k in bath[:-1])
        jumps = [0.3 * qq.Sm(0), *(unseen * k / n * qq.X(k) for k in bath)]
        state = qq.tensor(qq.ket([0]), *[qq.ket([0]) + 0.5 * qq.ket([1])] * (n - 1))
        return qq.Model(hamiltonian, jumps, {"x": qq.Sx(0)}, {"s": state}, [3] + [2] * (n - 1))

    assert_same_dynamics(qq.reduce(model(4, 1)))
    plain, coupled = (qq.reduce(model(16, unseen), "observables") for unseen in (0, 1))
    assert pass_names(coupled)[0] == "permutation"
    assert solved_values(coupled.model) == pytest.approx(solved_values(plain.model), abs=1e-9)
