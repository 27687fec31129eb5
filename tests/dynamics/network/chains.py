"""Random local models that are small enough for QuTiP, with their sites in a shuffled order."""

import numpy as np
import qutip

import qmr_qsim as qq
from tests.oracles import density, gaussian, hermitian, unit_vector

SHAPES = ("chain", "ring", "ladder", "triples", "qudits", "weak link")


def couplings(shape, count):
    line = [(k, k + 1) for k in range(count - 1)]
    if shape == "ring":
        return [*line, (count - 1, 0)]
    if shape == "ladder":
        return [(k, k + 1) for k in range(0, count - 1, 2)] + [(k, k + 2) for k in range(count - 2)]
    return [(k, k + 2, k + 1) for k in range(count - 2)] if shape == "triples" else line


def local_model(rng, shape, count=6):
    dims = [2] * count
    if shape == "qudits":
        dims = rng.permutation([3, 2, 3, 1, 2, 2, 2, 2][: count - 1]).tolist()
        count = len(dims)
    site = rng.permutation(count).tolist()

    def on(draw, *places):
        sites = [site[place] for place in places]
        return qq.matrix(draw(int(np.prod([dims[s] for s in sites]))), *sites)

    def term(*places):
        return on(lambda size: hermitian(rng, size), *places)

    def jump(*places):
        return on(lambda size: gaussian(rng, size, size) / (2 * size), *places)

    strengths = [0.004 if shape == "weak link" and k == 2 else 1 for k in range(3 * count)]
    hamiltonian = sum(
        c * term(*s) for c, s in zip(strengths, couplings(shape, count), strict=False)
    )
    hamiltonian += sum(term(k) for k in range(count))
    jumps = [*(jump(k) for k in range(0, count, 2)), jump(1, 0)]
    observables = {
        "one": term(2),
        "apart": term(0) * term(count - 1),
        "total": sum(term(k) for k in range(count)) / count + 0.3,
    }
    parts = (density(rng, d) if rng.random() < 0.3 else unit_vector(rng, d) for d in dims)
    return qq.Model(hamiltonian, jumps, observables, {"s": qq.tensor(*parts)}, dims)


def by_qutip(model, times):
    """By state, observable and time."""
    hamiltonian, jumps, observables, states = model.to_qutip()
    settings = {"e_ops": list(observables.values()), "options": {"atol": 1e-11, "rtol": 1e-9}}
    runs = (qutip.mesolve(hamiltonian, s, [0, *times], jumps, **settings) for s in states.values())
    return np.real([run.expect for run in runs])[:, :, 1:]


def table(series):
    return np.array([list(values.values()) for values in series.expectations.values()])
