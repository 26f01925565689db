"""The curves of `compare`, against a textbook loop: what it records, baselines, and bounds beside a run."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import opsplit as ops

rng = np.random.default_rng(0)
A, b = rng.standard_normal((8, 5)), rng.standard_normal(8)
h, f, step = ops.LeastSquares(A, b), 0.5 * ops.L1(), 1 / np.linalg.norm(A, 2) ** 2
best = ops.solve(h + f, tol=1e-12)


@ops.iteration
def ours(x):
    return f.prox(x - step * h.grad(x), step)


def theirs():
    x = np.zeros(5)
    while True:
        v = x - step * A.T @ (A @ x - b)
        x[:] = np.sign(v) * np.maximum(abs(v) - 0.5 * step, 0)
        yield x


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def comparison():
    methods = {"ours": ours, "theirs": theirs, "listed": [x.copy() for _, x in zip(range(9), theirs(), strict=False)]}
    return ops.compare(methods, h + f, tol=0, max_iter=30, record=["squared_error", "squared_step"])


def test_a_baseline_has_the_curves_of_the_same_method(comparison):
    points = np.array([x.copy() for _, x in zip(range(30), theirs(), strict=False)])
    for run in (comparison["ours"], comparison["theirs"]):
        assert run.status == "max_iter" and list(run.iteration) == list(range(1, 31)) and np.all(np.diff(run.time) > 0)
        assert_allclose(run.objective, [(h + f)(x) for x in points])
        assert_allclose(run.history["squared_error"], np.sum((points - best.x) ** 2, axis=1), atol=1e-12)
        assert_allclose(run.history["squared_step"][1:], np.sum(np.diff(points, axis=0) ** 2, axis=1), atol=1e-20)
    assert comparison["listed"].status == "ended" and "nan" not in str(comparison)
    figure = comparison.plot(y="suboptimality")
    assert [len(ax.lines) for ax in figure.axes] == [3, 2, 1]
    assert_allclose(figure.axes[0].lines[1].get_ydata(), comparison["theirs"].objective - best.objective, atol=1e-11)


def test_a_bound_is_drawn_beside_its_run(comparison):
    proven = SimpleNamespace(constant=0.5 / step, order=1, iterate="last", measure="objective")
    run, bound, *_ = comparison.plot("iteration", bound=proven).axes[0].lines
    assert_allclose(bound.get_ydata(), 0.5 / step * np.sum(best.x**2) / np.arange(1, 31), rtol=1e-6)
    assert np.all(run.get_ydata() <= bound.get_ydata()) and run.get_color() == bound.get_color()
    lines = comparison.plot("iteration", y="squared_error", bound={"theirs": lambda k: 2 / k}).axes[0].lines
    assert_allclose(lines[2].get_ydata(), 2 / np.arange(1, 31))
    slope = comparison.plot("iteration", y="squared_error", bound=SimpleNamespace(rate=0.9)).axes[0].lines[1]
    assert_allclose(slope.get_ydata()[1:] / slope.get_ydata()[:-1], 0.81)
    for options, words in (
        ({"y": "residual", "bound": proven}, "the bound is on"),
        ({"bound": SimpleNamespace(**vars(proven) | {"order": 0})}, "proves no bound"),
        ({"y": "squared_error", "bound": SimpleNamespace(rate=1.0)}, "no linear rate"),
        ({"bound": {"other": proven}}, "the runs are"),
        ({"bound": 3}, "function of k"),
        ({"y": "gap"}, "record="),
    ):
        with pytest.raises(ops.InputError, match=words):
            comparison.plot(**options)


def test_what_is_recorded_is_that_of_solve():
    parts = {"f": ops.Box(-1, 1), "g": ops.L1().shift(b), "A": A}
    methods = {"PDS-I": "PDS-I", "rest": (np.zeros(5) for _ in range(3))}
    comparison = ops.compare(methods, tol=0, max_iter=40, record=["gap", "step"], **parts)
    history = ops.solve(ops.scheme("PDS-I", **parts), tol=0, max_iter=40, record=["gap", "step"]).history
    for name in ("gap", "step", "step_bound"):
        assert_allclose(comparison["PDS-I"].history[name], history[name])
    assert_allclose(comparison["rest"].objective, abs(b).sum())
    assert len(comparison.plot("iteration", y="step").axes[0].lines) == 2


def test_a_run_without_a_tolerance_is_a_curve():
    comparison = ops.compare(["PDHG"], ops.SquaredL2(np.ones(5)) + ops.L1() @ A, tol=0, max_iter=601)
    k = comparison.plot().axes[0].lines[0].get_xdata()
    assert list(k[:499]) == list(range(1, 500)) and 530 < len(k) < 601 == k[-1]


def test_a_baseline_may_diverge_or_be_spent():
    run = ops.compare([iter([np.ones(5), np.full(5, np.inf), np.ones(5)])], h + f)["iterates"]
    assert run.status == "diverged" and len(run.iteration) == 2
    for methods, problem, words in (([iter([])], h, "serves once"), ([theirs], None, "objective"), ([[b]], h, "shape")):
        with pytest.raises(ops.InputError, match=words):
            ops.compare(methods, problem)


def test_a_bound_that_starts_from_the_duals_too_is_not_scaled_by_x_alone(comparison):
    method = ops.scheme("PDHG", f=ops.function("f", convexity=1), A=ops.linear("A", norm=1), tau=0.9, sigma=0.9)
    proven = method.worst_case(measure="distance")
    with pytest.raises(ops.InputError, match=r"distance of \(x, p\)"):
        comparison.plot(bound=proven)
    line = comparison.plot("iteration", bound=proven, initial=3).axes[0].lines[1]
    assert_allclose(line.get_ydata(), 3 * proven.constant / np.arange(1, 31))
