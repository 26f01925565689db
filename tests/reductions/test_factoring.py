"""Reductions by factoring, against dense linear algebra."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from tests.opsplit.schemes.problems import Bowl, assert_same, definite, dense, fixed_point, flat, normal, random_point


def degenerate_triple(seed, field=float):
    """A random triple that splits: 𝒬 = DDᴴ has any rank, and the skew part cancels its upper triangle."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 9))
    sizes = rng.integers(1, 5, count)
    rank = int(rng.integers(1, sizes.sum()))
    scales = 10.0 ** rng.uniform(-3, 3, count)
    rows = [scale * normal(rng, size, rank, field=field) for scale, size in zip(scales, sizes, strict=True)]
    if seed % 3 == 0:
        rows[int(rng.integers(count))] *= 0
    bowls = [Bowl.random(rng, size, field) for size in sizes]
    bowls = [Bowl(scale**2 * b.P, scale * b.q) for scale, b in zip(scales, bowls, strict=True)]
    order, indices = rng.permutation(count), range(count)
    Q = [[rows[i] @ rows[j].conj().T for j in indices] for i in indices]
    skew = [[np.sign(order[i] - order[j]) * Q[i][j] for j in indices] for i in indices]
    operator = [[bowls[i].ours if i == j else skew[i][j] for j in indices] for i in indices]
    matrix = np.block([[bowls[i].P if i == j else skew[i][j] for j in indices] for i in indices])
    scheme = ops.Scheme(operator, Q, [1, 1.5][seed % 2])
    return scheme, np.vstack(rows), matrix, flat([b.q for b in bowls]), np.repeat(scales, sizes)


@pytest.mark.parametrize("seed", range(40))
def test_random_degenerate_triples(seed):
    field = complex if seed % 4 == 3 else float
    scheme, D, matrix, offset, units = degenerate_triple(seed, field)
    reduced = scheme.reduce()
    assert reduced.rank == np.linalg.matrix_rank(D / units[:, None])
    factor = reduced.D.to_dense(scheme.shapes, reduced.shapes) / units[:, None]
    assert_same(factor @ factor.conj().T, D @ D.conj().T / np.outer(units, units))
    ends = np.cumsum([shape[0] for shape in scheme.shapes])[:-1]
    c = tuple(np.split(normal(np.random.default_rng(0), len(units), field=field) / units, ends))
    assert_same(reduced.step(reduced.project(c)), reduced.project(scheme.step(c)))
    solution = np.linalg.solve(matrix / np.outer(units, units), -offset / units)
    assert_same([units * flat(reduced.lift(fixed_point(reduced)))], [solution], 1e-8)
    assert (scheme.certify().verdict, scheme.certify().proven) == ("semidefinite", True)


@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1.0, 1e12])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.coo_matrix])
@pytest.mark.parametrize("rank", [1, 5, 9])
def test_an_explicit_metric_of_any_rank_and_scale(rank, form, scale):
    rng = np.random.default_rng(rank)
    root = normal(rng, 9, rank)
    Q, bowl = scale * root @ root.T, Bowl.random(rng, 9)
    D = ops.factor(form(Q)).to_dense()
    assert D.shape == (9, rank)
    assert_same(D @ D.T, Q)
    reduced = ops.Scheme([[scale * bowl.ours]], form(Q)).reduce()
    c = normal(rng, 9)
    assert reduced.rank == rank
    assert_same(reduced.lift(reduced.project((c,))), [bowl.prox(c, Q / scale)])


def test_one_matrix_as_the_metric_of_several_blocks():
    rng = np.random.default_rng(0)
    A, M = normal(rng, 3, 5), definite(rng, 5)
    Q = np.block([[M, -A.T], [-A, A @ np.linalg.solve(M, A.T)]])
    scheme = ops.Scheme([[Bowl.random(rng, 5).ours, A.T], [-A, Bowl.random(rng, 3).ours]], Q)
    reduced, c = scheme.reduce(), random_point(scheme, rng)
    assert reduced.rank == 5
    assert_same(reduced.step(reduced.project(c)), reduced.project(scheme.step(c)))


