"""The factors of a product formula: Pauli rotations, diagonals, coupled pairs, and the shift."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from ...arrays import ROUNDING, Array, adjoint, largest
from ...errors import AccuracyError, InputError
from ...limits import DENSE_LEVELS
from ..checks import ACCURACY, cached, cheapest, check_qubits, distance, per_level
from ..circuits.gates import CX, FROM_Z, Gates, H, Single, X, apply, cx_count, inverse, relabel, rz
from ..circuits.peephole import simplify
from .multiplexers import about_y, closed_rz, open_rz, phase_gates
from .walsh import Spectrum, spectra, spectrum, values_of


def pauli_rotation(paulis: Mapping[int, int], angle: float) -> Gates:
    """exp(−i angle P), where P has X, Y or Z on each qubit that `paulis` maps to 1, 2 or 3."""
    if not set(paulis.values()) <= {1, 2, 3}:
        raise InputError(f"paulis: expected 1, 2 or 3 for each qubit, got {dict(paulis)}.")
    if not paulis or not angle:
        return []
    qubits = sorted(paulis)
    gather: Gates = [Single(q, adjoint(FROM_Z[paulis[q]])) for q in qubits if paulis[q] != 3]
    # With one target the CX gates commute, so more of them cancel against the next rotation.
    gather += [CX(qubit, qubits[-1]) for qubit in qubits[:-1]]
    return [*gather, Single(qubits[-1], rz(2 * angle)), *inverse(gather)]


def diagonal(phases: Array, qubits: Sequence[int], used: Array | None = None) -> Gates:
    """diag(exp(i phases)), up to a global phase, and up to any phase on levels not `used`."""
    return relabel(_diagonal(_with_mask("phases", phases, float, qubits, used)), qubits)


def pair_rotation(
    mask: int, couplings: Array, qubits: Sequence[int], used: Array | None = None
) -> Gates:
    """exp(−iH) for H = Σ couplings[i] |i XOR mask⟩⟨i| + h.c., up to a global phase.

    The sum is over those i in which the lowest set bit of `mask` is 0. A pair with one used level
    is not coupled, and a pair with none may be rotated in any way.
    """
    table = _with_mask("couplings", couplings, complex, qubits, used)
    if not 0 < mask < 1 << len(qubits):
        raise InputError(f"mask: expected 1 to {(1 << len(qubits)) - 1}, got {mask}.")
    return relabel(_pair_rotation(table, int(mask)), qubits)


def shift(qubits: Sequence[int]) -> tuple[Gates, Array]:
    """Gates for |i⟩ → signs[i] |i + 1 mod 2ⁿ⟩ without ancillas, and the signs, which are ±1."""
    check_qubits(qubits)
    DENSE_LEVELS.check(1 << len(qubits))
    gates, signs = _shift(len(qubits))
    return relabel(gates, qubits), signs.copy()


def _with_mask(
    name: str, values: Array, kind: type, qubits: Sequence[int], used: Array | None
) -> Array:
    """The values above the mask of used levels, as one key for the cache."""
    values = per_level(name, values, qubits, kind)
    used = np.ones(len(values)) if used is None else per_level("used", used, qubits, bool)
    return np.array([values, used])


def _probe(used: Array) -> Array:
    return np.asarray(
        np.exp(2j * np.pi * np.random.default_rng(0).random((len(used), 2))) * used[:, None]
    )


@cached
def _diagonal(table: Array) -> Gates:
    phases, used = table[0].real, table[1] != 0
    qubits, probe = range(len(used).bit_length() - 1), _probe(used)
    wanted = np.exp(1j * phases)[:, None] * probe
    gates = simplify(phase_gates(phases, qubits, used))
    scale = _phase_scale(phases[used])
    return cheapest(
        [gates], lambda g: distance(apply(g, qubits, probe), wanted) / scale, "a diagonal"
    )


def _phase_scale(angles: Array) -> float:
    """Large angles are known only to a relative accuracy, so their check is looser."""
    return max(1, largest(angles) / 100)


@cached
def _pair_rotation(table: Array, mask: int) -> Gates:
    used, levels = table[1] != 0, np.arange(table.shape[1])
    n = len(levels).bit_length() - 1
    lower = levels[levels & mask & -mask == 0]
    upper = lower ^ mask
    couplings = np.where(used[lower] & used[upper], table[0, lower], 0)
    if not couplings.any():
        return []
    target = n - (mask & -mask).bit_length()
    controls = [qubit for qubit in range(n) if qubit != target]
    fan_out: Gates = [CX(target, qubit) for qubit in controls if mask >> (n - 1 - qubit) & 1]
    options = _equatorial(couplings, used[lower] | used[upper], controls, target)
    gates = simplify([*fan_out, *min(options, key=cx_count), *fan_out[::-1]])

    probe, size = _probe(used), np.abs(couplings)[:, None]
    transfer = -1j * np.sinc(size / np.pi) * couplings[:, None]
    wanted = np.empty_like(probe)
    wanted[lower] = np.cos(size) * probe[lower] - transfer.conj() * probe[upper]
    wanted[upper] = np.cos(size) * probe[upper] + transfer * probe[lower]
    # Gates on the first qubit are much the quickest to apply, and nearly all are on the target.
    rows = np.moveaxis(levels.reshape((2,) * n), target, 0).ravel()

    def miss(gates: Gates) -> float:
        found = apply(gates, [target, *controls], probe[rows])
        return distance(found, wanted[rows]) / _phase_scale(couplings)

    return cheapest([gates], miss, "coupled pairs")


def _equatorial(couplings: Array, used: Array, controls: list[int], target: int) -> Iterator[Gates]:
    """Circuits for exp(−i(Re c X + Im c Y)) = Rz(φ) Rx(2r) Rz(−φ), where c = r exp(iφ), r real."""
    noise = ROUNDING * largest(couplings)
    common = float(np.angle(couplings[np.abs(couplings).argmax()]))
    axes: list[Spectrum] = [{0: common}]
    if largest((couplings * np.exp(-1j * common)).imag) > noise:
        coupled = np.abs(couplings) > noise
        axes = [t for k in (1, 2) for t in spectra(np.angle(couplings), coupled, k * np.pi)]
    for axis in axes:
        # The CX gates that would close Rz(−φ) commute with Rx, and cancel those that open Rz(φ).
        opening = inverse(open_rz(axis, controls, target)[0][::-1])
        sizes = (couplings * np.exp(-1j * values_of(axis, len(couplings)))).real
        walks = (closed_rz(terms, controls, target) for terms in spectra(2 * sizes, used))
        rotation = min(walks, key=cx_count)
        yield [*opening, Single(target, H), *rotation, Single(target, H), *inverse(opening)]


@cache
def _shift(n: int) -> tuple[Gates, Array]:
    gates = simplify(_increment(list(range(n))))
    size = 1 << n
    probe = np.column_stack([np.ones(size), _probe(np.ones(size))])
    moved = np.roll(apply(gates, range(n), probe), -1, axis=0)
    signs = np.where((moved[:, 0] / moved[0, 0]).real > 0, 1.0, -1.0)
    if not distance(moved, signs[:, None] * probe) <= ACCURACY:
        raise AccuracyError(f"the circuit for a shift of {n} qubits missed its matrix.")
    if n:
        gates = [Single(0, np.eye(2) / moved[0, 0]), *gates]
    return gates, signs


def _increment(qubits: list[int]) -> Gates:
    """Add 1, up to signs. The top qubit rotates by π exactly when the c qubits below wrap around.

    If those go from x to x', that angle is π(x + 1 − x')/2ᶜ, which is linear in their bits: one
    rotation before they change and one after, of about 2c CX gates each. The carry out of the
    lowest two is cheaper as their product.
    """
    if len(qubits) <= 2:
        carry: Gates = [CX(qubits[1], qubits[0])] if len(qubits) == 2 else []
        return carry + [Single(qubit, X) for qubit in qubits[-1:]]
    top, *rest = qubits
    levels = np.arange(1 << len(rest))
    unit = 4 * np.pi / len(levels)
    before = open_rz(spectrum(unit * ((levels + 1) >> 2)), rest, top)[0][::-1]
    after = open_rz(spectrum(-unit * (levels >> 2)), rest, top)[0]
    return [*about_y(before, top), *_increment(rest), *about_y(after, top)]
