"""One numerical fit of a fixed pattern of CX gates on three qubits.

The one-qubit gates between them are found by damped Gauss–Newton steps. Close to a solution these
converge quadratically, so a fit is either exact to rounding or given up.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import numpy as np
from scipy.linalg.lapack import dposv

from ...arrays import PAULIS, ROUNDING, Array
from ..circuits.gates import CX, Gates, Single, matrix_of

QUBITS = range(3)
PAIRS = ((0, 1), (0, 2), (1, 2))
ORDERS = ((0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1), (1, 0, 2), (2, 1, 0))
"""The orders in which a pattern may go round the pairs."""

STEPS = 80
"""Most starts that converge do so in a quarter of these."""

PATIENCE = 10
"""A start is given up once this many steps have not cut its error by a tenth."""

LEAST_DAMPING = 1e-12
"""There are more angles than conditions, so without this the equations for a step are singular."""

CONVERGED = 5 * ROUNDING
"""The Frobenius norm of the error that a product of some fifty matrices can reach."""

_UNITS = PAULIS * np.array([1, 1j, 1j, 1j])[:, None, None]
"""A one-qubit gate is a real unit vector, or quaternion, in this basis."""
_TIMES = np.einsum("aij,bjk,cik->abc", _UNITS[1:], _UNITS, _UNITS.conj()).real.reshape(12, 4) / 2
_PRODUCTS = np.einsum("aij,bkl,cmn->abcikmjln", _UNITS, _UNITS, _UNITS).reshape(64, 64).copy()


@dataclass(frozen=True, eq=False)
class Circuit:
    pattern: "_Pattern"
    turns: Array
    """The quaternion of each layer on each qubit."""
    damping: float = 1e-5
    """That of a fit's first step. It can be slight if the circuit already fits a similar target."""

    @property
    def length(self) -> int:
        return len(self.pattern.pairs)

    def fitted(self, target: Array, tolerance: float = CONVERGED) -> "Circuit | None":
        """The circuit near this one whose first columns are `target`, if there is one."""
        turns = _descend(self, target, tolerance)
        return None if turns is None else Circuit(self.pattern, turns)

    def gates(self) -> Gates:
        singles = np.tensordot(self.turns, _UNITS, 1)
        gates: Gates = []
        for layer, pair in enumerate(self.pattern.pairs):
            gates += [*(Single(qubit, singles[layer, qubit]) for qubit in pair), CX(*pair)]
        return gates + [Single(qubit, singles[-1, qubit]) for qubit in QUBITS]


@cache
def seeded_circuit(length: int, number: int, free_rows: bool) -> Circuit:
    """Random one-qubit gates. Successive numbers also take the pairs in different orders."""
    pattern = _pattern(length, ORDERS[number % len(ORDERS)], free_rows)
    turns = np.ones((length + 1, 3, 4))
    turns[..., 1:] = np.random.default_rng(0).normal(size=(number + 1, length + 1, 3, 3))[-1]
    for layer, pair in enumerate(pattern.pairs):
        turns[layer, 3 - sum(pair), 1:] = 0
    return Circuit(pattern, turns / np.linalg.norm(turns, axis=2, keepdims=True), damping=0.1)


@dataclass(frozen=True, eq=False)
class _Pattern:
    """Layers of one-qubit gates, with a CX on each pair in turn between them."""

    pairs: list[tuple[int, int]]
    free_rows: bool
    shuffle: Array
    """The order of the layers' entries that multiplies each by the CX before it."""
    angles: Array
    """The rotations that a step makes, as places in an array by layer, qubit and axis."""
    generators: Array
    """The Pauli matrix of each such rotation, four side by side. The last three are padding."""
    layers: Array
    """The layer that each such four follow."""


