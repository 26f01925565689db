"""The values of a method's free scalars that give the best proven rate.

No rate is below what a linear instance attains, and that is cheap to find. So we first minimise it. If the result can
be proven, nothing is better. If not, we minimise the proven rate itself.
"""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from ..operators.core.errors import InputError, SplittingError, UnsupportedError
from .counterexamples.instances import ROUGH, worst_instances
from .method import Analysed, program_of, tunable_scalars, waived
from .search.evolution import minimised
from .search.modelling import model_of, step_of
from .search.rates import Prover
from .trusted.step import Model

M = TypeVar("M", bound=Analysed)

_MOST_SCALARS = 4
# Steps are first tried over so many decades beyond the method's own constants, and may then move as far again.
_DECADES = 2.0
# Points tried at random, and moves in each search, for one scalar. They grow with the square of the number.
_SAMPLES, _MOVES = 20, 80
_DIGITS = 6
# Spectral radii that are nearer than this differ by rounding.
_NOISE = 1e-10
# A spectral radius this near to 1 is that of an instance at the edge of a class with no rate.
_FLAT = 1e-6
# Rates that are this share of their distance from 1 apart count as equal.
_RESOLUTION = 2e-4


class _Tuning:
    """A point holds the logarithm of each positive scalar, and each signed one as it is."""

    def __init__(self, method: Analysed) -> None:
        self.method, self.free = method, tunable_scalars(method)
        self.is_positive = np.array([symbol.positive for symbol in self.free.values()])
        step, _ = step_of(program_of(method.bind(**dict.fromkeys(self.free, 0.5))))
        sizes = [size for size, _ in step.fractions]
        self.decades = _DECADES + max((abs(math.log10(size)) for size in sizes), default=0.0)

    def values(self, point: np.ndarray) -> dict[str, float]:
        values = np.where(self.is_positive, 10 ** point.clip(-2 * self.decades, 2 * self.decades), point)
        return {name: float(f"{value:.{_DIGITS}g}") for name, value in zip(self.free, values, strict=True)}

    def samples(self) -> np.ndarray:
        """Most lie within a decade of 1, as relaxations and momenta do."""
        shares = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES * len(self.free) ** 2, len(self.free)))
        return np.where(self.is_positive, shares * abs(shares) * self.decades, shares)

    def _studied(self, point: np.ndarray) -> tuple[Model | None, float]:
        try:
            model = model_of(self.method.bind(**self.values(point))._step)
        except (InputError, SplittingError):
            model = None
        return model, math.inf if model is None else worst_instances(model, ROUGH)[0].radius

    def attained(self, point: np.ndarray, to_beat: float = math.inf) -> float | None:
        return radius if (radius := self._studied(point)[1]) < to_beat - _NOISE else None

    def proven(self, point: np.ndarray, to_beat: float) -> float | None:
        model, radius = self._studied(point)
        return None if model is None else Prover(model).improvement(radius, to_beat, _RESOLUTION)


def _is_flat(tuning: _Tuning, scored: list[tuple[float, np.ndarray]]) -> bool:
    """Whether the best samples are hardly faster than 1, and none of them has a rate that can be proven."""
    return (
        scored[0][0] > 1 - _FLAT
        and not any(tuning.proven(sample, 1.0) for radius, sample in scored[:3] if radius < 1)
        and scored[0][0] < 1 + _FLAT
    )


def tuned(method: M) -> M:
    program_of(method)
    names = list(tunable_scalars(method))
    if not names:
        return method
    if len(names) > _MOST_SCALARS:
        raise UnsupportedError(f"at most {_MOST_SCALARS} scalars are tuned at once; bind some of {', '.join(names)}")
    if reasons := waived(method._step):
        raise UnsupportedError(f"no rate can be proven, since {reasons[0]}")
    tuning, moves = _Tuning(method), _MOVES * max(len(names), 2) ** 2
    # Where the slowest instance of every sample rests or cycles, a search would only follow rounding.
    scored = [(radius, sample) for sample in tuning.samples() if (radius := tuning.attained(sample)) is not None]
    scored.sort(key=lambda pair: pair[0])
    if scored and _is_flat(tuning, scored):
        scored = []
    best, attained = (
        minimised(tuning.attained, *scored[0][::-1], moves, 10.0**-_DIGITS) if scored else (np.zeros(0), 1.0)
    )
    rate = (tuning.proven(best, 1.0) if attained < 1 else None) or 1.0
    if rate - attained > 3 * _RESOLUTION * (1 - attained):
        for radius, sample in scored:
            if radius < rate and (better := tuning.proven(sample, rate)) is not None:
                best, rate = sample, better
        best, rate = minimised(tuning.proven, best, rate, moves * (attained < 1), _RESOLUTION)
    if rate >= 1:
        raise UnsupportedError(
            f"no values of {', '.join(names)} were found with a linear rate, so none are best; declare strong "
            "convexity and smoothness, as in function('f', convexity=0.1, lipschitz=1), or use .region()"
        )
    return method.bind(**tuning.values(best))
