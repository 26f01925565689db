"""Affine expressions and constraints, against the same expression on NumPy's arrays."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops

rng = np.random.default_rng(0)
X, Y, B, y, d = (rng.standard_normal(shape) for shape in ((5, 3), (5, 2), (2, 4), 5, 3))
SHAPES = {"w": 3, "c": 1, "W": (3, 2), "v": 3}
w, c, W, v = UNKNOWNS = ops.unknowns(**SHAPES)
VALUES = [rng.standard_normal(shape) for shape in SHAPES.values()]
POINT = np.concatenate([value.ravel() for value in VALUES])

EXPRESSIONS = [
    lambda w, c, W, v: X @ w + c - y,
    lambda w, c, W, v: y - (X @ w + c),
    lambda w, c, W, v: 1 - y * (X @ w + c),
    lambda w, c, W, v: (X @ w - y) / (1 + y**2) * 3 + 2,
    lambda w, c, W, v: sp.csr_array(X) @ (w - d) + (y - c),
    lambda w, c, W, v: X @ W + w[:2] - Y,
    lambda w, c, W, v: (X @ (W - 1)).sum(0)[::-1],
    lambda w, c, W, v: (W - d[:, None]) @ B,
    lambda w, c, W, v: W @ B[:, 0] + d @ W[:, 0],
    lambda w, c, W, v: d @ W + w @ d,
    lambda w, c, W, v: w[:, None] + v[None, :],
    lambda w, c, W, v: (w[:, None] - 2) - (v[None, :] + d),
    lambda w, c, W, v: w[:, None] * B[0] + c,
    lambda w, c, W, v: c + Y,
    lambda w, c, W, v: (w - 5).sum() + (w - d).reshape(3, 1),
    lambda w, c, W, v: sum([w - 1, v, d]),
    lambda w, c, W, v: (w + [1, 2, 3]) - 2j * (v - 1),  # noqa: RUF005
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_means_what_it_does_in_numpy(expression):
    ours, expected = expression(*UNKNOWNS), expression(*VALUES)
    target = rng.standard_normal(expected.shape)
    assert ours.oshape == expected.shape and str(ours) and ours.latex()
    f = pickle.loads(pickle.dumps(ops.SquaredL2(target) @ ours))
    assert f(POINT) == pytest.approx(np.sum(abs(expected - target) ** 2) / 2)
    assert ops.L1()(ours)(POINT) == pytest.approx(abs(expected).sum())


def test_a_composed_function_and_a_stack_take_affine_expressions():
    residual = X @ VALUES[0] - y
    assert (ops.L1() @ ops.Diagonal(y) @ (X @ w - y))(POINT) == pytest.approx(abs(y * residual).sum())
    assert ((ops.L1() + ops.L2()) @ (X @ w - y))(POINT) == pytest.approx(abs(residual).sum() + np.linalg.norm(residual))
    assert (ops.L2() @ ops.stack([c + 1, X @ w - y, v]))(POINT) == pytest.approx(
        np.linalg.norm([*VALUES[1] + 1, *residual, *VALUES[3]])
    )


def test_a_diagonal_broadcasts():
    coils, mask, image = rng.standard_normal((3, 4, 4)) + 1j, rng.random((4, 4)) < 0.5, rng.standard_normal((4, 4))
    F, x = ops.Fourier(coils.shape, axes=(1, 2)), ops.Identity(image.shape)
    expected = mask * np.fft.fft2(coils * image, norm="ortho")
    for scanner in (
        ops.Diagonal(mask) @ F @ ops.Diagonal(coils) @ x,
        ops.Diagonal(mask) @ (F @ (ops.Diagonal(coils) @ x)),
    ):
        assert_allclose(scanner @ image, expected, atol=1e-13)
        ops.check_map(scanner)
    assert_allclose(ops.Diagonal(mask) @ coils, mask * coils)
    assert_allclose(ops.Diagonal(coils) @ image, coils * image)


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (lambda x: x >= 0, [0, 2, 3]),
        (lambda x: 1 >= x, [-1, 1, 1]),  # noqa: SIM300
        (lambda x: np.array([0, 1, np.inf]) >= x, [-1, 1, 3]),
        (lambda x: x.sum() == 1, [-2, 1, 2]),
        (lambda x: x == 0, [0, 0, 0]),
        (lambda x: x[:2] == [4, 5], [4, 5, 3]),
        (lambda x: x[0] >= x[1], [0.5, 0.5, 3]),
        (lambda x: np.ones(3) @ x - np.ones(1) <= 0, [-2, 1, 2]),
        (lambda x: sum([x >= 0, -2 * x >= -5]), [0, 2, 2.5]),
    ],
)
def test_a_constraint_adds_to_an_objective(constraint, expected):
    for x in (*ops.unknowns(x=3), ops.Identity(3)):
        misfit = ops.SquaredL2([-1.0, 2, 3]) @ x
        for objective in (misfit + constraint(x), constraint(x) + misfit):
            assert_allclose(np.ravel(ops.solve(objective, tol=1e-10).x), expected, atol=1e-7)


def test_constraints_alone_and_linear_terms():
    assert ops.solve((w >= 1) + (w.sum() <= 2)).status == "infeasible"
    assert ops.solve(w.sum() == 6).x[0].sum() == pytest.approx(6)
    program = ops.solve([1.0, 2, 3] @ w + 1 + (w >= 0) + (w.sum() == 2) - c + (c <= 4))
    assert program.objective == pytest.approx(-1) and program.values == pytest.approx((3, 0, 0, -4, 0))


def test_an_unknown_without_axes_and_a_stack_of_unknowns():
    z, t = ops.unknowns(z=1, t=())
    result = ops.solve(t + (z - y <= t) + (y - z <= t) + (np.ones(2) * ops.stack([z, t]) <= 99))
    assert np.hstack(result.x) == pytest.approx([(y.max() + y.min()) / 2, np.ptp(y) / 2])


def test_released_meanings_stay():
    A, M = ops.linear(X.T @ X), np.arange(9.0).reshape(3, 3)
    assert_allclose((A + M - 2).to_dense(), X.T @ X + M - 2 * np.eye(3))
    assert (A == A) is True and (w == v) is False and (A @ A.inv == 1) is True
    assert not A == 1 and A != 1 and not A == M and not np.ones(7) == A and not (w >= 0)  # noqa: SIM201
    with pytest.raises(ops.ShapeError, match="add an array"):
        ops.linear(X) - 1


@pytest.mark.parametrize("x", [*ops.unknowns(x=3), ops.Identity(3)])
def test_a_number_beside_a_square_unknown_is_the_identity_with_a_warning(x):
    with pytest.warns(ops.OpsplitWarning, match=r"multiple of the identity.*np\.full\(3, 5\)"):
        assert_allclose((x - 5) @ d, -4 * d)
    with pytest.warns(ops.OpsplitWarning, match="multiple of the identity"):
        _ = 1 - x
    assert_allclose(np.ravel(ops.solve(ops.SquaredL2() @ (x - np.full(3, 5))).x), 5)


def test_a_column_beside_a_flat_array_warns():
    with pytest.warns(ops.OpsplitWarning, match="entry by entry"):
        assert (X @ w - y[:, None]).oshape == (5,)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: w * v, "SquaredL2"),
        (lambda: (w - 1) * (v - 1), "SquaredL2"),
        (lambda: w @ (X.T @ X @ w), "Quadratic"),
        (lambda: (w - 1) @ (w - 1), "Quadratic"),
        (lambda: (X @ w - y) ** 2, "PowerNorm"),
        (lambda: ops.unknowns(x=3)[0] ** 2, "PowerNorm"),
        (lambda: abs(w), "L1"),
        (lambda: 1 / w, "multiply both sides"),
        (lambda: w / (v + 1), "multiply both sides"),
        (lambda: w / np.zeros(3), "zero"),
        (lambda: w > 0, ">="),
        (lambda: ops.L2() @ w <= 1, "L2Ball"),
        (lambda: ops.L1() @ w + w >= 0, "one number"),
        (lambda: ops.L1() @ w + w.sum() >= 0, "brackets"),
        (lambda: ops.solve(ops.L1() @ w + w.sum() == 1), "brackets"),
        (lambda: ops.L1() @ w + (0 <= w <= 1), "chain"),
        (lambda: ops.L1() @ w + (w == v), "A @ x - z == 0"),
        (lambda: ops.L1() @ w + (w != 0), "no constraint"),
        (lambda: ops.L1() @ w + np.True_, "cannot be added"),
        (lambda: ops.L1() @ w + [w >= 0], r"sum\(\)"),
        (lambda: ops.L1() @ w + (w == np.ones(4)), "do not fit"),
        (lambda: w + y, "do not fit"),
        (lambda: w + np.full(3, np.inf), "finite|infinite"),
        (lambda: w <= np.nan, "NaN"),
        (lambda: ops.LeastSquares(X @ w - y), "affine"),
        (lambda: ops.vector("d") * w, "linear"),
        (lambda: w * ops.vector("d"), "linear"),
    ],
)
def test_what_is_not_affine_is_told_what_to_write(call, words):
    with pytest.raises(ops.InputError, match=words):
        call()


def test_data_are_copied_and_keep_their_precision():
    target, bound = y.astype(np.float32), np.zeros(3, np.float32)
    objective = ops.SquaredL2() @ (X.astype(np.float32) @ w + c - target + 1) + (w == bound)
    target[:], bound[:] = 7, 1
    weights, intercept, *_ = ops.solve(objective).x
    assert weights.dtype == np.float32 and not weights.any() and intercept == pytest.approx(y.mean() - 1, abs=1e-4)


def test_symbols_stand_for_the_data_of_the_new_forms():
    (x, t), A = ops.unknowns(x=3, t=1), X[:2]
    target, b, r, weights = ops.vector("y"), ops.vector("b"), ops.scalar("r"), ops.vector("s")

    def model(target, b, r, weights):
        fit = ops.Huber(weights=weights) @ (target - (X @ x + t)) + ops.SquaredL2() @ (x - r)
        return fit + (A @ x == b) + (t <= r) + (b[0] * 0 - 9 <= t if isinstance(b, np.ndarray) else t >= -9)

    solver = ops.prepare(model(target, b, r, weights), tol=1e-10)
    for _ in range(3):
        values = rng.standard_normal(5), rng.standard_normal(2), rng.random(), rng.random(5)
        found, expected = solver.solve(**dict(zip("ybrs", values, strict=True))), ops.solve(model(*values), tol=1e-10)
        assert found.status == "converged" and found.values == pytest.approx(expected.values, abs=1e-6)
    for constraint in (b <= x, x >= b, b == x, x - b == 0):
        assert_allclose(ops.prepare(ops.L1() @ x + constraint).solve(b=[1, 2, 3]).x[0], [1, 2, 3])
    assert ops.prepare(ops.SquaredL2() @ x + (x.sum() == r)).solve(r=3).x[0] == pytest.approx(1)
    fit = ops.prepare(ops.SquaredL2() @ (ops.linear("X") @ x - target)).solve(X=X, y=y)
    assert_allclose(fit.x[0], np.linalg.lstsq(X, y)[0], atol=1e-6)
