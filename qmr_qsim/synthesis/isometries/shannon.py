"""The recursion that takes an isometry down to multiplexed rotations and small blocks.

A matrix comes with the qubits of its rows (`outputs`) and of its columns (`inputs`). Outputs that
are not inputs start in |0⟩.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import linalg

from ...arrays import Array, adjoint, largest
from ..checks import NEGLIGIBLE
from ..circuits.gates import Gate, H, Single, controlled_pauli
from ..rotations.multiplexers import closed_rz, fresh_ry, open_ry, open_rz, phase_gates
from ..rotations.walsh import parities, spectrum
from .factorisations import (
    cosine_sine,
    demultiplex,
    eigenbasis,
    is_diagonal,
    reordered,
    tensor_factors,
    widened,
)


@dataclass(frozen=True, eq=False)
class Block:
    """An isometry on two or three qubits, fresh ones first, that is yet to become gates."""

    qubits: tuple[int, ...]
    matrix: Array


Steps: TypeAlias = list[Gate | Block]


@dataclass(frozen=True)
class Shannon:
    merge: bool = True
    """Merge CX gates into the next factor. That is best for generic input, but hides structure."""
    fitted: bool = False
    """Stop at three qubits, and leave those blocks to a numerical fit."""
    discarded: frozenset[int] = frozenset()
    """Qubits that are traced out next, so that a last factor on them alone is not needed."""

    def isometry(self, matrix: Array, outputs: list[int], inputs: list[int]) -> Steps:
        if self.discarded.issuperset(outputs):
            return []
        fresh = [qubit for qubit in outputs if qubit not in inputs]
        if not fresh:
            return self.unitary(reordered(matrix.T, inputs, outputs).T, outputs)
        if len(outputs) == 1:
            return [Single(outputs[0], widened(matrix, 2))]
        if factors := tensor_factors(matrix, outputs, inputs):
            return [step for factor in factors for step in self.isometry(*factor)]
        if self.fitted and len(outputs) == 3 and inputs:
            return [Block((*fresh, *inputs), reordered(matrix, outputs, fresh + inputs))]
        if len(fresh) == 1:
            return self._one_more(reordered(matrix, outputs, fresh + inputs), fresh[0], inputs)
        return self._many_more(matrix, outputs, inputs, fresh)

    def unitary(self, matrix: Array, qubits: list[int]) -> Steps:
        if len(qubits) <= 2:
            if len(qubits) == 2:
                return [Block((qubits[0], qubits[1]), matrix)]
            return [Single(qubit, matrix) for qubit in qubits]
        if factors := tensor_factors(matrix, qubits, qubits):
            return [step for part, wires, _ in factors for step in self.unitary(part, wires)]
        rows, columns = np.nonzero(np.abs(matrix) > NEGLIGIBLE)
        moved = int(np.bitwise_or.reduce(rows ^ columns))
        targets = [q for place, q in enumerate(qubits) if moved >> (len(qubits) - 1 - place) & 1]
        if controls := [qubit for qubit in qubits if qubit not in targets]:
            order = controls + targets
            matrix = reordered(reordered(matrix, qubits, order).T, qubits, order).T
            shape = 1 << len(controls), 1 << len(targets)
            return self._multiplexed(
                np.einsum("aiaj->aij", matrix.reshape(shape * 2)), controls, targets
            )
        if self.fitted and len(qubits) == 3:
            return [Block(tuple(qubits), matrix)]
        return self._generic(matrix, qubits[0], qubits[1:])

    def _multiplexed(self, blocks: Array, controls: list[int], targets: list[int]) -> Steps:
        """blocks[i] on the targets where the controls hold i."""
        if len(controls) + len(targets) <= 2 or not controls:
            return self.unitary(linalg.block_diag(*blocks), controls + targets)
        if largest(blocks[: len(blocks) // 2] - blocks[len(blocks) // 2 :]) <= NEGLIGIBLE:
            return self._multiplexed(blocks[: len(blocks) // 2], controls[1:], targets)
        if len(controls) > 1:
            # If the blocks commute once the first is divided out, they share one eigenbasis.
            ratios = blocks @ adjoint(blocks[0])
            weights = np.random.default_rng(0).normal(size=len(blocks))
            basis = eigenbasis(np.tensordot(weights, ratios, 1))[1]
            if is_diagonal(rotated := adjoint(basis) @ ratios @ basis):
                phases = np.angle(np.einsum("aii->ai", rotated)).ravel()
                return [
                    *self.unitary(adjoint(basis) @ blocks[0], targets),
                    *phase_gates(phases, controls + targets),
                    *self.unitary(basis, targets),
                ]
        after, angles, before = demultiplex(*np.split(blocks, 2))
        return [
            *self._multiplexed(before, controls[1:], targets),
            *closed_rz(spectrum(angles.ravel()), controls[1:] + targets, controls[0]),
            *self._multiplexed(after, controls[1:], targets),
        ]

    def _generic(self, matrix: Array, top: int, rest: list[int]) -> Steps:
        """Four unitaries on `rest` between three multiplexed rotations of `top`."""
        half = len(matrix) // 2
        zero, one, angles, right = cosine_sine(matrix[:half, :half], matrix[half:, :half])
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        lower = cos * (adjoint(one) @ matrix[half:, half:]) - sin * (
            adjoint(zero) @ matrix[:half, half:]
        )
        if not self.merge:
            rotation, mask = open_ry(spectrum(2 * angles), rest, top)
            return [
                *self.unitary(linalg.block_diag(right, lower), [top, *rest]),
                *rotation,
                *self.unitary(linalg.block_diag(zero, one * parities(mask, half)), [top, *rest]),
            ]
        (inner,), (phases,), (first,) = demultiplex(right[None], -1j * lower[None])
        opening, mask = open_rz(spectrum(phases), rest, top)
        middle, closing = self._closing(zero, one, angles, top, rest)
        blocks = np.array([middle[0] @ inner, middle[1] @ inner * parities(mask, half)])
        return [
            *self.unitary(first, rest),
            *opening,
            Single(top, H),
            *self._multiplexed(blocks, [top], rest),
            *closing,
        ]

    def _closing(
        self, zero: Array, one: Array, angles: Array, top: int, rest: list[int]
    ) -> tuple[Array, Steps]:
        """Write (zero ⊕ i one) Rx(2 angles) as H, then two multiplexed blocks, then some steps.

        Seen through H, the first CX gates of the last rotation are diagonal, and join the blocks.
        """
        (last,), (phases,), (inner,) = demultiplex(zero[None], 1j * one[None])
        gates, mask = open_rz(spectrum(phases), rest, top)
        signs = parities(mask, len(zero))[:, None]
        blocks = np.array([inner * np.exp(-1j * angles), signs * inner * np.exp(1j * angles)])
        return blocks, [Single(top, H), *gates[::-1], *self.unitary(last, rest)]

    def _one_more(self, matrix: Array, top: int, rest: list[int]) -> Steps:
        """Three unitaries on `rest` between two multiplexed rotations of `top`, which is fresh."""
        zero, one, angles, right = cosine_sine(*np.split(matrix, 2))
        if not self.merge:
            return [
                *self.unitary(right, rest),
                *fresh_ry(2 * angles, rest, top),
                *self.unitary(linalg.block_diag(zero, one), [top, *rest]),
            ]
        middle, closing = self._closing(zero, one, angles, top, rest)
        (second,), (phases,), (first,) = demultiplex(middle[:1] @ right, middle[1:] @ right)
        return [
            *self.unitary(first, rest),
            Single(top, H),
            *open_rz(spectrum(phases), rest, top)[0][::-1],
            *self.unitary(second, rest),
            *closing,
        ]

    def _many_more(
        self, matrix: Array, outputs: list[int], inputs: list[int], fresh: list[int]
    ) -> Steps:
        """Finish the first output, which leaves an isometry with one output less, one input more.

        The two halves of the matrix span spaces at principal angles 2θ. In a basis that bisects
        them they are (cos θ, ∓sin θ), which is one multiplexed Ry and one CZ on a fresh qubit.
        """
        top, width = outputs[0], matrix.shape[1]
        spare = [qubit for qubit in fresh if qubit != top]
        data = inputs if top in fresh else [*(q for q in inputs if q != top), spare.pop()]
        zero, one, angles, right = cosine_sine(*np.split(matrix, 2))
        others = np.linalg.qr(zero, mode="complete")[0][:, width:]
        along, across, between, mixing = cosine_sine(adjoint(zero) @ one, adjoint(others) @ one)
        near, far = zero @ along, others @ across
        cos, sin = np.cos(between / 2), np.sin(between / 2)
        inner = np.vstack([adjoint(along) * np.cos(angles), mixing * np.sin(angles)]) @ right
        first = replace(self, discarded=frozenset()).isometry(inner, [top, *data], inputs)
        if largest(between) <= NEGLIGIBLE:
            return first + self.isometry(near, outputs[1:], data)
        bisector = np.hstack([near * cos + far * sin, near * sin - far * cos])
        return [
            *first,
            *fresh_ry(between, data, spare[-1]),
            *controlled_pauli(top, spare[-1], 3),
            *self.isometry(bisector, outputs[1:], [spare[-1], *data]),
        ]
