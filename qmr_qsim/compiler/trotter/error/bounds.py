"""A bound on a product formula's error, for models too large to measure it on.

The commutator bounds of Childs, Su, Tran, Wiebe and Zhu, "Theory of Trotter error with commutator
scaling", hold for channels too, since those never increase the diamond norm.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

from ..factors.factor import Factor
from ..formula import Formula


def error_bound(formula: Formula) -> Callable[[float], float]:
    """From a step to the most that each unit of time can add to the diamond norm of the error."""
    factors = formula.factors
    norms = [factor.norm for factor in factors]
    near = _around(factors, norms)
    if formula.outer:
        touching = _around(factors, norms, any_axis=True)
        second = _around(factors, [s * w for s, w in zip(norms, touching, strict=True)])
        rows = zip(norms, near, touching, second, strict=True)
        # ‖[c, [b, a]]‖ ≤ 4‖a‖‖b‖‖c‖ where b meets a, and c meets either.
        splitting = sum(s * (w * (t + s) + n + w * max(norms)) for s, w, t, n in rows) * 4 / 12, 3
    else:
        splitting = sum(s * w for s, w in zip(norms, near, strict=True)) / 2, 2
    terms = [splitting, *(factor.defect for factor in factors)]
    return lambda step: sum(size * step ** (power - 1) for size, power in terms)


def _around(factors: Sequence[Factor], values: list[float], any_axis: bool = False) -> list[float]:
    """For each factor, at least the sum of the values of those that it does not commute with."""
    totals: dict[int, list[float]] = defaultdict(lambda: [0.0] * 4)
    for factor, value in zip(factors, values, strict=True):
        for qubit in factor.qubits:
            totals[qubit][factor.axes.get(qubit, 0)] += value
    everything, sums = sum(values), []
    for factor, value in zip(factors, values, strict=True):
        total = 0.0
        for qubit in factor.qubits:
            axis = 0 if any_axis else factor.axes.get(qubit, 0)
            total += sum(totals[qubit]) - (totals[qubit][axis] if axis else value)
        sums.append(max(0.0, min(total, everything - value)))
    return sums
