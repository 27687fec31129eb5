"""The forms that the channel from one block can take, and which of them is cheapest.

There are its Kraus operators as they stand, a mixture of simpler channels, and the Kraus operators
of the channel followed by the measurement, which need far fewer rows.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import polar

from ...arrays import PAULIS, Array, adjoint, qubits_for
from ...synthesis.channels.one_qubit import bloch_map, principal_axes, spin
from ..kraus import IMPOSSIBLE, Outcome, completed, from_action
from ..options import Options
from .dilation import Dilation

_UNITAL = 1e-12
_HEAVY = 4
"""Rows whose mean probability is this many times the allowance are not worth trying to drop."""


class Forms:
    """`allowance` is how far a form may move the probabilities of the levels, from any state."""

    def __init__(self, outcomes: list[Outcome], options: Options, allowance: float) -> None:
        self.outcomes, self.options, self.allowance = outcomes, options, allowance
        self.dynamic = [False] + [True] * (options.dynamic and len(outcomes) > 1)

    def cheapest(self, ends: Mapping[int, Array]) -> tuple[list[Dilation], float]:
        """Weighted circuits that measure each block in the basis `ends`, and their distance."""
        candidates = [
            ([_measured(ends, *part) for part in parts], distance)
            for parts, distance in self._channels
        ]
        if len(self.outcomes) > 1:
            whole = _measured(ends, self.outcomes, False, 1.0)
            found = (gathered(whole, dynamic, self.allowance) for dynamic in self.dynamic)
            candidates += [([dilation], distance) for dilation, distance in found]
        fitting = [each for each in candidates if self.options.fits(_price(each[0])[1])]
        if not fitting:
            advice = "" if self.options.dynamic else " Dynamic circuits may need fewer."
            self.options.check_qubits(min(_price(found)[1] for found, _ in candidates), advice)
        return min(fitting, key=lambda candidate: _price(candidate[0]))

    @cached_property
    def _channels(self) -> list[tuple[list[tuple[list[Outcome], bool, float]], float]]:
        """The forms for any basis. A part has outcomes, whether it is dynamic, and a weight."""
        found = []
        for dynamic in self.dynamic:
            kept, distance = truncated(self.outcomes, dynamic, self.allowance)
            found.append(([(kept, dynamic and len(kept) > 1, 1.0)], distance))
        if len(self.outcomes) > 1 and (mixed := list(_mixture(self.outcomes))):
            found.append(([(outcomes, False, weight) for outcomes, weight in mixed], 0.0))
        return found


def _price(dilations: list[Dilation]) -> tuple[int, int, int]:
    return max(d.estimate for d in dilations), max(d.qubits for d in dilations), len(dilations)


def _measured(
    ends: Mapping[int, Array], outcomes: list[Outcome], dynamic: bool, weight: float
) -> Dilation:
    """The levels are numbered through the blocks of `ends`, in their order."""
    starts = dict(zip(ends, np.cumsum([0, *map(len, ends.values())]).tolist(), strict=False))
    kraus = [adjoint(ends[o.target]) @ o.operator for o in outcomes]
    levels = [starts[o.target] + np.arange(len(o.operator)) for o in outcomes]
    return Dilation(kraus, levels, dynamic, weight)


def gathered(whole: Dilation, dynamic: bool, allowance: float) -> tuple[Dilation, float]:
    """The fewest rows that give each level its probability from any input, within the allowance.

    That probability is tr(Eρ), where E sums r†r over the level's rows r. So the eigenvectors of E
    can stand for them, and there are no more of these than the input has levels.
    """
    rows = np.vstack(whole.kraus)
    reached, levels = np.unique(np.concatenate(whole.levels), return_inverse=True)
    size, effects = rows.shape[1], _effects(rows, levels, len(reached))
    weights, vectors = np.linalg.eigh(np.where(np.abs(effects) > IMPOSSIBLE / 100, effects, 0))
    weights, rows = weights.ravel(), vectors.conj().mT.reshape(-1, size)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > IMPOSSIBLE)]
    register = 1 << qubits_for(size)
    counts = range(register, len(order), register)
    for count in [*(c for c in counts if dynamic or c.bit_count() == 1), len(order)]:
        kept, lost = np.sort(order[:count]), weights[order[count:]].sum()
        if lost > _HEAVY * allowance * size:
            continue
        (stack,) = completed([rows[kept] * np.sqrt(weights[kept, None])])
        distance = _distance(_effects(stack, kept // size, len(reached)), effects) if lost else 0.0
        if distance <= allowance:
            break
    cuts = range(register, len(stack), register) if dynamic else []
    pieces = np.split(stack, cuts), np.split(reached[kept // size], cuts)
    return Dilation(*pieces, bool(cuts)), distance


def _effects(rows: Array, levels: Array, count: int) -> Array:
    return np.array([adjoint(own := rows[levels == level]) @ own for level in range(count)])


def _distance(first: Array, second: Array) -> float:
    """A bound on half the sum of |tr(Eρ) − tr(E′ρ)| over the levels, since |tr Aρ| ≤ tr |A|ρ."""
    values, vectors = np.linalg.eigh(first - second)
    moduli = (vectors * np.abs(values)[:, None]) @ vectors.conj().mT
    return float(np.linalg.eigvalsh(moduli.sum(axis=0))[-1] / 2)


def truncated(
    outcomes: list[Outcome], dynamic: bool, allowance: float
) -> tuple[list[Outcome], float]:
    """The heaviest outcomes that fill the fewest qubits, or rounds, within the allowance."""
    rows = np.array([1 if dynamic else len(outcome.operator) for outcome in outcomes])
    order = np.argsort([-o.weight / r for o, r in zip(outcomes, rows, strict=True)], kind="stable")
    for qubits in range(qubits_for(rows.sum())):
        kept, room = np.zeros(len(outcomes), dtype=bool), 1 << qubits
        for k in order:
            kept[k] = rows[k] <= room
            room -= rows[k] * kept[k]
        left = np.vstack([o.operator for o, keep in zip(outcomes, kept, strict=True) if not keep])
        lost = np.linalg.eigvalsh(adjoint(left) @ left)[[0, -1]].clip(0)
        if lost[1] <= min(allowance, 0.5):
            # Restoring the trace scales the state by between (1 − lost)^(−1/2) at either end.
            low, high = (1 - lost) ** -0.5
            distance = lost[1] + (high - low) / 2
            if distance <= allowance:
                return _completed([outcomes[k] for k in np.flatnonzero(kept)]), float(distance)
    return _completed(outcomes), 0.0


def _completed(outcomes: list[Outcome]) -> list[Outcome]:
    operators = completed([outcome.operator for outcome in outcomes])
    return [replace(o, operator=k) for o, k in zip(outcomes, operators, strict=True)]


def _mixture(outcomes: list[Outcome]) -> Iterator[tuple[list[Outcome], float]]:
    """A channel onto one qubit is a mixture of simpler ones, which can be separate circuits."""
    target = outcomes[0].target
    if any(outcome.target != target or outcome.operator.shape != (2, 2) for outcome in outcomes):
        return
    kraus = np.array([outcome.operator for outcome in outcomes])
    if np.abs(np.einsum("kij,klj->il", kraus, kraus.conj()) - np.eye(2)).max() < _UNITAL:
        # Between two rotations it is a Pauli channel.
        after, before = map(spin, principal_axes(bloch_map(kraus)[0]))
        amplitudes = np.einsum("pij,kji->kp", PAULIS, adjoint(after) @ kraus @ adjoint(before)) / 2
        process = adjoint(amplitudes) @ amplitudes
        if np.abs(process - np.diag(process.diagonal())).max() < _UNITAL:
            for pauli, chance in zip(PAULIS, process.diagonal().real.tolist(), strict=True):
                if chance > _UNITAL:
                    yield [Outcome(target, after @ pauli @ before, 2)], chance
            return
    if len(outcomes) > 2:
        # The Choi matrix has blocks A†A, A†RB, B†B for a contraction R, the mean of two unitaries.
        (left, first), (right, second) = (polar(kraus[:, row]) for row in (0, 1))
        u, cosines, v = np.linalg.svd(adjoint(left) @ right)
        for sign in (1, -1):
            turn = (u * np.exp(sign * 1j * np.arccos(cosines.clip(0, 1)))) @ v
            half = np.stack([first, turn @ second], axis=1)
            action = np.einsum("kai,kbj->abij", half, half.conj())
            yield _completed([Outcome(target, *k) for k in from_action(action)]), 0.5
