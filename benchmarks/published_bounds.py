"""Methods from the literature as rules, each with the PEPit example that computes the same bound.

A comment marks each case that reaches PEPit's number through another class or measure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import opsplit as ops
from opsplit import iteration, norm, schedule, sqrt

N, MU = 5, 0.1
FIXED, INCLUSIONS = "fixed_point_problems", "monotone_inclusions_variational_inequalities"
COMPOSITE, SMOOTH = "composite_convex_minimization", "unconstrained_convex_minimization"

f, C = ops.function("f"), ops.function("C", indicator=True)
h, strong = ops.function("h", lipschitz=1), ops.function("h", convexity=MU, lipschitz=1)


class Case(NamedTuple):
    """`example` is the name of PEPit's function without its prefix, and `given` are its arguments."""

    example: str
    given: dict[str, Any]
    method: ops.Scheme
    measure: str | Callable[..., Any] = "objective"
    initial: str | Callable[..., Any] = "distance"
    steps: int = N

    def bound(self) -> ops.StepBound:
        return self.method.worst_case(steps=self.steps, measure=self.measure, initial=self.initial)


def J(T: Any, v: Any, step: float) -> Any:
    return T.prox(v, step) if isinstance(T, ops.Function) else ops.resolvent(step * T)(v)


def counted(rule: Callable[..., Any], copies: int = 1, first: float = 0) -> ops.Scheme:
    """A rule whose vectors all start equal, and whose last variable is a scalar."""
    return iteration(rule, start=lambda x: (*[x] * copies, first))


def fixed_points() -> Iterator[Case]:
    T, rate = ops.nonexpansive("T"), 1.1
    S = ops.nonexpansive("S", lipschitz=1 / rate)

    def halpern(x, a, k):
        return (a + (k + 1) * T(x)) / (k + 2), a, k + 1

    def park_ryu(x, a, s):
        s = 1 + rate**2 * s
        return a / s + (1 - 1 / s) * S(x), a, s

    def half(x):
        return norm(x - T(x)) ** 2 / 4

    mann = iteration(lambda x: x + 0.75 * (T(x) - x))
    rising = counted(lambda x, k: (T(x) + (x - T(x)) / (k + 2), k + 1))
    yield Case("halpern_iteration", {"n": N}, counted(halpern, 2), lambda x: norm(x - T(x)) ** 2)
    yield Case("krasnoselskii_mann_constant_step_sizes", {"n": N, "gamma": 0.75}, mann, half)
    yield Case("krasnoselskii_mann_increasing_step_sizes", {"n": N}, rising, half)
    contractive = counted(park_ryu, 2, 1)
    yield Case(
        "optimal_contractive_halpern_iteration", {"n": N, "gamma": rate}, contractive, lambda x: norm(x - S(x)) ** 2
    )


def splitting(first: Any, second: Any, step: float, weight: float, forward: Any = None) -> ops.Scheme:
    """Douglas-Rachford, or with a forward term Davis-Yin."""

    def rule(w):
        y = J(first, w, step)
        return w + weight * (J(second, 2 * y - w - (step * forward.grad(y) if forward else 0), step) - y)

    return iteration(rule)


def inclusions() -> Iterator[Case]:
    M, B, F = ops.monotone("M"), ops.monotone("B", monotonicity=MU), ops.monotone("F", lipschitz=1)
    G, step = ops.monotone("G", cocoercivity=1), 0.25

    def kim(x, y, w, k):
        new = J(M, y, 2)
        return new, new + k / (k + 2) * (new - 2 * x + w), y, k + 1

    def park_ryu(x, y, w, s):
        """s is the sum of the first powers of c²."""
        c, new = 1 + 2 * MU, J(B, y, 1)
        later = 1 + c**2 * s
        return new, new + ((s - 1) * (new - x + (w - x) / c) - 2 * MU * s * (y - new)) / later, y, later

    def optimistic(x, y, u):
        new = C.prox(y - step * u, step)
        return new, new + step * (u - F(new)), F(new)

    def popov(x, u):
        ahead = F(C.prox(x - step * u, step))
        return C.prox(x - step * ahead, step), ahead

    def last_move(x, w):
        return norm(x - w) ** 2

    yield Case("proximal_point", {"alpha": 2, "n": N}, iteration(lambda x: J(M, x, 2)), "step")
    yield Case("accelerated_proximal_point", {"alpha": 2, "n": N}, counted(kim, 3), last_move)
    yield Case("optimal_strongly_monotone_proximal_point", {"n": N, "mu": MU}, counted(park_ryu, 3, 1), last_move)
    # PEPit compares two runs. The classes allow any shift, so one of the two may rest at a solution.
    given = {"mu": MU, "alpha": 1.3, "theta": 0.9}
    yield Case("douglas_rachford_splitting", given | {"L": 1}, splitting(B, F, 1.3, 0.9), "distance", steps=1)
    yield Case("douglas_rachford_splitting_2", given | {"beta": 1}, splitting(B, G, 1.3, 0.9), "distance", steps=1)
    three = splitting(G, M, 1.3, 0.9, strong)
    yield Case("three_operator_splitting", given | {"L": 1, "beta": 1}, three, "distance", steps=1)
    given = {"n": N, "gamma": step, "L": 1}
    yield Case("optimistic_gradient", given, iteration(optimistic, start=lambda x: (y := C.prox(x), y, F(y))), "step")
    yield Case("past_extragradient", given, iteration(popov, start=lambda x: (y := C.prox(x), F(y))), "step")


