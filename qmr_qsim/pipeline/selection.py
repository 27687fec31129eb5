"""Choose between the reduced and the unreduced program."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from ..arrays import Array
from ..compiler.choice import cheapest_program
from ..compiler.options import Options
from ..compiler.program import Program
from ..errors import LimitError
from ..model.model import Model, block_model, counted, derived
from ..model.placement import place
from ..model.states import ket
from ..reduction.loop import reduce
from ..reduction.result import Reduction

_CHEAP = 400
"""A reduced program is first sought below this many gates, where the search is quick."""
_UNBEATABLE = 12
"""Below this many gates, the unreduced program is sought only as far as it could still win."""
_FLATTENED_LEVELS = 64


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
    small = reduced_program(reduction, times, options, _CHEAP)
    ceiling = small.two_qubit_gates + 1 if small and small.two_qubit_gates < _UNBEATABLE else inf
    full = refusal = None
    try:
        full = cheapest_program(reduction.full, times, options, ceiling)
    except LimitError as error:
        refusal = error
    if small is None or small.two_qubit_gates > _CHEAP:
        try:
            bar = full.two_qubit_gates + 1 if full else inf
            if bar > _CHEAP:
                small = reduced_program(reduction, times, options, bar) or small
        except LimitError as error:
            raise LimitError(f"reduced, {error}\nUnreduced, {refusal}") from None
    if small and (full is None or _price(small) <= _price(full)):
        why = (
            "the unreduced model cannot be compiled"
            if refusal
            else "no other takes fewer two-qubit gates"
        )
        return Selection(small, "reduced", f"Reduced, since {why}.", reduction, full)
    assert full is not None
    why = "Unreduced, since reduction loses the local terms and would take more two-qubit gates."
    if small is None and options.max_qubits:
        why = "Unreduced, since no reduced program within the qubits takes fewer two-qubit gates."
    return Selection(full, "full", why, reduction, small)


def full_program(model: Model, times: Array, options: Options) -> Program:
    program = cheapest_program(model, times, options)
    assert program is not None
    return program


def baseline(model: Model, times: Array, options: Options) -> Program:
    """The unreduced program, to be counted: with no qubit budget, and if need be no state."""
    options = replace(options, max_qubits=None, resets=True)
    for allowed in (options, replace(options, method="auto", extrapolate=False)):
        with suppress(LimitError):
            return full_program(model, times, allowed)
    blank = derived(model, states={"zeros": place(ket([0] * len(model.dims)), model.dims)})
    note = "The unreduced count leaves out the initial state, which is too large to prepare."
    return replace(full_program(blank, times, allowed), notes=(note,))


def reduced_program(
    reduction: Reduction, times: Array, options: Options, ceiling: float = inf
) -> Program | None:
    """The cheapest program of the reduced model, or of an earlier stage with more structure."""
    best, refusal = None, None
    for model, note in _stages(reduction):
        try:
            bar = min(ceiling, best.two_qubit_gates) if best else ceiling
            found = cheapest_program(model, times, options, bar) if bar else None
        except LimitError as error:
            refusal = refusal or error
            continue
        if found and (best is None or _price(found) < _price(best)):
            best = replace(found, notes=(*found.notes, *note))
    if best is None and refusal and ceiling == inf:
        raise refusal
    return best


def _stages(reduction: Reduction) -> Iterator[tuple[Model, tuple[str, ...]]]:
    final, models = reduction.model, [step.model for step in reduction._steps]
    yield final, ()
    if len(final.dims) > 1 and final.levels <= _FLATTENED_LEVELS and models:
        observables = {name: o.sparse() for name, o in final.observables.items()}
        states = {name: state.sparse() for name, state in final.states.items()}
        jumps = [jump.sparse() for jump in final.jumps]
        if len(final.blocks) == 1:
            yield (
                block_model(
                    final, final.blocks, final.hamiltonian.sparse(), jumps, observables, states
                ),
                (),
            )
    names = [step.name for step in reduction._steps]
    on_sites = [k for k, model in enumerate(models) if len(model.dims) > 1]
    before_turning = [k - 1 for k, name in enumerate(names) if name in ("algebra", "subspace")]
    for k in sorted({*on_sites[-1:], *before_turning[:1]} - {-1, len(models) - 1}):
        size = counted(models[k].levels, "level")
        yield models[k], (f"The circuits stop the reduction at {size}, where terms are simpler.",)


def _price(program: Program) -> tuple[int, int]:
    return program.two_qubit_gates, program.qubits
