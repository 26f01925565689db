"""How far a certificate reaches: maps inside forward terms, boundaries, and what was not declared."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops

f, g, k = map(ops.function, "fgk")
h, F, q = ops.function("h", lipschitz=1), ops.monotone("F", lipschitz=1), ops.function("q", convexity=1)
A, B, b = ops.linear("A", norm=1), ops.linear("B", norm=1), ops.vector("b")
gamma, tau, sigma = map(ops.scalar, "γτσ")
MATRIX = np.array([[0.6, 0.8], [0.0, 0.0]])


def open_conditions(scheme):
    return [str(condition) for condition in scheme.certify().conditions if not condition.holds]


def ama(p):
    x = q.conj.grad(-A.H @ p)
    return p + gamma * (A @ x - g.prox(A @ x + p / gamma, 1 / gamma))


@pytest.mark.parametrize(
    ("rule", "condition"),
    [
        (lambda x: x - gamma * A.H @ h.grad(A @ x), "2 I/γ ≻ Aᴴ A"),
        (lambda x: x - gamma * A.H @ (A @ x - b), "2 I/γ ≻ Aᴴ A"),
        (lambda x: f.prox(x - gamma * (h @ A).grad(x), gamma), "2 I/γ ≻ Aᴴ A"),
        (ama, "2 I/γ ≻ A Aᴴ"),
    ],
)
def test_a_smooth_function_of_a_map(rule, condition):
    scheme = ops.iteration(rule)
    assert open_conditions(scheme) == [condition]
    assert [scheme.bind(gamma=step).certify().proven for step in (1.99, 2, 2.01)] == [True, False, False]
    assert [scheme.bind(gamma=step, A=MATRIX / 2).certify().proven for step in (7.9, 8.1)] == [True, False]


def test_a_metric_need_only_exceed_the_map_where_that_acts():
    scheme = ops.scheme("forward-backward", h=h @ ops.linear(np.diag([1.0, 0.1])), M="M")
    assert [scheme.bind(M=np.diag([0.6, low])).certify().proven for low in (0.006, 0.004)] == [True, False]


def test_pd3o_with_two_dual_blocks_has_the_conditions_of_the_stacked_map():
    @ops.iteration
    def scheme(z, p, r):
        x = f.prox(z, tau)
        w = x - tau * h.grad(x)
        u = x + w - z - tau * (A.H @ p + B.H @ r)
        p, r = g.conj.prox(p + sigma * A @ u, sigma), k.conj.prox(r + sigma * B @ u, sigma)
        return w - tau * (A.H @ p + B.H @ r), p, r

    assert "converge if these conditions hold" in str(scheme.certify())
    first, second = np.random.default_rng(0).normal(size=(2, 2, 3)) / 5
    limit = 1 / np.linalg.norm(np.vstack([first, second]), 2) ** 2
    bound = (scheme.bind(A=first, B=second, tau=1, sigma=share * limit) for share in (0.99, 1, 1.01))
    assert [one._theorem.proven for one in bound] == [True, True, False]


@pytest.mark.parametrize("map_", [A, MATRIX, ops.Identity((3000,))], ids=["class", "matrix", "large"])
@pytest.mark.parametrize(("name", "step"), [("PD3O", 1), ("PAPC", 1), ("Condat-Vu", 0.5)])
def test_the_theorem_reaches_the_boundary(name, step, map_):
    on, beyond = (ops.scheme(name, A=map_, h=h, tau=1, sigma=share * step)._theorem for share in (1, 1.001))
    assert (on.verdict, on.converges, on.proven, beyond.proven) == ("semidefinite", "c", True, False)


def test_a_boundary_on_which_the_iterates_cycle_is_not_proven():
    uncoupled = ops.scheme("Condat-Vu", A=np.array([[0.0, 0.0]]), h=h, tau=2, sigma=1)
    schemes = (ops.scheme("forward-backward", h=h, gamma=2), ops.scheme("PD3O", A=A, h=h, tau=2, sigma=0.5), uncoupled)
    assert not any(scheme.certify().proven for scheme in schemes)


def test_no_cocoercivity_is_assumed_of_a_lipschitz_operator():
    @ops.iteration
    def reflected(x, before, u):
        new = f.prox(x - 0.2 * (u + 2 * F(x) - F(before)), 0.2)
        return new, x, u + 2 * new - x - g.prox(2 * new - x + u, 1)

    proven = pickle.loads(pickle.dumps(reflected.certify()))
    assert (proven.proven, proven.converges, proven.failure) == (True, "c", "")
    assert "worst case" in str(proven)
    assert "cocoerc" not in str(proven)
    for scheme in (ops.scheme("forward-backward", h=F, gamma=0.1), ops.iteration(lambda x: x - 0.1 * F(x))):
        assert scheme.certify().verdict == "violated"
        assert "none is known of F" in scheme.certify().failure
    assert not ops.scheme("Davis-Yin", h=F, gamma=0.1).certify().proven


def test_the_worst_case_settles_what_the_theorem_leaves_open():
    bowl = ops.function("f", convexity=1, lipschitz=2)
    scheme = ops.iteration(lambda z: 2 * g.prox(y := 2 * bowl.prox(z, 1) - z, 1) - y)
    assert (scheme._theorem.proven, scheme.certify().proven, scheme.reduce().certify().proven) == (False, True, True)
    assert scheme.certify().S == scheme._theorem.S
    stores_more = ops.scheme("Peaceman-Rachford", f=bowl, gamma=1)
    assert (stores_more.certify().proven, stores_more.reduce().certify().proven) == (False, True)


@pytest.mark.parametrize(
    "unread", [[[2, 1], [0, 2]], [[1, 1], [-1, 1]], [[1 + A.H @ A, 0], [0, 1]], [[1, 3 * A], [A.H, 1]]]
)
def test_a_triple_whose_unread_part_may_grow_is_not_proven(unread):
    relaxation = [[1, 0, 0], *([0, *row] for row in unread)]
    scheme = ops.Scheme([[f, 0, 0], [0, 1, 0], [0, 0, 1]], [1, 0, 0], relaxation)
    assert (scheme._theorem.proven, scheme._theorem.converges, scheme.reduce().certify().proven) == (False, "v", True)


@pytest.mark.parametrize(("factor", "proven"), [(0.5, True), (-1, False), (1, False), (1.01, False)])
@pytest.mark.parametrize("read", [lambda x: f.prox(x, 1), lambda x: x - 0.5 * F(x - 0.5 * F(x))])
def test_rules_whose_unread_part_grows_are_not_proven(read, factor, proven):
    certificate = ops.iteration(lambda x, r, s: (read(x), factor * r + s, factor * s)).certify()
    assert (certificate.proven, certificate.converges == "c") == (proven, proven)


def hidden_negatives(negative):
    skew, turn = np.array([[0, 1e13], [-1e13, 0]]), np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    beside, differences = sp.block_diag([skew, [[negative]]]).toarray(), ops.Gradient(3000)
    pair = np.array([[1, 1 - negative], [1 - negative, 1]])
    return [
        beside,
        turn @ beside @ turn.T,
        skew + np.diag([0, negative]),
        ops.linear(skew) + 1e-9 * negative,
        sp.block_diag([skew] * 1500 + [pair], format="csr"),
        sp.block_diag([1e15 * np.array([[2, 1], [1, 2]])] * 1500 + [pair], format="csr"),
        1e13 * differences.H @ differences + negative,
        ops.Diagonal(np.r_[1e18, np.full(2999, 5 + 4 * negative)]) - differences.H @ differences,
    ]


@pytest.mark.parametrize("which", range(8))
def test_a_large_part_does_not_hide_a_small_negative_one(which):
    bad, good = (ops.linear(hidden_negatives(negative)[which]) for negative in (-0.5, 0))
    with pytest.raises(ops.MetricError, match="not monotone"):
        ops.monotone(bad)
    assert ops.Scheme([[f.subdiff + bad]], 1).certify().verdict == "violated"
    assert ops.Scheme([[f.subdiff + ops.monotone(good)]], 1).certify().proven


def test_nor_does_it_in_a_coupling_or_in_a_class():
    first, second = (ops.linear(np.array([[1e13, 0], [1, sign]])) for sign in (1, -1))
    assert ops.Scheme([[f, first.H], [-second, g]], [1, 1]).certify().verdict == "violated"
    assert ops.Scheme([[f.subdiff + 1e13 * A.H @ A - 0.5]], 1).certify().verdict == "violated"


def test_a_large_matrix_is_refused_or_said_to_be_trusted():
    slopes = np.linspace(0, 1, 2000)
    slopes[0] = -1e-5
    P = sp.diags_array([slopes, np.full(1999, 1e-7), np.full(1999, 1e-7)], offsets=[0, 1, -1]).tocsr()
    with pytest.raises(ops.MetricError):
        ops.Quadratic(P)
    assert "too large to decide" in str(
        ops.scheme("proximal-point", f=ops.monotone(aslinearoperator(P)), M=1).certify()
    )
    laplacian = sp.diags_array([2.0, -1, -1], offsets=[0, 1, -1], shape=(2000, 2000)).tocsr()
    certificate = ops.scheme("proximal-point", f=ops.Quadratic(laplacian), M=1).certify()
    assert certificate.proven and "too large" not in str(certificate)


def test_the_constant_of_davis_and_yin_is_defined_and_is_nobody_elses():
    text = str(ops.scheme("Davis-Yin", gamma=1 / ops.scalar("L")).certify())
    assert "1/L < 2/L′" in text and "cocoercive with constant 1/L′" in text


@pytest.mark.parametrize("unit", [1, 1e9])
def test_one_entry_in_other_units_hides_no_difference(unit):
    H = ops.Quadratic(np.diag([1, unit]))
    first, second = (ops.iteration(lambda x, a=a: x - np.array([1, a / unit]) * H.grad(x)) for a in (1, 3))
    assert not ops.equivalent(first, second)
    first, second = (ops.scheme("PDHG", A=np.diag([unit, a]), tau=1 / unit, sigma=1 / unit) for a in (1, 3))
    assert not ops.equivalent(first, second)
