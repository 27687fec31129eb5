"""The Pauli pass: keep the group of strings that the observables reach, as bits and qubits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

from .... import limits
from ....algebra.paulis import Frame, Group, Pauli, bits, multiply
from ....arrays import Matrix
from ....errors import LimitError
from ....model.drives.coefficient import Scalar
from ....model.model import Model, derived
from ....model.operators.strings import String, Strings
from ....model.operators.symbolic import collect
from ....model.operators.symbolic import matrix as operator_of
from ....model.operators.terms import Terms, bind
from ....text import counted
from ...expansion import Expansion, fewest_jumps, is_expandable, unmarked
from ...parts import generator_of
from ...step import Context, Needs, Pass, StandAside, Step, Symmetry
from .states import framed_state

_LISTED_BITS = 12
"""Up to this many classical bits become blocks. More stay qubits that are never coherent."""
_Marked = tuple[String, Pauli]
"""The mark of a coefficient, and a string."""


@dataclass(frozen=True, eq=False)
class Reach:
    """The group that the observables reach, and the part of the generator that acts on it.

    Sites that are not qubits count as reached in full.
    """

    model: Model
    group: Group
    seen: Expansion
    unseen_terms: int

    @classmethod
    def of(cls, model: Model) -> "Reach":
        whole = Expansion.of(model)
        whole = replace(whole, jumps=fewest_jumps(whole.jumps, unmix=True))
        terms = [{string: value} for string, value in whole.hamiltonian.items()]
        members = [*terms, *whole.jumps]
        qubits_only = set(model.dims) == {2}

        def pauli(string: String) -> Pauli:
            _, string = unmarked(string)
            return Pauli.of(string if qubits_only else (p for p in string if model.dims[p[0]] == 2))

        def brought(k: int) -> Iterator[Pauli]:
            paulis = map(pauli, members[k])
            return paulis if k < len(terms) else _ratios(paulis)

        waiting: dict[int, dict[int, list[String]]] = defaultdict(dict)
        for k, term in enumerate(members):
            for string in term:
                for site, _ in unmarked(string)[1]:
                    waiting[site].setdefault(k, []).append(string)
        group = Group()
        seen = {k for site, found in waiting.items() if model.dims[site] != 2 for k in found}
        # A string takes a bit for each site, so only the group's own are held at once.
        news: list[Iterable[Pauli]] = [map(pauli, o.strings) for o in model.observables.values()]
        news += map(brought, sorted(seen))
        for new in chain.from_iterable(news):  # which grows as it is read
            if len(group) == 2 * len(model.dims) or not group.add(new):
                continue
            if len(group) > limits.PAULI_GENERATORS.most:
                return cls(model, group, whole, 0)
            for site in bits(new.x | new.z):
                for k, strings in list(waiting[site].items()):
                    if k in seen or any(map(new.anticommutes, map(pauli, strings))):
                        del waiting[site][k]
                        if k not in seen:
                            seen.add(k)
                            news.append(brought(k))
        hamiltonian = {s: v for k, term in enumerate(terms) if k in seen for s, v in term.items()}
        jumps = [jump for k, jump in enumerate(whole.jumps, len(terms)) if k in seen]
        return cls(
            model,
            group,
            Expansion(hamiltonian, jumps, whole.coefficients),
            len(members) - len(seen),
        )

    @cached_property
    def frame(self) -> Frame | None:
        """The new frame, if it has fewer qubits."""
        sites = len(self.model.dims)
        if len(self.group) > min(2 * sites - 2, limits.PAULI_GENERATORS.most):
            return None
        frame = Frame(self.group)
        return frame if 0 < len(frame.z) < sites else None


def _ratios(paulis: Iterator[Pauli]) -> Iterator[Pauli]:
    """A jump that acts adds the products of its strings in pairs, not the strings themselves."""
    first = next(paulis)
    return (first ^ other for other in paulis)


def pauli_frame(model: Model, context: Context, *, local: bool = False) -> Step | None:
    """With `local`, a large result must keep its sites apart, so that other passes still work."""
    reach = context.once(Reach.of, model)
    if (frame := reach.frame) is None:
        return None
    count = len(frame.z)
    if local and count > 6 and any((p.x | p.z).bit_count() > 1 for p in (*frame.x, *frame.z)):
        return None
    dims = (2,) * count

    def image(strings: Strings, shift: Pauli = Pauli()) -> Iterator[tuple[_Marked, complex]]:  # noqa: B008
        """Strings in the new frame. A jump's lie in the group once `shift` is divided out."""
        for marked, value in strings.items():
            mark, string = unmarked(marked)
            phase, member = multiply([Pauli.of(string), shift])
            sign, new = frame.forward(member)
            shift_phase, new = multiply([new, frame.action(shift)])
            yield (mark, new), value * phase * sign * shift_phase

    def terms(entries: Mapping[_Marked, complex]) -> Terms:
        return Terms.of_strings({pauli.string: v for (_, pauli), v in entries.items()}, dims)

    def parts(entries: Mapping[_Marked, complex]) -> dict[Scalar, Terms]:
        return {f: terms(part) for f, part in reach.seen.parts(entries).items()}

    hamiltonian = parts(collect(image(reach.seen.hamiltonian)))
    jumps = [collect(image(j, Pauli.of(unmarked(next(iter(j)))[1]))) for j in reach.seen.jumps]
    listed_bits = min(frame.bits, _LISTED_BITS)
    copies = 2 ** (len(model.dims) - count)
    try:
        states = {name: framed_state(state, frame) for name, state in model.states.items()}
    except LimitError as error:
        raise StandAside(f"a state does not carry over to the new frame: {error}") from None
    reduced = derived(
        model,
        dims=dims,
        blocks=[2 ** (count - listed_bits)] * 2**listed_bits if count <= 60 else None,
        generator=generator_of(hamiltonian, map(parts, fewest_jumps(jumps)), dims),
        observables={
            name: terms(collect(image(o.strings))) for name, o in model.observables.items()
        },
        states=states,
    )
    found = (
        f"the observables reach the Pauli strings of {counted(count - frame.bits, 'qubit')} "
        f"and {counted(frame.bits, 'classical bit')}"
    )
    held = [{0: copies}] * len(reduced.blocks)
    reduce, inject = partial(framed_state, frame=frame), partial(_injected, frame, len(model.dims))
    return Step(PAULI_GROUP, "observables", found, reduced, held, reduce, inject)


def _is_on_qubits(model: Model) -> bool:
    return set(model.dims) == {2} and is_expandable(model)


PAULI_GROUP = Pass(
    "Pauli group",
    pauli_frame,
    Needs.TERMS,
    ("observables",),
    _is_on_qubits,
    Symmetry.PAULI,
    keeps_terms=True,
)
LOCAL_PAULI_GROUP = replace(PAULI_GROUP, apply=partial(pauli_frame, local=True))


def _injected(frame: Frame, sites: int, matrix: Matrix) -> Matrix:
    strings = bind(operator_of(matrix), (2,) * len(frame.z), split=False).strings
    new = {Pauli.of(string): value for string, value in strings.items()}
    old = [(*frame.backward(p), v) for p, v in new.items() if not p.x % (1 << frame.bits)]
    terms = Terms.of_strings({p.string: s * v for s, p, v in old}, (2,) * sites)
    return terms.sparse() / 2 ** (sites - len(frame.z))
