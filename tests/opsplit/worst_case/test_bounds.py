"""Bounds after N steps and for all k, against published values and runs in NumPy."""

import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import opsplit as ops
from opsplit.worst_case.trusted.polynomials import K, value_at
from tests.random_bounds import largest_share

f, h, T = ops.function("f"), ops.function("h", lipschitz=1), ops.nonexpansive("T")
A, ROOT = ops.linear("A", norm=1), math.sqrt(2)
proximal_gradient, pdhg = ops.scheme("forward-backward", h=h, gamma=1), ops.scheme("PDHG", A=A, tau=0.9, sigma=0.9)


@ops.iteration(start=lambda x: (x, x, 0))
def fista(x, y, k):
    new = f.prox(y - h.grad(y))
    return new, new + k / (k + 3) * (new - x), k + 1


@ops.iteration(start=lambda x: (x, x, 0))
def halpern(x, a, k):
    return (a + (k + 1) * T(x)) / (k + 2), a, k + 1


def residual(x):
    return ops.norm(x - T(x)) ** 2


def descent(steps, function=h):
    return ops.iteration(lambda x, k: (x - ops.schedule(steps)(k) * function.grad(x), k + 1), start=lambda x: (x, 0))


def passes(script):
    return not subprocess.run([sys.executable, "-I", "-S", "-"], input=script.encode(), capture_output=True).returncode


@pytest.mark.parametrize(
    ("method", "steps", "measure", "value"),
    [
        (descent([1]), 6, "objective", 1 / 26),
        (proximal_gradient, 4, "objective", 1 / 16),
        (fista, 4, "objective", 2 / 38),
        (descent([ROOT, 2, ROOT, 2 + ROOT, ROOT, 2, ROOT]), 7, "objective", 0.0184215),
        (halpern, 5, residual, 4 / 36),
        (descent([5]), 8, "distance", 16.0**8),
        (descent([4 / 3], ops.function("h", convexity=0.5, lipschitz=1)), 10, "distance", 9.0**-10),
    ],
)
def test_published_bounds(method, steps, measure, value):
    found = method.worst_case(steps=steps, measure=measure)
    assert found.bound == pytest.approx(value, rel=1e-4) and found.proof.check()
    assert value * (1 - 1e-5) <= found.proof.bound <= value * 1.0002


def test_a_long_run_uses_nearby_steps_and_says_so():
    found = ops.scheme("proximal-point", f=ops.monotone("M"), gamma=1).worst_case(steps=40)
    assert found.bound == pytest.approx((39 / 40) ** 39 / 40, rel=1e-4) and "apart" in str(found)


@pytest.mark.parametrize(
    ("method", "measure", "constant", "order", "iterate"),
    [
        (proximal_gradient, "objective", 0.25, 1, "last"),
        (halpern, residual, 4, 2, "last"),
        (fista, "objective", 2, 2, "last"),
        (pdhg, "step", 1, 1, "last"),
        (pdhg, "gap", (1 / 0.9 + 1) / 2, 1, "average"),
    ],
)
def test_rates_for_all_k(method, measure, constant, order, iterate):
    found = method.worst_case(measure=measure)
    assert (found.order, found.iterate, found.measure) == (order, iterate, measure)
    assert found.constant == pytest.approx(constant, rel=0.05)
    script, text = found.proof.script(), found.proof.latex(full=True)
    assert passes(script) and not passes(script.replace("BOUND = ", "BOUND = Fraction(9, 10) * ", 1))
    assert text.isascii() and text.count("{") == text.count("}") and r"for all $k \geq 1$" in text


def test_no_rate_is_claimed_where_there_is_none():
    assert descent([2.5]).worst_case(measure="objective").order == 0
    assert ops.iteration(lambda x: T(x)).worst_case(measure=residual).proof is None
    found = ops.scheme("FISTA", h=h, gamma=1).worst_case(measure="objective")
    assert (found.order, found.constant) == (0, math.inf) and "rational" in str(found)


def test_a_coefficient_that_only_begins_as_a_rational_function_proves_nothing():
    rule = ops.iteration(lambda x, k: (x - ops.where(k < 50, 1, 3) * h.grad(x), k + 1), start=lambda x: (x, 0))
    assert rule.worst_case(measure="objective").order == 0
    with pytest.raises(ZeroDivisionError):
        1 / (K - 20)
    assert value_at((K + 1) / (K + 2), 3) == Fraction(4, 5) and not K - 20 >= 0


