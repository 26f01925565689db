"""The array API alone is enough: data keeps its library, dtype and device."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from array_cases import CASES, NATIVE, PROBLEMS, A, b, lasso, solved, v, w

import opsplit as ops
from tests.operators.library.function_examples import point_for

xp = pytest.importorskip("array_api_strict")

# Arrays on this device refuse both to become NumPy arrays and to meet those of another device.
DEVICE = xp.Device("device1")
DEVICES = {str(device): device for device in xp.__array_namespace_info__().devices()}
NARROW = next((device for name, device in DEVICES.items() if "no_x64" in name), None)


@pytest.fixture(autouse=True)
def oldest_edition():
    """What runs on the 2023.12 standard runs on the later ones, which only add to it."""
    with xp.ArrayAPIStrictFlags(api_version="2023.12"):
        yield


def there(array, device=DEVICE):
    return xp.asarray(array, device=device)


def back(array, device=DEVICE):
    assert array.device == device
    return np.from_dlpack(array.to_device(xp.Device("CPU_DEVICE")))


@pytest.mark.parametrize("f", NATIVE.values(), ids=NATIVE)
def test_every_function(f):
    for dtype in ["float64", "float32"] + ["complex128"] * (not f.real_only):
        x = point_for(f, is_complex=dtype == "complex128").astype(dtype)
        for g in (f, f.conj):
            p, expected = g.prox(there(x), 0.7), g.prox(x, 0.7)
            tolerance = 1000 * float(np.finfo(dtype).eps)
            np.testing.assert_allclose(back(p), expected, atol=tolerance, strict=True)
            assert g(p) == pytest.approx(g(expected), rel=tolerance, abs=tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_maps_proxes_schemes_and_reductions(case, dtype, tolerance):
    result = back(case(lambda a: there(a.astype(dtype)), 0.7))
    assert result.dtype == dtype
    np.testing.assert_allclose(result, case(np.array, 0.7), atol=tolerance)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_solve(problem, dtype):
    x = back(solved(problem, lambda a: there(a.astype(dtype))))
    assert x.dtype == dtype
    np.testing.assert_allclose(x, solved(problem, np.array), atol=1e-2)


@pytest.mark.skipif(NARROW is None, reason="this array-api-strict has no such device")
class TestWithout64Bits:
    @staticmethod
    def single(array):
        return there(array.astype(np.float32), NARROW)

    @pytest.mark.parametrize("f", NATIVE.values(), ids=NATIVE)
    def test_every_function(self, f):
        if isinstance(f, ops.SortedL1 | ops.SumLargest):
            pytest.skip("array-api-strict's own argsort fails on this device")
        x = point_for(f).astype(np.float32)
        for g in (f, f.conj):
            p, expected = g.prox(self.single(x), 0.7), g.prox(x, 0.7)
            np.testing.assert_allclose(back(p, NARROW), expected, atol=2e-4, strict=True)
            assert g(p) == pytest.approx(g(expected), rel=2e-4, abs=2e-4)

    @pytest.mark.parametrize("case", CASES.values(), ids=CASES)
    def test_maps_proxes_schemes_and_reductions(self, case):
        np.testing.assert_allclose(back(case(self.single, 0.7), NARROW), case(np.array, 0.7), atol=1e-4)

    @pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
    def test_solve(self, problem):
        np.testing.assert_allclose(back(solved(problem, self.single), NARROW), solved(problem, np.array), atol=1e-2)

    def test_integers_become_single_precision(self):
        assert back(ops.L1().prox(there(np.arange(3, dtype=np.int32), NARROW)), NARROW).tolist() == [0, 0, 1]


def test_differences_of_a_function_that_has_no_native_prox():
    for axis in (0, -1):
        f = ops.TotalVariation1D(axis)
        assert f(there(A)) == pytest.approx(f(A))


def test_lists_follow_the_data():
    np.testing.assert_allclose(back(ops.L1(there(w)).prox(v.tolist())), ops.L1(w).prox(v))
    stepped = lasso("PDS-I", there).step((v.tolist(), b.tolist()))
    np.testing.assert_allclose(back(stepped[1]), lasso("PDS-I", np.array).step((v, b))[1])


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: ops.L1(w).prox(there(v)),
        lambda: ops.L1(there(w))(v),
        lambda: ops.LeastSquares(A, there(b)).grad(there(v)),
        lambda: ops.resolvent(ops.L1(there(w)))(v),
        lambda: lasso("PDS-I", there).step((there(v), b)),
    ],
)
def test_mixing_libraries_is_refused(attempt):
    with pytest.raises(ops.OpsplitError, match="mixes arrays of array_api_strict and numpy"):
        attempt()


@pytest.mark.parametrize(
    "call",
    [ops.TotalVariation1D().prox, ops.linear(sp.csr_array(A)), ops.linear(pylops.FirstDerivative(6))],
    ids=["total variation", "sparse", "PyLops"],
)
def test_detours_through_numpy_say_so(call):
    with pytest.warns(ops.OpsplitWarning, match="copied to NumPy"):
        np.testing.assert_allclose(back(call(there(v))), call(v))
