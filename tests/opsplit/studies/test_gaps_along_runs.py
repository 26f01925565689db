"""The paper's inequalities along real runs, and what `solve(record=...)` stores."""

import itertools
from functools import cache

import numpy as np
import pytest
import scipy.linalg

import opsplit as ops
from opsplit.studies import rates

PAPER = [name for name in ops.scheme_names() if name[:4] in ("LAG-", "PDS-", "MIX-")]
rng = np.random.default_rng(0)
A, B, center = rng.standard_normal((4, 5)), rng.standard_normal((3, 5)), rng.standard_normal(5)
f, g, h = ops.SquaredL2(center), 0.3 * ops.L1(), 0.2 * ops.L1()
BOUNDED = {"distance", "step", "ergodic_pi", "ergodic_bregman_flat", "ergodic_psi"}


def scheme_of(name, **more):
    return ops.scheme(name, f=f, g=g, A=A, **({"h": h, "B": B} if name.startswith("MIX") else {}), **more)


@cache
def solution_of(family):
    return ops.solve(scheme_of(f"{family}-I"), tol=1e-12, accelerate="anderson")


def bounded(history):
    return {name.removesuffix("_bound") for name in history if name.endswith("_bound")}


def assert_ordered(*curves, slack=1e-8):
    for lower, upper in itertools.pairwise(curves):
        assert np.all(lower <= upper + slack)


def assert_within_bounds(history):
    for name in bounded(history):
        assert_ordered(0, history[name], history[f"{name}_bound"])


@pytest.mark.parametrize("name", PAPER)
def test_the_inequalities_hold_for_each_of_the_twenty(name):
    scheme, rng, seen = scheme_of(name), np.random.default_rng(1), []
    start = tuple(rng.standard_normal(shape) for shape in scheme.shapes)
    star = solution_of(name[:3])
    result = ops.solve(scheme, x0=start, tol=0, max_iter=10, record=True, reference=star, callback=seen.append)
    history, k = result.history, np.arange(1, 11)
    assert bounded(history) == BOUNDED
    assert_within_bounds(history)
    assert_ordered(history["step"][1:], history["step"][:-1])
    for kind in ("", "ergodic_"):
        assert_ordered(0, *(history[kind + key] for key in ("bregman_flat", "pi", "bregman_sharp")))
        assert_ordered(history[kind + "pi"], history[kind + "psi"])
        assert_ordered(history[kind + "dual"], star.objective, history[kind + "primal"])

    # The same curves and bounds from dense matrices.
    Q, M = (block.to_dense(scheme.shapes, scheme.shapes) for block in (scheme.metric, scheme.relaxation))
    inverse = np.linalg.inv(M)
    S, H = Q @ inverse, inverse.T @ (Q + Q.T - M.T @ Q) @ inverse
    c = np.array([np.concatenate(point) for point in (start, *(iterate.stored for iterate in seen))])
    errors, steps = c - np.concatenate(star.prediction), np.diff(c, axis=0)
    squares, moves, falls = (np.sum(x @ W * x, axis=1) for x, W in ((errors, S), (steps, S), (steps, H)))
    predictions = np.array([np.concatenate(iterate.prediction) for iterate in seen])
    expected = {
        "distance": np.sqrt(squares[1:]),
        "step": np.sqrt(moves),
        "distance_bound": np.sqrt(squares[:-1] - falls),
        "step_bound": np.sqrt(scipy.linalg.eigvalsh(S, H)[-1] * squares[0] / k),
        "ergodic_pi_bound": squares[0] / (2 * k),
    }
    for key, values in expected.items():
        np.testing.assert_allclose(history[key], values, rtol=1e-7, err_msg=key)
    published = np.sqrt(np.linalg.eigvalsh(S)[-1] / np.linalg.eigvalsh(H)[0] * squares[0] / k)
    assert_ordered(history["step_bound"], published)
    np.testing.assert_allclose(np.concatenate(result.ergodic), predictions.mean(axis=0), atol=1e-12)

    # The key lemma, at a point that is no solution.
    gaps, other = ops.Gaps(scheme), tuple(rng.uniform(-0.2, 0.2, shape) for shape in scheme.shapes)
    assert history["ergodic_pi"][-1] == pytest.approx(gaps.pi(result.ergodic, star))
    lemma = np.sum((predictions - c[:-1]) @ Q.T * (np.concatenate(other) - predictions), axis=1)
    assert_ordered(np.array([gaps.pi(iterate, other) for iterate in seen]), lemma)


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda: scheme_of("PDHG", relaxation=1.7), BOUNDED),
        (lambda: scheme_of("ADMM"), BOUNDED - {"step"}),
        (lambda: scheme_of("ADMM-z", gamma=3).reduce().relaxed(1.5), BOUNDED),
        (lambda: scheme_of("ADMM", gamma=3).reduce(), {"distance", "step"}),
        (lambda: scheme_of("PDS-I").reduce(), BOUNDED),
        (lambda: ops.scheme("Ryu", f=f, g=g, h=ops.L2()).reduce(), BOUNDED - {"ergodic_psi"}),
        (lambda: ops.scheme("forward-backward", f=g, h=f, gamma=0.5), BOUNDED),
        (lambda: ops.scheme("forward-backward", f=g, h=f, gamma=1.8), {"distance", "step"}),
        (lambda: ops.Scheme([[ops.monotone(resolvent=lambda v, t: (v + t) / (1 + t))]], 1), {"distance", "step"}),
        (lambda: ops.scheme("Davis-Yin", f=g, g=ops.L2(), h=f), set()),
    ],
)
def test_other_methods_get_the_bounds_that_are_theirs(make, names):
    history = ops.solve(make(), tol=0, max_iter=8, record=True).history
    assert bounded(history) == names
    assert_within_bounds(history)
    assert {len(values) for values in history.values()} == {8}