@cache
def _pattern(length: int, order: tuple[int, ...], free_rows: bool) -> _Pattern:
    pairs = [PAIRS[order[layer % len(PAIRS)]] for layer in range(length)]
    entanglers = np.array([np.eye(8), *(matrix_of([CX(*pair)], QUBITS).real for pair in pairs)])
    shuffle = (np.arange(64 * (length + 1)).reshape(-1, 8, 8) @ entanglers).astype(int)
    axes = np.zeros((length + 1, 3, 3), dtype=bool)
    axes[-1] = True
    for layer, (control, target) in enumerate(pairs):
        # The third axis commutes with the CX, and so belongs to the next layer.
        axes[layer, control, :2] = axes[layer, target, 1:] = True
    _, qubit, axis = np.nonzero(axes)
    rotations = _PRODUCTS[(axis + 1) * 4 ** (2 - qubit)].reshape(-1, 8, 8) / 1j
    fours = np.concatenate([rotations, np.zeros((3, 8, 8))]).reshape(-1, 4, 8, 8)
    generators = fours.transpose(0, 2, 1, 3).reshape(-1, 8, 32)
    layers = np.minimum(np.arange(len(fours)), length)
    return _Pattern(pairs, free_rows, shuffle, np.flatnonzero(axes), generators, layers)


def _turned(pattern: _Pattern, turns: Array, angles: Array) -> Array:
    """Each quaternion times (1 + i v·σ), normalised, which is exp(i v·σ) to first order."""
    vectors = np.zeros((len(turns), 3, 3, 1))
    vectors.ravel()[pattern.angles] = angles[: len(pattern.angles)]
    moved = turns + ((vectors * turns[:, :, None]).reshape(-1, 12) @ _TIMES).reshape(turns.shape)
    return np.asarray(moved / np.sqrt(np.vecdot(moved, moved))[..., None])


def _prefixes(pattern: _Pattern, turns: Array) -> Array:
    """The matrix of the circuit up to each layer."""
    weights = turns[:, 0, :, None, None] * turns[:, 1, None, :, None] * turns[:, 2, None, None]
    layers = (weights.reshape(-1, 64) @ _PRODUCTS.view(float)).view(complex).take(pattern.shuffle)
    return np.array(list(accumulate(layers, lambda before, layer: layer.dot(before))))


def _descend(start: Circuit, target: Array, tolerance: float) -> Array | None:
    """A rotation G after the prefix P turns the whole circuit U into U (1 + i P†GP)."""
    pattern, turns, width = start.pattern, start.turns, target.shape[1]

    def evaluate(turns: Array) -> tuple[Array, Array, Array, float]:
        prefixes = _prefixes(pattern, turns)
        got = prefixes[-1, :, :width]
        overlap = np.vecdot(target, got)[:, None] if pattern.free_rows else np.vdot(target, got)
        wanted = np.exp(1j * np.arctan2(overlap.imag, overlap.real)) * target
        residual = wanted - got
        return prefixes, wanted, residual, math.sqrt(np.vdot(residual, residual).real)

    def linearised(prefixes: Array, wanted: Array, residual: Array) -> tuple[Array, Array]:
        before = prefixes[pattern.layers]
        inverses = before.conj().mT
        slopes = (inverses @ pattern.generators).reshape(-1, 32, 8) @ before[:, :, :width]
        slopes = slopes.reshape(-1, 8, 4, width).swapaxes(1, 2).reshape(-1, 8, width)
        undo = inverses[-1]
        phases = undo.T[:, :, None] * wanted[:, None] if pattern.free_rows else [undo.dot(wanted)]
        jacobian = np.concatenate([slopes[:-3], phases]).reshape(-1, 8 * width).view(float)
        return jacobian @ jacobian.T, jacobian.dot(undo.dot(-1j * residual).ravel().view(float))

    prefixes, wanted, residual, error = evaluate(turns)
    system, damping = None, start.damping
    errors: list[float] = []
    for _ in range(STEPS):
        if error <= tolerance:
            return turns
        errors.append(error)
        if len(errors) > PATIENCE and error > 0.9 * errors[-1 - PATIENCE]:
            break
        normal, gradient = system = system or linearised(prefixes, wanted, residual)
        damped = normal.copy()
        damped.ravel()[:: len(normal) + 1] += damping * error + LEAST_DAMPING
        trial = _turned(pattern, turns, dposv(damped.T, gradient, lower=1, overwrite_a=1)[1])
        result = evaluate(trial)
        if result[-1] < error:
            turns, (prefixes, wanted, residual, error) = trial, result
            system, damping = None, damping / 2
        else:
            damping *= 5
    return None
