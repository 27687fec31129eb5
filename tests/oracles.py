"""Slow, obvious implementations that the fast ones are held to, and random inputs for both."""

from pathlib import Path

import numpy as np
from hypothesis import settings
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import qmr_qsim as qq

EXAMPLES = Path(__file__).parents[1] / "examples"
TIMES = (0.0, 0.3, 1.1, 2.5)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def example(name, **parameters):
    return qq.load(EXAMPLES / f"{name}.toml", **parameters)


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def hermitian(rng, size):
    matrix = gaussian(rng, size, size)
    return (matrix + matrix.conj().T) / np.sqrt(16 * size)


def unitary(rng, size):
    return np.linalg.qr(gaussian(rng, size, size))[0]


def unit_vector(rng, size):
    vector = gaussian(rng, size)
    return vector / np.linalg.norm(vector)


def density(rng, size, rank=None):
    root = gaussian(rng, size, rank or 2 * size)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def remixed(rng, jumps):
    """Other jumps with the same dissipator."""
    rows = unitary(rng, len(jumps))
    return [sum(c * jump for c, jump in zip(row, jumps, strict=True)) for row in rows]


def superoperator(model):
    """The Liouvillian on density matrices that are flattened row by row."""
    one, hamiltonian = sparse.eye_array(model.levels), model.hamiltonian.sparse()
    total = -1j * (sparse.kron(hamiltonian, one) - sparse.kron(one, hamiltonian.T))
    for jump in (jump.sparse() for jump in model.jumps):
        decay = jump.conj().T @ jump
        total += sparse.kron(jump, jump.conj())
        total -= (sparse.kron(decay, one) + sparse.kron(one, decay.T)) / 2
    return sparse.csr_array(total)


def derivative(model, state):
    return (superoperator(model) @ state.ravel()).reshape(state.shape)


def evolved(model, times=TIMES):
    """ρ(t) by state, time, row and column."""
    generator = superoperator(model)
    starts = np.transpose([state.matrix().ravel() for state in model.states.values()])
    if model.levels <= 8 or abs(generator).sum(axis=0).max() * max(times) > 2000:
        columns = [expm(generator.toarray() * time) @ starts for time in times]
    else:
        columns = [expm_multiply(generator * time, starts) for time in times]
    return np.transpose(columns, (2, 0, 1)).reshape(-1, len(times), model.levels, model.levels)


def exact_values(model, times=TIMES):
    """tr(O ρ(t)) by state, observable and time."""
    observables = [observable.matrix() for observable in model.observables.values()]
    return np.einsum("oij,stji->sot", observables, evolved(model, times)).real


def solved_values(model, times=TIMES):
    series = qq.simulate(model, times).expectations
    return np.array([list(values.values()) for values in series.values()])


def assert_same_dynamics(reduction, times=TIMES, tolerance=1e-8):
    found, wanted = solved_values(reduction.model, times), exact_values(reduction.full, times)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)


def pass_names(reduction):
    return [line.split(",")[0] for line in reduction.passes]


def commutant_blocks(model, rng):
    """The paper's method: (size, multiplicity) of each block of the output algebra.

    It finds the span of the evolved observables, then its commutant as a null space, then splits
    that with two random elements. Time grows as n⁸ at worst.
    """
    size, adjoint = model.levels, superoperator(model).conj().T.toarray()
    step = expm(4 * adjoint / (np.linalg.norm(adjoint, 1) or 1))
    history = [np.transpose([value.matrix().ravel() for value in model.observables.values()])]
    while len(history) < size**2:
        history.append(step @ history[-1])
    left, values, _ = np.linalg.svd(np.hstack(history), full_matrices=False)
    space = left[:, values > 1e-6 * values[0]]
    gram, one = np.zeros((size**2, size**2), dtype=complex), np.eye(size)
    for member in space.T.reshape(-1, size, size):
        commutator = np.kron(member, one) - np.kron(one, member.T)
        gram += commutator.conj().T @ commutator
    squares, vectors = np.linalg.eigh(gram)
    commutant = vectors[:, squares < 1e-10]
    first, second = (commutant @ gaussian(rng, commutant.shape[1], 2)).T.reshape(2, size, size)
    values, vectors = np.linalg.eigh(first + first.conj().T)
    copies = np.split(vectors, np.flatnonzero(np.diff(values) > 1e-6) + 1, axis=1)
    blocks = []
    while copies:
        linked = [np.linalg.norm(copies[0].conj().T @ second @ copy) > 1e-5 for copy in copies]
        blocks.append((copies[0].shape[1], int(sum(linked))))
        copies = [copy for copy, taken in zip(copies, linked, strict=True) if not taken]
    return sorted(blocks, reverse=True)
