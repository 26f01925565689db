"""An operator algebra for splitting methods. The names in `__all__` are public, and submodules are private."""

# ruff: noqa: F403, F405

from . import _seams as _seams
from .certificates.certificate import Certificate
from .driver.result import Iterate, Result
from .driver.state import State
from .operators.conformance import ConformanceError, check_function, check_map
from .operators.core.errors import (
    InputError,
    LimitError,
    MetricError,
    OpsplitError,
    OpsplitWarning,
    ShapeError,
    SplittingError,
    UnboundError,
    UnsupportedError,
)
from .operators.functions.base import Function
from .operators.functions.postcomposition import postcompose
from .operators.functions.user import function
from .operators.library.exports import *
from .operators.linalg.metrics import metric
from .operators.linear.constructors import Identity, linear, scalar
from .operators.linear.expression import LinearMap
from .operators.maps.gradient import Gradient
from .operators.maps.matrices import Diagonal
from .operators.maps.stacking import stack, unknowns
from .operators.maps.transforms import Convolution
from .operators.monotone.base import Monotone
from .operators.monotone.block import Block
from .operators.monotone.leaves import monotone
from .operators.monotone.solver import Solver
from .operators.program.block_resolvents import parallel, resolvent
from .operators.resolvents.table import resolvent_rule
from .reductions.equivalence import equivalent
from .reductions.factoring import factor
from .schemes.catalogue import scheme, scheme_names
from .schemes.reduction import Reduction
from .schemes.scheme import Scheme
from .solving import solve
from .studies.comparison import Comparison, compare
from .studies.gaps import Gaps

__version__ = "0.1.0"

__all__ = [
    "L1",
    "L2",
    "L21",
    "AffineSet",
    "Block",
    "Box",
    "Certificate",
    "Comparison",
    "ConformanceError",
    "Convolution",
    "Diagonal",
    "Distance",
    "ElasticNet",
    "Function",
    "Gaps",
    "Gradient",
    "GroupL2",
    "HalfSpace",
    "Hinge",
    "Huber",
    "Identity",
    "InputError",
    "Iterate",
    "KullbackLeibler",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "LimitError",
    "Linear",
    "LinearMap",
    "Linf",
    "LinfBall",
    "LogBarrier",
    "Logistic",
    "Max",
    "MetricError",
    "Monotone",
    "MoreauEnvelope",
    "NegLogDet",
    "NegativeEntropy",
    "Nuclear",
    "NuclearBall",
    "OpsplitError",
    "OpsplitWarning",
    "PSDCone",
    "Pinball",
    "Point",
    "Quadratic",
    "Reduction",
    "Result",
    "Scheme",
    "SecondOrderCone",
    "SeparableSum",
    "ShapeError",
    "Simplex",
    "Solver",
    "SplittingError",
    "SquaredDistance",
    "SquaredL2",
    "State",
    "TotalVariation1D",
    "UnboundError",
    "UnsupportedError",
    "Zero",
    "check_function",
    "check_map",
    "compare",
    "equivalent",
    "factor",
    "function",
    "linear",
    "metric",
    "monotone",
    "parallel",
    "postcompose",
    "resolvent",
    "resolvent_rule",
    "scalar",
    "scheme",
    "scheme_names",
    "solve",
    "stack",
    "unknowns",
]
