"""NumPy's operations on axes, applied to the output of a map."""

from __future__ import annotations


class Rearrangeable:
    """The methods by which a `LinearMap` indexes, reshapes and sums its output."""
