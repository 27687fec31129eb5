"""What the search keeps low, for each value of the setting `minimize`."""

from typing import TYPE_CHECKING, cast

from .options import Options
from .program.program import Program
from .search import Floor, Objective, fewest_gates

if TYPE_CHECKING:
    from .devices.device import DeviceProgram


def objective_for(options: Options) -> Objective:
    """The fewest qubits are found by lowering `max_qubits`, so this only breaks their ties."""
    if options.minimize == "depth":
        return least_depth
    if options.device is None or options.minimize == "gates":
        return fewest_gates
    good_gate = options.device.calibration.good_gate

    def fewest_faults(program: Program | Floor) -> tuple[float, ...]:
        if isinstance(program, Floor):
            return good_gate * program.two_qubit_gates, program.two_qubit_gates, program.qubits
        return cast("DeviceProgram", program).rank

    return fewest_faults


def least_depth(program: Program | Floor) -> tuple[float, ...]:
    return program.depth, program.two_qubit_gates, program.qubits


def cost_name(options: Options) -> str:
    """To follow "fewer" in a sentence."""
    usual = "expected faults on the device" if options.device else "two-qubit gates"
    names = {"gates": "two-qubit gates", "depth": "layers of gates", "qubits": "qubits"}
    return names.get(options.minimize or "", usual)
