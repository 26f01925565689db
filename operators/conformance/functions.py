"""Checks of a function's prox, value, conjugate, gradient and traits against one another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..core.arguments import flag, real_number, shown
from ..core.errors import InputError, UnsupportedError
from ..core.node import holds_complex, require_data, walk
from ..core.shapes import Shape, ShapeLike, as_shape, unify
from ..functions.base import Function, FunctionLike
from ..functions.user import function
from ..spaces import arrays
from ..spaces.arrays import inner, norm
from .function_geometry import GeometryChecks
from .report import Report, Sampler, check_seed, check_tolerance, concluded, recorded, require

_STEPS = (0.1, 1.0, 7.0)
_NOISE = 1e-12  # of a value, relative to the numbers that went into it


@dataclass(frozen=True)
class _Pair:
    """p = prox(v, step), so g = (v − p)/step is a subgradient at p. `slope` is the scale at which g rounds."""

    v: np.ndarray
    step: float | np.ndarray
    p: np.ndarray
    g: np.ndarray
    size: float
    slope: float


class _FunctionChecks(Sampler):
    def __init__(self, f: Function, shape: Shape, scale: float, is_complex: bool, tolerance: float, seed: int) -> None:
        super().__init__(is_complex, tolerance, seed)
        self.f, self.shape, self.scale = f, shape, scale
        self._pairs: list[_Pair] = []

    def point(self) -> np.ndarray:
        return self.scale * self.normal(self.shape)

    def value(self, x: np.ndarray) -> float:
        value = arrays.as_float(self.f.value(x.copy()))
        require(value > -math.inf, f"the value is {value}; outside the domain it must be inf")
        return value

    def pair(self, v: np.ndarray, step: float | np.ndarray) -> _Pair:
        p = np.asarray(self.f.proximal(v.copy(), step))
        require(p.shape == v.shape, f"the prox maps shape {v.shape} to {p.shape}")
        require(np.isfinite(p).all(), "the prox of a finite point is not finite")
        size = norm(v) + norm(p)
        return _Pair(v, step, p, (v - p) / step, size, size / float(np.min(step)))

    def pairs(self) -> list[_Pair]:
        if not self._pairs:
            # Points of one sign reach the insides of cones, which Gaussian ones rarely do.
            points = [self.point(), self.point(), abs(self.point()) + 0 * self.point()]
            self._pairs = [self.pair(v, step) for v, step in zip(points * 2, sorted(_STEPS * 2), strict=True)]
        return self._pairs

    def dual(self, at: _Pair) -> np.ndarray:
        """The subgradient, by the conjugate's own prox."""
        return np.asarray(self.f.conjugate_proximal(at.v / at.step, 1 / at.step))

    def subgradients(self) -> list[_Pair]:
        if self.f.has_prox:
            return self.pairs()
        found = [(x, np.asarray(self.f.gradient(x.copy()))) for x in (self.point() for _ in range(4))]
        return [_Pair(x + g, 1.0, x, g, norm(x), norm(g)) for x, g in found]

    def _minimal(self, at: _Pair) -> None:
        level = self.value(at.p)
        require(level < math.inf, "the value is inf at a point that the prox returned")
        rivals = [other.p for other in self.pairs()]
        for reach in (1e-1, 1e-3):
            rivals += [self.pair(at.v + reach * self.point(), at.step).p, (1 + reach) * at.p, (1 - reach) * at.p]
            rivals += [at.p + reach * way for way in (at.v - at.p, at.p - at.v, self.point(), rivals[0] - at.p)]
        for z in rivals:
            value = self.value(z)
            shortfall = level + inner(at.g, z - at.p) - value
            noise = _NOISE * (1 + abs(level) + at.slope * at.size)
            allowed = self.tolerance * (abs(level) + at.slope * (norm(z - at.p) + at.size * self.f.indicator))
            require(
                shortfall <= allowed + noise,
                f"(v − p)/step is not a subgradient at p = prox(v, step): some f(z) is {shortfall:.3g} below its plane",
            )

    def optimality(self) -> None:
        for at in self.pairs():
            self._minimal(at)

    def firmness(self) -> None:
        for at, reach in itertools.product(self.pairs(), (1.0, 1e-2)):
            other = self.pair(at.v + reach * self.point(), at.step)
            moved, given = other.p - at.p, other.v - at.v
            excess = inner(moved, moved - given)
            require(excess <= self.tolerance * at.size * norm(given), f"‖Δp‖² exceeds ⟨Δp, Δv⟩ by {excess:.3g}")

    def moreau(self) -> None:
        for at in self.pairs():
            self.close(self.dual(at), at.g, at.slope, "the conjugate's prox is not (v − p)/step")

    def fenchel_young(self) -> None:
        for at in self.pairs():
            y = self.dual(at)
            value, dual = self.value(at.p), arrays.as_float(self.f.conjugate(y.copy()))
            if dual == math.inf and type(self.f).conjugate_proximal is Function.conjugate_proximal:
                # Moreau's identity may round to just outside the domain.
                dual = arrays.as_float(self.f.conjugate((1 - _NOISE) * y))
            require(math.isfinite(dual), f"the conjugate is {dual} at a subgradient")
            scale = abs(value) + abs(dual) + at.size * at.slope + _NOISE / self.tolerance
            self.close(value + dual, inner(at.p, y), scale, "f(p) + f*(y) is not ⟨p, y⟩ for a subgradient y at p")
            for other in (3 * y, self.point()):
                far = self.pair(at.p + 100 * other, 100.0).p
                terms = (self.value(far), arrays.as_float(self.f.conjugate(other.copy())), -inner(far, other))
                allowed = self.tolerance * (sum(map(abs, terms)) + norm(far) * norm(other)) + _NOISE
                require(sum(terms) >= -allowed, f"f(x) + f*(y) is below ⟨x, y⟩ by {-sum(terms):.3g}")

    def _inside(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Points well inside the domain, each with a direction that stays in it."""
        points = [at.p for at in self.subgradients()]
        centre = np.mean(points, axis=0)
        yield from (((centre + p) / 2, p - centre) for p in points)

    def finite_differences(self) -> None:
        h = 1e-5
        for x, way in self._inside():
            gradient = self.f.gradient(x.copy())
            above, below = self.value(x + h * way), self.value(x - h * way)
            slope = inner(gradient, way)
            noise = (1 + abs(above) + norm(gradient) * norm(x)) * 1e-13 / h
            allowed = max(1e-4, self.tolerance) * norm(gradient) * norm(way) + noise
            measured = (above - below) / (2 * h)
            require(abs(measured - slope) <= allowed, f"it gives the slope {slope:.6g}; values give {measured:.6g}")

    def gradient_at_prox(self) -> None:
        self.f.gradient(next(self._inside())[0])
        if self.f.lipschitz == math.inf:
            raise UnsupportedError("the gradient has no Lipschitz constant to bound the error with")
        for at in self.pairs():
            scale = at.slope + self.f.lipschitz * at.size
            self.close(self.f.gradient(at.p.copy()), at.g, scale, "the gradient at p = prox(v) is not (v − p)/step")

    def constants(self) -> None:
        convexity, lipschitz = self.f.convexity, self.f.lipschitz
        for a, b in itertools.combinations(self.subgradients(), 2):
            dx, dg = a.p - b.p, a.g - b.g
            slack = self.tolerance * (a.slope + b.slope + convexity * (a.size + b.size))
            noise = (a.size + b.size) * (_NOISE * (a.slope + b.slope) + self.tolerance * slack)
            require(
                inner(dg, dx) >= convexity * norm(dx) ** 2 - slack * norm(dx) - noise,
                f"it is not convex with the modulus convexity = {convexity:g}",
            )
            if lipschitz < math.inf:
                bound = lipschitz * (norm(dx) + self.tolerance * (a.size + b.size)) + slack
                require(norm(dg) <= bound, f"its gradient changes faster than lipschitz = {lipschitz:g}")

    def hessian(self) -> None:
        assert self.f.hessian is not None
        for a, b in itertools.pairwise(self.subgradients()):
            image = self.f.hessian.apply(a.p - b.p)
            self.close(image, a.g - b.g, a.slope + b.slope + norm(image), "hessian·Δx is not the change of gradient")

    def indicator(self) -> None:
        for at in self.pairs():
            self.close(self.pair(at.v, 10 * at.step).p, at.p, at.size, "a projection depends on the step")
            self.close(self.pair(at.p, at.step).p, at.p, at.size, "a second projection moves the point")
        for at in self.pairs():
            require(self.value(at.p) == 0, "the value at a projection is not 0")
            outside = norm(at.v - at.p) > 1e-3 * at.size
            require(not outside or self.value(at.v) == math.inf, "the value outside the set is not inf")

    def homogeneous(self) -> None:
        for at in self.pairs():
            self.close(self.pair(4 * at.v, 4 * at.step).p, 4 * at.p, at.size, "prox(cv, c·step) is not c·prox(v, step)")
            value = self.value(at.p)
            self.close(self.value(4 * at.p), 4 * value, abs(value) + at.size * at.slope, "f(cx) is not c·f(x)")

    def piecewise_quadratic(self) -> None:
        bends = []
        for at in self.pairs():
            way = 1e-3 / at.v.size * self.point()
            bends.append(norm(self.pair(at.v + way, at.step).p + self.pair(at.v - way, at.step).p - 2 * at.p) / at.size)
        # A short segment may cross from one piece to the next, but most do not.
        require(np.median(bends) <= 1e-4 * self.tolerance, "the prox is not piecewise linear")

    def graph(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(at.p, at.g) for at in self.subgradients()]

    def dual_graph(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(self.dual(at), at.p) for at in self.pairs()]

    def separable(self) -> None:
        v, chosen = self.point(), self.generator.permutation(math.prod(self.shape)).reshape(self.shape) % 2 == 0
        short, long = self.pair(v, 0.5), self.pair(v, 3.0)
        changed = self.pair(np.where(chosen, v, self.point()), 0.5)
        self.close(changed.p[chosen], short.p[chosen], short.size, "an entry of the prox depends on other entries")
        mixed = self.pair(v, np.where(chosen, 0.5, 3.0))
        self.close(mixed.p, np.where(chosen, short.p, long.p), long.size, "an array of steps is not taken entrywise")

    def coarsen(self) -> None:
        weights = self.generator.uniform(0.2, 5.0, self.shape)
        coarse = np.broadcast_to(self.f.coarsen(weights.copy()), self.shape)
        require((coarse >= weights).all(), "coarsen lowers a weight")
        at = self.pair(self.point(), 1 / coarse)
        self.close(self.f.conjugate_proximal(at.v * coarse, coarse), at.g, at.slope, "the two proxes disagree")
        self._minimal(at)

    def _outputs(self, x: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        for name in ("proximal", "conjugate_proximal", "gradient", "value", "conjugate"):
            given = x.copy()
            try:
                result = getattr(self.f, name)(given, *[0.7] * name.endswith("proximal"))
            except (UnsupportedError, InputError):
                continue  # it has no such method, or no gradient at this point
            yield name, given, result

    def inputs_unchanged(self) -> None:
        for x in (self.point(), next(self._inside())[0]):
            for name, given, _ in self._outputs(x):
                require(np.array_equal(given, x), f"{name} writes into its argument")

    def repeatable(self) -> None:
        for at in self.pairs()[:2]:
            self.close(self.pair(at.v, at.step).p, at.p, at.size, "the same call gives another answer")

    def dtype_kept(self) -> None:
        x = next(self._inside())[0]
        for given in (x, x.astype(arrays.dtype_like(np.float32, self.is_complex))):
            for name, _, result in self._outputs(given):
                if name not in ("value", "conjugate"):
                    require(result.dtype == given.dtype, f"{name} turns {given.dtype} into {result.dtype}")

    def all(self) -> dict[str, Callable[[], None]]:
        f = self.f
        claimed = {"hessian": f.hessian is not None, "indicator": f.indicator, "homogeneous": f.homogeneous}
        claimed |= {"separable": f.separable, "piecewise_quadratic": f.piecewise_quadratic and not self.is_complex}
        dual = GeometryChecks(f.conj, cache(self.dual_graph), self).all()
        return {
            "optimality of the prox": self.optimality,
            "firm nonexpansiveness": self.firmness,
            "Moreau's identity": self.moreau,
            "Fenchel-Young": self.fenchel_young,
            "gradient against values": self.finite_differences,
            "gradient against the prox": self.gradient_at_prox,
            "convexity and lipschitz": self.constants,
            **{name: getattr(self, name) for name, claim in claimed.items() if claim},
            **GeometryChecks(f, cache(self.graph), self).all(),
            **{f"{name}, for the conjugate": check for name, check in dual.items()},
            "diagonal metrics": self.coarsen,
            "inputs unchanged": self.inputs_unchanged,
            "repeatable": self.repeatable,
            "dtype kept": self.dtype_kept,
        }


def check_function(
    f: FunctionLike,
    shape: ShapeLike | None = None,
    *,
    complex: bool | None = None,
    scales: Sequence[float] = (0.05, 1.0, 20.0),
    tolerance: float = 1e-8,
    seed: int = 0,
) -> Report:
    """Test a function's prox, value, conjugate, gradient, domain and traits against one another, at random points.

    Args:
        f: Anything that `function` accepts.
        shape: The shape of the argument. By default the function's own, or else (4, 4).
        complex: Whether the points are complex. By default they are if the function holds complex data.
        scales: The sizes of the points' entries.
        tolerance: The relative error to forgive. Raise it for a prox that is itself an iteration.
        seed: The seed of the points.

    Returns:
        A printable report, which also says what could not be checked.

    Raises:
        OpsplitError: With a list of the checks that failed.
    """
    f = function(f)
    require_data(f)
    check_tolerance(tolerance)
    check_seed(seed)
    complex = None if complex is None else flag(complex, "complex")
    if (
        not hasattr(scales, "__len__")
        or not len(scales)
        or not all(0 < real_number(s, "a scale") < math.inf for s in scales)
    ):
        raise InputError(f"scales is a non-empty list of positive numbers, not {shown(scales)}")
    if complex and f.real_only:
        raise InputError(f"{f} is defined for real arrays only; leave out complex=True")
    space = unify(f.shape, None if shape is None else as_shape(shape), f"the shape of {f} and shape=")
    space = space or next((vars(g)["_sample_shape"] for g in walk(f) if "_sample_shape" in vars(g)), f._sample_shape)
    is_complex = holds_complex(f) if complex is None else complex
    report = Report(f"{f} on {'complex' if is_complex else 'real'} arrays of shape {space}")
    for index, scale in enumerate(scales):
        for name, check in _FunctionChecks(f, space, scale, is_complex, tolerance, seed + index).all().items():
            with recorded(report, name):
                check()
    if not is_complex and not f.real_only:
        report.unchecked["complex arrays"] = "give complex=True"
    return concluded(report)
