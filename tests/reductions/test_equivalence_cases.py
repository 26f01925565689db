"""Names and equivalences that numbers alone get wrong, and those that hide behind terms, sums and constants."""

import numpy as np
import pytest
import scipy.linalg

import opsplit as ops
from opsplit import equivalent, iteration, scheme
from opsplit.reductions.equivalence import recognition
from opsplit.schemes.reduction import known_name
from tests.opsplit.schemes.problems import normal, random_parts

f, g, h, A = *map(ops.function, "fgh"), ops.linear("A")
tau, sigma, b, F = ops.scalar("τ"), ops.scalar("σ"), ops.vector("b"), ops.monotone("F", lipschitz=1)
L1, BOWL = ops.L1(), ops.SquaredL2(np.ones(4))


@pytest.mark.parametrize(("metric", "name"), [(A @ A.H, "PDHG"), (A.H @ A, "Douglas-Rachford")])
def test_the_order_of_a_product(metric, name):
    method = scheme("PDS-V", M=metric, Gamma=1)
    assert method.reduce().known_as == name
    assert method.bind(A=np.array([[1.0, 3], [0, 1]]), f=L1, g=L1).reduce().known_as == name


def test_identities_on_the_joint_variable():
    parts = random_parts("LAG-V", np.random.default_rng(0))
    K, M, O, G = (parts[key] for key in ("A", "M", "Omega", "Gamma"))
    M, O = 30 * M, 5 * O
    given = {"f": BOWL, "g": L1, "A": K, "Gamma": G}
    coupled, apart = np.block([[M, K.T @ G], [G @ K, O]]), scipy.linalg.block_diag(M, O)
    lag_v = scheme("LAG-V", **given, M=M, Omega=O)
    assert equivalent(lag_v, scheme("augmented-Lagrangian", **given, R=coupled))
    assert not equivalent(lag_v, scheme("augmented-Lagrangian", **given, R=apart))
    joint = {"f": ops.SeparableSum([BOWL, L1], [4, 3]), "A": np.hstack([K, -np.eye(3)]), "Gamma": np.linalg.inv(G)}
    for origin in (ops.Box(0, 0), ops.Zero().conj):
        assert equivalent(scheme("LAG-I", **given, M=M, Omega=O), scheme("PDS-I", **joint, g=origin, M=apart))


@pytest.mark.parametrize(
    ("name", "zeros"),
    [("MIX-I", {"A": 0, "g": ops.Zero()}), ("MIX-III", {"A": 0, "g": 0 * L1}), ("PD3O", {"h": ops.Zero()})],
)
def test_terms_that_are_zero(name, zeros):
    method = scheme(name).bind(**zeros)
    assert equivalent(method, scheme("PDS-I"))
    assert known_name(method._program) == "PDHG"


def test_a_method_keeps_its_name_if_little_is_left_without_its_zero_term():
    assert known_name(scheme("PDHG").bind(f=ops.Zero())._program) == "PDHG"
    assert known_name(scheme("forward-backward").bind(h=ops.Zero())._program) == "proximal-point"


def pd3o(x, p):
    y = f.prox(x - tau * h.grad(x) - tau * A.H @ p, tau)
    return y, g.conj.prox(p + sigma * A @ (2 * y - x + tau * (h.grad(x) - h.grad(y))), sigma)


def tseng(first=0 * b, second=0 * b):
    def rule(x):
        y = f.prox(x - tau * (F(x) + first), tau)
        return y - tau * (F(y) + second - F(x) - first)

    return rule


def lasso_by_admm(z, u):
    x = (A.H @ A + sigma).inv @ (A.H @ b + sigma * (z - u))
    y = g.prox(x + u, 1 / sigma)
    return y, u + x - y


def denoising(x, p):
    y = (x - tau * A.H @ p + tau * b) / (1 + tau)
    return y, g.conj.prox(p + sigma * A @ (2 * y - x), sigma)


def momentum(sign):
    return lambda x, v: (x + v / 2 + sign * tau * h.grad(x), v / 2 + sign * tau * h.grad(x))


