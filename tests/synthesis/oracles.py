"""Slow, obvious references. They see gates only through the Qiskit circuits made from them."""

import numpy as np
from qiskit.quantum_info import Operator, Statevector
from scipy import linalg, stats

from qmr_qsim.synthesis import to_qiskit

I2, X, Y, Z = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LOWER = np.array([[0, 1], [0, 0]])


def kron(*factors):
    return factors[0] if len(factors) == 1 else np.kron(factors[0], kron(*factors[1:]))


def random_unitary(size, seed=0):
    return stats.unitary_group.rvs(size, random_state=seed)


def random_complex(shape, seed=0):
    generator = np.random.default_rng(seed)
    return generator.normal(size=shape) + 1j * generator.normal(size=shape)


def random_kraus(qubits, rank, seed=0):
    size = 2**qubits
    return random_unitary(size * rank, seed)[:, :size].reshape(rank, size, size)


def lindblad_kraus(hamiltonian, jumps, time):
    one = np.eye(size := len(hamiltonian))
    drift = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    generator = np.kron(drift, one) + np.kron(one, drift.conj())
    generator = generator + sum(np.kron(jump, jump.conj()) for jump in jumps)
    process = linalg.expm(time * generator).reshape([size] * 4).transpose(0, 2, 1, 3)
    weights, vectors = np.linalg.eigh(process.reshape(size**2, -1))
    kept = weights > 1e-15
    return (vectors[:, kept] * weights[kept] ** 0.5).T.reshape(-1, size, size)


def operator(gates, qubits):
    return Operator(to_qiskit(gates, qubits, 0)).reverse_qargs().data


def state(gates, qubits):
    return Statevector(to_qiskit(gates, qubits, 0)).reverse_qargs().data


def gap(got, wanted):
    """The largest difference up to a global phase."""
    return np.abs(got - np.exp(1j * np.angle(np.vdot(wanted, got))) * wanted).max()


def row_gap(got, wanted):
    return max(gap(*rows) for rows in zip(got, wanted, strict=True))


def paths(gates, system, qubits, bits=0):
    """(bits, Kraus operator) for each history. The qubits after the system must end in 0."""
    spare = 2 ** (qubits - system)
    start = np.eye(2**qubits)[:, ::spare].reshape([2] * qubits + [-1])
    ends = _follow(to_qiskit(gates, qubits, bits), range(qubits), range(bits), [({}, start)])
    blocks = [(record, tensor.reshape(2**system, spare, -1)) for record, tensor in ends]
    assert not any(block[:, 1:].any() for _, block in blocks)
    return [(record, block[:, 0]) for record, block in blocks]


def superoperator(kraus):
    return sum(np.kron(each, np.conj(each)) for each in kraus)


def _follow(circuit, qubits, bits, histories):
    place = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *bits], strict=True))

    def act(matrix, on, tensor):
        moved = np.moveaxis(tensor, on[::-1], range(len(on)))
        image = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        return np.moveaxis(image, range(len(on)), on[::-1])

    for item in circuit.data:
        on, into = [place[q] for q in item.qubits], [place[c] for c in item.clbits]
        after = []
        for record, tensor in histories:
            if item.name == "reset":
                after += [(record, act(np.outer(I2[0], row), on, tensor)) for row in I2]
            elif item.name == "measure":
                after += [(record | {into[0]: b}, act(np.diag(I2[b]), on, tensor)) for b in (0, 1)]
            elif item.name == "if_else":
                bit, value = item.operation.condition
                arm = item.operation.params[record.get(place[bit], 0) != value]
                here = [(record, tensor)]
                after += here if arm is None else _follow(arm, on, into, here)
            else:
                after.append((record, act(item.operation.to_matrix(), on, tensor)))
        histories = after
    return histories
