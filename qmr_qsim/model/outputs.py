"""Outputs that are not one real number, held as several Hermitian observables.

The structure is in the observables' names, so it survives reduction, saving and circuits.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import isqrt, prod
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, suggestion
from .operators.named import transition
from .operators.symbolic import Operator, as_operator, dag, whole_number


@dataclass(frozen=True)
class Output:
    observables: Callable[[tuple[int, ...]], dict[str, Operator]]
    """From the model's dimensions to observables, keyed by the ending of their names."""
    operators: tuple[Operator, ...] = ()
    """What it was made from, which may tell the model's dimensions."""
    sites: tuple[int, ...] = ()
    """The sites whose levels it reads."""


def subsystem(*sites: int) -> Output:
    """The reduced density matrix of some sites, as an entry of a model's observables.

    Args:
        *sites: The sites to keep, the first being the leftmost Kronecker factor.

    Returns:
        A set of observables, from which a result's `output`, `entropy` and `purity` are computed.
    """
    return Output(partial(_entries, sites), sites=_numbered(sites))


def probabilities(*sites: int) -> Output:
    """The probability of each outcome when the levels of some sites are measured.

    Args:
        *sites: The sites to measure, the first being the most significant digit of an outcome.

    Returns:
        An entry for a model's observables. A result's `output` gives it by time and outcome.
    """
    return Output(partial(_outcomes, sites), sites=_numbered(sites))


def complex_valued(operator: Any) -> Output:
    """The expectation value tr(Aρ) of an operator A that need not be Hermitian.

    Args:
        operator: The operator A.

    Returns:
        An entry for a model's observables. A result's `output` gives its complex values.
    """
    real, imaginary = _hermitian_parts(as_operator(operator))
    return Output(partial(_complex_parts, real, imaginary), (real, imaginary))


def _numbered(sites: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(whole_number(site, "a site") for site in sites)


def _entries(sites: tuple[int, ...], dims: tuple[int, ...]) -> dict[str, Operator]:
    found = {}
    for (i, row), (j, column) in product(enumerate(_levels(sites, dims, power=2)), repeat=2):
        if i <= j:
            real, imaginary = _hermitian_parts(_unit(sites, column, row))
            found[f"[{i},{j}].re"] = real
            if i < j:
                found[f"[{i},{j}].im"] = imaginary
    return found


def _outcomes(sites: tuple[int, ...], dims: tuple[int, ...]) -> dict[str, Operator]:
    return {f"[{i}]": _unit(sites, row, row) for i, row in enumerate(_levels(sites, dims))}


def _complex_parts(real: Operator, imaginary: Operator, _: tuple[int, ...]) -> dict[str, Operator]:
    return {".re": real, ".im": imaginary}


def assemble(values: Mapping[str, Array], name: str) -> Array:
    """Put an output together again. Time is the first axis."""
    if name in values:
        return values[name]
    if f"{name}.re" in values and f"{name}.im" in values:
        return values[f"{name}.re"] + 1j * values[f"{name}.im"]
    members = [key for key in values if re.fullmatch(rf"{re.escape(name)}\[\d+\]", key)]
    if members:
        return np.stack([values[key] for key in members], axis=-1)
    return subsystem_state(values, name)


def subsystem_state(values: Mapping[str, Array], name: str) -> Array:
    size = isqrt(sum(bool(re.match(rf"{re.escape(name)}\[\d+,\d+\]", key)) for key in values))
    if not size:
        names = dict.fromkeys(re.split(r"[\[.]", key)[0] for key in values)
        advice = "Declare it with subsystem(…)." if name in names else suggestion(name, names)
        raise InputError(f"'{name}' is not the state of a subsystem. {advice}")
    state = np.zeros((len(values[f"{name}[0,0].re"]), size, size), dtype=complex)
    for i, j in zip(*np.triu_indices(size), strict=True):
        entry = values[f"{name}[{i},{j}].re"] + 1j * values.get(f"{name}[{i},{j}].im", 0)
        state[:, i, j], state[:, j, i] = entry, entry.conj()
    return state


def _hermitian_parts(operator: Operator) -> tuple[Operator, Operator]:
    return (operator + dag(operator)) / 2, (operator - dag(operator)) / 2j


def _unit(sites: tuple[int, ...], row: tuple[int, ...], column: tuple[int, ...]) -> Operator:
    return prod(map(transition, sites, row, column), start=as_operator(1))


def _levels(sites: tuple[int, ...], dims: tuple[int, ...], power: int = 1) -> list[tuple[int, ...]]:
    numbers = set(sites)
    if not numbers or len(numbers) < len(sites) or max(numbers) >= len(dims):
        raise InputError(f"expected different sites from 0 to {len(dims) - 1}, not {list(sites)}.")
    limits.OBSERVABLES.check(prod(dims[site] for site in sites) ** power)
    return list(product(*(range(dims[site]) for site in sites)))
