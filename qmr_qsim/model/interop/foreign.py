"""QuTiP's and Qiskit's objects as plain arrays and Pauli terms, without importing either."""

from collections.abc import Sequence
from math import prod
from numbers import Number
from typing import Any, TypeAlias

import numpy as np

from ...arrays import Array, Matrix, largest, split_offset
from ...errors import InputError

Dims: TypeAlias = tuple[int, ...]
PauliTerm: TypeAlias = tuple[tuple[tuple[int, str], ...], complex]
"""The (qubit, letter) pairs of a Pauli string, and its coefficient."""

_CONSTANT_ONLY = "is time-dependent, and only constant operators are supported."
_SUPEROPERATOR = (
    "this is a superoperator. Pass the whole generator to Model.from_liouvillian(…), "
    "or give the Hamiltonian and the jumps as operators."
)
_QISKIT_ADVICE = {
    "PauliLindbladMap": "Pass it as the jumps.",
    "PauliList": "Pass list(…) of it.",
    "SparseObservable": "Convert it with SparsePauliOp.from_sparse_observable(…).",
}


_SAME = 1e-12
"""Two arrays this close, beside their largest entry, differ by rounding."""


class Reversed(tuple[int, ...]):
    """The dimensions of a Qiskit object whose entries moved when site 0 was put leftmost."""


class Restricted(tuple[int, ...]):
    """The dimensions of an excitation-restricted space of QuTiP: one site for all its `modes`."""

    modes: Dims

    def advice(self) -> str:
        return (
            f"An excitation-restricted space of the modes {shown(self.modes)} is one site of "
            f"{self[0]} levels, so site numbers do not reach its modes. Build every operator and "
            "state in that same space, with enr_destroy and enr_fock, or none of them."
        )


def kind(value: Any) -> str:
    """Such as "qutip.Qobj" or "qiskit.Pauli", also for a subclass. Empty for anything else."""
    for parent in type(value).__mro__:
        library = str(parent.__module__).partition(".")[0]
        if library in ("qutip", "qiskit"):
            return f"{library}.{parent.__name__}"
    return ""


def is_function(value: Any) -> bool:
    """QuTiP's and Qiskit's operators can be called too."""
    return callable(value) and (not kind(value) or kind(value).endswith("Coefficient"))


def constant(value: Any) -> Any:
    """The value, with a `QobjEvo` that never changes as its `Qobj`. Refuses time dependence."""
    name = kind(value)
    if name == "qutip.QobjEvo":
        factors = (part[-1] for part in value.to_list() if isinstance(part, list))
        if all(kind(factor) == "qutip.ConstantCoefficient" for factor in factors):
            return value(0)
        raise InputError(f"a QobjEvo {_CONSTANT_ONLY} For its value at time t, pass H(t).")
    if name.startswith("qiskit.Parameter"):
        raise InputError(_unbound(value.parameters))
    if is_function(value):
        raise InputError(
            f"a function {_CONSTANT_ONLY} Call it to get an operator, as in X(0) or H(0.0)."
        )
    if isinstance(value, list | tuple) and any(map(_is_driven, [value, *value])):
        raise InputError(
            f"QuTiP's form [operator, coefficient] {_CONSTANT_ONLY} "
            "Multiply the operator by a number instead."
        )
    return value


def _is_driven(pair: Any) -> bool:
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
        f"it has the unbound Qiskit Parameter {names}, and symbolic or time-dependent "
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
    """The same for a matrix that acts on density matrices with their columns stacked."""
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
    return _reordered(array, dims), Reversed(dims) if order_matters(array, dims) else dims or None


def _reordered(array: Matrix, dims: Dims) -> Matrix:
    """A vector, operator or superoperator with site 0 moved from the right to the left."""
    order = np.arange(prod(dims)).reshape(dims[::-1]).T.ravel()
    if array.shape[0] > len(order):
        order = np.add.outer(order * len(order), order).ravel()
    return array[order] if array.ndim == 1 else array[order][:, order]


def order_matters(array: Matrix, dims: Dims) -> bool:
    """Whether the array fits these sites, and means something else in Qiskit's order."""
    if len(dims) < 2 or array.shape[0] not in (prod(dims), prod(dims) ** 2):
        return False
    # Neither a vector's sign nor a matrix's offset has any effect.
    array, signs = (array, (1, -1)) if array.ndim == 1 else (split_offset(array)[1], (1,))
    moved = _reordered(array, dims)
    return all(largest(moved - sign * array) > _SAME * largest(array) for sign in signs)


def _qutip_data(value: Any) -> Matrix:
    return value.data_as() if hasattr(value, "data_as") else value.data


def _qutip_dims(dims: Sequence[int], size: int) -> Dims | None:
    """One number tells no more than the shape; an excitation-restricted space is no product."""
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


def shown(dims: Sequence[int]) -> str:
    """Dimensions as a user would type them, kept short."""
    if len(dims) > 4 and len(set(dims)) == 1:
        return f"[{dims[0]}] * {len(dims)}"
    return f"[{', '.join(map(str, dims[:12]))}{', …' * (len(dims) > 12)}]"


def check_dims(carried: Sequence[int] | None, dims: Sequence[int]) -> None:
    """Refuse an object that was built for other sites than those it is put on."""
    spaces = [own for own in (carried, dims) if isinstance(own, Restricted)]
    if carried is None or (tuple(carried) == tuple(dims) and len({s.modes for s in spaces}) < 2):
        return
    if spaces:
        raise InputError(spaces[0].advice())
    advice = "or put an operator on some of them with matrix(A, *sites)"
    if prod(carried) == prod(dims):
        advice = "or pass its bare array, which carries no dims"
    raise InputError(
        f"it carries dims {shown(carried)}, which conflict with {shown(dims)}. Build every "
        f"object on the same sites, {advice}."
    )
