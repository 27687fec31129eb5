"""Put matrices together as a model on blocks, with few jump operators."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from ..arrays import ROUNDING, Array, Matrix, Sparse, csr, groups, largest
from ..dynamics.liouvillian import Liouvillian
from ..dynamics.offsets import with_offsets, without_offsets
from ..model.model import Model, block_model, derived
from ..model.operators.terms import Terms
from .parts import FIXED, Parts, families, generator_of, parts_of

FAINT = 1e-8
"""A jump this small beside another adds a rate below the other's rounding."""
_LOST = 1e-15
"""An SVD cannot resolve a singular value this small beside the largest."""
_SVD_WORK = 1e9
"""Jumps that would take more multiplications than this to compress stay as they are."""


def tidy_model(
    source: Model,
    sizes: Sequence[int],
    hamiltonian: Parts[Matrix],
    jumps: Iterable[Parts[Matrix]],
    observables: Mapping[str, Matrix],
    states: Mapping[str, Matrix],
) -> Model:
    """A model on blocks, in which each piece of a jump between two blocks is a jump of its own.

    Entries of the other matrices that lie outside the blocks are dropped.
    """
    labels = np.repeat(np.arange(len(sizes)), sizes)
    zero = sparse.csr_array((len(labels),) * 2)
    driven = families({f: m for f, m in j.items() if len(j) == 1 or largest(m)} for j in jumps)
    constant = shared_jumps([jump for (jump,) in driven.pop(FIXED, ())], labels)
    centred = {
        f: Liouvillian(sizes, pinched(part, labels), constant if f == 1 else [])
        for f, part in {1: zero, **hamiltonian}.items()
    }
    pieces: list[Parts[Matrix]] = [{1: jump} for jump in centred[1].jumps]
    for coefficients, members in driven.items():
        cut = _shared_parts(members, labels)
        pieces += [dict(zip(coefficients, parts, strict=True)) for parts in cut]
    kinds = ({name: pinched(m, labels) for name, m in k.items()} for k in (observables, states))
    return _model(source, sizes, {f: g.hamiltonian for f, g in centred.items()}, pieces, *kinds)


def flattened(model: Model) -> Model:
    """The same model as one site."""
    if len(model.dims) == 1:
        return model
    model, offsets = without_offsets(model)
    observables = {name: observable.sparse() for name, observable in model.observables.items()}
    states = {name: state.sparse() for name, state in model.states.items()}
    hamiltonian, *jumps = matrices_of(model, Terms.sparse)
    flat = _model(model, model.blocks, hamiltonian, jumps, observables, states)
    return with_offsets(flat, offsets)


def matrices_of(model: Model, matrix: Callable[[Terms], Matrix]) -> list[Parts[Matrix]]:
    """The parts of the Hamiltonian, and then those of each jump."""
    terms = model.generator.hamiltonian, *model.generator.jumps
    return [{f: matrix(part) for f, part in parts_of(term).items()} for term in terms]


def _model(
    source: Model,
    sizes: Sequence[int],
    hamiltonian: Parts[Matrix],
    jumps: Iterable[Parts[Matrix]],
    observables: Mapping[str, Matrix],
    states: Mapping[str, Matrix],
) -> Model:
    still = block_model(source, sizes, sparse.csr_array((sum(sizes),) * 2), [], observables, states)
    first, *rest = ({f: Terms.of_matrix(m) for f, m in p.items()} for p in (hamiltonian, *jumps))
    return derived(still, generator=generator_of(first, rest, still.dims))


def _shared_parts(jumps: Sequence[Sequence[Matrix]], labels: Array) -> Iterator[list[Sparse]]:
    """`shared_jumps` for jumps with the same coefficients. All parts of a jump are cut alike."""
    size = len(labels)
    wide = [sparse.hstack(_without_idle(list(map(csr, parts)), labels)) for parts in jumps]
    for jump in shared_jumps(wide, labels):
        yield [jump[:, start : start + size] for start in range(0, jump.shape[1], size)]


def _without_idle(parts: list[Sparse], labels: Array) -> list[Sparse]:
    """A jump does nothing within a block on which each part is a multiple of the identity."""
    is_idle, firsts = np.ones(labels[-1] + 1, dtype=bool), np.searchsorted(labels, labels)
    for part in parts:
        (rows, columns), diagonal = pinched(part, labels).nonzero(), part.diagonal()
        is_idle[labels[rows[rows != columns]]] = False
        is_idle[labels[np.abs(diagonal - diagonal[firsts]) > ROUNDING * np.abs(diagonal)]] = False
    return [part - sparse.diags_array(part.diagonal() * is_idle[labels]) for part in parts]


