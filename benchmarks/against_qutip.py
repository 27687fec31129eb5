"""Load, reduce and solve, against QuTiP's PIQS and mesolve: `python -m benchmarks.against_qutip`.

Both sides are held to the same accuracy, against our own solution at its much finer tolerance,
which the tests compare with independent reference values.
"""

import numpy as np
import qutip
from qutip.piqs import piqs

import qmr_qsim as qq
from benchmarks.timing import row, timed, verdict
from tests.oracles import example, solved_values

ACCURACY = 1e-6
OPTIONS = {"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**6}


def ours(name, **parameters):
    model = example(name, **parameters)
    return solved_values(qq.reduce(model).model, model.times)[0]


def pumping_by_piqs(n, times):
    bath = piqs.Dicke(n - 1, pumping=1.0).liouvillian()
    centre = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    spins, one = piqs.jspin(n - 1), qutip.qeye(piqs.num_dicke_states(n - 1))
    hamiltonian = 0.4 * qutip.tensor(centre[2], one)
    for strength, sigma, spin in zip((0.6, 0.55, 0.65), centre, spins, strict=True):
        hamiltonian += strength / 2 * qutip.tensor(sigma, spin)
    idle = qutip.to_super(qutip.qeye(2))
    generator = qutip.liouvillian(hamiltonian.to("csr")) + qutip.super_tensor(idle, bath)
    tilted = qutip.Qobj([2, 1 + 1j]).unit().proj()
    state = qutip.tensor(tilted, piqs.ground(n - 1))
    observables = [qutip.tensor(sigma, one) for sigma in centre]
    return qutip.mesolve(generator, state, times, e_ops=observables, options=OPTIONS).expect


def superradiance_by_piqs(n, times):
    generator = piqs.Dicke(n, collective_emission=1.0, dephasing=2.0).liouvillian()
    inversion = [2 * piqs.jspin(n, "z") / n]
    return qutip.mesolve(generator, piqs.excited(n), times, e_ops=inversion, options=OPTIONS).expect


def pumping_by_mesolve(n, times):
    model = example("central_spin_local", N=n).to_qutip()
    return qutip.mesolve(
        model.hamiltonian,
        model.states["tilted"],
        times,
        list(model.jumps),
        e_ops=list(model.observables.values()),
        options=OPTIONS,
    ).expect


CASES = (
    ("local pumping, 36, PIQS", "central_spin_local", {"N": 36}, pumping_by_piqs, 10),
    ("local pumping, 46, PIQS", "central_spin_local", {"N": 46}, pumping_by_piqs, 10),
    (
        "superradiance, 60, PIQS",
        "superradiance",
        {"N": 60, "gamma_phi": 2.0},
        superradiance_by_piqs,
        10,
    ),
    ("local pumping, 10, mesolve", "central_spin_local", {"N": 10}, pumping_by_mesolve, 100),
)


def compare(label, name, parameters, peer, target):
    values, seconds = timed(lambda: ours(name, **parameters), repeats=2)
    times = example(name, **parameters).times
    theirs, slow = timed(lambda: peer(parameters["N"], times))
    difference = np.abs(np.real(theirs) - values).max()
    row(label, f"{seconds:.2f}", f"{slow:.2f}", f"{slow / seconds:.0f}", f"{difference:.0e}")
    return slow >= target * seconds and difference < ACCURACY


def main():
    row("model, N, peer", "ours, s", "QuTiP, s", "ratio", "difference")
    verdict({f"{case[0]}: {case[-1]} times faster": compare(*case) for case in CASES})


if __name__ == "__main__":
    main()
