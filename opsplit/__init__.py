"""An operator algebra for splitting methods. The names in `__all__` are the public interface."""

from .operators.block import Block
from .operators.errors import OpsplitError, OpsplitWarning
from .operators.functions.base import Function
from .operators.functions.composition import postcompose
from .operators.functions.library import *  # noqa: F403
from .operators.functions.user import function
from .operators.linear.constructors import Diagonal, Identity, linear, metric, scalar
from .operators.linear.expression import LinearMap
from .operators.linear.gradient import Gradient
from .operators.linear.stacking import stack, unknowns
from .operators.linear.transforms import Convolution
from .operators.monotone.base import Monotone
from .operators.monotone.calculus import parallel
from .operators.monotone.leaves import monotone
from .operators.resolvents.maps import resolvent
from .operators.resolvents.solver import Solver
from .operators.resolvents.table import resolvent_rule
from .certificates.certificate import Certificate
from .reductions.equivalence import equivalent
from .reductions.factoring import factor
from .schemes.catalogue import scheme, scheme_names
from .schemes.reduction import Reduction
from .schemes.scheme import Scheme
from .driver.result import Iterate, Result
from .driver.solve import solve
from .driver.state import State
from .operators.conformance import ConformanceError, check_function, check_map
from .certificates.gaps import Gaps
from .comparison import Comparison, compare
