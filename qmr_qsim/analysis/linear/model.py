"""The smallest linear model dx/dt = F x, y = C x with a Lindblad model's expectation values."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import Array, Matrix
from ...dynamics.offsets import without_offsets
from ...dynamics.simulation import Series, require_constant, warn_of_drift
from ...errors import AccuracyError, InputError, LimitError
from ...model.model import Model, checked_times, derived
from ...model.operators.terms import bind
from ...model.validity import Validity, warn_beyond, warn_past
from ...progress import announce
from ...reduction.step import LEAK
from ...reduction.verb import reduce
from ...text import counted
from .bound import exact_systems, largest_basis, lower_bound
from .check import ACCURACY, outputs, reproduces, unit_rows
from .spaces import krylov_rows, seen_rows
from .systems import System, entry_system, string_system

_CLOSED = 1e-12
"""An Arnoldi residual below this is rounding."""
_SPECTRAL = 1500
"""Above this size, a Schur form is taken only of what Arnoldi's method leaves."""


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """The linear system dx/dt = F x, whose outputs y = C x are a model's expectation values.

    Attributes:
        F: The real square matrix that generates the motion.
        C: The real matrix whose row k gives the value of `observables[k]`.
        x0: The initial vector for each of the model's states, by name.
        observables: The names of the outputs, in the order of the rows of `C`.
        proved: Whether an exact rank over a prime field rules out any smaller linear model. If
            not, the evidence for that is numerical.
    """

    F: Array
    C: Array
    x0: dict[str, Array]
    observables: tuple[str, ...]
    proved: bool
    _times: Array | None = None
    _leak: float = 0.0
    _validity: Validity | None = None

    @property
    def dimension(self) -> int:
        """The number of coordinates in x."""
        return len(self.F)

    def simulate(self, times: Iterable[float] | None = None) -> Series:
        """The outputs C e^(Ft) x0 for each initial state.

        Args:
            times: The times to evaluate. The default is those of the model that it came from.

        Returns:
            A series with the `times`, and with `expectations[state][observable]` at those times.
        """
        if not self.x0:
            raise InputError(
                "states: the model has no initial state, so there is nothing to evolve."
            )
        times = checked_times(times, self._times)
        distinct, order = np.unique(times, return_inverse=True)
        warn_past(self._validity, distinct[-1])
        warn_of_drift(self._leak, distinct[-1])
        values = outputs(self.F, self.C, np.array(list(self.x0.values())), distinct)[:, :, order]
        named = (dict(zip(self.observables, rows, strict=True)) for rows in values)
        return Series(times, dict(zip(self.x0, named, strict=True)))

    def __repr__(self) -> str:
        return (
            f"<LinearModel: dimension {self.dimension:,} "
            f"({'proved minimal' if self.proved else 'numerical'}), "
            f"{counted(len(self.observables), 'observable')}, {counted(len(self.x0), 'state')}>"
        )


def linear_model(model: Model, by: str = "both") -> LinearModel:
    """The smallest real (F, C, x₀) with tr(O ρ(t)) = C e^(Ft) x₀. It need not be a quantum model.

    Args:
        model: The model whose expectation values are to be reproduced.
        by: "observables" spans the evolved observables, and "states" the evolved states. "both"
            keeps only what the states reach and the observables see.

    Returns:
        The linear model, checked against the dynamics that it was cut from.

    Raises:
        LimitError: The linear model would have too many dimensions.
        AccuracyError: No candidate passed that check.

    >>> import qmr_qsim as qq
    >>> qq.linear_model(qq.load("examples/xxz_chain.toml", N=4), by="observables")
    <LinearModel: dimension 65 (proved minimal), 7 observables, 1 state>
    """
    require_constant(model, "a linear model")
    if model.correlations:
        raise InputError(
            f"observables.{next(iter(model.correlations))}: a correlation starts from Bρ and not "
            "from ρ, so a linear model with one vector for each state cannot give it. Leave it out."
        )
    warn_beyond(model, [])
    if by == "both" and bool(model.states) != bool(model.observables):
        by = "observables" if model.observables else "states"
    model, offsets = without_offsets(model)
    if not offsets:
        return _linear_model(model, by)
    # The trace becomes one more output, which carries the offsets. That may cost a dimension.
    names = tuple(model.observables)
    traced = {**model.observables, max(names, key=len) + " trace": bind(1, model.dims)}
    found = _linear_model(derived(model, observables=traced), by)
    readout = found.C[:-1] + np.outer([offsets.get(name, 0) for name in names], found.C[-1])
    return replace(found, C=readout, observables=names, proved=found.proved and by == "states")


