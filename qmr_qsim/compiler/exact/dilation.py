"""The channel from one block as a circuit, with the block it ends in as a measurement outcome."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, polar

from ...arrays import PAULIS, Array, adjoint, qubits_for
from ...synthesis import Gates, Measure, instrument, instrument_cost, isometry, isometry_cost
from ...synthesis.channels.one_qubit import bloch_map, principal_axes, spin
from ..kraus import Outcome, completed, from_action
from ..options import Options
from ..program.estimates import Readout
from ..readout import parity_terms

_UNITAL = 1e-12


@dataclass(frozen=True, eq=False)
class Dilation:
    """With `dynamic`, outcomes are measured as they happen. Otherwise their rows are stacked."""

    outcomes: list[Outcome]
    dynamic: bool
    weight: float = 1.0

    @cached_property
    def inputs(self) -> int:
        return qubits_for(self.outcomes[0].operator.shape[1])

    @cached_property
    def register(self) -> int:
        rows = [len(outcome.operator) for outcome in self.outcomes]
        return max(self.inputs, qubits_for(max(rows) if self.dynamic else sum(rows)))

    @property
    def qubits(self) -> int:
        return max(1, self.register + self.dynamic)

    @property
    def estimate(self) -> int:
        if self.dynamic:
            return instrument_cost(self.register, len(self.outcomes))
        return isometry_cost(self.inputs, self.register)

    def between(self, start: Array, ends: Mapping[int, Array]) -> "Dilation":
        """The same channel from the basis `start` to a basis of each block."""
        turned = [
            replace(o, operator=adjoint(ends[o.target]) @ o.operator @ start) for o in self.outcomes
        ]
        return replace(self, outcomes=turned)

    @cached_property
    def gates(self) -> Gates:
        """The dynamics and the measurement. The input is a number on the register."""
        register = range(self.register)
        if self.dynamic:
            return [*self._instrument[0], *(Measure(qubit, qubit) for qubit in register)]
        stacked = _rows(np.vstack([o.operator for o in self.outcomes]), 1 << self.register)
        gates = isometry(stacked, register, measured=True) if register else []
        return [*gates, *(Measure(qubit, qubit) for qubit in register or [0])]

    def readout(self, values: Mapping[str, Mapping[int, Array]]) -> Readout:
        """The terms for observables with these diagonals in each block."""
        size = 1 << self.register
        if not self.dynamic:
            stacks = {n: [v[o.target] for o in self.outcomes] for n, v in values.items()}
            tables = {name: _rows(np.concatenate(stack), size) for name, stack in stacks.items()}
            return {name: parity_terms(t, range(self.register)) for name, t in tables.items()}
        patterns = self._instrument[1]
        rounds = max(map(len, patterns))
        bits = [*range(self.register, self.register + rounds), *range(self.register)]
        readout = {}
        for name, diagonals in values.items():
            table = np.zeros((*(2,) * rounds, size))
            for pattern, outcome in zip(patterns, self.outcomes, strict=True):
                table[pattern] = _rows(diagonals[outcome.target], size)
            readout[name] = parity_terms(table.ravel(), bits)
        return readout

    @cached_property
    def _instrument(self) -> tuple[Gates, list[tuple[int, ...]]]:
        kraus = [_rows(outcome.operator, 1 << self.register) for outcome in self.outcomes]
        return instrument(squared(kraus), range(self.register), self.register, self.register, True)


def squared(kraus: Sequence[Array]) -> list[Array]:
    """Square Kraus operators whose first columns are these. The rest act on unused levels."""
    stacked = np.vstack(kraus)
    spare = len(kraus[0]) - stacked.shape[1]
    if spare:
        stacked = np.hstack([stacked, null_space(adjoint(stacked))[:, :spare]])
    return np.split(stacked, len(kraus))


def _rows(array: Array, count: int) -> Array:
    return np.pad(array, [(0, count - len(array))] + [(0, 0)] * (array.ndim - 1))


def cheapest_dilations(
    outcomes: list[Outcome], options: Options, allowance: float
) -> tuple[list[Dilation], float]:
    """Weighted circuits for a channel, and how far they can move any state, in trace distance."""
    candidates = []
    forms = [False] + [True] * (options.dynamic and len(outcomes) > 1)
    for dynamic in forms:
        kept, distance = truncated(outcomes, dynamic, allowance)
        candidates.append(([Dilation(kept, dynamic and len(kept) > 1)], distance))
    if len(outcomes) > 1 and (mixed := list(_mixture(outcomes))):
        candidates.append((mixed, 0.0))

    def price(dilations: list[Dilation]) -> tuple[int, int, int]:
        return max(d.estimate for d in dilations), max(d.qubits for d in dilations), len(dilations)

    fitting = [candidate for candidate in candidates if options.fits(price(candidate[0])[1])]
    if not fitting:
        fewest = min(price(dilations)[1] for dilations, _ in candidates)
        options.check_qubits(fewest, "" if options.dynamic else " Dynamic circuits may need fewer.")
    return min(fitting, key=lambda candidate: price(candidate[0]))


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


def _mixture(outcomes: list[Outcome]) -> Iterator[Dilation]:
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
                    yield Dilation([Outcome(target, after @ pauli @ before, 2)], False, chance)
            return
    if len(outcomes) > 2:
        # The Choi matrix has blocks A†A, A†RB, B†B for a contraction R, the mean of two unitaries.
        (left, first), (right, second) = (polar(kraus[:, row]) for row in (0, 1))
        u, cosines, v = np.linalg.svd(adjoint(left) @ right)
        for sign in (1, -1):
            turn = (u * np.exp(sign * 1j * np.arccos(cosines.clip(0, 1)))) @ v
            half = np.stack([first, turn @ second], axis=1)
            action = np.einsum("kai,kbj->abij", half, half.conj())
            yield Dilation(
                _completed([Outcome(target, *k) for k in from_action(action)]), False, 0.5
            )
