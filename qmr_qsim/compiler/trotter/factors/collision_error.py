"""How far the sweeps of a collision circuit miss the channel exp(dt D[L]), in the diamond norm.

Let L = Σ Lⱼ, with size = Σ ‖Lⱼ‖, and x = size² dt. The circuit's channel is a series in √dt whose
odd terms vanish, and which agrees with the exact one below dtᵖ, where p is the number of ancillas
plus 1. The next terms are bounded word by word, and the rest by Taylor's theorem.
"""

from collections import Counter
from functools import cache
from itertools import pairwise, permutations, product
from math import factorial

import numpy as np

from ....arrays import Array

_Numbers = tuple[float, ...]


def remainder(pulses: _Numbers, power: int) -> float:
    """c such that the terms from dt^power on are at most c x^power, for every dt.

    Both channels are products of exponentials that contract, so the remainder is at most the
    derivative's bound: the sweeps' generators have norms that add to 2 size Σ|pulse|, and
    ‖D[L]‖ ≤ 2 size².
    """
    travel = 2 * sum(map(abs, pulses))
    return float(travel ** (2 * power) / factorial(2 * power) + 2**power / factorial(power))


@cache
def term_bound(pulses: _Numbers, mixes: _Numbers, power: int) -> float:
    """c such that the two channels' terms in dt^power differ by at most c x^power.

    The difference is a sum of maps ρ → V ρ W†, where V and W are words in the Lⱼ and Lⱼ†. Cut every
    piece into many equal ones, which changes no gate. Then no j comes twice in a word, a word's
    coefficient depends only on where j rises and falls, and all orders of the j are equally likely.
    So c is the sum over the places of † of the mean size of the coefficient over these orders.
    """
    length, total = 2 * power, 0.0
    amplitudes, exact = _amplitudes(pulses, mixes, length), _exact_words(power)
    for left in range(length + 1):
        kets, bras = amplitudes[left], amplitudes[length - left]
        words = np.einsum("vra,wsa->vwrs", kets, bras.conj())
        for (ket, bra), value in exact.items():
            if len(ket) == left:
                words[_number(ket), _number(bra)] -= value
        total += float((np.abs(words) @ _chances(length - left) @ _chances(left)).sum())
    return total


def _amplitudes(pulses: _Numbers, mixes: _Numbers, length: int) -> list[Array]:
    """By length: the ancillas' ket for each word, by its places of † and its falls of j."""
    raising, turned = np.kron([[0, 0], [1, 0]], np.eye(2)), np.eye(4)
    letters = []
    for pulse, mix in zip(pulses, (0, *mixes), strict=True):
        turned = mixer(mix) @ turned
        letters += 2 * [[-0.5j * pulse * turned.T @ m @ turned for m in (raising, raising.T)]]
    # Each sweep has two halves, there and back. The next letter acts in a later half than the last,
    # or in the same one if j moves that way.
    halves = np.arange(len(letters))
    follows = [(halves[:, None] > halves) + np.diag(halves % 2 == fall) for fall in (0, 1)]
    kets = np.array(letters)[..., 0].transpose(1, 0, 2)[:, None]
    found = [np.eye(4)[:1, None], kets.sum(axis=2)]
    for _ in range(length - 1):
        kets = np.einsum("hlab,fhg,vrgb->vlrfha", letters, follows, kets, optimize=True)
        kets = kets.reshape(2 * len(kets), -1, len(letters), 4)
        found.append(kets.sum(axis=2))
    return found


def mixer(angle: float) -> Array:
    """The rotation of two ancillas between |01⟩ and |10⟩."""
    matrix = np.eye(4)
    matrix[1:3, 1:3] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return matrix


def _exact_words(power: int) -> dict[tuple[tuple[int, ...], tuple[int, ...]], float]:
    """The words V and W of D[L]^power / power!, in the order of acting, with 1 for L†."""
    parts = [((0,), (0,), 1.0), ((0, 1), (), -0.5), ((), (0, 1), -0.5)]
    words: dict[tuple[tuple[int, ...], tuple[int, ...]], float] = {}
    for chosen in product(parts, repeat=power):
        kets, bras, values = zip(*chosen, strict=True)
        key = sum(kets, ()), sum(bras, ())
        words[key] = words.get(key, 0) + float(np.prod(values)) / factorial(power)
    return words


def _chances(length: int) -> Array:
    """The share of all orders that has each pattern of falls."""
    orders = permutations(range(length))
    counts = Counter(_number(tuple(a > b for a, b in pairwise(order))) for order in orders)
    return np.array([counts[pattern] / factorial(length) for pattern in range(len(counts))])


def _number(bits: tuple[int, ...]) -> int:
    return sum(bit << place for place, bit in enumerate(reversed(bits)))
