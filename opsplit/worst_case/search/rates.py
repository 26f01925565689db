"""The least rate that can be proven, by bisection."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from ..limits import IN_A_WINDOW
from ..trusted.claims import Lyapunov
from ..trusted.step import Model
from .lyapunov import LyapunovSearch
from .rationals import simple

# A rate is found to this share of its distance from 1. A coarser share is enough to draw rates, or for a verdict.
FINE, COARSE, ANY_RATE = 2e-5, 5e-3, 0.5
# The slowest rate that is tried has this share of the distance from 1 that the worst instance has.
_SLOWEST = 2e-3
# A longer window is searched only if it gains this share of the distance from 1.
_GAIN = 5e-3
# Nearer to 1 than this, the solver cannot tell a rate from none.
_LEAST_GAP = 1e-8
# The error of an attained rate.
_ROUNDING = 1e-12


class Attempt(NamedTuple):
    """A rate for which the solver has found a proof, and what makes that exact and checks it."""

    rate: Fraction
    checked: Callable[[], Lyapunov | None]


class Prover:
    """Proofs for one method, from the plainest kind of Lyapunov function that gives them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._searches: dict[int, LyapunovSearch] = {}

    def _affordable(self, longest: int = 2) -> Iterator[LyapunovSearch]:
        # A function of the state alone cannot measure a product of it.
        is_plain = len(self.model.forms) == len(self.model.measured)
        for window in (0, *IN_A_WINDOW)[not is_plain : longest + 1]:
            if window not in self._searches:
                self._searches[window] = LyapunovSearch(self.model, window)
            if window and max(self._searches[window].long.dimensions.values()) > IN_A_WINDOW[window]:
                return
            yield self._searches[window]

    def convergence(self) -> Lyapunov | None:
        attempts = (search.attempt(Fraction(1)) for search in self._affordable())
        return next((proof for checked in attempts if checked and (proof := checked())), None)

    def contraction(self, attained: float, resolution: float) -> Lyapunov | None:
        """The best proof of a linear rate, which cannot be below one that an instance attains."""
        if 1 - attained < _LEAST_GAP:
            return None
        tight, searches = attained + (1 - attained) * resolution, []
        # The attained rate can usually be proven, which one solve shows.
        for search in self._affordable():
            near = _tried(search, tight, resolution) if search.window < 2 else None
            if near and (proof := (resolution <= FINE and self._exact(search, attained)) or near.checked()):
                return proof
            searches.append(search)
        best = None
        for search in searches[len(searches) > 1 and not searches[0].window :]:
            high = 1 - (1 - tight) * _SLOWEST if best is None else float(best.rate - (1 - best.rate) * _GAIN)
            best = _first_valid([*_bisected(search, tight, high, resolution)][::-1]) or best
        return best

    def _exact(self, search: LyapunovSearch, attained: float) -> Lyapunov | None:
        """A proof of the attained rate itself, if that is a short fraction. What is unread needs a step to follow."""
        rate = simple(attained * (attained > _ROUNDING), _ROUNDING)
        checked = None if rate is None or (not rate and self.model.unread) else search.attempt(rate, tight=True)
        return checked and checked()

    def improvement(self, attained: float, rate: float, resolution: float) -> float | None:
        """A rate below the given one that the solver can prove by looking one step ahead. It is not checked."""
        if attained >= min(rate, 1 - _LEAST_GAP):
            return None
        tight = attained + (1 - attained) * resolution
        high = min(rate - (1 - rate) * resolution, 1 - (1 - tight) * _SLOWEST)
        searches = list(self._affordable(longest=1))[-1:]
        found = [own.rate for search in searches for own in _bisected(search, tight, high, resolution / 10)]
        return float(found[-1]) if found else None


def _first_valid(candidates: Iterable[Attempt]) -> Lyapunov | None:
    return next((proof for candidate in candidates if (proof := candidate.checked())), None)


def _tried(search: LyapunovSearch, rate: float, resolution: float) -> Attempt | None:
    digits = next(count for count in range(1, 20) if 10.0**-count <= (1 - rate) * resolution)
    short = round(Fraction(rate), digits)
    return None if (checked := search.attempt(short)) is None else Attempt(short, checked)


def _bisected(search: LyapunovSearch, low: float, high: float, resolution: float) -> Iterator[Attempt]:
    if high <= low or (candidate := _tried(search, high, resolution)) is None:
        return
    yield candidate
    while high - low > (1 - high) * 10 * resolution:
        middle = 1 - ((1 - low) * (1 - high)) ** 0.5
        if candidate := _tried(search, middle, resolution):
            yield candidate
        low, high = (low, middle) if candidate else (middle, high)