def momentum(step: Callable[[Any], Any], weights: str) -> ops.Scheme:
    def nesterov(x, y, t):
        new, s = step(y), (1 + sqrt(1 + 4 * t**2)) / 2
        return new, new + (t - 1) / s * (new - x), s

    def rational(x, y, k):
        new = step(y)
        return new, new + k / (k + 3) * (new - x), k + 1

    return counted(nesterov, 2, 1) if weights == "Nesterov's" else counted(rational, 2)


def composite() -> Iterator[Case]:
    P, D = ops.metric("P", norm=1, least=MU), ops.function("D", indicator=True, diameter=1)
    other, alpha = ops.function("g", lipschitz=1), 0.9

    def fast_splitting(x, u, w, k):
        y = strong.prox(u, alpha)
        z = f.prox(2 * y - u, alpha)
        new = u + (1 - alpha) / (1 + alpha) * (z - y)
        return z, new + ops.maximum(k - 1, 0) / (k + 2) * (new - w), new, k + 1

    def plain_splitting(x, w):
        y = h.prox(w, 1)
        z = f.prox(2 * y - w, 1)
        return z, w + z - y

    def frank_wolfe(x, k):
        return x + 2 / (k + 2) * (D.subdiff.inv(-h.grad(x)) - x), k + 1

    def total(x):
        return f(x) + strong(x)

    given = {"mu": 0, "L": 1, "n": N}
    for name, weights in (("", "Nesterov's"), ("_simplified", "rational")):
        yield Case("accelerated_proximal_gradient" + name, given, momentum(lambda y: f.prox(y - h.grad(y)), weights))
    given = {"mu": MU, "L": 1, "gamma": 1, "n": N}
    yield Case("proximal_gradient", given, iteration(lambda x: f.prox(x - strong.grad(x))), "distance")
    yield Case("proximal_gradient_quadratics", given, iteration(lambda x: f.prox(x - P @ x)), "distance")
    given = {"mu": MU, "L": 1, "alpha": alpha, "n": N}
    fast = counted(fast_splitting, 3)
    yield Case("accelerated_douglas_rachford_splitting", given, fast, total, lambda u, u_star: norm(u - u_star) ** 2)
    yield Case(
        "douglas_rachford_splitting",
        {"L": 1, "alpha": 1, "theta": 1, "n": N},
        iteration(plain_splitting),
        lambda x: f(x) + h(x),
        lambda w, x_star: norm(h.prox(w, 1) - x_star) ** 2,
    )
    # Again one of PEPit's two runs rests at a solution.
    given = {"L": 1, "mu": MU, "alpha": 3, "theta": 1, "n": 2}
    yield Case("douglas_rachford_splitting_contraction", given, splitting(f, strong, 3, 1), "distance", steps=2)
    given = {"mu1": MU, "L1": 1, "L3": 1, "alpha": 1, "theta": 1, "n": 1}
    yield Case("three_operator_splitting", given, splitting(f, strong, 1, 1, other), "distance", steps=1)
    given = {"L": 1, "D": 1, "R": math.inf, "center": None, "n": N}
    yield Case("frank_wolfe", given, iteration(frank_wolfe, start=lambda x: (D.prox(x), 0)), lambda x: h(x) + D(x))


