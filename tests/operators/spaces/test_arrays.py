"""Reading users' arrays, and the few operations on them."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import opsplit as ops
from opsplit.operators.core.shapes import fits
from opsplit.operators.spaces import arrays
from opsplit.operators.spaces.data import Data


@pytest.mark.parametrize(
    ("given", "used"), [("?", "d"), ("u1", "d"), ("i8", "d"), ("e", "f"), (">f4", "f"), (">c8", "F"), ("g", "d")]
)
def test_every_dtype_becomes_a_native_floating_one(given, used):
    assert arrays.as_array(np.ones(2, given)).dtype == np.dtype(used)


@pytest.mark.parametrize("value", ["text", [[1], [1, 2]], [1, np.nan], np.ma.masked_less([1, 2], 2), {1: 2}])
def test_bad_arrays_are_named(value):
    with pytest.raises(ops.OpsplitError, match="the weights"):
        Data(value, "the weights")


@pytest.mark.parametrize(("dtype", "scale"), [("d", 1e-200), ("d", 1e200), ("f", 1e-30), ("f", 1e30), ("D", 1e200)])
def test_norms_stay_in_range(dtype, scale):
    assert arrays.norm(np.array([3 * scale, 4 * scale], dtype)) == pytest.approx(5 * scale, rel=1e-6, abs=0)


def test_a_long_sum_in_single_precision_keeps_its_digits():
    x = np.full(3_000_000, 0.1, np.float32)
    assert arrays.inner(x, x) == pytest.approx(x.size * float(x[0]) ** 2, rel=1e-9)


def test_which_shapes_fit():
    assert fits((3, 1), (3,)) and fits((2, 3), (6,)) and fits((2, 12), (2, 3, 4))
    assert not (fits((2, 3), (3, 2)) or fits((3,), (3, 3)) or fits((2, 4, 3), (2, 3, 4)) or fits((12, 2), (2, 3, 4)))


def test_a_serial_array_is_a_job_of_one_rank():
    x = np.arange(6, dtype=np.float32).reshape(2, 3)
    assert arrays.exported(x) is x and arrays.rank_of(x) == (0, 1)
    assert_array_equal(arrays.from_local(arrays.local(x), x), x, strict=True)
    assert arrays.agreed(True, x) and not arrays.agreed(False, x)
    with pytest.raises(ZeroDivisionError), arrays.guarded(x):
        raise ZeroDivisionError


def test_serial_work_does_not_start_mpi():
    code = "import sys, opsplit; opsplit.Gradient((3,)) @ (1, 2, 3); assert 'mpi4py' not in sys.modules"
    subprocess.run([sys.executable, "-c", f"import sys; sys.path[:0] = {sys.path!r}; {code}"], check=True)


@pytest.mark.parametrize("shape", [(8193,), (128, 128), (150, 170)])
def test_long_inner_products(shape):
    x, y, z = np.random.default_rng(0).standard_normal((3, *shape))
    for first, second in ((x, y), (x.T, y.T.copy()), (x + 1j * z, y - 1j * x), (x, y + 1j * z)):
        assert arrays.inner(first, second) == pytest.approx(np.sum(first.conj() * second).real, rel=1e-11)
    assert arrays.norm(1e200 * x) == pytest.approx(1e200 * np.linalg.norm(x))
