"""The detour through NumPy that SciPy's and PyLops' routines force on other arrays."""

import warnings
from collections.abc import Callable

import numpy as np

from ..core.errors import OpsplitWarning, UnsupportedError
from . import arrays
from .arrays import Array


def through_numpy(call: Callable[[np.ndarray], Array], x: Array, what: str) -> Array:
    if isinstance(x, np.ndarray):
        return call(x)
    if isinstance(x, arrays.Distributed):
        return x.on_whole(lambda whole: np.asarray(call(whole)), what)
    if not arrays.is_concrete(x):
        raise UnsupportedError(
            f"{what} works on NumPy arrays only, and this {arrays.library(x)} array cannot be copied "
            "to NumPy without losing its gradient or trace; use a dense array of the "
            "same library, or one of opsplit's own maps"
        )
    warnings.warn(
        f"{what} works on NumPy arrays, so {arrays.library(x)} data is copied to NumPy and back",
        OpsplitWarning,
        stacklevel=2,
    )
    return arrays.convert(call(arrays.to_host(x)), x)
