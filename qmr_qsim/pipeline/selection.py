"""Choose between the reduced and the unreduced program."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from .. import limits
from ..arrays import Array
from ..compiler.choice import cheapest_program
from ..compiler.options import Options
from ..compiler.program import Program
from ..compiler.registers import Registers
from ..errors import LimitError
from ..model.model import Model, block_model, counted, derived
from ..model.placement import place
from ..model.states import ket
from ..reduction.loop import reduce
from ..reduction.result import Reduction

_CHEAP = 40
"""A reduced program is first sought below this many gates, and then below the unreduced one's."""
_ANY = 1e18
"""A ceiling that every program meets. Under any ceiling, finding none is no error."""
_NO_TURN = 1e-6
"""A coupling that turns by less may be too weak to need a gate."""
_FLATTENED_LEVELS = 64
_SMALL_BLOCK = 8
_SLACK = 4
"""If the reduced program was asked for, an earlier stage may have this many times its levels."""
_TURNING = ("algebra", "subspace")
"""The passes that change the basis, and so may fill sparse matrices."""


@dataclass(frozen=True, eq=False)
class Selection:
    program: Program
    variant: str
    """"reduced" or "full"."""
    reason: str
    reduction: Reduction | None = None
    other: Program | None = None
    """The program that was not taken, if it was compiled."""


def select(
    model: Model, times: Array, options: Options, reduced: bool | None, by: str, seed: int
) -> Selection:
    if reduced is False:
        return Selection(full_program(model, times, options), "full", "Unreduced, as asked.")
    try:
        reduction = reduce(model, by, seed=seed)
    except LimitError as refusal:
        if reduced:
            raise
        why = f"Unreduced, since {str(refusal).splitlines()[0]}"
        return Selection(full_program(model, times, options), "full", why)
    if not reduction.passes:
        why = "The model does not reduce, so it is compiled as it is."
        return Selection(full_program(model, times, options), "full", why, reduction)
    if reduced:
        program = reduced_program(reduction, times, options)
        assert program is not None
        return Selection(program, "reduced", "Reduced, as asked.", reduction)
    return _cheaper(reduction, times, options)


def _cheaper(reduction: Reduction, times: Array, options: Options) -> Selection:
    """Each side is sought under a ceiling from the other, so that a clear loser is not built.

    The unreduced steps are found with none, so that they are those of the forced program.
    """
    small: Program | None = None
    sought = 0.0

    def seek(ceiling: float) -> float:
        nonlocal small, sought
        if sought < min(ceiling, small.two_qubit_gates if small else inf):
            small = reduced_program(reduction, times, options, ceiling, compact=False) or small
            sought = ceiling
        return small.two_qubit_gates if small else inf

    full = refusal = None
    try:
        if seek(_CHEAP) >= _couplings(reduction.full, times):
            rival = partial(seek, _ANY)
            full = cheapest_program(reduction.full, times, options, inf, reduction.model, rival)
    except LimitError as error:
        refusal = error
    try:
        seek(full.two_qubit_gates + 1 if full else inf)
    except LimitError as error:
        raise LimitError(f"reduced, {error}\nUnreduced, {refusal}") from None
    if small and (full is None or _price(small) <= _price(full)):
        why = "no other takes fewer two-qubit gates"
        if refusal:
            within = f" on {counted(options.max_qubits, 'qubit')}" if options.max_qubits else ""
            why = f"the unreduced model cannot be compiled{within}"
        return Selection(small, "reduced", f"Reduced, since {why}.", reduction, full)
    assert full is not None
    why = "Unreduced, since reduction loses the local terms and would take more two-qubit gates."
    if small is None and options.max_qubits:
        why = "Unreduced, since no reduced program within the qubits takes fewer two-qubit gates."
    return Selection(full, "full", why, reduction, small)


