"""Classical simulation of a model, full or reduced."""

import csv
import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.special import entr

from .. import limits
from ..arrays import Array
from ..errors import InputError, LimitError, suggestion
from ..files import MARK, as_text_cell, check_replaceable, starts_with, write_atomically
from ..model.model import Model, checked_times
from ..model.outputs import assemble, subsystem_state
from ..progress import announce
from ..text import counted
from ..threads import THREADED_LEVELS, one_thread
from .liouvillian import Liouvillian
from .network.solver import scales, solve
from .offsets import split_dominant, without_offsets
from .solver import TOO_LARGE, expectations, trajectory

Values = dict[str, dict[str, Array]]
"""One number for each time, by state and then by observable."""

_NETWORK_AIM = 5e-4
"""The uncertainty that `simulate` aims at on the tensor network, beside each observable's size."""
_NOTICEABLE = 1e-6
"""An estimated error above this is told to the user."""
_COLUMNS = f"time,state,observable,value,{MARK}_format"


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Expectation values over time, from a classical solver or from circuits.

    Attributes:
        times: The times, in the order in which they were asked for.
        expectations: `expectations[state][observable]` has one value for each time.
        uncertainty: How far any value may be off because its computation was truncated. It is 0
            where nothing was.
    """

    times: Array
    expectations: Values
    uncertainty: float = field(default=0.0, kw_only=True)

    def output(self, state: str, name: str) -> Array:
        """The output `name` for the initial `state`, as one array whose first axis is time.

        An output is a `subsystem`, `probabilities`, `complex_valued` or a list of observables.
        """
        return assemble(self._values(state), name)

    def entropy(self, state: str, subsystem: str) -> Array:
        """−tr(ρ ln ρ) at each time, from the initial `state`, of the output named `subsystem`."""
        weights = np.linalg.eigvalsh(subsystem_state(self._values(state), subsystem))
        return np.asarray(entr(weights.clip(0)).sum(axis=1))

    def purity(self, state: str, subsystem: str) -> Array:
        """tr(ρ²) at each time, from the initial `state`, of the output named `subsystem`."""
        matrices = subsystem_state(self._values(state), subsystem)
        return np.asarray((np.abs(matrices) ** 2).sum(axis=(1, 2)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a CSV file at `path`, with one row for each time, state and observable."""
        check_replaceable(Path(path), lambda file: starts_with(file, _COLUMNS))
        text = io.StringIO()
        # Left to itself, the writer quotes no line break but the one that ends its rows.
        plain = all("".join([s, *names]).isprintable() for s, names in self.expectations.items())
        writer = csv.writer(
            text, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_NONNUMERIC
        )
        writer.writerows(
            (time, as_text_cell(state), as_text_cell(name), value, 1)
            for state, series in self.expectations.items()
            for name, values in series.items()
            for time, value in zip(self.times.tolist(), values.tolist(), strict=True)
        )
        write_atomically(Path(path), f"{_COLUMNS}\n{text.getvalue()}")

    def __repr__(self) -> str:
        names = next(iter(self.expectations.values()), {})
        return (
            f"<{type(self).__name__}: {counted(len(self.expectations), 'state')}, "
            f"{counted(len(names), 'observable')}, {counted(len(self.times), 'time')}>"
        )

    def _values(self, state: str) -> dict[str, Array]:
        if state not in self.expectations:
            raise InputError(f"there is no state '{state}'. {suggestion(state, self.expectations)}")
        return self.expectations[state]


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories(Series):
    """The classical solution of a model.

    Attributes:
        model: The model that was solved.
    """

    model: Model

    def density_matrices(self, state: str) -> Array:
        """ρ(t) of the simulated model from the initial `state`, with time as the first axis.

        For a reduced model this is the reduced state, whose entropy and purity are not those of
        the full state. `Reduction.full_state` rebuilds that, where it can be done.
        """
        limits.SPARSE_ENTRIES.check(self.model.levels**2, TOO_LARGE)
        limits.SPARSE_ENTRIES.check(self.model.levels**2 * len(self.times), "Ask for fewer times.")
        generator, rows = self._coordinates(state)
        return np.array([generator.entries.matrix(row) for row in rows])

    def block_shares(self, state: str, observable: str | None = None) -> Array:
        """What each of `model.blocks` adds to an expectation value, by time and block.

        Args:
            state: The name of an initial state.
            observable: The name of an observable. With none, the weight of each block is given.
        """
        known = self.model.observables
        if observable is not None and observable not in known:
            raise InputError(f"no observable is '{observable}'. {suggestion(observable, known)}")
        generator, rows = self._coordinates(state)
        entries = generator.entries
        weights = np.add.reduceat(rows * np.equal(*entries.places), entries.offsets[:-1], axis=1)
        if observable is None:
            return weights
        offset, rest = split_dominant(known[observable])
        values = rows * entries.rows([rest.sparse()]).toarray()
        return np.add.reduceat(values, entries.offsets[:-1], axis=1) + offset.real * weights

    def _coordinates(self, state: str) -> tuple[Liouvillian, Array]:
        self._values(state)
        generator = Liouvillian.of(self.model)
        distinct, order = np.unique(self.times, return_inverse=True)
        return generator, trajectory(generator, self.model.states[state].sparse(), distinct)[order]


def simulate(model: Model, times: Iterable[float] | None = None) -> Trajectories:
    """Solve dρ/dt = L(ρ) for every state of exactly this model, and take each tr(O ρ(t)).

    The solution is exact but for rounding wherever the density matrix fits. A larger model with
    local terms is solved by a tensor network, and the result's `uncertainty` says how well.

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
    try:
        return on_matrices(model, times)
    except LimitError as too_large:
        try:
            return on_network(model, times, _NETWORK_AIM * scales(model))
        except LimitError as refusal:
            also = f" Also, {refusal}" if len(model.dims) > 1 else ""
            raise LimitError(f"{too_large}{also}") from None


def is_small(model: Model) -> bool:
    """Whether `on_matrices` takes seconds and not minutes."""
    levels = limits.FULL_OPEN_LEVELS if model.jumps else limits.FULL_CLOSED_LEVELS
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
    if len(model.blocks) == 1 and without_offsets(model)[0].jumps:
        limits.SOLVER_ENTRIES.check(model.levels**2, TOO_LARGE)
    announce(f"Solving {counted(model.levels, 'level')} classically")
    generator = Liouvillian.of(model)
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
    if not model.observables:
        raise InputError("observables: the model has none, so there is nothing to compute.")


def require_model(model: Model) -> None:
    if not isinstance(model, Model):
        advice = "Pass its .model." if hasattr(model, "model") else "Use load(...) or Model(...)."
        raise InputError(f"model: expected a Model, not {type(model).__name__}. {advice}")
