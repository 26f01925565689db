"""Rules with scalars that the catalogue lacks, and what is refused of them."""

import itertools
import random

import numpy as np
import pytest

import opsplit as ops
from opsplit import inner, norm, where

rng = np.random.default_rng(1)
X, b, x0 = rng.standard_normal((12, 5)), rng.standard_normal(12), rng.standard_normal(5)
Q, c = X.T @ X, X.T @ b
h, g = ops.LeastSquares(X, b), ops.L1()
L, FIT = np.linalg.norm(Q, 2), np.linalg.solve(Q, c)
LASSO = ops.solve(h + g, tol=1e-12).x


def monotone_fista(x, y, t):
    z, s = g.prox(y - h.grad(y) / L, 1 / L), (1 + ops.sqrt(1 + 4 * t * t)) / 2
    new = where(h(z) + g(z) <= h(x) + g(x), z, x)
    return new, new + t / s * (z - new) + (t - 1) / s * (new - x), s


def pogm(x, y, z, t, last):
    new, s = x - h.grad(x) / L, (1 + np.sqrt(1 + 4 * t * t)) / 2
    step = (2 * t + s - 1) / (L * s)
    z = new + (t - 1) / s * (new - y) + t / s * (new - x) + (t - 1) / (L * last * s) * (z - x)
    return g.prox(z, step), new, z, s, step


def conjugate_gradients(x, r, d):
    a = inner(r, r) / inner(d, Q @ d)
    new = r - a * (Q @ d)
    return x + a * d, new, new + inner(new, new) / inner(r, r) * d


def balanced_admm(x, z, u, rho):
    x = h.prox(z - u, 1 / rho)
    new = g.prox(x + u, 1 / rho)
    primal, dual = norm(x - new), rho * norm(new - z)
    s = where(primal > 10 * dual, 2 * rho, where(dual > 10 * primal, rho / 2, rho))
    return x, new, rho / s * (u + x - new), s


def barzilai_borwein(x, w):
    return x - inner(x - w, x - w) / inner(x - w, h.grad(x) - h.grad(w)) * h.grad(x), x


def implicit(k, x):
    t = ops.schedule(lambda k: 1 + 0.5**k)(k)
    return k + 1, (1 + t * ops.linear(Q)).inv @ (x + t * c)


def silver(x, k):
    return x - ops.schedule([1.4, 2, 1.4, 3.4])(k) / L * h.grad(x), k + 1


