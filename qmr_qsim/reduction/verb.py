"""`reduce`, as users call it: exact, or within an error."""

from collections.abc import Iterable
from math import inf
from numbers import Real

from ..dynamics.simulation import require_model, require_outputs
from ..errors import InputError, LimitError
from ..model.model import Model, checked_times
from ..model.operators.symbolic import whole_number
from ..model.unfolding import unfolded
from .approximation import approximations
from .driver import reduce_exactly
from .reference import Reference
from .result import Reduction, presented

_SHARES = (1.0, 0.1)
"""A pass that takes only a little of the error leaves room for another after it."""


def reduce(
    model: Model,
    by: str = "both",
    *,
    seed: int = 0,
    error: float | None = None,
    times: Iterable[float] | None = None,
) -> Reduction:
    """The smallest Lindblad model with the same expectation values: R L J on an operator algebra.

    Args:
        model: The model to reduce.
        by: With "observables" the result holds for any initial state, and with "states" for any
            observable. "both" alternates the two, in both orders, until nothing shrinks.
        seed: Seeds the random combinations that the numerical passes examine.
        error: If it is given, the result may also be approximate, by up to this much in each
            expectation value. That holds only for the model's own states and observables.
        times: With `error`, the result holds up to the last of these. The default is `model.times`.

    Returns:
        The reduced model with the maps R and J. If nothing reduces, its model is `model` itself.

    Raises:
        InputError: The model has no observables, or no states, to reduce by.
        LimitError: No structure was found, and the model is too large for the numerical passes.

    >>> import qmr_qsim as qq
    >>> qq.reduce(qq.load("examples/central_spin.toml", N=46)).blocks
    [2, 1]
    """
    require_model(model)
    if model.correlations:
        return presented(reduce(unfolded(model), by, seed=seed, error=error, times=times), model)
    seed = whole_number(seed, "seed")
    if error is None:
        if times is not None:
            raise InputError("times: an exact reduction holds at all times. Give an error too.")
        return reduce_exactly(model, by, seed)
    if not isinstance(error, Real) or not 0 < float(error) < inf:
        raise InputError(f"error: expected a number above 0, not {error!r}.")
    require_outputs(model)
    reference = Reference(model, checked_times(times, model.times), error)
    exact = exact_beside(reference, by, seed)
    start = Reduction(model, ()) if isinstance(exact, LimitError) else exact
    found = approximations(start, reference, _SHARES, by, seed)
    if isinstance(exact, LimitError) and not found:
        raise LimitError(f"{exact}\nNo approximation was found to be within {error:g} either.")
    return min([start, *found], key=lambda reduction: reduction.algebra_dimension)


def exact_beside(reference: Reference, by: str, seed: int) -> Reduction | LimitError:
    """The exact reduction of a model that is about to be approximated, or why there is none.

    If a large site fills few of its levels, the slow numerical passes are left for those few.
    """
    most = 0 if reference.truncation else inf
    try:
        exact = reduce_exactly(reference.model, by, seed, numerical_levels=most)
    except LimitError as refusal:
        reference.reduced = reference.model
        return refusal
    reference.reduced = exact.model
    return exact
