"""Real coordinates for Hermitian block-diagonal matrices.

A matrix X has coordinates Re X + Im X, block after block and row after row. The real part is
symmetric and the imaginary part antisymmetric, so nothing is lost, and tr(XY) is a dot product.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, Sparse, dense


class Entries:
    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = np.array(sizes, dtype=np.int64)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.offsets = np.concatenate([[0], np.cumsum(self.sizes**2)])
        self.levels = int(self.starts[-1])
        self.count = int(self.offsets[-1])
        self.labels = np.repeat(np.arange(len(sizes)), sizes)
        """The block of each level."""

    def index(self, rows: Array, columns: Array) -> Array:
        block = self.labels[rows]
        start = self.starts[block]
        return np.asarray(
            self.offsets[block] + (rows - start) * self.sizes[block] + columns - start
        )

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """The row and column of each coordinate."""
        block = np.repeat(np.arange(len(self.sizes)), self.sizes**2)
        rows, columns = np.divmod(np.arange(self.count) - self.offsets[block], self.sizes[block])
        return rows + self.starts[block], columns + self.starts[block]

    @cached_property
    def transposed(self) -> Array:
        """The coordinate across the diagonal from each."""
        return self.index(*self.places[::-1])

    def rows(self, matrices: Sequence[Matrix]) -> Sparse:
        """The coordinates of each matrix, as a row."""
        rows = [sparse.csr_array((0, self.count))]
        for matrix in map(sparse.coo_array, matrices):
            index = self.index(matrix.row, matrix.col)
            values = matrix.data.real + matrix.data.imag
            rows.append(sparse.csr_array((values, (0 * index, index)), shape=(1, self.count)))
        return sparse.vstack(rows, format="csr")

    def vector(self, blocks: Sequence[Matrix]) -> Array:
        return np.concatenate([(block.real + block.imag).ravel() for block in map(dense, blocks)])

    def blocks(self, vector: Array) -> list[Array]:
        parts = np.split(vector, self.offsets[1:-1])
        squares = (part.reshape(size, size) for part, size in zip(parts, self.sizes, strict=True))
        return [((1 + 1j) * square + (1 - 1j) * square.T) / 2 for square in squares]

    def matrix(self, vector: Array) -> Array:
        return dense(self.sparse(vector))

    def sparse(self, vector: Array) -> Sparse:
        values = ((1 + 1j) * vector + (1 - 1j) * vector[self.transposed]) / 2
        rows, columns = self.places
        pointers = np.searchsorted(rows, np.arange(self.levels + 1))
        return sparse.csr_array((values, columns, pointers), shape=(self.levels,) * 2)

    def filled(self, matrix: Sparse) -> Array:
        """How many entries a matrix has in the columns of each block."""
        return np.bincount(self.labels[matrix.indices], minlength=len(self.sizes))

    def sandwich(self, left: Sparse, right: Sparse) -> tuple[Array, Array, Array]:
        """Values, rows and columns of the complex matrix of X → left X right†."""
        a, b = (sparse.csc_array(matrix).tocoo() for matrix in (left, right))
        counts = self.filled(right)
        block = self.labels[a.col]
        repeats = counts[block]
        i = np.repeat(np.arange(a.nnz), repeats)
        first = (np.cumsum(counts) - counts)[block] - (np.cumsum(repeats) - repeats)
        j = np.arange(len(i)) + np.repeat(first, repeats)
        values = a.data[i] * b.data[j].conj()
        return values, self.index(a.row[i], b.row[j]), self.index(a.col[i], b.col[j])

    def real_form(self, values: Array, rows: Array, columns: Array) -> Sparse:
        """In real coordinates, a complex map that keeps matrices Hermitian."""
        real, imaginary = values.real != 0, values.imag != 0
        data = np.concatenate([values.real[real], values.imag[imaginary]])
        rows = np.concatenate([rows[real], rows[imaginary]]).astype(np.int32)
        columns = np.concatenate([columns[real], self.transposed[columns[imaginary]]]).astype(
            np.int32
        )
        return sparse.csr_array((data, (rows, columns)), shape=(self.count, self.count))
