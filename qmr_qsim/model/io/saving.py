"""Write a model as a model file, with its matrices in an .npz file beside it."""

import hashlib
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from functools import cache
from math import prod
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy import sparse

from ... import limits
from ...arrays import Array, Matrix, csr, identity, largest
from ...errors import InputError
from ...files import MARK, check_replaceable, starts_with, write_atomically
from ..correlations import Correlation
from ..generator import Combination
from ..modes import ladder_sites
from ..operators.local import Local, normalised, symbol_matrix
from ..operators.terms import Terms
from ..states.parts import Density, Dicke, Gibbs, InitialState, Part
from ..validity import Limited, Validity, edited
from .driven import written
from .reading import SPARSE_FIELDS
from .validity import digests

_HEADER = f"# Written by {MARK}. Saving here again replaces this file, unless you delete this line."
_WRITTEN_KETS = 32
"""A pure state with more amplitudes goes to the array file, where its sites allow."""


class Savable(Limited, Protocol):
    """The parts of a `Model` that its file holds."""

    title: str
    dims: tuple[int, ...]
    times: Array | None
    _modes_chosen: bool

    @property
    def modes(self) -> Sequence[int]: ...
    @property
    def blocks(self) -> tuple[int, ...]: ...


def save(model: Savable, path: Path) -> None:
    if path.suffix.lower() != ".toml" or "\\" in path.name:
        raise InputError(f"cannot save as {path}: give a file name that ends in .toml.")
    beside = path.with_suffix(".npz")
    writer = _Writer(beside.name, model.dims)
    text = writer.model(model).encode()
    limits.FILE_BYTES.check(len(text), "This model has too many terms to be read back.")
    limits.ARRAY_BYTES.check(16 * sum(array.size for array in writer.arrays.values()))
    try:
        check_replaceable(path, lambda file: starts_with(file, _HEADER))
        check_replaceable(beside, lambda file: _members(file) is not None)
        earlier = _members(beside) or {}
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
    members = {f"{key}.npy": _npy(array) for key, array in writer.arrays.items()}
    # Each key is a digest of its array, and an earlier model's arrays stay until its .toml file is
    # replaced. If saving is interrupted, whichever .toml file is there still finds its arrays.
    write_atomically(beside, _archive(earlier | members))
    write_atomically(path, text)
    if earlier.keys() - members.keys():
        write_atomically(beside, _archive(members))


class _Writer:
    """Turns a model's values into expressions, and gathers the arrays that they name."""

    def __init__(self, array_file: str, dims: tuple[int, ...]) -> None:
        # Escaped, so that no quote, comment sign or typeset sign is read as part of an expression.
        self.file = _escaped(array_file, r"[^\w .-]")
        self.dims = dims
        self.arrays: dict[str, Array] = {MARK: np.array(1)}
        self.stored = cache(lambda local: self.reference(local.matrix))

    def model(self, model: Savable) -> str:
        dims, hamiltonian = list(map(int, model.dims)), self.term(model.generator.hamiltonian)
        jumps = [self.term(jump) for jump in model.generator.jumps]
        observables = {name: self.operator(value) for name, value in model.observables.items()}
        observables |= {name: self.correlation(c) for name, c in model.correlations.items()}
        states = {name: self.state(value) for name, value in model.states.items()}
        lists_modes = _must_list_modes(model)
        is_new = model.generator.is_driven or model.validity or model.correlations
        version = 2 if lists_modes or is_new else 1
        lines = [_HEADER, f"format = {version}", f"title = {_quoted(model.title)}", "", "[system]"]
        lines.append(f"dims = {dims}")
        if lists_modes:
            lines.append(f"modes = {list(model.modes)}")
        if len(model.blocks) > 1:
            lines.append(f"blocks = {list(model.blocks)}")
        lines.append(f"hamiltonian = {_literal(hamiltonian)}")
        lines += ["jumps = [", *(f"  {_literal(jump)}," for jump in jumps), "]"]
        for table, entries in (("[observables]", observables), ("[states]", states)):
            lines += ["", table, *(f"{_quoted(n)} = {_literal(e)}" for n, e in entries.items())]
        if model.times is not None:
            lines += ["", "[run]", f"times = {model.times.tolist()}"]
        if model.validity is not None:
            found = digests([dims, hamiltonian, jumps, None], observables, states)
            for place in edited(model):
                del found[place]
            lines += _validity(model.validity, found.values())
        return "\n".join([*lines, ""])

    def term(self, whole: Combination) -> str:
        if not whole.is_driven:
            return self.operator(whole.total)
        pairs = zip(whole.coefficients, whole.operators, strict=True)
        return _sum([f"{written(f, self.reference)} * ({self.operator(a)})" for f, a in pairs])

    def operator(self, operator: Terms) -> str:
        terms = []
        for term, value in operator.products.items():
            factors = []
            for sites, local in term:
                scale, name = _qubit_name(local) if len(sites) == 1 else (1, "")
                value /= scale
                places = ", ".join(map(str, sites))
                factors.append(
                    f"{name}({places})" if name else f"matrix({self.stored(local)}, {places})"
                )
            product = " * ".join(factors) if len(factors) < 9 else f"prod([{', '.join(factors)}])"
            terms.append(_scaled(value, product or "dag(1)"))  # the identity, as an operator
        return _sum(terms)

    def correlation(self, correlation: Correlation) -> str:
        if correlation.operators:
            return _call("correlation(", map(self.operator, correlation.operators), ")")
        sources = []
        for name, (state, members) in correlation.sources.items():
            listed = _call("[", (f"({complex(w)!r}, {self.state(s)})" for w, s in members), "]")
            quoted = _escaped(name, r"[^\w .-]")
            sources.append(f'("{quoted}", {self.state(state)}, {listed})')
        halves = map(self.operator, correlation.halves)
        return _call("reduced_correlation(", [*halves, _call("[", sources, "]")], ")")

    def state(self, state: InitialState) -> str:
        branches = []
        for weight, parts in state.branches:
            texts = [self.part(part) for part in parts]
            branches.append((weight, texts[0] if len(texts) == 1 else _call("tensor(", texts, ")")))
        if len(branches) == 1:
            return branches[0][1]
        return _call("mixture([", (f"({float(p)!r}, {text})" for p, text in branches), "])")

    def part(self, part: Part) -> str:
        count, shape = len(part.sites), [self.dims[site] for site in part.sites]
        if isinstance(part, Gibbs):
            return f"thermal({self.operator(part.hamiltonian)}, {float(part.beta)!r}, {count})"
        if isinstance(part, Dicke):
            return _sum([_scaled(w, f"dicke({count}, {k})") for k, w in part.weights.items()])
        size = prod(shape)
        if isinstance(part, Density):
            if not largest(csr(part.matrix) - identity(size) / size):
                return f"mixed({count})"
            text = f"matrix({self.reference(part.matrix)})"
        elif len(part.amplitudes) <= _WRITTEN_KETS or not limits.SPARSE_LEVELS.allows(size):
            kets = part.amplitudes.items()
            return _sum([_scaled(w, f"ket({list(map(int, levels))})") for levels, w in kets])
        else:
            vector = np.zeros(shape, dtype=complex)
            vector[tuple(np.transpose(list(part.amplitudes)))] = list(part.amplitudes.values())
            text = f"ket({self.reference(vector.ravel())})"
        # An array covers as few sites as it can, which leaves out last sites of one level.
        spare = count - max((k + 1 for k, levels in enumerate(shape) if levels > 1), default=1)
        return f"tensor({text}, mixed({spare}))" if spare else text

    def reference(self, matrix: Matrix) -> str:
        if sparse.issparse(matrix):
            matrix = csr(matrix)
            fields = {f".{name}": np.asarray(getattr(matrix, name)) for name in SPARSE_FIELDS}
        else:
            fields = {"": np.asarray(matrix, dtype=complex)}
        digest = hashlib.sha256()
        for array in fields.values():
            digest.update(repr(array.shape).encode() + array.tobytes())
        key = digest.hexdigest()[:16]
        self.arrays |= {key + ending: array for ending, array in fields.items()}
        return f'"{self.file}:{key}"'