def test_irrational_coefficients_are_declared():
    proof = ops.scheme("FISTA", h=h, gamma=1).worst_case(steps=3, measure="objective").proof
    assert "nearby fractions" in str(proof) and "Remark" in proof.latex(full=True) and passes(proof.script())
    assert pickle.loads(pickle.dumps(proof)).check()


def test_an_infinite_bound_says_so():
    found = pdhg.worst_case(steps=3, measure="objective")
    assert found.bound == math.inf and not found.proven and "no bound" in str(found)


def test_slope_and_diameter():
    sloped, C = ops.function("f", slope=2), ops.function("C", indicator=True, diameter=3)
    found = ops.iteration(lambda x: x - sloped.grad(x) / 4).worst_case(steps=1, measure="distance")
    assert found.bound == pytest.approx(1 + 4 / 16, rel=1e-5) and "at most 1" in str(found)
    assert passes(found.proof.script())
    jump = ops.iteration(lambda x: C.subdiff.inv(-h.grad(x)), start=lambda x: C.prox(x))
    found = jump.worst_case(steps=1, measure=lambda x: h(x) + C(x))
    assert 2 < found.bound <= 9 / 2 + 1e-6 and passes(found.proof.script())


def test_the_other_classes():
    P, weak = ops.metric("P", norm=1, least=0.1), ops.function("w", convexity=-0.5, lipschitz=1)
    assert ops.iteration(lambda x: x - P @ x).worst_case().rate == pytest.approx(0.9)
    assert ops.iteration(lambda x: x - weak.grad(x)).worst_case(1, measure="distance").bound == pytest.approx(1.5**2)
    assert ops.iteration(lambda x: x - weak.grad(x) / 2).certify().verdict == "unknown"
    assert ops.iteration(lambda x: T(x)).worst_case().verdict == "fails"
    assert ops.iteration(lambda x: (x + T(x)) / 2).worst_case().verdict == "converges"
    # A step of the proximal point method on a ρ-cohypomonotone operator is (γ − 2ρ)/γ times as firm.
    method = ops.scheme("proximal-point", f=ops.monotone("C", cocoercivity=-0.25), gamma=1)
    assert method.worst_case(measure="step").constant == pytest.approx(2, rel=0.01)


def test_a_constant_may_be_a_symbol():
    method = ops.scheme("gradient-descent", h=ops.function("h", convexity=ops.scalar("mu"), lipschitz=1))
    assert method.bind(gamma=1).region(mu=np.array([0.1, 0.5])).rates == pytest.approx([0.9, 0.5], abs=0.01)
    with pytest.raises(ops.UnboundError, match="not tuned"):
        method.tuned()
    with pytest.raises(ops.InputError, match="convexity"):
        method.bind(mu=2)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: ops.function("f", diameter=1),
        lambda: ops.function("f", indicator=True, lipschitz=1),
        lambda: ops.function("f", slope=-1),
        lambda: ops.function("f", convexity=-2, lipschitz=1),
        lambda: ops.function(ops.L1(), slope=1),
        lambda: ops.monotone("T", monotonicity=1, cocoercivity=-1),
        lambda: ops.nonexpansive("T", lipschitz=0),
        lambda: ops.metric("M", least=1),
    ],
)
def test_bad_classes(declare):
    with pytest.raises(ops.InputError):
        declare()


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        ("value", "is one of"),
        (lambda x: ops.norm(x), r"norm\(v\)\*\*2"),
        (lambda x: h(x) + 1, "no constant term"),
        (lambda x: f(x), "does not call"),
        (lambda u, v, w: h(u), "by name"),
        (lambda x: x, "must give a scalar"),
    ],
)
def test_bad_measures(measure, cause):
    with pytest.raises(ops.InputError, match=cause):
        descent([1]).worst_case(steps=2, measure=measure)


def test_steps_that_read_the_iterates_are_refused_by_name():
    with pytest.raises(ops.UnsupportedError, match="t.* read the iterates"):
        ops.scheme("restarted-FISTA", h=h, gamma=1).worst_case(steps=2)


def test_a_bound_with_data_holds_on_those_data():
    draw = np.random.default_rng(0)
    fit, penalty = ops.LeastSquares(draw.standard_normal((3, 4)), draw.standard_normal(3)), 0.3 * ops.L1()
    method = ops.scheme("FISTA", h=fit, f=penalty, gamma=1 / fit.lipschitz)
    named, own = (method.worst_case(steps=3, measure=m).bound for m in ("objective", lambda x: fit(x) + penalty(x)))
    state, best = method.start(np.ones(4)), ops.solve(fit + penalty, tol=1e-10).x
    for _ in range(3):
        state = method.step(state)
    reached = ((fit + penalty)(state[0]) - (fit + penalty)(best)) / np.sum((1 - best) ** 2)
    assert reached <= named == pytest.approx(own) and named == pytest.approx(0.07618 * fit.lipschitz, rel=1e-3)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6])
