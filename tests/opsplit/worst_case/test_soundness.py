"""Nothing is proven that a run contradicts, and the exact check rejects what is no proof."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import opsplit as ops
from opsplit.worst_case.checking import is_semidefinite, is_valid
from opsplit.worst_case.facts import facts_of
from opsplit.worst_case.model import model_of
from opsplit.worst_case.reading import read
from opsplit.worst_case.search import Search
from opsplit.worst_case.trajectory import Trajectory


def random_method(rng):
    """A rule with a gradient, a resolvent and a map, on symbols or on plain arrays."""
    tau, sigma = rng.uniform(0.2, 1.6, 2)
    weight, lead, relaxation = rng.uniform(-0.1, 0.4), rng.uniform(0, 1.2), rng.uniform(0.5, 1.3)

    def with_momentum(x, z, gradient, resolve, A):
        y = resolve(x + weight * (x - z) - tau * gradient(x + lead * weight * (x - z)), sigma)
        return x + relaxation * (y - x), x

    def primal_dual(x, p, gradient, resolve, A):
        y = x - tau * (gradient(x) + A.T @ p)
        return y, p + relaxation * (resolve(p + sigma * (A @ (y + lead * (y - x))), sigma) - p)

    return (with_momentum, primal_dual)[rng.integers(2)]


def random_instance(rng, mu, nu):
    """A gradient whose slopes jump between μ and 1, a ν-strongly monotone rotation, and a map of norm 1."""
    Q, kinks = np.linalg.qr(rng.standard_normal((2, 2)))[0], rng.uniform(0, 2, 2)
    inner, outer = rng.choice([mu, 1], (2, 2))
    T = nu * np.eye(2) + rng.choice([0, 0.3, 2]) * np.array([[0, 1], [-1, 0]])
    A = rng.standard_normal((2, 2))
    return (
        lambda x: Q.T @ (outer * (Q @ x) + (inner - outer) * np.clip(Q @ x, -kinks, kinks)),
        lambda v, step: np.linalg.solve(np.eye(2) + step * T, v),
        A / np.linalg.norm(A, 2),
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_methods_are_no_faster_in_proof_than_in_a_run(seed):
    rng = np.random.default_rng(seed)
    rule, (mu, nu) = random_method(rng), rng.uniform(0.1, 0.6, 2)
    f, T = ops.function("f", convexity=mu, lipschitz=1), ops.monotone("T", monotonicity=nu)
    parts = f.grad, lambda v, step: ops.resolvent(T, 1 / step)(v), ops.linear("A", norm=1)
    scheme = ops.iteration(lambda x, z: rule(x, z, *parts))
    case = scheme.worst_case()
    assert case.verdict in ("linear", "fails")
    # Nor can the search be made to prove what the example contradicts.
    too_fast = Fraction(1 if case.verdict == "fails" else round(0.99 * case.attained, 4))
    assert Search(model_of(read(scheme._step)), 1).attempt(too_fast) is None
    if case.verdict == "fails":
        bound, state = scheme.bind(**case.example), case.start
        for _ in range(steps := int(np.log(1e3) / np.log(case.attained)) + 1):
            state = bound.step(state)
        assert steps < 2000 and np.linalg.norm(state) > 100
        return
    assert case.attained <= case.rate
    for _ in range(8):
        instance, state, sizes = random_instance(rng, mu, nu), 10 * rng.standard_normal((2, 2)), []
        for k in range(120):
            state = rule(*state, *instance)
            sizes.append(np.linalg.norm(state) / case.rate**k)
        assert max(sizes[60:]) <= 5 * max(sizes[:10])


@pytest.fixture(scope="module", params=["linear", "converges"])
def proven(request):
    f = ops.function("f", convexity=0.5 * (request.param == "linear"))
    g = ops.function("g", lipschitz=2 if request.param == "linear" else None)
    scheme = ops.scheme("PDHG", f=f, g=g, A=ops.linear("A", norm=1), tau=1.1, sigma=1.1)
    case = scheme.worst_case()
    assert case.verdict == request.param
    return scheme, case.proof._model, case.proof._lyapunov


def test_a_corrupted_proof_is_rejected(proven):
    _, model, proof = proven
    decrease, facts = proof.decrease, facts_of(Trajectory(model, proof.window + 1))
    k = next(k for k, fact in enumerate(facts) if fact.rule == "convex" and decrease.multipliers[k])

    def with_multiplier(factor):
        changed = {at: factor * entry for at, entry in decrease.multipliers[k].items()}
        multipliers = (*decrease.multipliers[:k], changed, *decrease.multipliers[k + 1 :])
        return replace(proof, decrease=replace(decrease, multipliers=multipliers))

    corrupted = [
        replace(proof, rate=proof.rate * Fraction(999, 1000)),
        replace(proof, V=[(-c, a, b) for c, a, b in proof.V]),
        replace(proof, V=proof.V[1:]),
        replace(proof, window=proof.window + 1),
        replace(proof, positivity=replace(proof.positivity, weights=(Fraction(0),) * 2)),
        with_multiplier(-1),
        with_multiplier(1 + Fraction(1, 10**30)),
    ]
    assert is_valid(model, proof)
    assert not any(is_valid(model, wrong) for wrong in corrupted)


def test_a_proof_does_not_pass_for_a_wider_class(proven):
    scheme, _, proof = proven
    wider = scheme.bind(A=ops.linear("A", norm=1.2))
    assert not is_valid(model_of(read(wider._program)), proof)


def test_semidefiniteness_is_decided_exactly():
    one, tiny = Fraction(1), Fraction(1, 10**40)
    assert is_semidefinite({(0, 0): one, (0, 1): one, (1, 1): one})
    assert not is_semidefinite({(0, 0): one, (0, 1): one, (1, 1): one - tiny})
    assert not is_semidefinite({(0, 1): tiny, (1, 1): one})
    rng = np.random.default_rng(0)
    for root in rng.integers(-3, 4, (40, 4, 3)):
        matrix = root @ root.T - np.diag(rng.random(4) < 0.1)
        entries = {(i, j): Fraction(int(matrix[i, j])) for i, j in zip(*np.triu_indices(4), strict=True)}
        assert is_semidefinite(entries) == (np.linalg.eigvalsh(matrix)[0] > -1e-9)
