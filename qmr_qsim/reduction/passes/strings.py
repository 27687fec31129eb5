"""When a jump's Jordan-Wigner string does not join the sites that it passes over."""

from itertools import pairwise

import numpy as np

from ...model.generator import Combination
from ...model.model import Model
from ...model.operators.parity import EVEN, parity, string_of, without
from ...model.operators.terms import support
from .sectors import connected


def local_supports(model: Model) -> list[tuple[int, ...]]:
    """The sites of each term and jump, without the strings that no observable can notice.

    Take a connected set of sites. Let the Hamiltonian and the observables be even, and let each
    jump have a parity. Then every term of an observable stays even on the set, and a string over
    all its qubits commutes with it. In any other case the strings count as they stand.
    """
    generator, supports = model.generator, model.generator.supports
    strings = [string_of(*jump.operators) for jump in generator.jumps]
    if not any(strings) or not _stays_even(model):
        return supports
    pairs = zip(generator.jumps, strings, strict=True)
    own = [tuple(site for site in jump.sites if site not in string) for jump, string in pairs]
    found = [*supports[: len(supports) - len(own)], *own]
    seen = (support(term) for o in model.observables.values() for term in o.products)
    links = np.array([p for sites in (*found, *seen) for p in pairwise(sites)], dtype=int)
    labels = connected([links.reshape(-1, 2).T], len(model.dims))[1]
    qubits = np.bincount(labels, np.equal(model.dims, 2))
    for jump, string, sites in zip(generator.jumps, strings, own, strict=True):
        covered = np.bincount(labels[list(string)], minlength=len(qubits))
        if string and set(np.flatnonzero(covered % qubits.clip(1))) - {labels[sites[0]]}:
            found.append(jump.sites)
    return found


def _stays_even(model: Model) -> bool:
    even = (*model.generator.hamiltonian.operators, *model.observables.values())
    kinds = ({parity(part) for part in jump.operators} for jump in model.generator.jumps)
    return all(parity(operator) == EVEN for operator in even) and all(
        len(kind) == 1 and None not in kind for kind in kinds
    )


def within(jump: Combination, sites: frozenset[int]) -> Combination:
    """The jump with its string cut down to these sites."""
    outside = string_of(*jump.operators) - sites
    return jump.mapped(lambda part: without(part, outside)) if outside else jump
