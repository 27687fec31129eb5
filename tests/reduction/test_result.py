"""The maps R and J, models at the edges, and refusals."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix

import qmr_qsim as qq
from qmr_qsim.reduction.result import block_summary
from tests.oracles import (
    TIMES,
    assert_same_dynamics,
    density,
    derivative,
    evolved,
    exact_values,
    example,
    solved_values,
)
from tests.reduction.planted import planted

NAMES = [
    *("central_spin", "central_spin_local", "central_spin_single_axis", "central_spin_thermal"),
    *("repetition_code", "superradiance", "tavis_cummings", "transport_chain", "xxz_chain"),
]
SHAPE = [(3, 2), (2, 1), (1, 2)]


def small(name, by="observables"):
    if name == "planted":
        return planted(np.random.default_rng(0), SHAPE, by).model
    return example(name) if name == "noiseless_code" else example(name, N=4 - ("tavis" in name))


def block_state(rng, model):
    labels = np.repeat(np.arange(len(model.blocks)), model.blocks)
    return density(rng, model.levels) * np.equal.outer(labels, labels)


@pytest.fixture(params=[*NAMES, "noiseless_code", "planted"])
def name(request):
    return request.param


def test_by_observables_r_intertwines_the_generators(name):
    rng, reduction = np.random.default_rng(1), qq.reduce(small(name), "observables")
    model, state = reduction.full, density(rng, reduction.full.levels)
    assert np.dot(reduction.blocks, reduction.multiplicities) == model.levels
    if not any("not invariant" in line for line in reduction.passes):
        moved = derivative(reduction.model, reduction.reduce(state))
        assert reduction.reduce(derivative(model, state)) == pytest.approx(moved, abs=1e-10)
    other = qq.Model(model.hamiltonian, model.jumps, model.observables, {"new": state}, model.dims)
    found = solved_values(reduction.with_states({"new": state}))
    assert found == pytest.approx(exact_values(other), abs=1e-8)


def test_by_states_j_gives_the_full_state(name):
    reduction = qq.reduce(small(name, "states"), "states")
    solution = qq.simulate(reduction.model, TIMES)
    for state, wanted in zip(reduction.full.states, evolved(reduction.full), strict=True):
        found = [reduction.full_state(matrix) for matrix in solution.density_matrices(state)]
        assert np.array(found) == pytest.approx(wanted, abs=1e-8)


def test_j_is_a_channel_that_r_undoes_and_reducing_again_changes_nothing(name):
    reduction = qq.reduce(small(name))
    state = block_state(np.random.default_rng(2), reduction.model)
    injected = reduction.inject(state)
    assert np.trace(injected) == pytest.approx(1)
    assert np.linalg.eigvalsh(injected)[0] > -1e-12
    assert reduction.reduce(injected) == pytest.approx(state, abs=1e-11)
    again = qq.reduce(reduction.model)
    assert again.blocks == reduction.blocks
    assert again.multiplicities == [1] * len(again.blocks)


def test_reducing_one_side_at_a_time(name):
    first = qq.reduce(small(name), "observables")
    second = qq.reduce(first.model, "states")
    assert solved_values(second.model) == pytest.approx(exact_values(first.full), abs=1e-8)


def test_what_a_reduction_cannot_give_is_refused():
    reduction = qq.reduce(small("planted"), "observables")
    with pytest.raises(qq.InputError, match="cannot be rebuilt"):
        reduction.full_state(reduction.model.states["s"].matrix())
    with pytest.raises(qq.InputError, match="expected a matrix of 10 rows"):
        reduction.reduce(np.eye(3))
    with pytest.raises(qq.InputError, match=r"states\.new"):
        reduction.with_states({"new": np.eye(10)})
    with pytest.raises(qq.InputError, match="only for its own initial states"):
        qq.reduce(example("central_spin")).with_states({"new": qq.mixed(6)})


def test_the_full_state_comes_back_where_nothing_was_dropped():
    reduction = qq.reduce(example("central_spin_local", N=4))
    last = qq.simulate(reduction.model, TIMES).density_matrices("tilted")[-1]
    assert reduction.full_state(last) == pytest.approx(evolved(reduction.full)[0, -1], abs=1e-9)


@pytest.mark.parametrize("by", ["observables", "states", "both"])
@pytest.mark.parametrize("dims", [[3], [2, 2, 2], [3, 1, 2]], ids=str)
@pytest.mark.parametrize("moving", ["nothing", "offsets", "jump", "hamiltonian"])
def test_trivial_parts(by, dims, moving):
    hamiltonian = {"offsets": 2.5 * qq.dag(1), "hamiltonian": qq.Sy(0)}.get(moving, 0)
    jumps = {"offsets": [0.5j + 0 * qq.Sz(0)], "jump": [qq.Sm(0)]}.get(moving, [])
    for constant in (0, 3, None):
        observable = qq.Sz(0) if constant is None else constant * qq.dag(1)
        for state in (qq.mixed(len(dims)), qq.ket([0] * len(dims))):
            model = qq.Model(hamiltonian, jumps, {"o": observable}, {"s": state}, dims)
            reduction = qq.reduce(model, by)
            assert_same_dynamics(reduction)
            assert reduction.minimal
            if constant is not None and by != "states":
                assert reduction.blocks == [1]
            if moving in ("nothing", "offsets") and by != "observables":
                assert reduction.blocks == [1]


def test_a_missing_side_is_skipped_or_named():
    generator = qq.X(0) * qq.X(1), [qq.Sm(0)]
    blind = qq.Model(*generator, states={"s": qq.ket([0, 1])})
    stateless = qq.Model(*generator, observables={"z": qq.Z(0)})
    assert qq.reduce(blind).blocks == qq.reduce(blind, "states").blocks
    assert qq.reduce(stateless).blocks == qq.reduce(stateless, "observables").blocks
    with pytest.raises(qq.InputError, match="no observables to reduce by"):
        qq.reduce(blind, "observables")
    with pytest.raises(qq.InputError, match="no observables and no states"):
        qq.reduce(qq.Model(*generator))
    with pytest.raises(qq.InputError, match="by: expected"):
        qq.reduce(blind, "state")
    with pytest.raises(qq.InputError, match=r"Pass its \.model"):
        qq.reduce(qq.reduce(blind))


def test_a_model_that_does_not_reduce_is_returned():
    model = planted(np.random.default_rng(3), [(5, 1)]).model
    reduction = qq.reduce(model)
    assert reduction.model is model
    assert (reduction.passes, reduction.leak, reduction.minimal) == ([], 0, True)


def test_a_large_unstructured_model_is_refused_with_the_term_at_fault():
    n = 40
    couplings = (
        (1 + k / n) * pauli(0) * pauli(k) for k in range(1, n) for pauli in (qq.X, qq.Y, qq.Z)
    )
    hamiltonian = sum(couplings) + sum(map(qq.X, range(n)))
    model = qq.Model(hamiltonian, [qq.Sm(0)], {"z": qq.Z(0)}, {"s": qq.ket([0] * n)})
    with pytest.raises(qq.LimitError, match=r"swapping sites \d+ and \d+ .* at X\(0\) X") as caught:
        qq.reduce(model)
    assert all(word in str(caught.value) for word in ("Pauli group", "support", "--no-reduce"))


def test_block_summary():
    assert block_summary([5, 4, 4, 1]) == "5 + 4 + 4 + 1"
    assert block_summary([2**40] + [1] * 8) == "2^40 + 8 x 1"


def test_a_huge_block_is_a_power_of_two_only_if_it_is_one():
    assert block_summary([3**25]) == "8.47e+11"


def test_the_map_reads_a_qiskit_state_as_the_model_does():
    state = DensityMatrix.from_label("01r")
    model = qq.Model(qq.X(0), [qq.Sm(0)], {"z": qq.Z(0)}, {"start": state}, dims=[2, 2, 2])
    reduction = qq.reduce(model, "observables")
    expected = reduction.model.states["start"].matrix()
    np.testing.assert_allclose(reduction.reduce(state), expected, atol=1e-12)
