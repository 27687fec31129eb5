"""Initial states in the frame of the Pauli pass, from their expectation values."""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from .... import limits
from ....algebra.paulis import Frame, Pauli, bits
from ....algebra.spins import STABLE_WEIGHT, Spins, recursion_depth
from ....arrays import PAULIS, Array
from ....errors import LimitError
from ....model.states.parts import Amplitudes, Density, Dicke, InitialState, Part
from ...factors import Listed, LocalState, factors, listed


def framed_state(state: InitialState, frame: Frame) -> InitialState:
    branches = [
        (weight, tuple(_parts(list(factors(parts, state.dims)), frame, state.dims)))
        for weight, parts in state.branches
    ]
    return InitialState(tuple(branches), (2,) * len(frame.z))


def _parts(old: list[LocalState], frame: Frame, dims: tuple[int, ...]) -> Iterator[Part]:
    """New qubits are independent unless their strings meet on a factor of the old state."""
    if all(isinstance(f, Listed) and f.values.shape == (1,) for f in old):
        ones = sum(int(listed(f, dims).levels[0, 0]) << f.sites[0] for f in old)
        for k, z in enumerate(frame.z):
            sharp = Amplitudes(range(k, k + 1), {((z.z & ones).bit_count() % 2,): 1})
            yield Density(range(k, k + 1), np.eye(2) / 2) if z.x else sharp
        return
    owner = {site: k for k, factor in enumerate(old) for site in factor.sites}
    means = [PauliMeans(factor, dims) for factor in old]
    touched = [
        {owner[site] for site in bits(x.x | x.z | z.x | z.z)}
        for x, z in zip(frame.x, frame.z, strict=True)
    ]
    last = {factor: k for k, found in enumerate(touched) for factor in found}
    start = end = 0
    for k, found in enumerate(touched):
        end = max(end, *(last[factor] for factor in found))
        if end - start >= limits.PAULI_ENTANGLED.most:
            raise LimitError(
                f"it entangles more than {limits.PAULI_ENTANGLED.most} of the new qubits."
            )
        if k == end:
            involved = [means[factor] for factor in set().union(*touched[start : end + 1])]
            yield Density(range(start, k + 1), _density(range(start, k + 1), frame, involved))
            start = end = k + 1


def _density(qubits: range, frame: Frame, means: list["PauliMeans"]) -> Array:
    """ρ = Σ ⟨P⟩ P / 2ⁿ."""
    values = np.zeros((4,) * len(qubits), dtype=complex)
    for labels in product(*((0, 3) if k < frame.bits else range(4) for k in qubits)):
        sign, member = frame.backward(Pauli.of(p for p in zip(qubits, labels, strict=True) if p[1]))
        values[labels] = sign * prod(mean.of(member) for mean in means)
    for _ in qubits:
        values = np.tensordot(values, PAULIS / 2, (0, 0))
    order = [*range(0, values.ndim, 2), *range(1, values.ndim, 2)]
    return values.transpose(order).reshape(2 ** len(qubits), -1)


class PauliMeans:
    """Expectation values of Pauli strings in one factor of a state."""

    def __init__(self, factor: LocalState, dims: tuple[int, ...]) -> None:
        self.factor, self.dims = factor, dims
        self.mask = sum(1 << site for site in factor.sites)
        self._mean, self._pairs = cache(self._compute), cache(self._flipped_pairs)

    def of(self, pauli: Pauli) -> complex:
        return self._mean(Pauli(pauli.x & self.mask, pauli.z & self.mask))

    @cached_property
    def listed(self) -> Listed:
        return listed(self.factor, self.dims)

    def _columns(self, mask: int) -> Array:
        return np.array([mask >> site & 1 for site in self.factor.sites])

    def _flipped_pairs(self, flips: int) -> Array:
        """⟨b|ρ|b XOR flips⟩ for each listed basis state b."""
        levels, values = self.listed.levels, self.listed.values
        index = {row.tobytes(): k for k, row in enumerate(levels)}
        partners = np.array([index.get(row.tobytes(), -1) for row in levels ^ self._columns(flips)])
        if values.ndim == 1:
            return np.asarray(values * values[partners].conj() * (partners >= 0))
        entries = sparse.csr_array(values)[np.arange(len(levels)), partners]
        return np.asarray(entries * (partners >= 0))

    def _compute(self, pauli: Pauli) -> complex:
        ys = (pauli.x & pauli.z).bit_count()
        counts = pauli.x.bit_count() - ys, ys, pauli.z.bit_count() - ys
        n = len(self.factor.sites)
        if isinstance(self.factor, Dicke) and recursion_depth(n, counts) <= STABLE_WEIGHT:
            ket = np.array([self.factor.weights.get(k, 0) for k in range(n + 1)])
            return complex(np.vdot(ket, Spins(n, [0]).mean_string(counts) @ ket))
        signs = 1 - 2 * (self.listed.levels @ self._columns(pauli.z) % 2)
        return complex(1j ** (ys % 4) * (signs @ self._pairs(pauli.x)))