def test_a_large_sparse_metric_stays_sparse():
    n = 20_000
    pairs = sp.kron(sp.eye_array(n // 2), np.array([[1.0, -1], [-1, 1]]))
    D, x = ops.factor(pairs), np.random.default_rng(0).standard_normal(n)
    assert D.ishape == (n // 2,)
    assert_same([D @ (D.H @ x)], [pairs @ x])


@pytest.mark.parametrize("n", [40, 30_000])
def test_a_connected_laplacian_loses_one_dimension(n):
    difference = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    laplacian = 1e-6 * (difference.T @ difference)
    D, x = ops.factor(laplacian), np.random.default_rng(0).standard_normal(n)
    assert D.ishape == (n - 1,)
    assert_same([D @ (D.H @ x)], [laplacian @ x])


def test_a_mask_keeps_only_its_entries():
    mask = np.array([[2.0, 0, 1], [0, 0, 1e-20]])
    reduced = ops.Scheme([[ops.SquaredL2(np.ones((2, 3)))]], ops.Diagonal(mask)).reduce()
    assert reduced.rank == 3
    assert reduced.lift(reduced.project((np.zeros((2, 3)),)))[0] == pytest.approx(1 / (1 + mask))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_an_indefinite_metric_is_refused_with_its_eigenvalue(form):
    with pytest.raises(ops.OpsplitError, match="eigenvalue -1"):
        ops.factor(form(np.array([[1.0, 2], [2, 1]])))
    with pytest.raises(ops.OpsplitError, match=r"eigenvalue -0\.5"):
        ops.factor(ops.scheme("PDS-I", A=1, M=0.5, Gamma=0.5).metric)
    with pytest.raises(ops.OpsplitError, match="not self-adjoint"):
        ops.factor(form(np.array([[1.0, 2], [0, 1]])))


def test_a_large_indefinite_metric_is_refused_with_its_eigenvalue():
    difference = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(4999, 5000))
    with pytest.raises(ops.OpsplitError, match=r"eigenvalue -0\.001$"):
        ops.factor(difference.T @ difference - 1e-3 * sp.eye_array(5000))


def test_factors_of_symbols():
    A, M, G = ops.linear("A"), ops.metric("M"), ops.metric("Γ")
    for Q, columns in [([[M, -A.H], [-A, A @ M.inv @ A.H]], 1), ([[G, -1], [-1, G.inv]], 1), ([[M, A.H], [A, G]], 2)]:
        D = ops.factor(Q)
        assert D.size == (2, columns)
        assert ops.Block(Q) == D @ D.H


def test_a_matrix_free_gram_matrix():
    rng = np.random.default_rng(0)
    A, B = (ops.linear(aslinearoperator(normal(rng, 30, n) / 30)) for n in (900, 800))
    f, g = ops.SquaredL2(np.ones(900)), ops.SquaredL2(np.ones(800))
    scheme = ops.Scheme([[f, -A.H @ B], [B.H @ A, g]], [[A.H @ A, A.H @ B], [B.H @ A, B.H @ B]])
    reduced, c = scheme.reduce(), random_point(scheme, rng)
    assert (reduced.rank, scheme.certify().proven) == (30, True)
    assert_same(reduced.step(reduced.project(c)), reduced.project(scheme.step(c)))


def test_a_gram_matrix_of_symbols_is_factored_by_its_own_rows():
    A, B = ops.linear("A"), ops.linear("B")
    Q = ops.Block([[A.H @ A, A.H @ B], [B.H @ A, B.H @ B]])
    D = ops.factor(Q)
    assert D.size == (2, 1)
    assert Q == D @ D.H


@pytest.mark.parametrize("name", ["PDS-I", "PDS-II"])
@pytest.mark.parametrize("step", [0.3, 1e-7, 7e5])
def test_rounding_on_the_boundary(name, step):
    scheme = ops.scheme(name, f=ops.SquaredL2(np.arange(3.0)), g=ops.L1(), A=1, M=step, Gamma=1 / step)
    assert (scheme.certify().verdict, scheme.certify().proven) == ("semidefinite", True)
    assert (scheme.reduce().rank, scheme.reduce().known_as) == (3, "Douglas-Rachford")


def test_the_boundary_of_a_hybrid_scheme():
    rng = np.random.default_rng(0)
    A, B, T = normal(rng, 3, 4), normal(rng, 2, 4), definite(rng, 3)
    functions = {key: Bowl.random(rng, n).ours for key, n in zip("fgh", (4, 3, 2), strict=True)}
    scheme = ops.scheme("MIX-III", A=A, B=B, Omega=T, Theta=T, M=B.T @ B, Gamma=1, **functions)
    reduced, c = scheme.reduce(), random_point(scheme, rng)
    assert reduced.rank == np.linalg.matrix_rank(dense(scheme.metric, scheme.shapes)) == 5
    assert_same(reduced.step(reduced.project(c)), reduced.project(scheme.step(c)))


def test_matrix_free_data_reduce_without_a_matrix():
    shape = (256, 256)
    rng, D = np.random.default_rng(0), ops.Gradient(shape)
    f, g = ops.SquaredL2(normal(rng, *shape)), 0.1 * ops.L21()
    scheme = ops.scheme("PDS-I", f=f, g=g, A=D, M=2 * D.H @ D, Gamma=0.5)
    reduced, c = scheme.reduce(), random_point(scheme, rng)
    assert reduced.shapes == ((2, *shape),)
    assert_same(reduced.step(reduced.project(c)), reduced.project(scheme.step(c)))
    inside = ops.scheme("PDS-I", f=f, g=g, A=D).reduce()
    assert inside.rank == 3 * 256**2
    assert "full rank" in str(inside)


def test_users_shapes_are_kept():
    rng = np.random.default_rng(0)
    reduced = ops.scheme("DRS", f=Bowl.random(rng, 6).ours, g=ops.L1()).reduce()
    v = reduced.project((np.ones((2, 3)),) * 3)
    assert [x.shape for x in (*v, *reduced.step(v), *reduced.lift(v))] == [(2, 3)] * 5


def test_pickling():
    scheme = degenerate_triple(1)[0]
    reduced = scheme.reduce().relaxed(1.2)
    v = random_point(reduced, np.random.default_rng(0))
    assert_same(pickle.loads(pickle.dumps(reduced)).step(v), reduced.step(v))
    for thing in (scheme, scheme.certify(), ops.scheme("ADMM", gamma=2).reduce(), ops.scheme("MIX-I").certify()):
        assert str(pickle.loads(pickle.dumps(thing))) == str(thing)


@pytest.mark.parametrize("is_tall", [False, True])
def test_a_matrix_free_isometry_loses_its_short_side(is_tall):
    n, rng = 3000, np.random.default_rng(0)
    rows = ops.linear(aslinearoperator(sp.csr_array(sp.hstack([sp.eye_array(n)] * 2) / np.sqrt(2))))
    scheme = ops.scheme("PDS-I", f=ops.L1(), g=ops.SquaredL2(), A=rows.H if is_tall else rows, M=1, Gamma=1)
    reduced, c = scheme.reduce(), random_point(scheme, rng)
    assert reduced.rank == 2 * n
    assert_same(reduced.project(scheme.step(c)), reduced.step(reduced.project(c)))


def test_rounding_couples_no_blocks_of_a_root():
    root = ops.factor([[2, 0, 1, 1], [0, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 3]])
    assert [at for at in root.entries if 1 in at] == [(1, 1)]


def test_an_indefinite_metric_of_numbers_with_some_shapes_known():
    with pytest.raises(ops.MetricError, match="negative eigenvalue -1"):
        ops.factor([[ops.Identity(2), 2, 0], [2, 1, 0], [0, 0, 1]])
