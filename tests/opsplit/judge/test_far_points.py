"""Constraints that conflict, and are parallel but for rounding, meet at points that must not pass for solutions."""

import warnings

import numpy as np
import pytest

import opsplit as ops


def facing_half_spaces(seed, tilt, gap=0.1):
    """⟨a, Mx⟩ ≤ 1, and the same product at least 1 + gap, with the second normal turned by `tilt`."""
    g = np.random.default_rng(seed)
    M, a = g.standard_normal((5, 5)), g.standard_normal(5)
    turned = a @ M + tilt * g.standard_normal(5)
    return ops.HalfSpace(a, 1.0) @ M + ops.Box(1 + gap, np.inf) @ turned[None], ops.Linear(g.standard_normal(5))


@pytest.mark.parametrize("has_cost", [False, True])
def test_a_conflict_up_to_rounding_gets_no_other_status(has_cost):
    problems = [facing_half_spaces(seed, 1e-15) for seed in range(20)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        statuses = [ops.solve(f + cost if has_cost else f, max_iter=200).status for f, cost in problems]
    assert statuses.count("infeasible") >= 18 and not {"converged", "unbounded"} & set(statuses)


@pytest.mark.parametrize("seed", range(3))
def test_a_point_that_only_rounding_makes_feasible_is_not_accepted(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        constraints = facing_half_spaces(seed, 3e-13)[0]
        result = ops.solve(constraints, max_iter=400)
    assert result.status in ("stopped", "max_iter") and "bound x" in result.message
    assert ops.solve(constraints + ops.Box(-1e3, 1e3)).status == "infeasible"


@pytest.mark.parametrize("tilt", [1e-3, 1e-7])
def test_constraints_that_truly_meet_far_away_are_solved(tilt):
    result = ops.solve(ops.Box([-np.inf, 1.1], [1.0, np.inf]) @ np.array([[1.0, 1.0], [1.0, 1.0 + tilt]]))
    x, y = result.x
    assert result.status == "converged" and x + y <= 1 + 1e-4 and x + y + tilt * y >= 1.1 - 1e-4
