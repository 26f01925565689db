"""An operator algebra for splitting methods. The names in `__all__` are public, and submodules are private."""

# ruff: noqa: F403

from . import _links as _links
from . import _seams as _seams
from .certificates.certificate import Certificate
from .designs.search import design
from .designs.sequence import Designs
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
from .operators.library import exports as _functions
from .operators.library.exports import *
from .operators.linalg.metrics import metric
from .operators.linear.constructors import Identity, linear, scalar
from .operators.linear.expression import LinearMap
from .operators.maps import exports as _maps
from .operators.maps.exports import *
from .operators.monotone.base import Monotone
from .operators.monotone.block import Block
from .operators.monotone.leaves import monotone, nonexpansive
from .operators.monotone.solver import Solver
from .operators.program.block_resolvents import parallel, resolvent
from .operators.program.scalars import inner, maximum, minimum, norm, schedule, sqrt, where
from .operators.program.vectors import argmin, vector
from .operators.resolvents.table import resolvent_rule
from .reductions.equivalence.comparison import equivalent
from .reductions.factoring.factorisation import factor
from .schemes.catalogue import scheme, scheme_names
from .schemes.reduction import Reduction
from .schemes.rules import iteration
from .schemes.scheme import Scheme
from .solving.entry import prepare, solve
from .solving.path import SolutionPath
from .solving.solver import PreparedSolver
from .studies.comparison import Comparison, compare
from .studies.gaps import Gaps
from .worst_case.order_bound import OrderBound
from .worst_case.region import Region
from .worst_case.reports.proof import Proof
from .worst_case.step_bound import StepBound
from .worst_case.threshold import Threshold
from .worst_case.verdict import WorstCase

__version__ = "0.1.0"

__all__ = [
    "Block",
    "Certificate",
    "Comparison",
    "ConformanceError",
    "Designs",
    "Function",
    "Gaps",
    "Identity",
    "InputError",
    "Iterate",
    "LimitError",
    "LinearMap",
    "MetricError",
    "Monotone",
    "OpsplitError",
    "OpsplitWarning",
    "OrderBound",
    "PreparedSolver",
    "Proof",
    "Reduction",
    "Region",
    "Result",
    "Scheme",
    "ShapeError",
    "SolutionPath",
    "Solver",
    "SplittingError",
    "State",
    "StepBound",
    "Threshold",
    "UnboundError",
    "UnsupportedError",
    "WorstCase",
    "argmin",
    "check_function",
    "check_map",
    "compare",
    "design",
    "equivalent",
    "factor",
    "function",
    "inner",
    "iteration",
    "linear",
    "maximum",
    "metric",
    "minimum",
    "monotone",
    "nonexpansive",
    "norm",
    "parallel",
    "postcompose",
    "prepare",
    "resolvent",
    "resolvent_rule",
    "scalar",
    "schedule",
    "scheme",
    "scheme_names",
    "solve",
    "sqrt",
    "vector",
    "where",
]
__all__ += _functions.__all__
__all__ += _maps.__all__
