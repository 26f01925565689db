"""The errors in the objective at the mean of the predictions, against their bounds; and gaps that stay finite."""

import itertools
from functools import cache

import numpy as np
import pytest

import opsplit as ops
from opsplit.studies.enclosure import enclosing_ball
from tests.opsplit.schemes.problems import PAPER

RNG = np.random.default_rng(0)
A, B, b = RNG.standard_normal((4, 3)), RNG.standard_normal((2, 3)), RNG.standard_normal(4)
f, h = ops.Box(-1, 2), 0.5 * ops.L1().shift(np.ones(2))
OUTER = {"Lipschitz": ops.L1().shift(b), "bounded": ops.Box(b - 1.5, b + 1.5)}


@cache
def optimum(kind, with_h):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(3)
    cost = cp.norm1(A @ x - b) * (kind == "Lipschitz") + 0.5 * cp.norm1(B @ x - 1) * with_h
    constraints = [x >= -1, x <= 2, *([cp.abs(A @ x - b) <= 1.5] if kind == "bounded" else [])]
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")


def scheme_of(name, kind):
    return ops.scheme(name, f=f, g=OUTER[kind], A=A, **({"h": h, "B": B} if name.startswith("MIX") else {}))


@cache
def solution(family, kind):
    return ops.solve(scheme_of(f"{family}-I", kind), tol=1e-8, accelerate=True, engine="numpy")


CASES = [(name, "Lipschitz") for name in PAPER[::2]] + [(name, "bounded") for name in PAPER[1::3]]


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_the_errors_lie_under_their_bounds(name, kind):
    family, rng = name[:3], np.random.default_rng(1)
    scheme = scheme_of(name, kind)
    start = tuple(3 * rng.standard_normal(shape) for shape in scheme.shapes)
    record, reference = ["ergodic_primal", "ergodic_dual"], solution(family, kind)
    history = ops.solve(scheme, x0=start, tol=0, max_iter=15, record=record, reference=reference).history
    best, k = optimum(kind, family == "MIX"), np.arange(1, 16)
    errors = {"primal": history["ergodic_primal"] - best, "dual": best - history["ergodic_dual"]}
    expected = {"primal": family != "PDS" or kind == "Lipschitz", "dual": family == "PDS" or kind == "bounded"}
    for side, error in errors.items():
        bound = history.get(f"ergodic_{side}_bound")
        assert (bound is not None) == expected[side]
        assert bound is None or np.all((error >= -1e-7) & (error <= bound))
        if bound is not None and (side, kind) != ("primal", "bounded"):
            assert np.isfinite(bound[0])
            assert bound * k == pytest.approx(bound[0])


def test_psi_on_the_users_sets():
    scheme, sets = ops.scheme("PDS-I", f=f, g=OUTER["Lipschitz"], A=A), (f, ops.Box(-1, 1))
    result = ops.solve(scheme, tol=0, max_iter=2, record={"ergodic_psi": sets, "psi": 3.0, "ergodic_gap": True})
    history = result.history
    assert history["ergodic_psi"] == pytest.approx(history["ergodic_gap"], rel=1e-6)  # the sets are the domains
    assert history["psi"][-1] == pytest.approx(ops.Gaps(scheme).psi(result, 3.0))
    corners = np.array(list(itertools.product(*[(-1, 2)] * 3, *[(-1, 1)] * 4)))
    supremum = np.sum(corners @ scheme.metric.to_dense(scheme.shapes, scheme.shapes) * corners, axis=1).max() / 2
    assert history["ergodic_psi"][0] <= supremum <= history["ergodic_psi_bound"][0] <= 5 * supremum


@pytest.mark.parametrize(("record", "words"), [({"gap": 1.0}, "only psi"), ({"psi": ops.L1()}, "indicator")])
def test_bad_sets_are_refused(record, words):
    with pytest.raises(ops.OpsplitError, match=words):
        ops.solve(ops.scheme("PDS-I", f=f, g=ops.L1(), A=A), record=record)


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize(
    "function",
    [
        ops.Box(np.arange(6.0).reshape(2, 3) - 1e4, 7),
        ops.L2Ball(3).shift(np.full((2, 3), 50.0)),
        (2 * ops.L21()).conj,
        ops.L1(np.arange(6.0).reshape(2, 3)).conj,
        ops.Huber().conj,
        ops.Simplex(),
        ops.L1Ball(2),
        ops.Nuclear().conj,
    ],
    ids=str,
)
def test_a_domain_lies_in_its_ball(function, field):
    rng, region = np.random.default_rng(0), function.domain_closure()
    field = float if region.real_only else field
    centre, radius = enclosing_ball(region, np.zeros((2, 3), field))
    points = 1e5 * (rng.standard_normal((20, 2, 3)) + (1j * rng.standard_normal((20, 2, 3)) if field is complex else 0))
    farthest = max(np.linalg.norm(region.prox(point, 1.0) - centre) for point in points)
    assert farthest <= radius <= 4 * farthest
    assert enclosing_ball(ops.Box(0, None), np.zeros(3)) is None


@pytest.mark.parametrize("name", ["ADMM", "LAG-I", "MIX-III"])
@pytest.mark.parametrize("reduced", [False, True])
def test_the_recorded_gap_is_finite_where_the_prediction_is_infeasible(name, reduced):
    rng = np.random.default_rng(0)
    K, data = rng.standard_normal((30, 20)), rng.standard_normal(30)
    parts = {"f": ops.SquaredL2(np.ones(20)), "g": ops.L1().shift(data), "A": K}
    scheme = ops.scheme(name, **parts, **({"h": ops.L1(), "B": K[:3]} if name[0] == "M" else {}))
    history = ops.solve(scheme.reduce() if reduced else scheme, tol=0, max_iter=15, record="gap primal dual").history
    assert np.isfinite(history["gap"]).all()
    assert history["dual"].max() <= history["primal"].min()
    assert history["gap"][-1] < history["gap"][0]


@pytest.mark.parametrize(
    ("function", "x", "y", "flat", "sharp"),
    [
        (ops.L1(), (1, -1), (1, 1e-7), 2, 2),
        (ops.L1(), (1e7, -1), (1e7, 1), 2, 2),
        (ops.L1(), (1, -1), (1, 0), 0, 2),
        (ops.Box(0, 1), (0.5, 0.5), (0.5, 1e-7), 0, 0),
        (ops.Box(0, 1), (0.5, 0.5), (0.5, 0), 0, np.inf),
        (ops.LogBarrier(), (1, 1), (1, 1e-5), *[1e5 - 1 + np.log(1e-5)] * 2),
    ],
)
def test_bregman_distances_beside_kinks_and_edges(function, x, y, flat, sharp):
    gaps = ops.Gaps(ops.scheme("proximal-point", f=function, M=np.eye(2)))
    x, y = np.array(x, float), np.array(y, float)
    assert (gaps.bregman_flat(x, y), gaps.bregman_sharp(x, y)) == pytest.approx((flat, sharp), rel=1e-9)


def test_a_function_with_no_directional_derivative_says_that_it_is_inexact():
    parts = {"prox": lambda v, t: v / (1 + t), "value": lambda x: x @ x / 2}

    def distance(**more):
        scheme = ops.scheme("proximal-point", f=ops.function(**parts, **more), M=np.eye(2))
        return ops.Gaps(scheme).bregman_flat(np.ones(2), np.zeros(2))

    with pytest.warns(ops.OpsplitWarning, match="inexact.*gradient="):
        assert distance() == pytest.approx(1)
    assert distance(gradient=lambda x: x) == pytest.approx(1)
