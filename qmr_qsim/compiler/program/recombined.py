"""Give the circuits of an unfolded model the user's names, and the weights of each correlation."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...model.operators.symbolic import collect
from ...model.recombination import Recombination
from .program import Draft

_Terms = list[tuple[tuple[int, ...], complex]]


def recombined(drafts: Sequence[Draft], recombination: Recombination) -> list[Draft]:
    """Circuits that add to no result are left out, such as a helper state's for ⟨O⟩."""
    uses: dict[tuple[str, str], list[tuple[float, str, str]]] = defaultdict(list)
    for state, sums in recombination.sums.items():
        for name, summands in sums.items():
            for weight, helper, observable in summands:
                uses[helper, observable].append((weight, state, name))
    points: dict[tuple[str, float], list[Draft]] = defaultdict(list)
    for draft in drafts:
        found: dict[str, dict[str, _Terms]] = defaultdict(lambda: defaultdict(list))
        for observable, terms in draft.readout.items():
            for weight, state, name in uses[draft.state, observable]:
                found[state][name] += [(bits, weight * c) for c, bits in terms if c]
        for state, sums_ in found.items():
            merged = {name: collect(terms) for name, terms in sums_.items()}
            readout = {n: [(c.real, b) for b, c in t.items()] for n, t in merged.items() if t}
            if readout:
                points[state, draft.time].append(replace(draft, state=state, readout=readout))
    # A result that is exactly zero still needs a term, and a circuit to carry it.
    for draft in drafts:
        if draft.state in recombination.sums:
            own = points[draft.state, draft.time]
            own += [] if own else [replace(draft, readout={})]
            for name in recombination.sums[draft.state]:
                if not any(name in other.readout for other in own):
                    own[0].readout[name] = [(0.0, ())]
    order = {state: k for k, state in enumerate(recombination.states)}
    return [
        d for key in sorted(points, key=lambda key: (order[key[0]], key[1])) for d in points[key]
    ]