RULES = {
    monotone_fista: (lambda x: (x, x, 1), LASSO),
    pogm: (lambda x: (x, x, x, 1, 1), LASSO),
    conjugate_gradients: (lambda x: (x, c - Q @ x, c - Q @ x), FIT),
    balanced_admm: (lambda x: (x, x, 0 * x, 0.01), LASSO),
    barzilai_borwein: (lambda x: (x - 0.01 * h.grad(x), x), FIT),
    implicit: (lambda x: (0, x), FIT),
    silver: (lambda x: (x, 0), FIT),
}


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
def test_a_run_is_the_rule_called_on_arrays(rule, engine):
    start, solution = RULES[rule]
    scheme, given = ops.iteration(rule, start=start), x0.copy()
    state = start(x0)
    for _ in range(4):
        state = rule(*state)
    for ours, theirs in zip(ops.solve(scheme, x0=given, tol=0, max_iter=4, engine=engine).state, state, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    result = ops.solve(scheme, x0=given, tol=1e-8, engine=engine)
    assert result.status == "converged" and np.array_equal(given, x0)
    np.testing.assert_allclose(result.x, solution, atol=1e-3)


@pytest.mark.parametrize(
    "f",
    [
        ops.L2(),
        ops.Huber(),
        ops.Box(0, np.arange(5.0)),
        ops.L1(np.arange(5.0)).conj,
        ops.Exp(),
        2 * ops.L1().shift(c),
        h,
    ],
    ids=str,
)
@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_any_prox_takes_a_varying_step(f, engine):
    scheme = ops.iteration(lambda x, t: (f.prox(x, t), 0.7 * t), start=lambda x: (x, 2))
    expected = f.prox(f.prox(f.prox(x0, 2), 1.4), 0.98)
    np.testing.assert_allclose(ops.solve(scheme, x0=x0, tol=0, max_iter=3, engine=engine).x, expected, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_other_fields(dtype):
    target = (c + (1j if dtype is complex else 0)).astype(dtype)
    result = ops.solve(ops.scheme("restarted-FISTA", f=g, h=ops.SquaredL2(target), gamma=0.5))
    assert result.status == "converged" and result.x.dtype == dtype
    np.testing.assert_allclose(result.x, g.prox(target), atol=2e-2)


def test_a_varying_scheme_steps_inside_another_rule():
    fista = ops.scheme("restarted-FISTA", f=g, h=h)
    twice = ops.iteration(lambda x, y, t: fista.step(fista.step((x, y, t))), start=lambda x: (x, x, 1))
    ours, theirs = (ops.solve(s, x0=x0, tol=0, max_iter=n).state for s, n in ((twice, 6), (fista, 12)))
    np.testing.assert_allclose(np.hstack(list(ours)), np.hstack(list(theirs)), atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda x, t: (g.prox(x - t * h.grad(x), t), t - 0.004), "iteration 4 .* t is -0.002, and must be positive"),
        (lambda x, t: (x - t / 2 * h.grad(x), t - 0.004), "step made of t = -0.002"),
        (lambda x, t: (x - t * h.grad(x), ops.sqrt(-t)), "t is not a number"),
        (lambda x, t: (x - t * h.grad(x), t / 0), "t is inf, and must be finite"),
    ],
)
def test_a_bad_step_stops_the_run_and_is_named(rule, message):
    scheme = ops.iteration(rule, start=lambda x: (x, 0.01))
    with pytest.warns(ops.OpsplitWarning, match=message):
        result = ops.solve(scheme, x0=x0)
    assert result.status == "stopped" and np.isfinite(result.x).all()
    with pytest.raises(ops.InputError, match="guard the scalar itself"):
        scheme.step(tuple(result.state))


def test_the_branch_that_is_not_taken_may_divide_by_zero():
    q = ops.SquaredL2(c)
    polyak = ops.iteration(lambda x: where(q(x) > 0, x - q(x) / norm(q.grad(x)) ** 2 * q.grad(x), x))
    np.testing.assert_array_equal(polyak.step(c)[0], c)
    np.testing.assert_allclose(polyak.step(0 * c)[0], c / 2)


def test_python_state_is_refused():
    counter, generator, blocks = itertools.count(), np.random.default_rng(0), [g, h]
    for rule in (
        lambda x, w: (g.prox(x + (k := next(counter)) / (k + 3) * (x - w)), x),
        lambda x: blocks[generator.integers(2)].prox(x),
        lambda x: random.choice(blocks).prox(x),
    ):
        with pytest.raises(ops.InputError, match="start="):
            ops.iteration(rule)


@pytest.mark.parametrize(
    ("rule", "start", "message"),
    [
        (lambda x, t: (x if t > 0 else -x, t), lambda x: (x, 1), "where"),
        (lambda x, t: ([1, 2][t] * x, t), lambda x: (x, 1), "schedule"),
        (lambda x, t: (x + t, t), lambda x: (x, 1), "cannot be added"),
        (lambda x, p: (x, x), lambda x: (x, 0), r"0 \* x"),
        (lambda x, t: (x, norm(x)), None, "give it a number in start="),
        (lambda x, t: (x, t), lambda x: (x,), "first value for each"),
        (lambda x, t: ((h + t * g).prox(x), t), lambda x: (x, 1), "write it as a step"),
        (lambda x: x, (1, 2), "start= is a function"),
    ],
)
def test_a_slip_is_explained(rule, start, message):
    with pytest.raises(ops.InputError, match=message):
        ops.iteration(rule, start=start)


