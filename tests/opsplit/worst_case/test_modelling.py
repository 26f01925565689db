"""Each way to write an operator, a map or a constant is modelled, or refused with its reason."""

import sys

import numpy as np
import pytest

import opsplit as ops
from opsplit.worst_case.search import sdp

f, g, b = ops.function("f"), ops.function("g"), ops.vector("b")
h, A = ops.function("h", convexity=0.1, lipschitz=1), ops.linear("A", norm=1)
X = np.random.default_rng(0).standard_normal((12, 4))
LOW, HIGH = np.linalg.eigvalsh(X.T @ X)[[0, -1]]


def descent(function, step):
    return ops.iteration(lambda x: x - step * function.grad(x))


RATES = {
    "scaled": (lambda: descent(3 * h, 0.2), 0.94),
    "conjugated": (lambda: descent(h.conj, 0.1), 0.9),
    "shifted": (lambda: descent(h.shift(np.ones(2)), 1), 0.9),
    "summed": (lambda: descent(h + ops.SquaredL2(), 0.5), 0.45),
    "composed": (lambda: descent(h @ ops.linear("A", norm=2, least=1), 0.25), 0.975),
    "at two points": (lambda: ops.iteration(lambda x: x - 0.2 * (h.grad(x) + h.grad(2 * x))), 0.94),
    "a constant": (lambda: ops.iteration(lambda x: x - h.grad(x) + b), 0.9),
    "an inverse": (lambda: ops.iteration(lambda x: x - (2 + A.H @ A).inv @ h.grad(x)), 1 - 0.1 / 3),
    "an expression": (lambda: 2 * ops.resolvent(h) - 1, 0.9 / 1.1),
    "a reduction": (lambda: ops.scheme("ADMM", g=h, gamma=0.7).reduce(), 0.875),
    "an argmin": (lambda: ops.scheme("ADMM", g=h, gamma=0.7), 0.875),
    "a metric": (lambda: ops.scheme("proximal-point", f=ops.function("f", convexity=1), M=np.diag([1, 2, 3.0])), 0.75),
    "data": (lambda: ops.scheme("ISTA", f=ops.L1(), h=ops.LeastSquares(X, X[:, 0]), gamma=1 / HIGH), 1 - LOW / HIGH),
    "a matrix": (lambda: ops.resolvent(ops.monotone(np.array([[1.0, 1], [-1, 1]]))), 0.5),
    "a constant operator": (
        lambda: ops.iteration(lambda x: x - h.grad(x) - ops.monotone("T", cocoercivity=np.inf)(x)),
        0.9,
    ),
    "large units": (lambda: descent(ops.function("h", convexity=1e6, lipschitz=1e7), 1e-7), 0.9),
}


@pytest.mark.parametrize("name", RATES)
def test_rate(name):
    method, rate = RATES[name]
    case = method().worst_case()
    assert case.verdict == "linear" and rate <= case.rate <= rate + 1e-3
    assert "V = " in str(case.proof) and r"\|" in case.proof.latex()


CONVERGENT = {
    "Landweber": lambda: ops.iteration(lambda x: f.prox(x - 1.9 * A.H @ (A @ x - b), 1.9)),
    "any map in an argmin": lambda: ops.scheme("ADMM", gamma=1),
    "one operator at one point twice": lambda: ops.scheme("Malitsky-Tam", operators=[f, f, g], gamma=1),
    "a postcomposition": lambda: ops.scheme("DRS", f=ops.postcompose(A, f), gamma=1),
    "roots in a reduction": lambda: ops.scheme("augmented-Lagrangian", U=A, R=0.5, Gamma=0.5).reduce(),
    "unlike units": lambda: ops.scheme("PDHG", A=ops.linear("A", norm=1e4), tau=1.3e-7, sigma=0.1),
    "an average with a map": lambda: ops.iteration(lambda x: 0.5 * x + 0.5 * A @ x),
    "an inverse in the metric": lambda: ops.scheme("PDS-III", A=A, M=1, Gamma=2),
}


@pytest.mark.parametrize("name", CONVERGENT)
def test_convergence(name):
    assert CONVERGENT[name]().worst_case().verdict == "converges"


def test_a_point_that_is_read_again_in_the_next_step():
    B = ops.monotone("B", lipschitz=1)
    verdicts = [
        ops.scheme("forward-reflected-backward", f=ops.monotone("T"), F=B, gamma=step).worst_case().verdict
        for step in (0.45, 0.55)
    ]
    assert verdicts == ["converges", "fails"]


