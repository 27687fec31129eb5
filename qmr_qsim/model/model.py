"""The model: a Lindblad generator, what is observed, and where it starts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import accumulate, pairwise
from math import prod
from numbers import Number
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, Matrix
from ..errors import InputError, located
from .local import Local, describe
from .operators import Operator, as_operator, whole_number
from .outputs import Output
from .parts import InitialState
from .placement import place
from .states import Explicit, Ket, as_state
from .terms import Terms, bind


class Model:
    """dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ}), with named observables and initial states.

    `dims` gives each site's number of levels. Without it, a matrix is one site, and otherwise
    every site is a qubit. `times` is the default for functions that take times.

    >>> import qmr_qsim as qq
    >>> qq.Model(qq.X(0), [0.3 * qq.Sm(0)], observables={"z": qq.Z(0)}, states={"up": qq.ket([0])})
    <Model: 1 site, 2 levels, 1 jump; observables z; states up>
    """

    def __init__(
        self,
        hamiltonian: Any = 0,
        jumps: Any = (),
        observables: Mapping[str, Any] | None = None,
        states: Mapping[str, Any] | None = None,
        dims: Sequence[int] | None = None,
        *,
        times: Iterable[float] | None = None,
        title: str = "",
    ) -> None:
        given = _Given(hamiltonian, jumps, observables, states)
        self.dims: tuple[int, ...] = _checked_dims(given.dims() if dims is None else dims)
        self.title = title
        self.times: Array | None = None if times is None else checked_times(times)
        self._blocks: tuple[int, ...] | None = None
        with located("hamiltonian"):
            self.hamiltonian = self._hermitian(given.hamiltonian, "Add the adjoint: A + dag(A).")
        self.jumps: tuple[Terms, ...] = tuple(self._bound_jumps(given.jumps))
        self.observables: dict[str, Terms] = dict(self._bound_observables(given.observables))
        self.states: dict[str, InitialState] = {}
        for name, state in given.states.items():
            with located(f"states.{name}"):
                self.states[name] = place(state, self.dims)

    @property
    def levels(self) -> int:
        """The dimension of the Hilbert space."""
        return prod(self.dims)

    @property
    def blocks(self) -> tuple[int, ...]:
        """Sizes of the diagonal blocks that hold every state and observable, in level order."""
        return self._blocks or (self.levels,)

    def __repr__(self) -> str:
        shape = counted(len(self.dims), "site")
        if len(self.blocks) > 1:
            shape = counted(len(self.blocks), "block")
        return (
            f"<Model: {shape}, {counted(self.levels, 'level')}, {counted(len(self.jumps), 'jump')}"
            f"; observables {_few(self.observables)}; states {_few(self.states)}>"
        )

    def _hermitian(self, operator: Operator, advice: str) -> Terms:
        terms = bind(operator, self.dims)
        if not terms.is_hermitian():
            raise InputError(f"it is not Hermitian. {advice}")
        return terms

    def _bound_jumps(self, jumps: dict[str, Operator]) -> Iterator[Terms]:
        for key, jump in jumps.items():
            with located(key):
                terms = bind(jump, self.dims)
            if any(all(m.entries.nnz for _, m in term) for term in terms.products):
                yield terms

    def _bound_observables(self, observables: dict[str, Any]) -> Iterator[tuple[str, Terms]]:
        names: set[str] = set()
        for name, value in observables.items():
            with located(f"observables.{name}"):
                members = value.observables(self.dims) if isinstance(value, Output) else {"": value}
                for ending, operator in members.items():
                    if name + ending in names:
                        raise InputError(f"two observables are called '{name + ending}'.")
                    names.add(name + ending)
                    advice = "For a complex expectation value, write complex_valued(A)."
                    yield name + ending, self._hermitian(operator, advice)
        limits.OBSERVABLES.check(len(names))


class _Given:
    """The arguments of `Model` in the package's own types, before dimensions are known."""

    def __init__(self, hamiltonian: Any, jumps: Any, observables: Any, states: Any) -> None:
        with located("hamiltonian"):
            self.hamiltonian = as_operator(0 if hamiltonian is None else hamiltonian)
        self.jumps = dict(_flattened("jumps", () if jumps is None else jumps, "jumps"))
        self.observables: dict[str, Any] = {}
        for name, value in _named(observables, "observables").items():
            for key, member in _flattened(name, value, f"observables.{name}"):
                if self.observables.setdefault(key, member) is not member:
                    raise InputError(f"observables: two are called '{key}'.")
        self.states = {}
        for name, state in _named(states, "states").items():
            with located(f"states.{name}"):
                self.states[name] = as_state(state)

    def dims(self) -> Sequence[int]:
        operators = [self.hamiltonian, *self.jumps.values(), *self.observables.values()]
        for value in (*operators, *self.states.values()):
            if isinstance(value, Terms | InitialState):
                return value.dims
        factors = {f for o in operators if isinstance(o, Operator) for p in o.terms for f in p}
        placed = [factor for factor in factors if factor[0]]
        if not placed:
            sizes = [symbol.size for _, symbol in factors if isinstance(symbol, Local)]
            sizes += [s.array.shape[0] for s in self.states.values() if isinstance(s, Explicit)]
            if sizes:
                return [max(sizes)]
        if not placed or any(symbol not in ("X", "Y", "Z") for _, symbol in placed):
            raise InputError("dims: give each site's number of levels, such as dims=[2, 2, 3].")
        kets = [len(state.levels) for state in self.states.values() if isinstance(state, Ket)]
        return [2] * max([1 + max(sites) for sites, _ in placed] + kets)