def _linear_model(model: Model, by: str) -> LinearModel:
    system, exact = _smallest_system(model, by)
    announce(f"Finding the linear model among {counted(system.size, 'coordinate')}")
    bound = lower_bound(exact, by)
    for basis, escape in _bases(system, by, bound or 0):
        matrix = (basis @ system.matrix) @ basis.T
        if escape <= LEAK and reproduces(system, basis, matrix, by):
            leak = system.model.leak + (escape + float(np.finfo(float).eps)) * system.norm
            x0 = dict(zip(model.states, system.rows("states") @ basis.T, strict=True))
            readout, names = system.rows("observables") @ basis.T, tuple(model.observables)
            proved, validity = len(basis) == bound, model.validity
            return LinearModel(matrix, readout, x0, names, proved, model.times, leak, validity)
    raise AccuracyError(
        f"no linear model reproduced the outputs to {ACCURACY:.0e}. "
        "Use the quantum model from reduce(...) instead."
    )


def _smallest_system(model: Model, by: str) -> tuple[System, Iterable[System]]:
    """The system to work in, and those in which an exact rank is that of the model."""
    on_strings = by != "states" and len(model.dims) > 1 and set(model.dims) == {2}
    most = limits.LINEAR_DIMENSION.most
    try:
        reduction = reduce(model, by)
        system = entry_system(reduction.model, by)
    except LimitError:
        with suppress(LimitError):
            if on_strings:
                return (strings := string_system(model, most)), [strings]
        raise
    with suppress(LimitError):
        if on_strings:
            strings = string_system(model, min(most, system.size // 2))
            return strings, chain([strings], exact_systems(reduction, by))
    return system, exact_systems(reduction, by)


def _bases(system: System, by: str, fewest: int) -> Iterator[tuple[Array, float]]:
    """Orthonormal rows to project on: the best first, then safer and larger ones.

    With each comes the share of the generator that leads out of it.
    """
    rng = np.random.default_rng(0)
    matrix = system.matrix / (system.norm or 1)
    sides = {side: unit_rows(system.rows(side)) for side in ("observables", "states")}
    for spectral in (True, False):
        inner, basis, escape = matrix, None, 0.0
        for side, seeds in sides.items():
            if by in (side, "both"):
                seeds = seeds if basis is None else seeds @ basis.T
                acting = inner if side == "observables" else inner.T
                rows = _closed_rows(acting, seeds, fewest, spectral=spectral)
                moved = (rng.normal(size=len(rows)) / np.sqrt(len(rows) or 1)) @ rows @ acting
                escape += float(np.linalg.norm(moved - (rows @ moved) @ rows))
                inner, basis = (rows @ inner) @ rows.T, rows if basis is None else rows @ basis
        yield np.asarray(basis), escape
    if limits.LINEAR_DIMENSION.allows(system.size):
        yield np.eye(system.size), 0.0


def _closed_rows(matrix: Matrix, seeds: Array, fewest: int, *, spectral: bool) -> Array:
    size = matrix.shape[0]
    if size == fewest:
        return np.eye(size)
    rows = krylov_rows(matrix, seeds, _CLOSED, largest_basis(size))
    if rows is None:
        raise LimitError(
            f"the linear model has more than {largest_basis(size):,} dimensions, as far as they "
            f"can be told from rounding among {size:,} entries. Observe less, or use reduce(...)."
        )
    if not spectral or len(rows) == fewest:
        return np.eye(size) if len(rows) == size else rows
    if size > _SPECTRAL:
        return seen_rows((rows @ matrix) @ rows.T, seeds @ rows.T, fewest) @ rows
    found = seen_rows(matrix.toarray() if sparse.issparse(matrix) else matrix, seeds, fewest)
    return rows if fewest <= len(rows) < len(found) else found
