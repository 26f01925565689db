"""Solves by transforms and along axes, against dense ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.operators.linalg import structure
from opsplit.operators.linalg.lines import along_solve
from opsplit.operators.linalg.solvers import linear_solver
from opsplit.operators.linear.horner import counting
from tests.operators.maps.map_examples import SYSTEMS, gram


@pytest.mark.parametrize(("method", "system"), SYSTEMS, ids=[method for method, _ in SYSTEMS])
def test_the_method_and_its_answer(method, system, draw):
    solver, matrix = linear_solver(system), system.to_dense()
    assert not solver.singular and (solver.method.endswith(method) if "along" in method else solver.method == method)
    for dtype, tolerance in ((float, 1e-11), (complex, 1e-11), (np.float32, 1e-4)):
        b = draw(system.oshape, dtype)
        b.flags.writeable = False
        x, expected = solver(b), np.linalg.solve(matrix, b.ravel())
        assert x.dtype == np.result_type(dtype, np.complex64 if np.iscomplexobj(expected) else dtype)
        assert_allclose(x.ravel(), expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize("boundary", ["neumann", "periodic", "dirichlet"])
def test_a_large_grid_is_solved_as_its_small_copy_says(boundary, draw):
    shape = (301, 60, 2)
    D, b = ops.Gradient(shape, boundary, (0, 1)), draw(shape)
    system = 1 + gram(D) + gram(ops.stack([2 * ops.Identity(shape)]))
    assert linear_solver(system).method in ("DCT", "FFT", "DCT-VIII")
    assert_allclose(system @ (system.inv @ b), b, atol=1e-11)


def test_channels_are_not_transformed():
    assert structure.basis_of(gram(ops.Gradient((9, 8, 3), axes=(0, 1)))) == (("DCT", "DCT", None), None)


def test_a_faint_channel_is_not_taken_for_a_null_space(draw):
    shape = (9, 8, 2)
    W, b = ops.Diagonal(np.ones(shape) * [1e10, 1e-10]), draw(shape)
    system = W @ (1 + gram(ops.Gradient(shape, axes=(0, 1))))
    assert_allclose(system @ linear_solver(system)(b), b, atol=1e-12)


def test_a_singular_system_is_solved_on_its_range(draw):
    system = gram(ops.Hessian((6, 7, 2), axes=(0, 1)))
    b = system @ draw(system.ishape)
    assert linear_solver(system).singular
    assert_allclose(system @ linear_solver(system)(b), b, atol=1e-10)


def test_a_new_step_applies_nothing():
    D = ops.Gradient((9, 8, 3), "dirichlet", axes=(0, 1))
    linear_solver(1 + gram(D))
    with counting() as tally:
        linear_solver(2 + 3 * gram(D))
    assert not tally


def test_along_factors_its_small_matrix_alone(draw):
    """The Kronecker product would have two billion entries."""
    X, B = draw((60, 40)), draw((40, 20_000))
    system = 1 + gram(ops.along(X, B.shape))
    assert_allclose(linear_solver(system)(B), np.linalg.solve(np.eye(40) + X.T @ X, B), atol=1e-12)


def test_lines_that_differ_are_left_to_other_methods(draw):
    system = ops.Diagonal(1 + draw((5, 3)) ** 2) + gram(ops.along(sp.csr_array(draw((4, 5))), (5, 3)))
    assert along_solve(system, linear_solver) is None
    assert_allclose(system @ (system.inv @ np.ones((5, 3))), 1)


@pytest.mark.parametrize("scale", [1e-14, 1, 1e14])
def test_a_ratio_does_not_depend_on_units(scale, draw):
    A, B = ops.linear(draw((3, 3))), ops.linear(draw((3, 3)))
    assert structure.common_ratio([(scale * A, A), (scale * B, B)]) == pytest.approx(scale)
    assert np.isnan(structure.common_ratio([(scale * A, B)]))
    assert np.isnan(structure.common_ratio([(scale * A, A), (2e-10 * scale * B, 1e-10 * B)]))
