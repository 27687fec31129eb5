"""The model: a Lindblad generator, what is observed, and where it starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import accumulate, pairwise
from math import isqrt, prod
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, Matrix, identity
from ..errors import InputError, QmrError, located, warn
from ..text import counted
from .arguments import Given, checked_dims
from .conventions import check_conventions
from .correlations import Correlation, taken_correlations
from .dims import Reversed
from .drives.binding import bound, hermitian_part
from .drives.faults import WrittenDrives
from .drives.operators import DrivenOperator
from .generator import Combination, Generator
from .interop.piqs import check_inside, completed, dicke_blocks
from .interop.qutip import QutipModel, to_qutip
from .interop.struqture import read_struqture
from .interop.superoperators import checked_superoperator, lindblad_form
from .io import saving
from .modes import checked_modes, ladder_sites, written_modes
from .operators.hermitian import hermitian
from .operators.local import Local, describe
from .operators.symbolic import Operator
from .operators.terms import Terms, bind
from .outputs import Output
from .recombination import Recombination
from .rounding import SINGLE
from .states.parts import InitialState
from .states.placement import place
from .states.symbolic import Explicit, as_state, solved
from .validity import Validity, edited, seal

_NO_HAMILTONIAN = (
    "it is not Hermitian. Add each coupling's adjoint: A + dag(A). For an effective Hamiltonian "
    "H − (i/2) Σ L†L, pass H alone, and each L as a jump."
)
_NO_OBSERVABLE = "it is not Hermitian. For a complex expectation value, write complex_valued(A)."


class Model:
    """The equation dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ}), with observables and states.

    Operators and states may be those of this package, NumPy, SciPy, QuTiP or Qiskit.

    Args:
        hamiltonian: The Hermitian operator H, or 0 for none. It may depend on time in QuTiP's
            forms: a `QobjEvo`, or a list [H0, [H1, f], …] in which each f is a function of time,
            an expression in t as text, or an array with a sample for each of `times`.
        jumps: The jump operators L, each with the square root of its rate inside. Each may depend
            on time as H may.
        observables: By name, each a Hermitian operator, a list of them, or the result of
            `subsystem`, `probabilities`, `complex_valued` or `correlation`.
        states: By name, each an initial state, a state vector or a density matrix.
        dims: The number of levels of each site. By default they come from an object that carries
            them. Failing that, a bare matrix is one site, and X, Y or Z marks a qubit.
        times: The default for every function that takes times.
        title: A name for the model in reports and plots.
        modes: The sites that are oscillators with a cutoff, which get a warning if it is too
            small. By default they are those on which H or a jump has `create` or `destroy`.
            Leave out a site that is meant to have just its levels, such as a transmon qutrit.
        resolution: The time between the looks that are taken at a Python function of time. A much
            shorter pulse may be missed. The default is the last time divided by 20,000.

    Attributes:
        observables: The Hermitian observables by name. Each has `matrix()` and `sparse()`.
        correlations: The correlations by name, which are not among `observables`.
        states: The initial states by name. Each has `matrix()` and `sparse()`.
        dims: The number of levels of each site.
        times: The default times as an array, or None.
        title: The title that was given.
        leak: For a reduced model, an estimate of the rate at which rounding can move its
            expectation values away from those of the full model. Otherwise 0.
        validity: None, unless the model is an approximate reduction. Then each expectation value
            is within `validity.error` of the original's, from the states named in
            `validity.states` and up to `validity.last_time`. Each of `validity.items` is one part
            of that error, with its `source`, `error` and `basis`. Use beyond these limits warns.

    Raises:
        InputError: An argument is wrong, such as a Hamiltonian that is not Hermitian.

    Examples:
        >>> import qmr_qsim as qq
        >>> qq.Model(qq.X(0), [0.3 * qq.Sm(0)], {"z": qq.Z(0)}, {"up": qq.ket([0])})
        <Model: 1 site, 2 levels, 1 jump; observables z; states up>
    """

    validity: Validity | None = None
    leak: float = 0.0
    recombination: Recombination | None = None
    """Set where helper states and observables stand for correlations: see `unfolding`."""
    _made_for: dict[str, Any] | None = None
    _modes_chosen = False

    def __init__(
        self,
        hamiltonian: Any = 0,
        jumps: Any = (),
        observables: Mapping[str, Any] | None = None,
        states: Mapping[str, Any] | None = None,
        dims: Sequence[int] | None = None,
        *,
        times: Iterable[float] | None = None,
        title: str = "",
        modes: Sequence[int] | None = None,
        resolution: float | None = None,
    ) -> None:
        self.times: Array | None = None if times is None else checked_times(times)
        if resolution is not None and not (isinstance(resolution, Real) and resolution > 0):
            raise InputError(f"resolution: expected a time above 0, not {describe(resolution)}.")
        given = Given(hamiltonian, jumps, observables, states, self.times, resolution)
        self.dims: tuple[int, ...] = checked_dims(given.dims() if dims is None else dims)
        check_conventions(given, self.dims, dims_given=dims is not None)
        if not isinstance(title, str):
            raise InputError(f"title: expected text, not {describe(title)}.")
        self.title = title
        self._blocks: tuple[int, ...] | None = None
        self.written_drives = WrittenDrives()
        with located("hamiltonian"):
            coherent = self._bound_hamiltonian(given.hamiltonian)
        self.generator = Generator(coherent, tuple(self._bound_jumps(given.jumps)))
        if modes is None:
            written = written_modes(given.generator_operators(), self.dims)
            self._modes = tuple(sorted(written | ladder_sites(self.generator.operators)))
        else:
            self.modes = modes
        self.observables: dict[str, Terms] = dict(self._bound_observables(given.observables))
        self.states: dict[str, InitialState] = {}
        self.correlations: dict[str, Correlation] = {}
        for name, state in given.states.items():
            with located(f"states.{name}"):
                self.states[name] = placed(state, self)
        self.correlations = taken_correlations(given.observables, self.observables, self.states)

    @classmethod
    def from_liouvillian(
        cls,
        superoperator: Any,
        observables: Mapping[str, Any] | None = None,
        states: Mapping[str, Any] | None = None,
        dims: Sequence[int] | None = None,
        *,
        times: Iterable[float] | None = None,
        title: str = "",
    ) -> Model:
        """The model with d vec(ρ)/dt = superoperator · vec(ρ), where vec stacks columns.

        Args:
            superoperator: A QuTiP `Qobj` of type "super", a Qiskit `SuperOp`, or an array.
            observables: As for `Model`.
            states: As for `Model`.
            dims: As for `Model`.
            times: As for `Model`.
            title: As for `Model`.

        Returns:
            A model with a Hamiltonian and jumps that give this superoperator.

        Raises:
            InputError: The superoperator is not of Lindblad form.
        """
        with located("superoperator"):
            generator, carried, rounding = checked_superoperator(superoperator)
        # An identity of the same size settles the dimensions as any Hamiltonian would.
        unit = Local(identity(isqrt(generator.shape[0])))
        stand_in = Operator({(((), unit),): 1}, carried=carried)
        given = Given(stand_in, (), observables, states)
        sizes = checked_dims(given.dims() if dims is None else dims)
        unmoved = None if isinstance(carried, Reversed) else generator
        check_conventions(given, sizes, dims_given=dims is not None, generator=unmoved)
        with located("superoperator"):
            bind(stand_in, sizes, split=False)
            try:
                (hamiltonian, jumps), blocks = lindblad_form(generator, sizes, rounding), None
            except QmrError:
                if (blocks := dicke_blocks(generator, sizes)) is None:
                    raise
                # PIQS computes in single precision.
                hamiltonian, jumps = lindblad_form(completed(generator, blocks), sizes, SINGLE)
        model = cls(
            hamiltonian, jumps, given.observables, given.states, sizes, times=times, title=title
        )
        if blocks is not None:
            for name, state in model.states.items():
                with located(f"states.{name}"):
                    check_inside(state.sparse(), blocks)
        return model

    @classmethod
    def from_struqture(
        cls,
        source: Any,
        observables: Mapping[str, Any] | None = None,
        states: Mapping[str, Any] | None = None,
        dims: Sequence[int] | None = None,
        *,
        times: Iterable[float] | None = None,
        title: str = "",
    ) -> Model:
        """The model of a `PauliLindbladOpenSystem` of struqture 2.

        Args:
            source: The open system itself, its JSON text, or the path of a file with that text.
            observables: As for `Model`.
            states: As for `Model`.
            dims: As for `Model`.
            times: As for `Model`.
            title: As for `Model`.

        Returns:
            A model with the system's Hamiltonian, and jumps that give its noise.
        """
        hamiltonian, jumps = read_struqture(source)
        return cls(hamiltonian, jumps, observables, states, dims, times=times, title=title)

    def to_qutip(self) -> QutipModel:
        """The model as QuTiP objects, for `qutip.mesolve`. QuTiP must be installed.

        Returns:
            A named tuple of `hamiltonian`, the list `jumps`, and the dictionaries `observables`
            and `states`. Each member is a `Qobj`, or a `QobjEvo` if it depends on time. The states
            are density matrices.
        """
        if self.correlations:
            warn(
                f"observables.{next(iter(self.correlations))}: a correlation is no observable in "
                "QuTiP, and is left out. Use qutip.correlation_2op_1t for it."
            )
        return to_qutip(self.generator, self.observables, self.states)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to a file that `load` reads back.

        Args:
            path: A name that ends in .toml. Matrices go to an .npz file of the same name.

        Raises:
            InputError: A file cannot be written, or exists and was not written by this package.
        """
        if self.times is not None:
            self.written_drives.check(float(self.times.max()))
        saving.save(self, Path(path))

    @property
    def hamiltonian(self) -> Terms:
        """The Hamiltonian H, if it is constant. `matrix()` and `sparse()` have site 0 leftmost."""
        return self.generator.hamiltonian.total

    @hamiltonian.setter
    def hamiltonian(self, operator: Terms) -> None:
        self.generator = Generator(Combination((operator,)), self.generator.jumps)

    @property
    def jumps(self) -> tuple[Terms, ...]:
        """The jump operators, each with the root of its rate inside, if they are constant."""
        return self.generator.jump_totals

    @jumps.setter
    def jumps(self, operators: Iterable[Terms]) -> None:
        jumps = tuple(Combination((jump,)) for jump in operators)
        self.generator = Generator(self.generator.hamiltonian, jumps)

    @property
    def modes(self) -> Sequence[int]:
        """The sites of three or more levels that are oscillators with a cutoff. It can be set."""
        return self._modes

    @modes.setter
    def modes(self, sites: Sequence[int]) -> None:
        self._modes, self._modes_chosen = checked_modes(sites, self.dims), True

    @property
    def levels(self) -> int:
        """The dimension of the Hilbert space."""
        return prod(self.dims)

    @property
    def blocks(self) -> tuple[int, ...]:
        """Sizes of the diagonal blocks that hold every state and observable, in level order."""
        return self._blocks or (self.levels,)

    def __repr__(self) -> str:
        shape = counted(len(self.dims), "site")
        if len(self.blocks) > 1:
            shape = counted(len(self.blocks), "block")
        limit = ""
        if self.validity is not None:
            error, last = self.validity.error, self.validity.last_time
            limit = f"; approximate, within {error:.2g} up to time {last:g}"
        return (
            f"<Model: {shape}, {counted(self.levels, 'level')}, "
            f"{counted(len(self.generator.jumps), 'jump')}{', driven' * self.generator.is_driven}"
            f"; observables {_few([*self.observables, *self.correlations])}"
            f"; states {_few(self.states)}{limit}>"
        )

    def _bound_hamiltonian(self, given: Operator | DrivenOperator) -> Combination:
        if isinstance(given, DrivenOperator):
            if (written := bound(given, self.dims)).is_driven:
                self.written_drives.terms["hamiltonian"] = written
                return hermitian_part(written)
            given = written.total
        return Combination((hermitian(given, self.dims, _NO_HAMILTONIAN),))

    def _bound_jumps(self, jumps: dict[str, Operator | DrivenOperator]) -> Iterator[Combination]:
        for key, given in jumps.items():
            with located(key):
                if isinstance(given, DrivenOperator):
                    jump = bound(given, self.dims)
                else:
                    jump = Combination((bind(given, self.dims),))
            if jump.is_driven:
                self.written_drives.terms[key] = jump
            if any(all(m.entries.nnz for _, m in term) for term in jump.typical.products):
                yield jump

    def _bound_observables(self, observables: dict[str, Any]) -> Iterator[tuple[str, Terms]]:
        names: set[str] = set()
        for name, value in observables.items():
            with located(f"observables.{name}"):
                members = value.observables(self.dims) if isinstance(value, Output) else {"": value}
                limits.OBSERVABLES.check(len(names) + len(members))
                for ending, operator in members.items():
                    if name + ending in names:
                        raise InputError(f"two observables are called '{name + ending}'.")
                    names.add(name + ending)
                    yield name + ending, hermitian(operator, self.dims, _NO_OBSERVABLE)


