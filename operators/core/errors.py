"""The errors and warnings that the library raises on purpose."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class OpsplitError(Exception):
    """The base of every error that the library raises on purpose."""


class InputError(OpsplitError, ValueError):
    """An argument is of the wrong kind, or holds values that have no meaning here."""


class ShapeError(InputError):
    """Shapes do not fit."""


class MetricError(InputError):
    """A map that must be self-adjoint, semidefinite or invertible is not."""


class UnboundError(OpsplitError):
    """A symbol was given no data before a run."""


class SplittingError(OpsplitError):
    """A triple cannot be solved one block at a time."""


class UnsupportedError(OpsplitError):
    """The request has a meaning, but the objects given do not support it."""


class LimitError(OpsplitError):
    """An expression or a matrix would exceed a stated limit."""


class OpsplitWarning(UserWarning):
    """A result is inexact, unproven or not what was asked for."""


def warn(message: str) -> None:
    """Give an `OpsplitWarning` at the user's own line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "opsplit":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OpsplitWarning, stacklevel=level)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Prefix any error of ours with the place, such as a block, in which it arose."""
    try:
        yield
    except OpsplitError as error:
        raise type(error)(f"{where}: {error}") from None
