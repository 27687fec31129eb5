"""The arguments of `Model` in the package's own types, and the dimensions that they imply."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from numbers import Number
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, located
from .dims import Dims, Restricted
from .drives.operators import DrivenOperator, parts_of
from .interop.driven import DriveReader, is_driven
from .interop.foreign import constant, is_driven_pair, is_function, kind
from .io.expressions import evaluate
from .io.reading import ArrayFiles
from .io.vocabulary import vocabulary
from .io.work import WorkMeter
from .operators.exponential import with_arguments
from .operators.local import Local, describe
from .operators.rate_matrices import pauli_lindblad_jumps
from .operators.symbolic import Operator, as_operator, whole_number
from .operators.terms import Terms
from .outputs import Output
from .states import symbolic as states
from .states.parts import InitialState

_GIVE_DIMS = "dims: give each site's number of levels, such as dims=[2, 2, 3]."


class Given:
    """What the user passed, before dimensions are known."""

    def __init__(
        self,
        hamiltonian: Any,
        jumps: Any,
        observables: Any,
        initial: Any,
        times: Array | None = None,
        resolution: float | None = None,
    ) -> None:
        drives = DriveReader(times, resolution, _expression)
        self.numbers: dict[str, Any] = {}
        """The numbers and 1 × 1 matrices that stand where an operator was expected."""
        with located("hamiltonian"):
            self.hamiltonian: Operator | DrivenOperator = (
                drives.operator(hamiltonian)
                if is_driven(hamiltonian)
                else self._hamiltonian(constant(hamiltonian))
            )
        self.jumps: dict[str, Operator | DrivenOperator] = {}
        for key, value in _flattened("jumps", () if jumps is None else jumps):
            with located(key):
                if is_driven(value):
                    self.jumps[key] = drives.operator(value)
                else:
                    self.jumps |= {key + ending: jump for ending, jump in _jumps(value).items()}
        self.observables: dict[str, Any] = {}
        for name, listed in _named(observables, "observables", '{"z": Z(0)}').items():
            for place, value in _flattened(f"observables.{name}", listed):
                key = place.removeprefix("observables.")
                if key in self.observables:
                    raise InputError(f"observables: two are called '{key}'.")
                with located(place):
                    self.observables[key] = self._observable(place, value)
                limits.OBSERVABLES.check(len(self.observables))
        self.states: dict[str, states.State] = {}
        for name, state in _named(initial, "states", '{"start": psi0}').items():
            with located(f"states.{name}"):
                self.states[name] = states.as_state(state)

    def _hamiltonian(self, value: Any) -> Operator:
        if value is None or (isinstance(value, Number) and not value):
            return as_operator(value or 0)
        if not isinstance(value, list | tuple) or _is_rows(value):
            return self._operator("hamiltonian", value)
        members = [part[0] if isinstance(part, list | tuple) and part else part for part in value]
        if {kind(member).removesuffix("Evo") for member in members} != {"qutip.Qobj"}:
            raise InputError("expected one operator, not a list. Add terms with sum(…).")
        return sum(map(_summand, value), start=Operator({}))

    def _observable(self, place: str, value: Any) -> Operator | Output:
        if is_function(value):
            raise InputError(
                "a function is no observable. For a function of the state, such as an entropy, "
                "declare subsystem(*sites) and apply the function to that density matrix. "
                "If it makes an operator, call it, as in Z(0)."
            )
        return value if isinstance(value, Output) else self._operator(place, value)

    def _operator(self, place: str, value: Any) -> Operator:
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        operator = as_operator(value)
        if isinstance(value, Operator):
            return operator
        if isinstance(value, Number):
            self.numbers[place] = value
        match list(operator.terms)[:2]:
            case [(((), Local(size=1) as local),)]:
                self.numbers[place] = local
                return as_operator(local.matrix.item())
        return operator

    def generator_operators(self) -> list[Operator]:
        terms = (self.hamiltonian, *self.jumps.values())
        return list(with_arguments(part for term in terms for part in parts_of(term).values()))

    def operators(self) -> list[Operator]:
        operators = self.generator_operators()
        for value in self.observables.values():
            operators += with_arguments(value.operators if isinstance(value, Output) else [value])
        return operators

    def dims(self) -> Sequence[int]:
        """The sites' dimensions, from an object that carries them or from the operators."""
        operators = self.operators()
        for given in (*operators, *self.states.values()):
            if isinstance(given, Terms | InitialState):
                return given.dims
        for operator in operators:
            if operator.carried:
                return operator.carried
        for state in self.states.values():
            if isinstance(state, states.Explicit) and isinstance(state.dims, Restricted):
                return state.dims
        factors = dict.fromkeys(f for operator in operators for p in operator.terms for f in p)
        whole = [s.size for sites, s in factors if not sites and isinstance(s, Local)]
        whole += [s.array.shape[0] for s in self.states.values() if isinstance(s, states.Explicit)]
        touched = {site for sites, _ in factors for site in sites}
        known = {s: d for sites, symbol in factors for s, d in _implied(sites, symbol)}
        count = max(touched, default=-1) + 1
        limits.SITES.check(count)
        oscillators: set[int] = set()
        for state in self.states.values():
            sizes = _state_dims(state, bare_is_site=not touched)
            oscillators |= {site for site, size in enumerate(sizes or ()) if size < 0}
            if sizes and (len(sizes) > 1 or not whole):
                count = max(count, len(sizes))
                known = {site: size for site, size in enumerate(sizes) if size > 0} | known
        if whole and count <= 1:
            return [max(whole)]
        all_qubits = set(known.values()) == {2} and touched | oscillators <= set(known)
        if not count:
            if any(isinstance(number, Local) for number in self.numbers.values()):
                return [1]
            raise InputError(_GIVE_DIMS)
        if len(known) < count and not all_qubits:
            site = min(((touched | oscillators) - set(known)) or set(range(count)) - set(known))
            raise InputError(f"{_GIVE_DIMS} Nothing in the model fixes that of site {site}.")
        dims = [known.get(site, 2) for site in range(count)]
        if whole and prod(dims) not in whole:
            raise InputError(_GIVE_DIMS)
        return dims


