"""The bounds that an operator carries hold on dense instances, through every rule of the calculus."""

import math

import numpy as np
import pytest

import opsplit as ops

RNG = np.random.default_rng(0)
SQUARE, TALL = RNG.normal(size=(3, 3)), RNG.normal(size=(3, 2))
MATRIX = 0.5 * np.eye(3) + SQUARE - SQUARE.T
F = ops.monotone(forward=MATRIX.__matmul__, monotonicity=0.5, lipschitz=np.linalg.norm(MATRIX, 2))
TALL_MAP = ops.linear(TALL)


@pytest.mark.parametrize(
    ("operator", "matrix"),
    [
        (F, MATRIX),
        (3 * F, 3 * MATRIX),
        (F.inv, np.linalg.inv(MATRIX)),
        (F.shift(np.ones(3)), MATRIX),
        (F + ops.SquaredL2(), MATRIX + np.eye(3)),
        (TALL_MAP.H @ F @ TALL_MAP, TALL.T @ MATRIX @ TALL),
        (ops.monotone(MATRIX), MATRIX),
    ],
)
def test_bounds_hold_and_are_not_trivial(operator, matrix):
    least = np.linalg.eigvalsh(matrix + matrix.T)[0] / 2
    cocoercivity = np.linalg.eigvalsh(np.linalg.inv(matrix) + np.linalg.inv(matrix).T)[0] / 2
    assert 0 < operator.monotonicity <= least * (1 + 1e-9)
    assert np.linalg.norm(matrix, 2) <= operator.lipschitz * (1 + 1e-9) < math.inf
    assert 1 / operator.smoothness <= cocoercivity * (1 + 1e-9)


def test_a_symbol_has_the_class_that_it_is_given():
    T = ops.monotone("T", monotonicity=0.5, cocoercivity=0.25)
    assert (T.monotonicity, T.lipschitz, T.smoothness) == (0.5, 4, 4)
    assert ops.monotone("F", lipschitz=2).smoothness == math.inf


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"obj": "T", "lipschitz": -1}, "positive number"),
        ({"obj": "T", "monotonicity": 2, "lipschitz": 1}, "no operator has these bounds"),
        ({"obj": MATRIX, "lipschitz": 1}, "worked out"),
    ],
)
def test_bounds_that_make_no_sense_are_refused(given, message):
    with pytest.raises(ops.InputError, match=message):
        ops.monotone(**given)
