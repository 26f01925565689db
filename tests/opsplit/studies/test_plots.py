"""What `Result.plot` draws."""

import io
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import opsplit as ops

rng = np.random.default_rng(0)
PARTS = {"f": ops.SquaredL2(rng.standard_normal(4)), "g": 0.3 * ops.L1(), "A": rng.standard_normal((3, 4))}


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def labels(ax):
    return [line.get_label() for line in ax.lines]


def test_residuals_alone_if_nothing_was_recorded():
    (ax,) = ops.solve(ops.scheme("PDHG", **PARTS)).plot().axes
    assert labels(ax) == ["primal residual", "dual residual"] and ax.get_yscale() == "log"


def test_a_residual_that_is_only_rounding_is_left_out():
    assert labels(ops.solve(ops.scheme("ADMM-z", **PARTS)).plot().axes[0]) == ["primal residual"]


def test_each_bound_is_dashed_in_the_colour_of_its_curve():
    result, (figure, ax) = ops.solve(ops.scheme("PDHG", **PARTS), max_iter=9, record=["ergodic_pi"]), plt.subplots()
    assert result.plot(ax) is figure
    curve, bound = ax.lines
    assert np.array_equal(curve.get_ydata(), result.history["ergodic_pi"])
    assert np.array_equal(bound.get_ydata(), result.history["ergodic_pi_bound"])
    assert (bound.get_linestyle(), bound.get_color()) == ("--", curve.get_color())


def test_everything_that_is_recorded_is_drawn():
    result = ops.solve(ops.scheme("LAG-V", **PARTS), max_iter=5, record=True)
    figure = result.plot()
    figure.savefig(io.BytesIO(), dpi=30)
    # The iteration is no curve, and Π and D♭ share a bound.
    assert sum(len(ax.lines) for ax in figure.axes) == len(result.history) - 2


# An old Matplotlib is warned by a new pyparsing.
@pytest.mark.filterwarnings("error::UserWarning", "ignore::opsplit.OpsplitWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("step", "count"), [(0.1, 0), (1e6, 500)])
def test_empty_and_diverged_runs_are_drawn(step, count):
    scheme = ops.scheme("LAG-I", **PARTS, M=1 / step, Omega=1 / step, Gamma=step)
    ops.solve(scheme, max_iter=count, record=["gap", "step"]).plot().savefig(io.BytesIO(), dpi=30)


def test_errors(monkeypatch):
    result = ops.solve(ops.scheme("PDHG", **PARTS), max_iter=1)
    with pytest.raises(ops.OpsplitError, match="one Matplotlib Axes"):
        result.plot("picture.png")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ops.OpsplitError, match=r"pip install matplotlib"):
        result.plot()


def test_importing_opsplit_does_not_import_matplotlib():
    code = "import sys, opsplit; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(ops.__file__).parents[1])
