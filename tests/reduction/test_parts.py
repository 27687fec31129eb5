"""One reduction of a driven model serves every pulse shape on the same operators."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import qutip

import qmr_qsim as qq
from qmr_qsim.model.drives.coefficient import Coefficient
from qmr_qsim.model.generator import Combination, Generator
from qmr_qsim.model.model import derived
from tests.oracles import density, gaussian, hermitian, pass_names, solved_values, unitary

TIMES = (0.0, 0.4, 1.1)
SIDES = ["observables", "states", "both"]
REAL, OTHER, RATE = "cos(2*t)", "0.4 + t*cos(3*t)", "sqrt(1.2 + cos(4*t))"
COMPLEX, TURNING = "cos(t) + 0.5j*cos(5*t)", "exp(2j*cos(1.5*t))"
KICK = "400 * (0.9 < t < 0.902)"


def reshaped(model):
    """The same operators, with sin(x² + 1) in place of each cos(x) in the coefficients."""

    def other(f):
        if not isinstance(f, Coefficient):
            return f
        if f.operation == "cos":
            return Coefficient("sin", (f.arguments[0] * f.arguments[0] + 1,))
        return replace(f, arguments=tuple(map(other, f.arguments)))

    terms = model.generator.hamiltonian, *model.generator.jumps
    first, *rest = (Combination(t.operators, tuple(map(other, t.coefficients))) for t in terms)
    return derived(model, generator=Generator(first, tuple(rest)))


def by_qutip(model, times=TIMES):
    hamiltonian, jumps, observables, states = model.to_qutip()
    options = {"atol": 1e-9, "rtol": 1e-8, "method": "vern7"}
    seen = list(observables.values())
    runs = (
        qutip.mesolve(hamiltonian, state, times, jumps, e_ops=seen, options=options)
        for state in states.values()
    )
    return np.real([run.expect for run in runs])


def checked(model, *sides):
    """The reduction by the last side. Each must agree with the full model, under two shapes."""
    right, other = by_qutip(model), by_qutip(reshaped(model))
    assert np.abs(right - other).max() > 1e-3
    for by in sides:
        reduction = qq.reduce(model, by)
        assert solved_values(reduction.model, TIMES) == pytest.approx(right, abs=1e-6)
        assert solved_values(reshaped(reduction.model), TIMES) == pytest.approx(other, abs=1e-6)
    return reduction


def star(size, jumps, drive=None):
    bath = range(1, size)
    coupling = sum(qq.X(0) * qq.X(k) + 0.6 * qq.Y(0) * qq.Z(k) for k in bath)
    hamiltonian = [0.3 * qq.Z(0), [coupling, OTHER], [drive or qq.Y(0), REAL]]
    jumps = [0.2 + 0.3j * qq.Sm(0), *map(jumps, bath)]
    start = qq.tensor(qq.ket([0]) + 0.4j * qq.ket([1]), qq.ket([1] * (size - 1)))
    return qq.Model(hamiltonian, jumps, {"z": qq.Z(0), "x": qq.X(0)}, {"s": start}, [2] * size)


def lopsided(k):
    return [0.3 * qq.Sm(k), [0.2j + 0.4 * qq.Z(k), COMPLEX], [0.3 * qq.Sp(k) * qq.Z(0), TURNING]]


def test_local_jumps_with_several_parts_may_change_places():
    reduction = checked(star(4, lopsided), *SIDES)
    assert "3 qubits can be" in reduction.passes[0]
    assert (reduction.blocks, reduction.minimal) == ([8, 4], True)
    assert qq.explain(reduction).kind == "weak"


def test_a_permutation_must_keep_each_part_and_each_rate():
    uneven_rates = star(4, lambda k: [qq.Sm(k), RATE if k > 1 else OTHER])
    for model in (star(4, lopsided, qq.Y(1)), uneven_rates):
        assert "2 qubits can be" in checked(model, "observables").passes[0]


@pytest.mark.parametrize("rate", [RATE, lambda t: np.sqrt(1 + t)])
def test_a_common_varying_rate_leaves_many_spins_interchangeable(rate):
    reduction = qq.reduce(star(21, lambda k: [0.5 * qq.Sm(k), rate]), "observables")
    assert reduction.blocks == list(range(42, 0, -4))


@pytest.mark.parametrize("scale", [1, 1e-14])
def test_a_symmetry_that_only_a_short_pulse_breaks_is_not_used(scale):
    """The pulse turns the singlet into the triplet, however its strength is shared out."""
    singlet = {"s": qq.ket([0, 1]) - qq.ket([1, 0])}
    hamiltonian = [qq.X(0) + qq.X(1), [scale * qq.Z(0), f"tanh({KICK}) * {400 / scale}"]]
    model = qq.Model(hamiltonian, [], {"zz": qq.Z(0) * qq.Z(1)}, singlet)
    right = solved_values(model, TIMES)
    assert right[0, 0, 1] == pytest.approx(-1)
    assert right[0, 0, 2] > -0.9
    for by in SIDES:
        assert solved_values(qq.reduce(model, by).model, TIMES) == pytest.approx(right, abs=1e-8)


def test_spectators_and_the_pauli_group():
    hamiltonian = [[qq.X(0), REAL], [qq.Y(0) * qq.X(1) * qq.X(2), OTHER], [qq.X(3), OTHER]]
    noise = [[0.3 * qq.Z(1), RATE], [0.4 * qq.Y(2), RATE], [0.3 * qq.num(0), RATE]]
    jumps = [*noise, 0.5 * qq.Sm(3), [[qq.Sm(0), COMPLEX], [0.5 * qq.Z(0), TURNING]]]
    tilted = qq.ket([0, 1, 0, 0]) + 0.5j * qq.ket([1, 1, 1, 0]) + 0.3 * qq.ket([1, 0, 1, 0])
    model = qq.Model(hamiltonian, jumps, {"z": qq.Z(0)}, {"s": tilted}, [2] * 4)
    reduction = checked(model, "observables")
    assert pass_names(reduction)[:2] == ["spectators", "Pauli group"]
    assert reduction.blocks == [2, 2]
    assert qq.explain(reduction).flows == [(0, 1), (1, 0)]


@pytest.mark.parametrize("levels", [3, 300])
def test_the_support_follows_the_pairs_of_one_jump(levels):
    """Neither part leads from level 1 to level 2, but the product of the two does."""

    def model(*dims):
        jump = [[qq.transition(0, 0, 1), COMPLEX], [qq.transition(0, 0, 2), TURNING]]
        return qq.Model(0, [jump], {"n": qq.num(0)}, {"s": qq.ket([1, 0][: len(dims)])}, dims)

    reduction = qq.reduce(model(4, levels), "states")
    assert reduction.blocks == [2, 1]
    assert solved_values(reduction.model, TIMES) == pytest.approx(by_qutip(model(4)), abs=1e-6)


@pytest.mark.parametrize("levels", [3, 300])
@pytest.mark.parametrize("part", [100 + 0.01 * qq.Sm(0), 1 + qq.Sm(0), qq.Z(0)])
def test_an_offset_in_a_part_of_a_jump_drives_the_states(levels, part):
    """The jump c + σ₋ acts as σ₋ with a drive, which lifts the ground state."""

    def model(*dims):
        jump = [0.5 * qq.Sm(0), [part, COMPLEX]]
        return qq.Model(0, [jump], {"z": qq.Z(0)}, {"s": qq.ket([1, 0][: len(dims)])}, dims)

    found = solved_values(qq.reduce(model(2, levels), "states").model, TIMES)
    assert found == pytest.approx(solved_values(model(2), TIMES), abs=1e-7)


def hopping(drive):
    hops = sum((0.3 + 0.2j * j) * qq.Sp(i) * qq.Sm(j) for i, j in pairwise(range(3)))
    state = qq.mixture([(0.3, qq.ket([1, 0, 0])), (0.7, qq.ket([1, 1, 0]))])
    jumps = [[0.4 * qq.Sm(2), [0.5 * qq.Sm(1), COMPLEX]], [0.2 * qq.Sp(0), RATE]]
    hamiltonian = [hops + qq.dag(hops), [drive, REAL]]
    return qq.Model(hamiltonian, jumps, {"z": qq.Z(0)}, {"s": state}, [2] * 3)


def test_driven_jumps_lead_from_block_to_block(tmp_path):
    reduction = checked(hopping(qq.Z(1)), *SIDES)
    assert reduction.blocks == [3, 3, 1, 1]
    assert qq.reduce(hopping(qq.X(1))).blocks == [8]
    reduction.model.save(tmp_path / "reduced.toml")
    for model in (qq.load(tmp_path / "reduced.toml"), pickle.loads(pickle.dumps(reduction.model))):
        again = qq.reduce(model)
        assert (again.blocks, again.steps) == ([3, 3, 1, 1], ())
        assert solved_values(model, TIMES) == pytest.approx(solved_values(reduction.model, TIMES))


def test_the_maps_of_a_driven_reduction():
    model = hopping(qq.Z(1))
    reduction, other = qq.reduce(model, "observables"), {"s": qq.ket([0, 1, 0]) + qq.ket([1, 1, 0])}
    right = by_qutip(derived(model, states=qq.Model(states=other, dims=model.dims).states))
    assert solved_values(reduction.with_states(other), TIMES) == pytest.approx(right, abs=1e-6)
    start = model.states["s"].matrix()
    assert reduction.full_state(reduction.reduce(start)) == pytest.approx(start)
    lossy = qq.reduce(
        qq.Model([qq.Z(0), [qq.X(1), REAL]], [], {"z": qq.Z(0)}, {"s": np.eye(4) / 4})
    )
    assert not lossy.model.generator.is_driven


@pytest.mark.parametrize("seed", range(2))
def test_blocks_and_copies_in_a_hidden_basis(seed):
    """Blocks of 3 and 2 levels in two copies each. Jumps also act on the copies."""
    rng, one = np.random.default_rng(seed), np.eye(2)
    basis, labels = unitary(rng, 10), np.array([0, 0, 0, 1, 1])
    inside, across = labels[:, None] == labels, labels[:, None] > labels

    def hidden(small, copies=one):
        return basis @ np.kron(small, copies) @ basis.conj().T

    def member():
        return hidden(inside * hermitian(rng, 5))

    def move(places, copies=one):
        return hidden(places * gaussian(rng, 5, 5) / 3, copies)

    turn = unitary(rng, 2)
    jumps = [
        move(across.T),
        [move(across, turn), [move(across, turn), COMPLEX]],
        [[move(inside), COMPLEX], [move(inside), TURNING]],
        [hidden(np.eye(5), turn), RATE],
    ]
    hamiltonian = [member() + hidden(np.eye(5), hermitian(rng, 2)), [member(), REAL]]
    state = hidden(inside * density(rng, 5), one / 2)
    reduction = checked(qq.Model(hamiltonian, jumps, {"o": member()}, {"s": state}), *SIDES)
    assert (reduction.blocks, reduction.multiplicities, reduction.minimal) == ([3, 2], [2, 2], True)


def test_a_constant_term_need_not_lie_in_the_algebra_and_a_driven_one_enlarges_the_subspace():
    rng = np.random.default_rng(5)
    basis = unitary(rng, 6)

    def hidden(small):
        return basis[:, : len(small)] @ small @ basis[:, : len(small)].conj().T

    rest = basis[:, 3:] @ hermitian(rng, 3) @ basis[:, 3:].conj().T
    hamiltonian = [hidden(hermitian(rng, 2)) + rest, [hidden(hermitian(rng, 3)), REAL]]
    jump = [hidden(gaussian(rng, 2, 2) / 2), [hidden(gaussian(rng, 2, 2) / 2), COMPLEX]]
    seen, state = {"o": hidden(hermitian(rng, 2))}, {"s": hidden(density(rng, 2))}
    model = qq.Model(hamiltonian, [jump], seen, state)
    assert checked(model, "observables").blocks == [3, 1]
    assert pass_names(checked(model, "states")) == ["subspace"]


@pytest.mark.parametrize("by", ["observables", "states"])
def test_a_classical_chain_lumps_where_each_rate_allows(by):
    """Levels 1 and 2 are alike, unless they are left at rates of different shapes."""

    def chain(rate):
        step = qq.transition
        up = [[step(0, k, 0), [0.5j * step(0, k, 0), COMPLEX]] for k in (1, 2)]
        jumps = [*up, [step(0, 3, 1), RATE], [step(0, 3, 2), rate], 0.7 * step(0, 0, 3)]
        return qq.Model(0, jumps, {"p": step(0, 3, 3)}, {"s": qq.ket([0])}, [4])

    assert checked(chain(RATE), by).blocks == [1] * 3
    assert checked(chain(OTHER), by).blocks == [1] * 4


def test_a_swept_and_pumped_central_spin_needs_three_levels():
    def model(size):
        x, y, z = (sum(map(axis, range(1, size))) for axis in (qq.Sx, qq.Sy, qq.Sz))
        hamiltonian = [qq.X(0) * x + qq.Y(0) * y + qq.Z(0) * z / 2, [qq.Z(0), OTHER]]
        start = {"s": qq.ket([1] + [0] * (size - 1))}
        return qq.Model(
            hamiltonian, [[0.3 * (x + 1j * y), RATE]], {"z": qq.Z(0)}, start, [2] * size
        )

    assert checked(model(4), "both").blocks == qq.reduce(model(100)).blocks == [2, 1]
