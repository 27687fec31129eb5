"""Run noisy circuits on the tensor network, where they are too wide for a density matrix."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from .. import limits
from ..arrays import Array
from ..compiler.program.estimates import Distribution, decoded, is_calibration
from ..compiler.program.export import Experiment
from ..dynamics.network.convergence import Run, converged
from ..dynamics.network.maps import Map, product, transfer
from ..dynamics.network.parities import Parities
from ..errors import LimitError
from ..progress import announce
from ..synthesis import Branch, Measure
from .device_noise import DeviceNoise
from .operations import Op
from .schedule import with_noise

Bits = tuple[int, ...]

_AIM = 2e-3
"""The uncertainty that is aimed at, beside the size of each observable."""
_MARGIN = 2
"""On the usual estimate, which alone is only just enough in `benchmarks/noisy_network.py`."""
_MOST_WIRES = 4
"""In one channel, with the bits that it depends on."""
_JOINT_BITS = 5
"""The distribution of n bits takes 2ⁿ − 1 parities."""
_ADVICE = "Ask for fewer times or observables."
_PROJECTORS = [transfer(np.diag(row)[None]) for row in np.eye(2)]


def can_sample(experiments: Sequence[Experiment]) -> bool:
    return all(len(_read(experiment)) <= _JOINT_BITS for experiment in experiments)


def network_outcomes(
    experiments: Sequence[Experiment],
    noise: DeviceNoise,
    *,
    sampled: bool,
    aim: float | None = None,
    is_enough: Callable[[list[Distribution], float], bool] = lambda *_: False,
) -> tuple[list[Distribution], float]:
    """Each circuit's outcomes, and the uncertainty of the values that they are decoded to.

    They are a distribution only if they are to be `sampled`. Otherwise their weights give the right
    mean to each parity that decoding uses, say nothing else, and may be negative. The work
    ends at the uncertainty `aim`, or as soon as the two results are enough for the caller.
    """
    parities = [_parities(experiment, sampled) for experiment in experiments]
    limits.NOISY_PARITIES.check(sum(map(len, parities)), _ADVICE)
    work = limits.Meter(limits.NOISY_NETWORK_WORK)
    readers = [_Reader(*each, noise) for each in zip(experiments, parities, strict=True)]
    times = np.unique([experiment.time for experiment in experiments])
    sizes, runs = _sizes(experiments), list[list[Distribution]]()

    def compute(run: Run) -> Array:
        outcomes = []
        for number, reader in enumerate(readers, 1):
            announce(f"Noise on the tensor network, run {run.number + 1}: circuit {number}")
            outcomes.append(reader.outcomes(run))
        runs.append(outcomes)
        found = decoded(times, experiments, outcomes, sampled=False).expectations
        return np.array([found[state][name] for state, name in sizes])

    scales = np.array([[size or 1.0] for size in sizes.values()])
    aims = _AIM * scales if aim is None else np.full_like(scales, aim)
    found = converged(
        compute,
        scales,
        aims / _MARGIN,
        work,
        lambda f: is_enough(runs[-1], _MARGIN * f.uncertainty),
    )
    return runs[-1], _MARGIN * found.uncertainty


def _terms(experiment: Experiment) -> set[Bits]:
    found = {bits for terms in experiment.readout.values() for c, bits in terms if c and bits}
    if experiment.role and is_calibration(experiment):
        found |= {(bit,) for bit in experiment.role.corrected}
    return {tuple(sorted(bits)) for bits in found}


def _read(experiment: Experiment) -> Bits:
    return tuple(sorted(set().union(*_terms(experiment))))


def _parities(experiment: Experiment, sampled: bool) -> list[Bits]:
    """Sampling needs those of all subsets of the bits, and correcting readout those of a term's."""
    terms = {_read(experiment)} if sampled else _terms(experiment)
    if sampled or experiment.role:
        limits.NOISY_PARITIES.check(2 ** max(map(len, terms), default=0), _ADVICE)
        terms = {part for b in terms for k in range(len(b)) for part in combinations(b, k + 1)}
    return sorted(terms)


class _Reader:
    """One circuit. Its bits are wires too, numbered downwards from −1."""

    def __init__(self, experiment: Experiment, parities: list[Bits], noise: DeviceNoise) -> None:
        self.parities, ops = parities, with_noise(experiment.circuit, noise)
        read = list(_read(experiment))
        self.network = Parities(list(_maps(ops, {}, noise)), [~b for b in read]) if read else None
        # Weights on this many random rows can meet any means. Few bits get all their rows.
        count = 2 * len(parities) + 64
        if 2 ** len(read) <= count:
            patterns = np.arange(2 ** len(read))[:, None] >> np.arange(len(read)) & 1
        else:
            patterns = np.random.default_rng(0).integers(2, size=(count, len(read)))
        self.rows = np.zeros((len(patterns), experiment.circuit.num_clbits), dtype=np.uint8)
        self.rows[:, read] = patterns

    def outcomes(self, run: Run) -> Distribution:
        wires = ([~bit for bit in bits] for bits in self.parities)
        means = [self.network.mean(each, run.truncation) for each in wires] if self.network else []
        sums = np.array([self.rows[:, list(bits)].sum(axis=1) for bits in [(), *self.parities]])
        signs = 1 - 2.0 * (sums % 2)
        return self.rows, signs.T @ np.linalg.solve(signs @ signs.T, [1, *means])


def _maps(ops: Sequence[Op], conditions: Mapping[int, int], noise: DeviceNoise) -> Iterator[Map]:
    """`conditions` are the values that some bits' wires must have for the operations to act."""
    for op in ops:
        if isinstance(op, Branch):
            for value, arm in enumerate((op.if_zero, op.if_one)):
                if conditions.get(~op.bit, value) == value:
                    yield from _maps(arm, {**conditions, ~op.bit: value}, noise)
            continue
        if isinstance(op, Measure):
            op = Map((op.qubit, ~op.bit), _measurement(noise.reading(op.qubit)))
        if not conditions:
            yield op
            continue
        wires = (*conditions, *op.wires)
        if len(wires) > _MOST_WIRES or len(set(wires)) < len(wires):
            raise LimitError(
                "the tensor network does not follow deeply nested branches, or those that rewrite "
                "their own bit. Compile without dynamic circuits."
            )
        change = op.matrix - np.eye(len(op.matrix))
        change = product([*(_PROJECTORS[value] for value in conditions.values()), change])
        yield Map(wires, np.eye(len(change)) + change)


def _measurement(chances: Array) -> Array:
    """On a qubit and a bit: |v⟩⟨v| ⊗ |r⟩⟨b| for each true value v, reading r and old bit b."""
    kraus = np.zeros((8, 4, 4))
    for k, (value, reading, old) in enumerate(np.ndindex(2, 2, 2)):
        kraus[k, 2 * value + reading, 2 * value + old] = np.sqrt(chances[value, reading])
    return transfer(kraus)


def _sizes(experiments: Sequence[Experiment]) -> dict[tuple[str, str], float]:
    """By state and observable, the most that the parities of one time can add up to."""
    sums: dict[tuple[str, str], dict[float, float]] = defaultdict(lambda: defaultdict(float))
    for found in experiments:
        for name, terms in found.readout.items():
            sums[found.state, name][found.time] += sum(abs(c) for c, bits in terms if bits)
    return {key: max(by_time.values()) for key, by_time in sums.items()}
