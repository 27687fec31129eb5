"""Random lopsided models, one kind for each way that the compiler can go."""

from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

import qmr_qsim as qq
from qmr_qsim.model.model import block_model, derived
from tests.oracles import density, exact_values, gaussian, hermitian, unit_vector

PAULI = (qq.X, qq.Y, qq.Z)
TIMES = (0.9, 0.0, 0.37)


def small(rng, size):
    return gaussian(rng, size, size) / np.sqrt(6 * size)


def product_state(rng, dims, mixed=False):
    parts = (density(rng, d) if mixed and rng.random() < 0.6 else unit_vector(rng, d) for d in dims)
    return qq.tensor(*parts)


def on_sites(rng, dims, hamiltonian, jumps):
    last, levels = len(dims) - 1, int(np.prod(dims))
    observables = {
        "near": qq.matrix(hermitian(rng, dims[0]), 0),
        "across": qq.Sy(last) * qq.Sx(0) - 0.4 * qq.Sz(last),
    }
    states = {"apart": product_state(rng, dims, True), "entangled": unit_vector(rng, levels)}
    return qq.Model(hamiltonian, jumps, observables, states, dims)


def chain(rng, dims=(2, 2, 2)):
    order = rng.permutation(len(dims)).tolist()
    bonds = pairwise(order)
    hamiltonian = sum(qq.matrix(hermitian(rng, dims[a] * dims[b]), a, b) for a, b in bonds)
    hamiltonian += qq.matrix(hermitian(rng, dims[1]), 1)
    jumps = [qq.matrix(small(rng, dims[site]), site) for site in (0, 0, len(dims) - 1)]
    return on_sites(rng, dims, hamiltonian, jumps)


def qudits(rng):
    return chain(rng, ((3, 2), (2, 3), (2, 1, 3))[rng.integers(3)])


def closed(rng):
    return derived(chain(rng), jumps=())


def strings(rng, count=4):
    def string():
        sites = rng.permutation(count)[: rng.integers(1, count + 1)].tolist()
        term = 0.5 * rng.normal()
        for site in sites:
            term = term * PAULI[rng.integers(3)](site)
        return term

    return on_sites(rng, (2,) * count, sum(string() for _ in range(5)), [string(), 1j * string()])


def collective(rng, count=4):
    hamiltonian = sum(rng.normal() * qq.X(k) / 2 for k in range(count)) + qq.Z(0) * qq.Y(1) / 3
    pieces = (qq.Sm(k) + 0.4 * qq.Z(k) * (k == 1) for k in range(count))
    jump = sum(c * piece for c, piece in zip(gaussian(rng, count) / 4, pieces, strict=True))
    return on_sites(rng, (2,) * count, hamiltonian, [jump])


def dephasing(rng, count=4):
    """One Hermitian jump, but for a phase, about a different axis on each site."""
    hamiltonian = sum(rng.normal() * qq.X(k) / 2 for k in range(count)) + qq.Z(0) * qq.Y(1) / 3
    jump = sum(qq.matrix(hermitian(rng, 2), k) for k in range(count)) + 0.3
    return on_sites(rng, (2,) * count, hamiltonian, [np.exp(0.7j) * jump])


def cavity(rng):
    dims, (g, drive, loss) = (int(rng.integers(3, 7)), 2), gaussian(rng, 3) / 3
    half = g * qq.create(0) * qq.Sm(1) + drive * qq.destroy(0)
    hamiltonian = half + qq.dag(half) + 0.3 * qq.num(0) ** 2
    return on_sites(rng, dims, hamiltonian, [loss * qq.destroy(0), 0.3 * qq.num(0), qq.Sp(1) / 2])


def one_site(rng, hamiltonian, jumps):
    size = len(hamiltonian)
    observables = {"level": np.diag(rng.normal(size=size) / 2), "any": hermitian(rng, size)}
    return qq.Model(hamiltonian, jumps, observables, {"mixed": density(rng, size, 2)})


def band(rng, size=None):
    size = size or int(rng.integers(9, 17))
    half = np.diag(gaussian(rng, size - 1), 1) / 3 + np.diag(rng.normal(size=size)) / 4
    ladder = np.diag(gaussian(rng, size - 1), rng.choice([-1, 1])) / 3
    return one_site(rng, half + half.conj().T, [ladder])


def dense(rng):
    size = int(rng.integers(2, 5))
    return one_site(rng, 2 * hermitian(rng, size), [small(rng, size), small(rng, size)])


def blocks(rng):
    """Some blocks exchange weight, and the last keeps its own."""
    sizes = [int(size) for size in rng.integers(1, 4, 3)]
    starts = np.cumsum([0, *sizes])

    def member(draw):
        return block_diag(*(draw(rng, size) for size in sizes))

    hop = np.zeros((starts[-1],) * 2, dtype=complex)
    hop[starts[1] : starts[2], : starts[1]] = gaussian(rng, sizes[1], sizes[0]) / 3
    state = member(lambda rng, size: rng.uniform(0.1, 1) * density(rng, size))
    observables = {name: member(hermitian) for name in "ab"}
    states = {"mixed": state / state.trace()}
    jumps = [hop, member(small)]
    return block_model(qq.Model(dims=[2]), sizes, member(hermitian), jumps, observables, states)


KINDS = (chain, qudits, closed, strings, collective, dephasing, cavity, band, dense, blocks)


def aer_error(program, model):
    """The largest distance between the lowered circuits on Aer and the plain exponential."""
    found = qq.validate(program, model).estimates.expectations
    values = [[found[state][name] for name in model.observables] for state in model.states]
    return float(np.abs(values - exact_values(model, program.times)).max())
