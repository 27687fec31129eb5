"""A model as QuTiP objects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from scipy import sparse

from ...errors import QmrError

if TYPE_CHECKING:
    from ..model import Model


class QutipModel(NamedTuple):
    """For `mesolve(hamiltonian, states[name], times, jumps, e_ops=observables)`."""

    hamiltonian: Any
    jumps: list[Any]
    observables: dict[str, Any]
    states: dict[str, Any]


def to_qutip(model: Model) -> QutipModel:
    try:
        import qutip
    except ImportError:
        raise QmrError("to_qutip() needs QuTiP. Install it with: pip install qutip") from None

    def qobj(value: Any, hermitian: bool | None = True) -> Any:
        matrix = sparse.csr_matrix(value.sparse())
        return qutip.Qobj(matrix, dims=[list(model.dims)] * 2, isherm=hermitian)

    return QutipModel(
        qobj(model.hamiltonian),
        [qobj(jump, hermitian=None) for jump in model.jumps],
        {name: qobj(observable) for name, observable in model.observables.items()},
        {name: qobj(state) for name, state in model.states.items()},
    )
