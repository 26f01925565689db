"""The list of maps that `opsplit` exports."""

from . import rearrangements as rearrangements
from .along import along
from .convolution import Convolution
from .gradient import Gradient, Hessian, Laplacian, SymmetricGradient
from .matrices import Diagonal
from .stacking import stack, unknowns

__all__ = [
    "Convolution",
    "Diagonal",
    "Gradient",
    "Hessian",
    "Laplacian",
    "SymmetricGradient",
    "along",
    "stack",
    "unknowns",
]
