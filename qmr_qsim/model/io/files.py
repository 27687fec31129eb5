"""Read a model file: check its tables, evaluate their expressions, and build the model."""

import keyword
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ... import limits
from ...errors import InputError, located, suggestion
from ..blocks import with_blocks
from ..interop.struqture import parse_struqture
from ..model import Model
from ..operators.local import describe
from ..operators.symbolic import as_operator
from ..validity import parts_of, seal
from .arithmetic import combine
from .expressions import evaluate
from .reading import ArrayFiles, beside, parse_toml, plain, read_text
from .validity import digests, read_validity
from .vocabulary import RESERVED, vocabulary
from .work import WorkMeter

FORMAT = 2
"""The latest format. It adds the key `modes` and the table [validity] to format 1."""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _System(_Table):
    dims: Any
    hamiltonian: Any = 0
    jumps: Any = []
    blocks: Any = None
    modes: Any = None
    struqture: str | None = None


class _Run(_Table):
    times: Any = None


class _File(_Table):
    title: str = ""
    format: int = FORMAT
    parameters: dict[str, Any] = {}
    operators: dict[str, Any] = {}
    system: _System
    observables: dict[str, Any] = {}
    states: dict[str, Any] = {}
    run: _Run = _Run()
    validity: dict[str, Any] | None = None


def parse_model(text: str, folder: Path | None, changes: Mapping[str, Any], **more: Any) -> Model:
    """The model in `text`, whose array files lie in `folder`. `more` are further built-in names."""
    file = checked_tables(parse_toml(text))
    with ArrayFiles(folder) as arrays:
        return _model(file, arrays, changes, more)


def _model(
    file: _File, arrays: ArrayFiles, changes: Mapping[str, Any], more: dict[str, Any]
) -> Model:
    scope = _Scope(arrays)
    scope.names |= more
    scope.define("parameters", _changed(file.parameters, changes))
    scope.define("operators", file.operators)
    dims = scope.value("dims", file.system.dims)
    hamiltonian = scope.value("hamiltonian", file.system.hamiltonian)
    if isinstance(hamiltonian, list):
        raise InputError("hamiltonian: expected one operator, not a list. Add terms with sum(…).")
    jumps = scope.value("jumps", file.system.jumps)
    if file.system.struqture is not None:
        with located("struqture"):
            coherent, noise = parse_struqture(
                read_text(beside(arrays.folder, file.system.struqture))
            )
        with located("hamiltonian"):
            hamiltonian = combine("+", hamiltonian, coherent, scope.meter)
        jumps = [*(jumps if isinstance(jumps, list) else [jumps]), *noise]
    observables = {n: scope.value(f"observables.{n}", v) for n, v in file.observables.items()}
    # A saved model writes a vanishing observable as 0, which must not warn as a bare number does.
    observables |= {n: as_operator(0) for n, v in file.observables.items() if v == "0"}
    states = {n: scope.value(f"states.{n}", v) for n, v in file.states.items()}
    times = None if file.run.times is None else scope.value("times", file.run.times)
    model = Model(hamiltonian, jumps, observables, states, dims, times=times, title=file.title)
    if file.system.modes is not None:
        model.modes = scope.value("modes", file.system.modes)
    if file.system.blocks is not None:
        with located("blocks"):
            model = with_blocks(model, scope.value("blocks", file.system.blocks))
    if file.validity is not None:
        model.validity, sealed = read_validity(file.validity)
        system = [file.system.dims, file.system.hamiltonian, file.system.jumps]
        found = digests([*system, file.system.struqture], file.observables, file.states)
        kept = {place for place, digest in found.items() if digest in sealed}
        # An edited entry may stand for several observables, so go by the model's own names.
        seal(model, apart_from=parts_of(model).keys() - kept)
    return model


def parse_value(text: str) -> Any:
    """An expression that uses no parameters, such as a command-line argument."""
    return _Scope(ArrayFiles(None)).read(text)


class _Scope:
    """The names defined so far."""

    def __init__(self, arrays: ArrayFiles) -> None:
        self.meter = WorkMeter()
        self.names = vocabulary(self.meter, arrays.read)
        self.defined: set[str] = set()

    def define(self, table: str, entries: Mapping[str, Any]) -> None:
        for written, entry in entries.items():
            name = _spelling(written)
            with located(f"{table}.{written}"):
                if name in RESERVED or keyword.iskeyword(name):
                    raise InputError(f"this hides the built-in name '{name}'. Rename it: {name}_0.")
                if name in self.defined:
                    raise InputError("this name is defined twice. Rename one of them.")
                if not name.isidentifier():
                    raise InputError("a name has letters, digits and _, and no digit first.")
            self.names[name] = self.value(f"{table}.{written}", entry)
            self.defined.add(name)

    def value(self, key: str, entry: Any) -> Any:
        with located(key):
            value = self.read(entry)
            self.meter.weigh(value)
            return value

    def read(self, entry: Any, depth: int = 0) -> Any:
        limits.NESTING.check(depth)
        if isinstance(entry, np.ndarray | np.generic):
            entry = entry.tolist()
        if isinstance(entry, str):
            return evaluate(plain(entry), self.names, self.meter)
        if isinstance(entry, list | tuple | range):
            return [self.read(item, depth + 1) for item in entry]
        if not isinstance(entry, int | float | complex):
            raise InputError(f"expected a number, list or expression, not {describe(entry)}.")
        if isinstance(entry, int):
            limits.INTEGER_BITS.check(entry.bit_length())
        elif not np.isfinite(entry):
            raise InputError(f"expected a finite number, not {entry}.")
        return entry


def _spelling(name: str) -> str:
    """The name as Python normalises it, so that the micro sign and mu are one letter."""
    return unicodedata.normalize("NFKC", name)


def _changed(parameters: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    written = {_spelling(name): name for name in parameters}
    for name in changes:
        if _spelling(name) not in written:
            raise InputError(f"there is no parameter '{name}' to set. {suggestion(name, written)}")
    return parameters | {written[_spelling(name)]: value for name, value in changes.items()}


def checked_tables(tables: dict[str, Any]) -> _File:
    """The tables of a model file, once its format, keys and kinds of value are seen to be right."""
    version = tables.get("format", FORMAT)
    if isinstance(version, int) and not 1 <= version <= FORMAT:
        raise InputError(
            f"format: this qmr_qsim reads formats 1 to {FORMAT}, not {version}. Upgrade it."
        )
    try:
        file = _File.model_validate(tables)
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    else:
        if version == 1 and (file.system.modes is not None or file.validity is not None):
            raise InputError("format: format 1 has no modes and no [validity]. Write format = 2.")
        return file
    *table, key = map(str, error["loc"])
    place = ".".join([*table, key])
    if error["type"] == "missing":
        raise InputError(f"{place}: it is missing. A model needs at least [system] with dims.")
    if error["type"] != "extra_forbidden":
        kinds = {"string_type": "text in quotes", "int_type": "a whole number"}
        expected = kinds.get(error["type"], f"[{key}]")
        raise InputError(f"{place}: expected {expected}.")
    schemas: dict[str, type[BaseModel]] = {"system": _System, "run": _Run}
    home = next((name for name, schema in schemas.items() if key in schema.model_fields), None)
    known = schemas[table[0]].model_fields if table else _File.model_fields
    advice = f"It belongs under [{home}]." if home else suggestion(key, known)
    raise InputError(f"{place}: unknown {'key' if table else 'table or key'}. {advice}")
