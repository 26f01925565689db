"""Running checks at random points, and recording their outcomes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ..core.arguments import real_number, shown
from ..core.errors import InputError, OpsplitError, UnsupportedError
from ..core.shapes import Shape
from ..spaces.arrays import Array


class ConformanceError(OpsplitError):
    """A function or a map failed a check. `report` holds every outcome."""

    report: Report


@dataclass
class Report:
    """The checks that passed, and by name those that failed or could not be made, with the reason."""

    subject: str
    passed: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    unchecked: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        lines = [f"{self.subject}: {len(self.passed)} checks passed, {len(self.failed)} failed"]
        lines += [f"  FAILED {name}: {why}" for name, why in self.failed.items()]
        lines += [f"  passed: {', '.join(self.passed)}"] * bool(self.passed)
        lines += [f"  not checked, {name}: {why}" for name, why in self.unchecked.items()]
        return "\n".join(lines)


class _Violation(Exception):
    pass


def require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise _Violation(otherwise)


@contextmanager
def recorded(report: Report, name: str) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        report.unchecked.setdefault(name, str(error))
    except _Violation as error:
        report.failed.setdefault(name, str(error))
    except Exception as error:  # users' code may raise anything, and the other checks are still worth making
        report.failed.setdefault(name, f"it raised {type(error).__name__}: {error}")
    else:
        report.passed += [name] * (name not in report.passed)


def concluded(report: Report) -> Report:
    report.passed = [name for name in report.passed if name not in report.failed]
    if report.failed:
        error = ConformanceError(repr(report))
        error.report = report
        raise error
    return report


def check_tolerance(tolerance: float) -> None:
    if not 0 < real_number(tolerance, "the tolerance") < 1:
        raise InputError(f"the tolerance is relative, so it lies between 0 and 1, not at {tolerance}")


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed is a whole number that is zero or more, not {shown(seed)}")


class Sampler:
    def __init__(self, is_complex: bool, tolerance: float, seed: int) -> None:
        self.is_complex, self.tolerance = is_complex, tolerance
        self.generator = np.random.default_rng(seed)

    def normal(self, shape: Shape) -> np.ndarray:
        x = self.generator.standard_normal(shape)
        return x + 1j * self.generator.standard_normal(shape) if self.is_complex else x

    def close(self, first: Array | complex, second: Array | complex, scale: float, otherwise: str) -> None:
        miss = float(np.linalg.norm(np.asarray(first).ravel() - np.asarray(second).ravel()))
        require(miss <= self.tolerance * scale, f"{otherwise}: they differ by {miss:.3g} at a scale of {scale:.3g}")
