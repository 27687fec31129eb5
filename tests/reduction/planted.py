"""Models with a known algebra ⊕ M(size) ⊗ τ, hidden by a random unitary."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

import qmr_qsim as qq
from tests.oracles import TIMES, density, exact_values, gaussian, hermitian, solved_values, unitary

HARDSHIPS = ("none", "units", "stiff", "degenerate", "singular", "broken", "slowly broken")


@dataclass
class Planted:
    model: qq.Model
    by: str
    shape: list[tuple[int, int]]
    """The size and multiplicity of each block of the smallest algebra."""
    times: np.ndarray

    def error(self, reduction):
        found = solved_values(reduction.model, self.times)
        return np.abs(found - exact_values(self.model, self.times)).max()

    def is_larger(self, reduction):
        return reduction.algebra_dimension > sum(size**2 for size, _ in self.shape)


def random_shape(rng, most=12):
    while True:
        shape = [
            (int(rng.integers(1, 4)), int(rng.integers(1, 4))) for _ in range(rng.integers(1, 4))
        ]
        if sum(n * m for n, m in shape) <= most and max(shape)[0] > 1:
            return shape


def planted(rng, shape, by="observables", hardship="none"):
    """Observables x ⊗ 1 stay so under L†, or states x ⊗ τ stay so under L."""
    starts = np.cumsum([0, *(n * m for n, m in shape)])
    levels = starts[-1]
    taus = [rng.uniform(0.2, 1, m) for _, m in shape]
    if hardship == "singular":
        taus = [tau * 10.0 ** -rng.integers(0, 9, len(tau)) for tau in taus]
    taus = [tau / tau.sum() for tau in taus]

    def own(size):
        if hardship != "degenerate":
            return hermitian(rng, size)
        basis = unitary(rng, size)
        return (basis * (np.arange(size) % 2)) @ basis.conj().T

    def member(draw):
        return block_diag(*(np.kron(draw(n), np.eye(m)) for n, m in shape))

    def random(rows, columns):
        return gaussian(rng, rows, columns) / np.sqrt(2 * (rows + columns))

    def placed(matrix, target, source):
        whole = np.zeros((levels, levels), dtype=complex)
        whole[starts[target] : starts[target + 1], starts[source] : starts[source + 1]] = matrix
        return whole

    def unseen(m):
        return hermitian(rng, m) if by == "observables" else np.diag(rng.normal(size=m))

    hamiltonian = member(own) + block_diag(*(np.kron(np.eye(n), unseen(m)) for n, m in shape))
    jumps = [member(lambda n: random(n, n))]
    for source in range(len(shape) - 1):
        (n, m), (rows, copies) = shape[source : source + 2]
        hop = random(rows, n)
        # Kraus operators on the copies: any channel will do, or for states one that ends in τ.
        if by == "observables":
            count = -(-m // copies)
            kraus = unitary(rng, count * copies)[:, :m].reshape(count, copies, m)
        else:
            units = np.eye(copies * m).reshape(-1, copies, m)
            kraus = units * np.sqrt(taus[source + 1])[:, None]
        jumps += [placed(np.kron(hop, part), source + 1, source) for part in kraus]

    def state():
        if by == "observables":
            return density(rng, levels, 1 if hardship == "singular" else None)
        weights = rng.uniform(0.2, 1, len(shape))
        rank = 1 if hardship == "singular" else None
        parts = zip(weights / weights.sum(), shape, taus, strict=True)
        return block_diag(
            *(p * np.kron(density(rng, n, rank), np.diag(t)) for p, (n, _), t in parts)
        )

    observables = [member(own) if by == "observables" else hermitian(rng, levels) for _ in "ab"]
    times, minimal = np.array(TIMES), sorted(shape, reverse=True)
    if hardship in ("stiff", "slowly broken"):
        jumps[0] = 1e-3 * jumps[0]
        jumps[1:] = [jump * 1e-3 for jump in jumps[1:]] if rng.random() < 0.5 else jumps[1:]
        times = np.array([0, 1, 1e3, 1e6])
    if hardship in ("broken", "slowly broken"):
        size, minimal = 10.0 ** -rng.integers(3, 8), [(levels, 1)]
        if hardship == "slowly broken":
            jumps[0] = jumps[0] + 1e-3 * size * random(levels, levels)
        else:
            hamiltonian = hamiltonian + size * hermitian(rng, levels)
            times = np.array([0, 1, 1e2, 1e4])
    unit = 10.0 ** rng.integers(-9, 10) if hardship == "units" else 1.0
    basis = unitary(rng, levels)

    def hidden(matrix):
        return basis @ matrix @ basis.conj().T

    model = qq.Model(
        unit * hidden(hamiltonian),
        [np.sqrt(unit) * hidden(jump) for jump in jumps],
        {f"o{k}": hidden(observable) for k, observable in enumerate(observables)},
        {"s": hidden(state())},
    )
    return Planted(model, by, minimal, times / unit)
