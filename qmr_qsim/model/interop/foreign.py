"""QuTiP's and Qiskit's objects as plain arrays and Pauli terms, without importing either."""

from collections.abc import Sequence
from math import prod
from numbers import Number
from typing import Any, TypeAlias

import numpy as np

from ...arrays import Array, Matrix
from ...errors import InputError
from ..dims import Dims, Restricted, Reversed, order_matters, reordered
from ..drives.coefficient import TimeDependent

PauliTerm: TypeAlias = tuple[tuple[tuple[int, str], ...], complex]
"""The (qubit, letter) pairs of a Pauli string, and its coefficient."""

_CONSTANT_ONLY = "depends on time, which only a whole Hamiltonian or a whole jump may."
_SUPEROPERATOR = (
    "this is a superoperator. Pass the whole generator to Model.from_liouvillian(…), "
    "or give the Hamiltonian and the jumps as operators."
)
_QISKIT_ADVICE = {
    "PauliLindbladMap": "Pass it as the jumps.",
    "PauliList": "Pass list(…) of it.",
    "SparseObservable": "Convert it with SparsePauliOp.from_sparse_observable(…).",
}


def kind(value: Any) -> str:
    """The library and class, such as "qutip.Qobj" or "qiskit.Pauli". Empty for other libraries."""
    for parent in type(value).__mro__:
        library = str(parent.__module__).partition(".")[0]
        if library in ("qutip", "qiskit"):
            return f"{library}.{parent.__name__}"
    return ""


def is_function(value: Any) -> bool:
    """Whether it is a function, and not an operator of QuTiP or Qiskit, which is callable too."""
    if isinstance(value, TimeDependent):
        return False
    return callable(value) and (not kind(value) or kind(value).endswith("Coefficient"))


def constant(value: Any) -> Any:
    """The value, with a `QobjEvo` that never changes as its `Qobj`. Refuses time dependence."""
    name = kind(value)
    if isinstance(value, TimeDependent):
        raise InputError(f"this {_CONSTANT_ONLY}")
    if name == "qutip.QobjEvo":
        factors = (part[-1] for part in value.to_list() if isinstance(part, list))
        if all(kind(factor) == "qutip.ConstantCoefficient" for factor in factors):
            return value(0)
        raise InputError(f"a QobjEvo {_CONSTANT_ONLY} For its value at time t, pass H(t).")
    if name.startswith("qiskit.Parameter"):
        raise InputError(_unbound(value.parameters))
    if is_function(value):
        raise InputError(
            "a function is no operator. Call it to get one, as in X(0). Write a Hamiltonian that "
            "depends on time as fixed operators with coefficients: [H0, [H1, f]]."
        )
    if isinstance(value, list | tuple) and any(map(is_driven_pair, [value, *value])):
        raise InputError(f"QuTiP's form [operator, coefficient] {_CONSTANT_ONLY}")
    return value


def is_driven_pair(pair: Any) -> bool:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        return False
    operator, factor = pair
    if isinstance(operator, Number | str) or getattr(operator, "ndim", 2) != 2:
        return False
    if isinstance(factor, np.ndarray):
        return factor.ndim == 1 and factor.dtype != object and not isinstance(operator, list)
    return isinstance(factor, str) or is_function(factor)


def _unbound(parameters: Any) -> str:
    names = ", ".join(sorted(parameter.name for parameter in parameters))
    return (
        f"it has the unbound Qiskit Parameter {names}, and symbolic "
        "coefficients are not supported. Give each a number with assign_parameters(…)."
    )


def pauli_terms(value: Any) -> list[PauliTerm] | None:
    """The terms of a Qiskit `Pauli` or `SparsePauliOp`. None for anything else."""
    if kind(value) == "qiskit.Pauli":
        paulis, weights = value, [1]
    elif kind(value) == "qiskit.SparsePauliOp":
        if value.coeffs.dtype == object and value.parameters:
            raise InputError(_unbound(value.parameters))
        paulis, weights = value.paulis, value.coeffs
    else:
        return None
    codes = np.atleast_2d(paulis.x + 2 * paulis.z.astype(np.int8))
    phases = np.array([1, -1j, -1, 1j])[np.atleast_1d(paulis.phase)].tolist()
    return [
        (tuple((k, "IXZY"[row[k]]) for k in np.flatnonzero(row).tolist()), phase * complex(weight))
        for row, phase, weight in zip(codes, phases, weights, strict=True)
    ]


