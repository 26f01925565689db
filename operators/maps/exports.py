"""The list of maps that `opsplit` exports."""

from .gradient import Gradient
from .matrices import Diagonal
from .stacking import stack, unknowns
from .transforms import Convolution

__all__ = ["Convolution", "Diagonal", "Gradient", "stack", "unknowns"]
