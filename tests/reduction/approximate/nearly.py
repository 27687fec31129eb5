"""Seeded models that invite an approximation, and their values by QuTiP."""

import numpy as np
import qutip

import qmr_qsim as qq

ERRORS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)


def phase(rng):
    return np.exp(2j * np.pi * rng.random())


def spread_star(rng):
    """A central spin whose couplings differ by anything from a millionth to a fifth."""
    n, spread = rng.integers(3, 5), 10 ** rng.uniform(-6, -0.7)
    bath, turn = range(1, n), phase(rng)
    flips = sum((1 + spread * rng.normal()) * turn * qq.Sp(0) * qq.Sm(k) for k in bath)
    fields = sum(spread * rng.normal() * qq.Z(k) for k in bath)
    hamiltonian = rng.uniform(0.3, 2) * qq.Z(0) + flips + qq.dag(flips) + fields
    jump = rng.uniform(0.3, 1) * sum(qq.Sp(k) for k in bath)
    start = qq.tensor(qq.ket([1]) + phase(rng) * qq.ket([0]), qq.ket([0] * (n - 1)))
    observables = {"z": qq.Z(0), "y": qq.Y(0)}
    return qq.Model(hamiltonian, [jump], observables, {"s": start}, times=[0.4, 1.3])


def spread_emitters(rng):
    n, spread = rng.integers(3, 6), 10 ** rng.uniform(-4, -0.3)
    hamiltonian = sum(spread * rng.normal() * qq.Z(k) for k in range(n))
    jump = sum((1 + 0.1 * spread * rng.normal()) * qq.Sm(k) for k in range(n))
    inversion = sum(qq.Z(k) for k in range(n)) / n
    return qq.Model(hamiltonian, [jump], {"z": inversion}, {"s": qq.ket([0] * n)}, times=[0.3, 1])


def driven_cavity(rng):
    drive, a, n = 10 ** rng.uniform(-2, -0.3) * phase(rng), qq.destroy(0), qq.num(0)
    hamiltonian = rng.normal() * n + rng.uniform(0, 0.4) * n * n + drive * a + qq.dag(drive * a)
    observables = {"n": n, "p": 1j * (a - qq.dag(a))}
    jumps = [rng.uniform(0.5, 1.2) * a]
    return qq.Model(hamiltonian, jumps, observables, {"s": qq.ket([0])}, [14], times=[1, 2.5])


def slow_resonance(rng):
    """A weak term, on resonance, that has time to act."""
    weak = 10 ** rng.uniform(-4, -2)
    swap = weak * phase(rng) * qq.Sp(0) * qq.Sm(1)
    hamiltonian = qq.Z(0) + qq.Z(1) + 0.37 * qq.Z(2) + swap + qq.dag(swap)
    jumps = [0.7 * qq.Sm(2), np.sqrt(weak / 10) * qq.Sm(1)]
    end = 10 ** rng.uniform(-2, 0.3) / weak
    observables = {"z": qq.Z(0) + 0.3 * qq.Z(2)}
    return qq.Model(hamiltonian, jumps, observables, {"s": qq.ket([0, 1, 0])}, times=[end / 3, end])


def loud_level(rng):
    """The top level is hardly filled, but its observable is large."""
    weak = 10 ** rng.uniform(-3.5, -1)
    moves = qq.transition(0, 1, 0) + 0.6 * phase(rng) * qq.transition(0, 2, 1)
    moves += weak * (phase(rng) * qq.transition(0, 3, 2) + 5 * qq.transition(0, 4, 3))
    hamiltonian = moves + qq.dag(moves) + 0.3 * qq.transition(0, 3, 3)
    loud = qq.transition(0, 1, 1) + 10 ** rng.uniform(-1, 0.5) / weak**2 * qq.transition(0, 3, 3)
    jumps = [0.5 * qq.transition(0, 0, 2), 0.4 * qq.transition(0, 0, 3)]
    return qq.Model(hamiltonian, jumps, {"o": loud}, {"s": qq.ket([0])}, [5], times=[1, 3])


def local_chain(rng):
    n = 6
    hops = sum(rng.uniform(0.3, 1) * phase(rng) * qq.Sp(k) * qq.Sm(k + 1) for k in range(n - 1))
    hamiltonian = hops + qq.dag(hops) + sum(rng.normal() * qq.X(k) for k in range(n))
    jumps = [rng.uniform(0.2, 0.7) * qq.Sm(k) for k in range(0, n, 2)]
    start, end = qq.ket(rng.integers(2, size=n).tolist()), 10 ** rng.uniform(-1, 0.2)
    return qq.Model(hamiltonian, jumps, {"y": qq.Y(1)}, {"s": start}, times=[end / 2, end])


KINDS = (spread_star, spread_emitters, driven_cavity, slow_resonance, loud_level, local_chain)


def case(seed):
    """A model and an error. Thirty seeds in a row give each kind at each error."""
    return KINDS[seed % len(KINDS)](np.random.default_rng(seed)), ERRORS[seed % len(ERRORS)]


def by_qutip(model, times):
    """Values by state, observable and time, at evenly spaced times from 0."""
    hamiltonian, jumps, observables, states = model.to_qutip()
    if model.levels == 1:
        paths = [[state] * len(times) for state in states.values()]
    elif model.levels <= 16:
        step = (qutip.liouvillian(hamiltonian, jumps) * times[1]).to("dense").expm()
        paths = [[state] for state in states.values()]
        for path in paths:
            while len(path) < len(times):
                path.append(step(path[-1]))
    else:
        options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6}
        solved = (
            qutip.mesolve(hamiltonian, s, times, jumps, options=options) for s in states.values()
        )
        paths = [result.states for result in solved]
    return np.real([[qutip.expect(o, path) for o in observables.values()] for path in paths])


def true_error(reduction):
    """Over many more times than the reduction was asked for."""
    times = np.linspace(0, reduction.full.times[-1], 61)
    return np.abs(by_qutip(reduction.model, times) - by_qutip(reduction.full, times)).max()


def circuit_error(report):
    model = report.classical.model
    right = np.stack([by_qutip(model, [0, time])[..., 1] for time in report.program.times], -1)
    found = [[report.estimates.expectations[s][o] for o in model.observables] for s in model.states]
    return np.abs(found - right).max()