def _flattened(name: str, value: Any, place: str) -> Iterator[tuple[str, Any]]:
    """The operators in nested lists, each with its indexed name."""
    if isinstance(value, Iterator) or (isinstance(value, np.ndarray) and value.ndim == 3):
        value = list(value)
    if isinstance(value, list | tuple) and not _is_rows(value):
        for index, member in enumerate(value):
            yield from _flattened(f"{name}[{index}]", member, f"{place}[{index}]")
    else:
        with located(place):
            yield name, value if isinstance(value, Output) else as_operator(value)


def _is_rows(value: Sequence[Any]) -> bool:
    return bool(value) and all(
        isinstance(row, list | tuple) and row and all(isinstance(x, Number) for x in row)
        for row in value
    )


def _named(values: Any, argument: str) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"{argument}: expected a dictionary by name, not {describe(values)}.")
    return values


def _checked_dims(dims: Any) -> tuple[int, ...]:
    with located("dims"):
        if not isinstance(dims, Sequence | np.ndarray) or isinstance(dims, str) or not len(dims):
            raise InputError(f"expected one number for each site, not {describe(dims)}.")
        limits.SITES.check(len(dims))
        sizes = tuple(whole_number(size, "a site's number of levels", 1) for size in dims)
        limits.SITE_LEVELS.check(max(sizes))
    return sizes


def checked_times(times: Any, default: Array | None = None) -> Array:
    """Times in the user's order. They may be unsorted or repeated."""
    with located("times"):
        if times is None and default is None:
            raise InputError("none were given. Pass them, or set times in the file's [run] table.")
        given = default if times is None else times
        values = np.atleast_1d(list(given) if isinstance(given, Iterator) else given)
        if values.ndim != 1 or not len(values) or values.dtype.kind not in "iuf":
            raise InputError("expected a list of real numbers, with at least one.")
        limits.TIMES.check(len(values))
        if not np.isfinite(values).all() or values.min() < 0:
            raise InputError("each must be finite and not negative: states are given at time 0.")
    return values.astype(float)


def derived(model: Model, *, blocks: Sequence[int] | None = None, **fields: Any) -> Model:
    """A copy with other fields, which the caller vouches for."""
    result = copy(model)
    vars(result).update(fields)
    if blocks is not None or "dims" in fields:
        result._blocks = None if blocks is None else tuple(map(int, blocks))
    return result


def block_model(
    source: Model,
    blocks: Sequence[int],
    hamiltonian: Matrix,
    jumps: Iterable[Matrix],
    observables: Mapping[str, Matrix],
    states: Mapping[str, Matrix],
) -> Model:
    """A one-site model that descends from `source`.

    Each jump must take each block into a single block, and no two blocks into the same one.
    """
    return derived(
        source,
        blocks=blocks,
        dims=(int(sum(blocks)),),
        hamiltonian=Terms.of_matrix(hamiltonian),
        jumps=tuple(terms for terms in map(Terms.of_matrix, jumps) if terms.products),
        observables={name: Terms.of_matrix(matrix) for name, matrix in observables.items()},
        states={name: InitialState.of_matrix(matrix) for name, matrix in states.items()},
    )


def block_slices(blocks: Sequence[int]) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(accumulate(blocks, initial=0))]


def counted(number: int, noun: str) -> str:
    """Such as "1 site", "1,024 levels" or "about 10^301 levels"."""
    return f"{figure(number)} {noun}{'' if number == 1 else 's'}"


def figure(number: int) -> str:
    return f"{number:,}" if number < 10**12 else f"about 10^{number.bit_length() * 0.30103:.0f}"


def _few(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:6] + ["…"] * (len(listed) > 6)) or "none"