def checked_dims(dims: Any) -> tuple[int, ...]:
    with located("dims"):
        if not isinstance(dims, Sequence | np.ndarray) or isinstance(dims, str) or not len(dims):
            raise InputError(f"expected one number for each site, not {describe(dims)}.")
        limits.SITES.check(len(dims))
        sizes = tuple(whole_number(size, "a site's number of levels", 1) for size in dims)
        limits.SITE_LEVELS.check(max(sizes))
        limits.SPARSE_LEVELS.check(sum(sizes), "This counts the levels of all sites together.")
    return sizes


def _implied(sites: tuple[int, ...], symbol: Any) -> list[tuple[int, int]]:
    """The (site, levels) pairs that a factor fixes. `Sx` or `destroy` fits any site."""
    if not sites or not isinstance(symbol, Local):
        return [(site, 2) for site in sites if symbol in ("X", "Y", "Z", "fdestroy", "fcreate")]
    sizes: Dims = symbol.dims or ((symbol.size,) if len(sites) == 1 else ())
    return list(zip(sites, sizes, strict=False))


def _state_dims(state: states.State, bare_is_site: bool) -> list[int] | None:
    """The levels of each site, or None if even the count is open.

    It is 0 where any number fits, and −1 for an oscillator, which is not to be taken for a qubit.
    """
    match state:
        case states.Ket():
            return [0] * len(state.levels)
        case states.DickeKet():
            return [2] * state.count
        case states.Mixed() | states.Thermal() | states.Ground():
            return [0] * state.count
        case states.Coherent():
            return [-1]
        case states.Applied():
            return _state_dims(state.state, bare_is_site)
        case InitialState() | states.Explicit() if state.dims:
            return list(state.dims)
        case states.Explicit() if bare_is_site or state.array.shape[0] < 4:
            return [state.array.shape[0]]
        case states.OperatorState() if state.operator.carried:
            return list(state.operator.carried)
        case states.Tensor():
            parts = [_state_dims(part, bare_is_site) for part in state.parts]
            return None if None in parts else [size for part in parts for size in part or ()]
        case states.Superposition(members) | states.Mixture(members):
            options = (_state_dims(member, bare_is_site) for _, member in members)
            return max(filter(None, options), key=lambda o: (len(o), min(o)), default=None)
    return None


def _expression(text: str) -> Any:
    meter = WorkMeter()
    return evaluate(text, vocabulary(meter, ArrayFiles(None).read), meter)


def _summand(value: Any) -> Operator:
    """A member of QuTiP's list form of a Hamiltonian: an operator, or [operator, number]."""
    match value:
        case [operator, Number() as factor]:
            return as_operator(operator) * factor
    return as_operator(value)


def _jumps(value: Any) -> dict[str, Operator]:
    if is_function(value):
        raise InputError(
            "a function is no jump. If it makes an operator, call it, as in Sm(0). "
            "Write a jump that depends on time as [operator, coefficient]."
        )
    if kind(value) == "qiskit.PauliLindbladMap":
        return {f"[{k}]": jump for k, jump in enumerate(pauli_lindblad_jumps(value))}
    if isinstance(value, Number) and value:
        raise InputError(
            f"the number {value} is no jump. Put a rate inside its operator: sqrt(rate) * A."
        )
    return {"": as_operator(value)}


def _flattened(place: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The members of nested lists, each with its indexed name."""
    limits.NESTING.check(depth)
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    elif isinstance(value, Iterator) or (isinstance(value, np.ndarray) and value.ndim == 3):
        value = list(value)
    # As in QuTiP, a list among the jumps is one jump if any of its members has a coefficient.
    is_one = place.startswith("jumps") and (is_driven(value) if depth else is_driven_pair(value))
    if isinstance(value, list | tuple) and not _is_rows(value) and not is_one:
        for index, member in enumerate(value):
            yield from _flattened(f"{place}[{index}]", member, depth + 1)
    else:
        yield place, value


def _is_rows(value: Sequence[Any]) -> bool:
    return bool(value) and all(
        isinstance(row, list | tuple | np.ndarray)
        and getattr(row, "ndim", 1) == 1
        and len(row)
        and all(isinstance(x, Number) for x in row)
        for row in value
    )


def _named(values: Any, argument: str, example: str) -> Mapping[str, Any]:
    if values is None or (isinstance(values, list | tuple) and not values):
        return {}
    if not isinstance(values, Mapping):
        raise InputError(
            f"{argument}: expected a dictionary by name, not {describe(values)}. "
            f"Results are looked up by these names, so write {argument}={example}."
        )
    for name in values:
        if not isinstance(name, str):
            raise InputError(f"{argument}: a name must be text, not {describe(name)}.")
    return values
