"""What every function in the library must satisfy."""

import pickle

import numpy as np
import pytest

import opsplit as ops
from opsplit.operators.conformance import check_function
from opsplit.operators.functions.composition import ByResolvent
from opsplit.operators.library import exports as library
from tests.operators.library.function_examples import EXAMPLES, examples_of, point_for

every_function = pytest.mark.parametrize("f", EXAMPLES.values(), ids=EXAMPLES)
every_kind = pytest.mark.parametrize("f", [examples_of(name)[0] for name in library.__all__], ids=library.__all__)


def fields(f):
    return [False] if f.real_only else [False, True]


def test_every_name_has_an_example():
    assert [name for name in library.__all__ if not examples_of(name)] == []


@every_function
def test_conformance(f):
    for is_complex in fields(f):
        report = check_function(f, complex=is_complex, scales=[1] if is_complex else [0.05, 20])
        assert {"optimality of the prox", "Fenchel-Young"} <= set(report.passed)
        geometry = ["domain", "support of the domain", "recession function", "directional derivative"]
        assert {name + side for name in geometry for side in ("", ", for the conjugate")} <= set(report.passed), report


@every_kind
def test_conformance_of_the_conjugate_of_a_multiple(f):
    assert "Fenchel-Young" in check_function((0.3 * f).conj, scales=[0.5]).passed


@every_function
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_proxes_are_feasible_and_consistent_at_every_scale(f, dtype):
    double = dtype is np.float64
    sizes, steps = [0, 1e-12, 1e-4, 1, 1e5, 1e12] + [1e40] * double, [1e-12, 1e-3, 1, 1e12] + [1e30] * double
    for seed, (size, step) in enumerate((size, step) for size in sizes for step in steps):
        v = size * point_for(f, seed, fields(f)[-(seed % 2)])
        v = v.astype(np.result_type(dtype, 1j) if np.iscomplexobj(v) else dtype)
        p, y = f.prox(v, step), f.conj.prox(v, step)
        assert p.dtype == y.dtype == v.dtype
        wide = np.result_type(v, float)
        with np.errstate(over="ignore"):
            assert np.isfinite(f(p)) and np.isfinite(f.conj(y)), (size, step)
        if isinstance(f, ByResolvent):
            continue
        rest = step * f.conj.prox(v.astype(wide) / step, 1 / step)
        scale = max(abs(v).max(), abs(p).max(), abs(rest).max())
        assert abs(p + rest - v).max() <= 200 * np.finfo(dtype).eps * scale + 1e-140, (size, step)


@every_function
def test_memory_layout_does_not_matter(f):
    v = point_for(f)
    frozen = v.copy()
    frozen.flags.writeable = False
    for given in (np.asfortranarray(v), np.repeat(v, 2, axis=-1)[..., ::2], frozen, v.tolist()):
        np.testing.assert_allclose(f.prox(given, 0.7), f.prox(v, 0.7), atol=1e-13)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(f)).prox(v, 0.7), f.prox(v, 0.7), atol=1e-13)


@every_kind
def test_integers_become_floats_and_nan_is_refused(f):
    v = np.round(3 * abs(point_for(f)))
    np.testing.assert_array_equal(f.prox(v.astype(np.uint8), np.float32(0.5)), f.prox(v, 0.5))
    with pytest.raises(ops.OpsplitError, match="NaN"):
        f.prox(v * np.nan)


@pytest.mark.parametrize("name", [name for name, f in EXAMPLES.items() if f.real_only])
def test_real_functions_refuse_complex_arrays(name):
    with pytest.raises(ops.OpsplitError, match="real arrays only"):
        EXAMPLES[name].prox(1j * point_for(EXAMPLES[name]))