def test_nothing_takes_it_for_a_fixed_method():
    fista, plain = ops.scheme("FISTA", h=ops.function("h", lipschitz=1), gamma=1), ops.scheme("forward-backward")
    assert (fista.certify().verdict, fista.certify().proven) == ("unknown", False)
    assert "vary" in fista.triple() and ops.equivalent(ops.scheme("FISTA"), ops.scheme("FISTA"))
    calls = [fista.reduce, fista.worst_case, fista.tuned, fista.region, fista.accelerated, fista.anchored]
    calls += [lambda: ops.equivalent(fista, plain), lambda: fista.metric]
    calls += [lambda: ops.solve(ops.scheme("FISTA", f=g, h=h), accelerate="anderson")]
    for call in calls:
        with pytest.raises(ops.UnsupportedError, match=r"var(y|ies)"):
            call()


def test_a_problem_that_moves_is_not_claimed():
    moving = ops.iteration(lambda x, k: (x - 0.01 * (h.grad(x) + (k % 2) * x), k + 1), start=lambda x: (x, 0))
    with pytest.raises(ops.UnsupportedError, match="no one problem"):
        ops.solve(moving)
    fading = ops.iteration(lambda x, k: (x - 0.01 * (h.grad(x) + x / (k + 1) ** 2), k + 1), start=lambda x: (x, 0))
    assert "in the limit" in repr(fading.problem)
    np.testing.assert_allclose(ops.solve(fading).x, FIT, atol=1e-3)


RING = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
W, own = (np.eye(4) + RING) / 3, ops.SquaredL2([1.0, 2, 3, 4])
HALF = (np.eye(4) + W) / 2
DECENTRALISED = {
    "EXTRA": (
        lambda x, w: (x + W @ x - HALF @ w - 0.3 * (own.grad(x) - own.grad(w)), x),
        lambda x: (W @ x - 0.3 * own.grad(x), x),
    ),
    "NIDS": (
        lambda x, w: (HALF @ (2 * x - w - 0.3 * (own.grad(x) - own.grad(w))), x),
        lambda x: (x - 0.3 * own.grad(x), x),
    ),
    "ADMM": (
        lambda x, p: ((z := own.prox((2 * x + RING @ x - p) / 4, 1 / 4)), p + 2 * z - RING @ z),
        lambda x: (x, 0 * x),
    ),
}


@pytest.mark.parametrize("name", DECENTRALISED)
def test_a_start_decides_what_is_conserved(name):
    rule, start = DECENTRALISED[name]
    scheme = ops.iteration(rule, start=start)
    assert [line.split()[0] for line in repr(scheme.problem).splitlines()] == ["minimise", "subject"]
    result = ops.solve(scheme, x0=np.array([3.0, 0, 1, 7]))
    assert result.status == "converged" and result.bounds == pytest.approx((2.5, 2.5), abs=1e-5)
    np.testing.assert_allclose(result.x, 2.5, atol=1e-3)


def test_extra_in_symbols():
    f, M, a = ops.function("f"), ops.metric("W"), ops.scalar("α")
    extra = ops.iteration(
        lambda x, w: (x + M @ x - (w + M @ w) / 2 - a * (f.grad(x) - f.grad(w)), x),
        start=lambda x: (M @ x - a * f.grad(x), x),
    )
    assert repr(extra.problem) == "minimise f(x)\nsubject to (W − I) x = 0"
    np.testing.assert_allclose(ops.solve(extra.bind(f=own, W=HALF, alpha=0.3)).x, 2.5, atol=1e-3)


def test_a_proven_method_without_a_norm_is_told_so():
    A, f = ops.linear(np.array([[1.0, 0.5]]) / 2), ops.SquaredL2([1.0, 2.0])

    def golden_ratio(x, z, p):
        z = (0.5 * x + z) / 1.5
        x = f.prox(z - A.H @ p, 1)
        return x, z, g.conj.prox(p + A @ x, 1)

    scheme = ops.iteration(golden_ratio)
    assert scheme.certify().proven
    with pytest.raises(ops.UnsupportedError, match="no known norm"):
        ops.solve(scheme, accelerate="anderson")