def silver(count: int, ratio: float) -> list[float]:
    """Altschuler and Parrilo's 2ᶜᵒᵘⁿᵗ steps for a strongly convex function."""
    z, steps = ratio, [2 / (1 + ratio)]
    for _ in range(count):
        factor = 1 - z + math.hypot(1, 1 - z)
        short, long = ((1 + t / ratio) / (1 + t) for t in (z / factor, z * factor))
        z, steps = z * factor, [*steps[:-1], short, *steps[:-1], long]
    return steps


def descent(function: ops.Function, steps: list[float]) -> ops.Scheme:
    return counted(lambda x, k: (x - schedule(steps)(k) * function.grad(x), k + 1))


def gradient_steps() -> Iterator[Case]:
    root, A, P = math.sqrt(2), ops.linear("A", norm=1), ops.metric("P", norm=1, least=MU)
    sloped, E = ops.function("f", slope=1), ops.linear("E", norm=0.1)
    plain, R = {"L": 1, "gamma": 1, "n": N}, ops.monotone("R", monotonicity=MU, lipschitz=1)
    yield Case("gradient_descent", plain, iteration(lambda x: x - h.grad(x)))
    yield Case(
        "gradient_descent_quadratics",
        plain | {"mu": MU},
        iteration(lambda x: x - P @ x),
        lambda x: ops.inner(x, P @ x) / 2,
    )
    given = {"mug": MU, "Lg": 1, "typeM": "gen", "muM": 0, "LM": 1, "gamma": 1, "n": N}
    yield Case("gradient_descent_lc", given, iteration(lambda x: x - A.H @ strong.grad(A @ x)), lambda x: strong(A @ x))
    long = descent(h, [root, 2, root, 2 + root, root, 2, root])
    yield Case("gradient_descent_silver_stepsize_convex", {"L": 1, "n": 7}, long, steps=7)
    given = {"L": 1, "mu": MU, "n": 4}
    yield Case(
        "gradient_descent_silver_stepsize_strongly_convex", given, descent(strong, silver(2, MU)), "distance", steps=4
    )
    yield Case("proximal_point", {"gamma": 3, "n": N}, iteration(lambda x: f.prox(x, 3)))

    # PEPit takes the best iterate, and the mean has the same bound.
    def subgradient(x, y, k):
        new = y - sloped.grad(y) / math.sqrt(N + 1)
        return x + (new - x) / (k + 2), new, k + 1

    yield Case(
        "subgradient_method",
        {"M": 1, "n": N, "gamma": 1 / math.sqrt(N + 1)},
        counted(subgradient, 2),
        lambda x: sloped(x),
    )
    # The restricted secant inequality and the error bound are strong monotonicity and a Lipschitz bound at a solution.
    given = {"mu": MU, "L": 1, "gamma": MU, "n": N}
    yield Case("subgradient_method_rsi_eb", given, iteration(lambda x: x - MU * R(x)), "distance")
    # A relative error in one gradient is its image under a map of that norm.
    inexact = iteration(lambda x: x - 2 / (1.1 + 0.9 * MU) * (1 + E) @ strong.grad(x))
    yield Case(
        "inexact_gradient_descent",
        {"L": 1, "mu": MU, "epsilon": 0.1, "n": 1},
        inexact,
        lambda x: strong(x),
        lambda x: strong(x),
        1,
    )


