import json
import pickle
import signal
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse.linalg

import opsplit as ops
from opsplit.operators.linalg import probing

rng = np.random.default_rng(1)
IMAGE, A, b = rng.random((10, 10)), rng.standard_normal((30, 12)), rng.standard_normal(30)
FREE = scipy.sparse.linalg.aslinearoperator(A)


@pytest.fixture(autouse=True)
def _small_operators_stay_matrix_free(monkeypatch):
    monkeypatch.setattr(probing, "is_within_reach", lambda map_, narrow=None: not probing.free_leaves(map_))


def denoising(weight=0.1, image=IMAGE):
    return ops.SquaredL2(image) + weight * ops.L21() @ ops.Gradient(image.shape)


def catalogue(name):
    return ops.scheme(name, f=ops.L1(), g=ops.L1().shift(b), A=A)


RUNS = {
    "explicit plan": lambda: (denoising(), {}),
    "exact plan": lambda: (ops.Hinge() @ A + 0.1 * ops.L1(), {}),
    "long sum": lambda: (sum(ops.L2().shift(row) for row in A), {}),
    "odd units": lambda: (1e-9 * ops.L1().shift(b) @ A + ops.Box(0, 1), {}),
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


@pytest.fixture
def keyboard():
    """Python's own handler, which a process lacks if it was started in the background."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.parametrize(
    "interrupt", [lambda: signal.raise_signal(signal.SIGINT), lambda: signal.default_int_handler(2, None)]
)
def test_ctrl_c_leaves_a_whole_iterate(interrupt, keyboard):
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


def test_a_warm_path_takes_fewer_steps():
    misfit = ops.LeastSquares(A * np.logspace(-1, 1, 12), b)
    previous = ops.solve(misfit + 2 * ops.L2())
    for weight in (1.98, 1.96, 1.94):
        previous = ops.solve(misfit + weight * ops.L2(), state=previous.state)
    cold = ops.solve(misfit + 1.94 * ops.L2())
    assert previous.status == "converged"
    assert previous.iterations < cold.iterations
    np.testing.assert_allclose(previous.x, cold.x, atol=1e-5)


@pytest.mark.parametrize("weights", [(0, 0.1), (0.1, 0), (1e9, 0.1), (1e-9, 0.1)])
@pytest.mark.parametrize("make", [denoising, lambda weight: ops.LeastSquares(A, b) + weight * ops.L1()])
def test_a_warm_start_from_any_weight(make, weights):
    warm = ops.solve(make(weights[1]), state=ops.solve(make(weights[0]), max_iter=100).state)
    assert warm.status == "converged"
    np.testing.assert_allclose(warm.x, ops.solve(make(weights[1])).x, atol=1e-4)


def test_a_file_of_version_1_opens_whole_and_resumes():
    """It holds 25 steps of this problem. Keep the file as it is, whatever the format becomes."""
    path, ramp = Path(__file__).with_name("state-v1.npz"), np.arange(12.0).reshape(3, 4) % 5
    objective, state = denoising(0.5, ramp), ops.State.load(path)
    assert (state.variables, state.iteration) == (("x", "p"), 25)
    with np.load(path, allow_pickle=False) as archive:
        assert json.loads(str(archive["header"]))["version"] == 1
        assert set(state._values) == set(archive) - {"header"}
        assert all(np.array_equal(state[k], archive[f"state {k}"]) for k in range(2))
    resumed = ops.solve(objective, state=path)
    assert (resumed.status, resumed.state.iteration) == ("converged", 25 + resumed.iterations)
    np.testing.assert_allclose(resumed.x, ops.solve(objective).x, atol=1e-4)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda header, values: header.pop("epoch"), "damaged"),
        (lambda header, values: header.update(iteration="five"), "damaged"),
        (lambda header, values: values.update({"state 0": np.ones(3)}), "damaged"),
        (lambda header, values: values.update({"state 0": np.full((10, 10), "a")}), "damaged"),
        (lambda header, values: values["state 1"].fill(np.nan), "NaN"),
    ],
)
def test_a_damaged_file_is_refused(damage, message, tmp_path):
    ops.solve(denoising(), max_iter=5).state.save(path := tmp_path / "state.npz")
    with np.load(path) as archive:
        values = dict(archive)
    damage(header := json.loads(str(values["header"])), values)
    np.savez(path, **values | {"header": json.dumps(header)})
    with pytest.raises(ops.OpsplitError, match=message):
        ops.solve(denoising(), state=path)


def test_a_file_gives_its_shape_and_precision_to_a_problem_without_data(tmp_path):
    objective = ops.L1() + ops.Box(1, 2)
    ops.solve(objective, x0=IMAGE.astype("f"), max_iter=3).state.save(tmp_path / "run.npz")
    np.testing.assert_allclose(ops.solve(objective, state=tmp_path / "run.npz").x, np.ones((10, 10), "f"), strict=True)


def test_a_failed_save_leaves_nothing(tmp_path):
    (tmp_path / "folder").mkdir()
    for name in ("folder", "missing/state.npz"):
        with pytest.raises(ops.OpsplitError, match="cannot write"):
            ops.solve(denoising(), max_iter=1).state.save(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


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


def test_a_complex_state_starts_a_real_problem():
    state = ops.solve(ops.LeastSquares(A, 1j * b) + ops.L1()).state
    objective = ops.LeastSquares(A, b) + ops.L1()
    np.testing.assert_allclose(ops.solve(objective, state=state).x, ops.solve(objective).x, atol=1e-5)
