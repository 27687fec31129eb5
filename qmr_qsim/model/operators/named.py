"""The built-in operators on one site. Each takes its size from the site that it is put on."""

from .local import Symbol
from .symbolic import Operator, whole_number


def _on_site(site: int, symbol: Symbol) -> Operator:
    return Operator({(((whole_number(site, "a site"),), symbol),): 1})


def X(site: int) -> Operator:
    """The Pauli matrix X on the qubit numbered `site`."""
    return _on_site(site, "X")


def Y(site: int) -> Operator:
    """The Pauli matrix Y on the qubit numbered `site`."""
    return _on_site(site, "Y")


def Z(site: int) -> Operator:
    """The Pauli matrix Z on the qubit numbered `site`, with Z|0⟩ = +|0⟩."""
    return _on_site(site, "Z")


def Sx(site: int) -> Operator:
    """The x component of the spin (d − 1)/2 on a `site` of d levels. On a qubit it is X/2."""
    return _on_site(site, "Sx")


def Sy(site: int) -> Operator:
    """The y component of the spin (d − 1)/2 on a `site` of d levels. On a qubit it is Y/2."""
    return _on_site(site, "Sy")


def Sz(site: int) -> Operator:
    """The z component of the spin (d − 1)/2 on a `site` of d levels. Level 0 is the highest."""
    return _on_site(site, "Sz")


def Sp(site: int) -> Operator:
    """The raising operator Sx + i Sy on `site`, toward level 0. On a qubit it is |0⟩⟨1|."""
    return _on_site(site, "Sp")


def Sm(site: int) -> Operator:
    """The lowering operator Sx − i Sy on `site`, away from level 0. On a qubit it is |1⟩⟨0|."""
    return _on_site(site, "Sm")


def destroy(site: int) -> Operator:
    """The annihilation operator Σ √n |n − 1⟩⟨n| of the oscillator on `site`."""
    return _on_site(site, "destroy")


def create(site: int) -> Operator:
    """The creation operator Σ √n |n⟩⟨n − 1| of the oscillator on `site`."""
    return _on_site(site, "create")


def num(site: int) -> Operator:
    """The number operator Σ n |n⟩⟨n| of the oscillator on `site`."""
    return _on_site(site, "num")


def fdestroy(site: int) -> Operator:
    """The annihilation operator of the fermion on the qubit `site`, whose level 1 is occupied.

    It is Z on every earlier site, times |0⟩⟨1|, as in QuTiP. So those sites must be qubits too.
    """
    return _on_site(site, "fdestroy")


def fcreate(site: int) -> Operator:
    """The creation operator of the fermion on the qubit `site`, the adjoint of `fdestroy`."""
    return _on_site(site, "fcreate")


def transition(site: int, i: int, j: int) -> Operator:
    """The operator |i⟩⟨j| on `site`, which takes level `j` to level `i`."""
    return _on_site(site, (whole_number(i, "a level"), whole_number(j, "a level")))
