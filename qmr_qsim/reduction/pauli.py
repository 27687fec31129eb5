"""The Pauli pass: keep the group of strings that the observables reach, as bits and qubits."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from ..algebra.paulis import Frame, Group, Pauli, bits, multiply
from ..algebra.spins import STABLE_WEIGHT, Spins, recursion_depth
from ..arrays import PAULIS, Array, Matrix
from ..errors import LimitError
from ..model.model import Model, counted, derived
from ..model.operators import collect
from ..model.operators import matrix as operator_of
from ..model.parts import Amplitudes, Density, Dicke, InitialState, Part
from ..model.strings import Strings
from ..model.terms import Terms, bind
from .expansion import Expansion, fewest_jumps
from .factors import Factor, Listed, factors, listed
from .step import StandAside, Step

_FRAME_GENERATORS = 4100
"""Finding the frame takes time quadratic in the group's generators."""
_LISTED_BITS = 12
"""Up to this many classical bits become blocks. More stay qubits that are never coherent."""
_ENTANGLED_QUBITS = 8
"""The most new qubits whose joint state is built from its expectation values."""


@dataclass(frozen=True, eq=False)
class Reach:
    """The group that the observables reach, and the part of the generator that acts on it."""

    model: Model
    group: Group
    seen: Expansion
    unseen_terms: int

    @classmethod
    def of(cls, model: Model, whole: Expansion) -> "Reach":
        terms = [{string: value} for string, value in whole.hamiltonian.items()]
        members = [[Pauli.of(string) for string in term] for term in (*terms, *whole.jumps)]
        waiting: dict[int, dict[int, list[Pauli]]] = defaultdict(dict)
        for k, term in enumerate((*terms, *whole.jumps)):
            for string, pauli in zip(term, members[k], strict=True):
                for site, _ in string:
                    waiting[site].setdefault(k, []).append(pauli)
        group, seen = Group(), set[int]()
        news = [
            Pauli.of(s) for observable in model.observables.values() for s in observable.strings
        ]
        for new in news:  # which grows as it is read
            if len(group) == 2 * len(model.dims) or not group.add(new):
                continue
            for site in bits(new.x | new.z):
                for k, strings in list(waiting[site].items()):
                    if k in seen or any(map(new.anticommutes, strings)):
                        del waiting[site][k]
                        if k not in seen:
                            seen.add(k)
                            first, *others = members[k]
                            news += [first] if k < len(terms) else [first ^ p for p in others]
        hamiltonian = {s: v for k, term in enumerate(terms) if k in seen for s, v in term.items()}
        jumps = [jump for k, jump in enumerate(whole.jumps, len(terms)) if k in seen]
        return cls(model, group, Expansion(hamiltonian, jumps), len(members) - len(seen))

    @cached_property
    def frame(self) -> Frame | None:
        """The new frame, if it has fewer qubits."""
        sites = len(self.model.dims)
        if len(self.group) > min(2 * sites - 2, _FRAME_GENERATORS):
            return None
        frame = Frame(self.group)
        return frame if 0 < len(frame.z) < sites else None


def pauli_frame(reach: Reach, *, cautious: bool) -> Step | None:
    """With `cautious`, a large result must keep sites apart, so other passes can still work."""
    model, frame = reach.model, reach.frame
    if frame is None:
        return None
    count = len(frame.z)
    if cautious and count > 6 and any((p.x | p.z).bit_count() > 1 for p in (*frame.x, *frame.z)):
        return None
    dims = (2,) * count

    def image(strings: Strings, shift: Pauli = Pauli()) -> Iterator[tuple[Pauli, complex]]:  # noqa: B008
        """A jump is a member of the algebra times one of its strings, which only flips signs."""
        for string, value in strings.items():
            phase, member = multiply([Pauli.of(string), shift])
            sign, new = frame.forward(member)
            turn, new = multiply([new, frame.action(shift)])
            yield new, value * phase * sign * turn

    def terms(pairs: Iterable[tuple[Pauli, complex]]) -> Terms:
        return Terms.of_strings(collect((pauli.string, value) for pauli, value in pairs), dims)

    def inject(matrix: Matrix) -> Matrix:
        strings = bind(operator_of(matrix), dims, split=False).strings
        new = {Pauli.of(string): value for string, value in strings.items()}
        old = [(*frame.backward(p), v) for p, v in new.items() if not p.x % (1 << frame.bits)]
        return Terms.of_strings({p.string: s * v for s, p, v in old}, model.dims).sparse() / copies

    jumps = [collect(image(jump, Pauli.of(next(iter(jump))))) for jump in reach.seen.jumps]
    listed_bits = min(frame.bits, _LISTED_BITS)
    copies = 2 ** (len(model.dims) - count)
    try:
        states = {name: _state(state, frame) for name, state in model.states.items()}
    except LimitError as error:
        raise StandAside(f"a state does not carry over to the new frame: {error}") from None
    reduced = derived(
        model,
        dims=dims,
        blocks=[2 ** (count - listed_bits)] * 2**listed_bits if count <= 60 else None,
        hamiltonian=terms(image(reach.seen.hamiltonian)),
        jumps=tuple(terms(jump.items()) for jump in fewest_jumps(jumps)),
        observables={name: terms(image(o.strings)) for name, o in model.observables.items()},
        states=states,
    )
    found = (
        f"the observables reach the Pauli strings of {counted(count - frame.bits, 'qubit')} "
        f"and {counted(frame.bits, 'classical bit')}"
    )
    held = [{0: copies}] * len(reduced.blocks)
    return Step(
        "Pauli group", "observables", found, reduced, held, lambda s: _state(s, frame), inject
    )