def _must_list_modes(model: Savable) -> bool:
    """Whether the matrices alone would hide a mode, or show one that was left out on purpose."""
    shown, modes = ladder_sites(model.generator.operators), set(model.modes)
    return modes != shown if model._modes_chosen or model.validity else not modes <= shown


def _validity(validity: Validity, sealed: Iterable[str]) -> list[str]:
    lines = ["", "[validity]", f"last_time = {float(validity.last_time)!r}"]
    lines += [f"states = [{', '.join(map(_quoted, validity.states))}]", "items = ["]
    for item in validity.items:
        error = "" if item.error is None else f"error = {float(item.error)!r}, "
        source, basis = _quoted(item.source), _quoted(item.basis)
        lines.append(f"  {{source = {source}, {error}basis = {basis}}},")
    return [*lines, "]", f"digests = [{', '.join(map(_quoted, sealed))}]"]


def _qubit_name(local: Local) -> tuple[complex, str]:
    """The built-in operator that is `scale` times this matrix, if there is one."""
    if local.size == 2:
        for scale, name, matrix in _qubit_operators():
            if np.array_equal(local.matrix, matrix):
                return scale, name
    return 1, ""


@cache
def _qubit_operators() -> list[tuple[complex, str, Array]]:
    pairs = {
        name: normalised(symbol_matrix(name, 2)) for name in ("X", "Y", "Z", "Sp", "Sm", "num")
    }
    return [(scale, name, local.matrix) for name, (scale, local) in pairs.items() if local]


def _scaled(value: complex, text: str) -> str:
    number = complex(value)
    return text if number == 1 else f"{number if number.imag else number.real!r} * {text}"


def _sum(terms: list[str]) -> str:
    return _call("sum([", terms, "])") if len(terms) > 1 else "".join(terms) or "0"


def _call(opening: str, members: Iterable[str], closing: str) -> str:
    return opening + ",".join(f"\n    {member}" for member in members) + closing


def _literal(expression: str) -> str:
    quotes = "'''" if "\n" in expression else "'"
    return quotes + expression + quotes


def _quoted(text: str) -> str:
    return '"' + _escaped(text, r'[^\w -~]|["\\]') + '"'


def _escaped(text: str, pattern: str) -> str:
    """With escapes that TOML and Python read alike."""
    return re.sub(pattern, lambda sign: f"\\U{ord(sign[0]):08x}", text)


def _npy(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _archive(members: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = MARK.encode()
        for name, content in members.items():
            # A ZipInfo has a fixed date, so that equal models give equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return buffer.getvalue()


def _members(path: Path) -> dict[str, bytes] | None:
    """What an array file of ours holds. None for any other file, or for no file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.comment == MARK.encode():
                return {name: archive.read(name) for name in archive.namelist()}
    except (FileNotFoundError, zipfile.BadZipFile):
        pass
    return None
