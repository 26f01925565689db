"""Arrays that are split over the ranks of an MPI job."""

from . import piece_functions

__all__ = ["piece_functions"]
