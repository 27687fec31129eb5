"""A model as QuTiP objects."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from scipy import sparse

from ...errors import QmrError
from ..operators.terms import Terms
from ..states.parts import InitialState


class QutipModel(NamedTuple):
    """The arguments of `mesolve(hamiltonian, states[name], times, jumps, e_ops=observables)`."""

    hamiltonian: Any
    jumps: list[Any]
    observables: dict[str, Any]
    states: dict[str, Any]


def to_qutip(
    hamiltonian: Terms,
    jumps: Sequence[Terms],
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

    return QutipModel(
        qobj(hamiltonian),
        [qobj(jump, hermitian=None) for jump in jumps],
        {name: qobj(observable) for name, observable in observables.items()},
        {name: qobj(state) for name, state in states.items()},
    )
