"""Programs derived from random triples, against a dense solve of (𝒜 + 𝒬)c̃ = 𝒬c."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.operators.monotone.triple import Triple
from opsplit.operators.program.derivation import derive
from opsplit.operators.program.evaluation import Evaluator


def step(triple, c):
    return Evaluator(derive(triple)).step(c)


@pytest.mark.parametrize("seed", range(80))
def test_random_triples(seed):
    """Quadratic blocks whose coupling 𝒬 makes triangular in a hidden order, and linear blocks that need eliminating."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 6, rng.integers(1, 6))
    n, rank = len(sizes), rng.permutation(len(sizes))

    def normal(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if seed % 4 == 3 else 0)

    def definite(size):
        root = normal(size, size)
        return [2.0 * np.eye(size), np.diag(1 + rng.random(size)), root @ root.conj().T + np.eye(size)][rng.integers(3)]

    def wrapped(matrix):
        return [np.asarray, sp.csr_array, aslinearoperator][rng.integers(3)](matrix) if matrix.any() else 0

    A, Q, M = ([[np.zeros((p, q)) for q in sizes] for p in sizes] for _ in range(3))
    # The last in the order may be linear, and then 𝒬 need not cancel its coupling with the one before.
    has_cycle = n > 1 and seed % 2
    for i in range(n):
        A[i][i], Q[i][i], M[i][i] = definite(sizes[i]), definite(sizes[i]), rng.uniform(0.5, 1.5) * np.eye(sizes[i])
        for j in np.flatnonzero(rank > rank[i]):
            if rng.random() < 0.7:
                A[i][j] = normal(sizes[i], sizes[j])
                A[j][i] = -A[i][j].conj().T
                if not (has_cycle and rank[i] == n - 2):
                    Q[i][j], Q[j][i] = -A[i][j], rng.integers(2) * A[j][i]
                M[i][j] = rng.integers(2) * A[i][j]
    offsets = [normal(size) * (not (has_cycle and rank[i] == n - 1)) for i, size in enumerate(sizes)]
    operator, metric, relaxation = ([[wrapped(block) for block in row] for row in X] for X in (A, Q, M))
    for i in range(n):
        operator[i][i] = ops.Quadratic(A[i][i], offsets[i]) if offsets[i].any() else A[i][i]
    c = [normal(size) for size in sizes]
    flat = np.concatenate(c)
    predicted = np.linalg.solve(np.block(A) + np.block(Q), np.block(Q) @ flat - np.concatenate(offsets))
    triple = Triple(operator, metric, relaxation)
    assert_allclose(np.concatenate(Evaluator(derive(triple)).predict(c)), predicted, atol=1e-10)
    assert_allclose(np.concatenate(step(triple, c)), flat + np.block(M) @ (predicted - flat), atol=1e-10)


rng = np.random.default_rng(0)
K, x, p = rng.standard_normal((3, 4)), rng.standard_normal(4), rng.standard_normal(3)
SADDLE = [[ops.L1(), K.T], [-K, ops.L2().conj]]
METRIC = [[5, -K.T], [-K, 5]]


def test_forward_terms_against_a_textbook_loop():
    triple = Triple(SADDLE, METRIC, forward=ops.Huber())
    first = ops.L1().prox(x - (K.T @ p + np.clip(x, -1, 1)) / 5, 1 / 5)
    expected = first, ops.L2Ball().prox(p + K @ (2 * first - x) / 5)
    for copy in (triple, pickle.loads(pickle.dumps(triple))):
        assert_allclose(np.concatenate(step(copy, (x, p))), np.concatenate(expected))


def test_a_derivation_is_reused_but_never_its_functions():
    held = ops.linear(K)
    for weight in (1, 30):
        triple = Triple([[weight * ops.L1(), held.H], [-held, 0]], [[5, -held.H], [-held, 5]])
        assert_allclose(step(triple, (x, p))[0], ops.L1().prox(x - K.T @ p / 5, weight / 5))


def test_block_algebra():
    B = ops.Block([[np.diag([1.0, 2, 3, 4]), K.T], [-K, 2]])
    dense = np.block([[np.diag([1.0, 2, 3, 4]), K.T], [-K, 2 * np.eye(3)]])
    assert_allclose((2 * B @ B.H - 1).to_dense(), 2 * dense @ dense.T - np.eye(7), atol=1e-12)
    assert_allclose(np.concatenate(B.inv @ (x, p)), np.linalg.solve(dense, np.concatenate([x, p])))
    assert_allclose((1 - B / 2).to_dense(), np.eye(7) - dense / 2)


@pytest.mark.parametrize(
    ("operator", "metric", "c", "message"),
    [
        ([[ops.L1(), K], [-K, 0]], 1, (x, p), r"block \(p, x\) of 𝒜.*do not fit"),
        (SADDLE, [[np.eye(3), -K.T], [-K, 5]], (x, p), r"block \(x, x\) of 𝒬.*do not fit"),
        ([[ops.L1(), K.T * np.nan], [-K, 0]], 1, (x, p), r"𝒜: block \(1, 2\).*NaN"),
        (SADDLE, [[-5, -K.T], [-K, 5]], (x, p), "block x.*not positive semidefinite"),
        (SADDLE, [["M", -K.T], [-K, 5]], (x, p), "no data for the symbol M"),
        (SADDLE, 1, (x, p), "x, p depend on each other.*set entry"),
        ([[ops.L1(), K.T], [-K, 0]], [[5, -K.T], [-K, 0]], (x, p), "block p is not determined"),
        (SADDLE, METRIC, (x, x), "variable p has shape"),
        (SADDLE, METRIC, (x, p * np.nan), "variable p holds NaN"),
        (SADDLE, METRIC, (x,), "tuple of 2 arrays"),
        (SADDLE, [[1]], (x, p), "𝒬"),
        ([[ops.L1(), K.T]], 1, (x, p), "square"),
    ],
)
def test_bad_input_names_the_block_and_the_cause(operator, metric, c, message):
    with pytest.raises(ops.OpsplitError, match=message):
        step(Triple(operator, metric, variables="x p"), c)
