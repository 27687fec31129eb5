"""The settings of a compilation."""

from dataclasses import dataclass
from numbers import Real

from .. import limits
from ..errors import InputError, LimitError
from ..model.operators.symbolic import whole_number


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    error: float = 1e-2
    order: int | None = None
    steps: int | None = None
    max_qubits: int | None = None
    dynamic: bool = False
    extrapolate: bool = False
    resets: bool = True
    limited_by: str | None = None
    """The device that sets `max_qubits`, if one does."""

    def __post_init__(self) -> None:
        if self.method not in ("auto", "exact", "trotter"):
            raise InputError(f"method: expected auto, exact or trotter, not {self.method!r}.")
        if not isinstance(self.error, Real) or not 0 < float(self.error) < float("inf"):
            raise InputError(f"error: expected a number above 0, not {self.error!r}.")
        if self.order not in (None, 1, 2):
            raise InputError(
                f"order: expected 1 or 2, not {self.order!r}. "
                "Higher orders need negative time steps, which dissipation does not allow."
            )
        if self.steps is not None:
            limits.STEPS.check(whole_number(self.steps, "steps", 1))
        if self.max_qubits is not None:
            whole_number(self.max_qubits, "max_qubits", 1)
        if self.method == "exact" and (self.steps or self.order or self.extrapolate):
            raise InputError(
                "steps, order and extrapolate belong to the method trotter, not exact."
            )

    @property
    def methods(self) -> tuple[str, ...]:
        if self.method != "auto":
            return (self.method,)
        return ("trotter",) if self.steps or self.extrapolate else ("exact", "trotter")

    def fits(self, qubits: int) -> bool:
        return self.max_qubits is None or qubits <= self.max_qubits

    def check_qubits(self, qubits: int, advice: str = "") -> None:
        if not self.fits(qubits):
            budget = f"{self.limited_by} has" if self.limited_by else "max_qubits is"
            raise LimitError(f"it needs {qubits} qubits, and {budget} {self.max_qubits}.{advice}")
