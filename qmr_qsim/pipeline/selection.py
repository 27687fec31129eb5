"""Choose between the reduced and the unreduced program."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

from ..arrays import Array
from ..compiler.budget import APPROXIMATION_SHARES
from ..compiler.choice import Choice, Compilation, Variant
from ..compiler.objectives import cost_name
from ..compiler.options import Options
from ..compiler.program.program import Program
from ..errors import LimitError
from ..model.model import Model, derived
from ..model.states.placement import place
from ..model.states.symbolic import ket
from ..model.unfolding import sized, unfolded
from ..reduction.approximation import approximations
from ..reduction.cautions import warn_of_limits
from ..reduction.driver import reduce_exactly
from ..reduction.reference import Reference
from ..reduction.result import Reduction, simpler_stages
from ..reduction.tidy import flattened
from ..reduction.verb import exact_beside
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
    """What the program is to be validated against."""
    reduction: Reduction | None = None
    """The exact one."""
    approximation: Reduction | None = None
    other: Program | None = None
    """The reduced program, if it was built and lost."""


def select(model: Model, times: Array, options: Options, insist: bool = True) -> Selection:
    """With `insist`, it is an error if a reduced program is asked for and no reduction is found."""
    warn_of_limits(model, times, options.error)
    model = unfolded(model)
    reference, full = Reference(model, times, options.error), Variant(model, "unreduced")
    compilation = Compilation(model, times, options, reference)
    if options.reduce is False:
        unused = f" The setting by={options.by} had no effect." if options.by != "both" else ""
        program = compilation.cheapest([full]).program
        return Selection(program, "full", f"Unreduced, as asked.{unused}", reference)
    outcome = _exact_reduction(reference, options)
    reduction = None if isinstance(outcome, LimitError) else outcome
    exact = reduction or Reduction(model, ())
    if options.approximate:
        approximate = cache(partial(_approximate_variants, exact, reference, options))
        compilation = replace(compilation, approximate=approximate)
    must_reduce = options.reduce and insist
    if isinstance(outcome, LimitError) and must_reduce and not compilation.can_approximate():
        raise outcome
    stages = _stages(exact, compact=bool(options.reduce)) if exact.passes else []
    choice = compilation.cheapest(stages if stages and options.reduce else [*stages, full])
    program, variant = choice.program, choice.variant
    if variant is not full:
        why = "as asked" if options.reduce else _why_reduced(choice, full, options)
        checked = variant.reference or reference
        reason = f"Reduced, {why}."
        return Selection(program, "reduced", reason, checked, reduction, variant.approximation)
    other = next((p for (v, _), p in choice.outcome.programs.items() if v in stages), None)
    reason = _why_unreduced(outcome, other, options)
    counted_other = other and options.as_run(other)
    return Selection(program, "full", reason, reference, reduction, other=counted_other)


def _exact_reduction(reference: Reference, options: Options) -> Reduction | LimitError:
    if options.approximate and not options.steps:
        return exact_beside(reference, options.by, options.seed)
    try:
        reduction = reduce_exactly(reference.model, options.by, options.seed)
    except LimitError as refusal:
        return refusal
    reference.reduced = reduction.model
    return reduction


def _approximate_variants(
    exact: Reduction, reference: Reference, options: Options
) -> list[Variant]:
    variants = []
    for found in approximations(exact, reference, APPROXIMATION_SHARES, options.by, options.seed):
        words = "; then ".join(
            f"{item['source']} (error {item['error']:.2g}, {item['basis']})"
            for item in found.error_budget
        )
        own = None
        if not reference.can_check(found.model):
            own = Reference(found.model, reference.asked, options.error, found.model)
        for stage in _stages(found, compact=True):
            notes = (f"Approximate: {words}.", *stage.notes)
            variants.append(Variant(stage.model, "approximate", notes, found, own))
    return variants


def _why_unreduced(outcome: Reduction | LimitError, other: Program | None, options: Options) -> str:
    if isinstance(outcome, LimitError):
        return f"Unreduced, since {str(outcome).splitlines()[0]}"
    if not outcome.passes:
        return "The model does not reduce, so it is compiled as it is."
    if other is None and options.max_qubits:
        cost = cost_name(options)
        return f"Unreduced, since no reduced program within the qubits takes fewer {cost}."
    if options.minimize or options.device:
        return f"Unreduced, since no reduced program takes fewer {cost_name(options)}."
    return "Unreduced, since reduction loses the local terms and would take more two-qubit gates."


def _why_reduced(choice: Choice, full: Variant, options: Options) -> str:
    if any((full, method) not in choice.outcome.refusals for method in options.methods):
        return f"since no other takes fewer {cost_name(options)}"
    within = f" on {counted(options.max_qubits, 'qubit')}" if options.max_qubits else ""
    return f"since the unreduced model cannot be compiled{within}"


def baseline(model: Model, times: Array, options: Options, reference: Reference) -> Program:
    """The unreduced program, to be counted. If need be it breaks the settings, or has no state."""
    model = unfolded(model)
    reference = reference if reference.model is model else Reference(model, times, options.error)
    unlimited = replace(options, max_qubits=None)
    any_method = replace(unlimited, method="auto", extrapolate=False)
    for allowed in dict.fromkeys([options, unlimited, any_method]):
        with suppress(LimitError):
            compilation = Compilation(model, times, allowed, reference)
            return compilation.cheapest([Variant(model)], hurried=True).program
    blank = derived(sized(model), states={"zeros": place(ket([0] * len(model.dims)), model.dims)})
    note = "The unreduced count leaves out the initial state, which is too large to prepare."
    compilation = Compilation(blank, times, any_method, Reference(blank, times, options.error))
    return compilation.cheapest([Variant(blank, notes=(note,))]).program


def _stages(reduction: Reduction, compact: bool) -> list[Variant]:
    """The reduced model, and earlier stages with more structure, not much larger if `compact`."""
    final = reduction.model
    found = [Variant(final, "reduced")]
    if len(final.dims) > 1 and len(final.blocks) == 1 and final.levels <= _FLATTENED_LEVELS:
        found.append(Variant(flattened(final), "reduced"))
    for model in simpler_stages(reduction):
        if not compact or model.levels <= _SLACK * final.levels:
            size = counted(model.levels, "level")
            note = f"The circuits stop the reduction at {size}, where terms are simpler."
            found.append(Variant(model, "partly reduced", (note,)))
    return found
