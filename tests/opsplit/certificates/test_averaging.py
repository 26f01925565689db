"""Semidefinite schemes are proven where 𝒢 has the kernel of 𝒬, and not beyond."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from tests.opsplit.schemes.problems import dense, normal

f, g, h, A = *map(ops.function, "fgh"), ops.linear("A")
LAGRANGIAN = [[f, 0, A.H], [0, g, -1], [-A, 1, 0]]


def has_equal_ranks(scheme):
    G, Q = (dense(block, scheme.shapes) for block in (scheme.certify().G, scheme.metric))
    return np.linalg.matrix_rank(G, 1e-9) == np.linalg.matrix_rank(Q, 1e-9)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("LAG-III", {"M": 0, "Omega": 2, "Gamma": 1}),
        ("LAG-III", {"M": np.ones((4, 4)), "Omega": 2, "Gamma": 1}),
        ("LAG-IV", {"M": 40, "Omega": 0, "Gamma": 1}),
        ("ADMM", {"gamma": 2, "relaxation": 0.7}),
    ],
)
@pytest.mark.parametrize("wrapped", [np.asarray, aslinearoperator])
def test_variables_without_memory(name, parts, wrapped):
    rng = np.random.default_rng(0)
    map_, b, c = normal(rng, 3, 4), normal(rng, 4), normal(rng, 3)
    scheme = ops.scheme(name, f=ops.SquaredL2(b), g=ops.SquaredL2(c), A=wrapped(map_), **parts)
    assert (scheme.certify().verdict, scheme.certify().proven) == ("semidefinite", True)
    assert scheme.reduce().certify().proven
    best = np.linalg.solve(np.eye(4) + map_.T @ map_, b + map_.T @ c)
    for method in (scheme, scheme.reduce()):
        assert ops.solve(method, tol=1e-10, accelerate=True).x == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "parts"), [("LAG-III", {"M": 0}), ("LAG-IV", {"Omega": 0}), ("ADMM", {"relaxation": 0.7})]
)
def test_in_symbols(name, parts):
    assert "the reduced iterates converge if" in str(ops.scheme(name, **parts).certify())


@pytest.mark.parametrize(("tau", "verdict", "proven"), [(0.5, "semidefinite", True), (2 / 3, "semidefinite", False)])
def test_a_forward_term_beside_a_redundant_variable(tau, verdict, proven):
    scheme = ops.Scheme(LAGRANGIAN, [[1 / tau, 0, -A.H], [0, 0, 0], [-A, 0, 1]], forward=h)
    certificate = scheme.bind(A=1, h=ops.SquaredL2())._theorem
    assert (certificate.verdict, certificate.proven) == (verdict, proven)


@pytest.mark.parametrize("seed", range(24))
def test_random_singular_triples(seed):
    rng, sizes = np.random.default_rng(seed), [[2, 4], [2, 3, 1], [1, 1, 1, 1, 2]][seed % 3]
    field, reflects = [float, complex][seed // 3 % 2], seed // 6 % 2
    # In a random basis, 𝒮 is singular on two coordinates, and ℳ may be 2 on another.
    basis = np.eye(6) + 0.2 * normal(rng, 6, 6).astype(field) * (1j if field is complex else 1)
    S = basis.conj().T @ np.diag([0, 0, 1, 2, 3, 4.0]) @ basis
    M = np.linalg.solve(basis, np.diag([1, 0.5, 2 if reflects else 1.9, *rng.uniform(0.2, 1.8, 3)]) @ basis)
    scheme = ops.Scheme(ops.Block.diagonal([ops.SquaredL2(np.ones(n)) for n in sizes]), S @ M, M)
    assert has_equal_ranks(scheme) != reflects
    assert (scheme.certify().verdict, scheme.certify().proven) == ("semidefinite", not reflects)


@pytest.mark.parametrize(("relaxation", "proven"), [(1.5, True), (2, False)])
def test_a_large_singular_matrix_free_pivot(relaxation, proven):
    rows = aslinearoperator(sp.eye_array(2000, 5000, format="csr") + sp.eye_array(2000, 5000, k=1, format="csr"))
    W = ops.linear(rows).H @ ops.linear(rows)
    assert ops.Scheme(ops.Block.diagonal([f, g]), [W, 1], [relaxation, 0.5]).certify().proven == proven


def test_a_symbolic_relaxation_is_held_below_two():
    certificate = ops.scheme("PDHG", relaxation="λ").certify()
    assert list(map(str, certificate.conditions)) == ["I/σ ≻ τ A Aᴴ", "2 > λ"]
    assert "the reduced iterates converge" in str(ops.scheme("DRS", relaxation="λ").certify())
    assert ops.scheme("DRS", relaxation="λ").bind(λ=2.5, γ=1).certify().failure == "2 > λ fails by 0.5"
    reduced = ops.scheme("DRS", gamma=1).reduce().relaxed("λ")
    assert [reduced.bind(λ=factor).certify().proven for factor in (1.5, 2)] == [True, False]
    assert ops.scheme("PDHG", A=3 * np.eye(2), relaxation="λ").relaxation.scalar == 1


def test_a_forward_term_that_couples_the_blocks():
    def certificate(forward, step):
        return ops.Scheme(ops.Block.diagonal([f, g]), 1 / step, forward=forward).certify()

    assert [certificate([[1, -1], [-1, 1]], step).proven for step in (0.99, 1, 1.01)] == [True, False, False]
    assert certificate([[1, 2], [2, 1]], 0.01).verdict == "violated"
    assert certificate([[0, A.H], [-A, 0]], 0.01).verdict == "violated"
    assert "converges" not in str(certificate([[1, 1], [0, 1]], 0.01))


def test_the_constant_of_a_forward_term_is_never_a_symbol_of_the_scheme():
    text = str(ops.Scheme([[f]], ops.scalar("L"), forward=h).certify())
    assert "2 L > L′" in text
    assert "∂h is cocoercive with constant 1/L′" in text
    assert "2 > L" in str(ops.Scheme([[f]], 1, forward=ops.L1()).certify())
