import json
import pickle
import signal

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg

import opsplit as ops
from opsplit.operators.linear import probing

rng = np.random.default_rng(1)
IMAGE, A, b = rng.random((10, 10)), rng.standard_normal((30, 12)), rng.standard_normal(30)
FREE = scipy.sparse.linalg.aslinearoperator(A)


@pytest.fixture(autouse=True)
def _small_operators_stay_matrix_free(monkeypatch):
    monkeypatch.setattr(probing, "_NARROW", 0)


def denoising(weight=0.1):
    return ops.SquaredL2(IMAGE) + weight * ops.L21() @ ops.Gradient(IMAGE.shape)


def catalogue(name):
    return ops.scheme(name, f=ops.L1(), g=ops.L1().shift(b), A=A)


RUNS = {
    "explicit plan": lambda: (denoising(), {}),
    "exact plan": lambda: (ops.Hinge() @ A + 0.1 * ops.L1(), {}),
    "momentum": lambda: (ops.Huber(0.1).shift(b) @ FREE + 0.1 * ops.L1(), {}),
    "halpern": lambda: (denoising(), {"accelerate": ["halpern", "relaxation", "rebalancing"]}),
    "carried products": lambda: (catalogue("LAG-I"), {"accelerate": True}),
    "inexact": lambda: (catalogue("ADMM"), {}),
    "reduction": lambda: (
        ops.scheme("ADMM", f=ops.SquaredL2(), g=ops.L1().shift(b), A=A).reduce(),
        {"accelerate": True},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_resuming_is_exact(name, tmp_path):
    def run(steps, state=None):
        what, options = RUNS[name]()
        return ops.solve(what, tol=0, max_iter=steps, state=state, **options)

    whole, first = run(75), run(10)
    second = run(33, pickle.loads(pickle.dumps(first.state)))
    second.state.save(tmp_path / "run.npz")
    third = run(32, tmp_path / "run.npz")
    assert (third.iterations, third.state.iteration) == (32, 75)
    assert np.array_equal(third.x, whole.x)
    assert np.array_equal(run(65, first.state).x, whole.x)
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


@pytest.mark.parametrize("name", RUNS)
def test_a_callback_sees_every_step_and_changes_none(name):
    (what, options), seen = RUNS[name](), []
    watched = ops.solve(what, tol=0, max_iter=45, callback=seen.append, **options)
    assert [iterate.iterations for iterate in seen] == list(range(1, 46))
    assert np.array_equal(watched.x, ops.solve(what, tol=0, max_iter=45, **options).x)
    assert np.array_equal(seen[6].x, ops.solve(what, tol=0, max_iter=7, **options).x)


def test_a_callback_stops_the_run():
    result = ops.solve(denoising(), callback=lambda iterate: iterate.iterations == 7)
    assert (result.status, result.iterations) == ("stopped", 7)


def test_time_limit():
    result = ops.solve(denoising(), tol=0, time_limit=0)
    assert (result.status, result.iterations) == ("time_limit", 1)


def test_no_iterations_give_the_start_back():
    assert np.array_equal(ops.solve(denoising(), x0=IMAGE, max_iter=0).x, IMAGE)


@pytest.mark.parametrize(
    "interrupt", [lambda: signal.raise_signal(signal.SIGINT), lambda: signal.default_int_handler(2, None)]
)
def test_ctrl_c_leaves_a_whole_iterate(interrupt):
    calls = []

    def prox(v, step):
        calls.append(1)
        if len(calls) == 17:
            interrupt()
        return ops.L1().prox(v, step)

    scheme = ops.scheme("PDHG", f=ops.SquaredL2(np.ones(12)), g=ops.function(prox=prox), A=A)
    stopped = ops.solve(scheme, tol=0, max_iter=1000)
    assert stopped.status == "stopped"
    assert 16 <= stopped.iterations <= 18
    resumed = ops.solve(scheme, tol=0, max_iter=40 - stopped.iterations, state=stopped.state)
    assert np.array_equal(resumed.x, ops.solve(scheme, tol=0, max_iter=40).x)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_progress(capsys):
    ops.solve(denoising())
    assert capsys.readouterr() == ("", "")
    ops.solve(denoising(), progress=True)
    assert "residual" in capsys.readouterr().err


def test_a_warm_start_begins_near_the_answer_with_the_old_factorisation(monkeypatch):
    misfit = ops.LeastSquares(A, b)
    first, cold = ops.solve(misfit + 2 * ops.L1()), ops.solve(ops.LeastSquares(2 * A, 2 * b) + 8.1 * ops.L1())
    with monkeypatch.context() as patch:
        patch.setattr(scipy.linalg, "cho_factor", None)
        ops.solve(misfit + 2.025 * ops.L1(), state=first.state, max_iter=9)
    warm = ops.solve(misfit + 2.025 * ops.L1(), state=first.state)
    assert warm.history["dual_residual"][0] < 0.05 * cold.history["dual_residual"][0]
    assert warm.iterations <= cold.iterations
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-5)


def test_bad_states(tmp_path):
    state, path = ops.solve(denoising(), max_iter=5).state, tmp_path / "state.npz"
    with pytest.raises(ops.OpsplitError, match=r"state holds x \(10, 10\)"):
        ops.solve(ops.SquaredL2(b) + ops.L1() @ ops.Gradient(30), state=state)
    state.save(path)
    with np.load(path, allow_pickle=False) as archive:
        contents = dict(archive)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ops.OpsplitError, match="truncated"):
        ops.State.load(path)
    np.savez(path, x=b)
    with pytest.raises(ops.OpsplitError, match="not a state"):
        ops.State.load(path)
    np.savez(path, **contents | {"header": json.dumps(json.loads(str(contents["header"])) | {"version": 99})})
    with pytest.raises(ops.OpsplitError, match="version 99"):
        ops.State.load(path)
    with pytest.raises(ops.OpsplitError, match="no state file"):
        ops.solve(denoising(), state=tmp_path / "missing.npz")


@pytest.mark.parametrize("name", ["explicit plan", "exact plan", "reduction"])
def test_problems_and_results_pickle(name):
    what, options = RUNS[name]()
    result = ops.solve(what, **options)
    twin = pickle.loads(pickle.dumps(result))
    assert twin.objective == result.objective
    assert np.array_equal(ops.solve(pickle.loads(pickle.dumps(what)), **options).x, twin.x)


def test_the_users_arrays_are_neither_changed_nor_shared():
    start = np.asfortranarray(IMAGE.copy())
    start.flags.writeable = False
    first = ops.solve(denoising(), x0=start, max_iter=10)
    expected = ops.solve(denoising(), state=first.state, max_iter=10).x
    first.x[...] = first.state[0][...] = 0
    assert np.array_equal(ops.solve(denoising(), state=first.state, max_iter=10).x, expected)
