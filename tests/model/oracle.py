"""Slow, obvious versions in plain NumPy, for the model layer to be compared with."""

from functools import reduce

import numpy as np

from qmr_qsim.model.drives.coefficient import values_of

I2 = np.eye(2)
PX, PY, PZ = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def kron(*factors):
    return reduce(np.kron, factors)


def lopsided(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def hermitian(seed, size):
    matrix = lopsided(seed, size, size)
    return matrix + matrix.conj().T


def unit_vector(seed, size):
    vector = lopsided(seed, size)
    return vector / np.linalg.norm(vector)


def density(seed, size):
    root = lopsided(seed, size, size)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def projector(vector):
    return np.outer(vector, np.conj(vector))


def dissipator(a, b):
    """ρ → aρb† − ½{b†a, ρ}, on stacked columns."""
    one, loss = np.eye(len(a)), b.conj().T @ a
    return np.kron(b.conj(), a) - (np.kron(one, loss) + np.kron(loss.T, one)) / 2


def liouvillian(model):
    h, one = model.hamiltonian.matrix(), np.eye(model.levels)
    jumps = [jump.matrix() for jump in model.jumps]
    return -1j * (np.kron(one, h) - np.kron(h.T, one)) + sum(dissipator(a, a) for a in jumps)


def assert_close(actual, expected, tolerance=1e-12):
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=0, atol=tolerance)


def assert_same_strings(actual, expected):
    assert actual.strings.keys() == expected.strings.keys()
    for string, value in expected.strings.items():
        assert abs(actual.strings[string] - value) < 1e-12


def assert_same_model(actual, expected):
    assert (actual.dims, actual.blocks) == (expected.dims, expected.blocks)
    assert list(actual.observables) == list(expected.observables)
    assert list(actual.states) == list(expected.states)
    assert np.array_equal(actual.times, expected.times)
    for a, b in zip(_values(actual), _values(expected), strict=True):
        assert abs(a.sparse() - b.sparse()).max() < 1e-13


def _values(model):
    def at_one_time(term):
        return term.at([values_of(f, np.array(0.7)) for f in term.coefficients])

    terms = map(at_one_time, (model.generator.hamiltonian, *model.generator.jumps))
    return [*terms, *model.observables.values(), *model.states.values()]
