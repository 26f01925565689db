"""The twenty derived iterations against Tables 1, 4 and 7, typed here as explicit updates."""

import numpy as np
import pytest
from numpy.linalg import inv

import opsplit as ops
from tests.opsplit.schemes.problems import PAPER, Kink, assert_same, ours, random_bowls, random_parts, random_point


def lagrangian(numeral, c, f, g, A, M, Omega, Gamma):
    (x, a, p), O, G, At = c, Omega, Gamma, A.conj().T

    def x_plain():
        return f.prox(x - inv(M) @ At @ p, M)

    def x_coupled(a):
        W = M + At @ G @ A
        return f.prox(inv(W) @ (M @ x + At @ G @ a - At @ p), W)

    def a_plain(p):
        return g.prox(a + inv(O) @ p, O)

    def a_coupled(x):
        return g.prox(inv(O + G) @ (O @ a + G @ A @ x + p), O + G)

    match numeral:
        case "I":
            x1, a1 = x_plain(), a_plain(p)
            return x1, a1, p + G @ (A @ (2 * x1 - x) - (2 * a1 - a))
        case "II":
            x1 = x_coupled(a)
            p1 = p + G @ (A @ x1 - a)
            return x1, a_plain(2 * p1 - p), p1
        case "III":
            a1 = a_plain(p)
            x1 = x_coupled(a1)
            return x1, a1, p + G @ (A @ x1 + a - 2 * a1)
        case "IV":
            x1 = x_plain()
            a1 = a_coupled(x1)
            return x1, a1, p + G @ (A @ (2 * x1 - x) - a1)
        case "V" | "VI":
            x1 = x_coupled(a)
            a1 = a_coupled(x if numeral == "V" else x1)
            return x1, a1, p + G @ (A @ x1 - a1)
        case "VII":
            xt, at, gap = x_plain(), a_plain(p), G @ (A @ x - a)
            return xt - inv(M) @ At @ gap, at + inv(O) @ gap, p + G @ (A @ xt - at)


def primal_dual(numeral, c, f, g, A, M, Gamma):
    x, p = c
    down, up = inv(M) @ A.conj().T, inv(Gamma) @ A

    def primal(p):
        return f.prox(x - down @ p, M)

    def dual(x):
        return g.conj.prox(p + up @ x, Gamma)

    match numeral:
        case "I":
            x1 = primal(p)
            return x1, dual(2 * x1 - x)
        case "II":
            p1 = dual(x)
            return primal(2 * p1 - p), p1
        case "III":
            p1 = dual(x)
            xt = primal(p1)
            return xt - down @ up @ (xt - x) - down @ (p1 - p), p1
        case "IV":
            x1 = primal(p)
            pt = dual(x1)
            return x1, pt - up @ down @ (pt - p) + up @ (x1 - x)
        case "V":  # as corrected
            pt = dual(x)
            x1 = primal(pt)
            return x1, pt + up @ (x1 - x)
        case "VI":
            xt = primal(p)
            p1 = dual(xt)
            return xt - down @ (p1 - p), p1
        case "VII":
            xt, pt = primal(p), dual(x)
            return xt - down @ (pt - p), pt + up @ (xt - x)


def mixed(numeral, c, f, g, h, A, B, M, Omega, Gamma, Theta):
    (x, a, b, p), O, G, T, At, Bt = c, Omega, Gamma, Theta, A.conj().T, B.conj().T
    if numeral in ("III", "VI"):
        W = M + At @ T @ A
        x1 = f.prox(inv(W) @ (M @ x + At @ T @ a - Bt @ b - At @ p), W)
    else:
        x1 = f.prox(x - inv(M) @ (At @ p + Bt @ b), M)
    if numeral in ("IV", "V"):
        b1 = h.conj.prox(b + G @ B @ x1, inv(G)) + G @ B @ (x1 - x)
    else:
        b1 = h.conj.prox(b + G @ B @ (2 * x1 - x), inv(G))
    match numeral:
        case "I" | "V":
            a1 = g.prox(a + inv(O) @ p, O)
            p1 = p + T @ (A @ (2 * x1 - x) - (2 * a1 - a))
        case "II" | "III":
            p1 = p + T @ (A @ (2 * x1 - x if numeral == "II" else x1) - a)
            a1 = g.prox(a + inv(O) @ (2 * p1 - p), O)
        case "IV":
            a1 = g.prox(inv(O + T) @ (O @ a + p + T @ A @ x1), O + T)
            p1 = p + T @ (2 * A @ x1 - A @ x - a1)
        case "VI":
            a1 = g.prox(a + inv(O) @ (T @ A @ x1 - T @ a + p), O)
            p1 = p + T @ (A @ x1 - a1)
    return x1, a1, b1, p1


TABLES = {"LAG": lagrangian, "PDS": primal_dual, "MIX": mixed}


@pytest.mark.parametrize("kind", ["quadratic", "complex", "non-smooth"])
@pytest.mark.parametrize("name", PAPER)
def test_a_step_is_the_tables(name, kind):
    rng, field = np.random.default_rng(1), complex if kind == "complex" else float
    parts, functions = random_parts(name, rng, field), random_bowls(name, rng, field)
    if kind == "non-smooth":
        functions = {key: Kink(0.4 + 0.3 * k) for k, key in enumerate(functions)}
    scheme = ops.scheme(name, **parts, **ours(functions))
    c = random_point(scheme, rng, field)
    family, numeral = name.split("-")
    for _ in range(2):
        expected = TABLES[family](numeral, c, **parts, **functions)
        assert_same(scheme.step(c), expected)
        c = expected


def test_a_step_without_a_closed_form_is_marked_inexact():
    parts = random_parts("LAG-VI", np.random.default_rng(0)) | {"Omega": 1.0, "Gamma": 1.0}
    x_step, a_step, _ = str(ops.scheme("LAG-VI", f=ops.L1(), g=ops.L1(), **parts)).splitlines()
    assert "inexact" in x_step
    assert "inexact" not in a_step
