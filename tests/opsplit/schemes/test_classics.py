"""Each named method against its textbook loop, on monotone operators that are not subdifferentials."""

import numpy as np
import pytest

import opsplit as ops
from tests.opsplit.schemes.problems import Bowl, assert_same, definite, fixed_point, normal

N, GAMMA = 3, 0.7


class Rotation:
    """x ↦ Sx + q, where S has a large skew part."""

    def __init__(self, rng):
        skew = normal(rng, N, N)
        self.S, self.q = 0.1 * definite(rng, N) + skew - skew.T, normal(rng, N)

    def J(self, v, step):
        return np.linalg.solve(np.eye(N) + step * self.S, v - step * self.q)

    @property
    def ours(self):
        return ops.monotone(resolvent=self.J, shape=N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def soft(v, step):
    return v - np.clip(v, -step, step)


def assert_follows(method, loop, state, scale=1.0):
    ours = tuple(scale * x for x in state)
    for _ in range(6):
        state, ours = loop(*state), method.step(ours)
        assert_same(ours, [scale * x for x in state])


@pytest.mark.parametrize(("name", "factor"), [("DRS", 1), ("Peaceman-Rachford", 2)])
def test_douglas_rachford(name, factor, rng):
    T = Rotation(rng)

    def loop(z):
        x = T.J(z, GAMMA)
        return (z + factor * (soft(2 * x - z, GAMMA) - x),)

    assert_follows(ops.scheme(name, f=T.ours, g=ops.L1(), gamma=GAMMA).reduce(), loop, [normal(rng, N)])


def test_davis_yin(rng):
    T, h = Rotation(rng), Bowl.random(rng, N)

    def loop(z):
        x = T.J(z, 0.2)
        return (z + soft(2 * x - z - 0.2 * (h.P @ x + h.q), 0.2) - x,)

    assert_follows(ops.scheme("Davis-Yin", f=T.ours, g=ops.L1(), h=h.ours, gamma=0.2).reduce(), loop, [normal(rng, N)])


@pytest.mark.parametrize(("smooth", "rough"), ["hf", "fg", "gf", "hg"])
def test_forward_backward(smooth, rough, rng):
    h = Bowl.random(rng, N)
    scheme = ops.scheme("forward-backward", **{smooth: h.ours, rough: ops.L1()}, gamma=0.2)
    assert_follows(scheme, lambda x: (soft(x - 0.2 * (h.P @ x + h.q), 0.2),), [normal(rng, N)])
    assert ops.scheme("forward-backward", **{smooth: h.ours, rough: ops.L1()}).certify().proven


@pytest.mark.parametrize("name", ["PDHG", "Condat-Vu"])
def test_primal_dual_methods(name, rng):
    T, A, h = Rotation(rng), normal(rng, 2, N), Bowl.random(rng, N)
    forward = {"h": h.ours} if name == "Condat-Vu" else {}

    def loop(x, p):
        new = T.J(x - 0.1 * (A.T @ p + (h.P @ x + h.q if forward else 0)), 0.1)
        return new, np.clip(p + 0.3 * A @ (2 * new - x), -1, 1)

    scheme = ops.scheme(name, f=T.ours, g=ops.L1(), A=A, tau=0.1, sigma=0.3, **forward)
    assert_follows(scheme, loop, [normal(rng, N), normal(rng, 2)])


@pytest.mark.parametrize(
    ("name", "parts"), [("ADMM", {}), ("proximal-ADMM", {"M": 0.4, "Omega": 0.3}), ("linearized-ADMM", {"tau": 0.1})]
)
def test_admm(name, parts, rng):
    f, A = Bowl.random(rng, N), normal(rng, 2, N)
    M = np.eye(N) / parts["tau"] - GAMMA * A.T @ A if "tau" in parts else parts.get("M", 0) * np.eye(N)
    omega = parts.get("Omega", 0)

    def loop(x, a, p):
        x = np.linalg.solve(f.P + M + GAMMA * A.T @ A, M @ x - f.q + A.T @ (GAMMA * a - p))
        a = soft((omega * a + GAMMA * A @ x + p) / (omega + GAMMA), 1 / (omega + GAMMA))
        return x, a, p + GAMMA * (A @ x - a)

    scheme = ops.scheme(name, f=f.ours, g=ops.L1(), A=A, gamma=GAMMA, **parts)
    assert_follows(scheme, loop, [normal(rng, n) for n in (N, 2, 2)])


def test_the_augmented_lagrangian_and_proximal_point_methods(rng):
    q, U = Bowl.random(rng, N), normal(rng, 2, N)

    def loop(u, p):
        u = np.linalg.solve(q.P + 0.5 * np.eye(N) + GAMMA * U.T @ U, 0.5 * u - q.q - U.T @ p)
        return u, p + GAMMA * U @ u

    assert_follows(ops.scheme("ALM", q=q.ours, U=U, R=0.5, Gamma=GAMMA), loop, [normal(rng, N), normal(rng, 2)])
    assert_follows(ops.scheme("proximal-point", f=ops.L1(), gamma=0.1), lambda x: (soft(x, 0.1),), [normal(rng, N)])


@pytest.mark.parametrize("n", [3, 6])
def test_malitsky_tam(n, rng):
    """Every node of a ring has degree 2, so the textbook's step is γ/2, its z is v/2 and its relaxation ½."""
    T = [Rotation(rng) for _ in range(n)]

    def loop(*z):
        x = [T[0].J(z[0], GAMMA / 2)]
        for i in range(1, n - 1):
            x.append(T[i].J(z[i] - z[i - 1] + x[-1], GAMMA / 2))
        x.append(T[-1].J(x[0] + x[-1] - z[-1], GAMMA / 2))
        return [z[i] + 0.5 * (x[i + 1] - x[i]) for i in range(n - 1)]

    reduced = ops.scheme("Malitsky-Tam", operators=[t.ours for t in T], gamma=GAMMA).reduce()
    assert_follows(reduced, loop, list(normal(rng, n - 1, N)), scale=2)


def test_ryu(rng):
    T = [Rotation(rng) for _ in range(3)]

    def loop(z1, z2):
        x1 = T[0].J(z1, GAMMA / 2)
        x2 = T[1].J(z2 + x1, GAMMA / 2)
        x3 = T[2].J(x1 - z1 + x2 - z2, GAMMA / 2)
        return z1 + 0.5 * (x3 - x1), z2 + 0.5 * (x3 - x2)

    reduced = ops.scheme("Ryu", f=T[0].ours, g=T[1].ours, h=T[2].ours, gamma=GAMMA).reduce()
    assert_follows(reduced, loop, list(normal(rng, 2, N)), scale=2)


def random_graph(rng, n):
    labels = rng.permutation(n)
    tree = [tuple(sorted((int(labels[k]), int(labels[rng.integers(k)])))) for k in range(1, n)]
    return sorted({*tree, *(tuple(sorted(map(int, rng.choice(n, 2, replace=False)))) for _ in range(n))}), tree


@pytest.mark.parametrize("seed", range(6))
def test_any_connected_graph(seed):
    rng, n = np.random.default_rng(seed), 6
    (edges, tree), T = random_graph(rng, n), [Rotation(rng) for _ in range(n)]
    Z = np.array([np.eye(n)[i] - np.eye(n)[j] for i, j in tree]).T

    def loop(*v):
        x = []
        for i in range(n):
            degree = sum(i in edge for edge in edges)
            x.append(T[i].J((2 * sum(x[h] for h, j in edges if j == i) + Z[i] @ v) / degree, GAMMA / degree))
        return list(v - Z.T @ x)

    reduced = ops.scheme("graph-DRS", operators=[t.ours for t in T], edges=edges, tree=tree, gamma=GAMMA).reduce()
    assert_follows(reduced, loop, list(normal(rng, n - 1, N)))
    solution = np.linalg.solve(sum(t.S for t in T), -sum(t.q for t in T))
    assert_same(reduced.lift(fixed_point(reduced))[:n], [solution] * n, 1e-8)
    assert reduced.known_as == "graph Douglas-Rachford"


def test_a_graph_of_fifty_nodes(rng):
    scheme = ops.scheme("graph-DRS", edges=random_graph(rng, 50)[0])
    assert scheme.certify().proven
    assert "49 variables in place of 99" in str(scheme.reduce())


@pytest.mark.parametrize(
    ("name", "parts", "message"),
    [
        ("graph-DRS", {"edges": [(0, 1), (2, 3)]}, "connect all 4"),
        ("graph-DRS", {"edges": [(0, 0), (0, 1)]}, "different nodes"),
        ("graph-DRS", {"edges": [("a", "b")]}, "different nodes"),
        ("graph-DRS", {"edges": 3}, "pairs"),
        ("graph-DRS", {"edges": [(0, 1), (1, 2)], "tree": [(0, 1), (0, 2)]}, "the tree"),
        ("Ryu", {"operators": 4}, "three operators"),
        ("Malitsky-Tam", {"operators": 1}, "two or more"),
        ("PDS-1", {}, "did you mean PDS-I"),
        ("ADMM", {"rho": 1}, "no part 'rho'"),
        ("ADMM", {"gamma": 0}, "positive"),
        ("LAG-II", {"Omega": "A"}, "already"),
        ("PDS-I", {"M": -1}, "semidefinite"),
        ("PDS-I", {"A": np.ones((2, 3)), "M": np.eye(2) + 1}, r"\(3,\)"),
        ("PDS-I", {"A": np.full((2, 2), np.nan)}, "NaN"),
    ],
)
def test_bad_parts_are_named(name, parts, message):
    with pytest.raises(ops.OpsplitError, match=message):
        ops.scheme(name, **parts)


def test_variables_that_do_not_fit_each_other_are_named():
    scheme = ops.scheme("DRS", f=ops.L1(), g=ops.L1(), gamma=1)
    with pytest.raises(ops.OpsplitError, match=r"given as x \(3,\), y \(2,\)"):
        scheme.step((np.ones(3), np.ones(2), np.ones(3)))
