"""A model's steady state as its initial state."""

from ...arrays import Matrix
from ...errors import InputError
from ...model.model import Model
from ...model.states.symbolic import FromModel, State


def steady() -> State:
    """The steady state of the model that it is given to, as an initial state of all its sites.

    It is found when the model is made. A model with several steady states is an error, and so is
    one that depends on time.

    >>> import qmr_qsim as qq
    >>> model = qq.Model(0, [qq.Sm(0), 2 * qq.Sp(0)], {}, {"rest": qq.steady()}, dims=[2])
    >>> model.states["rest"].matrix().diagonal().real.round(6).tolist()
    [0.8, 0.2]
    """
    return FromModel(_steady_matrix)


def _steady_matrix(model: Model) -> Matrix:
    # Every model file is read with this name at hand, and few of them need the solver.
    from .states import only_steady_state

    if model.generator.is_driven:
        raise InputError(
            "steady() has no meaning for a model that depends on time. Take the state from "
            "steady_states() of a model with the drive held still."
        )
    return only_steady_state(model)
