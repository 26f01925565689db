"""The values of a method's free scalars that give the best proven rate.

No rate is below what a linear instance attains, and that is cheap to find. So we first minimise it. If the result can
be proven, nothing is better. If not, we minimise the proven rate itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..operators.core.errors import InputError, SplittingError, UnsupportedError
from ..operators.core.node import doubts
from ..operators.program.evaluation import expressions
from .instances import ROUGH, worst_instances
from .method import Method, free_scalars
from .model import Model, model_of
from .rates import Prover
from .reading import read

M = TypeVar("M", bound=Method)
Score = Callable[[np.ndarray], float]

_MOST_SCALARS = 4
# Steps are first tried over so many decades, beyond the spread of the method's own constants.
_DECADES = 1.5
_SAMPLES, _EVALUATIONS, _PROOFS = 20, 90, 30  # for each scalar
_DIGITS = 6
# Rates that are this share of their distance from 1 apart count as equal.
_RESOLUTION = 5e-4


class _Tuning:
    """A point holds the logarithm of each positive scalar, and each signed one as it is."""

    def __init__(self, method: Method) -> None:
        self.method, self.free = method, free_scalars(method)
        self.is_positive = np.array([symbol.positive for symbol in self.free.values()])
        self.attained_at: dict[tuple[float, ...], float] = {}

    def values(self, point: np.ndarray) -> dict[str, float]:
        values = np.where(self.is_positive, 10 ** np.clip(point, -30, 30), point)
        return {name: float(f"{value:.{_DIGITS}g}") for name, value in zip(self.free, values, strict=True)}

    def model(self, point: np.ndarray) -> Model | None:
        try:
            return model_of(read(self.method.bind(**self.values(point))._program))
        except (InputError, SplittingError):
            return None

    def attained(self, point: np.ndarray) -> float:
        if (key := tuple(point)) not in self.attained_at:
            model = self.model(point)
            self.attained_at[key] = np.inf if model is None else worst_instances(model, ROUGH)[0].radius
        return self.attained_at[key]

    def proven(self, point: np.ndarray) -> float:
        """The proven rate. Where there is none, something larger that still leads towards shorter steps."""
        model, attained = self.model(point), self.attained(point)
        found = [] if model is None else Prover(model).candidates(attained, _RESOLUTION / 2, longest=1)
        return float(found[-1].rate) if found else max(attained, 2 - attained)

    def samples(self) -> np.ndarray:
        from scipy.stats import qmc

        step = read(self.method.bind(**dict.fromkeys(self.free, 0.5))._program)
        constants = [c for own in step.operators for c in (own.modulus, own.lipschitz)] + [m.norm for m in step.maps]
        sizes = [float(abs(c)) for c in (1, *constants, *step.fractions) if c]
        width = np.where(self.is_positive, _DECADES + abs(np.log10(sizes)).max(), 1.0)
        shares = qmc.Halton(len(self.free), seed=0).random(_SAMPLES * len(self.free) ** 2)
        return (2 * shares - 1) * width


def _minimised(score: Score, start: np.ndarray, evaluations: int, tolerance: float) -> np.ndarray:
    from scipy.optimize import minimize

    # The rate has creases, on which the simplex collapses before it arrives. A fresh one carries on.
    for size in (0.25, 0.05)[: len(start)]:
        simplex = start - size * np.eye(len(start) + 1, len(start), -1)
        options = {"initial_simplex": simplex, "maxfev": evaluations * len(start), "xatol": tolerance, "fatol": np.inf}
        start = minimize(score, start, method="Nelder-Mead", options=options).x
    return start


def tuned(method: M) -> M:
    tuning = _Tuning(method)
    if not tuning.free:
        return method
    if len(tuning.free) > _MOST_SCALARS:
        raise UnsupportedError(
            f"at most {_MOST_SCALARS} scalars are tuned at once; bind some of {', '.join(tuning.free)}"
        )
    if waived := doubts(*expressions(method._program)):
        raise UnsupportedError(f"no rate can be proven, since {waived[0]}")
    samples = sorted(tuning.samples(), key=tuning.attained)
    best = _minimised(tuning.attained, samples[0], _EVALUATIONS, 1e-6)
    rate, attained = tuning.proven(best), tuning.attained(best)
    if attained < 1 and rate - attained > _RESOLUTION * (1 - attained):
        # The proven rate is no better than the attained one, so the samples need only be tried until it is worse.
        for sample in samples[:_PROOFS]:
            if tuning.attained(sample) < min(rate, 1) and (own := tuning.proven(sample)) < rate:
                best, rate = sample, own
        best = _minimised(tuning.proven, best, _PROOFS, 1e-3) if rate < 1 else best
    if rate >= 1:
        raise UnsupportedError(
            f"no values of {', '.join(tuning.free)} were found with a linear rate, so none are best; declare strong "
            "convexity and smoothness, as in function('f', convexity=0.1, lipschitz=1), or use .region()"
        )
    return method.bind(**tuning.values(best))
