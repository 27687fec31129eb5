from pathlib import Path

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

import qmr_qsim as qq


@pytest.fixture(scope="session")
def central_spin():
    return qq.load(Path(__file__).parents[3] / "examples" / "central_spin.toml", N=4)


@pytest.fixture(scope="session")
def triangle():
    """Three unequal qubits, all coupled, so that a line of qubits needs swaps."""
    X, Y, Z = qq.X, qq.Y, qq.Z
    hamiltonian = 0.9 * X(0) * X(1) + 0.5 * Y(1) * Z(2) + 0.7 * Z(0) * X(2) + 0.3 * Z(1)
    observables = {"first": Z(0), "last": Z(2) + 0.5 * Z(1)}
    return qq.Model(hamiltonian, [0.6 * qq.Sm(1)], observables, {"s": qq.ket([0, 0, 1])}, [2] * 3)


@pytest.fixture(scope="session")
def mixed():
    """A qubit in a lopsided mixture, which takes circuits of unequal weights."""
    state = qq.mixture([(0.85, qq.ket([0])), (0.15, qq.ket([1]))])
    observables = {"z": qq.Z(0), "y": 2 * qq.Y(0) + 1}
    return qq.Model(0.8 * qq.X(0), [0.5 * qq.Sm(0)], observables, {"s": state}, [2])


@pytest.fixture(scope="session")
def line():
    def device(qubits, **settings):
        layout = CouplingMap.from_line(qubits)
        return GenericBackendV2(qubits, coupling_map=layout, seed=5, **settings)

    return device
