"""Estimate the steps where their error cannot be measured, from easier problems where it can.

The easier problems have fewer sites or shorter times. A power law is fitted to the steps that they
need, and is followed to the real problem. If it fits badly, there is no estimate.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import ceil, floor, log2

import numpy as np

from ....dynamics.offsets import without_offsets
from ....errors import LimitError
from ....model.model import Model
from ....progress import announce
from ....reduction.reference import Reference
from ....reduction.verb import reduce
from ..circuits import TrotterCircuits
from ..formula import Partition, Scheme
from .bracket import Bracket
from .dense import WorkLimit
from .few_states import FewStatesSimulator
from .measured import MeasuredError
from .submodels import ranked_sites, submodel

_MARGIN = 1.2
"""Fitted steps are raised by this, so that an estimate wins no close race with a measurement."""
_POINTS = 3
"""The law is fitted to this many measurements, which is one more than it has parameters."""
_SIZES = (4, 6, 8, 5)
"""Odd and even numbers of spins can differ much, so 5 is used only if 8 is too much work."""
_LISTED_SIZES = (8, 12, 16)
"""Gates that reach few states can be measured on more sites, which are nearer to the whole."""
_DOUBLINGS = 8
_FIRST_TURN = 2.0
"""Times start where the fastest factor has turned by about this. Before that, one step will do."""
_WORK_SHARE = 0.1
"""Each easier problem may take this share of the work that the real one may."""
_CLOSE = 1.15
"""The steps of an easier problem are found to within this factor."""
_SCATTER = 1.5
"""A law that misses one of its own measurements by a larger factor is not trusted."""
_REACH = 300
"""Nor is one that would multiply the steps by more than this."""
_LEVELLING = 0.3
"""Steps that grow with a lower power of the sites are taken to level off, as a − b/sites."""


@dataclass(frozen=True)
class Estimate:
    steps: int
    note: str


class StepEstimator:
    def __init__(self, circuits: TrotterCircuits, is_chain: bool) -> None:
        self.circuits, self.problem, self.is_chain = circuits, circuits.problem, is_chain
        self.work = WorkLimit()
        self._on_sites, self._until = cache(self._smaller), cache(self._shorter)

    def estimate(self, scheme: Scheme) -> Estimate | None:
        ways = [self.by_times, self.by_sizes] if self.is_chain else [self.by_sizes, self.by_times]
        return next(filter(None, (way(scheme) for way in ways)), None)

    def by_sizes(self, scheme: Scheme) -> Estimate | None:
        is_listed = len(self.problem.model.dims) > max(_LISTED_SIZES) and self._reaches_few_states
        choices = [_LISTED_SIZES, _SIZES] if is_listed else [_SIZES]
        return next(filter(None, (self._from_sizes(scheme, sizes) for sizes in choices)), None)

    def _from_sizes(self, scheme: Scheme, sizes: Sequence[int]) -> Estimate | None:
        whole, found = len(self.problem.model.dims), {}
        for size, steps in self._measured(scheme, [s for s in sizes if s < whole], self._on_sites):
            if steps:
                found[size] = steps
            if len(found) == _POINTS or not found:
                break
        if (law := _power_law(found)) is None:
            return None
        (power, last), size = law, max(found)
        if power > _LEVELLING:
            growth, how = (whole / size) ** power, f"grow as the sites to the power {power:.2f}"
        else:
            growth, how = 1 + max(0, power) * (1 - size / whole), "level off with more sites"
        where = f"{_listed(sorted(found))} of the {whole} sites, with couplings rescaled"
        return _estimate(found, last, growth, where, how)

    def by_times(self, scheme: Scheme) -> Estimate | None:
        if scheme.pace:  # earlier times say nothing of a later pulse
            return None
        end, found = float(self.problem.times.max()), {}
        halvings = floor(log2(max(1, scheme.fastest * end / _FIRST_TURN)))
        times = [end / 2**k for k in range(halvings, 0, -1)][:_DOUBLINGS]
        for time, steps in self._measured(scheme, times, self._until):
            if not steps:
                break
            found[time] = steps
        found = dict(list(found.items())[-_POINTS:])
        if (law := _power_law(found)) is None:
            return None
        # At a fixed size of step, the error can level off with time, or grow in proportion to it.
        power = min(max(law[0], 1), 1 + 1 / scheme.order)
        where, how = f"the times {_listed([*found])}", f"grow as the time to the power {power:.2f}"
        return _estimate(found, law[1], (end / max(found)) ** power, where, how)

    def _measured(
        self, scheme: Scheme, points: Sequence[float], easier: Callable[..., TrotterCircuits]
    ) -> Iterator[tuple[float, int | None]]:
        """The steps of the same formula at each point, or None where they cannot be measured."""
        steps = None
        for point in points:
            announce(f"Estimating the steps at order {scheme.order} from an easier problem")
            try:
                self.work.check(1)
                circuits = easier(point)
                alike = circuits.scheme(self.circuits.forms[scheme])
                # The order differs if the jumps that set it are on sites that were left out.
                steps = self._steps(circuits, alike, steps) if alike.order == scheme.order else None
            except LimitError:
                steps = None
            yield point, steps

    def _steps(self, circuits: TrotterCircuits, scheme: Scheme, guess: int | None) -> int:
        error = MeasuredError(circuits, _WORK_SHARE)
        bracket, allowed = Bracket(scheme.order, error.target, guess or 8), error.work.left
        try:
            while not bracket.is_closed:
                trial, miss = bracket.trial, error.without_luck(scheme, bracket.trial)
                bracket, likely = (
                    bracket.after(miss),
                    trial * (miss / error.target) ** (1 / scheme.order),
                )
                if 1 / _CLOSE <= likely / trial <= _CLOSE:
                    return ceil(float(likely))
                if 0 < bracket.enough <= _CLOSE * bracket.too_few:
                    break
        finally:
            self.work.left -= allowed - error.work.left
        return bracket.enough

    @cached_property
    def _sites(self) -> list[int]:
        return ranked_sites(self.problem.model)

    @cached_property
    def _is_extensive(self) -> bool:
        """Whether a sum over the sites grows with their number, unlike one over few excitations."""
        observables, sites = self.problem.model.observables, set(self._sites[: _SIZES[1]])
        is_local = all(set(observable.sites) <= sites for observable in observables.values())
        return is_local or not self._reaches_few_states

    @cached_property
    def _reaches_few_states(self) -> bool:
        model, sites = self.problem.model, self._sites[: _SIZES[1]]
        with suppress(LimitError):
            circuits = self._laid_out(submodel(model, sites, extensive=False))
            formula = next(circuits.schemes([(False, 1)])).formulas[0]
            most = circuits.problem.model.levels // 2 - 1
            simulator = FewStatesSimulator(circuits.families[0].system, self.work, most)
            simulator.values(formula, [Partition(formula.probe_step, 8)])
            return True
        return False

    def _smaller(self, size: int) -> TrotterCircuits:
        model = submodel(self.problem.model, self._sites[:size], extensive=self._is_extensive)
        # Rescaled couplings are fast, which makes the whole density matrix slow to solve for.
        with suppress(LimitError):
            return self._laid_out(model, reduced=reduce(model, "states").model)
        return self._laid_out(model)

    def _shorter(self, end: float) -> TrotterCircuits:
        return self._laid_out(self.problem.model, end / self.problem.times.max())

    def _laid_out(
        self, model: Model, share: float = 1.0, reduced: Model | None = None
    ) -> TrotterCircuits:
        times, (centred, offsets) = share * self.problem.times, without_offsets(model)
        reference = Reference(model, times, self.problem.options.error, reduced)
        problem = replace(
            self.problem, model=centred, offsets=offsets, times=times, reference=reference
        )
        return TrotterCircuits(problem, self.circuits.labelled)


def _power_law(steps: dict[float, int]) -> tuple[float, float] | None:
    """The power, and the steps at the last point. Single steps follow no law."""
    if len(steps) < _POINTS or steps[max(steps)] == 1:
        return None
    x, y = np.log([*steps]) - np.log(max(steps)), np.log([*steps.values()])
    power, last = np.polyfit(x, y, 1)
    if np.abs(power * x + last - y).max() > np.log(_SCATTER):
        return None
    return float(power), max(float(np.exp(last)), steps[max(steps)])


def _estimate(
    found: dict[float, int], steps: float, growth: float, where: str, how: str
) -> Estimate | None:
    if growth > _REACH:
        return None
    return Estimate(
        ceil(_MARGIN * steps * growth),
        f"The steps are estimated, so the error may be missed. They were measured as "
        f"{_listed([found[point] for point in sorted(found)])} for {where}, and were taken to "
        f"{how}. A margin of {_MARGIN - 1:.0%} was added.",
    )


def _listed(numbers: Sequence[float]) -> str:
    return f"{', '.join(f'{number:g}' for number in numbers[:-1])} and {numbers[-1]:g}"