def unwrapped(value: Any) -> tuple[Any, Dims | None]:
    """An object's array with site 0 leftmost, and the dimensions of its sites if it tells them."""
    value = constant(value)
    library, _, name = kind(value).partition(".")
    if name == "Qobj":
        if value.type in ("super", "operator-ket", "operator-bra"):
            stacked = "this is a stacked operator. Convert it with vector_to_operator(…)."
            raise InputError(_SUPEROPERATOR if value.type == "super" else stacked)
        if value.type == "bra":
            raise InputError("this is a bra. Pass its ket, with .dag().")
        if value.type == "oper":
            _check_square(*value.dims)
        return _qutip_data(value), _qutip_dims(value.dims[0], value.shape[0])
    if library != "qiskit":
        return value, None
    if name == "Operator":
        _check_square(value.output_dims(), value.input_dims())
    elif name in ("SuperOp", "Choi", "Kraus", "Chi", "PTM", "Stinespring"):
        raise InputError(_SUPEROPERATOR)
    elif name not in ("Statevector", "DensityMatrix"):
        advice = _QISKIT_ADVICE.get(name, "Convert it with Operator(…) or Statevector(…).")
        raise InputError(f"Qiskit's {name} is not accepted here. {advice}")
    dims = tuple(map(int, value.input_dims() if name == "Operator" else value.dims()))
    return _from_qiskit(value.data, dims)


def unwrapped_superoperator(value: Any) -> tuple[Any, Dims | None]:
    """Like `unwrapped`, for a matrix that acts on density matrices with their columns stacked."""
    value = constant(value)
    if isinstance(value, list) and {kind(part) for part in value} == {"qutip.Qobj"}:
        value = sum(value)
    name = kind(value)
    if name == "qutip.Qobj":
        if value.type != "super" or value.superrep != "super":
            raise InputError(
                "expected a Qobj of type 'super' in the 'super' representation. "
                "Make one with qutip.liouvillian(H, c_ops) or qutip.to_super(…)."
            )
        rows = value.dims[0][0]
        if value.dims != [[rows, rows], [rows, rows]]:
            raise InputError(
                f"its dims are {value.dims}, which do not map operators to the same space. "
                "Join superoperators with qutip.super_tensor(…)."
            )
        return _qutip_data(value), _qutip_dims(rows, round(value.shape[0] ** 0.5))
    if name == "qiskit.SuperOp":
        _check_square(value.output_dims(), value.input_dims())
        return _from_qiskit(value.data, tuple(map(int, value.input_dims())))
    if name.startswith("qiskit."):
        advice = _QISKIT_ADVICE.get(name.partition(".")[2], "Convert it with SuperOp(…).")
        raise InputError(f"expected a SuperOp, but got a {name}. {advice}")
    return value, None


def _from_qiskit(array: Array, dims: Dims) -> tuple[Array, Dims | None]:
    return reordered(array, dims), Reversed(dims) if order_matters(array, dims) else dims or None


def _qutip_data(value: Any) -> Matrix:
    return value.data_as() if hasattr(value, "data_as") else value.data


def _qutip_dims(dims: Sequence[int], size: int) -> Dims | None:
    """The sites of a `Qobj`, or None for a single site, whose size its shape already gives."""
    modes = tuple(map(int, dims))
    if len(modes) == 1 or prod(modes) == size:
        return modes if len(modes) > 1 else None
    space = Restricted([size])
    space.modes = modes
    return space


def _check_square(rows: Sequence[int], columns: Sequence[int]) -> None:
    if list(rows) != list(columns):
        raise InputError(
            f"it maps sites of dimensions {list(columns)} to {list(rows)}. They must be the same."
        )
