"""Sparse LDLᵀ factors that are made again for another diagonal."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from opsplit.operators.linalg.quasi_definite import QuasiDefinite

A = sp.csr_array(np.array([[1.0, 2, 0, 0], [0, 1, -1, 0], [3, 0, 1, 0]]))
USUAL, RIGHT = np.array([1.0, 2, 3, 4, -1, -1, -2]), np.arange(1.0, 8)


def dense(diagonal):
    return sp.block_array([[None, A.T], [A, None]]).toarray() + np.diag(diagonal)


def test_each_diagonal_is_solved_for():
    system = QuasiDefinite(4, None, [A])
    for diagonal in (USUAL, 3 * USUAL, USUAL * np.logspace(-3, 3, 7), USUAL):
        assert_allclose(system.factored(diagonal)(RIGHT), np.linalg.solve(dense(diagonal), RIGHT), rtol=1e-7)


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("kept", [[0, 0, 0, 1, 0, 0, 0], [1, 1, 1, 0, 1, 1, 1]], ids=["regular", "singular"])
def test_a_zero_pivot_is_refused_and_leaves_the_system_usable(kept, is_first):
    system = QuasiDefinite(4, None, [A])
    if not is_first:
        system.factored(USUAL)
    with pytest.raises(np.linalg.LinAlgError):
        system.factored(USUAL * kept)
    assert_allclose(system.factored(2 * USUAL)(RIGHT), np.linalg.solve(dense(2 * USUAL), RIGHT))


def test_an_update_fails_exactly_when_a_first_factorisation_does():
    def fails(system, diagonal):
        try:
            system.factored(diagonal)
        except np.linalg.LinAlgError:
            return True
        return False

    rng, system = np.random.default_rng(0), QuasiDefinite(4, None, [A])
    system.factored(USUAL)
    diagonals = USUAL * rng.choice([0, 1e-12, 1, 3, 1e12], (300, 7))
    expected = [fails(QuasiDefinite(4, None, [A]), diagonal) for diagonal in diagonals]
    assert [fails(system, diagonal) for diagonal in diagonals] == expected and 30 < sum(expected) < 270
