"""What the released commit 9aec9ce promised: its names, the examples of its manual, and the states that it saved.

The files beside this one are as that commit left them. Do not edit them.
"""

import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import opsplit as ops
from tests import pages
from tests.released.problems import PLANNED, WRITTEN

HERE = Path(__file__).parent
# The manual's own page on these is tested where those packages are installed, and they are slow to import.
PAGES = [page for page in sorted((HERE / "manual").glob("*.md")) if page.stem not in ("arrays", "mpi")]


def parameters(signature):
    scope = {"inf": np.inf}
    exec(f"def released({signature}: pass", scope)
    return list(inspect.signature(scope["released"]).parameters.values())


@pytest.mark.parametrize("line", (HERE / "public_names.txt").read_text(encoding="utf-8").splitlines())
def test_a_released_name_takes_its_released_arguments(line):
    head, _, signature = line.partition("(")
    head, _, bases = head.partition(": ")
    name, _, member = head.partition(".")
    value = getattr(ops, name)
    if bases:
        assert set(bases.split(", ")) <= {base.__name__ for base in value.__mro__}
    if member and not hasattr(owner := ops.Identity(1) if value is ops.LinearMap else value, member):
        assert any(f"\n    {member}: " in inspect.getdoc(base) for base in value.__mro__[:-1])
    elif signature:
        now = inspect.signature(getattr(owner, member) if member else value).parameters
        now = [p.replace(annotation=p.empty) for p in now.values() if p.name != "self"]
        then = parameters(signature)
        positional = [p for p in then if p.kind is p.POSITIONAL_OR_KEYWORD]
        # A default of None stood for "not given", and may since have been spelled out.
        unset = {p.name for p in then if p.default is None}
        now = [p.replace(default=None) if p.name in unset and p.default is not p.empty else p for p in now]
        assert now[: len(positional)] == positional and set(then) <= set(now)
        assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in now if p not in then)


@pytest.mark.parametrize(
    "group",
    [
        pytest.param(PAGES, id="numpy"),
        pytest.param([HERE / "manual" / "arrays.md"], id="arrays", marks=pytest.mark.arrays),
        pytest.param([HERE / "manual" / "mpi.md"], id="mpi", marks=pytest.mark.mpi),
    ],
)
def test_the_released_examples_run_and_print_what_they_did(group, tmp_path):
    # The page on extending adds a resolvent rule, so it comes last, in a process apart from the other tests.
    command = [sys.executable, "-P", pages.__file__, *sorted(group, key=lambda page: page.stem == "extending")]
    settings = os.environ | {"PYTHONPATH": str(pages.ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True, timeout=300)
    reworded = {f"{HERE / 'manual' / name}" for name in ("certificates.md:29", "reductions.md:35")}
    assert "Traceback" not in done.stderr, done.stderr
    assert {line for line in done.stderr.splitlines() if line.startswith(str(HERE))} <= reworded, done.stderr


@pytest.mark.parametrize("name", PLANNED | WRITTEN)
def test_a_released_state_opens_whole_and_resumes(name):
    path = HERE / "states" / f"{name}.npz"
    state = ops.State.load(path)
    with np.load(path) as archive:
        assert json.loads(str(archive["header"]))["version"] == 1
        assert all(np.array_equal(state._values[key], archive[key]) for key in set(archive) - {"header"})
    if name in WRITTEN:
        resumed, whole = (ops.solve(WRITTEN[name], tol=0, max_iter=n, state=s) for n, s in ((5, path), (30, None)))
        assert resumed.state.iteration == 30
        np.testing.assert_allclose(resumed.x, whole.x, atol=1e-12)
    else:
        resumed, whole = ops.solve(PLANNED[name], state=path), ops.solve(PLANNED[name])
        assert (resumed.status, resumed.objective) == ("converged", pytest.approx(whole.objective, rel=2e-4, abs=0))


def test_a_constant_may_still_be_given_as_none():
    assert ops.monotone(resolvent=lambda v, step: v / (1 + step), cocoercivity=None).smoothness == np.inf
