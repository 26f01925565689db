"""Checks that a function or a linear map is what it claims to be, from the definitions alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .errors import InputError, OpsplitError, ShapeError, UnsupportedError
from .functions.base import Function
from .functions.user import function
from .linear.constructors import linear
from .linear.expression import LinearMap
from .node import require_data, walk
from .spaces import arrays
from .spaces.arrays import inner, norm
from .spaces.shapes import Shape, as_shape, unify

_STEPS = (0.1, 1.0, 7.0)
_NOISE = 1e-12  # of a value, relative to the numbers that went into it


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


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise _Violation(otherwise)


@contextmanager
def _recorded(report: Report, name: str) -> Iterator[None]:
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


def _concluded(report: Report) -> Report:
    report.passed = [name for name in report.passed if name not in report.failed]
    if report.failed:
        error = ConformanceError(repr(report))
        error.report = report
        raise error
    return report


def _holds_complex(node: Function | LinearMap) -> bool:
    return any(getattr(part, "is_complex", False) for part in walk(node))


def _check_tolerance(tolerance: float) -> None:
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance is relative, so it lies between 0 and 1, not at {tolerance}")


class _Sampler:
    def __init__(self, is_complex: bool, tolerance: float, seed: int) -> None:
        self.is_complex, self.tolerance = is_complex, tolerance
        self.generator = np.random.default_rng(seed)

    def normal(self, shape: Shape) -> np.ndarray:
        x = self.generator.standard_normal(shape)
        return x + 1j * self.generator.standard_normal(shape) if self.is_complex else x

    def close(self, first: Any, second: Any, scale: float, otherwise: str) -> None:
        miss = float(np.linalg.norm(np.ravel(first) - np.ravel(second)))
        _require(miss <= self.tolerance * scale, f"{otherwise}: they differ by {miss:.3g} at a scale of {scale:.3g}")


@dataclass(frozen=True)
class _Pair:
    """p = prox(v, step), so g = (v − p)/step is a subgradient at p. `slope` is the scale at which g rounds."""

    v: np.ndarray
    step: Any
    p: np.ndarray
    g: np.ndarray
    size: float
    slope: float


class _FunctionChecks(_Sampler):
    def __init__(self, f: Function, shape: Shape, scale: float, is_complex: bool, tolerance: float, seed: int) -> None:
        super().__init__(is_complex, tolerance, seed)
        self.f, self.shape, self.scale = f, shape, scale
        self._pairs: list[_Pair] = []

    def point(self) -> np.ndarray:
        return self.scale * self.normal(self.shape)

    def value(self, x: np.ndarray) -> float:
        value = float(self.f.value(x.copy()))
        _require(value > -math.inf, f"the value is {value}; outside the domain it must be inf")
        return value

    def pair(self, v: np.ndarray, step: Any) -> _Pair:
        p = np.asarray(self.f.proximal(v.copy(), step))
        _require(p.shape == v.shape, f"the prox maps shape {v.shape} to {p.shape}")
        _require(np.isfinite(p).all(), "the prox of a finite point is not finite")
        size = norm(v) + norm(p)
        return _Pair(v, step, p, (v - p) / step, size, size / float(np.min(step)))

    def pairs(self) -> list[_Pair]:
        if not self._pairs:
            # Points of one sign reach the insides of cones, which Gaussian ones rarely do.
            points = [self.point(), self.point(), abs(self.point()) + 0 * self.point()]
            self._pairs = [self.pair(v, step) for v, step in zip(points * 2, sorted(_STEPS * 2), strict=True)]
        return self._pairs

    def subgradients(self) -> list[_Pair]:
        if self.f.has_prox:
            return self.pairs()
        found = [(x, self.f.gradient(x.copy())) for x in (self.point() for _ in range(4))]
        return [_Pair(x + g, 1.0, x, g, norm(x), norm(g)) for x, g in found]

    def _minimal(self, at: _Pair) -> None:
        level = self.value(at.p)
        _require(level < math.inf, "the value is inf at a point that the prox returned")
        rivals = [other.p for other in self.pairs()]
        for reach in (1e-1, 1e-3):
            rivals += [self.pair(at.v + reach * self.point(), at.step).p, (1 + reach) * at.p, (1 - reach) * at.p]
            rivals += [at.p + reach * way for way in (at.v - at.p, at.p - at.v, self.point(), rivals[0] - at.p)]
        for z in rivals:
            value = self.value(z)
            shortfall = level + inner(at.g, z - at.p) - value
            noise = _NOISE * (1 + abs(level) + at.slope * at.size)
            allowed = self.tolerance * (abs(level) + at.slope * (norm(z - at.p) + at.size * self.f.indicator))
            _require(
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
            _require(excess <= self.tolerance * at.size * norm(given), f"‖Δp‖² exceeds ⟨Δp, Δv⟩ by {excess:.3g}")

    def moreau(self) -> None:
        for at in self.pairs():
            dual = self.f.conjugate_proximal(at.v / at.step, 1 / at.step)
            self.close(dual, at.g, at.slope, "the conjugate's prox is not (v − p)/step")

    def fenchel_young(self) -> None:
        for at in self.pairs():
            y = self.f.conjugate_proximal(at.v / at.step, 1 / at.step)
            value, dual = self.value(at.p), float(self.f.conjugate(y.copy()))
            if dual == math.inf and type(self.f).conjugate_proximal is Function.conjugate_proximal:
                # Moreau's identity may round to just outside the domain.
                dual = float(self.f.conjugate((1 - _NOISE) * y))
            _require(math.isfinite(dual), f"the conjugate is {dual} at a subgradient")
            scale = abs(value) + abs(dual) + at.size * at.slope + _NOISE / self.tolerance
            self.close(value + dual, inner(at.p, y), scale, "f(p) + f*(y) is not ⟨p, y⟩ for a subgradient y at p")
            for other in (3 * y, self.point()):
                far = self.pair(at.p + 100 * other, 100.0).p
                terms = (self.value(far), float(self.f.conjugate(other.copy())), -inner(far, other))
                allowed = self.tolerance * (sum(map(abs, terms)) + norm(far) * norm(other)) + _NOISE
                _require(sum(terms) >= -allowed, f"f(x) + f*(y) is below ⟨x, y⟩ by {-sum(terms):.3g}")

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
            _require(abs(measured - slope) <= allowed, f"it gives the slope {slope:.6g}; values give {measured:.6g}")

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
            _require(
                inner(dg, dx) >= convexity * norm(dx) ** 2 - slack * (norm(dx) + self.tolerance * (a.size + b.size)),
                f"it is not convex with the modulus convexity = {convexity:g}",
            )
            if lipschitz < math.inf:
                bound = lipschitz * (norm(dx) + self.tolerance * (a.size + b.size)) + slack
                _require(norm(dg) <= bound, f"its gradient changes faster than lipschitz = {lipschitz:g}")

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
            _require(self.value(at.p) == 0, "the value at a projection is not 0")
            outside = norm(at.v - at.p) > 1e-3 * at.size
            _require(not outside or self.value(at.v) == math.inf, "the value outside the set is not inf")

    def homogeneous(self) -> None:
        for at in self.pairs():
            self.close(self.pair(4 * at.v, 4 * at.step).p, 4 * at.p, at.size, "prox(cv, c·step) is not c·prox(v, step)")
            value = self.value(at.p)
            self.close(self.value(4 * at.p), 4 * value, abs(value) + at.size * at.slope, "f(cx) is not c·f(x)")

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
        _require((coarse >= weights).all(), "coarsen lowers a weight")
        at = self.pair(self.point(), 1 / coarse)
        self.close(self.f.conjugate_proximal(at.v * coarse, coarse), at.g, at.slope, "the two proxes disagree")
        self._minimal(at)

    def _outputs(self, x: np.ndarray) -> Iterator[tuple[str, np.ndarray, Any]]:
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
                _require(np.array_equal(given, x), f"{name} writes into its argument")

    def repeatable(self) -> None:
        for at in self.pairs()[:2]:
            self.close(self.pair(at.v, at.step).p, at.p, at.size, "the same call gives another answer")

    def dtype_kept(self) -> None:
        x = next(self._inside())[0]
        for given in (x, x.astype(arrays.dtype_like(np.float32, self.is_complex))):
            for name, _, result in self._outputs(given):
                if name not in ("value", "conjugate"):
                    _require(result.dtype == given.dtype, f"{name} turns {given.dtype} into {result.dtype}")

    def all(self) -> dict[str, Callable[[], None]]:
        f = self.f
        claimed = {"hessian": f.hessian is not None, "indicator": f.indicator, "homogeneous": f.homogeneous}
        claimed |= {"separable": f.separable}
        return {
            "optimality of the prox": self.optimality,
            "firm nonexpansiveness": self.firmness,
            "Moreau's identity": self.moreau,
            "Fenchel-Young": self.fenchel_young,
            "gradient against values": self.finite_differences,
            "gradient against the prox": self.gradient_at_prox,
            "convexity and lipschitz": self.constants,
            **{name: getattr(self, name) for name, claim in claimed.items() if claim},
            "diagonal metrics": self.coarsen,
            "inputs unchanged": self.inputs_unchanged,
            "repeatable": self.repeatable,
            "dtype kept": self.dtype_kept,
        }


def check_function(
    f: Any,
    shape: Any = None,
    *,
    complex: bool | None = None,
    scales: Sequence[float] = (0.05, 1.0, 20.0),
    tolerance: float = 1e-8,
    seed: int = 0,
) -> Report:
    """Test a function's prox, value, conjugate, gradient and traits against one another, at random points.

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
    _check_tolerance(tolerance)
    if not len(scales) or not all(0 < scale < math.inf for scale in scales):
        raise InputError(f"scales is a non-empty list of positive numbers, not {scales!r}")
    if complex and f.real_only:
        raise InputError(f"{f} is defined for real arrays only; leave out complex=True")
    space = unify(f.shape, None if shape is None else as_shape(shape), f"the shape of {f} and shape=") or (4, 4)
    is_complex = _holds_complex(f) if complex is None else complex
    report = Report(f"{f} on {'complex' if is_complex else 'real'} arrays of shape {space}")
    for index, scale in enumerate(scales):
        for name, check in _FunctionChecks(f, space, scale, is_complex, tolerance, seed + index).all().items():
            with _recorded(report, name):
                check()
    if not is_complex and not f.real_only:
        report.unchecked["complex arrays"] = "give complex=True"
    return _concluded(report)


