"""A generator as strings of one-site basis matrices, the same however sums were written."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Sparse
from ..model.drives.coefficient import Scalar
from ..model.model import Model
from ..model.operators.strings import String, Strings
from ..model.operators.symbolic import Operator, dag
from ..model.operators.terms import Terms, bind
from .parts import Parts, parts_of
from .tidy import independent_rows

Key = TypeVar("Key", bound=Hashable)

_WIDEST_TERM = 64
"""A matrix on several sites with more levels than this has too many strings."""
MARK = -1
"""A string that has a coefficient begins with this site. Its label is the coefficient's number."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The Hamiltonian and the jumps as strings. A jump's constant term is moved into the former.

    Strings with different coefficients differ in their marks. So whatever holds for the expansion
    holds for any values of the coefficients.
    """

    hamiltonian: Strings
    jumps: list[Strings]
    coefficients: tuple[Scalar, ...]

    @classmethod
    def of(cls, model: Model) -> "Expansion":
        numbers: dict[Scalar, int] = {1: 0}

        def marked(parts: Parts[Strings]) -> Strings:
            found: Strings = {}
            for f, strings in parts.items():
                mark = ((MARK, number),) if (number := numbers.setdefault(f, len(numbers))) else ()
                found |= {(*mark, *string): value for string, value in strings.items()}
            return found

        hamiltonian: dict[Scalar, Operator] = {1: Terms({}, model.dims)}
        hamiltonian |= parts_of(model.generator.hamiltonian)
        jumps = []
        for jump in map(parts_of, model.generator.jumps):
            parts = {f: part.strings for f, part in jump.items()}
            if len(parts) == 1:
                ((f, strings),) = parts.items()
                shift = _shift(strings, model.dims)
                # In a driven jump, a constant term that acts stays: it has no coefficient to go to.
                if f == 1 or not bind(shift, model.dims).strings:
                    parts[f] = _without_constant(strings)
                if f == 1 and shift.terms:
                    hamiltonian[1] += shift
            if any(string for strings in parts.values() for string in strings):
                jumps.append(marked(parts))
        terms = {f: _without_constant(bind(h, model.dims).strings) for f, h in hamiltonian.items()}
        return cls(marked(terms), jumps, tuple(numbers))

    def parts(
        self, entries: Mapping[tuple[String, Key], complex]
    ) -> dict[Scalar, dict[tuple[String, Key], complex]]:
        """Sort entries by the marks of their strings, and take the marks off."""
        found: dict[int, dict[tuple[String, Key], complex]] = defaultdict(dict)
        for (string, key), value in entries.items():
            mark, rest = unmarked(string)
            found[mark[0][1] if mark else 0][rest, key] = value
        return {self.coefficients[number]: part for number, part in found.items()}


def unmarked(string: String) -> tuple[String, String]:
    """The mark, which is empty for a constant term, and the rest."""
    return (string[:1], string[1:]) if string and string[0][0] == MARK else ((), string)


def _without_constant(strings: Strings) -> Strings:
    return {string: value for string, value in strings.items() if string}


def _shift(jump: Strings, dims: tuple[int, ...]) -> Operator:
    """What the jump's constant term adds to the Hamiltonian."""
    if not (offset := jump.get(())):
        return Terms({}, dims)
    half = 0.5j * offset.conjugate() * Terms.of_strings(_without_constant(jump), dims)
    return half + dag(half)


def is_expandable(model: Model) -> bool:
    """Whether a model has several sites, and its strings are cheaper than its sparse matrices."""
    operators = (*model.generator.operators, *model.observables.values())
    widest = max((m.size for o in operators for t in o.products for s, m in t if s[1:]), default=0)
    return len(model.dims) > 1 and (
        widest <= _WIDEST_TERM or model.levels > limits.REDUCTION_LEVELS.most
    )


def rate_entries(
    jumps: Sequence[Strings], floor: float
) -> Iterator[tuple[String, String, complex]]:
    """The entries of Σ |L⟩⟨L| over strings that exceed `floor`, relative to its diagonal."""
    coefficients, strings = table(jumps)
    rates = sparse.coo_array(coefficients.T @ coefficients.conj())
    sizes = np.sqrt(rates.diagonal().real) if strings else np.zeros(0)
    kept = np.abs(rates.data) > floor * sizes[rates.row] * sizes[rates.col]
    for a, b, value in zip(rates.row[kept], rates.col[kept], rates.data[kept], strict=True):
        yield strings[a], strings[b], complex(value)


def table(rows: Sequence[Mapping[Key, complex]]) -> tuple[Sparse, list[Key]]:
    """Coefficients as a sparse matrix, and the key of each column."""
    keys: dict[Key, int] = {}
    columns = [keys.setdefault(key, len(keys)) for row in rows for key in row]
    values = np.array([value for row in rows for value in row.values()], dtype=complex)
    layout = values, np.array(columns, dtype=int), np.cumsum([0, *map(len, rows)])
    return sparse.csr_array(layout, shape=(len(rows), len(keys))), list(keys)


def fewest_jumps(
    jumps: Sequence[Mapping[Key, complex]], *, unmix: bool = False
) -> list[dict[Key, complex]]:
    """Jumps with the same dissipator, none a combination of the others.

    With `unmix`, jumps that a unitary has mixed come apart again.
    """
    if not any(jumps):
        return []
    coefficients, keys = table([jump for jump in jumps if jump])
    rows = sparse.lil_array(independent_rows(coefficients, unmix=unmix))
    pairs = zip(rows.rows, rows.data, strict=True)
    return [{keys[k]: complex(v) for k, v in zip(*pair, strict=True)} for pair in pairs]
