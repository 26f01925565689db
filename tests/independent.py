"""Seeks a false status of `solve`, on problems written from the manual alone: python -m tests.independent COUNT

Each problem is a sum of terms w g(A x - b), with a minimiser planted through the optimality conditions. All data are
dyadic, and a draw is thrown away unless floating point holds it exactly. Values are recomputed to 120 digits.
"""

import sys
import warnings
from collections import Counter, namedtuple
from decimal import Decimal, localcontext

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import opsplit as ops

Term = namedtuple("Term", "name f value violation w A b p")
LOSSES = "square square l1 huber hinge hinge2 pinball elastic cube l2 linf max largest tv kl barrier exp logistic"
LOSSES = (LOSSES + " lse entropy own_prox own_conjugate own_gradient distance").split()
SETS = ["box", "box", "above", "point", "ball", "l1ball", "simplex", "cone", "isotonic", "halfspace"]
METHODS = ["PDHG", "ADMM", "Condat-Vu", "PD3O", "linearized-ADMM"]
INF, HALF = Decimal("inf"), Decimal("0.5")


class Inexact(Exception):
    """Floating point cannot hold this draw."""


def exact(a):
    return np.frompyfunc(Decimal, 1, 1)(np.asarray(a, float))


def held(a, dtype):
    rounded = a.astype(float).astype(dtype)
    if not (exact(rounded) == a).all():
        raise Inexact
    return rounded


def design(r, m, n):
    """A matrix of dyadic numbers that looks like data."""
    kind, t = r.integers(9), np.arange(m, dtype=float)[:, None]
    A = r.poisson(2, (m, n)) * 1.0
    if kind == 0:  # an intercept and time stamps
        A[:, 0], A[:, 1] = 1, r.choice([2000, 1.7e9]) + 60 * t[:, 0]
    elif kind == 1:  # prices
        A = (40000 + np.cumsum(r.integers(-20, 21, (m, n)), 0)) / 4
    elif kind == 2:  # one-hot columns and an intercept
        A = np.eye(n)[r.integers(n, size=m)]
        A[:, 0] = 1
    elif kind == 3:  # a polynomial basis
        A[:, :6] = (t % 16) ** np.arange(min(n, 6))
    elif kind == 4:  # a kernel
        A = np.round(np.exp(-8 * (t / m - np.arange(n) / n) ** 2) * 2**14) / 2**14
    elif kind == 5:  # a recursion
        A = np.eye(m, n) - r.choice([0.5, 1, 2]) * np.eye(m, n, 1)
    elif kind == 6:  # repeated rows, and a column that is repeated or nearly so
        A[:, 1] = A[:, 0] + r.choice([0, 2.0**-12, 2.0**-26]) * r.integers(-1, 2, m)
        A[-1] = A[0]
    elif kind == 7:
        A *= r.choice([-1, 0, 0, 1], (m, n))
    return A