RULES = {
    "a gradient that is taken twice": (pd3o, "PD3O"),
    "a point that is stored": (
        lambda x, old: (f.prox(x - tau * (2 * F(x) - F(old)), tau), x),
        "forward-reflected-backward",
    ),
    "one operator twice": (tseng(), "Tseng"),
    "a constant in both calls": (tseng(b, b), "Tseng"),
    "a constant in one call": (tseng(b), None),
    "a velocity": (momentum(-1), "heavy-ball"),
    "ascent": (momentum(1), None),
    "a map around a gradient": (lambda x: f.prox(x - tau * A.H @ h.grad(A @ x), tau), "forward-backward"),
    "a forgotten adjoint": (lambda x: f.prox(x - tau * A @ h.grad(A @ x), tau), None),
    "a gradient written out": (lambda x: f.prox(x - tau * A.H @ (A @ x - b), tau), "forward-backward"),
    "the same, uphill": (lambda x: f.prox(x + tau * A.H @ (A @ x - b), tau), None),
    "a solve written out": (lasso_by_admm, "Douglas-Rachford"),
    "a prox written out": (denoising, "PDHG"),
    "a start that fades": (lambda x, w: (f.prox(x + w, tau), w / 2), "proximal-point"),
    "a start that stays": (lambda x, w: (f.prox(x + w, tau), w), None),
    "a start that grows": (lambda x, w: (f.prox(x + w, tau), 2 * w), None),
}


@pytest.mark.parametrize("case", RULES)
def test_the_names_of_update_rules(case):
    rule, name = RULES[case]
    assert known_name(iteration(rule)._program) == name


def test_a_start_that_grows_is_another_method():
    plain = scheme("proximal-point", gamma="τ")
    answers = [equivalent(iteration(RULES[f"a start that {does}"][0]), plain) for does in ("fades", "grows")]
    assert list(map(bool, answers)) == [True, False]


def test_constants_are_compared():
    def shifted(second, offset):
        return iteration(lambda z: z + second.prox(2 * BOWL.prox(z, 1) - z - offset, 1) + offset - BOWL.prox(z, 1))

    c = np.arange(4.0)
    plain = scheme("DRS", f=BOWL, g=L1.shift(c), gamma=1)
    assert [bool(equivalent(shifted(L1, offset), plain)) for offset in (c, -c, 0 * c)] == [True, False, False]
    assert "c for b" in str(equivalent(shifted(g, b), shifted(g, ops.vector("c"))))
    assert not equivalent(shifted(g, b), shifted(g, -b))


@pytest.mark.parametrize(
    "make",
    [
        lambda k: ops.GroupL2([[0, k], [3 - k, 3]]),
        lambda k: ops.SeparableSum([L1, ops.L2()], indices=[[0, k], [3 - k, 3]]),
        lambda k: L1.shift(np.full(4, k * 1e-9)),
        lambda k: L1 @ np.array([[1j * k, 0, 0, 1]]),
    ],
)
def test_functions_that_differ_only_in_their_data(make):
    first, again, other = (scheme("DRS", f=BOWL, g=make(k)) for k in (1, 1, 2))
    assert equivalent(first, again)
    assert not equivalent(first, other)


def test_one_function_on_two_spaces():
    assert scheme("LAG-I", f=L1, g=L1, A=np.ones((3, 2))).reduce().known_as == "LAG-I"


def test_a_resolvent_expression():
    reflections = [2 * ops.resolvent(operator) - 1 for operator in (f, g)]
    assert equivalent((1 + reflections[1] @ reflections[0]) / 2, scheme("DRS"))


def test_large_data_that_are_given_twice():
    K = normal(np.random.default_rng(0), 40, 2000)

    def pdhg(matrix):
        return scheme("PDHG", f=L1, g=L1, A=matrix, tau=0.01, sigma=0.01)

    assert equivalent(pdhg(K), pdhg(K.copy()))
    assert "too large" in str(equivalent(pdhg(K), pdhg(K[::-1])))


def test_only_families_with_the_same_kinds_of_calls_are_fitted(monkeypatch):
    fitted, fits = [], recognition._fits
    monkeypatch.setattr(recognition, "_fits", lambda family, wanted: fitted.append(family) or fits(family, wanted))
    assert known_name(iteration(pd3o)._program) == "PD3O"
    assert 0 < len(fitted) <= 3
