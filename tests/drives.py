"""Seeded driven models, stated once for this package and once for QuTiP."""

from dataclasses import dataclass

import numpy as np
import qutip

import qmr_qsim as qq
from tests.oracles import density, gaussian, hermitian

OPTIONS = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6}


@dataclass
class Case:
    hamiltonian: list
    jumps: list
    observables: dict
    state: qutip.Qobj

    def model(self):
        return qq.Model(self.hamiltonian, self.jumps, self.observables, {"s": self.state})

    def values(self, times):
        """By observable and time."""
        e_ops = list(self.observables.values())
        result = qutip.mesolve(
            self.hamiltonian, self.state, [0, *times], self.jumps, e_ops=e_ops, options=OPTIONS
        )
        return np.real(result.expect)[:, 1:]


def random_case(seed, dims=(2, 2), *, closed=False):
    """A chain with complex coefficients, and a jump of several parts."""
    rng, last = np.random.default_rng(seed), len(dims) - 1

    def on(matrix, *sites):
        size = np.prod([dims[site] for site in sites])
        local = qutip.Qobj(matrix(size), dims=[[dims[site] for site in sites]] * 2)
        return qutip.expand_operator(local, list(dims), list(sites)).to("csr")

    def any_matrix(size):
        return gaussian(rng, size, size) / size

    def observable(size):
        return 2 * hermitian(rng, size)

    a, b, c = rng.uniform(1, 3, 3)
    raising = on(any_matrix, 0)
    bonds = [on(observable, k, k + 1) for k in range(last)] or [on(observable, 0)]
    hamiltonian = [
        sum(bonds),
        [on(observable, *range(min(2, len(dims)))), lambda t: np.sin(a * t) + 0.3 * t],
        [raising, lambda t: np.exp(1j * b * t) * (1 + 0.4j * t)],
        [raising.dag(), lambda t: np.exp(-1j * b * t) * (1 - 0.4j * t)],
    ]
    jumps = [
        0.5 * on(any_matrix, 0),
        [on(any_matrix, last), lambda t: 0.7j * np.cos(c * t)],
        [0.3 * on(any_matrix, 0), [on(any_matrix, 0), lambda t: 0.5 * np.exp(1j * c * t) * t]],
    ]
    observables = {"first": on(observable, 0), "last": on(observable, last)}
    state = qutip.tensor([qutip.Qobj(density(rng, size, 1)) for size in dims])
    return Case(hamiltonian, [] if closed else jumps, observables, state)


def table(series):
    return np.array(list(series.expectations["s"].values()))


def from_file(folder, hamiltonian, jumps="[]", parameters="", dims="[2]", state="ket([0])"):
    """A model file with the observables Z(0) and Y(0)."""
    path = folder / "driven.toml"
    path.write_text(
        f'[parameters]\n{parameters}\n[system]\ndims = {dims}\nhamiltonian = """{hamiltonian}"""\n'
        f'jumps = "{jumps}"\n[observables]\nz = "Z(0)"\ny = "Y(0)"\n[states]\ns = "{state}"\n'
    )
    return qq.load(path)
