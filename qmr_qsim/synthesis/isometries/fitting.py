"""Three-qubit isometries near the parameter-counting bound, by fitting a fixed pattern of CX gates.

The one-qubit gates between them are found by damped Gauss–Newton steps from a seeded start. Close
to a solution these converge quadratically, so a fit is either exact to rounding or given up.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays import PAULIS, ROUNDING, Array, qubits_for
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

CONVERGED = 2 * ROUNDING
"""The Frobenius norm of the error that a product of some fifty matrices can reach."""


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
    random = np.random.default_rng(0)
    for start in range(starts):
        pattern = _pattern(length, start % len(PAIRS))
        vectors = random.normal(size=pattern.axes.shape) * pattern.axes.any(axis=2, keepdims=True)
        if (singles := _descend(pattern, _rotations(vectors), matrix, free_rows)) is not None:
            gates: Gates = []
            for layer, pair in enumerate(pattern.pairs):
                gates += [*(Single(qubit, singles[layer, qubit]) for qubit in pair), CX(*pair)]
            return gates + [Single(qubit, singles[-1, qubit]) for qubit in QUBITS]
    return None


@dataclass(frozen=True)
class _Pattern:
    """Layers of one-qubit gates, with a CX on each pair in turn between them."""

    pairs: list[tuple[int, int]]
    entanglers: Array
    """The matrix of the CX before each layer."""
    axes: Array
    """Whether each layer, on each qubit, rotates about each axis."""
    generators: Array
    """The Pauli matrix of each such rotation."""


@cache
def _pattern(length: int, first: int) -> _Pattern:
    pairs = [PAIRS[(first + layer) % len(PAIRS)] for layer in range(length)]
    entanglers = np.array([np.eye(8), *(matrix_of([CX(*pair)], QUBITS) for pair in pairs)])
    axes = np.zeros((length + 1, 3, 3), dtype=bool)
    axes[-1] = True
    for layer, (control, target) in enumerate(pairs):
        # The third axis commutes with the CX, and so belongs to the next layer.
        axes[layer, control, :2] = axes[layer, target, 1:] = True
    generators = np.array(
        [[matrix_of([Single(qubit, pauli)], QUBITS) for pauli in PAULIS[1:]] for qubit in QUBITS]
    )
    return _Pattern(pairs, entanglers, axes, generators[np.nonzero(axes)[1:]])


def _rotations(vectors: Array) -> Array:
    """(1 + i v·σ), normalised: exp(i v·σ) to first order."""
    matrices = PAULIS[0] + 1j * (vectors @ PAULIS[1:].reshape(3, 4)).reshape(-1, 3, 2, 2)
    return np.asarray(matrices / np.sqrt(1 + (vectors**2).sum(axis=2))[..., None, None])


def _descend(pattern: _Pattern, singles: Array, target: Array, free_rows: bool) -> Array | None:
    target = np.ascontiguousarray(target)
    entanglers, axes, generators = pattern.entanglers, pattern.axes, pattern.generators
    layer_of, width = np.nonzero(axes)[0], target.shape[1]

    def evaluate(singles: Array) -> tuple[Array, Array, Array, float]:
        a, b, c = singles.transpose(1, 0, 2, 3)
        pair = (a[:, :, None, :, None] * b[:, None, :, None, :]).reshape(-1, 4, 4)
        prefixes = (pair[:, :, None, :, None] * c[:, None, :, None, :]).reshape(
            -1, 8, 8
        ) @ entanglers
        for layer in range(1, len(prefixes)):
            prefixes[layer] = prefixes[layer] @ prefixes[layer - 1]
        got = prefixes[-1, :, :width]
        overlap = (target.conj() * got).sum(axis=1 if free_rows else None, keepdims=True)
        wanted = np.exp(1j * np.angle(overlap)) * target
        return prefixes, wanted, wanted - got, float(np.linalg.norm(wanted - got))

    prefixes, wanted, residual, error = evaluate(singles)
    rows = np.eye(8)[:, :, None] if free_rows else np.ones((1, 8, 1))
    damping = 0.1
    errors: list[float] = []
    for _ in range(STEPS):
        if error <= CONVERGED:
            return singles
        errors.append(error)
        if len(errors) > PATIENCE and error > 0.9 * errors[-1 - PATIENCE]:
            break
        suffixes = prefixes[-1] @ prefixes.conj().mT
        slopes = suffixes[layer_of] @ (generators @ prefixes[layer_of, :, :width])
        jacobian = (1j * np.concatenate([slopes, rows * wanted])).reshape(-1, 8 * width).view(float)
        normal = jacobian @ jacobian.T + (damping * error + LEAST_DAMPING) * np.eye(len(jacobian))
        move = np.zeros(axes.shape)
        move[axes] = np.linalg.solve(normal, jacobian @ residual.ravel().view(float))[: len(slopes)]
        trial = _rotations(move) @ singles
        result = evaluate(trial)
        if result[-1] < error:
            singles, (prefixes, wanted, residual, error) = trial, result
            damping /= 2
        else:
            damping *= 5
    return None
