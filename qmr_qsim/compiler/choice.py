"""Compile a model by whichever method gives the cheapest program."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from .. import limits
from ..arrays import Array
from ..dynamics.offsets import without_offsets
from ..dynamics.simulation import require_outputs
from ..errors import InputError, LimitError
from ..model.model import Model, checked_times
from ..model.norms import span
from ..model.unfolding import sized, unfolded
from ..reduction.cautions import warn_of_limits
from ..reduction.reference import Reference
from ..reduction.result import Reduction
from ..threads import one_thread
from .budget import ErrorBudget
from .counting import COUNTED
from .devices.rules import with_flat_branches
from .exact.method import exact_candidate
from .objectives import objective_for
from .options import Options
from .problem import Problem
from .program.program import Program
from .program.recombined import recombined
from .remarks import remarks
from .search import Candidate, Floor, Objective, Outcome, fewest_gates, search
from .trotter.parallel import with_own_ancillas
from .trotter.steps import trotter_candidate

_LABELLED = "trotter, with the block in classical bits"
_UNBUILT = "Unreduced, an exact circuit is estimated at {:,.0f} gates. --no-reduce builds it."
_CHAIN = (
    "The model is a classical Markov chain. Its circuits only sample a distribution, which needs "
    "no quantum computer."
)
_SMALLEST_ERROR = 1e-10
"""Beside observables of size 1, rounding would be a part of anything smaller."""
_WORTH_APPROXIMATING = Floor(4)
"""A program with fewer gates is left exact."""
_USUAL_APPROXIMATION = 60
"""In gates. Programs that promise to be cheaper are built before approximations are sought."""
_DEARER_STEP = 3
"""No formula whose steps cost this many times the cheapest wins by needing fewer of them."""


def compile(
    model: Model,
    times: Iterable[float] | None = None,
    *,
    error: float = 1e-2,
    method: str = "auto",
    order: int | None = None,
    steps: int | None = None,
    max_qubits: int | None = None,
    dynamic: bool = False,
    extrapolate: bool = False,
    backend: Any = None,
    minimize: str | None = None,
    mitigate: bool = False,
    seed: int = 0,
) -> Program:
    """Circuits whose every expectation value is within `error` of tr(O e^(Lt) ρ₀).

    The model is compiled exactly as it is given. To compile its reduction, pass
    `reduce(model).model`, or use `run`, which tries both.

    Args:
        model: The model, with its observables O and its initial states ρ₀.
        times: The times t. The default is `model.times`.
        error: The absolute error allowed in each expectation value, with unlimited shots.
        method: "exact", "trotter", or "auto" for the cheaper one.
        order: The order of the product formula, 1 or 2. By default both are tried.
        steps: The Trotter steps to the last time. The error is then whatever comes of them.
        max_qubits: The most qubits that a circuit may have, ancillas included.
        dynamic: Allow measurement in mid-circuit, with gates that depend on its outcome.
        extrapolate: Combine two step sizes, which takes fewer gates and more shots.
        backend: A Qiskit `BackendV2` or `Target`, or a name such as "fake_torino", to lay the
            circuits out on.
        minimize: What makes a program cheap: few two-qubit "gates", little "depth" or few "qubits".
            The default is "gates", and with a backend the error expected from its calibration.
        mitigate: Add circuits from whose counts `decode` corrects the device's readout errors and
            extrapolates to zero noise. It needs a `backend`, and more shots.
        seed: For the layout and the routing on that device.

    Returns:
        The cheapest program that was found.

    Raises:
        LimitError: If no method can compile the model. The message has each method's reason.

    >>> import qmr_qsim as qq
    >>> program = qq.compile(qq.reduce(qq.load("examples/central_spin.toml")).model)
    >>> program.qubits, program.two_qubit_gates
    (2, 2)
    """
    options = Options.of(locals())
    require_outputs(model)
    times = checked_times(times, model.times)
    warn_of_limits(model, times, error)
    model = unfolded(model)
    compilation = Compilation(model, times, options, Reference(model, times, error))
    return compilation.cheapest([Variant(model)]).program


@dataclass(frozen=True, eq=False)
class Variant:
    """One of several models that may be compiled. Their values agree within the error."""

    model: Model
    name: str = ""
    notes: tuple[str, ...] = ()
    approximation: Reduction | None = None
    """The approximate reduction that it is a stage of."""
    reference: Reference | None = None
    """Its own, if the compilation's cannot check that approximation."""


