"""One term at one x: its value, how far Ax is from its domain, and a slope with the gap that it leaves.

A slope p of g gives the minorant a ↦ ⟨p, a⟩ − g*(p). The *gap* is how far g lies above that at Ax. It is found from
the conjugate where there is one, and else from a gradient or a prox, which give a point at which the minorant touches.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.memo import lazy_unless_lean
from ..operators.core.shapes import Shape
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
        self.is_lean = math.prod(summand.shape) > arrays.LARGE

    @property
    def needs_step(self) -> bool:
        return not (self.has_conjugate or self.summand.is_smooth)


class TermAt:
    """A summand at x, whose entries have the relative precision `epsilon`.

    Attributes:
        is_lean: Whether it keeps no array, since its own are large.
    """

    def __init__(self, form: TermForm, x: Sequence[Array], epsilon: float) -> None:
        self.form, self.summand, self._x, self._epsilon = form, form.summand, x, epsilon
        self.function, self.is_lean, self.is_free = form.summand.function, form.is_lean, form.summand.domain is None
        self.value, self.precision = value_of(self.function, self.inside), arrays.epsilon(x[0])

    @lazy_unless_lean
    def _whole(self) -> Array:
        return self.summand.image(self._x)

    @lazy_unless_lean
    def image(self) -> Array:
        """Ax less the offsets."""
        image = self._whole
        for offset in self.form.offsets:
            image = image - offset.like(image)
        return image

    @lazy_unless_lean
    def inside(self) -> Array:
        """The nearest point of the domain, which is the image itself if the term `is_free`."""
        return projected(self.summand.domain, self.image)

    @lazy_unless_lean
    def sizes(self) -> Sizes:
        """|A||x|, with the offsets."""
        sizes = Sizes()
        if self.form.offsets or not self.form.magnitudes:
            zero = 0.0 * abs(self.image)
            sizes = Sizes(sum((abs(offset.like(zero)) for offset in self.form.offsets), zero))
        for u, magnitudes in self.form.magnitudes.items():
            sizes = sizes.plus(_shaped(magnitudes.of(self._x[u]), self.summand.shape))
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
        if point is None and self.is_free:
            return 0.0
        if not arrays.norm(miss := abs(self.image - (self.inside if point is None else point))):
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
        if self.is_free or isinstance(slope.p, float):
            return 0.0
        return arrays.inner(abs(slope.p), abs(self.image - self.inside))

    def slope(self, p: Array, step: Step | None = None) -> Slope:
        """A true slope near the p that a candidate offers."""
        summand = self.summand
        if self.form.has_conjugate:
            p = self._in_dual_domain(p)
            return Slope(p, self._gap(p))
        if summand.is_smooth:
            return Slope(arrays.reshape(summand.operator.evaluate(self.image), summand.shape), 0.0)
        assert step is not None
        return self._by_resolvent(p, step)

    def _in_dual_domain(self, p: Array) -> Array:
        """The projection. One that has only rounded each entry is no nearer than p is, and is not worth its memory."""
        nearest = projected(self.summand.dual_domain, p)
        if not self.is_lean or nearest is p:
            return nearest
        with np.errstate(all="ignore"):
            has_moved = abs((nearest - p) / p) > OF_POINTS * arrays.epsilon(p)
        return nearest if arrays.namespace(p).any(has_moved) or not arrays.all_finite(nearest) else p

    @lazy_unless_lean
    def _about_image(self) -> tuple[Function, float] | None:
        """d ↦ g(Ax + d) and its value, so that an offset in the data cancels before it is rounded."""
        assert self.function is not None
        image = self.image
        is_plain = arrays.all_finite(image) and not (self.function.real_only and arrays.is_complex(image))
        local = self.function._recentred(image) if is_plain else None
        if local is None:
            return None
        value = value_of(local, self.inside - image)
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
            # The prox is all that is known of the domain.
            self.inside, self.value, self.is_free = a, value_of(self.function, a), False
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
            own = own.plus(_shaped(form.inner.of_sizes(argument), summand.shape))
        elif form.inner is None and level:
            own = Sizes(moduli, self._variation(p, level))
        if summand.row is not None:
            return {summand.row: _shaped(own, self._x[summand.row].shape)}
        own = Sizes(own.entrywise * _phases(p) if own.entrywise is not moduli else p, own.normwise)
        del moduli
        return {u: _shaped(found.of_sizes(own, adjoint=True), self._x[u].shape) for u, found in form.magnitudes.items()}

    def _variation(self, p: Array, level: float) -> Array | None:
        try:
            moved = self.summand.operator.evaluate(self.image + level * signs(abs(p)) * self._whole)
        except InputError:
            return None
        change = abs(arrays.reshape(moved, self.summand.shape) - p) / level
        return change if arrays.all_finite(change) else None

    def rounding(self, p: Array | None) -> float:
        """What the rounding of Ax can do to the value and to ⟨p, Ax⟩, and that of the value itself."""
        sizes = self.sizes.total
        own = OF_POINTS * arrays.epsilon(sizes) * abs(self.value) if math.isfinite(self.value) else 0.0
        if self.form.inner is not None and not (self.form.has_conjugate or self.summand.is_flat):
            products = arrays.reshape(self.form.inner.of(self.image).total, self.summand.shape)  # those of ⟨a, Pa⟩
            own += OF_POINTS * arrays.epsilon(sizes) * arrays.inner(abs(self.image), products)
        return own + (0.0 if p is None else OF_POINTS * self._epsilon * arrays.inner(abs(p), sizes))

    def jitter(self, roundings: int) -> float:
        """How much the value rises when Ax moves by so many roundings, which no slope shows at a kink or a minimum."""
        if self.summand.is_constraint or not math.isfinite(self.value):
            return 0.0
        moves, normwise = self.sizes
        moves = moves if normwise is None else OF_PROBES * normwise + moves
        del normwise
        moves = signs(moves) * moves * (roundings * OF_POINTS * self._epsilon)
        rises = value_of(self.function, self.inside + moves), value_of(self.function, self.inside - moves)
        return max(sum(rise - self.value for rise in rises if math.isfinite(rise)), 0.0)


def _phases(p: Array) -> Array:
    """p/|p|, and 1 where p is 0."""
    xp, moduli = arrays.namespace(p), abs(p)
    return xp.where(moduli > 0, p, 1.0) / xp.where(moduli > 0, moduli, 1.0)


def _shaped(sizes: Sizes, shape: Shape) -> Sizes:
    parts = (part if part is None or isinstance(part, float) else arrays.reshape(part, tuple(shape)) for part in sizes)
    return Sizes(*parts)  # type: ignore[arg-type]
