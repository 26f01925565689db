"""Data as people hold it give the answer of the clean array, or an error that names the entry."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import opsplit as ops

X = np.array([[1.0, 0, 2], [0, 1, 3], [1, 0, -1], [0, 1, 5], [1, 0, 4]])
y = np.array([1.0, 2, 0, 4, 3])
mixed = pd.DataFrame({"kind": list("ababa"), "size": X[:, 2].astype(int)}, index=list("vwxyz"))
dummies = pd.get_dummies(mixed)[["kind_a", "kind_b", "size"]]


def scrambled(make):
    """X with its entries in a random order, and each as two halves."""
    rows, columns = np.random.default_rng(0).permutation(np.tile(np.argwhere(X), (2, 1))).T
    if make is sp.coo_array:
        return make((X[rows, columns] / 2, (rows, columns)))
    order = np.argsort(rows, kind="stable")
    return make((X[rows, columns][order] / 2, columns[order], np.searchsorted(rows[order], np.arange(6))))


MATRICES = {
    "dummies": dummies,
    "nullable": dummies.convert_dtypes(),
    "nullable floats": dummies.astype("Float64"),
    "sparse columns": dummies.astype(pd.SparseDtype(float, 0)),
    "objects": dummies.to_numpy(),
    "decimals": pd.DataFrame(X).map(Decimal),
    "fractions": [[Fraction(entry) for entry in row] for row in X],
    "np.matrix": sp.csr_matrix(X).todense(),
    "nothing masked": [np.ma.masked_greater(row, 9) for row in X],
    "read-only and strided": np.broadcast_to(np.asfortranarray(X.astype(">f8")), X.shape),
    **{name: sp.coo_array(X).asformat(name) for name in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")},
    "an integer sparse matrix": sp.csc_matrix(X.astype(np.int8)),
    "duplicates": scrambled(sp.coo_array),
    "unsorted duplicates": scrambled(sp.csr_array),
}
VECTORS = {
    "series": pd.Series(y, dtype="Int64"),
    "one column": pd.DataFrame({"y": y}),
    "extension array": pd.array(y),
    "np.matrix": sp.csr_matrix(y).todense().T,
    "sparse": sp.csr_array(y[:, None]),
}


@pytest.mark.parametrize(
    ("A", "b"), [*((A, y) for A in MATRICES.values()), *((X, b) for b in VECTORS.values())], ids=[*MATRICES, *VECTORS]
)
def test_the_answer_is_that_of_the_clean_array(A, b):
    found = ops.LeastSquares(A, b).prox(np.zeros(3))
    assert_allclose(found, np.linalg.solve(X.T @ X + np.eye(3), X.T @ y), strict=True)
    assert_allclose((ops.SquaredL2(b) @ A)(np.ones(3)), np.sum((X.sum(axis=1) - y) ** 2) / 2)


def test_a_frame_is_solved():
    result = ops.solve(ops.LeastSquares(dummies, pd.Series(y)), x0=pd.Series([0, 0, 0]), tol=1e-9)
    assert_allclose(result.x, np.linalg.lstsq(X, y)[0], atol=1e-7)


def test_a_sparse_matrix_is_left_as_it_was():
    matrix = sp.csr_array((np.ones(4, int), [2, 0, 2, 1], [0, 3, 4]), shape=(2, 3))
    assert_array_equal(ops.linear(matrix) @ np.ones(3), (3, 1))
    assert_array_equal(matrix.indices, [2, 0, 2, 1])


def test_a_wide_complex_type_keeps_its_imaginary_part():
    matrix = sp.csr_array(np.array([[1j, 2], [0, 1j]], np.clongdouble))
    assert_array_equal(ops.linear(matrix) @ np.ones(2), (2 + 1j, 1j))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (mixed, "column 'kind'.*row v.*'a'.*get_dummies"),
        (mixed.astype({"kind": "category"}), "column 'kind'.*get_dummies"),
        (dummies.astype("Float64").mask(X == 5), "column 'size'.*missing value in row y.*dropna"),
        (dummies.astype(float).mask(X == 5), "column 'size'.*missing value in row y"),
        (dummies.assign(day=pd.date_range("2020", periods=5)), "column 'day'.*times"),
        (pd.Series([1, None], dtype="Int64"), "missing value in row 1"),
        ([y, np.ma.masked_equal(y, 4)], r"masked entries, the first at \(1, 3\)"),
        ([[1, np.ma.masked]], r"masked entries, the first at \(0, 1\)"),
        ([[1, None]], r"entry \(0, 1\), holds None"),
        ([[1, 10**400]], r"entry \(0, 1\), is too large"),
        ([[1, 2], [np.inf, 3]], r"the first at entry \(1, 0\)"),
        (sp.csr_array([[1, 0], [0, np.nan]]), r"the first at (entry )?\(1, 1\)"),
    ],
)
def test_what_is_ambiguous_is_named(value, message):
    for use in (ops.SquaredL2, ops.linear)[: 1 + (np.ndim(value) == 2 if hasattr(value, "ndim") else 1)]:
        with pytest.raises(ops.InputError, match=message):
            use(value)


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array, pd.DataFrame])
@pytest.mark.parametrize(
    "term",
    [
        lambda A: ops.Box([], []) @ A,
        lambda A: ops.Box(0, 1) @ A,
        lambda A: ops.AffineSet(A, np.zeros(0)),
        lambda A: ops.LeastSquares(A, []),
    ],
)
def test_a_matrix_with_no_rows_adds_nothing(term, wrap):
    result = ops.solve(ops.SquaredL2([1, -2, 3]) + ops.Box(0, 2) + term(wrap(np.zeros((0, 3)))))
    assert result.status == "converged" and result.objective == pytest.approx(2.5, 1e-3)
    assert_allclose(result.x, (1, 0, 2), atol=1e-3)


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array, pd.DataFrame])
def test_a_matrix_with_one_row(wrap):
    result = ops.solve(ops.LeastSquares(wrap(X[:1]), y[:1]) + ops.SquaredL2(), tol=1e-9)
    assert_allclose(result.x, X[0] / 6, atol=1e-7)


@pytest.mark.parametrize("attempt", [lambda: ops.L1().prox([]), lambda: ops.solve(ops.SquaredL2([]))])
def test_a_point_is_never_empty(attempt):
    with pytest.raises(ops.ShapeError, match="empty"):
        attempt()