@pytest.mark.parametrize(
    "method",
    [
        lambda: ops.iteration(lambda x: x + b),
        lambda: descent(ops.Linear([1.0, 2]), 1),
        lambda: ops.iteration(lambda x, total: (h.prox(x), total + x)),
        lambda: ops.scheme("proximal-point", f=ops.function("f", convex=False), gamma=1),
    ],
)
def test_no_fixed_point_or_a_waived_assumption_is_never_proven(method):
    case = method().worst_case()
    assert case.verdict == "unknown" and "nothing can be proven" in str(case)
    with pytest.raises(ops.UnsupportedError):
        method().worst_case(steps=2)


def test_resting_away_from_a_solution_is_not_convergence():
    assert ops.Scheme([[h, 1], [-1, g]], [[2, -1], [-1, 2]], [1, 0]).worst_case().verdict == "fails"


def test_what_no_call_reads_is_left_out_unless_it_grows():
    case = ops.scheme("Peaceman-Rachford", f=h, gamma=1).worst_case()
    assert case.verdict == "linear" and "left out" in str(case)
    assert ops.scheme("DRS", f=h, gamma=3, relaxation=2.1).worst_case().verdict == "fails"
    average = ops.iteration(lambda x, mean: (x - h.grad(x), 0.99 * mean + 0.01 * x))
    assert average.worst_case().rate == pytest.approx(0.99, abs=1e-4)


def test_data_fail_only_if_they_are_seen_to():
    steps = {"tau": 1.2 / HIGH**0.5, "sigma": 1.2 / HIGH**0.5}
    scheme = ops.scheme("PDHG", A=X, **steps)
    case = scheme.worst_case()
    bound, state = scheme.bind(**case.example), case.start
    for _ in range(50):
        state = bound.step(state)
    assert case.verdict == "fails" and np.linalg.norm(state[0]) > 1e3
    case = ops.scheme("PDHG", f=ops.Box(0, 1), g=ops.L1(), A=X, **steps).worst_case()
    assert (case.verdict, case.example) == ("unknown", None) and "other data" in str(case)


def test_an_example_fills_the_shape_that_data_fix():
    scheme = ops.iteration(lambda x: f.prox(x - 2.1 * A.H @ (A @ x - np.arange(3.0)), 2.1)).bind(f=ops.Zero(3))
    case = scheme.worst_case()
    assert case.verdict == "fails" and case.example["A"].shape == (3, 3)


def test_free_scalars_are_named():
    with pytest.raises(ops.UnboundError, match=r"bind\(γ=\.\.\.\)"):
        ops.scheme("DRS").worst_case()
    with pytest.raises(ops.UnboundError, match="M"):
        ops.scheme("proximal-point").worst_case()


def test_a_large_method_is_refused_before_any_solve(monkeypatch):
    monkeypatch.setattr(sdp.Numerical, "__init__", None)
    with pytest.raises(ops.LimitError, match="the limit is 40"):
        ops.scheme("Malitsky-Tam", operators=30, gamma=1).worst_case()
    with pytest.raises(ops.LimitError, match="the limit is 200; ask for fewer steps"):
        descent(h, 1).worst_case(steps=10**9)
    monkeypatch.setattr("opsplit.schemes.scheme.derive", None)
    with pytest.raises(ops.LimitError, match="the limit is 40"):
        ops.scheme("graph-DRS", edges=[(k, k + 1) for k in range(99)], gamma=1).worst_case()


def test_numbers_beyond_the_range_are_refused():
    with pytest.raises(ops.LimitError, match="other units"):
        descent(ops.function("h", lipschitz=1e200), 1e-200).worst_case()


def test_a_fixed_point_that_needs_two_calls_of_one_function():
    smooth = ops.function("h", lipschitz=1)
    rule = ops.iteration(lambda x, y: (x - smooth.grad(x), y + smooth.grad(x - smooth.grad(x))))
    assert "no fixed point" not in rule.worst_case().reason


def test_the_missing_solver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    with pytest.raises(ops.UnsupportedError, match="pip install clarabel"):
        descent(h, 1).worst_case()


def test_names_stay_text():
    proof = descent(ops.function(r"\end{x}$", convexity=0.1, lipschitz=1), 1).worst_case().proof
    assert r"\end{x}$" in str(proof) and r"\end{x}" not in proof.latex()


@pytest.mark.parametrize(("step", "verdict"), [(0.9, "converges"), (1.1, "fails")])
def test_calls_that_coincide_only_together(step, verdict):
    method = ops.scheme("extragradient", F=ops.monotone("F", lipschitz=1), gamma=step)
    assert method.worst_case().verdict == verdict
