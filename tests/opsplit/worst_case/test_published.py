"""Rates, verdicts and bounds from the literature."""

import math

import numpy as np
import pytest

import opsplit as ops

f, g, T = ops.function("f"), ops.function("g"), ops.monotone("T")
strong = ops.function("f", convexity=0.1, lipschitz=1)
A = ops.linear("A", norm=1)


def momentum(h, step, weight, lead):
    return ops.iteration(lambda x, z: (x + weight * (x - z) - step * h.grad(x + lead * (x - z)), x))


def triple_momentum():
    r = 1 - math.sqrt(0.1)
    return momentum(strong, 1 + r, r * r / (2 - r), r * r / ((1 + r) * (2 - r)))


def douglas_rachford(**other):
    return ops.scheme("DRS", f=ops.monotone("T", monotonicity=1), g=ops.monotone("B", **other), gamma=1)


def tseng(step):
    B = ops.monotone("B", lipschitz=1)

    def rule(x):
        y = ops.resolvent(T, 1 / step)(x - step * B(x))
        return y - step * (B(y) - B(x))

    return ops.iteration(rule)


def admm(weight, penalty=1.0):
    def rule(a, p):
        x = f.prox(a - p / penalty, 1 / penalty)
        following = g.prox(x + p / penalty, 1 / penalty)
        return following, p + weight * penalty * (x - following)

    return ops.iteration(rule)


def pdhg(product):
    return ops.scheme("PDHG", A=A, tau=math.sqrt(product), sigma=math.sqrt(product))


def davis_yin(step):
    return ops.scheme("Davis-Yin", h=ops.function("h", lipschitz=1), gamma=step)


def last_move(scheme, case, steps):
    """The length of a late step on the example, against that of an early one."""
    bound, states = scheme.bind(**case.example), [case.start]
    for _ in range(steps + 1):
        states.append(bound.step(states[-1]))
    moves = np.linalg.norm(np.diff([np.concatenate(state) for state in states], axis=0), axis=1)
    return moves[-1] / moves[0]


RATES = {
    "proximal point": (ops.scheme("proximal-point", f=ops.monotone("T", monotonicity=0.5), gamma=2), 0.5),
    "proximal gradient": (ops.scheme("forward-backward", f=g, h=strong, gamma=2 / 1.1), 0.818182),
    "forward-backward": (
        ops.scheme("forward-backward", f=T, h=ops.monotone("B", monotonicity=0.5, lipschitz=1), gamma=0.5),
        0.866025,
    ),
    "Peaceman-Rachford": (ops.scheme("Peaceman-Rachford", f=strong, gamma=math.sqrt(10)), 0.519494),
    "Douglas-Rachford, cocoercive": (douglas_rachford(cocoercivity=1), 1 / math.sqrt(3)),
    "Douglas-Rachford, Lipschitz": (douglas_rachford(lipschitz=1), (1 + math.sqrt(5)) / 4),
    "triple momentum": (triple_momentum(), 1 - 1 / math.sqrt(10)),
}


@pytest.mark.parametrize("name", RATES)
def test_rate(name):
    scheme, rate = RATES[name]
    case = scheme.worst_case()
    assert case.verdict == "linear" and case.proof.check()
    assert rate - 1e-3 <= case.attained <= case.rate <= rate + 1e-3
    assert last_move(scheme, case, 20) ** (1 / 20) == pytest.approx(case.attained, rel=0.02)


@pytest.mark.parametrize(
    ("scheme", "step"),
    [
        (ops.scheme("forward-backward", f=g, h=strong), 2 / 1.1),
        (ops.scheme("Peaceman-Rachford", f=strong), math.sqrt(10)),
    ],
)
def test_best_step(scheme, step):
    tuned, data = scheme.tuned(), {"f": ops.SquaredL2(), "g": ops.L1()}
    state = tuple(np.arange(3.0) * k for k in range(1, len(scheme.variables) + 1))
    assert set(tuned.symbols) == {"f", "g"}
    np.testing.assert_allclose(tuned.bind(**data).step(state), scheme.bind(gamma=step, **data).step(state), atol=1e-3)


def test_heavy_ball_is_never_proven():
    case = momentum(ops.function("f", convexity=1, lipschitz=25), 1 / 9, 4 / 9, 0).worst_case()
    assert (case.verdict, case.rate, case.proof) == ("unknown", 1, None)
    assert case.attained == pytest.approx(2 / 3, abs=1e-3)


def test_tenth_step_of_proximal_point():
    found = ops.scheme("proximal-point", f=T, gamma=3).worst_case(steps=10)
    assert found.bound == pytest.approx(0.9**9 / 10, rel=1e-5)
    assert found.proven


@pytest.mark.parametrize(("method", "value"), [(pdhg, 1.3), (tseng, 0.95), (davis_yin, 1.9), (admm, 1.6), (admm, 1.7)])
def test_converges(method, value):
    case = method(value).worst_case()
    assert (case.verdict, case.rate) == ("converges", 1) and case.proof.check()


@pytest.mark.parametrize(("method", "value"), [(pdhg, 1.36), (tseng, 1.05), (davis_yin, 2.1)])
def test_fails(method, value):
    case = method(value).worst_case()
    assert (case.verdict, case.proof) == ("fails", None)
    assert last_move(method(value), case, 100) > 50


def test_a_cycle_is_a_failure():
    scheme = ops.scheme("Peaceman-Rachford", gamma=1).reduce()
    case = scheme.worst_case()
    assert case.verdict == "fails" and "cycle" in str(case)
    assert last_move(scheme, case, 50) == pytest.approx(1)


def test_identities_among_rounded_coefficients_are_restored():
    assert admm(1.6, math.pi).worst_case().verdict == "converges"
    case = momentum(ops.function("f", lipschitz=1), 1, math.e / 10, math.e / 10).worst_case()
    assert case.verdict == "converges"
    assert all(float(exact) == pytest.approx(number, rel=1e-12) for number, exact in case.proof.fractions)