def planted(r, name, m):
    """A function, its exact value or violation, a point z and a slope p there."""
    z, u = r.integers(-4, 5, m) * (r.random(m) < 0.7) * 1.0, r.integers(-3, 4, m) / 4
    sign, first, one, power = np.where(z, np.sign(z), u), np.eye(1, m)[0], np.ones(m), 2.0 ** r.integers(-3, 4, m)
    peak, triple = np.where(first, 5, z), np.r_[3.0, 4, np.zeros(m - 2)]

    def length(v):
        return (v @ v).sqrt()

    def huber(v):
        return sum(a * a / 2 if abs(a) < 1 else abs(a) - HALF for a in v)

    def own(**more):
        return ops.function(prox=lambda v, step: v - np.clip(v, -step, step), value=lambda v: abs(v).sum(), **more)

    def bell(v):
        return np.where(abs(v) < 1, v * v / 2, abs(v) - 0.5).sum()

    def softplus(v):
        return sum(max(-a, 0) + (1 + (-abs(a)).exp()).ln() for a in v)

    def logs(v):
        return sum(a.ln() for a in v) if min(v) > 0 else -INF

    top, k = r.choice([2.0, 2.0**20, 2.0**40]), 2.0 ** (m - 1).bit_length()
    spread = np.where(first, k - m + 1, 1) / k
    beyond, steps, near = z - np.clip(z, -2, 2), np.sign(np.diff(z)), ops.SquaredDistance(ops.Box(-2, 2))
    table = {
        "square": (ops.SquaredL2(), lambda v: v @ v / 2, z, z),
        "l1": (ops.L1(), lambda v: sum(abs(v)), z, sign),
        "huber": (ops.Huber(), huber, z / 2, np.clip(z / 2, -1, 1)),
        "hinge": (ops.Hinge(), lambda v: sum(np.maximum(1 - v, 0)), z + 1, (sign - 1) / 2),
        "hinge2": (ops.SquaredHinge(), lambda v: sum(np.maximum(1 - v, 0) ** 2), z + 1, 2 * np.minimum(z, 0)),
        "pinball": (ops.Pinball(0.25), lambda v: sum(np.maximum(v, -3 * v)) / 4, z, sign / 2 - 0.25),
        "elastic": (ops.ElasticNet(), lambda v: sum(abs(v)) + v @ v / 2, z, sign + z),
        "cube": (ops.PowerNorm(3), lambda v: sum(abs(v) ** 3) / 3, z, z * abs(z)),
        "l2": (5 * ops.L2(), lambda v: 5 * length(v), triple * r.integers(2), triple),
        "linf": (ops.Linf(), lambda v: max(abs(v)), peak, first),
        "max": (ops.Max(), max, 0 * z, spread),
        "largest": (ops.SumLargest(2), lambda v: sum(sorted(v)[-2:]), z + 3 * triple, np.sign(triple)),
        "tv": (ops.TotalVariation1D(), lambda v: sum(abs(np.diff(v))), z, -np.diff(np.r_[0, steps, 0])),
        "kl": (ops.KullbackLeibler(1), lambda v: sum(v - 1) - logs(v), power, 1 - 1 / power),
        "barrier": (ops.LogBarrier(), lambda v: -logs(v), power, -1 / power),
        "exp": (ops.Exp(), lambda v: sum(a.exp() if a < 700 else INF for a in v), 0 * z, one),
        "logistic": (ops.Logistic(), softplus, 0 * z, -one / 2),
        "lse": (m * ops.LogSumExp(), lambda v: m * (max(v) + sum(a.exp() for a in v - max(v)).ln()), one, one),
        "entropy": (ops.NegativeEntropy(), lambda v: sum(a * a.ln() for a in v if a > 0), one, one),
        "own_prox": (own(), lambda v: sum(abs(v)), z, sign),
        "own_conjugate": (own(conjugate=lambda y: 0 if abs(y).max() <= 1 else np.inf), lambda v: sum(abs(v)), z, sign),
        "own_gradient": (ops.function(value=bell, gradient=lambda v: np.clip(v, -1, 1)), huber, z, np.sign(z)),
        "distance": (near, lambda v: sum(np.maximum(abs(v) - 2, 0) ** 2) * HALF, z, beyond),
        "box": (ops.Box(0, top), lambda v: np.maximum(-v, v - Decimal(top)), np.clip(z, 0, 2), np.minimum(z, 0)),
        "above": (ops.Box(0, np.inf), lambda v: -v, np.maximum(z, 0), np.minimum(z, 0)),
        "point": (ops.Point(0), abs, 0 * z, z),
        "ball": (ops.L2Ball(5), lambda v: length(v) - 5, triple, triple * r.integers(3)),
        "l1ball": (ops.L1Ball(abs(peak).sum()), lambda v: sum(abs(v)) - int(abs(peak).sum()), peak, np.sign(peak)),
        "simplex": (ops.Simplex(), lambda v: max(abs(sum(v) - 1), -min(v)), spread, one),
        "cone": (ops.SecondOrderCone(), lambda v: length(v[1:]) - v[0], np.sign(triple), np.sign(triple) - 2 * first),
        "isotonic": (ops.Isotonic(), lambda v: max(-np.diff(v)), one, np.diff(np.r_[0, abs(z[1:]), 0])),
        "halfspace": (ops.HalfSpace(one, z.sum()), lambda v: sum(v) - int(z.sum()), z, one),
    }
    f, formula, z, p = table[name]
    return (f, None, formula, z, p) if name in SETS else (f, formula, None, z, p)


