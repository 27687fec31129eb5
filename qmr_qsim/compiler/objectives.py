"""What the search keeps low, for each value of the setting `minimize`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

from ..model.model import Model
from ..model.norms import span
from .options import Options
from .program.program import Program
from .search import Floor, Objective, fewest_gates

if TYPE_CHECKING:
    from .devices.device import DeviceProgram


def objective_for(options: Options, models: Iterable[Model]) -> Objective:
    """The fewest qubits are found by lowering `max_qubits`, so this only breaks their ties."""
    if options.minimize == "depth":
        return least_depth
    if options.device is None or options.minimize == "gates":
        return fewest_gates
    good_gate, least = options.device.calibration.good_gate, min(map(span, models))

    def least_noise(program: Program | Floor) -> tuple[float, ...]:
        """A fault moves a value by at most the observable's range, which reduction may narrow."""
        if isinstance(program, Floor):
            gates = program.two_qubit_gates
            return least * good_gate * gates, gates, program.qubits
        faults, *counts = (routed := cast("DeviceProgram", program)).rank
        return max(least, routed.span) * faults, *counts

    return least_noise


def least_depth(program: Program | Floor) -> tuple[float, ...]:
    return program.depth, program.two_qubit_gates, program.qubits


def cost_name(options: Options) -> str:
    """To follow "fewer" in a sentence."""
    usual = "expected errors on the device" if options.device else "two-qubit gates"
    names = {"gates": "two-qubit gates", "depth": "layers of gates", "qubits": "qubits"}
    return names.get(options.minimize or "", usual)
