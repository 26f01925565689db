"""The metrics that the library chooses are certified, and reach CVXPY's optimum."""

from functools import cache, partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from tests.opsplit.schemes.problems import PAPER, dense, normal

RNG = np.random.default_rng(0)
A, B, CENTER = normal(RNG, 4, 5) / 2, normal(RNG, 3, 5) / 2, normal(RNG, 5)
WITH_A = [*PAPER, "PDHG", "ADMM", "ADMM-z", "linearized-ADMM", "proximal-ADMM", "augmented-Lagrangian"]
solve = partial(ops.solve, engine="numpy")


def data(name, A=A, B=B):
    parts = {"f": ops.SquaredL2(CENTER), "g": 0.4 * ops.L1(), "A": A}
    return parts | ({"h": 0.3 * ops.L2(), "B": B} if name.startswith("MIX") else {})


@cache
def optimum(with_h):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(5)
    objective = cp.sum_squares(x - CENTER) / 2 + 0.4 * cp.norm1(A @ x) + (0.3 * cp.norm2(B @ x) if with_h else 0)
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return x.value


@pytest.mark.parametrize("preconditioner", [None, "diagonal"])
@pytest.mark.parametrize("name", WITH_A)
def test_chosen_metrics_reach_the_optimum(name, preconditioner):
    scheme = ops.scheme(name, **data(name), preconditioner=preconditioner)
    assert scheme.certify().proven
    result = solve(scheme, tol=1e-8, max_iter=5000)
    assert result.status == "converged"
    assert result.x == pytest.approx(optimum(name.startswith("MIX")), abs=2e-6)


@pytest.mark.parametrize("name", ["PDS-II", "ADMM", "linearized-ADMM", "LAG-V", "MIX-III"])
def test_a_reduction_solves_and_resumes(name):
    reduced = ops.scheme(name, **data(name)).reduce()
    assert solve(reduced, tol=1e-9).x == pytest.approx(optimum(name.startswith("MIX")), abs=2e-6)
    half = solve(reduced, tol=0, max_iter=10)
    resumed = solve(reduced, tol=0, max_iter=10, state=half.state)
    assert resumed.x == pytest.approx(solve(reduced, tol=0, max_iter=20).x, abs=1e-12)


@pytest.mark.parametrize("scale", [1e-5, 1e5])
@pytest.mark.parametrize("name", WITH_A)
def test_any_scale_of_the_maps(name, scale):
    assert ops.scheme(name, **data(name, scale * A, B)).certify().proven


@pytest.mark.parametrize("name", WITH_A[:-1])
def test_matrix_free_maps(name):
    shape = (24, 24)
    blur = aslinearoperator(sp.random_array((300, 576), density=0.02, random_state=np.random.default_rng(0)).tocsr())
    parts = {"f": ops.SquaredL2(np.ones(shape)), "g": ops.L21(), "A": ops.Gradient(shape)}
    parts |= {"h": ops.L1(), "B": blur} if name.startswith("MIX") else {}
    assert ops.scheme(name, **parts).certify().proven


@pytest.mark.parametrize("given", [{"M": 0.01}, {"Gamma": 40.0}, {"Omega": 0.2}, {"M": np.eye(5) + 0.5}])
@pytest.mark.parametrize("name", ["LAG-I", "LAG-VII", "MIX-II", "MIX-VI"])
def test_the_metrics_that_are_given_are_kept(name, given):
    assert ops.scheme(name, **data(name), **given).certify().proven


def test_steps_are_near_their_limit():
    scheme = ops.scheme("PDHG", **data("PDHG"))
    product = np.linalg.norm(A, 2) ** 2 / (scheme.metric[0, 0].number * scheme.metric[1, 1].number)
    assert 0.95 < product < 1


def test_diagonal_steps_are_pock_and_chambolles():
    skewed = A * np.array([1, 100, 0.01, 1, 0])
    scheme = ops.scheme("PDHG", **data("PDHG", skewed), preconditioner="diagonal")
    ratios = (
        np.delete(dense(scheme.metric, scheme.shapes).diagonal(), 4) / np.r_[abs(skewed).sum(0)[:4], abs(skewed).sum(1)]
    )
    assert ratios == pytest.approx(ratios[0])
    assert scheme.certify().proven
    with pytest.raises(ops.OpsplitError, match="row and column sums"):
        ops.scheme("PDHG", **data("PDHG", aslinearoperator(A)), preconditioner="diagonal")


def test_conditions_that_cannot_be_met_are_reported():
    with pytest.warns(ops.OpsplitWarning, match="no choice of M"):
        ops.scheme("LAG-II", **data("LAG-II"), Omega=1, Gamma=2)


def test_a_users_scheme_has_its_metrics_chosen():
    K, P, R = ops.linear("K"), ops.metric("P"), ops.scalar("ρ")
    mine = ops.Scheme([[ops.L1().conj, -K], [K.H, ops.SquaredL2(CENTER)]], [[1 / R, K], [K.H, P]])
    assert mine.bind(K=A).choose_metrics().certify().verdict == "definite"


@pytest.mark.parametrize("name", WITH_A)
def test_metrics_for_an_under_relaxed_scheme(name):
    assert ops.scheme(name, **data(name), relaxation=0.7).certify().verdict in ("definite", "semidefinite")
