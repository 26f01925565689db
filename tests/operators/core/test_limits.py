"""Long sums work, and what would nest or expand without bound is refused."""

import cProfile
import pickle
import pstats

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.operators.core.node import MAX_DEPTH

v = np.array([3.0, -2, 0.5])


def repeated(rule, start, count):
    for _ in range(count):
        start = rule(start)
    return start


@pytest.mark.parametrize("term", [ops.L1().shift(v), ops.monotone("T"), ops.resolvent(ops.L1())], ids=str)
def test_sums_are_built_in_a_linear_number_of_calls(term):
    def calls(count):
        with cProfile.Profile() as profile:
            sum([term] * count)
        return pstats.Stats(profile).total_calls

    assert calls(1000) < 11 * calls(100)


def test_a_sum_of_a_thousand_terms():
    rows = np.random.default_rng(0).standard_normal((1000, 1, 3))
    f, A = sum(ops.LeastSquares(row, 1) for row in rows), rows[:, 0]
    assert f(v) == pytest.approx(np.sum((A @ v - 1) ** 2) / 2)
    assert_allclose(pickle.loads(pickle.dumps(f)).prox(v), np.linalg.solve(np.eye(3) + A.T @ A, v + A.sum(axis=0)))
    assert str(f).count("+") == 999


RULES = {
    "shifts": (lambda f: f.shift(v).conj, ops.L1()),
    "envelopes": (ops.MoreauEnvelope, ops.L1()),
    "sums": (lambda f: (f + ops.L2()).conj, ops.L1()),
    "operators": (lambda T: (T + 1).inv, ops.L1().subdiff),
    "maps": (lambda J: J @ ops.resolvent(ops.L1(0.01)), ops.resolvent(ops.L2())),
}


@pytest.mark.parametrize(("rule", "start"), RULES.values(), ids=RULES)
def test_the_deepest_expression_works_and_the_next_is_refused(rule, start):
    deepest = start
    with pytest.raises(ops.OpsplitError, match=f"more than {MAX_DEPTH} deep"):
        for _ in range(MAX_DEPTH + 1):
            deepest = rule(deepest)
    copy = pickle.loads(pickle.dumps(deepest))
    assert str(copy) == str(deepest) and copy.latex()
    assert np.isfinite((ops.resolvent(copy) if isinstance(copy, ops.Function | ops.Monotone) else copy)(v)).all()


@pytest.mark.parametrize(("rule", "start"), [(lambda f: f + f, ops.L1()), (lambda J: J @ J, ops.resolvent("T"))])
def test_doubling_is_refused(rule, start):
    with pytest.raises(ops.OpsplitError, match="more than 1,000,000 terms"):
        repeated(rule, start, 60)