class _MapChecks(_Sampler):
    def __init__(self, given: Any, shape: Any, is_complex: bool | None, tolerance: float, seed: int) -> None:
        self.given, self.is_foreign = given, hasattr(given, "matvec") and not isinstance(given, LinearMap)
        if self.is_foreign:
            # Its own methods are called, since wrapping it would hide its faults or refuse it outright.
            self.ishape, self.oshape = (given.shape[1],), (given.shape[0],)
            self.forward, self.backward = given.matvec, given.rmatvec
            holds_complex = np.dtype(given.dtype).kind == "c"
            self.complex_linear = getattr(given, "clinear", True)
            self.name = type(given).__name__
        else:
            self.given = map_ = linear(given).shaped(None if shape is None else as_shape(shape), None)
            require_data(map_)
            if map_.ishape is None:
                raise ShapeError(f"the map {map_} has no shape of its own; give shape=")
            self.ishape, self.oshape = map_.ishape, map_.oshape or map_.ishape
            self.forward, self.backward, holds_complex = map_.apply, map_.H.apply, map_.is_complex
            self.complex_linear = all(atom.complex_linear for atom in map_.atoms)
            self.name = str(map_)
        super().__init__(holds_complex if is_complex is None else is_complex, tolerance, seed)
        self.sides = [("A", self.forward, self.ishape), ("Aᴴ", self.backward, self.oshape)]

    def _input(self, shape: Shape) -> np.ndarray:
        # A map that is linear over the reals only, such as a real FFT, may take real arrays only.
        x = self.normal(shape)
        return x if self.complex_linear or shape is not self.ishape else x.real.copy()

    def adjoint(self) -> None:
        for _ in range(3):
            x, y = self._input(self.ishape), self._input(self.oshape)
            image, back = np.array(self.forward(x.copy())), np.array(self.backward(y.copy()))
            scale = norm(image) * norm(y) + norm(x) * norm(back)
            self.close(np.vdot(image, y).real, np.vdot(x, back).real, scale, "⟨Ax, y⟩ is not ⟨x, Aᴴy⟩")

    def linearity(self) -> None:
        c = -0.7 + 1.3j if self.is_complex and self.complex_linear else -1.7
        for name, call, shape in self.sides:
            x, z = self._input(shape), self._input(shape)
            first, second, both = (np.array(call(point)) for point in (x.copy(), z.copy(), c * x + z))
            self.close(
                both, c * first + second, norm(first) + norm(second), f"{name}(cx + z) is not c{name}x + {name}z"
            )

    def inputs_unchanged(self) -> None:
        for name, call, shape in self.sides:
            x = self._input(shape)
            call(given := x.copy())
            _require(np.array_equal(given, x), f"{name} writes into its argument")

    def norm_bound(self) -> None:
        try:
            bound = linear(self.given).norm()
        except InputError as error:
            raise UnsupportedError(str(error)) from None
        x = self._input(self.ishape)
        for _ in range(30):
            image = np.array(self.forward(x / (norm(x) or 1.0)))
            _require(
                norm(image) <= bound * (1 + self.tolerance), f"‖Ax‖/‖x‖ = {norm(image):.9g} > norm() = {bound:.9g}"
            )
            x = np.array(self.backward(image / (norm(image) or 1.0)))

    def dtype_kept(self) -> None:
        if self.is_foreign:
            raise UnsupportedError("linear() casts this operator's results; check linear(A) for that")
        for name, call, shape in self.sides:
            x = self._input(shape)
            result = call(x.astype(arrays.dtype_like(np.float32, arrays.is_complex(x))))
            _require(arrays.epsilon(result) > 1e-10, f"{name} turns single precision into {result.dtype}")


def check_map(
    A: Any, shape: Any = None, *, complex: bool | None = None, tolerance: float | None = None, seed: int = 0
) -> Report:
    """Test a map's adjoint, linearity and norm bound at random points.

    `A` is anything that `linear` accepts. The other arguments and the outcome are as for `check_function`.
    The tolerance is by default 1e-9, or 1e-4 for an operator that declares single precision.
    """
    if tolerance is None:
        tolerance = 1e-4 if hasattr(A, "matvec") and np.dtype(A.dtype).char in "fF" else 1e-9
    _check_tolerance(tolerance)
    checks = _MapChecks(A, shape, complex, tolerance, seed)
    report = Report(f"{checks.name} on {'complex' if checks.is_complex else 'real'} arrays of shape {checks.ishape}")
    for check in (checks.adjoint, checks.linearity, checks.inputs_unchanged, checks.norm_bound, checks.dtype_kept):
        with _recorded(report, check.__name__.replace("_", " ")):
            check()
    if not checks.is_complex:
        report.unchecked["complex arrays"] = "give complex=True"
    return _concluded(report)
