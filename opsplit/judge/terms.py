"""One term at one x: its value, how far Ax is from its domain, and a slope with the gap that it leaves.

A slope p of g gives the minorant a ↦ ⟨p, a⟩ − g*(p). The *gap* is how far g lies above that at Ax. It is found from
the conjugate where there is one, and else from a gradient or a prox, which give a point at which the minorant touches.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.memo import lazy
from ..operators.functions.base import Function, restricted_conjugate, restricted_proximal, restricted_value
from ..operators.functions.calculus import Scaled, Shifted
from ..operators.functions.steps import Step
from ..operators.linear.expression import IDENTITY
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.data import Data
from .inclusion import Summand
from .magnitudes import Magnitudes, signs
from .rounding import OF_POINTS, OF_PROBES, Sizes, largest, quotient
from .solves import has_inexact_solve


def known(call: Callable[[Function, Array], float | Array], function: Function | None, x: Array) -> float:
    """A value, or NaN if the function does not give it."""
    try:
        return math.nan if function is None else arrays.as_float(call(function, x))
    except UnsupportedError:
        return math.nan


def value_of(function: Function | None, a: Array) -> float:
    """g(a), with a constraint counted as met."""
    return 0.0 if function is not None and function.indicator else known(restricted_value, function, a)


def has_value(function: Function | None, a: Array) -> bool:
    try:
        return function is not None and (function.indicator or restricted_value(function, a) is not None)
    except UnsupportedError:
        return False


def projected(region: Function | None, v: Array) -> Array:
    return v if region is None else restricted_proximal(region, v, 1.0)


def _unshifted(function: Function) -> tuple[Function, list[Data]]:
    """The function without its shifts, and those."""
    if not isinstance(function, Scaled | Shifted):
        return function, []
    core, offsets = _unshifted(function.base)
    if isinstance(function, Shifted):
        return core, [function.offset, *offsets]
    return Scaled(function.weight, core) if offsets else function, offsets


class Slope(NamedTuple):
    """A p in the domain of g*, with its gap.

    Attributes:
        point: The a with p ∈ T(a), if p came from a resolvent.
        doubt: How far rounding may then have moved p.
    """

    p: Any  # an array, or the number 0
    gap: float
    point: Array | None = None
    doubt: Array | None = None


class TermForm:
    """What is known of a summand at every x. `zero` has the shape, the library and the precision of Ax.

    Its shifts are kept apart as `offsets`. They are subtracted once, and never added back to be rounded again.
    """

    def __init__(self, summand: Summand, zero: Array, has_values: bool, reads_all: bool) -> None:
        self.offsets: list[Data] = []
        if summand.function is not None and not summand.is_flat:
            core, self.offsets = _unshifted(summand.function)
            summand = replace(summand, operator=core.subdiff) if self.offsets else summand
        self.summand, function, inner = summand, summand.function, summand.operator.linear_part
        self.magnitudes = {u: Magnitudes(map_, reads_all) for u, map_ in summand.maps.items()}
        self.inner = None if inner is None else Magnitudes(inner @ IDENTITY.shaped(summand.shape, summand.shape), False)
        # The conjugate of a general quadratic is a linear solve, whose error nothing here would bound.
        self.is_exact = function is None or not has_inexact_solve(function)
        may_have = has_values and self.is_exact and not summand.is_flat and (inner is None or summand.has_prox)
        self.conjugate_at_zero = known(restricted_conjugate, function, zero) if may_have else math.nan
        self.has_conjugate = not math.isnan(self.conjugate_at_zero)

    @property
    def needs_step(self) -> bool:
        return not (self.has_conjugate or self.summand.is_smooth)


class TermAt:
    """A summand at x, whose entries have the relative precision `epsilon`.

    Attributes:
        image: Ax less the offsets, and `inside` the nearest point of the domain.
    """

    def __init__(self, form: TermForm, x: Sequence[Array], epsilon: float) -> None:
        self.form, self.summand, self._x, self._epsilon = form, form.summand, x, epsilon
        self.function, self._whole = form.summand.function, form.summand.image(x)
        self.image = self._whole
        for offset in form.offsets:
            self.image = self.image - offset.like(self.image)
        self.inside = projected(self.summand.domain, self.image)
        self.value = value_of(self.function, self.inside)

    @lazy
    def sizes(self) -> Sizes:
        """|A||x|, with the offsets."""
        offsets = [abs(offset.like(self.image)) for offset in self.form.offsets]
        sizes = Sizes(sum(offsets, 0.0 * abs(self.image))) if offsets or not self.form.magnitudes else Sizes()
        for u, magnitudes in self.form.magnitudes.items():
            sizes = sizes.plus(_shaped(magnitudes.of(self._x[u]), self.image))
        return sizes

    def _grouped(self, sizes: Sizes) -> Sizes:
        """A function of x itself that is not separable rounds each entry of its slope at the size of its group."""
        summand, moduli = self.summand, sizes.total
        if not summand.is_on_x or summand.is_smooth or getattr(self.function, "separable", False):
            return sizes
        if self.function is not None and arrays.is_host(moduli):
            return Sizes(self.function.coarsen(moduli) + 0.0 * moduli)
        return Sizes(largest(moduli) + 0.0 * moduli)

    def violation(self, level: float, point: Array | None = None) -> float:
        """The distance of Ax from the domain, or from a point in it, as `Sizes.ratio` compares it with |A||x|."""
        a = self.inside if point is None else point
        if a is self.image or not arrays.norm(miss := abs(self.image - a)):
            return 0.0
        region = self.summand.domain
        if getattr(region if point is None else self.function, "separable", False):
            return self.sizes.ratio(miss, level)
        if point is None and not self.summand.is_users and known(restricted_value, region, self.image) == 0:
            return 0.0  # the projection has rounded a point that the set holds
        # The plane that touches the set at the nearest point is a row, with terms of its own.
        return min(
            self.sizes.ratio(miss, level), quotient(arrays.inner(miss, miss), arrays.inner(miss, self.sizes.total))
        )

    def worth(self, slope: Slope) -> float:
        """Σ |p|·|Ax − a|: what a violation may have gained."""
        if self.inside is self.image or isinstance(slope.p, float):
            return 0.0
        return arrays.inner(abs(slope.p), abs(self.image - self.inside))

    def slope(self, p: Array, step: Step | None = None) -> Slope:
        """A true slope near the p that a candidate offers."""
        summand = self.summand
        if self.form.has_conjugate:
            p = projected(summand.dual_domain, p)
            return Slope(p, self._gap(p))
        if summand.is_smooth:
            return Slope(arrays.reshape(summand.operator.evaluate(self.image), summand.shape), 0.0)
        assert step is not None
        return self._by_resolvent(p, step)

    @lazy
    def _about_image(self) -> tuple[Function, float] | None:
        """d ↦ g(Ax + d) and its value, so that an offset in the data cancels before it is rounded."""
        assert self.function is not None
        is_plain = arrays.all_finite(self.image) and not (self.function.real_only and arrays.is_complex(self.image))
        local = self.function._recentred(self.image) if is_plain else None
        if local is None:
            return None
        value = value_of(local, self.inside - self.image)
        return (local, value) if math.isfinite(value) else None

    def _gap(self, p: Array) -> float:
        if (about := self._about_image) is not None:
            gap = about[1] + known(restricted_conjugate, about[0], p)
        else:
            gap = self.value + known(restricted_conjugate, self.function, p) - arrays.inner(p, self.image)
        return gap if math.isfinite(gap) else math.inf

    def _by_resolvent(self, p: Array, step: Step) -> Slope:
        """p = (v − a)/step is rounded by ε|v|/step, which counts against it, so a short step gains nothing."""
        summand, xp, epsilon = self.summand, arrays.namespace(p), arrays.epsilon(p)
        v = self.image + step * p
        if arrays.norm(p) or summand.is_constraint:
            p = (v - (a := summand.resolved(v, step))) / step
        if not (arrays.norm(p) or summand.is_constraint):
            # A slope of zero has no size to be compared with, so it must hold at a step that hides no digit.
            a = summand.resolved(v, step / epsilon)
        if self.value == math.inf and summand.domain is None:
            self.inside, self.value = a, value_of(self.function, a)  # the prox is all that is known of the domain
        doubt = xp.where(abs(p) > 0, epsilon * abs(v) / step, 0.0 * abs(p))
        return Slope(p, self.value - value_of(self.function, a) - arrays.inner(p, self.image - a), a, doubt)

    def pull_sizes(self, p: Array, level: float) -> dict[int, Sizes]:
        """|A|ᴴ|p| on each unknown. An affine slope Pa + q counts as its terms.

        At a `level` above zero, a gradient of which nothing is known counts too as what that relative change of its
        argument does to it.
        """
        summand, form, own = self.summand, self.form, Sizes(moduli := abs(p))
        if form.has_conjugate or not summand.is_smooth:
            own = self._grouped(own)
        elif form.inner is not None and not summand.is_flat:
            argument = Sizes(self._whole) if summand.row is None else self.sizes
            own = own.plus(_shaped(form.inner.of_sizes(argument), p))
        elif form.inner is None and level:
            own = Sizes(moduli, self._variation(p, level))
        if summand.row is not None:
            return {summand.row: _shaped(own, self._x[summand.row])}
        own = Sizes(own.entrywise * _phases(p) if own.entrywise is not moduli else p, own.normwise)
        return {u: _shaped(found.of_sizes(own, adjoint=True), self._x[u]) for u, found in form.magnitudes.items()}

    def _variation(self, p: Array, level: float) -> Array | None:
        try:
            moved = self.summand.operator.evaluate(self.image + level * signs(abs(p)) * self._whole)
        except InputError:
            return None
        change = abs(arrays.reshape(moved, self.summand.shape) - p) / level
        return change if arrays.all_finite(change) else None

    def rounding(self, p: Array | None) -> float:
        """What the rounding of Ax can do to the value and to ⟨p, Ax⟩, and that of the value itself."""
        moves = OF_POINTS * self._epsilon * self.sizes.total
        own = OF_POINTS * arrays.epsilon(moves) * abs(self.value) if math.isfinite(self.value) else 0.0
        if self.form.inner is not None and not (self.form.has_conjugate or self.summand.is_flat):
            products = arrays.reshape(self.form.inner.of(self.image).total, self.summand.shape)  # those of ⟨a, Pa⟩
            own += OF_POINTS * arrays.epsilon(moves) * arrays.inner(abs(self.image), products)
        return own + (0.0 if p is None else arrays.inner(abs(p), moves))

    def jitter(self, roundings: int) -> float:
        """How much the value rises when Ax moves by so many roundings, which no slope shows at a kink or a minimum."""
        if self.summand.is_constraint or not math.isfinite(self.value):
            return 0.0
        entrywise, normwise = self.sizes
        sizes = entrywise if normwise is None else entrywise + OF_PROBES * normwise
        moves = roundings * OF_POINTS * self._epsilon * sizes * signs(abs(self.image))
        rises = (value_of(self.function, self.inside + move) - self.value for move in (moves, -moves))
        return max(sum(rise for rise in rises if math.isfinite(rise)), 0.0)


def _phases(p: Array) -> Array:
    """p/|p|, and 1 where p is 0."""
    xp, moduli = arrays.namespace(p), abs(p)
    return xp.where(moduli > 0, p, 1.0) / xp.where(moduli > 0, moduli, 1.0)


def _shaped(sizes: Sizes, like: Array) -> Sizes:
    parts = (
        part if part is None or isinstance(part, float) else arrays.reshape(part, tuple(like.shape)) for part in sizes
    )
    return Sizes(*parts)  # type: ignore[arg-type]
