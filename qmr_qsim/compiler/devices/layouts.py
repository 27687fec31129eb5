"""The ways to put a program on a device, among which the search chooses."""

from collections.abc import Iterator
from dataclasses import replace

from ... import limits
from ..options import Options
from ..program.program import Program
from ..trotter.parallel import with_own_ancillas
from .chain import Chain
from .device import Device, DeviceProgram
from .placement import Placement, placements

_SHORT = 8
"""General routing is also tried for a chain of up to this many sites."""
_TIE = 1e-6
"""Of paths that are otherwise alike, as on a device with no calibration, fewer gates win."""


def laid_out(
    program: Program, device: Device, options: Options, span: float = 1.0
) -> Iterator[DeviceProgram]:
    """A chain is placed on the lattice. Anything else is routed, with shared and own ancillas."""
    limits.CIRCUITS.check(len(program.drafts), "Ask for fewer times, states or observables.")
    budget = program.qubits if options.minimize == "qubits" else options.max_qubits
    most = budget or options.most_qubits
    wide = with_own_ancillas(program, min(most, options.most_qubits))

    def on_device(form: Program, placement: Placement | None = None) -> DeviceProgram:
        return replace(device.program(form, budget), placement=placement, span=span)

    if device.calibration.couplers and (chain := Chain.of(program.drafts[::-1])):
        per_gate = 1 if options.minimize in ("gates", "depth") else _TIE
        found = placements(chain, device.calibration, most, per_gate)
        yield from (on_device(wide, placement) for placement in found)
        if found and len(chain.sites) > _SHORT:
            return
    yield on_device(program)
    if wide is not program:
        yield on_device(wide)
