"""Launches real MPI jobs. MPI is never started in pytest's own process."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]))

pytestmark = pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4py") and find_spec("pylops_mpi")), reason="needs the mpi extra and mpiexec"
)


def launched(ranks, *arguments):
    # With MPIEXEC_TIMEOUT the launcher itself ends a job that hangs, so that no rank is left behind.
    settings = {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "240"}
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("script", ["checks.py", "engine_checks.py"])
def test_the_checks_that_every_rank_makes(script, ranks):
    job = launched(ranks, HERE / script)
    names = re.findall(r"^def (check_\w+)", (HERE / script).read_text(encoding="utf-8"), re.MULTILINE)
    assert re.findall(r"^passed (\w+)", job.stdout, re.MULTILINE) == names, job.stdout + job.stderr
    assert job.returncode == 0, job.stderr


FAILING = """
import numpy as np, opsplit as ops
from pylops_mpi import DistributedArray
b = DistributedArray.to_dist(np.arange(9.0))
def fail(*_):
    if b.rank == 1:
        raise RuntimeError("the disk is full")
D = ops.Gradient(9)
objective = ops.SquaredL2(b) + ops.L1() @ D
"""


@pytest.mark.parametrize(
    "ending",
    [
        "try: ops.solve(objective, callback=fail)\nexcept RuntimeError: pass",
        "ops.solve(ops.scheme('PDS-I', f=ops.function(prox=lambda v, t: fail() or v), g=ops.SquaredL2(b), A=D))",
        "fail(); ops.solve(objective)",
    ],
    ids=["inside a run", "between two passes", "in the user's own code"],
)
def test_an_error_on_one_rank_ends_the_job(ending):
    job = launched(2, "-c", FAILING + ending)
    assert job.returncode != 0 and "the disk is full" in job.stderr and "rank 1 of 2 failed" in job.stderr
    assert "timed out" not in (job.stdout + job.stderr).lower()


def test_the_example():
    job = launched(2, ROOT / "examples" / "mpi_volume.py", 15)
    assert job.returncode == 0 and job.stdout.count("converged") == 1, job.stdout + job.stderr
