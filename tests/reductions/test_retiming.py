"""Reductions of schemes whose metric is not self-adjoint."""

import numpy as np
import pytest

import opsplit as ops
from tests.opsplit.schemes.problems import (
    PAPER,
    Bowl,
    assert_same,
    definite,
    fixed_point,
    normal,
    ours,
    random_bowls,
    random_parts,
    random_point,
)


def assert_reproduces(scheme, reduced, field=float):
    c = scheme.step(random_point(scheme, np.random.default_rng(5), field))
    v = reduced.project(c)
    for _ in range(3):
        c, v = scheme.step(c), reduced.step(v)
        assert_same(v, reduced.project(c))
    if field is float:
        solution = reduced.lift(fixed_point(reduced))
        assert_same(scheme.predict(solution), solution, 1e-8)


def disguised(scheme, order, scales):
    """The same method in the variables c[order]/scales, under other names."""

    def moved(block, power):
        return [
            [
                (scales[i] ** power * ops.linear(1)) @ block[order[i], order[j]] @ ops.linear(scales[j])
                for j in range(len(order))
            ]
            for i in range(len(order))
        ]

    names = [f"u{k}" for k in order]
    return ops.Scheme(moved(scheme.operator, 1), moved(scheme.metric, 1), moved(scheme.relaxation, -1), variables=names)


@pytest.mark.parametrize("name", PAPER)
def test_every_scheme_of_the_paper_reduces(name):
    rng = np.random.default_rng(2)
    parts = random_parts(name, rng)
    for key, weight in {"M": 30.0, "Omega": 10.0, "Gamma": 5.0 if name[0] == "P" else 0.3, "Theta": 0.3}.items():
        parts |= {key: weight * parts[key]} if key in parts else {}
    scheme = ops.scheme(name, **parts, **ours(random_bowls(name, rng)))
    reduced = scheme.reduce()
    assert "full rank" in str(reduced)
    assert reduced.certify().proven
    assert_reproduces(scheme, reduced)


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize("rows", [2, 4, 6])
@pytest.mark.parametrize("penalty", ["number", "diagonal", "matrix"])
def test_admm_has_one_variable(penalty, rows, field):
    rng = np.random.default_rng(0)
    G = {"number": 0.7, "diagonal": ops.Diagonal(rng.uniform(1, 2, rows)), "matrix": definite(rng, rows, field)}[
        penalty
    ]
    f, g = Bowl.random(rng, 4, field).ours, Bowl.random(rng, rows, field).ours
    scheme = ops.scheme("LAG-VI", f=f, g=g, A=normal(rng, rows, 4, field=field), M=0, Omega=0, Gamma=G)
    reduced = scheme.reduce()
    assert (reduced.rank, len(reduced.variables), reduced.known_as) == (rows, 1, "Douglas-Rachford")
    assert scheme.certify().proven
    assert_reproduces(scheme, reduced, field)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("name", "rank", "title"),
    [("ADMM", 3, "Douglas-Rachford"), ("ADMM-z", 3, "Douglas-Rachford"), ("linearized-ADMM", 7, "linearized-ADMM")],
)
def test_permuted_and_rescaled_blocks(name, rank, title, seed):
    rng = np.random.default_rng(seed)
    plain = ops.scheme(name, A=normal(rng, 3, 4), gamma=0.8, **ours(random_bowls("LAG", rng)))
    scheme = disguised(plain, rng.permutation(3), rng.choice([-1, 1], 3) * 10 ** rng.uniform(-2, 2, 3))
    reduced = scheme.reduce()
    assert (reduced.rank, reduced.known_as) == (rank, title)
    assert scheme.certify().proven
    assert ops.equivalent(scheme, plain)
    assert_reproduces(scheme, reduced)


def two_block_admm(A, B, f, g, G):
    """f(x) + g(y) subject to Ax + By = 0, which is not in the catalogue."""
    return ops.Scheme(
        [[f, 0, A.H], [0, g, B.H], [-A, -B, 0]],
        [[0, 0, 0], [0, B.H @ G @ B, 0], [0, B, G.inv]],
        [[1, 0, 0], [0, 1, 0], [0, G @ B, 1]],
        variables="x y p",
    )


