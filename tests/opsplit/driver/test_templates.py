"""A form is derived once, holds no data, and steps as the scheme's own program does."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import opsplit as ops
from opsplit.driver import templates
from opsplit.driver.iteration import Iteration
from opsplit.driver.plan import Plan
from opsplit.operators.program import derivation


def objectives(seed):
    rng = np.random.default_rng(seed)
    image, A = rng.random((6 + seed, 7)), rng.standard_normal((20, 5 + seed))
    yield ops.SquaredL2(image) + rng.random() * ops.L21() @ ops.Gradient(image.shape)
    yield ops.L2().shift(rng.standard_normal(20)) @ A + rng.random() * ops.L1()


def test_new_numbers_derive_nothing(monkeypatch):
    for objective in (*objectives(0), *objectives(1)):
        ops.solve(objective, tol=0, max_iter=150)
    derived, plain = [], derivation._Elimination.statements
    monkeypatch.setattr(derivation._Elimination, "statements", lambda self: derived.append(1) or plain(self))
    for objective in objectives(2):
        state = ops.solve(objective, tol=0, max_iter=150).state
        assert state._header["epoch"]["changes"] > 0
        ops.solve(2 * objective, tol=0, max_iter=30, state=state)
    assert derived == []


@pytest.mark.parametrize("name", ["PDHG", "PDS-I", "PDS-II", "Condat-Vu", "forward-backward"])
@pytest.mark.parametrize("is_sum", [False, True])
def test_a_filled_form_steps_as_its_scheme_does(name, is_sum):
    rng = np.random.default_rng(0)
    A = ops.linear(rng.standard_normal((5, 5))) + (2 * ops.Diagonal(rng.random(5)) if is_sum else 0)
    parts = {"f": ops.SquaredL2(rng.random(5)), "g": ops.Huber(), "h": ops.SquaredL2(np.ones(5)), "A": A}
    scheme = ops.scheme(name, **{key: parts[key] for key in parts if key in ops.scheme(name).symbols})
    c = [rng.standard_normal(5) for _ in scheme.variables]
    assert templates.on_shared_template(scheme._triple) is not None
    np.testing.assert_allclose(Iteration(Plan(scheme)).predicted(c), [scheme.predict(c), scheme.step(c)], atol=1e-13)


def test_the_exact_plan_steps_as_the_scheme_that_it_reports():
    objective = list(objectives(0))[1]
    before = ops.solve(objective, tol=0, max_iter=83, accelerate=["rebalancing"])
    after = ops.solve(objective, tol=0, max_iter=1, accelerate=["rebalancing"], state=before.state)
    for ours, theirs in zip(after.stored, before.scheme.step(before.stored), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_no_form_keeps_a_problem_alive():
    held = []
    for objective in objectives(3):
        ops.solve(objective, tol=0, max_iter=60)
        held += [weakref.ref(part) for part in (objective, *objective.terms)]
    del objective
    gc.collect()
    assert not any(reference() for reference in held)


def test_threads_share_forms():
    def run(seed):
        return [ops.solve(objective, tol=0, max_iter=45).x for objective in objectives(seed % 2)]

    expected = [run(0), run(1)]
    templates._derived.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        for seed, found in enumerate(pool.map(run, range(6))):
            assert all(map(np.array_equal, found, expected[seed % 2]))
