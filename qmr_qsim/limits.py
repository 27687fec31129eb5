"""The size limits, past which work is refused or left to another method.

Most are checked before the work starts. Those on something that is counted as it accumulates, such
as `BRANCHES` and `MEASURING_WORK`, stop the work midway.
"""

from dataclasses import dataclass

from .errors import LimitError


@dataclass(frozen=True)
class Limit:
    what: str
    most: int

    def allows(self, amount: float) -> bool:
        return amount <= self.most

    def check(self, amount: float, advice: str = "") -> None:
        if not self.allows(amount):
            needed = f"{int(amount):,}" if amount < 1e15 else "more than 10^15"
            message = f"too many {self.what}: {needed}, and the limit is {self.most:,}."
            raise LimitError(f"{message} {advice}".rstrip())


class Meter:
    """Work done against a limit. It is counted, not timed, so that every run ends alike."""

    def __init__(self, limit: Limit, share: float = 1.0) -> None:
        self.limit = Limit(limit.what, int(share * limit.most))
        self.spent = 0.0

    def check(self, work: float, advice: str = "") -> None:
        """Refuse if so much more would pass the limit."""
        self.limit.check(self.spent + work, advice)

    def spend(self, work: float, advice: str = "") -> None:
        self.check(work, advice)
        self.spent += work


# Reading a model
FILE_BYTES = Limit("bytes in a model file", 4_000_000)
ARRAY_BYTES = Limit("bytes in an array file", 1_100_000_000)
NESTING = Limit("levels of nesting", 100)
EVALUATION = Limit("evaluation steps in a model file", 10_000_000)
INTEGER_BITS = Limit("bits in a whole number", 1000)
POWER = Limit("factors in a power of an operator", 256)
TERMS = Limit("terms in an operator", 2_000_000)
SITES = Limit("sites", 100_000)
SITE_LEVELS = Limit("levels on one site", 2_000_000)
OBSERVABLES = Limit("observables", 100_000)
TIMES = Limit("times", 100_000)

# Time dependence
COEFFICIENT_SIZE = Limit("operations in a coefficient that depends on time", 20_000)
DRIVE_CELLS = Limit("intervals on which a drive is smooth", 200_000)
FUNCTION_LOOKS = Limit("looks at a Python function of time", 5_000_000)
DRIVEN_STEPS = Limit("Trotter steps of a driven model", 100_000)

# Matrices
SPARSE_LEVELS = Limit("levels for a sparse matrix", 2_100_000)
SPARSE_ENTRIES = Limit("entries in a sparse matrix", 60_000_000)
DENSE_LEVELS = Limit("levels for a dense matrix", 4096)
AMPLITUDES = Limit("amplitudes in a state", 300_000)
CORRELATION_STATES = Limit("product states that add up to Bρ in a correlation", 5000)

# Reduction and classical simulation
NUMERICAL_LEVELS = Limit("levels for the numerical reduction", 2048)
SUPPORT_LEVELS = Limit("basis states for the support pass", 20_000)
REDUCTION_LEVELS = Limit("levels on several sites for the passes on matrices", 2**14)
NUMERICAL_BLOCKS = Limit("blocks for the numerical reduction", 3000)
# Finding the Pauli pass's frame takes time quadratic in the group's generators.
PAULI_GENERATORS = Limit("generators for the Pauli group pass", 4100)
PAULI_ENTANGLED = Limit("correlated qubits in a state for the Pauli group pass", 8)
SYMMETRY_LEVELS = Limit("levels for testing a symmetry as a matrix", 2**12)
LINEAR_DIMENSION = Limit("dimensions for a dense linear model", 4200)
SOLVER_ENTRIES = Limit("density-matrix entries for the classical solver", 4_200_000)
SOLVER_WORK = Limit("multiplications for the classical solver", 10**13)

# The tensor network
NETWORK_TERM_LEVELS = Limit("levels in one term of the tensor network", 36)
NETWORK_MATRIX_LEVELS = Limit("levels in a matrix for the tensor network", 512)
NETWORK_CROSSINGS = Limit("couplings that pass over one bond of the chain", 8)
NETWORK_BOND = Limit("dimensions in a bond of the tensor network", 512)
NETWORK_STEPS = Limit("Trotter steps on the tensor network", 10_000)
NETWORK_WORK = Limit("multiplications for the tensor network", 4 * 10**12)
NOISY_NETWORK_WORK = Limit("multiplications for a device's noise on the tensor network", 3 * 10**11)
NOISY_PARITIES = Limit("parities for a device's noise on the tensor network", 4096)

# Circuits
EXACT_ENTRIES = Limit("density-matrix entries for an exact channel", 2600)
SYNTHESIS_QUBITS = Limit("qubits in a densely synthesised block", 9)
MATRIX_QUBITS = Limit("qubits in an operator that is compiled from its matrix", 14)
BRANCH_GATES = Limit("two-qubit gates on all branches of exact dynamic circuits", 100_000)
STEPS = Limit("Trotter steps", 1_000_000_000)
MEASURING_WORK = Limit("updated entries for measuring a Trotter error", 3 * 10**9)
FEW_STATES = Limit("basis states for measuring a Trotter error on a list", 600)
CIRCUITS = Limit("circuits in a program", 20_000)
UNROLLED_GATES = Limit("gates in an unrolled circuit", 2_000_000)
# Larger models take minutes to solve in full, so validation takes a quicker reference.
FULL_OPEN_LEVELS = Limit("levels for validation against a full model with jumps", 512)
FULL_CLOSED_LEVELS = Limit("levels for validation against a full model without jumps", 2048)
SIMULATED_QUBITS = Limit("simulated qubits", 24)
DENSITY_QUBITS = Limit("qubits for exact validation with resets", 11)
BRANCHES = Limit("measurement records for exact validation", 4096)
SIMULATION_WORK = Limit("amplitude updates for a simulation on Aer", 10**12)
WIDE_SHOT_GATES = Limit("gates in all shots on matrix product states", 2 * 10**8)

# Resource studies
STUDY_POINTS = Limit("points in a study", 100_000)
