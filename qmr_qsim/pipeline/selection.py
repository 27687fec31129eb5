"""Choose between the reduced and the unreduced program."""

from contextlib import suppress
from dataclasses import dataclass, replace

from ..arrays import Array
from ..compiler.choice import Choice, Compilation, Variant
from ..compiler.options import Options
from ..compiler.program.program import Program
from ..compiler.reference import Reference
from ..dynamics.offsets import with_offsets, without_offsets
from ..errors import LimitError
from ..model.model import Model, block_model, derived
from ..model.states.placement import place
from ..model.states.symbolic import ket
from ..reduction.driver import reduce
from ..reduction.result import Reduction, simpler_stages
from ..text import counted

_FLATTENED_LEVELS = 64
_SLACK = 4
"""If the reduced program was asked for, an earlier stage may have this many times its levels."""


@dataclass(frozen=True, eq=False)
class Selection:
    program: Program
    variant: str
    """"reduced" or "full"."""
    reason: str
    reference: Reference
    reduction: Reduction | None = None
    other: Program | None = None
    """The reduced program, if it was built and lost."""


def select(model: Model, times: Array, options: Options, insist: bool = True) -> Selection:
    """With `insist`, it is an error if a reduced program is asked for and no reduction is found."""
    reduction, reason = _reduction(model, options, insist)
    full, reduced = Variant(model, "unreduced"), options.reduce
    reference = Reference(model, times, options.error, reduction.model if reduction else None)
    compilation = Compilation(model, times, options, reference)
    if reduction is None or not reduction.passes:
        return Selection(compilation.cheapest([full]).program, "full", reason, reference, reduction)
    stages = _stages(reduction, compact=bool(reduced))
    choice = compilation.cheapest(stages if reduced else [*stages, full])
    if choice.variant is not full:
        why = "as asked" if reduced else _why_reduced(choice, full, options)
        return Selection(choice.program, "reduced", f"Reduced, {why}.", reference, reduction)
    others = [p for (variant, _), p in choice.outcome.programs.items() if variant is not full]
    why = "Unreduced, since reduction loses the local terms and would take more two-qubit gates."
    if not others and options.max_qubits:
        why = "Unreduced, since no reduced program within the qubits takes fewer two-qubit gates."
    return Selection(choice.program, "full", why, reference, reduction, next(iter(others), None))


def _reduction(model: Model, options: Options, insist: bool) -> tuple[Reduction | None, str]:
    """The reduction, and what to say if there is none to use."""
    if options.reduce is False:
        unused = f" The setting by={options.by} had no effect." if options.by != "both" else ""
        return None, f"Unreduced, as asked.{unused}"
    try:
        reduction = reduce(model, options.by, seed=options.seed)
    except LimitError as refusal:
        if options.reduce and insist:
            raise
        return None, f"Unreduced, since {str(refusal).splitlines()[0]}"
    return reduction, "The model does not reduce, so it is compiled as it is."


def _why_reduced(choice: Choice, full: Variant, options: Options) -> str:
    if any((full, method) not in choice.outcome.refusals for method in options.methods):
        return "since no other takes fewer two-qubit gates"
    within = f" on {counted(options.max_qubits, 'qubit')}" if options.max_qubits else ""
    return f"since the unreduced model cannot be compiled{within}"


def baseline(model: Model, times: Array, options: Options, reference: Reference) -> Program:
    """The unreduced program, to be counted. If need be it breaks the settings, or has no state."""
    unlimited = replace(options, max_qubits=None)
    any_method = replace(unlimited, method="auto", extrapolate=False)
    for allowed in dict.fromkeys([options, unlimited, any_method]):
        with suppress(LimitError):
            compilation = Compilation(model, times, allowed, reference)
            return compilation.cheapest([Variant(model)], hurried=True).program
    blank = derived(model, states={"zeros": place(ket([0] * len(model.dims)), model.dims)})
    note = "The unreduced count leaves out the initial state, which is too large to prepare."
    compilation = Compilation(blank, times, any_method, Reference(blank, times, options.error))
    return compilation.cheapest([Variant(blank, notes=(note,))]).program


def _stages(reduction: Reduction, compact: bool) -> list[Variant]:
    """The reduced model, and earlier stages with more structure, not much larger if `compact`."""
    final = reduction.model
    found = [Variant(final, "reduced")]
    if len(final.dims) > 1 and len(final.blocks) == 1 and final.levels <= _FLATTENED_LEVELS:
        found.append(Variant(_flattened(final), "reduced"))
    for model in simpler_stages(reduction):
        if not compact or model.levels <= _SLACK * final.levels:
            size = counted(model.levels, "level")
            note = f"The circuits stop the reduction at {size}, where terms are simpler."
            found.append(Variant(model, "partly reduced", (note,)))
    return found


def _flattened(model: Model) -> Model:
    model, offsets = without_offsets(model)
    observables = {name: observable.sparse() for name, observable in model.observables.items()}
    states = {name: state.sparse() for name, state in model.states.items()}
    jumps = [jump.sparse() for jump in model.jumps]
    flat = block_model(model, model.blocks, model.hamiltonian.sparse(), jumps, observables, states)
    return with_offsets(flat, offsets)
