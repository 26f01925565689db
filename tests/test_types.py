"""A type checker accepts what users write, and rejects a misspelt option."""

import re
import subprocess
import sys

from tests.pages import ROOT

PROGRAM = """\
import numpy as np
import opsplit as ops

objective = ops.LeastSquares(np.eye(3), [1, 2, 3]) + 0.5 * ops.L1() @ ops.Gradient(3) + ops.Box(0, np.inf)
status: str = ops.solve(objective, x0=np.zeros(3), engine="numpy", accelerate=["anderson"]).status
ops.solve(ops.scheme("ADMM", f=ops.L1(), g=ops.SquaredL2(np.ones(3)), A=np.eye(3)).reduce())
ops.solve(objective, engine="nunpy")  # wrong
ops.solve(objective, accelerate=["andersen"])  # wrong
ops.solve(objective, tol="1e-6")  # wrong
ops.solve(np.eye(3))  # wrong
ops.Gradient((4, 4), boundary="periodical")  # wrong
"""


def test_only_the_wrong_lines_are_reported(tmp_path):
    (script := tmp_path / "program.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True)
    reported = {int(line) for line in re.findall(r"program\.py:(\d+): error", done.stdout)}
    assert reported == {k for k, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}, done.stdout
