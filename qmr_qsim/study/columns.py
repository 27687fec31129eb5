"""The columns of a study. A change to them, or to what they mean, needs a new `FORMAT`."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from ..files import MARK
from ..text import printable

FORMAT = 1
VERSION_COLUMN = f"{MARK}_study_format"
VARIANTS = ("full", "reduced")
SETTINGS = ("error", "method", "order", "steps")
"""The settings of a compilation that can be varied."""

RESULTS: dict[str, type] = {
    "variant": str,
    "status": str,
    "qubits": int,
    "system_qubits": int,
    "ancilla_qubits": int,
    "two_qubit_gates": int,
    "depth": int,
    "two_qubit_depth": int,
    "resets": int,
    "measurements": int,
    "circuits": int,
    "method": str,
    "order": int,
    "steps": int,
    "steps_basis": str,
    "error": float,
    "expected_error": float,
    "precision": float,
    "shots": int,
    "total_shots": int,
    "backend": str,
    "duration": float,
    "t_precision": float,
    "t_count": int,
    "notes": str,
    "reason": str,
    "key": str,
}

Row: TypeAlias = dict[str, Any]


def result_columns(varied: Iterable[str]) -> dict[str, str]:
    """Each result's column. A varied setting keeps its name for the value that was asked for."""
    taken = set(varied)
    return {
        name: f"{name}_used" if name in taken else name
        for name in RESULTS
        if name != "error" or name not in taken
    }


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def is_reserved(name: str) -> bool:
    return name.removesuffix("_used") in RESULTS or name == VERSION_COLUMN


def unfinished(status: str, reason: str) -> Row:
    """A point "failed" if it would fail again, and "crashed" if a rerun should try once more."""
    return {"status": status, "reason": reason}
