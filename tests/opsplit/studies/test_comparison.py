"""`compare`: its runs, its count of applications, its table and its plot."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import opsplit as ops

rng = np.random.default_rng(0)
A, center = rng.standard_normal((3, 4)), rng.standard_normal(4)
f, g = ops.SquaredL2(center), 0.3 * ops.L1()


def test_each_run_is_that_of_solve():
    comparison = ops.compare(["PDHG", "ADMM", ops.scheme("LAG-V"), "auto"], f + g @ A)
    assert list(comparison) == ["PDHG", "ADMM", "LAG-V", "auto"]
    for name, run in comparison.items():
        alone = ops.solve(f + g @ A) if name == "auto" else ops.solve(f + g @ A, name, accelerate=False)
        assert run.result.status == "converged" and np.array_equal(run.result.x, alone.x)
        assert run.iteration[-1] == alone.iterations and run.time[-1] == pytest.approx(run.result.time)
        assert len(run.applications) == len(run.residual) and np.all(np.diff(run.applications) > 0)


def test_each_method_takes_the_parts_that_it_has():
    ready = ops.scheme("PDHG", f=f, g=g, A=A)
    methods = ["PDHG", "ADMM", ops.scheme("ADMM-z").reduce(), ops.scheme("PDS-II"), ready]
    comparison = ops.compare(methods, f=f, g=g, A=A, gamma=2, tol=0, max_iter=5)
    assert list(comparison) == ["PDHG", "ADMM", "ADMM-z, reduced", "PDS-II", "PDHG (5)"]
    alone = ops.solve(ops.scheme("ADMM", f=f, g=g, A=A, gamma=2), tol=0, max_iter=5)
    assert np.array_equal(comparison["ADMM"].result.x, alone.x)


@pytest.mark.parametrize(
    ("name", "accelerate"), [("PDHG", False), ("PDS-III", False), ("LAG-V", False), ("PDHG", True)]
)
def test_applications_are_those_that_the_map_itself_sees(name, accelerate):
    calls = []
    counted = LinearOperator(
        A.shape, lambda x: calls.append(1) or A @ x, lambda y: calls.append(1) or A.T @ y, dtype=float
    )
    scheme = ops.scheme(name, f=f, g=g, A=counted)

    def seen(count):
        calls.clear()
        ops.solve(scheme, tol=0, max_iter=count, accelerate=accelerate)
        return len(calls)

    def reported(count):
        return ops.compare([scheme], tol=0, max_iter=count, accelerate=accelerate)[name].applications[-1]

    seen(1)  # norms are found once
    assert reported(120) - reported(20) == seen(120) - seen(20) >= 200


def test_the_applications_of_an_inner_solve_are_counted():
    calls, n = [], 5000
    weights = np.linspace(1, 3, n)

    def multiply(x):
        calls.append(1)
        return weights * x.ravel() + x.ravel()[::-1]

    A = LinearOperator((n, n), multiply, multiply, dtype=float)
    scheme = ops.scheme("ADMM", f=ops.SquaredL2(np.sin(np.arange(n))), g=g, A=A)
    reported = ops.compare([scheme], tol=0, max_iter=10)["ADMM"].applications[-1]
    calls.clear()
    ops.solve(scheme, tol=0, max_iter=10)
    assert reported == pytest.approx(len(calls), abs=10) and reported > 100


def test_fused_stencils_and_smooth_terms_are_counted():
    def per_iteration(name, **parts):
        return ops.compare([name], tol=0, max_iter=20, **parts)[name].applications[-1] / 20

    assert per_iteration("PDHG", f=f, g=g, A=ops.Gradient(4)) == pytest.approx(2, abs=0.3)
    assert per_iteration("PDHG", f=f, g=g, A=ops.stack([A, ops.Gradient(4)])) == pytest.approx(4, abs=0.6)
    assert per_iteration("DRS", f=f, g=g) == 0
    assert per_iteration("forward-backward", f=g, h=ops.LeastSquares(A, center[:3])) >= 1


def test_table_and_plot_take_any_label():
    label = r"<b>$\oops$ & co"
    comparison = ops.compare({label: "PDHG", "_other": "PDS-II"}, f + g @ A, max_iter=12)
    heading, first, _ = str(comparison).splitlines()
    assert heading.split()[:3] == ["method", "status", "iterations"]
    assert first.removeprefix(label).split()[:2] == ["max_iter", "12"]
    assert "<b>" not in comparison._repr_html_() and "&lt;b&gt;" in comparison._repr_html_()
    plt.switch_backend("agg")
    figure = comparison.plot()
    figure.savefig(io.BytesIO(), dpi=30)
    assert [len(ax.lines) for ax in figure.axes] == [2, 2, 2] and len(figure.legends[0].texts) == 2
    assert np.array_equal(figure.axes[2].lines[0].get_xdata(), comparison[label].applications)
    plt.close(figure)
    with pytest.raises(ops.OpsplitError, match="iteration, time, applications"):
        comparison.plot("flops")


def test_no_iterations():
    assert "max_iter" in str(ops.compare(["PDHG"], f + g @ A, max_iter=0))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ops.compare([], f), "no members"),
        (lambda: ops.compare("PDHG", f), "list or a dict"),
        (lambda: ops.compare([3], f), "a method is"),
        (lambda: ops.compare(["PDHG"]), "PDHG: it has no data"),
        (lambda: ops.compare(["PDGH"], f=f, g=g, A=A), "did you mean PDHG"),
        (lambda: ops.compare(["PDHG"], f, g=g), "not both"),
        (lambda: ops.compare(["PDHG", "DRS"], f=f, g=g, A=A), "DRS has no part 'A'"),
        (lambda: ops.compare(["PDHG"], f=f, g=g, A=A, tua=1), "none of the methods has a part 'tua'"),
        (lambda: ops.compare([ops.scheme("ADMM").reduce()], f + g @ A), "symbolic reduction"),
    ],
)
def test_bad_requests_are_refused(call, words):
    with pytest.raises(ops.OpsplitError, match=words):
        call()


def test_update_rules_and_resolvent_expressions_are_compared_and_recorded():
    def douglas_rachford(first, second):
        return (1 + (2 * ops.resolvent(second) - 1) @ (2 * ops.resolvent(first) - 1)) / 2

    parts = {"f": ops.SquaredL2(np.arange(4.0)), "g": ops.L1()}
    symbolic, bound = douglas_rachford(*map(ops.function, "fg")), douglas_rachford(*parts.values())
    for run in ops.compare([symbolic, ops.iteration(symbolic), bound, "DRS"], **parts).values():
        assert run.result.x == pytest.approx([0, 0, 1, 2], abs=1e-5)
    with pytest.raises(ops.OpsplitError, match=r"iteration\(rule\)"):
        ops.compare([lambda x: x], **parts)
    for method in (bound, ops.iteration(bound).reduce()):
        assert np.isfinite(ops.solve(method, tol=0, max_iter=3, record=True).history["primal"]).all()
    tseng = ops.scheme("Tseng", f=parts["g"], F=parts["f"].subdiff)
    with pytest.raises(ops.OpsplitError, match="no metric 𝒮; record the gap"):
        ops.solve(tseng, max_iter=3, record="distance")
    assert len(ops.solve(tseng, tol=0, max_iter=3, record="gap").history["gap"]) == 3