def pinched(matrix: Matrix, labels: Array) -> Sparse:
    """The entries whose row and column have the same label."""
    entries = sparse.coo_array(matrix)
    kept = (labels[entries.row] == labels[entries.col]) & (entries.data != 0)
    places = entries.row[kept], entries.col[kept]
    return sparse.csr_array((entries.data[kept], places), shape=entries.shape, dtype=complex)


def fewest_rows(rows: Array, floor: float, *, unmix: bool = False) -> Array:
    """Rows with the same Σ |row⟩⟨row|, leaving out singular values up to `floor`.

    Independent rows stay as they are, unless `unmix` finds sparser ones.
    """
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    kept = values > floor
    if kept.sum() == len(rows) and not unmix:
        return rows
    if not kept.any():
        return rows[:0]
    # An SVD mixes rows of equal size at random. A pivoted QR takes sparse ones apart again.
    triangle, order = qr(values[kept, None] * right[kept], mode="r", pivoting=True)
    triangle *= np.exp(-1j * np.angle(np.diagonal(triangle)))[:, None]
    triangle[np.abs(triangle) < ROUNDING * np.abs(triangle).max(axis=1, keepdims=True)] = 0
    if len(triangle) == len(rows) and np.count_nonzero(triangle) >= np.count_nonzero(rows):
        return rows
    return np.asarray(triangle[:, np.argsort(order)])


def independent_rows(rows: Sparse, *, unmix: bool = False) -> Sparse:
    """`fewest_rows` for each set of sparse rows that share columns."""
    count = rows.shape[0]
    pattern = sparse.csr_array(rows != 0)
    _, labels = connected_components(sparse.block_array([[None, pattern], [pattern.T, None]]))
    alone = np.bincount(labels[:count])[labels[:count]] == 1
    data, columns, lengths = [], [], []
    (others,) = np.nonzero(~alone)
    for members in (others[group] for group in groups(labels[others])):
        spans = [slice(rows.indptr[row], rows.indptr[row + 1]) for row in members]
        used = np.unique(np.concatenate([rows.indices[span] for span in spans]))
        if len(members) ** 2 * len(used) > _SVD_WORK:
            alone[members] = True
            continue
        table = np.zeros((len(members), len(used)), dtype=complex)
        for row, span in zip(table, spans, strict=True):
            row[np.searchsorted(used, rows.indices[span])] = rows.data[span]
        norms = np.linalg.norm(table, axis=1)
        for row in fewest_rows(table, max(FAINT * norms.min(), _LOST * norms.max()), unmix=unmix):
            data.append(row[row != 0])
            columns.append(used[row != 0])
            lengths.append(len(data[-1]))
    if not data:
        return rows[alone]
    layout = np.concatenate(data), np.concatenate(columns), np.cumsum([0, *lengths])
    merged = sparse.csr_array(layout, shape=(len(data), rows.shape[1]))
    return sparse.vstack([rows[alone], merged], format="csr")


def shared_jumps(jumps: Sequence[Matrix], labels: Array, *, unmix: bool = False) -> list[Sparse]:
    """Cut jumps into pieces between blocks, and add up pieces that share no source or target.

    A jump may be several square matrices side by side.
    """
    size, blocks = len(labels), int(labels[-1]) + 1
    parts = [sparse.coo_array(jump) for jump in jumps]
    table = [(p.data, p.row, p.col, np.full(p.nnz, k)) for k, p in enumerate(parts)]
    if not any(part.data.any() for part in parts):
        return []
    width = parts[0].shape[1]
    data, *indices = map(np.concatenate, zip(*table, strict=True))
    rows, columns, owners = (index[data != 0].astype(np.int64) for index in indices)
    pairs = labels[rows] * blocks + labels[columns % size]
    _, piece = np.unique(owners * blocks**2 + pairs, return_inverse=True)
    places, place = np.unique(rows * width + columns, return_inverse=True)
    pieces = sparse.csr_array((data[data != 0], (piece, place)), dtype=complex)
    pieces = independent_rows(pieces, unmix=unmix)
    rows, columns = np.divmod(places[pieces.indices], width)
    targets, sources = (labels[index[pieces.indptr[:-1]] % size] for index in (rows, columns))
    colours = np.zeros(len(targets), dtype=int)
    entering, leaving = defaultdict[int, int](int), defaultdict[int, int](int)
    for k in np.argsort(targets - sources, kind="stable").tolist():
        taken = entering[targets[k]] | leaving[sources[k]]
        free = ~taken & (taken + 1)
        entering[targets[k]] |= free
        leaving[sources[k]] |= free
        colours[k] = free.bit_length()
    return [
        sparse.csr_array((pieces.data[group], (rows[group], columns[group])), shape=(size, width))
        for group in groups(np.repeat(colours, np.diff(pieces.indptr)))
    ]
