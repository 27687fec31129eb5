"""The Jordan-Wigner transformation, which is made only when a product is put on sites.

By then its strings can cancel without being written out, so a hopping costs the same anywhere.
"""

from ...errors import InputError
from .local import FERMIONS
from .symbolic import PlacedSymbol, Product


def jordan_wigner(product: Product, dims: tuple[int, ...]) -> Product:
    """The same product, with each fermion operator as a qubit's, after Z on all earlier sites."""
    modes = sorted(sites[0] for sites, symbol in product if symbol in FERMIONS)
    if not modes:
        return product
    _check_qubits(modes[-1], dims)
    touched = {site for sites, _ in product for site in sites or range(len(dims))}
    factors: list[PlacedSymbol] = []
    for sites, symbol in product:
        if symbol in FERMIONS:
            factors += [((site,), "Z") for site in touched if site < sites[0]]
        factors.append((sites, FERMIONS.get(symbol, symbol)))
    # An odd number of strings is left from the last mode down to the one before it, and so on.
    ends = [0] * (len(modes) % 2) + modes
    for first, stop in zip(ends[::2], ends[1::2], strict=True):
        factors += [((site,), "Z") for site in range(first, stop) if site not in touched]
    return tuple(factors)


def _check_qubits(last: int, dims: tuple[int, ...]) -> None:
    if last >= len(dims):
        raise InputError(f"there is no site {last}: sites run from 0 to {len(dims) - 1}.")
    if dims[last] != 2:
        raise InputError(
            f"site {last}: a fermion needs a qubit, but the site has {dims[last]} levels. "
            "For an oscillator use destroy and create."
        )
    if dims[:last].count(2) < last:
        site = next(site for site, size in enumerate(dims) if size != 2)
        raise InputError(
            f"the Jordan-Wigner string of the fermion on site {last} passes over site {site}, "
            f"which has {dims[site]} levels and not 2. Number the fermions before all other sites."
        )
