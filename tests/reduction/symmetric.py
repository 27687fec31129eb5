"""Random models in which sets of qubits can be interchanged."""

from itertools import combinations
from math import prod

import numpy as np

import qmr_qsim as qq
from tests.oracles import density, gaussian, hermitian, remixed, unit_vector

PAULIS = (qq.X, qq.Y, qq.Z)
LAYOUTS = ("aaaaa", "oaaaa", "aaoaa", "ababa", "aqaa", "abqba", "aaaaaa")
"""a and b are sets, o is another qubit and q a qutrit."""


def along(vector, site):
    return sum(c * pauli(site) for c, pauli in zip(vector, PAULIS, strict=True))


def total(vector, sites):
    return sum(along(vector, site) for site in sites) / len(sites)


def exchange(i, j):
    return sum(pauli(i) * pauli(j) for pauli in PAULIS)


class Symmetric:
    def __init__(self, rng, layout):
        self.rng, self.layout = rng, layout
        self.dims = [3 if letter == "q" else 2 for letter in layout]
        found = ([k for k, letter in enumerate(layout) if letter == name] for name in "ab")
        self.sets = [sites for sites in found if sites]
        self.others = [k for k, letter in enumerate(layout) if letter in "oq"]

    def axis(self):
        return self.rng.normal(size=3) / 2

    def other(self, draw=hermitian):
        return prod(qq.matrix(draw(self.rng, self.dims[k]), k) for k in self.others)

    def collective(self):
        return self.other() * sum(total(self.axis(), sites) for sites in self.sets)

    def hamiltonian(self, kind):
        first, last = self.sets[0], self.sets[-1]
        base = self.collective() + self.collective() + self.other()
        if kind == "products":
            a, b, c = total(self.axis(), first), total(self.axis(), last), total(self.axis(), first)
            return base + 1j * a * b * c - 1j * c * b * a + a * b + b * a
        if kind == "all to all":
            u, v = self.axis(), self.axis()
            pairs = combinations(first, 2)
            return base + sum(
                along(u, i) * along(v, j) + along(v, i) * along(u, j) for i, j in pairs
            )
        if kind == "parity":
            a, b = (PAULIS[k] for k in self.rng.permutation(3)[:2])
            odd = sum(b(i) * prod(a(j) for j in first if j != i) for i in first)
            return base + 0.7 * prod(map(a, first)) * self.other() + 0.3 * odd
        if kind == "exchange":
            return base + sum(self.rng.normal() * exchange(*p) for p in combinations(first, 2)) / 3
        return base

    def jumps(self, kind):
        u, v = gaussian(self.rng, 2, 3) / 4
        first, last = self.sets[0], self.sets[-1]
        extra = self.other(lambda rng, size: gaussian(rng, size, size) / 2)
        collective = [total(u, first) + extra * total(v, last) + 0.3j]
        local = [along(u, site) for site in first] + [along(v, site) for site in last]
        return {
            "none": lambda: [],
            "collective": lambda: [*collective, total(u, first) * total(v, first)],
            "local": lambda: local,
            "mixed": lambda: remixed(self.rng, local + collective),
            "dressed": lambda: [along(u, site) * extra + along(v, site) for site in first],
            "offset": lambda: [along(u, site) + 0.4 * extra + total(v, last) for site in first],
            "differences": lambda: [along(u, i) - along(u, j) for i, j in combinations(first, 2)],
        }[kind]()

    def symmetric_state(self):
        parts = {letter: density(self.rng, 3 if letter == "q" else 2) for letter in "abqo"}
        return qq.tensor(*(parts[letter] for letter in self.layout))

    def states(self):
        rng, dims, levels = self.rng, self.dims, prod(self.dims)

        def basis():
            return qq.ket([rng.integers(size) for size in dims])

        tilted = unit_vector(rng, 2)
        states = {
            "basis": basis(),
            "cat": basis() + 2j * basis() + (0.5 - 0.2j) * basis(),
            "product": qq.tensor(*(unit_vector(rng, size) for size in dims)),
            "coherent": qq.tensor(*(tilted if size == 2 else qq.ket([1]) for size in dims)),
            "equal": self.symmetric_state(),
            "pair": qq.tensor(
                density(rng, dims[0] * dims[1]), *(density(rng, d) for d in dims[2:])
            ),
            "entangled": unit_vector(rng, levels),
            "dense": density(rng, levels, 2),
            "mixture": qq.mixture([(0.3, basis()), (0.7, qq.mixed(len(dims)))]),
            "thermal": qq.thermal(self.hamiltonian("all to all"), 1.3, len(dims)),
            "lopsided": qq.thermal(self.hamiltonian("exchange") + qq.Sx(0), 0.8, len(dims)),
        }
        if set(dims) == {2}:
            n = len(dims)
            states["dicke"] = qq.dicke(n, 1) + (1 + 2j) * qq.dicke(n, 3)
            states["two dicke"] = qq.tensor(qq.dicke(2, 1), qq.dicke(n - 2, 2))
        return states

    def observables(self):
        square = total(self.axis(), self.sets[0]) ** 2
        return {"sum": self.collective(), "square": square + self.other()}

    def lopsided_observables(self):
        return {"any": qq.matrix(hermitian(self.rng, prod(self.dims)) * np.sqrt(prod(self.dims)))}
