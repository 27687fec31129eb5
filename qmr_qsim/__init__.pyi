# The whole public interface. Everything else is free to change.

from .analysis.linear.model import LinearModel, linear_model
from .analysis.symmetries.verbs import explain, reduce_by_symmetries, symmetry_kind
from .compiler.choice import compile
from .compiler.kraus import kraus_operators, stinespring
from .compiler.program.estimates import Estimates
from .compiler.program.export import decode
from .compiler.program.program import Program
from .display.plots import plot
from .dynamics.simulation import Trajectories, simulate
from .dynamics.steady.gap import spectral_gap
from .dynamics.steady.initial import steady
from .dynamics.steady.states import steady_states
from .errors import AccuracyError, InputError, LimitError, QmrError
from .loading import load
from .model.correlations import correlation
from .model.model import Model
from .model.operators.exponential import expm
from .model.operators.named import (
    Sm,
    Sp,
    Sx,
    Sy,
    Sz,
    X,
    Y,
    Z,
    create,
    destroy,
    fcreate,
    fdestroy,
    num,
    transition,
)
from .model.operators.rate_matrices import jumps_from_rates
from .model.operators.symbolic import dag, matrix
from .model.outputs import complex_valued, probabilities, subsystem
from .model.states.symbolic import coherent, dicke, ground, ket, mixed, mixture, tensor, thermal
from .pipeline.report import Report
from .pipeline.running import run
from .pipeline.validation import validate
from .reduction.result import Reduction
from .reduction.verb import reduce
from .study.result import Study
from .study.running import resources

__all__ = [
    "AccuracyError",
    "Estimates",
    "InputError",
    "LimitError",
    "LinearModel",
    "Model",
    "Program",
    "QmrError",
    "Reduction",
    "Report",
    "Sm",
    "Sp",
    "Study",
    "Sx",
    "Sy",
    "Sz",
    "Trajectories",
    "X",
    "Y",
    "Z",
    "coherent",
    "compile",
    "complex_valued",
    "correlation",
    "create",
    "dag",
    "decode",
    "destroy",
    "dicke",
    "explain",
    "expm",
    "fcreate",
    "fdestroy",
    "ground",
    "jumps_from_rates",
    "ket",
    "kraus_operators",
    "linear_model",
    "load",
    "matrix",
    "mixed",
    "mixture",
    "num",
    "plot",
    "probabilities",
    "reduce",
    "reduce_by_symmetries",
    "resources",
    "run",
    "simulate",
    "spectral_gap",
    "steady",
    "steady_states",
    "stinespring",
    "subsystem",
    "symmetry_kind",
    "tensor",
    "thermal",
    "transition",
    "validate",
]
