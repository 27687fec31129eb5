"""Write a program's circuits, with the manifest that lets Qiskit alone use them."""

from __future__ import annotations

import io
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm3, qpy

from ...errors import InputError
from ...files import MARK, check_replaceable, write_atomically
from ...progress import announce
from .correction import Role
from .estimates import Estimates, Readout, decoded, is_calibration
from .openqasm2 import openqasm2
from .results import Sent, sampled_outcomes

FORMAT = 2
"""It adds calibration circuits, which change what the readout terms of the others stand for."""
MANIFEST = "manifest.json"
_ENDINGS = {"qasm3": "qasm", "qasm2": "qasm", "qpy": "qpy"}


@dataclass(frozen=True, eq=False)
class Experiment:
    """One circuit. An expectation value adds its terms over all those of its state and time."""

    state: str
    time: float
    circuit: QuantumCircuit
    readout: Readout
    role: Role | None = None
    """With `mitigate`, whether it is folded or calibrates, and the qubit behind each bit."""


def export(
    experiments: Sequence[Experiment], summary: dict[str, Any], folder: Path, format: str
) -> Path:
    check_target(folder, format)
    earlier = _earlier_files(folder / MANIFEST) or {}
    contents, numbers = {}, Counter[str]()
    entries: list[dict[str, Any]] = []
    for experiment in experiments:
        announce(f"Writing circuit {len(entries) + 1} of {len(experiments)}")
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", experiment.state)[:40].strip("_") or "state"
        numbers[stem.lower()] += 1
        name = f"{stem}-{numbers[stem.lower()]:03d}.{_ENDINGS[format]}"
        check_replaceable(folder / name, lambda path: _digest(path) == earlier.get(path.name))
        contents[name] = _serialised(experiment.circuit, format)
        entries.append(
            {
                "file": name,
                "state": experiment.state,
                "time": experiment.time,
                "bits": experiment.circuit.num_clbits,
                "readout": experiment.readout,
                **({"role": asdict(experiment.role)} if experiment.role else {}),
                "sha256": sha256(contents[name]).hexdigest(),
            }
        )
    version = 2 if any(map(is_calibration, experiments)) else 1
    head = {"format": version, "written_by": MARK, **summary}
    # Until the new manifest is written, none must describe files that are being replaced.
    planned = {entry["file"]: entry["sha256"] for entry in entries}
    unfinished = {"written_by": MARK, "unfinished": [*earlier.items(), *planned.items()]}
    write_atomically(folder / MANIFEST, json.dumps(unfinished))
    for name, content in contents.items():
        write_atomically(folder / name, content)
    for name in earlier.keys() - contents.keys():
        if (folder / name).is_file() and _digest(folder / name) == earlier[name]:
            (folder / name).unlink()
    lines = ",\n  ".join(map(json.dumps, entries))
    write_atomically(
        folder / MANIFEST, f'{json.dumps(head)[:-1]},\n "circuits": [\n  {lines}\n]}}\n'
    )
    return folder / MANIFEST


def decode(manifest: str | PathLike[str], results: Any) -> Estimates:
    """Expectation values and standard errors, from an export's manifest and its circuits' counts.

    Args:
        manifest: The path of a `manifest.json`, or of its folder.
        results: The counts of each file by its name, or anything that `Program.decode` takes.

    Returns:
        The expectation values, with their standard errors.
    """
    if not isinstance(manifest, str | PathLike):
        raise InputError(
            f"manifest: expected the path of an export, not {type(manifest).__name__}. "
            "A program has its own .decode(results)."
        )
    path = Path(manifest) / MANIFEST if Path(manifest).is_dir() else Path(manifest)
    try:
        content = json.loads(path.read_bytes())
        if (version := content["format"]) in range(1, FORMAT + 1):
            times = np.array(content["times"], dtype=float)
            circuits = [_sent(entry, path.parent) for entry in content["circuits"]]
            _check_roles(circuits)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a whole manifest of circuits.") from None
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {version}, and this qmr_qsim reads up to {FORMAT}. Upgrade."
        )
    if not circuits or {circuit.time for circuit in circuits} != set(times):
        raise InputError(f"{path} is not a whole manifest: its times and its circuits differ.")
    outcomes = sampled_outcomes(circuits, content.get("program"), results)
    return decoded(times, circuits, outcomes, sampled=True)


def _sent(entry: dict[str, Any], folder: Path) -> Sent:
    role = Role(**entry["role"]) if "role" in entry else None
    bits = _bits(entry, folder)
    return Sent(entry["file"], entry["state"], entry["time"], entry["readout"], bits, role)


def _check_roles(circuits: Sequence[Sent]) -> None:
    """Every qubit that is corrected needs its calibration in both levels."""
    roles = [(circuit.role, circuit.bits) for circuit in circuits if circuit.role]
    known = {(qubit, role.prepared) for role, _ in roles for qubit in role.corrected.values()}
    if any((qubit, level) not in known for qubit, _ in known for level in (0, 1)) or any(
        len(role.qubits) != bits or not float(role.weight) for role, bits in roles
    ):
        raise ValueError("the roles of the circuits do not fit together")


def _bits(entry: dict[str, Any], folder: Path) -> int | None:
    """The first manifests do not record a circuit's bits, but its file may still be there."""
    if "bits" in entry:
        return int(entry["bits"])
    path = folder / Path(entry["file"]).name
    if not path.is_file() or _digest(path) != entry.get("sha256"):
        return None
    if path.suffix == ".qpy":
        return int(qpy.load(io.BytesIO(path.read_bytes()))[0].num_clbits)
    declared = re.search(rb"(?:bit|creg c)\[(\d+)\](?: c)?;", path.read_bytes())
    return int(declared[1]) if declared else None


def check_target(folder: Path | None, format: str) -> None:
    if format not in _ENDINGS:
        raise InputError(f"format: expected qasm3, qpy or qasm2, not {format!r}.")
    if folder is None:
        return
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the circuits.")
    check_replaceable(folder / MANIFEST, lambda path: _earlier_files(path) is not None)


def _earlier_files(manifest: Path) -> dict[str, str] | None:
    """The files of an earlier export that are as it wrote them, or None if there was none."""
    try:
        content = json.loads(manifest.read_bytes())
        if content["written_by"] != MARK:
            return None
        pairs = content.get("unfinished") or [(c["file"], c["sha256"]) for c in content["circuits"]]
        beside = (
            (manifest.parent / name, digest) for name, digest in pairs if Path(name).name == name
        )
        return {path.name: d for path, d in beside if path.is_file() and _digest(path) == d}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()


def _serialised(circuit: QuantumCircuit, format: str) -> bytes:
    if format == "qpy":
        file = io.BytesIO()
        qpy.dump(circuit, file, version=qpy.QPY_COMPATIBILITY_VERSION)
        return file.getvalue()
    if format == "qasm3":
        return str(qasm3.dumps(circuit, disable_constants=True)).encode()
    return openqasm2(circuit).encode()
