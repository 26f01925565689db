"""How many passes a step takes, and what their code is."""

import numpy as np
import pytest

import opsplit as ops
from opsplit.engines import engine
from opsplit.engines.engine import engine_for
from opsplit.engines.llvm import kernels

GREY, LAST, FIRST = (30, 36), (30, 36, 3), (3, 30, 36)


def noise(shape):
    return np.random.default_rng(0).random(shape)


def pdhg(g, A):
    return ops.scheme("PDHG", f=ops.SquaredL2(noise(A.ishape)), g=0.1 * g, A=A, tau=0.05, sigma=0.05)


def generalised_variation():
    u, w = ops.unknowns(u=GREY, w=(2, *GREY))
    first, second = ops.Gradient(GREY) @ u - w, ops.SymmetricGradient(GREY) @ w
    return ops.SquaredL2(noise(GREY)) @ u + 0.1 * ops.L21() @ first + 0.2 * ops.L21(axis=(0, 1)) @ second


def stacked_variation():
    u, w = ops.unknowns(u=GREY, w=(2, *GREY))
    A = ops.stack([ops.Gradient(GREY) @ u - w, ops.SymmetricGradient(GREY) @ w])
    g = ops.SeparableSum([ops.L21(), ops.L21(axis=(0, 1))], [(2, *GREY), (2, 2, *GREY)])
    return ops.scheme("PDHG", f=ops.SquaredL2(noise(GREY)) @ u, g=0.1 * g, A=A, tau=0.05, sigma=0.05)


PROBLEMS = {
    "grey": lambda: pdhg(ops.L21(), ops.Gradient(GREY)),
    "channels last": lambda: pdhg(ops.L21(), ops.Gradient(LAST, axes=(0, 1))),
    "differences of channels": lambda: pdhg(ops.L21(), ops.Gradient(LAST)),
    "coupled channels last": lambda: pdhg(ops.L21(axis=(0, -1)), ops.Gradient(LAST, axes=(0, 1))),
    "coupled channels first": lambda: pdhg(ops.L21(axis=(0, 1)), ops.Gradient(FIRST, axes=(1, 2))),
    "hessian": lambda: pdhg(ops.L21(axis=(0, 1)), ops.Hessian(GREY)),
    "several unknowns": generalised_variation,
    "stacked maps": stacked_variation,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_step_is_two_passes_that_move_whole_vectors(name, monkeypatch):
    plans, plan_for = [], engine.plan_for
    monkeypatch.setattr(engine, "plan_for", lambda *given: plans.append(plan_for(*given)) or plans[-1])
    ops.solve(PROBLEMS[name](), tol=0, max_iter=3, engine="numpy", accelerate=False)
    plan = next(plan for plan in plans if not plan.dots)
    assert len(plan.actions) == len(plan.sweeps) == 2
    for loop in plan.loops():
        text, _ = kernels.kernel_text(loop.signature, "kernel")
        assert "fmul <4 x double>" in text and "insertelement" not in text and "extractelement" not in text


@pytest.mark.parametrize("name", ["differences of channels", "coupled channels last", "several unknowns"])
def test_both_engines_give_the_same_bits(name):
    runs = [ops.solve(PROBLEMS[name](), tol=0, max_iter=4, engine=e, accelerate=False) for e in ("numpy", "numba")]
    for first, second in zip(runs[0].state, runs[1].state, strict=True):
        assert first.any() and np.array_equal(first, second)


def test_many_short_groups_are_not_unrolled_into_many_calls():
    def calls(tasks):
        fused = engine_for("numpy", np.zeros(()))
        fused.put("x", noise((50, tasks)))
        return len(fused.prepare(lambda slots: ({"x": ops.L21(axis=1).proximal(slots["x"], 0.1)}, []))._instructions)

    assert calls(12) == calls(40) < 12


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_a_prepared_step_reads_its_slots_and_coefficients_afresh(name):
    fused = engine_for(name, np.zeros(()))
    fused.put("x", np.ones(9)), fused.put("scale", np.full(9, 2.0))
    doubling = fused.prepare(lambda slots: ({"x": slots["x"] * slots["scale"]}, []))
    scaling = fused.prepare(lambda slots: ({"x": slots["x"].combine([(slots["c"], slots["x"])])}, []), ["c"])
    doubling.repeat(3)
    fused.put("scale", np.arange(9.0))
    doubling(), scaling({"c": 0.5}), scaling({"c": 3.0})
    assert fused.slots["x"].tolist() == (12 * np.arange(9)).tolist()
    assert (doubling.batch > 1) == (name == "numba")


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_an_error_in_a_call_leaves_the_slots_whole(name):
    def fail(_):
        raise RuntimeError("the disk is full")

    def step(slots):
        x = slots["x"] + 1
        return {"x": x, "y": x.defer(fail, x.shape, False)}, []

    fused = engine_for(name, np.zeros(()))
    fused.put("x", np.ones(5))
    with pytest.raises(RuntimeError, match="disk"):
        fused.prepare(step)()
    assert fused.slots["x"].tolist() == [1] * 5


@pytest.mark.parametrize(
    ("result", "error"), [(lambda x: x[1:], ops.ShapeError), (lambda x: 1j * x, ops.InputError)], ids=["size", "field"]
)
def test_a_result_that_does_not_fit_its_slot_is_refused(result, error):
    fused = engine_for("numpy", np.zeros(()))
    fused.put("x", np.ones(5))
    with pytest.raises(error):
        fused.prepare(lambda slots: ({"x": result(slots["x"])}, []))
