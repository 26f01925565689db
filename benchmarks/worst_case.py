"""The time of a proven rate, and bounds after N steps beside PEPit's: python -m benchmarks.worst_case"""

from __future__ import annotations

import math
from collections.abc import Callable

from PEPit import PEP, Point
from PEPit.examples.fixed_point_problems import wc_krasnoselskii_mann_constant_step_sizes
from PEPit.examples.monotone_inclusions_variational_inequalities import wc_proximal_point
from PEPit.functions import ConvexFunction, SmoothConvexFunction, SmoothStronglyConvexFunction
from PEPit.operators import CocoerciveOperator, MonotoneOperator
from PEPit.primitive_steps import proximal_step

import opsplit as ops

from .measuring import in_turns, seconds, table, times

STEPS = 10
SOLVER = "CLARABEL"  # as ours, so that the two programs are compared and not two solvers

f, g, T = ops.function("f"), ops.function("g"), ops.monotone("T")
smooth, strong = ops.function("h", lipschitz=1), ops.function("h", convexity=0.1, lipschitz=1)
A = ops.linear("A", norm=1)


def triple_momentum() -> ops.Scheme:
    r = 1 - math.sqrt(0.1)
    step, momentum, lead = 1 + r, r * r / (2 - r), r * r / ((1 + r) * (2 - r))
    return ops.iteration(lambda x, z: (x + momentum * (x - z) - step * strong.grad(x + lead * (x - z)), x))


def rates() -> None:
    methods = {
        "Proximal gradient": ops.scheme("forward-backward", h=strong, gamma=2 / 1.1),
        "Triple momentum": triple_momentum(),
        "Peaceman-Rachford": ops.scheme("Peaceman-Rachford", f=strong, gamma=math.sqrt(10)),
        "ADMM": ops.scheme("ADMM", g=strong, A=A, gamma=1),
        "Davis-Yin": ops.scheme("Davis-Yin", h=strong, gamma=1),
        "Condat-Vu": ops.scheme("Condat-Vu", g=ops.function("g", lipschitz=1), h=strong, A=A, tau=0.7, sigma=0.7),
        "PDHG at τσ‖A‖² = 1.3": ops.scheme("PDHG", A=A, tau=1.3, sigma=1),
        "MIX-V": ops.scheme("MIX-V", A=A, B=ops.linear("B", norm=1), M=1, Omega=1, Gamma=0.5, Theta=1 / 3),
    }
    rows = []
    for name, method in methods.items():
        case = method.worst_case()
        rows.append([name, case.verdict, f"{case.rate:.6f}", f"{case.attained:.6f}", seconds(method.worst_case, 2)])
    table("One worst case", ["Method", "Verdict", "Proven", "Attained", "Seconds"], rows)


def last_step(problem: PEP, step: Callable[[Point], Point], solution: Point) -> float:
    """PEPit's bound on the square of the last step, from a start within 1 of the solution."""
    x = previous = problem.set_initial_point()
    problem.set_initial_condition((x - solution) ** 2 <= 1)
    for _ in range(STEPS):
        previous, x = x, step(x)
    problem.set_performance_metric((x - previous) ** 2)
    return problem.solve(solver=SOLVER, verbose=0)


def proximal_gradient() -> float:
    problem = PEP()
    h, f = problem.declare_function(SmoothConvexFunction, L=1), problem.declare_function(ConvexFunction)
    return last_step(problem, lambda x: proximal_step(x - 1.5 * h.gradient(x), f, 1.5)[0], (h + f).stationary_point())


def douglas_rachford() -> float:
    problem = PEP()
    h, f = problem.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1), problem.declare_function(ConvexFunction)
    x = (h + f).stationary_point()

    def step(w: Point) -> Point:
        y = proximal_step(w, h, 1)[0]
        return w + proximal_step(2 * y - w, f, 1)[0] - y

    return last_step(problem, step, x + h.gradient(x))


def three_operators() -> float:
    problem = PEP()
    first, second = (problem.declare_function(MonotoneOperator) for _ in range(2))
    forward = problem.declare_function(CocoerciveOperator, beta=1)
    x = (first + second + forward).stationary_point()

    def step(w: Point) -> Point:
        y = proximal_step(w, first, 1)[0]
        return w + proximal_step(2 * y - w - forward.gradient(y), second, 1)[0] - y

    return last_step(problem, step, x + first.list_of_points[0][1])


def bounds() -> None:
    """The first two are PEPit's examples as they stand. The others are its examples' methods, with this measure."""
    operators = {"f": T, "g": ops.monotone("U"), "h": ops.monotone("C", cocoercivity=1)}
    # A nonexpansive map N is 2J − I, and then a step with the weight 0.7 is 1.4 times the ½(Nx − x) that PEPit bounds.
    cases = {
        "Proximal point": (
            ops.scheme("proximal-point", f=T, gamma=2),
            lambda: wc_proximal_point(2, STEPS, solver=SOLVER, verbose=-1)[0],
        ),
        "Krasnoselskii-Mann": (
            ops.scheme("proximal-point", f=T, gamma=1, relaxation=1.4),
            lambda: 1.4**2 * wc_krasnoselskii_mann_constant_step_sizes(STEPS - 1, 0.7, solver=SOLVER, verbose=-1)[0],
        ),
        "Proximal gradient": (ops.scheme("forward-backward", h=smooth, gamma=1.5), proximal_gradient),
        "Douglas-Rachford": (ops.scheme("DRS", f=strong, gamma=1).reduce(), douglas_rachford),
        "Three operators": (ops.scheme("Davis-Yin", **operators, gamma=1).reduce(), three_operators),
    }
    rows = []
    for name, (method, peer) in cases.items():
        ours, theirs = method.worst_case(steps=STEPS).bound, peer()
        assert math.isclose(ours, theirs, rel_tol=1e-3), f"{name}: {ours} against PEPit's {theirs}"
        own, other = in_turns([lambda method=method: method.worst_case(steps=STEPS), peer], rounds=2)
        rows.append([name, f"{ours:.6g}", f"{theirs:.6g}", own, other, times(other / own)])
    table(f"The square of step {STEPS}", ["Method", "Bound", "PEPit's", "Seconds", "PEPit's", "Sooner by"], rows)


if __name__ == "__main__":
    rates()
    bounds()