def _state(state: InitialState, frame: Frame) -> InitialState:
    branches = [
        (weight, tuple(_parts(list(factors(parts, state.dims)), frame, state.dims)))
        for weight, parts in state.branches
    ]
    return InitialState(tuple(branches), (2,) * len(frame.z))


def _parts(old: list[Factor], frame: Frame, dims: tuple[int, ...]) -> Iterator[Part]:
    """New qubits are independent unless their strings meet on a factor of the old state."""
    count = len(frame.z)
    if all(isinstance(f, Listed) and f.values.shape == (1,) for f in old):
        ones = sum(int(listed(f, dims).levels[0, 0]) << f.sites[0] for f in old)
        for k, z in enumerate(frame.z):
            sharp = Amplitudes(range(k, k + 1), {((z.z & ones).bit_count() % 2,): 1})
            yield Density(range(k, k + 1), np.eye(2) / 2) if z.x else sharp
        return
    owner = {site: k for k, factor in enumerate(old) for site in factor.sites}
    means = [_Means(factor, dims) for factor in old]
    touched = [
        {owner[site] for site in bits(x.x | x.z | z.x | z.z)}
        for x, z in zip(frame.x, frame.z, strict=True)
    ]
    last = {factor: k for k, found in enumerate(touched) for factor in found}
    start = end = 0
    for k, found in enumerate(touched):
        end = max(end, *(last[factor] for factor in found))
        if end - start >= _ENTANGLED_QUBITS:
            raise LimitError(f"it entangles more than {_ENTANGLED_QUBITS} of the new qubits.")
        if k == end:
            involved = [means[factor] for factor in set().union(*touched[start : end + 1])]
            yield Density(range(start, k + 1), _density(range(start, k + 1), frame, involved))
            start = end = k + 1


def _density(qubits: range, frame: Frame, means: list["_Means"]) -> Array:
    """ρ = Σ ⟨P⟩ P / 2ⁿ."""
    values = np.zeros((4,) * len(qubits), dtype=complex)
    for labels in product(*((0, 3) if k < frame.bits else range(4) for k in qubits)):
        sign, member = frame.backward(Pauli.of(p for p in zip(qubits, labels, strict=True) if p[1]))
        values[labels] = sign * prod(mean.of(member) for mean in means)
    for _ in qubits:
        values = np.tensordot(values, PAULIS / 2, (0, 0))
    order = [*range(0, values.ndim, 2), *range(1, values.ndim, 2)]
    return values.transpose(order).reshape(2 ** len(qubits), -1)


class _Means:
    """Expectation values of Pauli strings in one factor of a state."""

    def __init__(self, factor: Factor, dims: tuple[int, ...]) -> None:
        self.factor, self.dims = factor, dims
        self.mask = sum(1 << site for site in factor.sites)
        self._mean, self._pairs = cache(self._compute), cache(self._flipped_pairs)

    def of(self, pauli: Pauli) -> complex:
        return self._mean(Pauli(pauli.x & self.mask, pauli.z & self.mask))

    @cached_property
    def _listed(self) -> Listed:
        return listed(self.factor, self.dims)

    def _columns(self, mask: int) -> Array:
        return np.array([mask >> site & 1 for site in self.factor.sites])

    def _flipped_pairs(self, flips: int) -> Array:
        """⟨b|ρ|b XOR flips⟩ for each listed basis state b."""
        levels, values = self._listed.levels, self._listed.values
        index = {row.tobytes(): k for k, row in enumerate(levels)}
        partners = np.array([index.get(row.tobytes(), -1) for row in levels ^ self._columns(flips)])
        if values.ndim == 1:
            return np.asarray(values * values[partners].conj() * (partners >= 0))
        entries = sparse.csr_array(values)[np.arange(len(levels)), partners]
        return np.asarray(entries * (partners >= 0))

    def _compute(self, pauli: Pauli) -> complex:
        ys = (pauli.x & pauli.z).bit_count()
        counts = pauli.x.bit_count() - ys, ys, pauli.z.bit_count() - ys
        n = len(self.factor.sites)
        if isinstance(self.factor, Dicke) and recursion_depth(n, counts) <= STABLE_WEIGHT:
            ket = np.array([self.factor.weights.get(k, 0) for k in range(n + 1)])
            return complex(np.vdot(ket, Spins(n, [0]).mean_string(counts) @ ket))
        signs = 1 - 2 * (self._listed.levels @ self._columns(pauli.z) % 2)
        return complex(1j ** (ys % 4) * (signs @ self._pairs(pauli.x)))
