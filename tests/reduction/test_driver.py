"""A new pass needs only its own definition and a place in the list."""

import pickle

import numpy as np

import qmr_qsim as qq
from qmr_qsim.model.model import block_model
from qmr_qsim.model.states.parts import InitialState
from qmr_qsim.reduction import driver
from qmr_qsim.reduction.result import simpler_stages
from qmr_qsim.reduction.step import Needs, Pass, Step, Symmetry
from tests.oracles import assert_same_dynamics, example


def without_top(value):
    return value.sparse()[:-1, :-1]


def drop_top_level(model, context):
    """The toy: drop the top level if nothing leads to it."""
    everything = [model.hamiltonian, *model.jumps, *model.states.values()]
    if any(value.sparse()[[-1]].nnz for value in everything):
        return None
    named = (
        {k: without_top(v) for k, v in kind.items()} for kind in (model.observables, model.states)
    )
    hamiltonian, *jumps = map(without_top, (model.hamiltonian, *model.jumps))
    smaller = block_model(model, [model.levels - 1], hamiltonian, jumps, *named)
    return Step(
        TOP_LEVEL,
        "states",
        "the top level stays empty",
        smaller,
        [{0: 1}],
        lambda state: InitialState.of_matrix(without_top(state)),
        lambda matrix: np.pad(matrix.toarray(), (0, 1)),
    )


TOP_LEVEL = Pass("top level", drop_top_level, Needs.TERMS, ("states",), symmetry=Symmetry.SUBSPACE)


def three_levels():
    drive = (0.4 + 0.3j) * qq.transition(0, 0, 1)
    jumps = [0.6 * qq.transition(0, 0, 1)]
    return qq.Model(drive + qq.dag(drive), jumps, {"n": qq.num(0)}, {"s": qq.ket([1])}, [3])


def test_a_toy_pass_is_one_more_entry_of_the_list(monkeypatch):
    monkeypatch.setattr(driver, "PASSES", [TOP_LEVEL, *driver.PASSES])
    reduction = qq.reduce(three_levels())
    assert reduction.passes[0] == "top level, by states: the top level stays empty"
    assert qq.explain(reduction).kind == "invariant subspace"
    assert_same_dynamics(reduction)


def test_steps_keep_their_traits_through_a_pickle():
    reduction = qq.reduce(example("central_spin"))
    copy = pickle.loads(pickle.dumps(reduction))
    stages = [model.blocks for model in simpler_stages(copy)]
    assert stages
    assert stages == [model.blocks for model in simpler_stages(reduction)]
