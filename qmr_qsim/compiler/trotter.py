"""The Trotter method: choose a product formula, and the fewest steps that meet the error."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from math import ceil, inf

import numpy as np

from .. import limits
from ..arrays import Array, largest
from ..dynamics.simulation import simulate
from ..errors import LimitError
from ..model.model import Model, counted
from ..progress import announce
from ..synthesis import Gates, cx_count, simplify
from ..synthesis.feed_forward import measured_early
from .bounds import error_bound
from .encoding import systems
from .factor import Factor
from .families import Family
from .formula import Formula, Recipe, Stride
from .labelled import LabelledFamily
from .options import Options
from .preparation import Start
from .program import Draft, Program
from .readout import Setting, scaled
from .rehearsal import Budget
from .steps import fewest_bounded, fewest_measured
from .weights import DROPPED_SHARE, span

_MARGIN = 0.995
"""The share of the error that may be spent. The rest covers rounding."""
_COARSE = 2.0
"""A step in which some factor turns by more than this is outside the range of its series."""
_SAVING = 2.5
"""About how many times fewer steps second order takes, at usual errors."""
_JOINTLY_SIMPLIFIED = 3000


@dataclass(frozen=True)
class _Choice:
    recipe: Recipe
    steps: int
    error: float | None
    accuracy: str


class Trotter:
    """The error is measured against `twin`, a model with the same expectation values.

    With `labelled`, classical bits hold the label of the block.
    """

    def __init__(
        self, model: Model, times: Array, options: Options, twin: Model, labelled: bool = False
    ) -> None:
        self.model, self.times, self.options, self.twin = model, times, options, twin
        self.distinct, self.scale = np.unique(times), span(model)
        allowance = DROPPED_SHARE / 2 * options.error / self.scale * (not options.steps)
        found, self.dropped_blocks = systems(model, options, allowance, labelled)
        self.families = [LabelledFamily(s) if s.labelled else Family(s) for s in found]
        for family in self.families:
            options.check_qubits(family.qubits + bool(family.system.jumps))
            if family.system.jumps and not options.resets:
                raise LimitError("it needs resets, which the device lacks.")
        self.starts = [{n: f.starts(n, allowance) for n in f.system.states} for f in self.families]
        self.dropped = self.scale * max(lost for s in self.starts for _, lost in s.values())
        self.target = _MARGIN * options.error - self.dropped
        self.budget = Budget()
        self._unitary = cache(lambda merged: [family.unitaries(merged) for family in self.families])
        self._noise = cache(self._jump_factors)

    def program(self, ceiling: float = inf) -> Program | None:
        """The cheapest program, or None if that has no fewer two-qubit gates than `ceiling`."""
        if self.options.steps:
            recipes = list(self._recipes(alternating=True, orders=[self.options.order or 2]))
            if all(recipe.is_dearer_than(ceiling / self.options.steps) for recipe in recipes):
                return None
            best = min(recipes, key=lambda r: (-r.order, r.step_cost))
            return self._built(_Choice(best, self.options.steps, None, "fixed"))
        orders = [self.options.order] if self.options.order else [2, 1]
        if sum(factor.cost for factor in self._unitary(False)[0]) > 2 * ceiling:
            return None
        try:
            return self._measured(orders, ceiling)
        except LimitError:
            if self.options.extrapolate:
                raise LimitError(
                    "extrapolation needs its error measured classically, and this model is too "
                    "large for that. Fix the number of steps."
                ) from None
        choices = [self._bounded(recipe) for recipe in self._recipes(False, orders)]
        return self._built(min(choices, key=lambda c: c.steps * c.recipe.step_cost))

    def _jump_factors(self, order: int) -> list[list[Factor]]:
        most = self.options.max_qubits or inf
        return [family.jumps(order, int(min(2, most - family.qubits))) for family in self.families]

    def _finish(self, family: Family) -> Callable[[Gates], Gates]:
        if not self.options.dynamic:
            return list
        return partial(measured_early, first_ancilla=family.qubits, first_bit=family.bits)

    def _recipes(self, alternating: bool, orders: Sequence[int]) -> Iterator[Recipe]:
        """Each order, and symmetric steps around first-order jumps, which are often cheapest."""
        forms = [(order == 2, order) for order in orders]
        if len(orders) > 1:
            forms = [(True, 2), (True, 1), (False, 1)]
        seen, refusal = set(), None
        for (symmetric, order), merged in product(forms, (True, False)):
            try:
                noise = self._noise(order)
            except LimitError as error:
                refusal = error
                continue
            formulas = [
                Formula(u + n, symmetric=symmetric, alternating=alternating, finish=self._finish(f))
                for f, u, n in zip(self.families, self._unitary(merged), noise, strict=True)
            ]
            rough = any(f.defect[0] and f.defect[1] == 2 for found in noise for f in found)
            recipe = Recipe(formulas, 2 if symmetric and not rough else 1)
            key = symmetric, recipe.order, *(len(formula.factors) for formula in formulas)
            if key not in seen:
                seen.add(key)
                yield recipe
        if refusal and not seen:
            raise refusal

    def _strides(self, steps: int, order: int) -> list[tuple[float, list[Stride]]]:
        """Weights, and the steps to each time. Richardson's weights cancel the leading error."""
        if not self.options.extrapolate:
            return [
                (1.0, [Stride.to(t, self.distinct[-1] / steps) for t in self.distinct.tolist()])
            ]
        step, gain = self.distinct[-1] / ceil(steps / 2), 2**order
        coarse = [Stride.to(time, step) for time in self.distinct.tolist()]
        return [(-1 / (gain - 1), coarse), (gain / (gain - 1), [s.halved() for s in coarse])]

    def _measured(self, orders: Sequence[int], ceiling: float) -> Program | None:
        rehearsals = [
            (family.system.states, family.rehearsal(self.budget)) for family in self.families
        ]
        reference = cache(lambda: simulate(self.twin, self.distinct).expectations)

        @cache
        def error(recipe: Recipe, steps: int) -> float:
            announce(f"Measuring the error of {counted(steps, 'step')} at order {recipe.order}")
            totals = dict.fromkeys(self.model.states, 0.0)
            for weight, strides in self._strides(steps, recipe.order):
                for (states, rehearsal), formula in zip(rehearsals, recipe.formulas, strict=True):
                    values = rehearsal.values(formula, strides)
                    for name, rows in zip(states, values, strict=True):
                        totals[name] += weight * rows
            exact = (np.array(list(values.values())) for values in reference().values())
            return max(largest(a - b) for a, b in zip(totals.values(), exact, strict=True))

        def settled(recipe: Recipe, count: int) -> float:
            """Coarse steps can hit the values by luck, so finer ones must hit them too."""
            found, steps = error(recipe, unit * count), unit * count
            if found > self.target or recipe.fastest * self.distinct[-1] / steps < _COARSE:
                return found
            return max(found, error(recipe, 2 * steps))

        best, unmeasured, unit = None, False, 1 + self.options.extrapolate
        # The likeliest winner goes first, since it may use up the budget.
        recipes = self._recipes(True, orders)
        for recipe in sorted(recipes, key=lambda r: r.rough_cost / _SAVING ** (r.order - 1)):
            if recipe.is_dearer_than(ceiling):
                continue
            # The first and last steps may differ a little from the rest.
            most = min(limits.STEPS.most, ceiling / max(recipe.step_cost, 1e-9) + 1) // unit
            try:
                trial = partial(settled, recipe)
                count = fewest_measured(trial, self.target, recipe.order, int(most), ceiling < inf)
            except LimitError:
                unmeasured = True
                continue
            if count:
                self.budget.ration()
                miss = error(recipe, unit * count) + self.dropped
                found = _Choice(recipe, unit * count, miss, "measured")
                if (program := self._built(found)).two_qubit_gates < ceiling:
                    best, ceiling = program, program.two_qubit_gates
        if best is None and (unmeasured or ceiling == inf):
            raise LimitError("no number of steps was measured to meet the error.")
        return best

    def _bounded(self, recipe: Recipe) -> _Choice:
        rates, end = [error_bound(formula) for formula in recipe.formulas], float(self.distinct[-1])
        dropped = self.scale * self.dropped_blocks

        def error(steps: int) -> float:
            return self.scale / 2 * end * max(rate(end / steps) for rate in rates) + dropped

        steps = fewest_bounded(error, self.target)
        return _Choice(recipe, steps, error(steps) + self.dropped, "bounded")

    def _built(self, choice: _Choice) -> Program:
        recipe, steps = choice.recipe, choice.steps + choice.steps % 2 * self.options.extrapolate
        drafts = []
        for weight, strides in self._strides(steps, recipe.order):
            parts = zip(self.families, recipe.formulas, self.starts, strict=True)
            for family, formula, prepared in parts:
                for name, (time, stride) in product(
                    prepared, zip(self.distinct, strides, strict=True)
                ):
                    if not limits.STEPS.allows(steps):
                        # Such steps are too short to synthesise, and can only be counted.
                        stride = Stride(formula.probe_step, stride.count)
                    for start, setting in product(prepared[name][0], family.settings):
                        terms = scaled(
                            setting.readout, weight * family.system.states[name][0] * start.weight
                        )
                        gates = partial(_gates, start, formula, stride, setting)
                        width = max(1, family.qubits)
                        drafts.append(Draft(name, float(time), terms, gates, width, stride.count))
        notes = []
        if self.options.extrapolate:
            overhead = ((2**recipe.order + 1) / (2**recipe.order - 1)) ** 2
            notes.append(f"Extrapolation needs {overhead:.2g} times the shots for one precision.")
        return Program(
            self.times,
            "trotter",
            self.options.error,
            choice.accuracy,
            choice.error,
            drafts,
            steps,
            recipe.order,
            tuple(notes),
        )


def _gates(start: Start, formula: Formula, stride: Stride, setting: Setting) -> tuple[Gates, Gates]:
    rest = [*formula.gates(stride), *setting.gates()]
    joint = cx_count(setting.turn) and len(rest) < _JOINTLY_SIMPLIFIED
    return start.gates(), simplify(rest) if joint else rest
