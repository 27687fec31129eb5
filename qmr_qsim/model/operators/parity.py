"""Jumps with a Jordan-Wigner string, recognised from their terms.

The parity of an operator is that of the number of qubits that it flips. A fermion's jump is Z on
every site of a string, times an odd operator on a few other sites, which is its local part.
"""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import prod

import numpy as np

from ...arrays import PAULIS, dense
from .local import SHARED_LEVELS, Local
from .terms import Term, Terms

EVEN, ODD = 0, 1


def parity(operator: Terms) -> int | None:
    """`EVEN` or `ODD` if all its terms have that parity, and otherwise None."""
    found = {_term_parity(term, operator.dims) for term in operator.products} or {EVEN}
    return found.pop() if len(found) == 1 else None


def _term_parity(term: Term, dims: tuple[int, ...]) -> int | None:
    total = EVEN
    for sites, local in term:
        find = _matrix_parity if local.size <= SHARED_LEVELS else _matrix_parity.__wrapped__
        if (own := find(local, tuple(dims[site] for site in sites))) is None:
            return None
        total ^= own
    return total


@lru_cache(maxsize=1024)
def _matrix_parity(local: Local, shape: tuple[int, ...]) -> int | None:
    rows, columns = local.entries.nonzero()
    strides = [prod(shape[k + 1 :]) for k, size in enumerate(shape) if size == 2]
    flips = sum(rows // stride + columns // stride for stride in strides)
    found = np.unique(np.asarray(flips) % 2).tolist() or [EVEN]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=1024)
def is_z(local: Local) -> bool:
    """Whether a matrix on one qubit is Z."""
    return np.array_equal(dense(local.matrix), PAULIS[3])


def string_of(*operators: Terms) -> frozenset[int]:
    """The sites of the string that they share. There are none unless the rest of each is odd."""
    strings = [
        frozenset(sites[0] for sites, local in term if local.size == 2 and is_z(local))
        for operator in operators
        for term in operator.products
    ]
    common = frozenset.intersection(*strings) if strings else frozenset()
    rests = (without(operator, common) for operator in operators if operator.products)
    dims = operators[0].dims
    is_fermionic = common and all(dims[site] == 2 for site in common)
    return common if is_fermionic and all(parity(rest) == ODD for rest in rests) else frozenset()


def without(operator: Terms, string: Container[int]) -> Terms:
    """The operator less these sites of its string."""
    products = operator.products.items()
    terms = {tuple(f for f in term if f[0][0] not in string): value for term, value in products}
    return Terms(terms, operator.dims)


@dataclass(frozen=True, eq=False)
class Block:
    """Jumps on `sites`. Those that are odd also have Z on the sites of `string`."""

    string: frozenset[int]
    sites: tuple[int, ...]
    jumps: list[Terms] = field(default_factory=list)
    """Each as it was given, with its string."""

    @property
    def local_parts(self) -> list[Terms]:
        return [without(jump, self.string) for jump in self.jumps]

    @property
    def qubit_sites(self) -> list[int]:
        return [site for site in self.sites if self.jumps[0].dims[site] == 2]


def nested(
    jumps: Sequence[Terms], *, together: bool = True
) -> tuple[list[list[Block]], list[Terms]]:
    """Rows of blocks whose dissipators commute, and the jumps that are in none of them.

    In a row, each block's string holds the next one's string and qubits, and no blocks overlap.
    With `together`, the jumps on one site share a block. Otherwise each jump has its own.
    """
    strings = {jump: string_of(jump) for jump in jumps}
    if not any(strings.values()):
        return [], list(jumps)
    rows: list[list[Block]] = []
    taken: list[set[int]] = []
    for block in sorted(_blocks(jumps, strings, together), key=lambda block: -len(block.string)):
        for row, sites in zip(rows, taken, strict=True):
            outer = row[-1].string
            is_inside = outer.issuperset(block.qubit_sites) and outer >= block.string
            if is_inside and sites.isdisjoint(block.sites):
                row.append(block)
                sites.update(block.sites)
                break
        else:
            if block.string:
                rows.append([block])
                taken.append(set(block.sites))
    placed = {jump for row in rows for block in row for jump in block.jumps}
    return rows, [jump for jump in jumps if jump not in placed]


def _blocks(
    jumps: Sequence[Terms], strings: dict[Terms, frozenset[int]], together: bool
) -> Iterable[Block]:
    blocks: dict[object, Block] = {}
    for number, jump in enumerate(jumps):
        if (string := strings[jump]) or parity(jump) == ODD:
            sites = without(jump, string).sites
            key = (string, sites) if together and len(sites) == 1 else number
            blocks.setdefault(key, Block(string, sites)).jumps.append(jump)
    # An even jump, such as dephasing, takes no notice of the string.
    on_site = {block.sites: block for block in blocks.values() if len(block.sites) == 1}
    for jump in jumps if together else ():
        if jump.sites in on_site and parity(jump) == EVEN:
            on_site[jump.sites].jumps.append(jump)
    return blocks.values()