def problem(r):
    """The terms, a minimiser or ray, the units of x, and the truth: "solvable", "infeasible" or "unbounded"."""
    dtype = np.float32 if r.random() < 0.15 else np.float64
    n, reach = 310 if r.random() < 0.05 else int(r.integers(2, 12)), 1 if dtype is np.float64 else 0.4
    truth = r.choice(["solvable", "infeasible", "unbounded"], p=[0.8, 0.1, 0.1])

    def power(most, chance, size=None):
        return 2.0 ** np.round(reach * r.integers(-most, most + 1, size) * (r.random() < chance))

    x = r.integers(-5, 6, n) * (r.random(n) < 0.7) + np.floor(power(34, 0.4)) * (r.random(n) < r.choice([0.5, 1]))
    units, ray, terms = power(20, 0.4, n), np.r_[r.integers(-1, 3, n - 1), 1.0], []

    def add(name, f, value, violation, w, A, z, p):
        b = held(exact(A) @ exact(x) - exact(z), dtype)
        terms.append(Term(name, f, value, violation, w, held(exact(A / units), dtype), b, w * p))

    for name in [*r.choice(LOSSES, r.integers(0, 3)), *r.choice(SETS, r.integers(0, 3))] or ["square"]:
        A = np.eye(n) if r.random() < 0.3 else design(r, int(r.integers(2, min(2 * n, 40) + 2)), n)
        if truth == "unbounded":
            A[:, -1] = held(-exact(A[:, :-1]) @ exact(ray[:-1]), float)
        if name in ("point", "above"):
            A = A * power(30, 0.3, (len(A), 1))
        f, value, violation, z, p = planted(r, name, len(A))
        add(name, f, value, violation, power(24, 0.3), A, z, p)
    if r.random() < 0.2 and truth != "unbounded":  # a slack row with a big-M cost
        row, w = r.poisson(2, (1, n)) * power(30, 0.5), 2.0 ** r.integers(10, 40)
        add("big-M", ops.Pinball(1), lambda v: max(v[0], 0), None, w, row, -power(20, 0.5, 1), np.zeros(1))
    if truth == "infeasible":  # rows that must be at least 0, and whose sum must be less
        A = design(r, 3, n)
        A = np.vstack([A, held(-exact(A).sum(0), float)])
        add("clash", ops.Box(0, np.inf), None, lambda v: -v, 1.0, A, np.r_[0, 0, 0, -power(16, 0.5)], np.zeros(4))
    slope = -sum(exact(t.p) @ exact(t.A) for t in terms) * exact(units)
    if truth == "unbounded":
        slope[-1] -= Decimal(power(16, 0.5))
    slope, unit, how = held(slope, dtype).astype(float), np.ones(1), r.integers(4) * (truth != "unbounded")
    if how == 0:  # the balance comes from a cost, a row of least squares, an outlier or a ridge
        c = held(exact(slope / units), dtype)
        terms.append(Term("linear", ops.Linear(c), lambda v: exact(c) @ v, None, 1.0, np.eye(n, dtype=dtype), 0 * c, c))
    elif how == 1:
        add("square", ops.SquaredL2(), lambda v: v @ v / 2, None, 1.0, slope[None], unit, unit)
    elif how == 2:
        add("l1", ops.L1(), lambda v: abs(v[0]), None, 1.0, slope[None], power(20, 0.5, 1), unit)
    else:
        w = power(16, 0.5)
        add("square", ops.SquaredL2(), lambda v: v @ v / 2, None, w, np.eye(n), slope / w, slope / w)
    return terms, held(exact((ray if truth == "unbounded" else x) * units), dtype), units, truth


def written(r, terms, constant):
    """The objective, with its maps dense, sparse or matrix-free, and on one unknown or two."""
    n, parts = terms[0].A.shape[1], []
    split = ops.unknowns(u=1, v=n - 1) if r.random() < 0.15 else None

    def wrapped(A):
        free = LinearOperator(A.shape, A.__matmul__, A.T.__matmul__, dtype=A.dtype)
        return ops.linear([A, A, sp.csr_array(A), free][r.integers(4)])

    for t in terms:
        f = t.w * (t.f.shift(t.b) if t.b.any() else t.f)
        if split:
            parts.append(f @ (wrapped(t.A[:, :1]) @ split[0] + wrapped(t.A[:, 1:]) @ split[1]))
        elif t.name == "square" and r.random() < 0.5:
            fit = t.w * ops.LeastSquares(wrapped(t.A), t.b)
            parts.append(ops.SeparableSum([fit], [n]) if r.random() < 0.25 else fit)
        else:
            parts.append(f @ (ops.Identity(n) if np.array_equal(t.A, np.eye(n)) else wrapped(t.A)))
    objective = sum(parts[1:], parts[0])
    return objective + constant if constant else objective, split


