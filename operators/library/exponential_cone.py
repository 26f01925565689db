"""The exponential cone. Its projection is a root in one variable, as Friberg showed."""

from ..core.errors import ShapeError
from ..functions.feasibility import Value, feasibility_tolerance, indicator_value
from ..functions.numerics import nonzero
from ..functions.slices import Axis, Sliced, Slices
from ..functions.slopes import any_of, edge_slope
from ..functions.steps import Step
from ..spaces import arrays
from ..spaces.arrays import Array

Triple = tuple[Array, Array, Array]

# Further than this from 0 and from its bound, ρ changes the projection by e⁻⁴⁵, which is below rounding.
_REACH = 45.0
_BISECTIONS, _NEWTON_STEPS = 11, 4  # to within 0.03, and from there to rounding


def _exponentials(rho: Array) -> Triple:
    """e^ρ, 1 and e^−ρ, divided by the largest of them."""
    xp = arrays.namespace(rho)
    small, one = xp.exp(xp.where(rho > 0, -rho, rho)), xp.ones_like(rho)
    return xp.where(rho > 0, one, small * small), small, xp.where(rho > 0, small * small, one)


def _ray(rho: Array) -> Triple:
    """A multiple of (ρ, 1, e^ρ), on the surface of the cone."""
    up, middle, down = _exponentials(rho)
    xp = arrays.namespace(rho)
    y = xp.where(rho > 0, middle, down)
    return rho * y, y, xp.where(rho > 0, up, middle)


def _normal(rho: Array) -> Triple:
    """A multiple of (1, 1 − ρ, −e^−ρ), the outward normal along that ray."""
    _, x, z = _ray(-rho)
    return x, (1 - rho) * x, -z


def _along(v: Triple, way: Triple) -> Array:
    return v[0] * way[0] + v[1] * way[1] + v[2] * way[2]


def _onto(v: Triple, way: Triple) -> Triple:
    share = arrays.namespace(v[0]).maximum(_along(v, way), 0.0) / _along(way, way)
    return share * way[0], share * way[1], share * way[2]


def _root(x: Array, y: Array, z: Array) -> Array:
    """The ρ for which (x, y, z) is a point of that ray plus a normal there.

    x and y give the two multiples, which are positive between the bounds on ρ. There the z that they make rises with ρ.
    """
    xp = arrays.namespace(x)
    least, most = 1 - y / nonzero(x), x / nonzero(y)
    floor = xp.where(y > 0, xp.minimum(most, 0.0), xp.zeros_like(x)) - _REACH
    ceiling = xp.where(x > 0, xp.maximum(least, 0.0), xp.zeros_like(x)) + _REACH
    low, high = xp.where(x > 0, xp.maximum(least, floor), floor), xp.where(y > 0, xp.minimum(most, ceiling), ceiling)

    def excess(rho: Array) -> tuple[Array, Array]:
        up, middle, down = _exponentials(rho)
        ray, normal = (rho - 1) * x + y, x - rho * y
        value = ray * up - normal * down - z * (rho * (rho - 1) + 1) * middle
        return value, (ray + x) * up + (normal + y) * down - z * (2 * rho - 1) * middle

    below, above = low, high
    for _ in range(_BISECTIONS):
        rho = 0.5 * (below + above)
        is_short = excess(rho)[0] < 0
        below, above = xp.where(is_short, rho, below), xp.where(is_short, above, rho)
    rho = 0.5 * (below + above)
    for _ in range(_NEWTON_STEPS):
        value, slope = excess(rho)
        rho = xp.minimum(xp.maximum(rho - value / nonzero(slope), low), high)
    return rho


def _is_inside(x: Array, y: Array, z: Array) -> Array:
    xp = arrays.namespace(x)
    return (y > 0) & (z > 0) & (x <= y * (xp.log(nonzero(z)) - xp.log(nonzero(y))))


def _from_polar(x: Array, y: Array, z: Array) -> Triple:
    """The linear map that takes the polar cone onto the cone."""
    return y - x, x, -z