def test_no_run_exceeds_a_bound(seed):
    assert 0.3 < largest_share(seed) <= 1 + 1e-5


def test_no_run_exceeds_a_bound_for_all_k():
    assert 0.3 < largest_share(5, for_all=True) <= 1


def test_no_run_of_pdhg_exceeds_the_bound_on_its_mean():
    size, draw, shares = 300.0, np.random.default_rng(0), []
    step = 0.9 / size
    found = ops.scheme("PDHG", A=ops.linear("A", norm=size), tau=step, sigma=step).worst_case(measure="gap")

    def shrunk(v, by):
        return np.sign(v) * np.maximum(abs(v) - by, 0)

    for _ in range(60):
        # f is a|x − x★| − ⟨Aᵀp★, x⟩ and g* is b|p − p★| + ⟨Ax★, p⟩, so that the gap is the sum of the two norms.
        M, (x_star, p_star, x, p) = draw.standard_normal((2, 2)), draw.standard_normal((4, 2))
        M, (a, b) = size * M / np.linalg.norm(M, 2), size * 10 ** draw.uniform(-1.5, 0, 2)
        initial, total = np.sum((x - x_star) ** 2 + (p - p_star) ** 2), 0
        for k in range(1, 15):
            old, x = x, x_star + shrunk(x - step * M.T @ (p - p_star) - x_star, step * a)
            p = p_star + shrunk(p + step * M @ (2 * x - old - x_star) - p_star, step * b)
            total = total + np.array([a * (x - x_star), b * (p - p_star)])
            shares.append(abs(total / k).sum() / (found.constant * initial / k))
    assert 0.3 < max(shares) <= 1


def test_tuning_finds_the_best_two_steps_in_any_units():
    method = descent([ops.scalar("a"), ops.scalar("b")], ops.function("h", lipschitz=1000)).tuned(2, "objective")
    assert method.worst_case(steps=2, measure="objective").bound == pytest.approx(65.946, rel=1e-4)


def test_tuning_finds_the_optimized_gradient_method():
    first, second = (ops.schedule([ops.scalar(f"{name}{k}", positive=False) for k in range(3)]) for name in "ab")

    @ops.iteration(start=lambda x: (x, x, 0))
    def method(x, y, k):
        new = x - h.grad(x)
        return new + first(k) * (new - y) + second(k) * (new - x), new, k + 1

    found = method.tuned(3, "objective").worst_case(steps=3, measure="objective")
    assert found.bound == pytest.approx(1 / (2 * 3.6422**2), rel=1e-3)


def test_threshold():
    method = ops.scheme("gradient-descent", h=h)
    converges, fails = method.threshold(gamma=(0, 3))
    assert 1.99 < converges < 2 == fails
    assert method.threshold(gamma=(0.5, 1)) == (1, None) and method.threshold(gamma=(3, 4)) == (None, 3)
    with pytest.raises(ops.InputError, match="low, high"):
        method.threshold(gamma=(2, 1))


def test_the_objective_is_taken_where_the_method_estimates_the_minimiser():
    S = ops.function("S", slope=1)

    @ops.iteration
    def momentum(m, w):
        m = 0.5 * m + S.grad(w)
        return m, w - 10 * m

    # With S = |·|, the first goes from w = 1 to −4, and the second from x = 1 to the estimate 98.
    for method, reached, words in (
        (momentum, 4, "objective at w"),
        (ops.iteration(lambda x: S.prox(100 * x, 1) / 100), 98, "objective at the step's"),
    ):
        found = method.worst_case(steps=2, measure="objective")
        assert found.bound >= reached * (1 - 1e-6)
        assert words in str(found)


def test_a_bound_claims_neither_a_least_value_without_convexity_nor_that_a_large_one_is_infinite():
    bumpy, convex = ops.function("w", convexity=-1, lipschitz=1), ops.function("h", lipschitz=1)
    assert "stationary" in str(ops.iteration(lambda x: x - bumpy.grad(x)).worst_case(steps=2, measure="objective"))
    found = ops.iteration(lambda x: x - 1000 * convex.grad(x)).worst_case(steps=1, measure="objective")
    assert found.bound == pytest.approx(999**2 / 2, rel=1e-2) or "may exist" in str(found)
