"""Open systems of qubits in the JSON of struqture 2."""

import json
import re
from os import PathLike
from pathlib import Path
from typing import Any

from scipy import sparse

from ... import limits
from ...errors import InputError, located
from ..io.reading import read_text
from ..operators.local import describe
from ..operators.rate_matrices import jumps_from_rates
from ..operators.symbolic import Operator, pauli_operator
from .foreign import PauliTerm

_PARTS = {"system": ("PauliHamiltonian", 2), "noise": ("PauliLindbladNoiseOperator", 4)}
_EXPECTED = "expected what PauliLindbladOpenSystem.to_json() of struqture 2 writes"


def read_struqture(source: Any) -> tuple[Operator, list[Operator]]:
    """H and jumps from JSON text, the path of a JSON file, or an object with `to_json`."""
    if hasattr(source, "to_json"):
        source = source.to_json()
    if isinstance(source, str) and source.lstrip().startswith("{"):
        return parse_struqture(source)
    if not isinstance(source, str | PathLike):
        raise InputError(f"expected JSON text or the path of a file, but got {describe(source)}.")
    with located(str(source)):
        return parse_struqture(read_text(Path(source)))


def parse_struqture(text: str) -> tuple[Operator, list[Operator]]:
    try:
        content = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not JSON ({error}).") from None
    with located("system"):
        terms = [_term(label, "Y", _number(value)) for label, value in _items(content, "system")]
    with located("noise"):
        noise = _items(content, "noise")
        values = [complex(_number(real), _number(imaginary)) for _, _, real, imaginary in noise]
        strings = [[_term(label, "iY", 1) for label in item[:2]] for item in noise]
        basis = sorted({term for pair in strings for term in pair}, key=lambda term: term[0])
        index = {term: k for k, term in enumerate(basis)}
        rows, columns = ([index[pair[side]] for pair in strings] for side in (0, 1))
        rates = sparse.csr_array((values, (rows, columns)), (len(basis),) * 2, dtype=complex)
        jumps = jumps_from_rates(rates, [pauli_operator([term]) for term in basis])
    return pauli_operator(terms), jumps


def _items(content: Any, key: str) -> list[list[Any]]:
    name, width = _PARTS[key]
    match content.get(key) if isinstance(content, dict) else None:
        case {"items": list(items), "serialisation_meta": {"type_name": found} as meta}:
            if found != name:
                raise InputError(f"{_EXPECTED}, but this is a {found}. Map it to qubits first.")
            if not isinstance(least := meta.get("min_version"), list) or least[:1] != [2]:
                raise InputError(f"{_EXPECTED}, but this needs version {meta.get('version')}.")
            if all(isinstance(item, list) and len(item) == width for item in items):
                return items
    raise InputError(f"{_EXPECTED}. For a file of struqture 1, use its from_json_struqture_1.")


def _number(value: Any) -> float:
    if isinstance(value, str):
        raise InputError(
            f"the coefficient '{value[:40]}' is symbolic, and symbolic or time-dependent "
            "coefficients are not supported. Give it a number before writing the JSON."
        )
    if not isinstance(value, float):
        raise InputError(f"expected a number as a coefficient, but got {describe(value)}.")
    return value


def _term(label: Any, y_name: str, value: complex) -> PauliTerm:
    """A product such as "0X2Z". In the noise, struqture has iY in the place of Y."""
    factor = rf"([0-9]{{1,9}})(X|{y_name}|Z)"
    if not isinstance(label, str) or not re.fullmatch(rf"I?|(?:{factor})+", label):
        raise InputError(f"expected a product such as '0X1{y_name}', but got {describe(label)}.")
    factors = sorted((int(site), name) for site, name in re.findall(factor, label))
    if len(dict(factors)) < len(factors):
        raise InputError(f"'{label[:40]}' names a qubit twice.")
    limits.SITES.check(max(dict(factors), default=0) + 1)
    phase = (1, 1j, -1, -1j)[label.count("iY") % 4]
    return tuple((site, name[-1]) for site, name in factors), phase * value
