"""What changes above a size: the memory that a solve takes, and none of its claims."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

import opsplit as ops
from opsplit.operators.spaces import arrays

rng = np.random.default_rng(24)


def blocks(shape, dtype=np.float64):
    clean = (np.indices(shape).sum(axis=0) // (shape[0] // 3) % 2).astype(dtype)
    return clean + 0.1 * np.random.default_rng(0).standard_normal(shape).astype(dtype)


def denoising(image):
    return ops.SquaredL2(image) + 0.1 * ops.L21() @ ops.Gradient(image.shape)


def peak_of(run):
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_image_is_denoised_and_judged_in_a_few_arrays_of_its_precision(dtype):
    pytest.importorskip("llvmlite")
    image = blocks((600, 600), dtype)
    objective = denoising(image)
    ops.solve(objective, tol=1e-2)  # loads the compiler
    result, peak = peak_of(lambda: ops.solve(objective, tol=1e-3))
    assert (result.status, result.x.dtype) == ("converged", dtype)
    assert peak < 14 * image.nbytes


def test_a_crowded_sparse_matrix_takes_little_more_memory_than_the_same_as_an_operator():
    matrix = sp.random_array((2000, 64 * 64), density=0.03, format="csr", random_state=0)
    counts = rng.poisson(matrix @ (1.0 + blocks((64, 64)).ravel() ** 2)).astype(float)

    def peak(forward):
        objective = ops.KullbackLeibler(counts) @ forward + ops.L21() @ ops.Gradient((64, 64)) + ops.Box(0, np.inf)
        return peak_of(lambda: ops.solve(objective, max_iter=60, engine="numpy"))[1]

    wrapped = peak(aslinearoperator(matrix))
    assert peak(matrix) < wrapped + 2.5 * (matrix.data.nbytes + matrix.indices.nbytes)


@pytest.mark.parametrize("constraint", [0.0 * ops.L1(), ops.Box(0.2, 0.9)])
def test_the_judge_finds_the_same_when_it_keeps_no_arrays(constraint, monkeypatch):
    def bounds():
        objective = denoising(blocks((40, 40))) + constraint
        return ops.solve(objective, tol=0, max_iter=30, accelerate=False).bounds

    kept = bounds()
    monkeypatch.setattr(arrays, "LARGE", 100)
    assert np.isfinite(kept).all()
    assert bounds() == pytest.approx(kept, rel=1e-12)


def test_a_run_that_keeps_a_sketch_of_its_last_restart_resumes_exactly(tmp_path):
    objective = ops.L1().shift(image := blocks((330, 330))) + 0.5 * ops.L21() @ ops.Gradient(image.shape)
    ops.solve(objective, tol=0, max_iter=45).state.save(tmp_path / "run.npz")
    resumed = ops.solve(objective, tol=0, max_iter=55, state=tmp_path / "run.npz")
    assert np.array_equal(resumed.x, ops.solve(objective, tol=0, max_iter=100).x)


def test_a_state_that_holds_its_last_restart_whole_resumes_as_one_with_a_sketch(monkeypatch):
    image = blocks((330, 330))

    def run(steps, state=None):
        objective = ops.L1().shift(image) + 0.5 * ops.L21() @ ops.Gradient(image.shape)
        return ops.solve(objective, tol=0, max_iter=steps, state=state)

    with monkeypatch.context() as patch:
        patch.setattr(arrays, "LARGE", 10**9)
        state = run(45).state
    resumed = run(55, state)
    assert resumed.state.iteration == 100
    assert resumed.objective == pytest.approx(run(100).objective, rel=1e-4)


def test_a_time_limit_that_ends_the_set_up_gives_the_start_and_a_state_to_go_on_from():
    objective = denoising(image := blocks((330, 330)))
    result = ops.solve(objective, time_limit=1e-9, x0=image)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert "set-up" in result.message
    assert np.array_equal(result.x, image)
    assert result.objective == pytest.approx(objective(image))
    finished = ops.solve(objective, tol=1e-3, state=result.state)
    assert finished.status == "converged"
    assert result.bounds[0] <= finished.objective <= result.bounds[1]


@pytest.mark.parametrize("share", [1.5, 0.2, 0.02])
def test_a_wide_sparse_lasso_takes_no_step_on_all_its_columns(share):
    X = sp.random_array((1000, 8000), density=0.02, format="csc", random_state=1)
    y = X[:, :20] @ rng.standard_normal(20) + 0.01 * rng.standard_normal(1000)
    weight = share * np.abs(X.T @ y).max()
    model = linear_model.Lasso(weight / 1000, fit_intercept=False, tol=1e-12, max_iter=10**5).fit(X, y)
    result = ops.solve(ops.LeastSquares(X, y) + weight * ops.L1())
    assert (result.status, result.iterations) == ("converged", 0)
    np.testing.assert_allclose(result.x, model.coef_, atol=1e-8)
    assert np.array_equal(result.x != 0, model.coef_ != 0)


def test_working_sets_serve_any_smooth_loss_and_any_kink():
    X = rng.standard_normal((100, 1500))
    labels = np.sign(X[:, :3] @ [2, -1, 1] + 0.3 * rng.standard_normal(100))
    objective = ops.Logistic() @ (labels[:, None] * X) + 12 * ops.L1() + ops.Box(-np.inf, 0.5)
    result, plain = ops.solve(objective), ops.solve(objective, accelerate=False, tol=1e-7, max_iter=10**5)
    assert (result.status, result.iterations) == ("converged", 0)
    assert result.objective == pytest.approx(plain.objective, rel=1e-6)


def test_a_strongly_convex_run_ends_soon_after_its_bracket_has_closed():
    objective, widths = denoising(blocks((200, 200))), {}

    def watch(iterate):
        if iterate.iterations % 50 == 0:
            widths[iterate.iterations] = iterate.gap / iterate.objective

    result = ops.solve(objective, tol=1e-5, callback=watch)
    assert result.status == "converged"
    assert result.iterations <= 2 * min([result.iterations, *(k for k, width in widths.items() if width <= 1e-5)])
