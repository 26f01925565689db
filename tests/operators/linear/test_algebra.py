"""The normal form: what cancels, what must not, and the limits on size."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.operators.core.node import symbols
from opsplit.operators.linear.horner import counting

A, B, G, M = ops.linear("A"), ops.linear("B"), ops.metric("Γ"), ops.metric("M")
tau, gamma = ops.scalar("τ"), ops.scalar("γ")


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (G.inv @ G, 1),
        ((1 / tau - gamma * A.H @ A) + gamma * A.H @ A, 1 / tau),
        ((A @ B).H, B.H @ A.H),
        (((2 + 1j) * A).H, (2 - 1j) * A.H),
        ((G @ M).inv, M.inv @ G.inv),
        (G.inv.inv, G),
        (G**0.5 @ G**0.5, G),
        (G**-0.5 @ G @ G**-0.5, 1),
        ((M + A.H @ G @ A).inv @ (M + A.H @ G @ A), 1),
        ((M + G) @ (M + G).inv @ A, A),
        ((M + G) ** 0.5 @ (M + G) ** 0.5, M + G),
        ((tau + gamma) / (tau + gamma), 1),
        (tau * A @ (gamma * B), gamma * tau * (A @ B)),
        (0.3 * G * (1 / 0.3) - G, 0),
        (0.1 * A + 0.2 * A - 0.3 * A, 0),
    ],
)
def test_equal_expressions(left, right):
    assert left == right


@pytest.mark.parametrize(
    ("left", "right"), [(A @ B, B @ A), (A, A.H), ((1 + 1e-12) * A, A), (1e-300 * A, 0), (A.H @ (A @ A.H).inv @ A, 1)]
)
def test_different_expressions(left, right):
    assert left != right


def test_one_array_is_one_leaf(draw):
    for matrix in (draw((3, 4), complex), sp.csr_array(draw((3, 4)))):
        assert ops.linear(matrix) - matrix.copy() == 0
        assert ops.linear(matrix).H + ops.linear(-matrix.conj().T) == 0
    assert ops.Gradient((3, 4)) == ops.Gradient((3, 4)) != ops.Gradient((3, 4), "periodic")


@pytest.mark.parametrize("seed", range(40))
def test_random_expressions_agree_with_dense_algebra(seed):
    """The same expression is built from matrices, from maps with data, and from symbols that are bound last."""
    generator = np.random.default_rng(seed)
    square = generator.standard_normal((2, 4, 4))
    data = {"A": square[0] + 1j * square[1], "B": square[1], "M": np.diag([1.0, 2, 3, 4]), "τ": 0.7}
    data["Γ"] = square[0] @ square[0].T + np.eye(4)
    leaves = [
        (ops.linear(data[s.atoms[0].name]), s, data[s.atoms[0].name] * (np.eye(4) if s is tau else 1))
        for s in (A, B, G, M, tau)
    ]

    def build(depth):
        if not depth:
            return leaves[generator.integers(5)]
        x, y, choice = build(depth - 1), build(int(generator.integers(depth))), generator.integers(6)
        if choice < 3:
            return tuple((a + b, a @ b, a - 0.5j * b)[choice] for a, b in zip(x, y, strict=True))
        if choice == 3:
            return x[0].H, x[1].H, x[2].conj().T
        inverses = (*((1 + a.H @ a).inv for a in x[:2]), np.linalg.inv(np.eye(4) + x[2].conj().T @ x[2]))
        return tuple(a @ b if choice == 4 else b @ a for a, b in zip(inverses, y, strict=True))

    direct, symbolic, expected = build(3)
    bound = symbolic.bind(**{name: data[name] for name in symbols(symbolic)})
    x = generator.standard_normal(4)
    for map_ in (direct, bound):
        assert_allclose(map_ @ x, expected @ x, atol=1e-8 * abs(expected).max())
        assert_allclose(map_.H @ x, expected.conj().T @ x, atol=1e-8 * abs(expected).max())


def test_a_shared_factor_is_applied_once(draw):
    K, X, Y = (ops.linear(draw((3, 3))) for _ in range(3))
    with counting() as tally:
        (K @ (X + Y + 1)) @ draw(3)
    assert sorted(tally.values()) == [1, 1, 1]


def test_a_sum_of_a_thousand_maps(draw):
    matrices, x = draw((1000, 3, 3)), draw(3)
    assert_allclose(sum(map(ops.linear, matrices)) @ x, matrices.sum(axis=0) @ x)
    tall = ops.stack(list(matrices))
    assert_allclose(tall.H @ (tall @ x), np.einsum("kij,kil,l", matrices, matrices, x))


def test_limits_are_refusals():
    def repeated(change, start, times):
        for _ in range(times):
            start = change(start)

    with pytest.raises(ops.OpsplitError, match="nested"):
        repeated(lambda X: (1 + X).inv, G, 5000)
    with pytest.raises(ops.OpsplitError, match="nested"):
        repeated(lambda X: X @ A, A, 5000)
    with pytest.raises(ops.OpsplitError, match="nested"):
        repeated(lambda X: ops.stack([X]), ops.Identity(1), 5000)
    with pytest.raises(ops.OpsplitError, match="terms"):
        (A + B + G + M) ** 30
    with pytest.raises(ops.OpsplitError, match="dense"):
        ops.Gradient((1000, 1000)).to_dense()


def test_large_powers_of_numbers_and_diagonals_are_quick():
    assert (tau**10**9).bind(τ=1) == 1 == ops.Identity(2) ** 10**9


def test_the_deepest_allowed_expressions_run(draw):
    K, x = np.linalg.qr(draw((3, 3)))[0], draw(3)
    assert_allclose(ops.linear(K) ** 128 @ x, np.linalg.matrix_power(K, 128) @ x)
    X, expected = ops.metric(np.eye(3) + 1), np.eye(3) + 1
    for _ in range(60):
        X, expected = (1 + X).inv, np.linalg.inv(np.eye(3) + expected)
    assert_allclose(X @ x, expected @ x)
    assert str(X)
