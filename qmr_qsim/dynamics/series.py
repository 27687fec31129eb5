"""Expectation values over time, and the classical solution that they come from."""

import csv
import io
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.special import entr

from .. import limits
from ..arrays import Array
from ..errors import InputError, suggestion
from ..files import MARK, as_text_cell, check_replaceable, starts_with, write_atomically
from ..model.model import Model
from ..model.outputs import assemble, subsystem_state
from ..text import counted
from .driven.liouvillian import AnyLiouvillian, liouvillian_until
from .offsets import split_dominant
from .solver import TOO_LARGE, trajectory

Values = dict[str, dict[str, Array]]
"""One number for each time, by state and then by observable."""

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

        An output is a `subsystem`, `probabilities`, `complex_valued`, `correlation`, or a list of
        observables.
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
        if observable and observable.rpartition(".")[0] in self.model.correlations:
            raise InputError(f"'{observable}' is part of a correlation, which has no block shares.")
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

    def _coordinates(self, state: str) -> tuple[AnyLiouvillian, Array]:
        self._values(state)
        generator = liouvillian_until(self.model, self.times.max())
        distinct, order = np.unique(self.times, return_inverse=True)
        return generator, trajectory(generator, self.model.states[state].sparse(), distinct)[order]
