"""The columns of a study. A change to them, or to what they mean, needs a new `FORMAT`."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from ..files import MARK
from ..text import printable

FORMAT = 2
"""It adds the column `approximate`, and "estimated" as a `steps_basis`."""
VERSION_COLUMN = f"{MARK}_study_format"
VARIANTS = ("full", "reduced")
SETTINGS = ("error", "method", "order", "steps")
"""The settings of a compilation that can be varied."""


def _truth(value: Any) -> bool:
    """Spreadsheets write TRUE. Any other word is a `ValueError`, as it is for a number."""
    return bool(["false", "true"].index(str(value).lower()))


RESULTS: dict[str, Callable[[Any], Any]] = {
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
    "approximate": _truth,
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


def lowest_format(row: Row, columns: dict[str, str]) -> int:
    """A file is given no later format than its rows need, so that earlier releases can read it."""
    return 2 if row[columns["approximate"]] or row["steps_basis"] == "estimated" else 1


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def is_reserved(name: str) -> bool:
    """A parameter may head a column `approximate` in format 1, so it keeps that name."""
    is_result = name.removesuffix("_used") in RESULTS and name != "approximate"
    return is_result or name == VERSION_COLUMN


def unfinished(status: str, reason: str) -> Row:
    """A point "failed" if it would fail again, and "crashed" if a rerun should try once more."""
    return {"status": status, "reason": reason}