def _couplings(model: Model, times: Array) -> int:
    """A floor under the unreduced program's gates, if only a product formula can compile it."""
    if limits.SYNTHESIS_QUBITS.allows(Registers(model.dims).count) or not times.any():
        return 0
    strings = model.hamiltonian.strings if set(model.dims) == {2} else {}
    turning = (s for s, value in strings.items() if abs(value) * times.max() > _NO_TURN)
    return len({tuple(site for site, _ in string) for string in turning if len(string) > 1}) // 2


def full_program(model: Model, times: Array, options: Options) -> Program:
    program = cheapest_program(model, times, options)
    assert program is not None
    return program


def baseline(model: Model, times: Array, options: Options) -> Program:
    """The unreduced program, to be counted: with no qubit budget, and if need be no state."""
    options = replace(options, max_qubits=None, resets=True)
    for allowed in (options, replace(options, method="auto", extrapolate=False)):
        with suppress(LimitError):
            if program := cheapest_program(model, times, allowed, rival=lambda: 0):
                return program
    blank = derived(model, states={"zeros": place(ket([0] * len(model.dims)), model.dims)})
    note = "The unreduced count leaves out the initial state, which is too large to prepare."
    return replace(full_program(blank, times, allowed), notes=(note,))


def reduced_program(
    reduction: Reduction, times: Array, options: Options, ceiling: float = inf, compact: bool = True
) -> Program | None:
    """The cheapest program of the reduced model, or of an earlier stage with more structure.

    With `compact`, that stage is not much larger.
    """
    best, refusal = None, None
    for model, note in _stages(reduction, compact):
        try:
            bar = min(ceiling, best.two_qubit_gates) if best else ceiling
            found = cheapest_program(model, times, options, bar, reduction.model) if bar else None
        except LimitError as error:
            refusal = refusal or error
            continue
        if found and (best is None or _price(found) < _price(best)):
            best = replace(found, notes=(*found.notes, *note))
    if best is None and refusal and ceiling == inf:
        raise refusal
    return best


def _stages(reduction: Reduction, compact: bool) -> list[tuple[Model, tuple[str, ...]]]:
    """Models worth compiling, each with its note, and the likeliest first."""
    final, steps = reduction.model, reduction._steps
    found: list[tuple[Model, tuple[str, ...]]] = [(final, ())]
    if len(final.dims) > 1 and len(final.blocks) == 1 and final.levels <= _FLATTENED_LEVELS:
        found.append((_flattened(final), ()))
    on_sites = [k for k, step in enumerate(steps) if len(step.model.dims) > 1]
    before_cutting = [k - 1 for k, step in enumerate(steps) if step.name in ("sectors", *_TURNING)]
    before_turning = [k - 1 for k, step in enumerate(steps) if step.name in _TURNING]
    for k in sorted({*on_sites[-1:], *before_cutting[:1], *before_turning[:1]}, reverse=True):
        model = steps[k].model
        if 0 <= k < len(steps) - 1 and (not compact or model.levels <= _SLACK * final.levels):
            size = counted(model.levels, "level")
            note = f"The circuits stop the reduction at {size}, where terms are simpler."
            found.append((model, (note,)))
    if max(final.blocks) > _SMALL_BLOCK:
        # The first program sets a ceiling, under which the others are soon ruled out.
        found.reverse()
        found.sort(key=lambda stage: (len(stage[0].dims) > 1, _entries(stage[0])))
    return found


def _entries(model: Model) -> int:
    terms = (term for operator in (model.hamiltonian, *model.jumps) for term in operator.products)
    return sum(local.entries.nnz for term in terms for _, local in term)


def _flattened(model: Model) -> Model:
    observables = {name: observable.sparse() for name, observable in model.observables.items()}
    states = {name: state.sparse() for name, state in model.states.items()}
    jumps = [jump.sparse() for jump in model.jumps]
    return block_model(model, model.blocks, model.hamiltonian.sparse(), jumps, observables, states)


def _price(program: Program) -> tuple[int, int]:
    return program.two_qubit_gates, program.qubits