def test_a_users_admm_with_two_maps_in_symbols():
    scheme = two_block_admm(ops.linear("A"), ops.linear("B"), ops.function("f"), ops.function("g"), ops.scalar("ρ"))
    reduced = scheme.reduce()
    assert (len(reduced.variables), reduced.known_as) == (1, "Douglas-Rachford")


@pytest.mark.parametrize("sizes", [(3, 4, 5), (5, 4, 2), (3, 3, 3)])
def test_a_users_admm_with_two_maps(sizes):
    rng, (rows, n, m) = np.random.default_rng(0), sizes
    A, B = ops.linear(normal(rng, rows, n)), ops.linear(normal(rng, rows, m))
    scheme = two_block_admm(A, B, Bowl.random(rng, n).ours, Bowl.random(rng, m).ours, ops.metric(0.6))
    reduced = scheme.reduce()
    assert reduced.rank <= rows
    assert scheme.certify().proven
    assert_reproduces(scheme, reduced)


def test_consensus_admm():
    rng, n, rho = np.random.default_rng(0), 3, 0.7
    operator, metric, relaxation = ([[0] * (2 * n + 1) for _ in range(2 * n + 1)] for _ in range(3))
    operator[n][n], metric[n][n], relaxation[n][n] = Bowl.random(rng, 2).ours, n * rho, 1
    for i in range(n):
        p = n + 1 + i
        operator[i][i], operator[i][p], operator[n][p], operator[p][i], operator[p][n] = (
            Bowl.random(rng, 2).ours,
            1,
            -1,
            -1,
            1,
        )
        metric[p][n], metric[p][p] = -1, 1 / rho
        relaxation[i][i], relaxation[p][p], relaxation[p][n] = 1, 1, -rho
    scheme = ops.Scheme(operator, metric, relaxation)
    reduced = scheme.reduce()
    assert reduced.rank == 2 * n
    assert scheme.certify().proven
    assert_reproduces(scheme, reduced)


def test_reduced_admm_is_the_textbook_douglas_rachford_loop():
    rng, gamma = np.random.default_rng(0), 0.7
    A, bowl = normal(rng, 5, 4), Bowl.random(rng, 4)
    for name in ("ADMM", "ADMM-z"):
        reduced = ops.scheme(name, f=bowl.ours, g=ops.L1(), A=A, gamma=gamma).reduce()
        z = normal(rng, 5)
        v = (z / np.sqrt(gamma),)
        for _ in range(10):
            p = np.clip(z, -1, 1)
            w = np.linalg.solve(
                np.eye(5) + gamma * A @ np.linalg.solve(bowl.P, A.T),
                2 * p - z - gamma * A @ np.linalg.solve(bowl.P, bowl.q),
            )
            z, v = z - p + w, reduced.step(v)
            assert_same(v, [z / np.sqrt(gamma)])


def test_admm_on_an_image_stores_v_alone():
    shape = (128, 128)
    f = ops.SquaredL2(normal(np.random.default_rng(0), *shape))
    scheme = ops.scheme("ADMM", f=f, g=0.1 * ops.L21(), A=ops.Gradient(shape))
    reduced, c = scheme.reduce(), scheme.step(random_point(scheme, np.random.default_rng(1)))
    assert (reduced.shapes, reduced.redundant) == (((2, *shape),), ("x",))
    assert_same(reduced.step(reduced.project(c)), reduced.project(scheme.step(c)))
    assert reduced.lift(reduced.project(c))[0].shape == shape


