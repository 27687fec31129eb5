"""Sites as registers of qubits. Level i is the number i, with the first qubit most significant."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import Array, Matrix, Sparse, qubits_for
from ..model.operators.terms import Terms


class Registers:
    def __init__(self, dims: Sequence[int]) -> None:
        self.dims = tuple(dims)
        self.widths = [qubits_for(size) for size in dims]
        self._starts = list(accumulate(self.widths, initial=0))
        self.count = self._starts[-1]

    def qubits(self, sites: Iterable[int]) -> tuple[int, ...]:
        return tuple(q for site in sites for q in range(*self._starts[site : site + 2]))

    def codes(self, sites: Sequence[int]) -> Array:
        """The basis state of the sites' qubits that stands for each of their joint levels."""
        limits.SPARSE_LEVELS.check(2 ** sum(self.widths[site] for site in sites))
        codes = np.zeros(1, dtype=int)
        for site in sites:
            codes = np.add.outer(codes << self.widths[site], np.arange(self.dims[site])).ravel()
        return codes

    def used(self, sites: Sequence[int]) -> Array:
        mask = np.zeros(1 << len(self.qubits(sites)), dtype=bool)
        mask[self.codes(sites)] = True
        return mask

    def padded(self, matrix: Matrix, sites: Sequence[int]) -> Sparse:
        entries, codes = sparse.coo_array(matrix), self.codes(sites)
        shape = (1 << len(self.qubits(sites)),) * 2
        return sparse.csr_array((entries.data, (codes[entries.row], codes[entries.col])), shape)

    def matrix(self, operator: Terms, sites: Sequence[int]) -> Sparse:
        """Its matrix on the qubits of `sites`, with zeros on unused levels."""
        return self.padded(operator.on(sites), sites)
