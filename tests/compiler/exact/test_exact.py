from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

import qmr_qsim as qq
from qmr_qsim.model.model import derived
from qmr_qsim.model.states.parts import InitialState
from qmr_qsim.synthesis import prepare
from tests.compiler import cases
from tests.compiler.cases import TIMES, aer_error
from tests.oracles import density, example, seeded, superoperator, unit_vector


def with_state(model, matrix):
    return derived(model, states={"s": InitialState.of_matrix(matrix)})


@pytest.mark.parametrize("dynamic", [False, True])
@seeded(6)
@given(seed=st.integers(0, 2**32), kind=st.sampled_from([cases.dense, cases.blocks]))
def test_random_channels_and_blocks_meet_their_bound(dynamic, seed, kind):
    model = kind(np.random.default_rng(seed))
    program = qq.compile(model, TIMES[:2], method="exact", dynamic=dynamic)
    assert aer_error(program, model) <= program.expected_error + 1e-9 <= 0.01
    if dynamic:
        assert program.qubits <= 1 + max(2, max(model.blocks) - 1).bit_length() + 1


@pytest.mark.parametrize(("dims", "dynamic"), [((2, 2), False), ((2, 2), True), ((3, 2), False)])
def test_sites_keep_their_qubits(dims, dynamic):
    model = cases.chain(np.random.default_rng(5), dims)
    model = derived(model, states={"apart": model.states["apart"]})
    program = qq.compile(model, [0.4], method="exact", dynamic=dynamic)
    assert aer_error(program, model) <= program.expected_error + 1e-9 <= 0.01
    assert not dynamic or program.qubits == 3


@pytest.mark.parametrize("method", ["exact", "trotter"])
@pytest.mark.parametrize("name", ["central_spin", "tavis_cummings", "noiseless_code"])
def test_random_states_of_the_reduced_algebra_evolve_rightly(name, method):
    reduced, rng = qq.reduce(example(name)).model, np.random.default_rng(6)
    state = block_diag(*(rng.uniform(0.3, 1) * density(rng, size) for size in reduced.blocks))
    model = with_state(reduced, state / state.trace())
    assert aer_error(qq.compile(model, [0.3], method=method), model) <= 0.01


@pytest.mark.parametrize("dynamic", [False, True])
def test_the_gates_after_the_preparation_are_right_for_another_state(dynamic):
    rng = np.random.default_rng(7)
    model = cases.one_site(rng, cases.hermitian(rng, 4), [cases.small(rng, 4)])
    # These weights make the levels themselves the eigenbasis that the circuits start from.
    graded = with_state(model, np.diag([0.4, 0.3, 0.2, 0.1]))
    program = qq.compile(graded, [0.8], method="exact", dynamic=dynamic, error=1e-3)
    vector = unit_vector(rng, 4)

    def swapped(draft):
        last = draft.shape[0] - dynamic
        start = prepare(dict(enumerate(vector)), [last - 2, last - 1])
        return replace(draft, build=lambda: (start, draft.build()[1]))

    other = replace(program, drafts=[swapped(draft) for draft in program.drafts])
    assert aer_error(other, with_state(model, np.outer(vector, vector.conj()))) <= 1e-3


@pytest.mark.parametrize("kind", [cases.dense, cases.qudits, cases.closed, cases.blocks])
def test_kraus_operators_give_the_exponential(kind):
    rng = np.random.default_rng(8)
    model = kind(rng)
    state = block_diag(*(density(rng, size) for size in model.blocks))
    wanted = (expm(superoperator(model).toarray() * 0.7) @ state.ravel()).reshape(state.shape)
    found = sum(k @ state @ k.conj().T for k in qq.kraus_operators(model, 0.7))
    np.testing.assert_allclose(found, wanted, atol=1e-10)
    isometry = qq.stinespring(model, 0.7)
    np.testing.assert_allclose(isometry.conj().T @ isometry, np.eye(model.levels), atol=1e-10)
    joint = (isometry @ state @ isometry.conj().T).reshape(
        (len(isometry) // len(state), len(state)) * 2
    )
    traced = np.einsum("kikj->ij", joint)
    np.testing.assert_allclose(traced, wanted, atol=1e-10)


def test_a_larger_error_buys_a_lower_rank():
    model = cases.dense(np.random.default_rng(0))
    tight, loose = (qq.compile(model, [0.1], method="exact", error=e) for e in (1e-9, 0.02))
    assert loose.qubits < tight.qubits
    assert aer_error(tight, model) <= 1e-9 < aer_error(loose, model) <= 0.02


def test_a_classical_chain_is_reported_and_compiles():
    model = example("superradiance", N=4)
    program = qq.compile(qq.reduce(model).model)
    assert "classical Markov chain" in program.notes[0]
    assert aer_error(program, model) <= 0.01


def test_a_unital_qubit_channel_is_a_mixture_of_one_qubit_circuits():
    jumps = [0.4 * qq.X(0) + 0.1 * qq.Z(0), 0.3 * qq.Y(0)]
    model = qq.Model(0.7 * qq.Y(0) - qq.Z(0), jumps, {"x": qq.X(0)}, {"s": [0.6, 0.8j]})
    program = qq.compile(model, TIMES)
    assert (program.qubits, program.two_qubit_gates) == (1, 0)
    assert aer_error(program, model) <= 1e-10