@pytest.mark.parametrize(
    ("factor", "proven", "title"),
    [
        (0.5, True, "relaxed Douglas-Rachford"),
        (1.9, True, "relaxed Douglas-Rachford"),
        (2, False, "Peaceman-Rachford"),
        (2.1, False, "relaxed Douglas-Rachford"),
    ],
)
def test_relaxing_a_reduction(factor, proven, title):
    rng = np.random.default_rng(0)
    plain = ops.scheme("ADMM", A=normal(rng, 3, 4), **ours(random_bowls("LAG", rng))).reduce()
    relaxed, (v,) = plain.relaxed(factor), random_point(plain, rng)
    assert_same(relaxed.step((v,)), [v + factor * (plain.step((v,))[0] - v)])
    assert (relaxed._quick_certificate.proven, relaxed.known_as) == (proven, title)


def test_a_reduction_in_symbols_takes_data():
    rng = np.random.default_rng(0)
    data = {"A": normal(rng, 3, 4), "gamma": 2.0, **ours(random_bowls("LAG", rng))}
    assert_reproduces(ops.scheme("ADMM", **data), ops.scheme("ADMM").reduce().bind(**data))
    with pytest.raises(ops.OpsplitError, match="no data"):
        ops.scheme("ADMM").reduce().step((np.ones(3),))


def test_relaxing_a_reduction_that_is_no_resolvent():
    rng = np.random.default_rng(0)
    scheme = ops.scheme("PDS-VII", A=normal(rng, 3, 4), **ours(random_bowls("PDS", rng)))
    c = random_point(scheme, rng)
    assert_same(scheme.reduce().relaxed(0.5).step(c), scheme.relaxed(0.5).step(c))
    assert scheme.reduce().relaxed(0.5).certify().proven
    assert not scheme.reduce().relaxed(1.9).certify().proven
    with pytest.raises(ops.OpsplitError, match="not the resolvent"):
        _ = scheme.reduce().operator


def test_a_relation_that_takes_two_steps_to_hold_is_not_used():
    I = ops.Identity(1)
    scheme = ops.Scheme(
        [[0, I, I, 0], [-I, 0, 0, 0], [-I, 0, 0, 0], [0, 0, 0, ops.SquaredL2(np.ones(1))]],
        [[1, 0, 0, 0], [0, 0, 0, 0], [-2, 0, 2, 0], [0, 2, -2, 2]],
        [[1, 0, 0, 0], [1, 1, 0, 0], [-1, 0, 1, 0], [0, 1, -1, 1]],
    )
    reduced, c = scheme.reduce(), scheme.step(random_point(scheme, np.random.default_rng(0)))
    assert_same(reduced.step(reduced.project(c)), reduced.project(scheme.step(c)))


@pytest.mark.parametrize("seed", range(10))
def test_an_unsymmetric_metric_of_low_rank(seed):
    rng, field, sizes, rank = np.random.default_rng(seed), [float, complex][seed % 2], (3, 4, 2), 1 + seed % 6
    scales, indices = 10 ** rng.uniform(-2, 2, 3), range(3)
    left = [scale * normal(rng, n, rank, field=field) for scale, n in zip(scales, sizes, strict=True)]
    right = [
        block @ (np.eye(rank) + 0.2 * np.tri(rank)) + 0.1 * s * normal(rng, *block.shape)
        for block, s in zip(left, scales, strict=True)
    ]
    Q = [[left[i] @ right[j].conj().T for j in indices] for i in indices]
    bowls = [scale**2 * Bowl.random(rng, n, field).ours for scale, n in zip(scales, sizes, strict=True)]
    operator = [[bowls[i] if i == j else -Q[i][j] if i < j else Q[j][i].conj().T for j in indices] for i in indices]
    scheme = ops.Scheme(operator, Q)
    assert scheme.reduce().rank <= rank
    assert_reproduces(scheme, scheme.reduce(), field)


def test_a_singular_proximal_metric_in_a_scheme_with_a_correction():
    rng = np.random.default_rng(0)
    scheme = ops.scheme("LAG-III", A=normal(rng, 3, 4), M=np.ones((4, 4)), **ours(random_bowls("LAG", rng)))
    assert scheme.reduce().rank == 7
    assert_reproduces(scheme, scheme.reduce())
