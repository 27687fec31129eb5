"""Classical simulation of a model, full or reduced."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, LimitError, warn
from ..model.model import Model, checked_times, derived
from ..model.unfolding import folded, unfolded
from ..model.validity import warn_beyond
from ..progress import announce
from ..text import counted
from ..threads import THREADED_LEVELS, one_thread
from .cutoffs import times_between, top_level_watch, warn_of_cutoff
from .driven.liouvillian import liouvillian_until
from .driven.looks import with_few_looks, with_looks
from .network.solver import scales, solve
from .offsets import without_offsets
from .series import Series as Series
from .series import Trajectories as Trajectories
from .series import Values as Values
from .solver import TOO_LARGE, expectations

_NETWORK_AIM = 5e-4
"""The uncertainty that `simulate` aims at on the tensor network, beside each observable's size."""
_NOTICEABLE = 1e-6
"""An estimated error above this is told to the user."""
TOP_WEIGHT = 0.01
"""A mode with more weight on its top level is told to the user. It is the default `error`."""
_NETWORK_LOOKS = 11
"""Each watched time costs the tensor network a step, so it watches fewer."""
_WATCH_WORK = 0.1
"""The share of the tensor network's limit on work that watching the top levels may take."""


def simulate(model: Model, times: Iterable[float] | None = None) -> Trajectories:
    """Solve dρ/dt = L(ρ) for every state of exactly this model, and take each tr(O ρ(t)).

    The solution is exact but for rounding wherever the density matrix fits. A larger model with
    local terms is solved by a tensor network, and the result's `uncertainty` says how well.

    It warns if one of `model.modes` puts a weight above 0.01 on its top level where a term would
    raise it further, and if an approximate model is used beyond its `validity`. The error of such
    a model is not part of `uncertainty`.

    Args:
        model: The model. It is not reduced first: pass `reduce(model).model` for that.
        times: The times t. The default is `model.times`.

    Returns:
        The expectation values, by state and observable.

    Raises:
        LimitError: If the model is too large, and the tensor network does not converge on it.

    >>> import qmr_qsim as qq
    >>> model = qq.Model(0, [qq.Sm(0)], {"z": qq.Z(0)}, {"up": qq.ket([0])}, dims=[2])
    >>> qq.simulate(model, [0, 1]).expectations["up"]["z"].round(4).tolist()
    [1.0, -0.2642]
    """
    require_outputs(model)
    times = checked_times(times, model.times)
    warn_beyond(model, times)
    return replace(recombined(_solved(unfolded(model), times)), model=model)


def recombined(found: Trajectories) -> Trajectories:
    """A solution of an unfolded model, with the correlations in place of their helpers."""
    if (recombination := found.model.recombination) is None:
        return found
    values = recombination.values(found.expectations)
    return replace(found, expectations=values, model=folded(found.model))


def _solved(model: Model, times: Array) -> Trajectories:
    watch = None
    with suppress(LimitError):
        if watch := top_level_watch(model):
            both = on_matrices(_beside(model, watch), with_looks(model, times_between(times)))
            found, watched = _apart(both, model, watch, times)
            warn_of_cutoff(watched, TOP_WEIGHT)
            return found
    try:
        found = on_matrices(model, times)
    except LimitError as too_large:
        try:
            found = on_network(model, times, _NETWORK_AIM * scales(model))
        except LimitError as refusal:
            also = f" Also, {refusal}" if len(model.dims) > 1 else ""
            raise LimitError(f"{too_large}{also}") from None
    if watch:
        _watch_on_network(watch, times)
    return found


def _beside(model: Model, watch: Model) -> Model:
    """The model with the watch's observables after its own, so that one solution gives both."""
    observables = [*model.observables.values(), *watch.observables.values()]
    return derived(model, observables={str(k): value for k, value in enumerate(observables)})


def _apart(both: Series, model: Model, watch: Model, times: Array) -> tuple[Trajectories, Series]:
    values = np.array([list(series.values()) for series in both.expectations.values()])
    own, watched = np.split(values, [len(model.observables)], axis=1)
    asked = named_values(model, own[:, :, np.searchsorted(both.times, times)])
    return Trajectories(times, asked, model), Series(both.times, named_values(watch, watched))


