"""The list of maps that `opsplit` exports."""

from . import rearrangements as rearrangements
from .along import along
from .convolution import Convolution
from .fourier import Fourier
from .gradient import Gradient, Hessian, Laplacian, SymmetricGradient
from .matrices import Diagonal
from .stacking import stack, unknowns
from .wavelet import Wavelet

__all__ = [
    "Convolution",
    "Diagonal",
    "Fourier",
    "Gradient",
    "Hessian",
    "Laplacian",
    "SymmetricGradient",
    "Wavelet",
    "along",
    "stack",
    "unknowns",
]
