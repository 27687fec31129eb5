"""Exact model reduction of Lindblad dynamics, compiled to quantum circuits.

The names listed here are the whole public interface. Each is imported on first use, so that the
command line starts without Qiskit.
"""

from importlib import import_module
from typing import Any

_PUBLIC = {
    "errors": "QmrError InputError LimitError AccuracyError",
    "model.operators": "X Y Z Sx Sy Sz Sp Sm destroy create num transition dag matrix",
    "model.states": "ket dicke mixed thermal mixture tensor",
    "model.outputs": "subsystem probabilities complex_valued",
    "model.model": "Model",
    "model.files": "load",
    "model.generators": "jumps_from_rates",
    "dynamics.simulation": "simulate Trajectories",
    "reduction.loop": "reduce",
    "reduction.result": "Reduction",
    "reduction.linear": "linear_model LinearModel",
    "reduction.symmetries": "symmetry_kind reduce_by_symmetries explain",
    "dynamics.steady": "steady_states spectral_gap",
    "compiler.kraus": "kraus_operators stinespring",
    "compiler.choice": "compile",
    "compiler.program": "Program",
    "compiler.estimates": "Estimates",
    "compiler.export": "decode",
    "pipeline.validation": "validate",
    "pipeline.running": "run",
    "pipeline.report": "Report",
    "study.running": "resources",
    "study.result": "Study",
    "display.plots": "plot",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qmr_qsim' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