class ExponentialCone(Sliced):
    """The indicator of y·exp(x/y) ≤ z for y > 0, and of its limits: x ≤ 0, y = 0, z ≥ 0.

    Each triple (x, y, z) lies along `axis`.
    """

    indicator = homogeneous = real_only = True

    def __init__(self, axis: Axis = 0) -> None:
        super().__init__(axis)
        self._sample_shape = (3,) if self.axis is None else (3, 3)

    def _triples(self, v: Array) -> tuple[Triple, Slices]:
        slices = self._slices(v)
        if slices.size != 3:
            raise ShapeError(
                f"ExponentialCone(axis={self.axis}) needs 3 entries along that axis, and the array has shape "
                f"{slices.shape}; give axis=-1 for shape (n, 3), or reshape a flat array to (3, n)"
            )
        lines = slices.lines(v)
        return (slices.cut(lines, 0, 1), slices.cut(lines, 1, 2), slices.cut(lines, 2, 3)), slices

    def _split(self, v: Array) -> tuple[Array, Array]:
        """The projections onto the cone and onto its polar, each accurate at its own size."""
        given, slices = self._triples(v)
        xp, zero = slices.xp, slices.xp.zeros_like(given[0])
        size, negligible = nonzero(slices.on_lines(slices.max(xp.abs(v)))), arrays.epsilon(v) ** 2
        x, y, z = (xp.where(xp.abs(part) > negligible * size, part / size, zero) for part in given)
        inside, opposite, behind = _is_inside(x, y, z), _is_inside(*_from_polar(x, y, z)), (x <= 0) & (y <= 0)
        rho = _root(x, y, z)
        on_face = xp.minimum(given[0], 0.0), zero, xp.maximum(given[2], 0.0)
        off_face = zero, xp.minimum(given[1], 0.0), xp.minimum(given[2], 0.0)

        def joined(whole: Array, none: Array, flat: Triple, way: Triple) -> Array:
            parts = [
                xp.where(whole, own, xp.where(none, zero, xp.where(behind, face, size * curved)))
                for own, face, curved in zip(given, flat, _onto((x, y, z), way), strict=True)
            ]
            return slices.from_lines(xp.concat(parts, axis=slices.line_axis))

        return joined(inside, opposite, on_face, _ray(rho)), joined(opposite, inside, off_face, _normal(rho))

    def _unless_rounding(self, part: Array, whole: Array) -> Value:
        slices = self._slices(whole)
        return indicator_value(slices.xp.abs(part), slices.max(slices.xp.abs(whole)), whole)

    def value(self, x: Array) -> Value:
        return self._unless_rounding(self._split(x)[1], x)

    def proximal(self, v: Array, step: Step) -> Array:
        return self._split(v)[0]

    def conjugate(self, y: Array) -> Value:
        return self._unless_rounding(self._split(y)[0], y)

    def conjugate_proximal(self, v: Array, step: Step) -> Array:
        return self._split(v)[1]

    def _slope(self, x: Array, d: Array) -> Value:
        """At the apex d must lie in the cone, and elsewhere behind each plane that touches the cone at x."""
        (point, slices), (way, _) = self._triples(x), self._triples(d)
        xp, size, speed = slices.xp, slices.on_lines(slices.lengths(x)), slices.on_lines(slices.lengths(d))
        zero, one, floor = 0.0 * size, 0.0 * size + 1, arrays.epsilon(x) ** 2 * nonzero(size)
        y, z = xp.maximum(point[1], floor), xp.maximum(point[2], floor)
        curved = xp.where(point[1] > feasibility_tolerance(x) * size, one, zero)  # off the flat face y = 0
        planes = [(curved, _normal(point[0] / y)), (curved, _normal(xp.log(z / y)))]
        total: Value = 0.0
        for counts, normal in (*planes, (one, (zero, -one, zero)), (one, (zero, zero, -one))):
            scale = xp.sqrt(_along(normal, normal))
            rate = counts * _along(way, normal) / scale
            total = total + edge_slope(-_along(point, normal) / scale, rate, size, speed, x)
        at_apex = slices.lengths(x) == 0
        return total + self.value(xp.where(at_apex, d, xp.zeros_like(d))) if any_of(at_apex) else total

    def _conjugate_slope(self, y: Array, d: Array) -> Value:
        def mapped(v: Array) -> Array:
            triples, slices = self._triples(v)
            return slices.from_lines(slices.xp.concat(_from_polar(*triples), axis=slices.line_axis))

        return self._slope(mapped(y), mapped(d))