def accelerated() -> Iterator[Case]:
    root, plain, given = math.sqrt(MU), {"mu": 0, "L": 1, "n": N}, {"mu": MU, "L": 1, "n": N}
    thetas = [1.0]
    for k in range(N):
        thetas.append((1 + math.sqrt(1 + (8 if k == N - 1 else 4) * thetas[-1] ** 2)) / 2)

    def constant(x, y):
        new = y - strong.grad(y)
        return new, new + (1 - root) / (1 + root) * (new - x)

    def ogm(x, y, k):
        new, t, s = x - h.grad(x), schedule(thetas)(k), schedule(thetas)(k + 1)
        return new + ((t - 1) * (new - y) + t * (new - x)) / s, new, k + 1

    def ogm_g(x, y, k):
        new, t, s = x - h.grad(x), schedule(thetas)(N - k), schedule(thetas)(N - k - 1)
        return new + (2 * s - 1) / (2 * t - 1) * ((t - 1) / t * (new - y) + new - x), new, k + 1

    def item(x, z, a):
        b = ((1 + MU) * a + 2 + 2 * sqrt((1 + a) * (1 + MU * a))) / (1 - MU) ** 2
        delta = ((1 - MU) ** 2 * b - (1 + MU) * a) / (2 + 2 * MU + 2 * MU * a)
        y = z + a / ((1 - MU) * b) * (x - z)
        return y - strong.grad(y), z + delta * (MU * (y - z) - strong.grad(y)), b

    def guler(x, v, a):
        weight = (sqrt(a**2 + 4 * a) - a) / 2
        y = x + weight * (v - x)
        return (new := f.prox(y)), v + (new - y) / weight, (1 - weight) * a

    def two_steps(step: float, weight: float, lead: float) -> Callable[..., Any]:
        return lambda x, w: (x + weight * (x - w) - step * strong.grad(x + lead * (x - w)), x)

    def with_errors(x, y, k):
        """Each gradient has its own map."""
        slope = h.grad(y)
        new = y - slope - sum(schedule([j == i for j in range(3)])(k) * (E @ slope) for i, E in enumerate(errors))
        return new, new + k / (k + 3) * (new - x), k + 1

    def energy(function: ops.Function, weight: float) -> Callable[..., Any]:
        return lambda x, x_star: function(x) + weight / 2 * norm(x - x_star) ** 2

    def twice(x):
        return x, x

    for name, weights in (("", "Nesterov's"), ("_simplified", "rational")):
        yield Case("accelerated_gradient_convex" + name, plain, momentum(lambda y: y - h.grad(y), weights))
    yield Case(
        "accelerated_gradient_strongly_convex", given, iteration(constant, start=twice), initial=energy(strong, MU)
    )
    yield Case("optimized_gradient", {"L": 1, "n": N}, counted(ogm, 2))
    yield Case(
        "optimized_gradient_for_gradient",
        {"L": 1, "n": N},
        counted(ogm_g, 2),
        lambda x: norm(h.grad(x)) ** 2,
        "objective",
    )
    yield Case("information_theoretic", given, counted(item, 2), lambda z, z_star: norm(z - z_star) ** 2)
    yield Case(
        "accelerated_proximal_point", {"A0": 5, "gammas": [1] * N, "n": N}, counted(guler, 2, 5), initial=energy(f, 5)
    )
    ball = iteration(two_steps(0.5, 0.6, 0), start=twice)
    yield Case("heavy_ball_momentum", given | {"alpha": 0.5, "beta": 0.6}, ball, initial="objective")
    errors = [ops.linear(f"E{k}", norm=0.1) for k in range(3)]
    yield Case(
        "inexact_accelerated_gradient",
        {"L": 1, "epsilon": 0.1, "n": 3},
        counted(with_errors, 2),
        lambda x: h(x),
        steps=3,
    )
    r = 1 - root
    triple = iteration(two_steps(1 + r, r**2 / (2 - r), r**2 / ((1 + r) * (2 - r))), start=twice)
    yield Case("triple_momentum", given, triple, lambda x, w: strong(x + r**2 / (1 - r**2) * (x - w)))

    # Cyrus, Hu, Van Scoy and Lessard's method, and their Lyapunov function, which reads the last point of a gradient.
    p = 0.2 * (1 - MU) + 0.8 * r
    step, weight = (1 - p) ** 2 * (1 + p) / MU, p**3 / (1 - MU)
    lead, factor = weight / step, MU * (1 - p**2 - MU) / (2 * p * (1 - p))

    def robust(x, w, y):
        return *two_steps(step, weight, lead)(x, w), x + lead * (x - w)

    def lyapunov(x, w, y, x_star):
        size, gap = norm((x - p**2 * w) / (1 - p**2) - x_star) ** 2, y - x_star
        return (
            factor * size + (1 - MU) * (strong(y) - MU / 2 * norm(gap) ** 2) - norm(strong.grad(y) - MU * gap) ** 2 / 2
        )

    method = iteration(robust, start=lambda x, w: robust(x, w, x))
    yield Case("robust_momentum", {"mu": MU, "L": 1, "lam": 0.2}, method, lyapunov, lyapunov, 1)


def cases() -> Iterator[tuple[str, Case]]:
    """Each with the module of PEPit's examples that holds its peer."""
    groups = (
        (FIXED, fixed_points),
        (INCLUSIONS, inclusions),
        (COMPOSITE, composite),
        (SMOOTH, gradient_steps),
        (SMOOTH, accelerated),
    )
    return ((module, case) for module, group in groups for case in group())
