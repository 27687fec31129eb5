"""State preparation from |0…0⟩: product factors first, then each by its cheapest method."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...arrays import ROUNDING, Array, largest, qubits_for
from ...errors import InputError
from ...limits import SYNTHESIS_QUBITS
from ..checks import INPUT_SLACK, NEGLIGIBLE, cached, cheapest, check_qubits, miss
from ..circuits.gates import CX, Gates, Single, X, cx_count, relabel
from ..circuits.peephole import simplify
from ..isometries.general import isometry, isometry_cost
from ..rotations.multiplexers import multiplexed_state
from .sparse import affine_core, merge_entries

COMPARED_QUBITS = 10
"""Up to here a generic circuit is quick to build, and is tried in case it finds structure."""


def prepare(amplitudes: Mapping[int, complex], qubits: Sequence[int]) -> Gates:
    """Gates that take |0…0⟩ to Σ amplitudes[i] |i⟩, up to a global phase."""
    check_qubits(qubits)
    n = len(qubits)
    entries = {int(level): value for level, value in amplitudes.items() if value != 0}
    if any(level < 0 or level >> n for level in entries):
        raise InputError(f"amplitudes: expected levels from 0 to 2^{n} − 1.")
    values = np.array(list(entries.values()), dtype=complex)
    if not abs((norm := np.linalg.norm(values)) - 1) <= INPUT_SLACK:
        raise InputError(f"amplitudes: expected norm 1, got {norm:.9g}.")
    packed = b"".join(level.to_bytes(n // 8 + 1) for level in entries)
    table = np.unpackbits(np.frombuffer(packed, dtype=np.uint8).reshape(len(entries), -1), axis=1)
    bits = table[:, table.shape[1] - n :].astype(bool)
    varying = np.flatnonzero((bits != bits[0]).any(axis=0))
    gates: Gates = [Single(qubits[q], X) for q in np.flatnonzero(bits.all(axis=0)).tolist()]
    for columns, rows, part in _factors(bits[:, varying], values):
        factor = _entangled(rows, part / np.linalg.norm(part))
        gates += relabel(factor, [qubits[q] for q in varying[columns]])
    return simplify(gates)


def _factors(bits: Array, values: Array) -> list[tuple[Array, Array, Array]]:
    """The finest tensor factors, each as its qubits, its basis states and their amplitudes.

    Project all qubits but two on random states. The two are left in a product state exactly if
    they belong to different factors, and that is a vanishing covariance under complex weights.
    """
    n = bits.shape[1]
    if not n:
        return []
    ones = bits.astype(float)
    weights = values * np.exp(2j * np.pi * (ones @ np.random.default_rng(0).random(n)))
    means = weights @ ones
    covariance = weights.sum() * ((ones.T * weights) @ ones) - np.outer(means, means)
    linked = np.abs(covariance) > ROUNDING * np.abs(weights).sum() ** 2
    count, labels = connected_components(linked, directed=False)
    pivot = int(np.abs(values).argmax())
    differs = bits != bits[pivot]
    factors, product, entries = [], np.full(len(values), values[pivot]), 1
    for label in range(count):
        inside = labels == label
        rows = ~differs[:, ~inside].any(axis=1)
        keys = [row.tobytes() for row in np.ascontiguousarray(bits[:, inside])]
        ratios = {keys[row]: values[row] / values[pivot] for row in np.flatnonzero(rows)}
        product *= [ratios.get(key, 0) for key in keys]
        entries *= len(ratios)
        factors.append((np.flatnonzero(inside), bits[rows][:, inside], values[rows]))
    norm = abs(values[pivot]) * np.prod([np.linalg.norm(f[2] / values[pivot]) for f in factors])
    complete = entries == len(values) and abs(norm - np.linalg.norm(values)) <= INPUT_SLACK
    if complete and largest(product - values) <= NEGLIGIBLE:
        return factors
    return [(np.arange(n), bits, values)]


def _entangled(bits: Array, values: Array) -> Gates:
    core, spread = affine_core(bits)
    entries, n = bits.shape[0], len(core)
    candidates = []
    # Merging costs several CX gates for each entry, and a dense circuit under one for each level.
    sparse = 4 * entries <= 1 << n or entries <= 16
    if sparse and n > 1:
        candidates.append(merge_entries(bits, values))
        if n < bits.shape[1]:
            candidates.append(relabel(merge_entries(bits[:, core], values), core) + spread)
    best = min(map(cx_count, candidates), default=np.inf)
    if not candidates or (n <= 2 * SYNTHESIS_QUBITS.most and 1 << n < 8 * best):
        SYNTHESIS_QUBITS.check((n + 1) // 2)
        vector = np.zeros(1 << n, dtype=complex)
        vector[bits[:, core] @ (1 << np.arange(n)[::-1])] = values
        candidates.append(relabel(_dense(vector, best), core) + spread)
    return min(candidates, key=cx_count)


@cached
def _dense(vector: Array, to_beat: float) -> Gates:
    candidates = _dense_candidates(vector, to_beat)
    return cheapest(candidates, lambda gates: miss(gates, vector[:, None]), "a state")


def _dense_candidates(vector: Array, to_beat: float) -> Iterator[Gates]:
    n = qubits_for(len(vector))
    if n <= COMPARED_QUBITS or isometry_cost(0, n) < to_beat:
        yield isometry(vector[:, None], range(n))
    if n > 1:
        yield multiplexed_state(vector, range(n))
    half = n // 2
    left, weights, right = np.linalg.svd(vector.reshape(1 << half, -1), full_matrices=False)
    rank = int((weights > NEGLIGIBLE).sum())
    if (shared := qubits_for(rank)) < half:
        yield [
            *prepare(dict(enumerate(weights[:rank])), range(half - shared, half)),
            *(CX(half - 1 - bit, n - 1 - bit) for bit in range(shared)),
            *isometry(left[:, :rank], range(half)),
            *isometry(right[:rank].T, range(half, n)),
        ]
