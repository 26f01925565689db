"""The list of functions that `opsplit` exports. The conformance tests find each one here."""

from ..functions.flat import Linear, Zero
from ..functions.quadratic import LeastSquares, Quadratic, SquaredL2
from .affine import AffineSet, HalfSpace
from .box import Box, Point
from .elastic_net import ElasticNet
from .entropy import NegativeEntropy
from .envelope import Distance, MoreauEnvelope, SquaredDistance
from .exp import Exp
from .exponential_cone import ExponentialCone
from .group_l2 import GroupL2
from .hermitian import NegLogDet, PSDCone
from .hinge import Hinge, Pinball
from .huber import Huber
from .isotonic import Isotonic
from .kullback_leibler import KullbackLeibler
from .l1 import L1
from .l2 import L2, L2Ball
from .l21 import L21
from .linf import L1Ball, Linf, LinfBall
from .log_barrier import LogBarrier
from .log_sum_exp import LogSumExp
from .logistic import Logistic
from .nuclear import Nuclear, NuclearBall
from .poisson import Poisson
from .power_norm import PowerNorm
from .second_order_cone import SecondOrderCone
from .separable_sum import SeparableSum
from .simplex import Max, Simplex
from .sorted_l1 import SortedL1
from .spectral_norm import SpectralNorm
from .squared_hinge import SquaredHinge
from .sum_largest import SumLargest
from .total_variation import TotalVariation1D

__all__ = [
    "L1",
    "L2",
    "L21",
    "AffineSet",
    "Box",
    "Distance",
    "ElasticNet",
    "Exp",
    "ExponentialCone",
    "GroupL2",
    "HalfSpace",
    "Hinge",
    "Huber",
    "Isotonic",
    "KullbackLeibler",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "Linear",
    "Linf",
    "LinfBall",
    "LogBarrier",
    "LogSumExp",
    "Logistic",
    "Max",
    "MoreauEnvelope",
    "NegLogDet",
    "NegativeEntropy",
    "Nuclear",
    "NuclearBall",
    "PSDCone",
    "Pinball",
    "Point",
    "Poisson",
    "PowerNorm",
    "Quadratic",
    "SecondOrderCone",
    "SeparableSum",
    "Simplex",
    "SortedL1",
    "SpectralNorm",
    "SquaredDistance",
    "SquaredHinge",
    "SquaredL2",
    "SumLargest",
    "TotalVariation1D",
    "Zero",
]
