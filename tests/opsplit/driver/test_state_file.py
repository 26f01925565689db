"""Damaged and edited state files, and what saving leaves of the file that was there."""

import contextlib
import json
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest

import opsplit as ops

rng = np.random.default_rng(0)
A, b = rng.standard_normal((9, 4)), rng.standard_normal(9)
OBJECTIVES = {
    "explicit": ops.SquaredL2(A) + ops.L21() @ ops.Gradient(A.shape),
    "exact": ops.L2().shift(b) @ A + ops.L1(),
}
needs_posix = pytest.mark.skipif(os.name != "posix", reason="links and modes are those of POSIX")


@pytest.fixture(scope="module")
def state():
    return ops.solve(ops.SquaredL2(rng.random(2000)) + ops.L1(), tol=0, max_iter=3, accelerate=False).state


def test_damage_to_any_byte_gives_an_error_or_the_same_state(state, tmp_path):
    state.save(path := tmp_path / "state.npz")
    whole, expected = path.read_bytes(), ops.State.load(path)
    starts = [at for at in range(len(whole)) if whole[at : at + 2] == b"PK" or whole[at : at + 6] == b"\x93NUMPY"]
    places = {*(at + k for at in starts for k in range(80)), *rng.integers(len(whole), size=200).tolist()}
    refused = 0
    for at in sorted(places & set(range(len(whole)))):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :])
        try:
            found = ops.State.load(path)
        except ops.InputError:
            refused += 1
        else:
            assert found._header == expected._header
            assert all(np.array_equal(found._values[name], x) for name, x in expected._values.items())
    assert refused > 300


def places_in(value, path=()):
    for key, part in value.items() if isinstance(value, dict) else enumerate(value[:1]):
        yield (*path, key)
        if isinstance(part, dict | list) and (path != ("arrays",) or key.endswith(" 0")):
            yield from places_in(part, (*path, key))


@pytest.mark.filterwarnings("ignore::opsplit.OpsplitWarning")
@pytest.mark.parametrize("name", OBJECTIVES)
def test_an_edited_header_is_refused_or_resumed(name, tmp_path):
    ops.solve(OBJECTIVES[name], tol=0, max_iter=65).state.save(path := tmp_path / "state.npz")
    with np.load(path) as archive:
        values = dict(archive)
    text, edits = str(values["header"]), ["missing", None, "a", -1, 10**30, 0, 1.5, [], [[1]], {}, True, float("nan")]
    for place in places_in(json.loads(text)):
        holder = header = json.loads(text)
        for key in place[:-1]:
            holder = holder[key]
        holder[place[-1]] = edit = edits[rng.integers(len(edits))]
        if edit == "missing":
            del holder[place[-1]]
        np.savez(path, **values | {"header": json.dumps(header)})
        with contextlib.suppress(ops.InputError):
            assert ops.solve(OBJECTIVES[name], tol=0, max_iter=6, state=path).iterations == 6


@needs_posix
def test_saving_keeps_a_link_and_a_mode(state, tmp_path):
    (target := tmp_path / "target.npz").touch(0o600)
    (link := tmp_path / "link.npz").symlink_to(target.name)
    state.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert ops.State.load(target).iteration == 3
    assert len(list(tmp_path.iterdir())) == 2


@needs_posix
def test_only_a_regular_file_is_replaced(state, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(ops.InputError, match="not a regular file"):
        state.save(pipe)
    assert pipe.is_fifo()


def released_lasso():
    grid = np.arange(1.0, 73).reshape(12, 6)
    return ops.LeastSquares(np.sin(grid * grid), np.cos(np.arange(12.0))) + 0.25 * ops.L1()


def test_a_released_state_of_the_exact_plan_resumes():
    """It holds 45 steps of this problem, with their tuning. Keep the file as it is, whatever the plans become."""
    state = ops.State.load(Path(__file__).with_name("state-v1-exact.npz"))
    assert (state.variables, state.iteration) == (("v",), 45)
    resumed = ops.solve(released_lasso(), state=state)
    assert (resumed.status, resumed.state.iteration) == ("converged", 45 + resumed.iterations)
    np.testing.assert_allclose(resumed.x, ops.solve(released_lasso()).x, atol=1e-5)


def test_a_state_of_another_plan_starts_warm_from_its_solution(monkeypatch):
    state = ops.State.load(Path(__file__).with_name("state-v1-exact.npz"))
    monkeypatch.setattr("opsplit.planner.plans.choice.exact_plan_cost", lambda *_: None)
    start = ops.solve(released_lasso(), state=state, max_iter=0)
    assert isinstance(start.scheme, ops.Scheme)
    assert np.array_equal(start.x, state._values["solution 0"])


def test_products_that_an_older_state_carried_are_computed_anew():
    scheme = ops.scheme("PDHG", f=ops.L1(), g=ops.SquaredL2(b), A=2 * ops.linear(A), tau=0.05, sigma=0.05)
    state = ops.solve(scheme, tol=0, max_iter=7).state
    del state._header["products"]
    state._values["state 2"] = state._values["state 2"] / 2
    np.testing.assert_allclose(
        ops.solve(scheme, tol=0, max_iter=7, state=state).x, ops.solve(scheme, tol=0, max_iter=14).x
    )


def test_progress_without_a_stream(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert ops.solve(OBJECTIVES["exact"], progress=True).status == "converged"