def _watch_on_network(watch: Model, times: Array) -> None:
    try:
        looks = with_few_looks(watch, times_between(times.max(keepdims=True), _NETWORK_LOOKS))
        warn_of_cutoff(on_network(watch, looks, TOP_WEIGHT / 2, _WATCH_WORK), TOP_WEIGHT)
    except LimitError:
        warn(
            "the model is too large to check the cutoffs of its modes. Give them more levels and "
            "compare, or turn the check off with modes=[]."
        )


def is_small(model: Model) -> bool:
    """Whether `on_matrices` takes seconds and not minutes."""
    levels = limits.FULL_OPEN_LEVELS if model.generator.jumps else limits.FULL_CLOSED_LEVELS
    return sum(size**2 for size in model.blocks) <= levels.most**2


def on_network(
    model: Model, times: Array, aim: Array | float, work_share: float = 1.0
) -> Trajectories:
    """By the tensor network, with an uncertainty of about `aim` in each observable."""
    if len(model.dims) == 1:
        raise LimitError("the tensor network needs a model of several sites.")
    centred, offsets = without_offsets(model)
    distinct, order = np.unique(times, return_inverse=True)
    work = limits.Meter(limits.NETWORK_WORK, work_share)
    found = solve(centred, distinct, np.broadcast_to(aim, len(model.observables)), work)
    values = found.values[:, :, order] + [[offsets.get(name, 0)] for name in model.observables]
    return Trajectories(times, named_values(model, values), model, uncertainty=found.uncertainty)


def on_matrices(model: Model, times: Array) -> Trajectories:
    """Exactly but for rounding, with the whole density matrix or with kets."""
    limits.SPARSE_LEVELS.check(model.levels, TOO_LARGE)
    if len(model.blocks) == 1 and without_offsets(model)[0].generator.jumps:
        limits.SOLVER_ENTRIES.check(model.levels**2, TOO_LARGE)
    announce(f"Solving {counted(model.levels, 'level')} classically")
    generator = liouvillian_until(model, times.max())
    distinct, order = np.unique(times, return_inverse=True)
    warn_of_drift(model.leak + float(np.finfo(float).eps) * generator.norm, distinct[-1])
    states = [state.sparse() for state in model.states.values()]
    centred, offsets = without_offsets(model)
    observables = [observable.sparse() for observable in centred.observables.values()]
    with one_thread(max(model.blocks) < THREADED_LEVELS):
        values = expectations(generator, states, observables, distinct)
    values += np.array([[offsets.get(name, 0)] for name in model.observables])
    return Trajectories(times, named_values(model, values[:, :, order]), model)


def warn_of_drift(rate: float, time: float) -> None:
    """Tell the caller's caller if errors that grow at this rate may be seen by this time."""
    if rate * time > _NOTICEABLE:
        warnings.warn(
            f"by time {time:.3g}, rounding may have moved values by {rate * time:.0e}: the "
            "fastest rate is too far above 1/time. Use a rotating frame, or shorter times.",
            RuntimeWarning,
            stacklevel=4,
        )


def named_values(model: Model, values: Array) -> Values:
    return {
        state: dict(zip(model.observables, rows, strict=True))
        for state, rows in zip(model.states, values, strict=True)
    }


def require_outputs(model: Model) -> None:
    require_model(model)
    if not model.states:
        raise InputError("states: the model has no initial state, so there is nothing to evolve.")
    if not model.observables and not model.correlations:
        raise InputError("observables: the model has none, so there is nothing to compute.")


def require_constant(model: Model, wanted: str) -> None:
    require_model(model)
    if model.generator.is_driven:
        raise InputError(
            f"model: it depends on time, and {wanted} is defined only for a constant generator. "
            "Give the drive a fixed value, or move to a frame in which it is constant."
        )


def require_model(model: Model) -> None:
    if not isinstance(model, Model):
        advice = "Pass its .model." if hasattr(model, "model") else "Use load(...) or Model(...)."
        raise InputError(f"model: expected a Model, not {type(model).__name__}. {advice}")
