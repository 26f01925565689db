"""Rules about which something false was once said."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import opsplit as ops
from opsplit import norm, where

b = np.array([3.0, 0.5, -2.0])
f, h = ops.L1(), ops.SquaredL2(b)
A = np.array([[1.0, -1, 0], [0, 1, -1]])


def counted(rule):
    return ops.iteration(lambda x, k: (rule(x, k), k + 1), start=lambda x: (x, 0))


@pytest.mark.parametrize("rewrite", ["anchored", "accelerated"])
def test_relaxing_twice_is_relaxing_by_the_product(rewrite):
    method = getattr(ops.scheme("PDHG", f=h, g=0.5 * f, A=A), rewrite)()
    twice, once = method.relaxed(0.8).relaxed(0.5), method.relaxed(0.4)
    state = twice.step(twice.step(twice.start(b)))
    for own, other in zip(state, once.step(once.step(once.start(b))), strict=True):
        np.testing.assert_allclose(own, other, atol=1e-14)
    assert str(twice.problem) == str(method.problem)
    assert "def step" in twice.source()


def test_the_bound_of_a_typed_anchor_is_about_the_map_that_was_typed():
    @ops.iteration(start=lambda x: (x, x, 0))
    def halpern(x, a, k):
        return a / (k + 2) + (k + 1) / (k + 2) * (2 * ops.Point(np.zeros(1)).prox(x, 1) - x), a, k + 1

    # At the start, N = −I has ‖Nc − c‖ = 2‖c₀ − c*‖.
    assert "‖Nc − c‖ ≤ 2‖c₀ − c*‖/(k + 1)" in str(halpern.certify())


def test_an_anchor_keeps_a_proof_that_rounding_touches():
    rng = np.random.default_rng(1)
    matrix, _ = 30 * rng.standard_normal((3, 3)), rng.standard_normal((3, 3))
    own = 2 * ops.SquaredL2(rng.standard_normal(3)) + 0.2 * ops.L1()
    fit = ops.LeastSquares(rng.standard_normal((3, 3)) + 3 * np.eye(3), rng.standard_normal(3))
    assert ops.scheme("LAG-V", f=own, g=fit, A=matrix).anchored().certify().proven


@pytest.mark.parametrize("step", [lambda k: {0: 1.0}.get(k, 0.1), lambda k: k in {0, 1}, lambda k: np.ones(3)[k]])
def test_a_counter_is_no_key(step):
    with pytest.raises(ops.InputError, match="schedule"):
        counted(lambda x, k: x - step(k) * h.grad(x))


def test_random_numbers_are_found_behind_helpers_and_objects():
    holder = SimpleNamespace(rng=np.random.default_rng(0))

    def coin():
        return holder.rng.random() < 0.999

    with pytest.raises(ops.InputError, match="random numbers"):
        ops.iteration(lambda x: x - (0.1 if coin() else 30) * h.grad(x))
    with pytest.raises(ops.InputError, match="k alone"):
        ops.schedule(lambda k: holder.rng.random())


def test_a_python_counter_whose_first_steps_agree_is_named():
    counts, calls = itertools.count(1), {"n": 0}

    def bumped():
        calls["n"] += 1
        return calls["n"]

    for counter, name in ((lambda: next(counts), "counts"), (bumped, "calls")):
        with pytest.warns(ops.OpsplitWarning, match=f"changes {name}"):
            ops.iteration(lambda x, counter=counter: x - min(0.1, 10 / counter()) * h.grad(x), "x")


WITHOUT_ONE_PROBLEM = {
    "a penalty with a floor": lambda: ops.iteration(
        lambda x, w: (f.prox(x - 0.5 * (h.grad(x) + w * x), 0.5), ops.maximum(0.999 * w, 0.1)), start=lambda x: (x, 1)
    ),
    "an anchor with a floor": lambda: ops.iteration(
        lambda x, a, k: ((w := 1 / (k + 2) + 1e-4) * a + (1 - w) * f.prox(x - h.grad(x), 1), a, k + 1),
        start=lambda x: (x, x, 0),
    ),
    "a late turn": lambda: counted(lambda x, k: where(k < 10**7, f.prox(x, 1), h.prox(x, 1))),
}


@pytest.mark.parametrize("name", WITHOUT_ONE_PROBLEM)
def test_a_weight_that_does_not_die_away_is_not_left_out(name):
    with pytest.raises(ops.UnsupportedError, match="no one problem"):
        _ = WITHOUT_ONE_PROBLEM[name]().problem


@pytest.mark.parametrize(
    ("rule", "x"),
    [
        (lambda x: where(norm(h.grad(x)) > 0, x - h.grad(x) / norm(h.grad(x)), x), b),
        (lambda x: x - 0.1 * ((norm(x) > 0) + (norm(x) > 1)) * h.grad(x), np.ones(3)),
    ],
)
def test_the_source_chooses_and_counts_as_the_scheme_does(rule, x):
    method, names = ops.iteration(rule), {}
    exec(method.source(), names)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(names["step"](x, grad_SquaredL2=lambda x: x - b)[0], method.step((x,))[0])


@pytest.mark.parametrize("term", [h + f, ops.function(prox=lambda v, t: (v + t * b) / (1 + t), convex=False)])
def test_a_step_that_dies_away_neither_converges_nor_diverges(term):
    method = ops.iteration(lambda x, t: (term.prox(x, t), t / 2), start=lambda x: (x, 0.1))
    with pytest.warns(ops.OpsplitWarning):
        assert ops.solve(method, x0=np.ones(3)).status == "stopped"


@pytest.mark.parametrize("rewrite", ["anchored", "accelerated"])
def test_every_sign_of_a_certificate_has_its_latex(rewrite):
    method = getattr(ops.scheme("PDHG", f=h, g=f, A=A), rewrite)()
    assert "U{+}" not in method.certify().latex()
