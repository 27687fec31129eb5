"""Two-time correlations, as the user writes them and as a model holds them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any, TypeAlias

from ..errors import InputError, located
from .operators.symbolic import as_operator
from .operators.terms import Terms, bind_unsplit
from .outputs import Output, complex_valued
from .states.combinations import Combination, fingerprint, left_multiplied
from .states.parts import InitialState
from .states.placement import place

Sources: TypeAlias = dict[str, tuple[InitialState, Combination]]
"""By the name of an initial state: that state ρ, and Bρ as a combination of states."""

ENDINGS = (".re", ".im")


def correlation(later: Any, earlier: Any) -> Output:
    """The two-time correlation ⟨A(t) B(0)⟩ = tr[A e^(Lt)(Bρ)], for each initial state ρ.

    Args:
        later: The operator A, at the time t. It need not be Hermitian.
        earlier: The operator B, at the time 0. It need not be Hermitian.

    Returns:
        An entry for a model's observables. Results have its parts `name.re` and `name.im`, and
        their `output` gives its complex values.

    >>> import qmr_qsim as qq
    >>> g1 = qq.correlation(qq.Sp(0), qq.Sm(0))
    >>> atom = qq.Model(qq.Z(0), [qq.Sm(0)], {"g1": g1}, {"up": qq.ket([0])})
    >>> qq.simulate(atom, [1]).output("up", "g1").round(4).tolist()
    [(-0.2524+0.5515j)]
    """
    pair = as_operator(later), as_operator(earlier)
    return CorrelationOutput(complex_valued(pair[0]).observables, pair)


def reduced_correlation(real: Any, imaginary: Any, sources: Any) -> Output:
    """How a file holds a correlation of a reduced model, in which B itself no longer exists."""
    pair = as_operator(real), as_operator(imaginary)
    try:
        known = {name: (rho, [(w, s) for w, s in members]) for name, rho, members in sources}
        if not all(isinstance(w, Number) for _, members in known.values() for w, _ in members):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError("expected a list of (name, state, [(weight, state), …]).") from None
    return CorrelationOutput(lambda _: dict(zip(ENDINGS, pair, strict=True)), pair, known=known)


@dataclass(frozen=True)
class CorrelationOutput(Output):
    known: dict[str, tuple[Any, list[tuple[Any, Any]]]] | None = None
    """The sources, if they are given in place of B."""


@dataclass(frozen=True, eq=False, repr=False)
class Correlation:
    """⟨A(t) B(0)⟩ on a model's sites."""

    halves: tuple[Terms, Terms]
    """Hermitian operators with A = halves[0] + i·halves[1]."""
    sources: Sources
    operators: tuple[Terms, Terms] | None = None
    """A and B. A reduction keeps only the halves and the sources."""

    def source(self, name: str, state: InitialState) -> Combination:
        """Bρ for the initial state that now has this name."""
        if name in self.sources:
            known, members = self.sources[name]
            if known is state or fingerprint(known) == fingerprint(state):
                return members
        if self.operators is None:
            raise InputError(
                f"the state '{name}' was added or changed after this model was reduced, and a "
                "reduced model no longer has the B of a correlation. Make the change in the "
                "original model, or with the reduction's with_states()."
            )
        return left_multiplied(self.operators[1], state)

    def __repr__(self) -> str:
        return "<Correlation>"


def taken_correlations(
    written: Mapping[str, Any], observables: dict[str, Terms], states: dict[str, InitialState]
) -> dict[str, Correlation]:
    """The correlations among what was written. Their halves are taken out of `observables`."""
    found = {}
    for name, value in written.items():
        if isinstance(value, CorrelationOutput):
            real, imaginary = (observables.pop(name + ending) for ending in ENDINGS)
            with located(f"observables.{name}"):
                found[name] = _bound(value, (real, imaginary), states)
    return found


def _bound(
    written: CorrelationOutput, halves: tuple[Terms, Terms], states: dict[str, InitialState]
) -> Correlation:
    dims = halves[0].dims
    if written.known is not None:
        sources: Sources = {
            name: (place(rho, dims), tuple((complex(w), place(s, dims)) for w, s in members))
            for name, (rho, members) in written.known.items()
        }
        return Correlation(halves, sources)
    later, earlier = (bind_unsplit(operator, dims) for operator in written.operators)
    sources = {}
    for name, state in states.items():
        with located(f"with states.{name}"):
            sources[name] = state, left_multiplied(earlier, state)
    return Correlation(halves, sources, (later, earlier))
