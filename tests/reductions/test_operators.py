"""The explicit reduced operators of the paper, as dense matrices, against ours."""

import numpy as np
import pytest
from numpy.linalg import inv
from scipy.linalg import block_diag, sqrtm

import opsplit as ops
from tests.opsplit.schemes.problems import assert_same, definite, dense, flat, normal, random_point
from tests.reductions.test_factoring import degenerate_triple

RNG = np.random.default_rng(3)
F, G, H = definite(RNG, 4), definite(RNG, 3), definite(RNG, 2)
A, B, GAMMA = normal(RNG, 3, 4), normal(RNG, 2, 4), definite(RNG, 3)
I, O = np.eye(3), np.zeros((3, 3))
DATA = {"f": ops.Quadratic(F, np.zeros(4)), "g": ops.Quadratic(G, np.zeros(3)), "A": A}
LAGRANGIAN = np.block([[F, np.zeros((4, 3)), A.T], [np.zeros((3, 4)), G, -I], [-A, I, O]])
K = np.hstack([np.zeros((4, 3)), -A.T])
SCHUR = np.block([[G, -I], [I, O]]) + K.T @ inv(F) @ K


def assert_is_the_resolvent_of(matrix, reduced):
    v = random_point(reduced, np.random.default_rng(0))
    expected = [np.linalg.solve(np.eye(len(matrix)) + matrix, flat(v))]
    assert_same(reduced.step(v), expected)
    assert_same(ops.resolvent(reduced.operator)(v), expected)


@pytest.mark.parametrize("name", ["LAG-I", "LAG-II", "PDS-I", "PDS-II", "MIX-I", "MIX-II", "MIX-III"])
def test_the_root_form_of_a_definite_scheme(name):
    data = DATA | ({"h": ops.Quadratic(H, np.zeros(2)), "B": B} if name[0] == "M" else {})
    scheme = ops.scheme(name, **data)
    operator = {"L": LAGRANGIAN, "P": np.block([[F, A.T], [-A, inv(G)]])}.get(name[0])
    if operator is None:
        operator = block_diag(F, G, inv(H), O)
        coupling = np.block([[B, np.zeros((2, 3))], [A, -I]])
        operator[7:, :7], operator[:7, 7:] = -coupling, coupling.T
    root = inv(sqrtm(dense(scheme.metric, scheme.shapes)).real)
    assert_is_the_resolvent_of(root @ operator @ root, scheme.reduce())


def test_proximal_admm_has_a_definite_resolvent_form():
    M, Omega = definite(RNG, 4), definite(RNG, 3)
    reduced = ops.scheme("LAG-VI", M=M, Omega=Omega, Gamma=GAMMA, **DATA).reduce()
    operator = np.block([[F, -A.T @ GAMMA, A.T], [GAMMA @ A, G, -I], [-A, I, O]])
    root = inv(sqrtm(block_diag(M, Omega, inv(GAMMA))).real)
    assert_is_the_resolvent_of(root @ operator @ root, reduced)


def test_lag_ii_at_low_degeneracy():
    Omega = GAMMA + definite(RNG, 3)
    reduced = ops.scheme("LAG-II", M=0, Omega=Omega, Gamma=GAMMA, **DATA).reduce()
    D = inv(sqrtm(np.block([[Omega, -I], [-I, inv(GAMMA)]])).real)
    assert (reduced.rank, reduced.redundant) == (6, ("x",))
    assert_is_the_resolvent_of(D @ SCHUR @ D, reduced)


@pytest.mark.parametrize("metric", [I, 2.5 * I, GAMMA])
def test_lag_ii_at_high_degeneracy(metric):
    reduced = ops.scheme("LAG-II", M=0, Omega=metric, Gamma=metric, **DATA).reduce()
    root = sqrtm(metric).real
    D = np.vstack([root, -inv(root)])
    x, a, p = random_point(reduced.scheme, RNG)
    assert_same(reduced.project((x, a, p)), [root @ a - inv(root) @ p])
    assert_is_the_resolvent_of(inv(D.T @ inv(SCHUR) @ D), reduced)


@pytest.mark.parametrize("name", ["ADMM", "ADMM-z"])
def test_admm(name):
    gamma = 0.6
    L, coupling = np.block([[F, -gamma * A.T], [gamma * A, G]]), np.vstack([-A.T, I])
    assert_is_the_resolvent_of(gamma * coupling.T @ inv(L) @ coupling, ops.scheme(name, gamma=gamma, **DATA).reduce())


@pytest.mark.parametrize(("name", "sign"), [("PDS-I", -1), ("PDS-II", 1)])
def test_the_boundary_of_the_primal_dual_schemes(name, sign):
    reduced = ops.scheme(name, f=ops.Quadratic(GAMMA, np.zeros(3)), g=DATA["g"], A=1, M=1, Gamma=1).reduce()
    D = np.vstack([I, sign * I])
    assert_is_the_resolvent_of(inv(D.T @ inv(np.block([[GAMMA, I], [-I, inv(G)]])) @ D), reduced)


def test_the_operator_in_symbols_takes_data():
    data = DATA | {"Gamma": GAMMA}
    step = ops.resolvent(ops.scheme("LAG-II", M=0, Omega="Gamma").reduce().operator.bind(**data))
    scheme = ops.scheme("LAG-II", M=0, Omega="Gamma", **data)
    c = random_point(scheme, RNG)
    before, after = (a - inv(GAMMA) @ p for _, a, p in (c, scheme.step(c)))
    assert_same([step(before)], [after])


def test_the_printed_operator_is_the_papers_schur_complement():
    assert str(ops.scheme("LAG-II", M=0, Omega=1, Gamma=1).reduce().operator).startswith(
        "(𝒟̃ᴴ ∘ (ℒ + 𝒦ᴴ ∘ ∂f* ∘ 𝒦)⁻¹ ∘ 𝒟̃)⁻¹"
    )


@pytest.mark.parametrize("seed", [None, *range(8)])
def test_the_operator_splits_although_its_root_is_rounded(seed):
    q = ops.SquaredL2(np.ones(2))
    numbers = ops.Scheme([[q, 0, -0.5], [0, 0, -1], [0.5, 1, q]], [[0.25, 0, 0.5], [0, 4, 2], [0.5, 2, 6]])
    reduced = (numbers if seed is None else degenerate_triple(2 * seed)[0]).reduce()
    v = random_point(reduced, np.random.default_rng(0))
    assert_same(ops.resolvent(reduced.operator)(v), reduced.step(v))