def test_a_reduction_records_what_its_scheme_does():
    scheme = scheme_of("ADMM-z", gamma=3, relaxation=1.4)
    full, reduced = (ops.solve(m, tol=0, max_iter=10, record=True).history for m in (scheme, scheme.reduce()))
    for name in (*BOUNDED, *(f"{name}_bound" for name in BOUNDED), "gap"):
        np.testing.assert_allclose(reduced[name], full[name], rtol=1e-6, err_msg=name)


def test_the_matrix_free_constant_is_safe_and_within_a_factor_of_two(monkeypatch):
    def bound():
        return ops.solve(scheme_of("PDS-V"), tol=0, max_iter=1, record="step").history["step_bound"][0]

    dense = bound()
    monkeypatch.setattr(rates, "_DENSE_UP_TO", 0)
    assert dense <= bound() <= np.sqrt(2.02) * dense


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_an_image_keeps_its_shape_and_precision(dtype):
    image = (np.random.default_rng(2).random((6, 7)) * (1j if dtype is np.complex128 else 1)).astype(dtype)
    scheme = ops.scheme("PDHG", f=ops.SquaredL2(image), g=0.1 * ops.L21(), A=ops.Gradient(image.shape))
    result = ops.solve(scheme, tol=0, max_iter=8, record=True)
    assert [(x.shape, x.dtype) for x in result.ergodic] == [((6, 7), dtype), ((2, 6, 7), dtype)]
    assert np.isfinite(result.history["ergodic_gap"]).all()
    assert_within_bounds(result.history)


def test_recording_leaves_an_accelerated_run_as_it_is_and_claims_no_bound():
    plain, recorded = (ops.solve(f + g @ A, record=record) for record in (None, ["objective", "gap", "distance"]))
    assert recorded.iterations == plain.iterations and np.array_equal(recorded.x, plain.x)
    assert not bounded(recorded.history) and recorded.ergodic is None
    assert recorded.history["objective"][-1] == pytest.approx(plain.objective)
    assert recorded.history["distance"][-1] < 1e-4 * recorded.history["distance"][0]


@pytest.mark.parametrize("accelerate", [False, "rebalancing"])
def test_a_resumed_run_claims_no_bound_that_it_breaks(accelerate):
    scheme = scheme_of("PDHG", tau=1e-3)
    state = ops.solve(scheme, tol=0, max_iter=30, accelerate=accelerate).state
    history = ops.solve(scheme, state=state, tol=0, max_iter=10, record=True).history
    assert accelerate or bounded(history) == BOUNDED
    assert_within_bounds(history)


def test_a_violated_scheme_is_measured_without_bounds():
    with pytest.warns(ops.OpsplitWarning):
        history = ops.solve(scheme_of("LAG-I", M=0.1, Omega=0.1, Gamma=5), max_iter=400, record=True).history
    assert not bounded(history)
    assert history["pi"][-1] > 1e6


def test_a_problem_without_a_solution_has_steps_but_no_distances():
    scheme = ops.scheme("PDHG", f=ops.Box(0, 1), g=ops.Box(2, 3), A=np.eye(2))
    assert {"step", "distance"} & set(ops.solve(scheme, max_iter=3, record=True).history) == {"step"}
    with pytest.raises(ops.OpsplitError, match="cannot record 'distance'.*infeasible"):
        ops.solve(scheme, max_iter=3, record=["distance"])


def test_a_function_without_values_is_skipped_unless_they_are_asked_for():
    scheme = ops.scheme("PDHG", f=f, g=ops.function(prox=lambda v, step: v / (1 + step)), A=A)
    assert bounded(ops.solve(scheme, max_iter=3, record=True).history) == {"distance", "step"}
    with pytest.raises(ops.OpsplitError, match="cannot record 'pi'.*not known"):
        ops.solve(scheme, max_iter=3, record="pi")


def test_no_iterations_record_nothing():
    result = ops.solve(scheme_of("PDHG"), max_iter=0, record=["ergodic", "bregman"])
    assert result.ergodic is None and result.history["bregman_sharp"].shape == (0,)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"record": ["lagrangean"]}, "did you mean lagrangian"),
        ({"record": 3}, "list of names"),
        ({"record": True, "reference": center}, "each of x, p"),
        ({"record": True, "reference": (center, np.full(4, np.nan))}, "NaN"),
    ],
)
def test_bad_requests_are_refused(options, words):
    with pytest.raises(ops.OpsplitError, match=words):
        ops.solve(scheme_of("PDHG"), **options)
