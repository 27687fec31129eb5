"""A device's noise on the tensor network, beside Aer's density matrix: is the uncertainty right?"""

import time

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeTorino

import qmr_qsim as qq
from qmr_qsim.compiler.program.estimates import decoded
from qmr_qsim.execution.device_noise import DeviceNoise
from qmr_qsim.execution.noise import execute_noisy
from qmr_qsim.execution.noisy_network import network_outcomes

SITES, CASES = 5, 12


def random_chain(rng):
    """Random bonds and fields, with decay on two sites. Half of the chains close into a ring."""
    paulis = [qq.X, qq.Y, qq.Z]

    def field(site):
        return sum(rng.normal() * pauli(site) for pauli in paulis)

    bonds = range(SITES - rng.integers(2))
    hamiltonian = sum(0.4 * field(k) * field((k + 1) % SITES) for k in bonds)
    hamiltonian += sum(0.5 * field(k) for k in range(SITES))
    jumps = [rng.uniform(0.2, 0.8) * qq.Sm(int(k)) for k in rng.choice(SITES, 2, replace=False)]
    observables = {"z": qq.Z(2), "pair": qq.Y(0) * qq.Z(3)}
    return qq.Model(hamiltonian, jumps, observables, {"s": qq.ket(rng.integers(2, size=SITES))})


def main():
    backend, rng = FakeTorino(), np.random.default_rng(0)
    print("qubits  gates  miss     uncertainty  miss/uncertainty  time/Aer's")
    for _ in range(CASES):
        steps, last = int(rng.choice([2, 5, 12, 30])), rng.choice([0.1, 0.5, 1.5])
        settings = {"method": "trotter", "steps": steps, "max_qubits": SITES + 3}
        program = qq.compile(random_chain(rng), [last], backend=backend, **settings)
        experiments, start = program.experiments, time.process_time()
        exact = execute_noisy(program, None, 0)[0].expectations["s"]
        middle, noise = time.process_time(), DeviceNoise.of(program.device)
        outcomes, uncertainty = network_outcomes(experiments, noise, sampled=False)
        ratio = (time.process_time() - middle) / (middle - start)
        found = decoded(program.times, experiments, outcomes, sampled=False).expectations["s"]
        miss = max(abs(found[name] - exact[name]).max() for name in exact)
        print(
            f"{program.qubits:6}  {program.two_qubit_gates:5}  {miss:.1e}  {uncertainty:11.1e}  "
            f"{miss / uncertainty:16.2f}  {ratio:10.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
