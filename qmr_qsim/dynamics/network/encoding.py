"""States and observables, written as matrix products along a chain."""

from collections.abc import Iterable, Sequence
from math import comb, exp, prod, sqrt
from typing import TypeAlias

import numpy as np

from ... import limits
from ...arrays import Array, dense
from ...model.states.parts import Amplitudes, Dicke, Part, part_matrix
from .basis import hermitian_basis, traces
from .matrix_product import RESOLVED, MatrixProduct, Truncation

Piece: TypeAlias = dict[int, Array]
"""A matrix product on some places of the chain, which need not be neighbours."""
Product: TypeAlias = tuple[complex, Sequence[tuple[Sequence[int], Array]]]
"""A coefficient, and matrices on disjoint sites."""

_SHORT = 6
"""A longer product, such as a projector on many sites, has so little weight beside a short one
that a truncation of their sum would lose it. So it is evolved on its own."""
_TOO_ENTANGLED = "The initial state is too entangled."


class Chain:
    """Sites of dimensions `dims`, each at its place."""

    def __init__(self, dims: Sequence[int], places: Sequence[int]) -> None:
        self.dims, self.places = dims, places
        self.sizes = [dims[site] ** 2 for site in np.argsort(places)]

    def in_order(self, sites: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(sites, key=self.places.__getitem__))

    def state(self, parts: Iterable[Part]) -> MatrixProduct:
        """The product of parts that cover all the sites."""
        return MatrixProduct.of(self.sizes, *self._interleaved(map(self._part, parts)))

    def observable(self, products: Iterable[Product]) -> list[MatrixProduct]:
        """Matrix products that add up to the Hermitian part of a sum of products."""
        short, long = list[MatrixProduct](), list[MatrixProduct]()
        for value, factors in products:
            pieces = [self._matrix(matrix / len(matrix), sites) for sites, matrix in factors]
            first, tensors = self._interleaved(pieces or [{0: np.eye(self.sizes[0], 1)[None]}])
            tensors = _real_part([value * tensors[0], *tensors[1:]])
            is_short = sum(map(len, pieces)) <= _SHORT
            (short if is_short else long).append(MatrixProduct.of(self.sizes, first, tensors))
        short.sort(key=lambda term: term.first)
        while len(short) > 1:
            short = [_sum(short[k : k + 2]) for k in range(0, len(short), 2)]
        return short + long

    def _part(self, part: Part) -> Piece:
        if isinstance(part, Dicke):
            ket = _dicke(len(part.sites), part.weights)
        elif isinstance(part, Amplitudes):
            columns = [site - part.sites.start for site in self.in_order(part.sites)]
            levels = np.array(list(part.amplitudes))[:, columns]
            shape = [self.dims[site] for site in self.in_order(part.sites)]
            ket = _factorised(levels, np.array(list(part.amplitudes.values())), shape)
        else:
            size = prod(float(self.dims[site]) for site in part.sites)
            limits.NETWORK_MATRIX_LEVELS.check(size, "Give the state as a product of smaller ones.")
            piece = self._matrix(dense(part_matrix(part, tuple(self.dims))), part.sites)
            return {place: tensor.real for place, tensor in piece.items()}
        places = sorted(self.places[site] for site in part.sites)
        return dict(zip(places, map(_with_bra, ket), strict=True))

    def _matrix(self, matrix: Array, sites: Sequence[int]) -> Piece:
        """The traces of a matrix with the basis, which are real if it is Hermitian."""
        limits.NETWORK_MATRIX_LEVELS.check(len(matrix), "Give it as a sum of local terms.")
        tensor = traces(matrix, [self.dims[site] for site in sites])
        if np.abs(tensor.imag).max() <= RESOLVED * np.abs(tensor).max():
            tensor = tensor.real
        places = [self.places[site] for site in sites]
        if len(places) == 1:
            return {places[0]: tensor.reshape(1, -1, 1)}
        tensor = tensor.transpose(np.argsort(places))
        labels = np.indices(tensor.shape, dtype=np.int16).reshape(tensor.ndim, -1).T
        tensors = _factorised(labels, tensor.ravel(), tensor.shape)
        return dict(zip(sorted(places), tensors, strict=True))

    def _interleaved(self, pieces: Iterable[Piece]) -> tuple[int, list[Array]]:
        """The first place and the tensors of a tensor product. Bonds pass over other sites."""
        owners = {place: (k, t) for k, piece in enumerate(pieces) for place, t in piece.items()}
        bonds: dict[int, int] = {}
        tensors = []
        for place in range(min(owners), max(owners) + 1):
            owner, tensor = owners.get(place, (-1, np.eye(self.sizes[place], 1)[None]))
            bonds.setdefault(owner, 1)
            before = prod(size for k, size in bonds.items() if k < owner)
            after = prod(size for k, size in bonds.items() if k > owner)
            limits.NETWORK_BOND.check(before * after * tensor.shape[2], _TOO_ENTANGLED)
            if before * after > 1:
                tensor = np.kron(np.kron(np.eye(before)[:, None], tensor), np.eye(after)[:, None])
            tensors.append(tensor)
            bonds[owner] = tensor.shape[2] // (before * after)
            bonds = {k: size for k, size in bonds.items() if size > 1}
        return min(owners), tensors


