"""The classical solvers against QuTiP's, on one thread: `python -m benchmarks.solvers`."""

import warnings

import numpy as np
import qutip
from threadpoolctl import threadpool_limits

import qmr_qsim as qq
from benchmarks.timing import row, timed, verdict
from tests.oracles import example, solved_values

ACCURACY = 1e-6
OPTIONS = {"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**8}


def annealed_chain(model):
    """QuTiP gets its own functions of time, which it calls faster than it would ours."""
    constant, *parts = (qutip.Qobj(h.sparse()) for h in model.generator.hamiltonian.operators[::-1])
    return [[constant, lambda t: min(t / 2, 1)], [parts[0], lambda t: 1 - min(t / 2, 1)]], None


def central_spin_pulse(model):
    fixed, field = (qutip.Qobj(h.sparse()) for h in model.generator.hamiltonian.operators)
    pump = qutip.Qobj(model.generator.jumps[0].operators[0].sparse())
    jumps = [[pump, lambda t: np.sqrt(0.5 / len(model.dims) * (1 - np.exp(-2 * t)))]]
    return [fixed, [field, lambda t: t - 1]], jumps


EVOLUTIONS = [
    ("optomechanics", {}, None),
    ("kerr_cavity", {"levels": 100}, None),
    ("ising_chain", {"N": 8}, None),
    ("annealed_chain", {}, annealed_chain),
    ("annealed_chain", {"N": 7}, annealed_chain),
    ("central_spin_pulse", {}, central_spin_pulse),
]


def flat(operator):
    return qutip.Qobj(operator.data)


def evolution(name, parameters, drive):
    model = example(name, **parameters)
    hamiltonian, jumps, observables, states = model.to_qutip()
    if drive:
        hamiltonian, driven_jumps = drive(model)
        jumps = driven_jumps or list(map(flat, jumps))
        observables, states = ({k: flat(v) for k, v in d.items()} for d in (observables, states))
    (state,), e_ops = states.values(), list(observables.values())
    repeats = 3 if drive else 1
    # Each run gets a fresh model and times, so that nothing is remembered from the last.
    runs = [(example(name, **parameters), model.times * (1 + 1e-12 * k)) for k in range(repeats)]
    ours, seconds = timed(lambda: solved_values(*runs.pop())[0], repeats)
    theirs, peer = timed(
        lambda: qutip.mesolve(hamiltonian, state, model.times, jumps, e_ops=e_ops, options=OPTIONS),
        repeats,
    )
    return seconds, peer, np.abs(np.real(theirs.expect) - ours).max()


def steady_state(phonons):
    model = example("optomechanics", phonons=phonons)
    hamiltonian, jumps, observables, _ = model.to_qutip()
    ours, seconds = timed(lambda: qq.steady_states(model).expectations["vacuum"]["mirror"])
    theirs, peer = timed(lambda: qutip.steadystate(hamiltonian, jumps))
    return seconds, peer, abs(qutip.expect(observables["mirror"], theirs) - ours)


def main():
    warnings.simplefilter("ignore")
    row("", "ours, s", "QuTiP, s", "ratio", "difference")
    cases = [
        (f"simulate {name} {own or ''}", 0.5, evolution, (name, own, drive))
        for name, own, drive in EVOLUTIONS
    ]
    cases += [(f"steady state, {n} phonons", 1.5, steady_state, (n,)) for n in (20, 30)]
    targets = {}
    for label, most, work, arguments in cases:
        seconds, peer, difference = work(*arguments)
        row(label, f"{seconds:.3f}", f"{peer:.3f}", f"{seconds / peer:.2f}", f"{difference:.0e}")
        targets[f"{label}: at most {most} times"] = seconds <= most * peer and difference < ACCURACY
    verdict(targets)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
