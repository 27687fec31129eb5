"""The built-in names of model files."""

import math
from collections.abc import Callable
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Matrix
from ...errors import InputError
from .. import outputs
from ..correlations import correlation, reduced_correlation
from ..drives.coefficient import TIME, Coefficient
from ..drives.operators import DrivenOperator
from ..drives.signals import Samples
from ..operators import named
from ..operators import symbolic as operators
from ..operators.exponential import expm
from ..operators.local import Local, checked_local
from ..operators.symbolic import Operator, whole_number
from ..states import symbolic as states
from ..states.symbolic import State
from . import driven
from .arithmetic import listed, product_of, scalar_function, sequence, sum_of
from .work import WorkMeter

RESERVED = frozenset({
    "pi", "sqrt", "exp", "log", "sin", "cos", "abs", "min", "max", "len", "range", "sum", "prod",
    "linspace", "matrix", "ket", "X", "Y", "Z", "Sx", "Sy", "Sz", "Sp", "Sm", "destroy", "create",
    "num", "transition", "dag", "dicke", "mixed", "thermal", "mixture", "tensor", "subsystem",
    "probabilities", "complex_valued",
})  # fmt: skip
"""The names that a file may not define. It may define any other built-in one, and its own meaning
then wins. So a new built-in name never goes here, and changes no file that was written before."""


def vocabulary(meter: WorkMeter, read_array: Callable[[str], Matrix]) -> dict[str, Any]:
    """Every built-in name of the language."""

    def extreme(choose: Callable[[Any], Any], *items: Any) -> Any:
        values = sequence(items[0]) if len(items) == 1 else list(items)
        meter.spend(len(values))
        if not len(values) or not all(isinstance(value, Real | Coefficient) for value in values):
            raise InputError("expected at least one real number.")
        if any(isinstance(value, Coefficient) for value in values):
            return driven.extreme(listed(values), largest=choose is max)
        return choose(listed(values))

    def span(*ends: Any) -> range:
        if not all(isinstance(end, int) for end in ends):
            raise InputError("range() takes whole numbers. Divide with // to keep a number whole.")
        result = range(*ends)
        limits.EVALUATION.check((result.stop - result.start) // result.step)
        return result

    def linspace(first: Any, last: Any, count: Any) -> Any:
        meter.spend(whole_number(count, "linspace()'s count"))
        return np.linspace(float(first), float(last), count)

    def matrix(rows: Any, *sites: int) -> Operator:
        meter.weigh(rows)
        return operators.matrix(stored_matrix(rows) if isinstance(rows, str) else rows, *sites)

    def ket(levels: Any) -> State:
        meter.weigh(levels)
        return stored_ket(levels) if isinstance(levels, str) else states.ket(levels)

    def interp(time: Any, times: Any, values: Any, order: int = 1) -> Any:
        meter.weigh([times, values])
        times, values = (read_array(x) if isinstance(x, str) else x for x in (times, values))
        return driven.interpolated(time, Samples(times, values, order))

    def dag(operator: Any) -> Any:
        meter.weigh(operator)
        if isinstance(operator, DrivenOperator):
            return operator.adjoint()
        return (
            operator.conjugate() if isinstance(operator, Coefficient) else operators.dag(operator)
        )

    @cache
    def stored_matrix(reference: str) -> Local:
        return checked_local(read_array(reference))

    @cache
    def stored_ket(reference: str) -> State:
        state = states.as_state(read_array(reference))
        if not isinstance(state, states.Explicit) or state.array.ndim != 1:
            raise InputError("expected a vector. Read a density matrix with matrix(…).")
        return state

    def weighed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            meter.weigh(arguments)
            return function(*arguments)

        return call

    local = "X Y Z Sx Sy Sz Sp Sm destroy create num transition fdestroy fcreate"
    compound: list[Callable[..., Any]] = [
        *(states.dicke, states.mixed, states.thermal, states.mixture),
        *(states.tensor, outputs.subsystem, outputs.probabilities, outputs.complex_valued),
        *(states.coherent, states.ground, expm, correlation, reduced_correlation),
    ]
    return {
        "pi": math.pi,
        **{
            name: partial(scalar_function, name)
            for name in ("sqrt", "exp", "log", "sin", "cos", "tanh", "abs", "conj", "real", "imag")
        },
        "t": TIME,
        "interp": interp,
        "dag": dag,
        "min": partial(extreme, min),
        "max": partial(extreme, max),
        "len": lambda items: len(sequence(items)),
        "range": span,
        "sum": lambda items: sum_of(items, meter),
        "prod": lambda items: product_of(items, meter),
        "linspace": linspace,
        "matrix": matrix,
        "ket": ket,
        **{name: getattr(named, name) for name in local.split()},
        **{function.__name__: weighed(function) for function in compound},
    }
