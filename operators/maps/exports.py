"""The list of maps that `opsplit` exports."""

from . import rearrangements as rearrangements  # implements the seam behind A[index], A.sum and the like
from .along import along
from .gradient import Gradient
from .matrices import Diagonal
from .stacking import stack, unknowns
from .transforms import Convolution

__all__ = ["Convolution", "Diagonal", "Gradient", "along", "stack", "unknowns"]