def _factorised(labels: Array, values: Array, shape: Sequence[int]) -> list[Array]:
    """A sparse tensor as a matrix product. Each value has a row of `labels`."""
    tensors, rest = [], values[None]
    for size in shape:
        # Rows that agree from the next site on share a column.
        following = np.ascontiguousarray(np.pad(labels[:, 1:], [(0, 0), (0, 1)]))
        rows = following.view(f"V{following[0].nbytes}").ravel()
        _, kept, columns = np.unique(rows, return_index=True, return_inverse=True)
        table = np.zeros((len(rest), size, len(kept)), dtype=values.dtype)
        table[:, labels[:, 0], columns] = rest
        left, weights, right = np.linalg.svd(table.reshape(-1, len(kept)), full_matrices=False)
        rank = max(1, int((weights > 10 * RESOLVED * weights[0]).sum()))
        limits.NETWORK_BOND.check(rank, _TOO_ENTANGLED)
        tensors.append(left[:, :rank].reshape(len(rest), size, rank))
        labels, rest = labels[kept, 1:], weights[:rank, None] * right[:rank]
    tensors[-1] = tensors[-1] * rest.item()
    return tensors


def _dicke(count: int, weights: dict[int, complex]) -> list[Array]:
    """A symmetric ket, whose bond says how many of the later qubits are in level 1."""
    tensors, ones = [], sorted(weights)
    start = np.array([[weights[k] for k in ones]])
    for rest in range(count, 0, -1):
        later = sorted({k - bit for k in ones for bit in (0, 1) if 0 <= k - bit < rest})
        tensor = np.zeros((len(ones), 2, len(later)), dtype=complex)
        for row, k in enumerate(ones):
            for bit in (bit for bit in (0, 1) if 0 <= k - bit < rest):
                share = comb(rest - 1, k - bit) / comb(rest, k)
                tensor[row, bit, later.index(k - bit)] = sqrt(share)
        tensors.append(tensor)
        ones = later
    return [np.tensordot(start, tensors[0], 1), *tensors[1:]]


def _with_bra(tensor: Array) -> Array:
    """A tensor of |ψ⟩⟨ψ| from one of |ψ⟩. Hermitian bases on its bonds make it real."""
    limits.NETWORK_BOND.check(max(tensor.shape[::2]) ** 2, _TOO_ENTANGLED)
    left, site, right = map(hermitian_basis, tensor.shape)
    if tensor.shape[::2] == (1, 1):
        return np.asarray((site @ tensor.ravel() @ tensor.ravel().conj()).real.reshape(1, -1, 1))
    operands = left, tensor, site, tensor.conj(), right
    whole = np.einsum("lba,asc,kts,btd,rcd->lkr", *operands, optimize=True)
    return np.asarray(whole.real / sqrt(len(tensor) * tensor.shape[2]))


def _real_part(tensors: list[Array]) -> list[Array]:
    if not any(np.any(tensor.imag) for tensor in tensors):
        return [tensor.real for tensor in tensors]
    turn = np.array([[0, 1], [-1, 0]])[:, None]
    doubled = [np.kron(t.real, np.eye(2)[:, None]) + np.kron(t.imag, turn) for t in tensors]
    doubled[0] = doubled[0][:1]
    doubled[-1] = doubled[-1][..., :1]
    return doubled


def _sum(terms: list[MatrixProduct]) -> MatrixProduct:
    if len(terms) == 1:
        return terms[0]
    first, last = min(term.first for term in terms), max(term.last for term in terms)
    tensors = [_direct_sum(*(term[place] for term in terms)) for place in range(first, last + 1)]
    tensors[0] = np.tensordot([[exp(term.log_norm) for term in terms]], tensors[0], 1)
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    total = MatrixProduct.of(terms[0].sizes, first, tensors)
    total.compress(Truncation(0, limits.Meter(limits.NETWORK_WORK)))
    return total


def _direct_sum(a: Array, b: Array) -> Array:
    tensor = np.zeros((len(a) + len(b), a.shape[1], a.shape[2] + b.shape[2]))
    tensor[: len(a), :, : a.shape[2]], tensor[len(a) :, :, a.shape[2] :] = a, b
    return tensor
