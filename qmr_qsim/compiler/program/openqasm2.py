"""OpenQASM 2 that a strict reader takes, whatever the native gates are.

Qiskit's writer leaves gates such as `sx`, `u` and `rxx` undefined, though the standard library
lacks them. It also rounds angles to nearby multiples of π, which adds up over many steps.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import UGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from ...errors import InputError
from ...synthesis import to_qiskit, unitary
from .circuits import unrolled

_LIBRARY = "u3 u2 u1 cx id x y z h s sdg t tdg rx ry rz cz cy ch ccx crz cu1 cu3"
"""The gates of qelib1.inc."""
_STANDARD = get_standard_gate_name_mapping()


def openqasm2(circuit: QuantumCircuit) -> str:
    flat, gates = unrolled(circuit), _Gates()
    if flat.has_control_flow_op():
        raise InputError(
            "OpenQASM 2 cannot hold feed-forward on single bits. Use qasm3 or qpy, or compile "
            "without dynamic circuits."
        )
    wires = {qubit: f"q[{k}]" for k, qubit in enumerate(flat.qubits)}
    body = [f"qreg q[{flat.num_qubits}];", f"creg c[{flat.num_clbits}];"]
    for step in flat.data:
        on = ",".join(wires[qubit] for qubit in step.qubits)
        if step.name == "measure":
            body.append(f"measure {on} -> c[{flat.find_bit(step.clbits[0]).index}];")
        elif step.name in ("reset", "barrier"):
            body.append(f"{step.name} {on};")
        else:
            body.append(f"{gates.called(step.operation, ())} {on};")
    return "\n".join(["OPENQASM 2.0;", 'include "qelib1.inc";', *gates.lines, *body, ""])


class _Gates:
    """Defines each gate when it is first used, after those that it is made of."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._defined = set(_LIBRARY.split())
        self._custom: dict[tuple[str, bytes], str] = {}

    def called(self, gate: Any, parameters: Sequence[Any]) -> str:
        """The gate with its angles, which may depend on the `parameters` of a definition."""
        standard = _STANDARD.get(gate.name)
        if standard is None or standard.base_class is not gate.base_class:
            return self._by_matrix(gate)
        if gate.name not in self._defined:
            self._define(gate.name, standard)
        return str(gate.name) + _bracketed(_angle(angle, parameters) for angle in gate.params)

    def _define(self, name: str, gate: Any, body: QuantumCircuit | None = None) -> None:
        parameters = gate.params if body is None else ()
        head = name + _bracketed(f"p{k}" for k in range(len(parameters)))
        wires = [f"a{k}" for k in range(gate.num_qubits)]
        if name == "delay":
            self.lines.append(f"opaque {head} a0;")
        elif isinstance(gate, UGate):
            self.lines.append(f"gate {head} a0 {{ U(p0,p1,p2) a0; }}")
        else:
            body = gate.definition if body is None else body
            place, steps = dict(zip(body.qubits, wires, strict=True)), []
            for step in body.data:
                on = ",".join(place[qubit] for qubit in step.qubits)
                steps.append(f"{self.called(step.operation, parameters)} {on};")
            self.lines.append(f"gate {head} {','.join(wires)} {{ {' '.join(steps)} }}")
        self._defined.add(name)

    def _by_matrix(self, gate: Any) -> str:
        """A gate that Qiskit does not know is defined for each of its angles, under a new name."""
        matrix, count = Operator(gate).data, gate.num_qubits
        if (key := (gate.name, matrix.tobytes())) not in self._custom:
            stem = re.sub("^(?![a-z])", "g", re.sub("[^A-Za-z0-9_]", "_", gate.name))
            self._custom[key] = name = f"{stem}_{len(self._custom)}"
            self._define(name, gate, to_qiskit(unitary(matrix, range(count)[::-1]), count, 0))
        return self._custom[key]


def _bracketed(parts: Iterable[str]) -> str:
    return f"({inside})" if (inside := ",".join(parts)) else ""


def _angle(angle: Any, parameters: Sequence[Any]) -> str:
    """In the definitions of Qiskit's standard gates, every angle is linear in the gate's own."""
    if not isinstance(angle, ParameterExpression):
        return f"{float(angle):.17e}"
    constant = float(angle.bind(dict.fromkeys(angle.parameters, 0)))
    slopes = {k: angle.gradient(p) for k, p in enumerate(parameters) if p in angle.parameters}
    return f"{constant:.17e}" + "".join(f"{s.real:+.17e}*p{k}" for k, s in slopes.items())
