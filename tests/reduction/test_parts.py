"""One reduction of a generator with several parts serves for any coefficients."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import unitary_group

import qmr_qsim as qq
from qmr_qsim.model.generator import Combination, Generator
from qmr_qsim.model.model import derived
from qmr_qsim.model.operators.terms import bind
from tests.oracles import exact_values, pass_names, solved_values

FIRST = (1.0, 0.0), (0.5, 0.0)
"""Coefficients of the Hamiltonian and of a jump, which switch the second parts off."""
SECOND = (0.7, -1.3), (0.4 - 0.2j, 0.3 + 0.6j)


def with_parts(fixed, hamiltonian, jump):
    """The fixed model, with two operators for its Hamiltonian and two for one more jump."""
    first, second = (
        Combination(tuple(bind(part, fixed.dims) for part in parts), coefficients)
        for parts, coefficients in zip((hamiltonian, jump), FIRST, strict=True)
    )
    return derived(fixed, generator=Generator(first, (*fixed.generator.jumps, second)))


def with_second_coefficients(model):
    old = model.generator
    coefficients = (*SECOND[0], *old.hamiltonian.coefficients[2:])
    jumps = tuple(j if j.is_fixed else Combination(j.operators, SECOND[1]) for j in old.jumps)
    hamiltonian = Combination(old.hamiltonian.operators, coefficients)
    return derived(model, generator=Generator(hamiltonian, jumps))


def checked(model, by):
    reduction = qq.reduce(model, by)
    assert list(reduction.model.observables) == list(model.observables)
    assert solved_values(reduction.model) == pytest.approx(exact_values(model), abs=1e-8)
    changed = solved_values(with_second_coefficients(reduction.model))
    assert changed == pytest.approx(exact_values(with_second_coefficients(model)), abs=1e-8)
    return reduction


def star(second_part):
    bath = range(1, 4)
    coupling = sum(qq.X(0) * qq.X(k) + 0.6 * qq.Y(0) * qq.Z(k) for k in bath)
    jumps = [0.2 + 0.3j * qq.Sm(0), *(0.3 * qq.Sm(k) for k in bath)]
    fixed = qq.Model(0, jumps, {"z": qq.Z(0)}, {"s": qq.ket([0, 1, 1, 1])}, [2] * 4)
    return with_parts(fixed, (coupling, second_part), (qq.Sp(0), sum(map(qq.Sm, bath))))


@pytest.mark.parametrize("by", ["observables", "states", "both"])
def test_a_permutation_must_keep_each_part(by):
    assert "3 qubits can be" in checked(star(qq.Y(0)), by).passes[0]
    assert "2 qubits can be" in checked(star(qq.Y(1)), by).passes[0]


def test_spectators_and_the_pauli_group():
    jumps = [0.3 * qq.Z(1), 0.5 * qq.Sm(3)]
    tilted = qq.ket([0, 1, 0, 0]) + 0.5j * qq.ket([1, 1, 1, 0]) + 0.3 * qq.ket([1, 0, 1, 0])
    fixed = qq.Model(0, jumps, {"z": qq.Z(0)}, {"s": tilted}, [2] * 4)
    model = with_parts(fixed, (qq.X(0), qq.Y(0) * qq.X(1) * qq.X(2)), (qq.Sm(0), qq.Z(0)))
    reduction = checked(model, "observables")
    assert pass_names(reduction)[:2] == ["spectators", "Pauli group"]
    assert reduction.blocks == [2, 2]


@pytest.mark.parametrize("levels", [3, 300])
def test_the_support_follows_the_pairs_of_one_jump(levels):
    """Neither part leads from level 1 to level 2, but the product of the two does."""
    moves = [qq.transition(0, 0, 1), qq.transition(0, 0, 2)]
    state = {"s": qq.ket([1, 0])}
    fixed = qq.Model(0, [], {"n": qq.num(0)}, state, [4, levels])
    model = with_parts(fixed, (qq.num(0), moves[0] + qq.dag(moves[0])), moves)
    reduction = qq.reduce(model, "states")
    assert reduction.blocks == [3]
    small = qq.Model(0, [], {"n": qq.num(0)}, {"s": qq.ket([1])}, [4])
    small = with_parts(small, (qq.num(0), moves[0] + qq.dag(moves[0])), moves)
    changed = solved_values(with_second_coefficients(reduction.model))
    assert changed == pytest.approx(exact_values(with_second_coefficients(small)), abs=1e-8)


@pytest.mark.parametrize("by", ["observables", "states"])
def test_sectors_that_only_the_sum_respects_are_not_cut(by):
    hops = sum((0.3 + 0.2j * j) * qq.Sp(i) * qq.Sm(j) for i, j in pairwise(range(3)))
    state = qq.mixture([(0.3, qq.ket([1, 0, 0])), (0.7, qq.ket([1, 1, 0]))])
    fixed = qq.Model(0, [0.4 * qq.Sm(2), 0.2 * qq.Sp(0)], {"z": qq.Z(0)}, {"s": state}, [2] * 3)
    hops += qq.dag(hops)
    assert checked(with_parts(fixed, (hops, qq.Z(1)), (qq.Z(0), qq.Z(2))), by).blocks == [
        3,
        3,
        1,
        1,
    ]
    assert checked(with_parts(fixed, (hops, qq.X(1)), (qq.Z(0), qq.Z(2))), by).blocks == [8]


@pytest.mark.parametrize(("by", "name"), [("observables", "algebra"), ("states", "subspace")])
def test_structure_in_a_hidden_basis(by, name):
    """The first parts keep a block of two levels, which the second ones join to a third."""
    rng, basis = np.random.default_rng(3), unitary_group.rvs(6, random_state=1)

    def matrix(size, *, hermitian=False):
        small = np.zeros((3, 3), dtype=complex)
        small[:size, :size] = rng.normal(size=(size, size, 2)) @ [1, 1j] / 2
        small = small + small.conj().T if hermitian else small
        return basis @ np.kron(small, np.eye(2)) @ basis.conj().T

    state = np.outer(basis[:, 0], basis[:, 0].conj())
    fixed = qq.Model(0, [matrix(2)], {"o": matrix(2, hermitian=True)}, {"s": state})
    hamiltonian = matrix(2, hermitian=True), matrix(3, hermitian=True)
    reduction = checked(with_parts(fixed, hamiltonian, (matrix(2), matrix(3))), by)
    assert (pass_names(reduction), reduction.blocks, reduction.minimal) == ([name], [3], False)


def test_an_offset_in_a_part_of_a_jump_drives_the_states():
    """The jump c + σ₋ acts as σ₋ with a drive, which lifts the ground state."""
    fixed = qq.Model(0, [], {"z": qq.Z(0)}, {"up": qq.ket([0]), "down": qq.ket([1])})
    for name, state in fixed.states.items():
        start = derived(fixed, states={name: state})
        model = with_parts(start, (qq.Z(0), qq.Z(0)), (qq.Z(0), 100 + 0.01 * qq.Sm(0)))
        assert checked(model, "states").blocks == [2]