def checked_times(times: Any, default: Array | None = None) -> Array:
    """Times in the user's order. They may be unsorted or repeated."""
    with located("times"):
        if times is None and default is None:
            raise InputError("none were given. Pass them, or set times in the file's [run] table.")
        given: Any = default if times is None else times
        if isinstance(given, range):
            limits.TIMES.check((given.stop - given.start) // given.step)
        try:
            values = np.atleast_1d(list(given) if isinstance(given, Iterator) else given)
        except ValueError:  # lists of different lengths
            values = np.empty(0)
        if values.ndim != 1 or not len(values) or values.dtype.kind not in "iuf":
            raise InputError("expected a list of real numbers, with at least one.")
        limits.TIMES.check(len(values))
        if not np.isfinite(values).all() or values.min() < 0:
            raise InputError("each must be finite and not negative: states are given at time 0.")
    return values.astype(float)


def placed(state: Any, model: Model) -> InitialState:
    """A state on the model's sites. It may be one that depends on the model, as `steady()` does."""

    def computed(solve: Callable[[Model], Matrix]) -> Explicit:
        bare = derived(model, observables={}, correlations={}, states={})
        return Explicit(solve(bare), model.dims)

    return place(solved(as_state(state), lambda part: computed(part.solve)), model.dims)


def derived(model: Model, *, blocks: Sequence[int] | None = None, **fields: Any) -> Model:
    """A copy of the model with other fields. They are not checked.

    New `dims` mean new sites, none of which is a mode. A new `validity` holds for the copy as it
    stands, and an inherited one for the parts that the user had not edited.
    """
    result = copy(model)
    if "dims" in fields:
        result._modes = ()
    for name, value in fields.items():
        setattr(result, name, value)
    if blocks is not None or "dims" in fields:
        result._blocks = None if blocks is None else tuple(map(int, blocks))
    if result.validity is not None:
        seal(result, apart_from=() if "validity" in fields else edited(model))
    return result


def block_model(
    source: Model,
    blocks: Sequence[int],
    hamiltonian: Matrix,
    jumps: Iterable[Matrix],
    observables: Mapping[str, Matrix],
    states: Mapping[str, Matrix],
) -> Model:
    """A block-diagonal model on one site, with the title, times and leak of `source`.

    Each jump must take each block into a single block, and no two blocks into the same one.
    """
    return derived(
        source,
        blocks=blocks,
        dims=(int(sum(blocks)),),
        hamiltonian=Terms.of_matrix(hamiltonian),
        jumps=tuple(terms for terms in map(Terms.of_matrix, jumps) if terms.products),
        observables={name: Terms.of_matrix(matrix) for name, matrix in observables.items()},
        states={name: InitialState.of_matrix(matrix) for name, matrix in states.items()},
    )


def block_slices(blocks: Sequence[int]) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(accumulate(blocks, initial=0))]


def _few(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:6] + ["..."] * (len(listed) > 6)) or "none"
