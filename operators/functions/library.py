"""The list of functions that `opsplit` exports. The conformance tests find each one here."""

from .box import Box, Point
from .l1 import L1
from .l21 import L21
from .quadratic import LeastSquares, Linear, Quadratic, SquaredL2, Zero
from .separable_sum import SeparableSum

__all__ = ["L1", "L21", "Box", "LeastSquares", "Linear", "Point", "Quadratic", "SeparableSum", "SquaredL2", "Zero"]
