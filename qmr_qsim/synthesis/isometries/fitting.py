"""Three-qubit isometries near the parameter-counting bound, by fitting a fixed pattern of CX gates.

The one-qubit gates between them are found by damped Gauss–Newton steps from a seeded start. Close
to a solution these converge quadratically, so a fit is either exact to rounding or given up.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import numpy as np
from scipy.linalg.lapack import dposv

from ...arrays import PAULIS, ROUNDING, Array, adjoint, qubits_for
from ..circuits.gates import CX, Gates, Single, cx_count, matrix_of

QUBITS = range(3)
PAIRS = ((0, 1), (0, 2), (1, 2))

LENGTHS = {(1, False): 5, (2, False): 10, (3, False): 15, (1, True): 4, (2, True): 9, (3, True): 13}
"""The CX gates that fit generic input, by input qubits and by whether row phases are free."""

STARTS = 4
STEPS = 80
"""At those lengths about four starts in five converge, most in a quarter of these steps."""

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


def fit(matrix: Array, to_beat: int, free_rows: bool, thorough: bool) -> Gates | None:
    """Fewer than `to_beat` CX gates whose first columns are `matrix`, if any are found.

    Input near the identity can need a longer pattern than generic input does. A `thorough` search
    also tries shorter ones, which structured input may allow.
    """
    usual = min(LENGTHS[qubits_for(matrix.shape[1]), free_rows], to_beat - 1)
    best = None
    for length in range(usual, to_beat):
        if best := _fit_length(matrix, length, free_rows, STARTS if length == usual else 2):
            break
    if thorough and (best is None or cx_count(best) == usual):
        failures = int(best is None)
        for length in range(usual - 1, 1, -1):
            shorter = _fit_length(matrix, length, free_rows, 3)
            best, failures = (shorter, 0) if shorter else (best, failures + 1)
            if failures == 2:
                break
    return best


def _fit_length(matrix: Array, length: int, free_rows: bool, starts: int) -> Gates | None:
    for start in range(starts):
        pattern = _pattern(length, start % len(PAIRS), free_rows)
        if (turns := _descend(pattern, _start(pattern, start), matrix)) is not None:
            singles = np.tensordot(turns, _UNITS, 1)
            gates: Gates = []
            for layer, pair in enumerate(pattern.pairs):
                gates += [*(Single(qubit, singles[layer, qubit]) for qubit in pair), CX(*pair)]
            return gates + [Single(qubit, singles[-1, qubit]) for qubit in QUBITS]
    return None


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
    """The Pauli matrix of each such rotation, then those of the free phases, four side by side."""
    layers: Array
    """The layer that each such four follow."""


@cache
def _pattern(length: int, first: int, free_rows: bool) -> _Pattern:
    pairs = [PAIRS[(first + layer) % len(PAIRS)] for layer in range(length)]
    entanglers = np.array([np.eye(8), *(matrix_of([CX(*pair)], QUBITS).real for pair in pairs)])
    shuffle = (np.arange(64 * (length + 1)).reshape(-1, 8, 8) @ entanglers).astype(int)
    axes = np.zeros((length + 1, 3, 3), dtype=bool)
    axes[-1, :, : 3 - free_rows] = True
    for layer, (control, target) in enumerate(pairs):
        # The third axis commutes with the CX, and so belongs to the next layer.
        axes[layer, control, :2] = axes[layer, target, 1:] = True
    _, qubit, axis = np.nonzero(axes)
    rotations = _PRODUCTS[(axis + 1) * 4 ** (2 - qubit)].reshape(-1, 8, 8) / 1j
    phases = np.eye(8) * np.eye(8)[:, None] if free_rows else np.eye(8)[None]
    fours = np.concatenate([rotations, phases, np.zeros((2, 8, 8))]).reshape(-1, 4, 8, 8)
    generators = fours.transpose(0, 2, 1, 3).reshape(-1, 8, 32)
    layers = np.minimum(np.arange(len(fours)), length)
    return _Pattern(pairs, free_rows, shuffle, np.flatnonzero(axes), generators, layers)


@cache
def _start(pattern: _Pattern, number: int) -> Array:
    turns = np.ones((len(pattern.shuffle), 3, 4))
    turns[..., 1:] = np.random.default_rng(0).normal(size=(number + 1, len(turns), 3, 3))[-1]
    for layer, pair in enumerate(pattern.pairs):
        turns[layer, 3 - sum(pair), 1:] = 0
    return np.asarray(turns / np.linalg.norm(turns, axis=2, keepdims=True))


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


@cache
def _conditions(width: int) -> tuple[Array, Array]:
    """The entries of Re M + Im M that fix so many columns of a Hermitian M, and their weights."""
    inside = np.arange(8) < width
    weights = np.sqrt((1.0 * inside + inside[:, None]) / 2).ravel()
    return np.flatnonzero(weights), weights[weights > 0]


def _descend(pattern: _Pattern, turns: Array, target: Array) -> Array | None:
    """A rotation G after the prefix P turns the whole circuit U into U (1 + i P†GP)."""
    width = target.shape[1]
    entries, weights = _conditions(width)

    def evaluate(turns: Array) -> tuple[Array, Array, float]:
        prefixes = _prefixes(pattern, turns)
        got = prefixes[-1, :, :width]
        overlap = np.vecdot(target, got)[:, None] if pattern.free_rows else np.vdot(target, got)
        residual = np.exp(1j * np.arctan2(overlap.imag, overlap.real)) * target - got
        return prefixes, residual, math.sqrt(np.vdot(residual, residual).real)

    def linearised(prefixes: Array, residual: Array) -> tuple[Array, Array, Array]:
        before = prefixes[pattern.layers]
        slopes = (before.conj().mT @ pattern.generators).reshape(-1, 32, 8) @ before
        jacobian = (slopes.real + slopes.imag).reshape(-1, 8, 4, 8).swapaxes(1, 2).reshape(-1, 64)
        wanted = np.zeros((8, 8), dtype=complex)
        wanted[:, :width] = adjoint(prefixes[-1]).dot(-1j * residual)
        wanted[:width] /= 2
        wanted += adjoint(wanted)
        if width < 8:
            jacobian = jacobian[:, entries] * weights
        return jacobian, jacobian.T @ jacobian, (wanted.real + wanted.imag).take(entries) * weights

    prefixes, residual, error = evaluate(turns)
    system, damping = None, 0.1
    errors: list[float] = []
    for _ in range(STEPS):
        if error <= CONVERGED:
            return turns
        errors.append(error)
        if len(errors) > PATIENCE and error > 0.9 * errors[-1 - PATIENCE]:
            break
        jacobian, normal, wanted = system = system or linearised(prefixes, residual)
        damped = normal.copy()
        damped.ravel()[:: len(normal) + 1] += damping * error + LEAST_DAMPING
        trial = _turned(pattern, turns, jacobian @ dposv(damped.T, wanted, 1, 1)[1])
        result = evaluate(trial)
        if result[-1] < error:
            turns, (prefixes, residual, error) = trial, result
            system, damping = None, damping / 2
        else:
            damping *= 5
    return None
