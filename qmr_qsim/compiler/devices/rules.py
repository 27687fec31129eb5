"""What a device demands of circuits and jobs beyond its `Target`.

IBM's rules are those of its guides "Execute dynamic circuits", "Job limits" and "Maximum execution
time". They hold whatever the `Target` lists.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...errors import LimitError
from ...synthesis import Gates
from ...synthesis.circuits.feed_forward import flattened, is_flat
from ..program.program import Draft, Program

_IBM_NAME = re.compile(r"(^|\()(ibm|ibmq|fake)_")
"""A simulator that was made from a device has that name in brackets."""
_RULE = "no branch, measurement or reset inside a branch"


@dataclass(frozen=True)
class Rules:
    flat_branches: bool = False
    """Whether a branch may hold only gates."""
    may_be_ibm: bool = False
    """Whether to warn of what IBM would refuse. A bare `Target` does not say whose it is."""
    circuits: int | None = None
    """The most in one job."""
    shots: int | None = None
    """The most for one circuit."""

    @classmethod
    def of(cls, backend: Any) -> Rules:
        if not hasattr(backend, "target"):
            return cls(may_be_ibm=True)
        packages = {kind.__module__.partition(".")[0] for kind in type(backend).__mro__}
        if "qiskit_ibm_runtime" in packages or _IBM_NAME.search(str(getattr(backend, "name", ""))):
            # IBM no longer enforces the most circuits and shots that its backends state.
            return cls(flat_branches=True, may_be_ibm=True)
        bounds = getattr(getattr(backend, "options", None), "validator", {}).get("shots")
        shots = max(bounds) if isinstance(bounds, tuple | list) else None
        return cls(circuits=getattr(backend, "max_circuits", None), shots=shots)


def with_flat_branches(program: Program, device: str) -> Program:
    """The program with only gates in its branches. It raises `LimitError` if that cannot be had."""
    if all(is_flat(draft.gates) for draft in program.longest):
        return program
    if program.method != "exact":
        raise LimitError(f"{device} takes {_RULE}, and these circuits need them.")
    note = (
        f"{device} takes {_RULE}, so nested branches were made flat, with one more measurement for "
        "each. The count of gates adds up all these branches, though a shot takes few of them."
    )
    drafts = [replace(draft, build=partial(_flat, draft)) for draft in program.drafts]
    return replace(program, drafts=drafts, notes=(*program.notes, note))


def _flat(draft: Draft) -> tuple[Gates, Gates]:
    return [], flattened(draft.gates, draft.shape[1])


def branch_notes(program: Program, has_branches: bool, device: str, rules: Rules) -> Iterator[str]:
    """For a program that was allowed feed-forward."""
    if rules.flat_branches and not has_branches:
        yield f"The circuits are static: {device} takes {_RULE}, and flat ones save nothing here."
    elif rules.may_be_ibm and not all(is_flat(draft.gates) for draft in program.longest):
        yield (
            f"IBM's devices take {_RULE}, and would refuse these circuits. They are made flat or "
            "static only for a backend, not for its Target, and only if the qubits allow it."
        )
