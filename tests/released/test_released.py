"""What each released commit promised: its names, the examples of its manual, and the states that it saved.

The files in the folders beside this one are as those commits left them. Do not edit them.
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
RELEASES = [HERE / commit for commit in ("9aec9ce", "76cb8e1")]
NAMES = dict.fromkeys(line for own in RELEASES for line in (own / "public_names.txt").read_text("utf-8").splitlines())
# Examples whose printed words have changed since.
REWORDED = {"9aec9ce/manual/certificates.md:29", "9aec9ce/manual/reductions.md:35"}


def examples(page):
    return [(block.code, block.output) for block in pages.blocks(page, "python")]


def groups_of_pages():
    """A page with the very examples of today's is run with the docs. Those that need other packages are set apart."""
    current = [examples(page) for page in pages.PAGES]
    for release in RELEASES:
        changed = [page for page in sorted((release / "manual").glob("*.md")) if examples(page) not in current]
        for kind in ("numpy", "arrays", "mpi"):
            if own := [page for page in changed if kind == (page.stem if page.stem in ("arrays", "mpi") else "numpy")]:
                marks = [] if kind == "numpy" else [getattr(pytest.mark, kind)]
                yield pytest.param(own, id=f"{release.name}-{kind}", marks=marks)


def parameters(signature):
    scope = {"inf": np.inf}
    exec(f"def released({signature}: pass", scope)
    return list(inspect.signature(scope["released"]).parameters.values())


@pytest.mark.parametrize("line", NAMES)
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
        # An argument that was required may have become optional.
        required = {p.name for p in then if p.default is p.empty}
        now = [p.replace(default=p.empty) if p.name in required else p for p in now]
        assert now[: len(positional)] == positional and set(then) <= set(now)
        assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in now if p not in then)


@pytest.mark.parametrize("group", [*groups_of_pages()])
def test_the_released_examples_run_and_print_what_they_did(group, tmp_path):
    # The page on extending adds a resolvent rule, so it comes last, in a process apart from the other tests.
    command = [sys.executable, "-P", pages.__file__, *sorted(group, key=lambda page: page.stem == "extending")]
    settings = os.environ | {"PYTHONPATH": str(pages.ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True, timeout=300)
    reworded = {str(HERE / name) for name in REWORDED}
    assert "Traceback" not in done.stderr, done.stderr
    assert {line for line in done.stderr.splitlines() if line.startswith(str(HERE))} <= reworded, done.stderr


@pytest.mark.parametrize(
    "file", [f"{own.name}/states/{path.name}" for own in RELEASES for path in sorted(own.glob("states/*"))]
)
def test_a_released_state_opens_whole_and_resumes(file):
    path = HERE / file
    state, name = ops.State.load(path), path.stem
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
