"""A generator as strings of one-site basis matrices, the same however sums were written."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Sparse
from ..model.model import Model
from ..model.operators.strings import String, Strings
from ..model.operators.symbolic import Operator, dag
from ..model.operators.terms import Terms, bind
from .tidy import independent_rows

Key = TypeVar("Key", bound=Hashable)

_WIDEST_TERM = 64
"""A matrix on several sites with more levels than this has too many strings."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The Hamiltonian and the jumps as strings. A jump's constant term is moved into the former."""

    hamiltonian: Strings
    jumps: list[Strings]

    @classmethod
    def of(cls, model: Model) -> "Expansion":
        hamiltonian: Operator = model.hamiltonian
        jumps = []
        for jump in model.jumps:
            rest = {string: value for string, value in jump.strings.items() if string}
            if offset := jump.strings.get(()):
                shift = 0.5j * offset.conjugate() * Terms.of_strings(rest, model.dims)
                hamiltonian += shift + dag(shift)
            if rest:
                jumps.append(rest)
        strings = bind(hamiltonian, model.dims).strings
        return cls({string: value for string, value in strings.items() if string}, jumps)


def is_expandable(model: Model) -> bool:
    """Whether a model has several sites, and its strings are cheaper than its sparse matrices."""
    operators = (model.hamiltonian, *model.jumps, *model.observables.values())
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
