"""Every size limit, so that work which cannot finish is refused before it starts."""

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

# Matrices
SPARSE_LEVELS = Limit("levels for a sparse matrix", 2_100_000)
SPARSE_ENTRIES = Limit("entries in a sparse matrix", 60_000_000)
DENSE_LEVELS = Limit("levels for a dense matrix", 4096)
AMPLITUDES = Limit("amplitudes in a state", 300_000)

# Reduction and classical simulation
NUMERICAL_LEVELS = Limit("levels for the numerical reduction", 2048)
SUPPORT_LEVELS = Limit("basis states for the support pass", 20_000)
LINEAR_DIMENSION = Limit("dimensions for a dense linear model", 4200)
SOLVER_ENTRIES = Limit("density-matrix entries for the classical solver", 4_200_000)
SOLVER_WORK = Limit("multiplications for the classical solver", 10**13)

# Circuits
EXACT_ENTRIES = Limit("density-matrix entries for an exact channel", 2600)
SYNTHESIS_QUBITS = Limit("qubits in a densely synthesised block", 9)
BRANCH_GATES = Limit("two-qubit gates on all branches of exact dynamic circuits", 100_000)
STEPS = Limit("Trotter steps", 1_000_000_000)
MEASURING_WORK = Limit("updated entries for measuring a Trotter error", 3 * 10**9)
CIRCUITS = Limit("circuits in a program", 20_000)
UNROLLED_GATES = Limit("gates in an unrolled circuit", 2_000_000)
SIMULATED_QUBITS = Limit("simulated qubits", 24)
DENSITY_QUBITS = Limit("qubits for exact validation with resets", 11)
BRANCHES = Limit("measurement records for exact validation", 4096)
SIMULATION_WORK = Limit("amplitude updates for a simulation on Aer", 10**12)

# Resource studies
STUDY_POINTS = Limit("points in a study", 100_000)
