"""Groups of Pauli strings, by linear algebra over GF(2)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Pauli(NamedTuple):
    """The Hermitian string i^|x∧z| Xˣ Zᶻ, where bit k stands for site k."""

    x: int = 0
    z: int = 0

    @classmethod
    def of(cls, string: Iterable[tuple[int, int]]) -> "Pauli":
        """From pairs of a site and 1, 2 or 3 for X, Y or Z."""
        x = z = 0
        for site, label in string:
            x |= (label < 3) << site
            z |= (label > 1) << site
        return cls(x, z)

    @property
    def string(self) -> tuple[tuple[int, int], ...]:
        return tuple(
            (site, (0, 1, 3, 2)[(self.x >> site & 1) + 2 * (self.z >> site & 1)])
            for site in bits(self.x | self.z)
        )

    def anticommutes(self, other: "Pauli") -> bool:
        return bool(((self.x & other.z) ^ (self.z & other.x)).bit_count() & 1)

    def __xor__(self, other: "Pauli") -> "Pauli":
        """The product, without its phase."""
        return Pauli(self.x ^ other.x, self.z ^ other.z)


def bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def multiply(factors: Iterable[Pauli]) -> tuple[complex, Pauli]:
    x = z = power = 0
    for factor in factors:
        power += (factor.x & factor.z).bit_count() + 2 * (z & factor.x).bit_count()
        x, z = x ^ factor.x, z ^ factor.z
    return (1, 1j, -1, -1j)[(power - (x & z).bit_count()) % 4], Pauli(x, z)


class Group:
    """Independent generators in echelon form, with X bits ranked above Z bits."""

    def __init__(self, members: Iterable[Pauli] = ()) -> None:
        self._rows: dict[int, Pauli] = {}
        for member in members:
            self.add(member)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, pauli: Pauli) -> bool:
        """Whether the group grew."""
        while pauli.x or pauli.z:
            if (lead := _lead(pauli)) not in self._rows:
                self._rows[lead] = pauli
                return True
            pauli ^= self._rows[lead]
        return False

    def factors(self, pauli: Pauli) -> list[Pauli]:
        """The generators whose product is this member, up to a phase."""
        found = []
        while pauli.x or pauli.z:
            found.append(self._rows[_lead(pauli)])
            pauli ^= found[-1]
        return found

    def generators(self) -> list[Pauli]:
        """The generators, made as short as elimination makes them. Z strings come first."""
        done = Pauli()
        for lead in sorted(self._rows, key=lambda lead: (lead > 0, abs(lead))):
            row = self._rows[lead]
            while (known := Pauli(row.x & done.x, row.z & done.z)) != Pauli():
                row ^= self._rows[_lead(known)]
            self._rows[lead] = row
            done ^= Pauli(1 << lead - 1, 0) if lead > 0 else Pauli(0, 1 << -lead - 1)
        return sorted(self._rows.values())


def _lead(pauli: Pauli) -> int:
    return pauli.x.bit_length() or -pauli.z.bit_length()


class Frame:
    """A group as classical bits followed by qubits. Z strings stay Z strings."""

    def __init__(self, group: Group) -> None:
        pending = group.generators()
        pairs, central = [], []
        while pending:
            z = pending.pop(0)
            place = next((k for k, other in enumerate(pending) if z.anticommutes(other)), None)
            if place is None:
                central.append(z)
                continue
            x = pending.pop(place)
            pairs.append((x, z))
            for k, other in enumerate(pending):
                if other.anticommutes(x):
                    pending[k] ^= z
                if other.anticommutes(z):
                    pending[k] ^= x
        self._centre = Group(central)
        self.bits = len(central)
        self.z = self._centre.generators()
        pairs.sort(key=lambda pair: pair[1].x | pair[1].z)
        self.x = [Pauli()] * self.bits + [x for x, _ in pairs]
        self.z += [z for _, z in pairs]
        self._bit_of = {z: k for k, z in enumerate(self.z[: self.bits])}

    def action(self, pauli: Pauli) -> Pauli:
        """The new string that commutes with the group's members just as `pauli` does."""
        flips = sum(pauli.anticommutes(z) << k for k, z in enumerate(self.z))
        return Pauli(flips, sum(pauli.anticommutes(x) << k for k, x in enumerate(self.x)))

    def forward(self, member: Pauli) -> tuple[complex, Pauli]:
        """A member of the group, as a sign and a new string."""
        image = self.action(member)
        central = self._centre.factors(member ^ self.backward(image)[1])
        image ^= Pauli(0, sum(1 << self._bit_of[z] for z in central))
        return self.backward(image)[0], image

    def backward(self, image: Pauli) -> tuple[complex, Pauli]:
        """A new string that flips no classical bit, as a sign and a member of the group."""
        factors = [self.x[k] for k in bits(image.x)] + [self.z[k] for k in bits(image.z)]
        phase, member = multiply(factors)
        return phase * (1, 1j, -1, -1j)[(image.x & image.z).bit_count() % 4], member