@dataclass(frozen=True, eq=False)
class Choice:
    variant: Variant
    program: Program
    outcome: Outcome[tuple[Variant, str]]
    """What came of each variant by each method."""


@dataclass(frozen=True, eq=False)
class Compilation:
    model: Model
    """As the user wrote it."""
    times: Array
    options: Options
    reference: Reference
    objective: Objective | None = None
    """In place of the one that the options ask for."""
    approximate: Callable[[], Sequence[Variant]] | None = None
    """Finds more variants. That takes work, so it is called only if they might win."""

    def can_approximate(self) -> bool:
        return bool(self.approximate and not self.options.steps and self.approximate())

    @one_thread()
    def cheapest(self, variants: Sequence[Variant], *, hurried: bool = False) -> Choice:
        """If `hurried`, a large exact circuit is only estimated where another program exists."""
        model, options = self.model, self.options
        if options.error < (least := _SMALLEST_ERROR * min(1, span(model))):
            raise InputError(f"error: expected a number from {least:g} up, not {options.error!r}.")
        circuits = len(set(self.times)) * len(model.states)
        limits.CIRCUITS.check(circuits, "Ask for fewer times or states.")
        try:
            outcome = self._searched(variants, hurried)
        except LimitError:
            if not (options.device and options.needs_flat_branches):
                raise
            # Nested branches are the last resort, with a note that the device will refuse them.
            lax = replace(options.device, rules=replace(options.device.rules, flat_branches=False))
            nested = replace(self, options=replace(options, device=lax))
            return nested.cheapest(variants, hurried=hurried)
        if options.minimize == "qubits":
            outcome = self._narrowest(variants, hurried, outcome)
        (variant, _), program = next(iter(outcome.programs.items()))
        notes = [*program.notes, *remarks(program, sized(model), options)]
        notes += [_UNBUILT.format(c.estimate) for c in outcome.unbuilt.values()]
        return Choice(variant, options.as_run(replace(program, notes=tuple(notes))), outcome)

    def _objective(self, variants: Sequence[Variant]) -> Objective:
        return self.objective or objective_for(self.options, (v.model for v in variants))

    def _searched(self, variants: Sequence[Variant], hurried: bool) -> Outcome[tuple[Variant, str]]:
        outcome = search(self._candidates(variants), self._objective(variants), hurried=hurried)
        if not outcome.programs:
            raise LimitError(f"no method can compile this model.{_reasons(outcome.refusals)}")
        is_fixed = self.options.steps and self.options.order
        is_built = COUNTED not in next(iter(outcome.programs.values())).notes
        return self._as_searched(variants, outcome) if is_fixed and is_built else outcome

    def _narrowest(
        self, variants: Sequence[Variant], hurried: bool, outcome: Outcome[tuple[Variant, str]]
    ) -> Outcome[tuple[Variant, str]]:
        """Lower `max_qubits` until nothing fits, since each method has its own ways to save one."""
        with suppress(LimitError):
            while (qubits := next(iter(outcome.programs.values())).qubits) > 1:
                narrower = replace(self, options=replace(self.options, max_qubits=qubits - 1))
                outcome = replace(outcome, programs=narrower._searched(variants, hurried).programs)
        return outcome

    def _as_searched(
        self, variants: Sequence[Variant], plain: Outcome[tuple[Variant, str]]
    ) -> Outcome[tuple[Variant, str]]:
        """A report's order and steps must rebuild its program, though several formulas share them.

        So if the steps are those that the search finds for this order, its program is taken.
        """
        most = _DEARER_STEP * next(iter(plain.programs.values())).two_qubit_gates
        free = replace(self, options=replace(self.options, steps=None, method="trotter"))
        probes = free._candidates(variants, probe=self.options.steps)
        if not search(probes, fewest_gates, below=Floor(most)).programs:
            return plain
        found = search(free._candidates(variants), self._objective(variants))
        for key, program in list(found.programs.items())[:1]:
            if program.steps == self.options.steps:
                budget = replace(program.budget, items=program.budget.items[:-1])
                budget = budget.spend("Trotter steps", None, "fixed")
                return Outcome({key: replace(program, accuracy="fixed", budget=budget)})
        return plain

    def _candidates(
        self, variants: Sequence[Variant], probe: int | None = None
    ) -> dict[tuple[Variant, str], Candidate]:
        found = {c.key: c for variant in variants for c in self._methods(variant, probe)}
        # Fixed steps leave the error unknown, so there is no telling how much of it is spare.
        if (approximate := self.approximate) and not self.options.steps:
            found[variants[0], "approximate"] = Candidate(
                lambda: [c for variant in approximate() for c in self._methods(variant, probe)],
                _WORTH_APPROXIMATING,
                _USUAL_APPROXIMATION,
            )
        return cast(dict[tuple[Variant, str], Candidate], found)

    def _methods(self, variant: Variant, probe: int | None) -> Iterator[Candidate]:
        model, offsets = without_offsets(variant.model)
        budget = ErrorBudget(self.options.error, model.validity.items if model.validity else ())
        leak = model.leak and model.leak * self.times.max() * span(model)
        budget = budget.after_rounding("rounding in the reduction", leak)
        reference = variant.reference or self.reference
        problem = Problem(model, offsets, self.times, self.options, budget, reference)
        for method, candidate in _methods(problem, probe):
            finished = candidate.then(partial(_finished, problem, variant))
            yield replace(finished, key=(variant, method))


