"""Checks on the plain arguments of public calls: flags and single numbers."""

from __future__ import annotations

import numbers
import reprlib
from typing import Any

import numpy as np

from .errors import InputError


class _Brief(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxstring = self.maxother = 80

    def repr_int(self, x: int, level: int) -> str:
        # Python refuses to print an integer of more than a few thousand digits.
        return repr(x) if x.bit_length() <= 128 else f"an integer of about {round(x.bit_length() * 0.30103)} digits"


def shown(value: object) -> str:
    """What the user gave, for a message: `repr`, but short."""
    return _Brief().repr(value)


def flag(value: object, what: str) -> bool:
    """`value` as a bool. An array has no truth, and the text "no" would be true."""
    if value is None or (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        return bool(value)
    raise InputError(f"{what} is True or False, not {shown(value)}")


def real_number(value: Any, what: str) -> float:
    """One real number, or an array with no axes, as a float. It may be infinite or NaN."""
    is_one = hasattr(value, "__float__") and not getattr(value, "ndim", 0) and not isinstance(value, str)
    if is_one and not isinstance(value, np.complexfloating):
        try:
            return float(value)
        except OverflowError:
            raise InputError(f"{what} is too large for double precision; rescale it") from None
        except (TypeError, ValueError):
            pass
    raise InputError(f"{what} must be a number, not {shown(value)}")
