"""A run of a method on unknown vectors, and what is non-negative along it for every member of the classes.

Vectors are measured from their values at a solution, and functions from their tangents there. That keeps each class,
and puts the point (0, 0) on each graph.

These are the interpolation conditions of Taylor, Hendrickx and Glineur (functions), of Ryu, Taylor, Bergeling and
Giselsson (operators), and of Bousselmi, Hendrickx and Glineur (maps).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction

from .algebra import Equations, Number, QuadraticForm, SparseVector, inner, square, unit

ZERO = SparseVector()
ONE = unit(0)  # a function's value F is written ⟨F·ONE, ONE⟩, so that every formula is a sum of inner products


class SymbolicRun:
    """The unknowns of a run, numbered from 1, and the equations among them."""

    def __init__(self) -> None:
        self.count, self.known = 0, Equations()
        self.read: list[
            tuple[SparseVector, SparseVector | None]
        ] = []  # what calls have read; for a map, with the image

    def unknown(self) -> SparseVector:
        self.count += 1
        return unit(self.count)

    def vanishes(self, vector: SparseVector) -> None:
        self.known.add(vector)
        self.read.append((vector, None))

    def iterate(
        self, step: Callable[..., tuple[list[SparseVector], list[SparseVector]]], size: int, steps: int
    ) -> list[list[SparseVector]]:
        """From an unknown start, the values by step of each variable, and then of the others that `step` returns."""
        rows = [[self.unknown() for _ in range(size)]]
        for k in range(steps):
            following, others = step(*rows[k])
            rows[k:] = [[*rows[k], *others], following]
            if k == 0:
                self.read_first = list(self.read)
        return [[row[i] for row in rows if i < len(row)] for i in range(len(rows[0]))]

    def is_sum(self, claim: QuadraticForm, multiples: Sequence[tuple[Number, QuadraticForm]]) -> bool:
        """Whether the claim equals a sum of non-negative multiples of these forms, identically."""
        terms = claim.terms + [term for weight, form in multiples for term in (-weight * form).terms]
        rest = QuadraticForm((c, self.known.reduced(a), self.known.reduced(b)) for c, a, b in terms)
        return all(weight >= 0 for weight, _ in multiples) and not rest.expanded()

    def reads_only(
        self,
        state: list[SparseVector],
        measured: list[SparseVector],
        unread: list[SparseVector],
        later: list[SparseVector],
    ) -> bool:
        """Whether `measured` and `unread` make up the state, of which the calls and `later` see only `measured`."""

        def part(vector: SparseVector) -> SparseVector:
            return SparseVector({index: entry for index, entry in vector.items() if unit(index) in state})

        seen = [x for x, image in self.read_first if not (x in unread and image in measured)] + later
        own, whole = Equations(map(part, measured)), Equations(map(part, measured + unread))
        return not any(own.reduced(part(x)) for x in seen) and not any(map(whole.reduced, state))


class OperatorGraph:
    """The calls of one operator T, which is μ-strongly monotone and L-Lipschitz. Call 0 is at the solution."""

    def __init__(self, run: SymbolicRun, mu: Number = 0, L: Number | None = None) -> None:
        self.run, self.mu, self.L = run, Fraction(mu), L
        self.is_single_valued = L is not None
        self.calls = [(ZERO, ZERO, ZERO)]  # a point, a value of T there, and that of a function

    def uncentred(self) -> OperatorGraph:
        """With no call at the origin, for a run whose vectors are not measured from the solution."""
        self.calls = []
        return self

    def contains(self, point: SparseVector, value: SparseVector) -> None:
        """value ∈ T(point)"""
        run, level = self.run, self.run.unknown()
        for old_point, old_value, old_level in self.calls:
            if self.is_single_valued and not run.known.reduced(point - old_point):
                run.known.add(value - old_value)
                level = old_level
        self.calls.append((point, value, level))
        run.read += [(point, None), (value, None)]

    def __call__(self, x: SparseVector) -> SparseVector:
        value = self.run.unknown()
        self.contains(x, value)
        return value

    def resolvent(self, v: SparseVector, step: Number) -> SparseVector:
        """(I + step·T)⁻¹v"""
        x = self.run.unknown()
        self.contains(x, 1 / Fraction(step) * (v - x))
        return x

    def inverse_resolvent(self, v: SparseVector, step: Number) -> SparseVector:
        """(I + step·T⁻¹)⁻¹v"""
        p = self.run.unknown()
        self.contains(1 / Fraction(step) * (v - p), p)
        return p

    def differences(self, i: int, j: int) -> tuple[SparseVector, SparseVector]:
        """Of the points of two calls, and of their values."""
        return self.calls[i][0] - self.calls[j][0], self.calls[i][1] - self.calls[j][1]


class MonotoneOperator(OperatorGraph):
    """A monotone operator, which is also β-cocoercive. A negative μ or β takes the place of monotonicity."""

    def __init__(self, run: SymbolicRun, mu: Number = 0, L: Number | None = None, beta: Number = 0) -> None:
        super().__init__(run, mu, L)
        self.beta, self.is_single_valued = beta, L is not None or beta > 0

    def monotone(self, i: int, j: int) -> QuadraticForm:
        d, e = self.differences(i, j)
        return inner(d, e) - self.mu * square(d) if self.mu or self.beta >= 0 else QuadraticForm()

    def cocoercive(self, i: int, j: int) -> QuadraticForm:
        d, e = self.differences(i, j)
        return inner(d, e) - self.beta * square(e) if self.beta else QuadraticForm()

    def lipschitz(self, i: int, j: int) -> QuadraticForm:
        d, e = self.differences(i, j)
        return QuadraticForm() if self.L is None else self.L**2 * square(d) - square(e)


class ConvexFunction(OperatorGraph):
    """A closed convex function, whose subdifferential is T. Here μ < L."""

    grad = OperatorGraph.__call__
    subgradient = OperatorGraph.__call__
    prox = OperatorGraph.resolvent
    conjugate_prox = OperatorGraph.inverse_resolvent

    def value(self, i: int) -> QuadraticForm:
        return inner(self.calls[i][2], ONE)

    def convex(self, i: int, j: int) -> QuadraticForm:
        """At call i the function lies above its tangent at call j, by as much as μ and L imply."""
        (d, e), mu, r = self.differences(i, j), self.mu, 1 / Fraction(self.L) if self.L else 0
        curvature = mu * square(d) + r * square(e) - 2 * mu * r * inner(d, e)
        return self.value(i) - self.value(j) - inner(self.calls[j][1], d) - 1 / (2 - 2 * mu * r) * curvature

    def gradient_monotone(self, i: int, j: int) -> QuadraticForm:
        """A multiple of convex(i, j) + convex(j, i)."""
        (d, e), mu, r = self.differences(i, j), self.mu, 1 / Fraction(self.L) if self.L else 0
        return inner(d, e) - 1 / (1 + mu * r) * (mu * square(d) + r * square(e))


class MeasuredFunction(ConvexFunction):
    """One whose values are asked for. It may have subgradients of at most `slope`, or be the indicator of a set."""

    def __init__(
        self,
        run: SymbolicRun,
        mu: Number = 0,
        L: Number | None = None,
        slope: Number | None = None,
        indicator: bool = False,
        diameter: Number | None = None,
    ) -> None:
        super().__init__(run, mu, L)
        self.slope, self.indicator, self.diameter, self.anywhere = slope, indicator, diameter, set[int]()

    def evaluated(self, point: SparseVector) -> tuple[SparseVector, SparseVector, SparseVector]:
        """A call at the point, which need not be in the domain.

        A new one has a subgradient all the same. The function is the limit of its Lipschitz envelopes, which have
        one, and which agree with it on the other calls.
        """
        for call in self.calls:
            if not self.run.known.reduced(point - call[0]):
                return call
        self.anywhere.add(len(self.calls))
        self.contains(point, self.run.unknown())
        return self.calls[-1]

    def is_in_the_set(self, *calls: int) -> bool:
        return self.indicator and all(i >= 0 and i not in self.anywhere for i in calls)

    def sloped(self, i: int) -> QuadraticForm:
        return QuadraticForm() if self.slope is None else self.slope**2 * square(ONE) - square(self.calls[i][1])

    def at_least_zero(self, i: int) -> QuadraticForm:
        return self.is_in_the_set(i) * self.value(i)

    def at_most_zero(self, i: int) -> QuadraticForm:
        return -1 * self.at_least_zero(i)

    def within_diameter(self, i: int, j: int) -> QuadraticForm:
        if self.diameter is None or not self.is_in_the_set(i, j):
            return QuadraticForm()
        return self.diameter**2 * square(ONE) - square(self.differences(i, j)[0])


class GeneralMap:
    """A linear map A with least[0]·‖x‖ ≤ ‖Ax‖ ≤ norm·‖x‖. Its adjoint is `H`, which has least[1]."""

    def __init__(
        self,
        run: SymbolicRun,
        norm: Number | None = None,
        least: Sequence[Number] = (0, 0),
        H: GeneralMap | None = None,
    ) -> None:
        self.run, self.norm, self.least = run, norm, least[0]
        self.H: GeneralMap = H or GeneralMap(run, norm, least[::-1], self)
        self.graph = Equations()  # x − Ax for each x so far, with the unknown i of an image numbered −i

    def __call__(self, x: SparseVector) -> SparseVector:
        rest = self.graph.reduced(self.run.known.reduced(x))
        if max(rest, default=0) > 0:  # x is no combination of earlier arguments
            new = unit(-max(self.run.unknown()))
            self.graph.add(rest - new)
            rest = new
        image = SparseVector({-index: entry for index, entry in rest.items()})
        self.run.read.append((x, image))
        return image

    def is_no_eigenpair(self, x: SparseVector, image: SparseVector) -> bool:
        """Whether the image is a multiple of x that no member can give, so that x must be zero."""
        factor = image.get(max(x), Fraction(0)) / x[max(x)] if x else None
        return factor is not None and not image - factor * x and not self.allows(factor)

    def allows(self, eigenvalue: Fraction) -> bool:
        return self.least <= abs(eigenvalue) and (self.norm is None or abs(eigenvalue) <= self.norm)

    def adjoint(self, x: SparseVector, y: SparseVector) -> QuadraticForm:
        return inner(self(x), y) - inner(x, self.H(y))

    def bounded(self, x: SparseVector) -> QuadraticForm:
        return QuadraticForm() if self.norm is None else self.norm**2 * square(x) - square(self(x))

    def bounded_below(self, x: SparseVector) -> QuadraticForm:
        return square(self(x)) - self.least**2 * square(x)


class SelfAdjointMap(GeneralMap):
    """A self-adjoint map with lowest ⪯ A ⪯ norm."""

    def __init__(self, run: SymbolicRun, lowest: Number, norm: Number) -> None:
        super().__init__(run, H=self)
        self.lowest, self.highest = lowest, norm

    def allows(self, eigenvalue: Fraction) -> bool:
        return self.lowest <= eigenvalue <= self.highest

    def spectrum(self, x: SparseVector) -> QuadraticForm:
        return inner(self(x) - self.lowest * x, self.highest * x - self(x))
