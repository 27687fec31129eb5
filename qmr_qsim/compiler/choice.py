"""Compile a model by whichever method gives the cheapest program."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .. import limits
from ..arrays import Array
from ..dynamics.offsets import with_offsets, without_offsets
from ..dynamics.simulation import require_outputs
from ..errors import InputError, LimitError
from ..model.model import Model, checked_times
from ..threads import one_thread
from .devices.device import Device
from .exact.method import exact_candidate
from .options import Options
from .program.program import Program
from .remarks import remarks
from .search import Candidate, Floor, Outcome, fewest_gates, search
from .trotter.method import trotter_candidate
from .weights import span

_LABELLED = "trotter, with the block in classical bits"
_UNBUILT = "Unreduced, an exact circuit is estimated at {:,.0f} gates. --no-reduce builds it."
_CHAIN = (
    "The model is a classical Markov chain. Its circuits only sample a distribution, which needs "
    "no quantum computer."
)
_SMALLEST_ERROR = 1e-10
"""Beside observables of size 1, rounding would be a part of anything smaller."""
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
    seed: int = 0,
) -> Program:
    """Circuits whose every expectation value is within `error` of tr(O e^(Lt) ρ₀) for this model.

    `method` is "exact", "trotter" or "auto", which takes the one with fewer two-qubit gates.
    `order` and `steps` fix the product formula; with `steps`, the error is whatever comes of it.
    `dynamic` allows mid-circuit measurement with feed-forward, and `extrapolate` combines two
    step sizes. `backend` is a Qiskit `BackendV2` or `Target`, or a name such as "fake_torino";
    `seed` is for its layout and routing.

    >>> import qmr_qsim as qq
    >>> program = qq.compile(qq.reduce(qq.load("examples/central_spin.toml")).model)
    >>> program.qubits, program.two_qubit_gates
    (2, 2)
    """
    options = Options(method, error, order, steps, max_qubits, dynamic, extrapolate)
    require_outputs(model)
    device = None if backend is None else Device.of(backend, seed)
    times = checked_times(times, model.times)
    return Compilation(model, times, options, model, device).cheapest([Variant(model)]).program


@dataclass(frozen=True, eq=False)
class Variant:
    """One of several models with the same expectation values, any of which may be compiled."""

    model: Model
    name: str = ""
    notes: tuple[str, ...] = ()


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
    reference: Model
    """A model with the same expectation values that is quick to solve."""
    device: Device | None = None

    @one_thread()
    def cheapest(self, variants: Sequence[Variant], *, hurried: bool = False) -> Choice:
        """If `hurried`, a large exact circuit is only estimated where another program exists."""
        model, options = self.model, self.options
        if options.error < (least := _SMALLEST_ERROR * min(1, span(model))):
            raise InputError(f"error: expected a number from {least:g} up, not {options.error!r}.")
        circuits = len(set(self.times)) * len(model.states)
        limits.CIRCUITS.check(circuits, "Ask for fewer times or states.")
        outcome = search(self._candidates(variants), fewest_gates, hurried=hurried)
        if not outcome.programs:
            raise LimitError(f"no method can compile this model.{_reasons(outcome.refusals)}")
        if options.steps and options.order:
            outcome = self._as_searched(variants, outcome)
        (variant, _), program = next(iter(outcome.programs.items()))
        notes = [*program.notes, *remarks(program, model, options)]
        notes += [_UNBUILT.format(c.estimate) for c in outcome.unbuilt.values()]
        return Choice(variant, replace(program, notes=tuple(notes)), outcome)

    def _as_searched(
        self, variants: Sequence[Variant], plain: Outcome[tuple[Variant, str]]
    ) -> Outcome[tuple[Variant, str]]:
        """A report's order and steps must rebuild its program, though several formulas share them.

        So if the steps are those that the search finds for this order, its program is taken.
        """
        most = _DEARER_STEP * next(iter(plain.programs.values())).two_qubit_gates
        probes = self._candidates(variants, probe=True)
        if not search(probes, fewest_gates, below=Floor(most)).programs:
            return plain
        free = replace(self, options=replace(self.options, steps=None, method="trotter"))
        found = search(free._candidates(variants), fewest_gates)
        for key, program in list(found.programs.items())[:1]:
            if program.steps == self.options.steps:
                return Outcome({key: replace(program, accuracy="fixed", expected_error=None)})
        return plain

    def _candidates(
        self, variants: Sequence[Variant], probe: bool = False
    ) -> dict[tuple[Variant, str], Candidate]:
        options = self.device.narrowed(self.options) if self.device else self.options
        centred, own = without_offsets(self.reference)
        found = {}
        for variant in variants:
            model, offsets = without_offsets(variant.model)
            rest = {name: own.get(name, 0) - offsets.get(name, 0) for name in own | offsets}
            reference = with_offsets(centred, rest)
            finish = partial(self._finished, variant, offsets, options)
            for method, candidate in _methods(model, self.times, options, reference, probe):
                found[variant, method] = candidate.then(finish)
        return found

    def _finished(
        self, variant: Variant, offsets: Mapping[str, float], options: Options, program: Program
    ) -> Candidate | Program:
        program = _with_constants(program, offsets)
        options.check_qubits(program.qubits)
        if not options.resets and program.cost.resets:
            raise LimitError("it needs resets, which the device lacks.")
        is_chain = len(variant.model.blocks) == variant.model.levels > 1
        notes = (*[_CHAIN] * is_chain, *program.notes, *variant.notes)
        program = replace(program, notes=notes)
        if (device := self.device) is None:
            return program
        floor = Floor(program.two_qubit_gates)
        return Candidate(lambda: [device.program(program, self.options.max_qubits)], floor)


def _methods(
    model: Model, times: Array, options: Options, reference: Model, probe: bool
) -> Iterator[tuple[str, Candidate]]:
    if "exact" in options.methods:
        yield "exact", exact_candidate(model, times, options)
    if "trotter" in options.methods:
        if options.dynamic and len(model.dims) == 1 < len(model.blocks) < model.levels:
            yield _LABELLED, trotter_candidate(model, times, options, reference, True, probe)
        yield "trotter", trotter_candidate(model, times, options, reference, False, probe)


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