def measured(terms, x, eps):
    """The objective at x, its rounding, the worth of a relative change in the maps, and the relative violation."""
    total, rounding, worth, violated = Decimal(0), 0.0, 0.0, 0.0
    for t in terms:
        v, size = exact(t.A) @ exact(x) - exact(t.b), abs(t.A.astype(float)) @ abs(x.astype(float)) + abs(t.b)
        if len(x) > 300:  # a matrix-free map is judged by norms
            size = np.full(len(v), np.linalg.norm(size))
        worth += abs(t.p) @ size
        if t.value is None:
            miss = np.array(t.violation(v), float)
            violated = max(violated, np.max(miss / (size + 1e-300 if miss.ndim else size.sum() + 8)))
            continue
        value = Decimal(t.w) * t.value(v)
        total += value
        if value.is_finite():
            moves = (exact(16 * eps * size * s) for s in (1, -1, np.where(v > 0, 1, -1), (-1) ** np.arange(len(v))))
            rounding += float(max(abs(Decimal(t.w) * t.value(v + d) - value) for d in moves))
            rounding += 16 * eps * (abs(float(value)) + t.w * len(v) * (t.name in ("kl", "lse", "entropy", "barrier")))
    return total, rounding + 16 * eps * worth, worth, violated


def judged(result, terms, best, truth, constant, tol):
    """Why the result is false, or None."""
    status, (lower, upper) = result.status, result.bounds
    if status in ("infeasible", "unbounded"):
        return None if status == truth else f"the problem is {truth}"
    x = np.concatenate(result.x) if isinstance(result.x, tuple) else result.x
    if not np.isfinite(x).all():
        return "x is not finite" if status == "converged" else None
    eps, bracket = float(np.finfo(x.dtype).eps), status == "converged" and "backward" not in result.message
    value, rounding, worth, violated = measured(terms, x, eps)
    least, more, worth_there, _ = measured(terms, best, eps)
    excess, value, least = float(value - least), float(value) + constant, float(least) + constant
    rounding += 4 * eps * abs(constant)
    if np.isfinite([value, result.objective]).all() and abs(result.objective - value) > 4 * rounding + 1e-300:
        return f"objective {result.objective!r}, but it is {value!r} at x"
    if status == "converged" and violated > (16 * eps if bracket else 4 * tol):
        return f"a constraint is violated by {violated:.3g} of its terms"
    if bracket and not np.isfinite([lower, upper]).all():
        return f"a bracket is claimed, and the bounds are {result.bounds}"
    if truth == "unbounded" and lower > -np.inf:
        return f"a lower bound {lower!r} for an unbounded problem"
    if truth != "solvable":  # a backward error may excuse a slight fall along the ray, or a slight violation
        slight = truth == "infeasible" or -(terms[-1].p @ best) <= tol * (abs(terms[-1].p) @ abs(best))
        return f"the problem is {truth}" if status == "converged" and (bracket or not slight) else None
    if lower > least + more + 4 * eps * abs(least) or upper < least - more - rounding:
        return f"bounds {result.bounds} miss {least!r}"
    allowed = 2 * tol * abs(value - constant) + rounding + more + (0 if bracket else 4 * tol * (worth + worth_there))
    if status == "converged" and excess > allowed:
        return f"{value!r} is above {least!r} by more than {allowed:.3g}: {result.message}"
    return None


def drawn(seed):
    """The objective, the options of `solve`, and the arguments of `judged`."""
    r = np.random.default_rng(seed)
    while True:
        try:
            terms, best, units, truth = problem(r)
            break
        except Inexact:
            pass
    constant = float(r.choice([0, 0, 0, 1e9, -1e6]))
    objective, split = written(r, terms, constant)
    tol = float(r.choice([1e-2, 1e-4, 1e-6, 1e-6, 1e-10] if best.dtype == float else [1e-2, 1e-4]))
    options = {"tol": tol, "max_iter": int(r.choice([1, 7, 60, 600, 1500, 1500, 1500, 1500])), "engine": "numpy"}
    if r.random() < 0.15:
        options["method"] = str(r.choice(METHODS))
    if r.random() < 0.25 and not split:
        options["x0"] = (best + units * r.choice([1e-3, 1e4, 1e12]) * r.standard_normal(len(best))).astype(best.dtype)
    return objective, options, (terms, best, truth, constant, tol)


def tried(seed):
    """The status for this seed, and why it is false or None."""
    with localcontext(prec=120, traps=[]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        objective, options, known = drawn(seed)
        try:
            result = ops.solve(objective, progress=False, **options)
        except ops.OpsplitError as error:
            return "refused", None if "method" in options else f"valid input is refused: {error}"
        except Exception as error:
            return "raised", repr(error)
        return result.status, judged(result, *known)


if __name__ == "__main__":
    count, first = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    counts = Counter()
    for seed in range(first, first + count):
        status, why = tried(seed)
        counts.update([status, "false"] if why else [status])
        if why:
            print(seed, status, why, flush=True)
    print(dict(counts))
