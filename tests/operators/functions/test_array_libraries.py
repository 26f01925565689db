"""The same code on other libraries' arrays."""

import numpy as np
import pytest
from function_examples import EXAMPLES, point_for

import opsplit as ops

NATIVE = {name: f for name, f in EXAMPLES.items() if not isinstance(f, ops.TotalVariation1D)}
ONE_OF_EACH = {name: f for name, f in NATIVE.items() if name.endswith("-0")}


@pytest.mark.parametrize("f", NATIVE.values(), ids=NATIVE)
def test_array_api_strict(f):
    xp = pytest.importorskip("array_api_strict")
    for dtype in ["float64", "float32"] + ["complex128"] * (not f.real_only):
        v = point_for(f, is_complex=dtype == "complex128").astype(dtype)
        for g in (f, f.conj):
            p, expected = g.prox(xp.asarray(v), 0.7), g.prox(v, 0.7)
            assert p.dtype == getattr(xp, dtype)
            tolerance = 1000 * np.finfo(dtype).eps
            np.testing.assert_allclose(np.from_dlpack(p), expected, atol=tolerance)
            assert g(p) == pytest.approx(g(expected), rel=tolerance, abs=tolerance)


def test_total_variation_says_that_it_goes_through_numpy():
    xp = pytest.importorskip("array_api_strict")
    with pytest.warns(ops.OpsplitWarning, match="copied to NumPy"):
        p = ops.TotalVariation1D().prox(xp.asarray([0.0, 3.0]))
    assert ops.TotalVariation1D()(p) == 1


@pytest.mark.parametrize("f", NATIVE.values(), ids=NATIVE)
def test_torch_differentiates_the_proxes(f):
    torch = pytest.importorskip("torch")
    v, way, weights = (point_for(f, seed) for seed in range(3))
    spectral = isinstance(f, ops.Nuclear | ops.NuclearBall | ops.PSDCone | ops.NegLogDet)
    for g in (f, f.conj):
        x, step = torch.tensor(v, requires_grad=True), torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
        (g.prox(x, step) * torch.tensor(weights)).sum().backward()
        measured = np.vdot(g.prox(v + 1e-6 * way, 0.7) - g.prox(v - 1e-6 * way, 0.7), weights) / 2e-6
        assert np.vdot(x.grad.numpy(), way) == pytest.approx(measured, abs=1e-6)
        if not spectral:  # the libraries' own derivatives of eigenvectors are singular at ties
            origin = torch.zeros(v.shape, requires_grad=True)
            g.prox(origin, 0.7).sum().backward()
            assert torch.isfinite(origin.grad).all()


def test_jax_compiles_the_proxes():
    jax = pytest.importorskip("jax")
    points = [point_for(f).astype(np.float32) for f in ONE_OF_EACH.values()]

    def proxes(points):
        return [(f.prox(v, 0.7), f.conj.prox(v, 0.7)) for f, v in zip(ONE_OF_EACH.values(), points, strict=True)]

    for name, found, expected in zip(ONE_OF_EACH, jax.jit(proxes)(points), proxes(points), strict=True):
        np.testing.assert_allclose(np.array(found), expected, atol=1e-4, err_msg=name)