def _methods(problem: Problem, probe: int | None) -> Iterator[tuple[str, Candidate]]:
    model, options = problem.model, problem.options
    if "exact" in options.methods:
        if options.needs_flat_branches:
            static = replace(problem, options=replace(options, dynamic=False))
            yield "exact, static", exact_candidate(static)
        yield "exact", exact_candidate(problem)
    if "trotter" in options.methods:
        has_label = len(model.dims) == 1 < len(model.blocks) < model.levels
        if options.dynamic and has_label and not model.generator.is_driven:
            yield _LABELLED, trotter_candidate(problem, True, probe)
        yield "trotter", trotter_candidate(problem, False, probe)


def _finished(problem: Problem, variant: Variant, program: Program) -> Candidate | Program:
    """Routing on a device only adds gates, so it waits until the program may be the winner."""
    model, options = problem.model, problem.options
    notes = [_CHAIN] if len(model.blocks) == model.levels > 1 else []
    program = _with_constants(program, problem.offsets)
    if model.recombination:
        program = replace(program, drafts=recombined(program.drafts, model.recombination))
    program = replace(program, notes=(*notes, *program.notes, *variant.notes))
    if options.device and options.needs_flat_branches:
        program = with_flat_branches(program, options.device.name)
    options.check_qubits(program.qubits)
    if (device := options.device) is None:
        is_spread = options.minimize == "depth"
        return with_own_ancillas(program, options.most_qubits) if is_spread else program
    if program.cost.resets:
        options.check_resets()
    from .devices.layouts import laid_out  # which loads Qiskit

    floor = Floor(program.two_qubit_gates, program.system_qubits)
    return Candidate(partial(laid_out, program, device, options, problem.span), floor)


def _with_constants(program: Program, offsets: Mapping[str, float]) -> Program:
    """Each observable's offset is a constant term in one readout of each state and time."""
    drafts, done = [], set[tuple[str, float, str]]()
    for draft in program.drafts:
        names = [
            n for n in draft.readout.keys() & offsets if (draft.state, draft.time, n) not in done
        ]
        done.update((draft.state, draft.time, name) for name in names)
        longer = {name: [*draft.readout[name], (offsets[name], ())] for name in names}
        drafts.append(replace(draft, readout=draft.readout | longer) if names else draft)
    return replace(program, drafts=drafts)


def _reasons(refusals: Mapping[tuple[Variant, str], str]) -> str:
    lines = {
        f"{variant.name} {method}".strip(): reason for (variant, method), reason in refusals.items()
    }
    return "".join(f"\n  {name}: {reason}" for name, reason in lines.items())
