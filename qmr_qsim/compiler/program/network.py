"""The expectation values that some circuits give, by the tensor network."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ... import limits
from ...arrays import Array, qubits_for
from ...dynamics.network.circuits import CircuitNetwork
from ...dynamics.network.convergence import Converged, converged
from ...dynamics.network.solver import has_local_states, scales
from ...model.model import Model
from ...synthesis import Gate
from ..registers import Registers
from .estimates import Measured


def network_values(
    circuits: Iterable[tuple[Measured, Sequence[Gate]]],
    qubits: int,
    model: Model,
    times: Array,
    aim: float,
    is_enough: Callable[[Converged], bool],
    work: limits.Meter,
) -> Converged:
    """By the states and observables of `model`, and by the times, which rise.

    The first `qubits` of each circuit hold the system, and the others are ancillas.
    """
    shape = len(model.states), len(model.observables), len(times)
    numbers = np.arange(np.prod(shape)).reshape(shape)
    rows = dict(zip(model.states, numbers, strict=True))
    columns = {name: k for k, name in enumerate(model.observables)}

    def numbered(circuit: Measured) -> dict[int, list[tuple[float, tuple[int, ...]]]]:
        own = rows[circuit.state][:, np.searchsorted(times, circuit.time)].tolist()
        return {own[columns[name]]: terms for name, terms in circuit.readout.items()}

    is_on_sites = len(model.dims) > 1 and sum(map(qubits_for, model.dims)) == qubits
    registers = Registers(model.dims if is_on_sites else [2] * qubits)
    network = CircuitNetwork(
        ((gates, numbered(circuit)) for circuit, gates in circuits if circuit.readout),
        numbers.size,
        [registers.qubits([site]) for site in range(len(registers.dims))],
        is_on_sites and has_local_states(model),
    )
    sizes = scales(model)[:, None]
    return converged(
        lambda run: network.values(run).reshape(shape), sizes, aim + 0 * sizes, work, is_enough
    )
