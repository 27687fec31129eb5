"""A model's matrices, cut along its blocks."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Sparse, compact, csr, frobenius
from ..errors import InputError
from .model import Model, block_slices, derived
from .operators.symbolic import whole_number
from .unfolding import unfolded

Pieces: TypeAlias = dict[tuple[int, int], list[Matrix]]
"""Jumps from one block to another, by (target, source)."""


def diagonal_blocks(matrix: Matrix, sizes: Sequence[int]) -> list[Matrix]:
    if len(sizes) == 1:
        return [compact(matrix)]
    matrix = csr(matrix) if sparse.issparse(matrix) else matrix
    return [compact(matrix[part, part]) for part in block_slices(sizes)]


def cut(matrix: Matrix, sizes: Sequence[int]) -> dict[tuple[int, int], Matrix]:
    """The parts of a matrix that are not zero, by (row block, column block)."""
    if len(sizes) == 1:
        return {(0, 0): compact(matrix)} if frobenius(matrix) else {}
    matrix, parts = csr(matrix), block_slices(sizes)
    return {(t, s): compact(matrix[parts[t], parts[s]]) for t, s in block_pairs(matrix, sizes)}


def block_pairs(matrix: Sparse, sizes: Sequence[int]) -> list[tuple[int, int]]:
    labels = np.repeat(np.arange(len(sizes)), sizes)
    rows, columns = matrix.nonzero()
    keys = np.unique(labels[rows] * len(sizes) + labels[columns])
    return [divmod(key, len(sizes)) for key in keys.tolist()]


def joined(blocks: Iterable[Matrix]) -> Sparse:
    return csr(sparse.block_diag([csr(block) for block in blocks], format="csr"))


def with_blocks(model: Model, blocks: Any) -> Model:
    """The model with the blocks that its file claims, once they are seen to hold."""
    if not isinstance(blocks, list):
        raise InputError("expected a list of sizes.")
    sizes = [whole_number(size, "a block's size", 1) for size in blocks]
    if sum(sizes) != model.levels:
        raise InputError(f"the sizes add to {sum(sizes)}, but the model has {model.levels} levels.")
    diagonal: dict[str, Any] = {"the Hamiltonian": model.generator.hamiltonian.typical}
    plain = unfolded(model)
    diagonal |= {f"observables.{name}": value for name, value in plain.observables.items()}
    diagonal |= {f"states.{name}": value for name, value in plain.states.items()}
    for name, value in diagonal.items():
        if any(t != s for t, s in block_pairs(value.sparse(), sizes)):
            raise InputError(f"{name} has entries outside these blocks. Remove the key.")
    for index, jump in enumerate(model.generator.jumps):
        pairs = block_pairs(jump.typical.sparse(), sizes)
        if any(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True)):
            raise InputError(f"jump {index} makes coherences between blocks. Remove the key.")
    return derived(model, blocks=sizes)
