"""Checks that a function or a linear map is what it claims to be, from the definitions alone."""

from .functions import check_function
from .maps import check_map
from .report import ConformanceError, Report

__all__ = ["ConformanceError", "Report", "check_function", "check_map"]
