"""A rule steps exactly as it is written, and what cannot be followed is refused with its line."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp

import opsplit as ops

RNG = np.random.default_rng(1)
X, b, weights = RNG.normal(size=(4, 3)) / 3, RNG.normal(size=4), RNG.uniform(0.2, 0.4, 3)
SPARSE, W = sp.csr_array(X), 2 * np.eye(3) + 0.1
W_INVERSE = np.linalg.inv(W)
f, g, smooth = ops.Quadratic(np.diag([1.0, 2, 3])), ops.L1(), ops.Huber()


def with_numpy_products(x, p):
    y = f.prox(x - 0.3 * X.T @ p, 0.3)
    return y, g.conj.prox(p + 0.3 * X @ (2 * y - x) - 0.3 * b, 0.3)


def with_sparse_matrices_and_weights(x, p):
    y = f.prox(x - weights * (SPARSE.T @ p), metric=ops.Diagonal(1 / weights))
    return y, g.conj.prox(p + 0.3 * SPARSE @ (2 * y - x), 0.3)


def with_an_inverse(x, p):
    y = f.prox(x - W_INVERSE @ X.T @ p, metric=W)
    return y, g.conj.prox(p + 0.3 * np.dot(X, 2 * y - x), 0.3)


def with_a_linear_solve(x, u):
    z = g.prox(X @ x + u, 0.5)
    u = u + X @ x - z
    return np.linalg.solve(np.eye(3) + 2 * X.T @ X, 2 * X.T @ (z - u) + X.T @ b), u


def with_argmin_and_resolvents(x, p):
    y = ops.argmin(f, X, b - p, 2)
    return ops.resolvent(smooth, 3)(y - smooth.grad(x) / 5) + 1, sum([p, X @ y, -b])


def swapping(x, p):
    return X.T @ p, X @ x


RULES = [with_numpy_products, with_sparse_matrices_and_weights, with_an_inverse, with_a_linear_solve]


@pytest.mark.parametrize("rule", [*RULES, with_argmin_and_resolvents, swapping])
def test_a_scheme_steps_as_its_rule_does_on_arrays(rule):
    c = (RNG.normal(size=3), RNG.normal(size=4))
    np.testing.assert_allclose(np.concatenate(ops.iteration(rule).step(c)), np.concatenate(rule(*c)), atol=1e-10)


@pytest.mark.parametrize("rule", RULES)
def test_what_numpy_has_multiplied_out_is_still_proven(rule):
    scheme = ops.iteration(rule)
    assert str(scheme.problem).startswith("minimise") and scheme.certify().proven


def test_symbols_are_bound_later_even_beside_an_array():
    tau, A, c = ops.scalar("τ"), ops.linear("A"), ops.vector("c")
    scheme = ops.iteration(lambda x: x - tau * A.H @ (A @ x - c) + tau * weights)
    assert set(scheme.symbols) == {"τ", "A", "c"}
    (image,) = scheme.bind(tau=0.1, A=X, c=b).step(np.ones(3))
    np.testing.assert_allclose(image, 1 - 0.1 * X.T @ (X.sum(axis=1) - b) + 0.1 * weights)


def test_the_source_of_a_rule_is_the_same_step():
    space = {}
    exec(ops.scheme("method-of-multipliers").source(), space)
    x, p = RNG.normal(size=3), RNG.normal(size=4)
    step = space["step"](x, p, A=X, c=b, gamma=2.0, solve_f=lambda r, W: np.linalg.solve(np.eye(3) + W, r))
    bound = ops.scheme("method-of-multipliers", f=ops.SquaredL2(), A=X, c=b, gamma=2)
    np.testing.assert_allclose(np.concatenate(step), np.concatenate(bound.step((x, p))))


def test_argmin_on_arrays_solves_the_normal_equations():
    expected = np.linalg.solve(np.diag([1.0, 2, 3]) + 2 * X.T @ X, 2 * X.T @ b)
    np.testing.assert_allclose(ops.argmin(f, X, b, weight=2), expected)


def test_a_call_that_is_written_twice_is_made_once():
    scheme = ops.iteration(lambda x: x - smooth.grad(x) / 2 - smooth.grad(x) / 4)
    assert len(scheme._step.calls) == 1


def test_one_name_cannot_have_two_classes():
    first, second = ops.function("h", lipschitz=1), ops.function("h", lipschitz=2)
    with pytest.raises(ops.InputError, match="both called h"):
        ops.iteration(lambda x: x - first.grad(x) - second.grad(x))


def test_defaults_and_partial_applications_are_not_variables():
    def rule(step, x, shrink=1.0):
        return g.prox(x, step * shrink)

    assert ops.iteration(functools.partial(rule, 2.0)).variables == ("x",)
    assert ops.iteration(lambda *c: c[::-1], variables="u v").variables == ("u", "v")


def test_relaxing_a_rule_moves_further_along_its_step():
    c, scheme = (RNG.normal(size=3), RNG.normal(size=4)), ops.iteration(with_numpy_products)
    old, new = np.concatenate(c), np.concatenate(scheme.step(c))
    np.testing.assert_allclose(np.concatenate(scheme.relaxed(1.5).step(c)), old + 1.5 * (new - old))
    assert scheme.relaxed(1.5).certify().proven and not scheme.relaxed(2.5).certify().proven


def branches(x):
    return x if x > 0 else -x


def multiplies(x, p):
    return x * p, p


def forgets_a_result(x, p):
    return g.prox(x + p)


def calls_numpy(x):
    return np.maximum(x, 0)


def normalises(x):
    return x / np.linalg.norm(x)


def has_a_wrong_shape(x):
    return X @ x + weights


@pytest.mark.parametrize(
    ("rule", "cause", "line"),
    [
        (branches, "cannot branch", "return x if x > 0"),
        (multiplies, "product of two unknowns", "return x * p, p"),
        (forgets_a_result, "must return 2 next values", "return g.prox(x + p)"),
        (calls_numpy, "cannot be followed", "return np.maximum(x, 0)"),
        (normalises, "not linear", "return x / np.linalg.norm(x)"),
        (has_a_wrong_shape, "do not fit", "return X @ x + weights"),
    ],
)
def test_an_error_shows_the_line(rule, cause, line):
    with pytest.raises(ops.InputError, match=cause) as caught:
        ops.iteration(rule)
    assert line in str(caught.value)


def test_other_code_can_be_wrapped_as_the_error_advises():
    clipped = ops.function(prox=lambda v, step: np.maximum(v, 0))
    np.testing.assert_array_equal(ops.iteration(lambda x: clipped.prox(x)).step(np.array([-1.0, 2]))[0], [0, 2])
