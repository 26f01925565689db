"""Σ Aᴴp, and whether it is zero beside the terms that it is the sum of (Oettli and Prager, 1964)."""

from __future__ import annotations

from collections.abc import Sequence

from ..operators.core.memo import lazy, lazy_unless_lean
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from .rounding import OF_SLOPES, Sizes
from .terms import Slope, TermAt


class Balance:
    """A slope for each term, and the residual Σ Aᴴp on each unknown. With lean terms, it keeps no array."""

    def __init__(self, terms: Sequence[TermAt], slopes: Sequence[Slope], x: Sequence[Array]) -> None:
        self.terms, self.slopes, self.x, self.is_lean = terms, slopes, x, all(term.is_lean for term in terms)
        self.rounding = OF_SLOPES * arrays.epsilon(x[0])
        self._sizes: dict[float, list[Sizes]] = {}

    @lazy_unless_lean
    def _sums(self) -> tuple[list[Array], list[Array]]:
        """Σ Aᴴp, and Σ |Aᴴp|, which is at most Σ |A|ᴴ|p|."""
        residuals = [0.0 * own for own in self.x]
        least = [abs(residual) for residual in residuals]
        for term, slope in zip(self.terms, self.slopes, strict=True):
            for u, pull in term.summand.pulls(slope.p).items():
                pull = arrays.reshape(pull, tuple(self.x[u].shape))
                residuals[u] = residuals[u] + pull
                least[u] = abs(pull) + least[u]
        return residuals, least

    @property
    def residuals(self) -> list[Array]:
        return self._sums[0]

    def sizes(self, level: float = 0.0) -> list[Sizes]:
        """Σ |A|ᴴ|p| on each unknown, as `TermAt.pull_sizes` counts it."""
        is_opaque = (t.summand.is_smooth and not t.form.has_conjugate and t.form.inner is None for t in self.terms)
        if (level := level if any(is_opaque) else 0.0) not in self._sizes:
            sizes = [Sizes() for _ in self.x]
            for term, slope in zip(self.terms, self.slopes, strict=True):
                for u, own in term.pull_sizes(slope.p, level).items():
                    sizes[u] = sizes[u].plus(own)
            if self.is_lean:
                return sizes
            self._sizes[level] = sizes
        return self._sizes[level]

    def _errors(self, residuals: Sequence[Array]) -> list[Array]:
        errors = [abs(residual) for residual in residuals]
        for term, slope in zip(self.terms, self.slopes, strict=True):
            if slope.doubt is None:
                continue
            for u, magnitudes in term.form.magnitudes.items():
                doubt = magnitudes.of(slope.doubt, adjoint=True).total
                errors[u] = errors[u] + arrays.reshape(doubt, tuple(errors[u].shape))
        return errors

    def error(self, level: float) -> float:
        """The relative change of the maps' entries that makes the residual zero, if it is to be at most `level`."""
        pairs = zip(self.sizes(level), self._errors(self.residuals), strict=True)
        return max(sizes.ratio(error, level) for sizes, error in pairs)

    @property
    def may_be_exact(self) -> bool:
        """Whether the residual is so small that `is_exact` is worth its products."""
        pairs = zip(*self._sums, strict=True)
        return all(arrays.norm(residual) <= self.rounding * arrays.norm(least) for residual, least in pairs)

    @lazy
    def is_exact(self) -> bool:
        """Whether the residual is rounding."""
        level, (errors, least) = self.rounding, self._sums
        errors = self._errors(errors)
        if all(Sizes(own).ratio(error, level) <= level for own, error in zip(least, errors, strict=True)):
            return True
        del least
        return all(sizes.ratio(error, level) <= level for sizes, error in zip(self.sizes(), errors, strict=True))

    def beyond_rounding(self) -> list[Array]:
        """The residuals, with zero in each entry that is rounding."""
        return [
            arrays.namespace(r).where(abs(r) <= self.rounding * sizes.total, 0.0 * r, r)
            for r, sizes in zip(self.residuals, self.sizes(), strict=True)
        ]
