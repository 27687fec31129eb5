"""States on many qubits that have few amplitudes, and Dicke states.

Basis states are the rows of a boolean table with one column for each qubit.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import AccuracyError, InputError
from ...limits import UNROLLED_GATES
from ..checks import ACCURACY, check_qubits
from ..circuits.gates import CX, Gates, Single, X, inverse, ry, rz
from ..rotations.multiplexers import about_y, open_ry, open_rz
from ..rotations.walsh import spectrum


def affine_core(bits: Array) -> tuple[list[int], Gates]:
    """Qubits of which the others are sums modulo 2, and the gates that write those sums."""
    core: list[int] = []
    gates: Gates = []
    # Each reduced column, by its leading row, with the set of qubits that it is the sum of.
    reduced: dict[int, tuple[int, int]] = {}
    copies: dict[int, int] = {}
    for qubit, column in enumerate((bits != bits[0]).T):
        rest = whole = int.from_bytes(np.packbits(column).tobytes())
        sources = 0
        while rest.bit_length() in reduced:
            other, its_sources = reduced[rest.bit_length()]
            rest, sources = rest ^ other, sources ^ its_sources
        if rest:
            reduced[rest.bit_length()] = rest, sources | 1 << qubit
            core.append(qubit)
        else:
            controls = [copies[whole]] if whole in copies else [q for q in core if sources >> q & 1]
            if (bits[0, controls].sum() + bits[0, qubit]) % 2:
                gates.append(Single(qubit, X))
            gates += [CX(control, qubit) for control in controls]
        copies[whole] = qubit
    return core, gates


def merge_entries(bits: Array, values: Array) -> Gates:
    """Prepare a state by undoing a circuit that merges its entries, two at a time.

    CX gates bring two entries to differ in one qubit, and a rotation joins them. Its controls, at
    most log₂ of the number of entries, single out the pair.
    """
    bits, values = bits.copy(), values.copy()
    UNROLLED_GATES.check(len(bits) * np.log2(len(bits)) ** 2, "Use a state with fewer amplitudes.")
    counts = bits.sum(axis=0)
    gates: Gates = []
    while len(bits) > 1:
        first, second, target, controls = _pick_pair(bits, counts)
        for qubit in np.flatnonzero(bits[first] != bits[second]).tolist():
            if qubit != target:
                gates.append(CX(target, qubit))
                bits[:, qubit] ^= bits[:, target]
                counts[qubit] = bits[:, qubit].sum()
        zero, one = (second, first) if bits[first, target] else (first, second)
        twist = float(np.angle(values[zero]) - np.angle(values[one]))
        values[bits[:, target]] *= np.exp(1j * twist)
        patterns = bits[:, controls] @ (1 << np.arange(len(controls))[::-1])
        if np.count_nonzero(patterns == patterns[zero]) != 2:
            raise AccuracyError("the controls of a sparse state's rotation missed their pair.")
        # The first was alone on its side of the target, so losing it makes that qubit simpler.
        kept, lost = second, first
        angles = np.zeros(1 << len(controls))
        tilt = math.atan2(abs(values[lost]), abs(values[kept]))
        angles[patterns[zero]] = 2 * tilt if kept == one else -2 * tilt
        rotation, mask = open_ry(spectrum(angles), controls, target)
        gates += [Single(target, rz(twist)), *rotation]
        values[kept] = np.exp(1j * np.angle(values[zero])) * math.hypot(
            *np.abs(values[[zero, one]])
        )
        values[bits[:, target] & (np.bitwise_count(patterns & mask) % 2 == 1)] *= -1
        counts -= bits[lost]
        bits[lost], values[lost] = bits[-1], values[-1]
        bits, values = bits[:-1], values[:-1]
        UNROLLED_GATES.check(len(gates), "Use a state with fewer amplitudes.")
    if not abs(abs(values[0]) - 1) <= ACCURACY:
        raise AccuracyError("the circuit for a sparse state lost some of its norm.")
    return [*(Single(qubit, X) for qubit in np.flatnonzero(bits[0]).tolist()), *inverse(gates)]


def _pick_pair(bits: Array, counts: Array) -> tuple[int, int, int, list[int]]:
    """Two rows, a qubit on which they differ, and qubits that will tell them from the rest."""

    def narrow(rows: Array, counts: Array) -> tuple[int, list[int], Array, Array]:
        """Keep the smallest side of a qubit until one row is left. Also give the last set split."""
        qubits, before = [], (rows, counts)
        while len(rows) > 1:
            sides = np.minimum(counts, len(rows) - counts)
            qubit = int(np.where(sides > 0, sides, len(rows)).argmin())
            qubits.append(qubit)
            before = rows, counts
            rows = rows[bits[rows, qubit] == (2 * counts[qubit] <= len(rows))]
            counts = bits[rows].sum(axis=0)
        return int(rows[0]), qubits, *before

    first, qubits, rows, counts = narrow(np.arange(len(bits)), counts)
    second, more, _, _ = narrow(rows[rows != first], counts - bits[first])
    return first, second, qubits[-1], qubits[:-1] + more


def dicke(k: int, qubits: Sequence[int]) -> Gates:
    """Gates that take |0…0⟩ to the even sum of all basis states with k ones.

    The first m qubits hold their ones at their end. With l of them, the last qubit keeps its one
    with probability l/m, or else hands it to the front of the row; then m falls by one. That takes
    under 5k(n − k) CX gates, and 2n − 3 for a W state.
    """
    check_qubits(qubits)
    n = len(qubits)
    if not 0 <= k <= n:
        raise InputError(f"k: expected 0 to {n} ones, got {k}.")
    if 2 * k > n:
        return [*dicke(n - k, qubits), *(Single(qubit, X) for qubit in qubits)]
    UNROLLED_GATES.check(11 * k * (n - k))
    gates: Gates = [Single(qubit, X) for qubit in qubits[n - k :]]
    for m in range(n, 1, -1):
        fewest = k - (n - m)
        for ones in range(max(1, fewest), min(k, m - 1) + 1):
            front, last = qubits[m - ones - 1], qubits[m - 1]
            angle = 2 * math.acos(math.sqrt(ones / m))
            if m == n:
                gates += [Single(front, ry(angle)), CX(front, last)]
                continue
            # Only a longer row has a one in front, and only a shorter one needs a second control.
            if ones < k:
                gates.append(CX(front, last))
            if ones > max(1, fewest):
                terms = {0: angle / 4, 1: -angle / 4, 2: -angle / 4, 3: angle / 4}
                walk = open_rz(terms, [last, qubits[m - ones]], front)[0]
            else:
                walk = open_rz({0: angle / 2, 1: -angle / 2}, [last], front)[0]
            # The CZ left out joins `last` and `front`, which are never both 1 here.
            gates += [*about_y(walk[::-1], front), CX(front, last)]
    return gates
