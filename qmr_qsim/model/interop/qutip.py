"""A model as QuTiP objects."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import QmrError
from ..drives.coefficient import Scalar, values_of
from ..generator import Combination, Generator
from ..operators.terms import Terms
from ..states.parts import InitialState


class QutipModel(NamedTuple):
    """The arguments of `mesolve(hamiltonian, states[name], times, jumps, e_ops=observables)`."""

    hamiltonian: Any
    jumps: list[Any]
    observables: dict[str, Any]
    states: dict[str, Any]


class _Value:
    """A coefficient as the function of one time that QuTiP calls."""

    def __init__(self, coefficient: Scalar) -> None:
        self.coefficient = coefficient

    def at(self, t: float) -> complex:
        return complex(values_of(self.coefficient, np.array(float(t))))


def to_qutip(
    generator: Generator,
    observables: Mapping[str, Terms],
    states: Mapping[str, InitialState],
) -> QutipModel:
    try:
        import qutip
    except ImportError:
        raise QmrError("to_qutip() needs QuTiP. Install it with: pip install qutip") from None

    def qobj(value: Any, hermitian: bool | None = True) -> Any:
        matrix = sparse.csr_matrix(value.sparse())
        return qutip.Qobj(matrix, dims=[list(value.dims)] * 2, isherm=hermitian)

    def term(whole: Combination, hermitian: bool | None) -> Any:
        if not whole.is_driven:
            return qobj(whole.total, hermitian)
        pairs = zip(whole.operators, whole.coefficients, strict=True)
        return qutip.QobjEvo([[qobj(part, hermitian), _Value(f).at] for part, f in pairs])

    return QutipModel(
        term(generator.hamiltonian, hermitian=True),
        [term(jump, hermitian=None) for jump in generator.jumps],
        {name: qobj(observable) for name, observable in observables.items()},
        {name: qobj(state) for name, state in states.items()},
    )
