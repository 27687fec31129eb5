"""Where a jump becomes gates: `jump_factors` gives each jump L the cheapest form that fits it.

A form is a factor whose gates apply exp(dt D[L]), with D[L]ρ = LρL† − {L†L, ρ}/2, exactly or to
the order of the product formula. Every form uses ancillas, and resets them.

- All the jumps on one qubit, or one jump on a few qubits: the exact channel (`_exact`).
- A Pauli string: the string is applied with some probability (`_string_noise`).
- Many diagonal jumps that dephase evenly: a measurement, made with some probability
  (`_without_dephasing`).
- A jump that moves all levels alike, such as a cavity's a: see `shift_jumps`.
- A sum of local pieces, such as collective decay, or a Hermitian jump: see `collisions`.
- Jumps with Jordan-Wigner strings: one factor for a whole row of them, see `string_jumps`.
- Any other jump: the Kraus operators of at most one or two jumps in a step (`_truncated`).

When classical bits hold the label of the block, `block_jumps` has the jumps between blocks.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from math import expm1, sqrt

import numpy as np
from scipy.linalg import expm

from .... import limits
from ....arrays import Array, adjoint, dense, largest
from ....errors import LimitError
from ....model.operators.parity import Block, nested
from ....model.operators.sizes import matrix_norm
from ....model.operators.strings import String
from ....model.operators.terms import Terms
from ....synthesis import Gates, Reset, Single, channel, channel_cost
from ....synthesis.circuits.gates import controlled_pauli, ry, wires_of
from ....synthesis.rotations.multiplexers import fresh_ry
from ...kraus import completed, dissipation
from ..system import System
from .bands import cheapest_classes
from .collisions import collision_factor, coupling, random_rotation_factor
from .factor import Factor, frame_cost
from .shift_jumps import common_move, dilation_defect, shift_factor
from .string_jumps import Decay, Link, carrier_factor, ladder_factor

_EQUAL_RATES = 1e-13
"""Rates whose relative difference is below this are equal but for rounding."""
_SMALL = 3
"""Jumps on up to this many qubits are always tried as dense channels."""

_Plain = Callable[[Sequence[Terms], int], list[Factor]]
"""From some jumps and a number of ancillas to their factors, with no string shared."""


def jump_factors(system: System, order: int, ancillas: int) -> list[Factor]:
    """The dissipator as factors that are right to this order, with at most so many ancillas."""
    alike: dict[tuple[bytes, int], Factor | None] = {}

    def plain(jumps: Sequence[Terms], most: int) -> list[Factor]:
        return _plain_factors(replace(system, jumps=jumps), order, most, alike)

    rows, others = nested(system.jumps)
    found = plain(others, ancillas)
    for row in rows:
        found += _row_factors(row, system, ancillas, plain)
    return found


def _row_factors(row: list[Block], system: System, ancillas: int, plain: _Plain) -> list[Factor]:
    """Jumps with nested strings, which share them unless they are cheaper one by one."""
    jumps, qubits = [jump for block in row for jump in block.jumps], system.registers.qubits

    def links(most: int) -> list[Link] | None:
        found = []
        for block in row:
            own, parts, decay = qubits(block.sites), block.local_parts, None
            if len(parts) == 1 and len(own) <= 2 and [*block.sites] == block.qubit_sites:
                decay = Decay.of(dense(parts[0].on(block.sites)), own)
            factors = [decay.factor(own, system.ancilla)] if decay else plain(parts, most)
            if len(factors) != 1:
                return None
            string = frozenset(qubits(block.string))
            found.append(Link(factors[0], qubits(block.qubit_sites), string, decay))
        return found

    forms: list[list[Factor]] = []
    with suppress(LimitError):
        if (few := links(1)) and _fits(
            form := carrier_factor(few, system.ancilla), system, ancillas
        ):
            forms.append([form])
    if not forms and (many := links(ancillas)):
        forms.append([ladder_factor(many)])
    if not forms:
        rows, others = nested(jumps, together=False)
        apart = (_row_factors(own, system, ancillas, plain) for own in rows)
        forms.append([*plain(others, ancillas), *chain(*apart)])
    if all(len(jump.sites) <= _SMALL or len(system.strings(jump) or ()) == 1 for jump in jumps):
        with suppress(LimitError):
            forms.insert(len(row) > 1, plain(jumps, ancillas))
    return min(forms, key=frame_cost)


def _plain_factors(
    system: System, order: int, ancillas: int, alike: dict[tuple[bytes, int], Factor | None]
) -> list[Factor]:
    """Each jump as it stands. `alike` keeps the channels on one qubit that were already met."""
    together: dict[tuple[int, ...], list[Terms]] = defaultdict(list)
    for jump in system.jumps:
        if system.registers.qubits(jump.sites):
            together[jump.sites].append(jump)
    found = []
    for sites, jumps in together.items():
        if len(qubits := system.registers.qubits(sites)) == 1:
            matrices = [dense(jump.on(sites)) for jump in jumps]
            # Large models repeat a few channels many times.
            if (key := (np.array(matrices).tobytes(), ancillas)) not in alike:
                exact = partial(_exact, matrices, qubits, system.ancilla)
                axes = system.axes(*jumps)
                # Two ancillas serve any channel on one qubit, and one serves the usual channels.
                fits = ancillas > 1 or _fits(exact(2, axes), system, ancillas)
                alike[key] = exact(ancillas, axes) if fits else None
            if shared := alike[key]:
                found.append(shared.moved(qubits))
                continue
        elif len(jumps) > 2 and len(system.registers.qubits(sites)) <= limits.MATRIX_QUBITS.most:
            jumps, dephasing = _without_dephasing(jumps, sites, system, ancillas)
            found += dephasing
        for jump in jumps:
            forms = [form for form in _forms(jump, system, order) if _fits(form, system, ancillas)]
            if not forms:
                raise LimitError(f"order {order} needs another ancilla, beyond max_qubits.")
            found.append(min(forms, key=lambda form: (form.cost, form.defect[0] > 0)))
    return found


def _fits(factor: Factor, system: System, ancillas: int) -> bool:
    if factor.generic:
        return factor.generic[1] <= ancillas
    return max(wires_of(factor.probe)[0], default=0) < system.ancilla + ancillas


def _forms(jump: Terms, system: System, order: int) -> Iterator[Factor]:
    """The forms that are worth comparing for this jump."""
    qubits, ancilla = system.registers.qubits(jump.sites), system.ancilla
    strings = system.strings(jump)
    if strings and len(strings) == 1:
        ((string, value),) = strings.items()
        yield _string_noise(string, abs(value) ** 2, ancilla)
        return
    if rotation := random_rotation_factor(jump, system, order):
        yield rotation
    if (len(qubits) > 6 and len(jump.by_support()) > 1) or len(qubits) > limits.MATRIX_QUBITS.most:
        yield collision_factor(jump, system, order)
        return
    matrix, space = system.registers.matrix(jump, jump.sites), system.space(jump.sites)
    if (
        len(qubits) <= _SMALL
        and len(dissipation([dense(matrix)], 1 / largest(matrix) ** 2)) <= 2 * order
    ):
        yield _exact([dense(matrix)], qubits, ancilla, 2, system.axes(jump))
    if move := common_move(matrix, space):
        yield shift_factor(matrix, space, move, ancilla, order)
    if len(jump.by_support()) > 1:
        yield collision_factor(jump, system, order)
        return
    _, estimate = cheapest_classes(*coupling(matrix, space, ancilla))
    colliding = estimate * (1 if order == 1 else 7)
    whole = channel_cost(len(qubits), order + 1)
    if limits.SYNTHESIS_QUBITS.allows(len(qubits) + 1) and (
        len(qubits) <= _SMALL or whole < colliding
    ):
        yield _truncated(dense(matrix), qubits, ancilla, order)
    if not move and colliding < 2 * whole:
        yield collision_factor(jump, system, order)


def _exact(
    jumps: list[Array], qubits: tuple[int, ...], first: int, ancillas: int, axes: dict[int, int]
) -> Factor:
    kraus = partial(dissipation, jumps)

    def gates(duration: float, _: int) -> Gates:
        return channel(kraus(duration), qubits, range(first, first + ancillas))

    norm = 2 * sum(matrix_norm(jump) ** 2 for jump in jumps)
    operators = (np.zeros_like(jumps[0]), *jumps) if len(qubits) <= 2 else ()
    return Factor(qubits, gates, norm, axes, operators=operators, kraus=kraus)


def _truncated(jump: Array, qubits: tuple[int, ...], ancilla: int, order: int) -> Factor:
    """The channel of at most `order` jumps in a step, completed so that it preserves the trace."""
    rate, decay = matrix_norm(jump) ** 2, adjoint(jump) @ jump

    def kraus(duration: float) -> list[Array]:
        half = expm(-duration * decay / 4)
        terms = [half @ half, sqrt(duration) * half @ jump @ half, duration / sqrt(2) * jump @ jump]
        return completed(terms[: order + 1])

    def gates(duration: float, _: int) -> Gates:
        return channel(kraus(duration), qubits, range(ancilla, ancilla + order))

    generic = (
        (channel_cost(len(qubits), order + 1), order) if len(qubits) + order > _SMALL + 1 else None
    )
    defect = dilation_defect(rate, order)
    return Factor(qubits, gates, 2 * rate, defect=defect, generic=generic, kraus=kraus)


def _string_noise(string: String, rate: float, ancilla: int) -> Factor:
    """L = √rate P applies the Pauli string P with probability (1 − exp(−2 rate dt))/2."""

    def gates(duration: float, _: int) -> Gates:
        chance = -expm1(-2 * rate * duration) / 2
        flips = [gate for qubit, axis in string for gate in controlled_pauli(ancilla, qubit, axis)]
        return [Single(ancilla, ry(2 * np.arcsin(sqrt(chance)))), *flips, Reset(ancilla)]

    return Factor(tuple(dict(string)), gates, 2 * rate, dict(string))


def _without_dephasing(
    jumps: list[Terms], sites: tuple[int, ...], system: System, ancillas: int
) -> tuple[list[Terms], list[Factor]]:
    """The other jumps, and one factor for diagonal jumps that damp all coherences at one rate.

    That factor measures the whole register with probability 1 − exp(−rate dt).
    """
    diagonals = {}
    for jump in jumps:
        matrix = system.registers.matrix(jump, sites)
        if np.equal(*matrix.nonzero()).all():
            diagonals[jump] = matrix.diagonal()
    space, first = system.space(sites), system.ancilla
    if len(diagonals) < 3 or ancillas < 2 or not limits.DENSE_LEVELS.allows(len(space.used)):
        return jumps, []
    vectors = np.array(list(diagonals.values()))[:, space.used]
    overlaps = vectors.T @ vectors.conj()
    rates = np.add.outer(overlaps.diagonal(), overlaps.diagonal()) / 2 - overlaps
    rates = rates[system.coherent(sites)]
    if not rates.size or largest(rates - rates[0].real) > _EQUAL_RATES * largest(rates):
        return jumps, []
    rate = float(rates[0].real)

    def gates(duration: float, _: int) -> Gates:
        found: Gates = [Single(first, ry(2 * np.arcsin(sqrt(-expm1(-rate * duration)))))]
        for qubit in space.qubits:
            found += [
                *fresh_ry(np.array([0, 0, 0, np.pi]), [first, qubit], first + 1),
                Reset(first + 1),
            ]
        return [*found, Reset(first)]

    factor = Factor(space.qubits, gates, 2 * rate, dict.fromkeys(space.qubits, 3))
    return [jump for jump in jumps if jump not in diagonals], [factor]
