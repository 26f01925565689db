"""What is installed works away from the checkout. Nothing here uses a network."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests import pages
from tests.pages import ROOT

FOLDERS = {"opsplit": "opsplit", "operators": "opsplit/operators", "reductions": "opsplit/reductions"}


def run(*command, cwd, **settings):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH" and key[:4] != "GIT_"}
    done = subprocess.run(command, cwd=cwd, env=environment | settings, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree, so that building leaves nothing in it."""
    copy = tmp_path_factory.mktemp("source")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def check_install(requirement, folder):
    target = folder / "installed"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--disable-pip-version-check")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, requirement, cwd=folder)
    # A user's own module of this name must not shadow ours.
    (folder / "operators.py").write_text("raise ImportError('the wrong operators')")
    path = os.pathsep.join([str(target), str(folder)])
    code = "import opsplit.operators.monotone.block as a, opsplit.reductions.forms as b;"
    code += "print(a.__file__, b.__file__, sep='\\n')"
    files = run(sys.executable, "-c", code, cwd=folder, PYTHONPATH=path).splitlines()
    assert [file.startswith(str(target)) for file in files] == [True, True]
    run(sys.executable, "-P", pages.__file__, ROOT / "README.md", cwd=folder, PYTHONPATH=path)
    assert "ADMM" in run(sys.executable, target / "bin" / "opsplit", "list", cwd=folder, PYTHONPATH=path)


def test_the_wheel_holds_every_module_under_one_name_and_runs_the_readme(source, tmp_path):
    # This builds the sdist, and the wheel from that.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    modules = {
        f"{package}/{path.relative_to(source / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (source / folder).rglob("*.py")
    }
    assert held == modules | {"opsplit/py.typed"}
    check_install(wheel, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_an_install_from_git_runs_the_readme(source, tmp_path):
    repository = shutil.copytree(
        source, tmp_path / "repository", symlinks=True, ignore=shutil.ignore_patterns("*.egg-info")
    )
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Add the source"]):
        run("git", *author, *arguments, cwd=repository)
    check_install(f"git+{repository.as_uri()}", tmp_path)
