"""`run` on models of QuTiP's tutorials, against `mesolve`: `python -m benchmarks.everyday [NAME…]`.

Each must finish, or refuse, within ten times `mesolve`'s time or a minute. `mesolve` is run only if
the minute is passed. It is stopped once it has taken a tenth of our time.
"""

import sys
import time
import warnings

import numpy as np
import qutip

import qmr_qsim as qq
from benchmarks.timing import isolated, row, timed, verdict
from qmr_qsim import create, destroy, num
from tests.oracles import example

MINUTE = 60


def rabi():
    """Coupling equal to the frequency, with loss."""
    hamiltonian = num(0) + num(1) + (create(0) + destroy(0)) * qq.X(1)
    observables, states = {"photons": num(0), "atom": num(1)}, {"s": qq.ket([1, 0])}
    times = np.linspace(0, 20, 11)
    return qq.Model(hamiltonian, [0.5 * destroy(0)], observables, states, [15, 2], times=times)


def laser():
    """One pumped atom in a cavity, over 150 periods."""
    turn = 2 * np.pi
    hamiltonian = turn * (
        num(0) + num(1) + 0.05 * (create(0) * destroy(1) + destroy(0) * create(1))
    )
    jumps = [np.sqrt(0.04) * destroy(0), np.sqrt(0.35) * create(1)]
    observables, states = {"photons": num(0), "atom": num(1)}, {"s": qq.ket([0, 0])}
    return qq.Model(hamiltonian, jumps, observables, states, [50, 2], times=np.linspace(0, 150, 11))


def squeezing():
    """Two modes of a parametric amplifier."""
    hamiltonian = 0.2j * (create(0) * create(1) - destroy(0) * destroy(1))
    observables = {"a": num(0), "b": num(1), "pair": qq.complex_valued(destroy(0) * destroy(1))}
    times = np.linspace(0, 8, 9)
    return qq.Model(hamiltonian, [], observables, {"s": qq.ket([0, 0])}, [75, 75], times=times)


def optomechanics():
    return example("optomechanics")


MODELS = {build.__name__: build for build in (rabi, laser, squeezing, optomechanics)}


def outcome(name):
    warnings.simplefilter("ignore")

    def run():
        try:
            report = qq.run(MODELS[name]())
        except qq.LimitError:
            return "refused"
        return f"{report.program.two_qubit_gates:,} CX" if report.passed else "FAILED"

    return timed(run)


def mesolve_seconds(name, enough):
    model = MODELS[name]()
    hamiltonian, jumps, _, states = model.to_qutip()
    solver = qutip.MESolver(
        hamiltonian, jumps, options={"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**8}
    )
    start = time.process_time()
    solver.start(*states.values(), 0)
    for moment in np.linspace(0, model.times[-1], 200):
        solver.step(moment)
        if time.process_time() - start > enough:
            break
    return time.process_time() - start


def main(names):
    row("", "outcome", "seconds", "allowed")
    targets = {}
    for name in names:
        result, seconds = isolated(outcome, name)
        allowed = max(MINUTE, 10 * mesolve_seconds(name, seconds / 10) if seconds > MINUTE else 0)
        row(name, result, f"{seconds:.1f}", f"{allowed:.0f}")
        targets[f"{name} ends in time"] = seconds <= allowed and result != "FAILED"
    verdict(targets)


if __name__ == "__main__":
    main(sys.argv[1:] or list(MODELS))
