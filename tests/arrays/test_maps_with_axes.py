"""The maps of arrays with axes, and their solves, on the arrays of other libraries."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import opsplit as ops
from tests.operators.maps.map_examples import EXAMPLES, SYSTEMS

MAPS = {name: A for name, (A, _) in EXAMPLES.items()}
MAPS |= {f"inverse {k}, {method}": system.inv for k, (method, system) in enumerate(SYSTEMS)}


def point(shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize(("device", "dtype", "tolerance"), [("device1", "float64", 1e-9), ("no_x64", "float32", 1e-2)])
def test_the_array_api_is_enough(device, dtype, tolerance):
    xp = pytest.importorskip("array_api_strict")
    if device not in str(xp.__array_namespace_info__().devices()):
        pytest.skip("this array-api-strict has no such device")
    for name, A in MAPS.items():
        for B in (A, A.H):
            x = point(B.ishape).astype(dtype)
            with warnings.catch_warnings(), xp.ArrayAPIStrictFlags(api_version="2023.12"):
                warnings.filterwarnings("ignore", "adding entries at positions")
                image = B @ xp.asarray(x, device=xp.Device(device))
            assert_allclose(
                np.from_dlpack(image.to_device(xp.Device("CPU_DEVICE"))), B @ x, atol=tolerance, err_msg=name
            )


def test_the_gradient_that_pytorch_takes_is_the_adjoint():
    torch = pytest.importorskip("torch")
    for name, A in MAPS.items():
        for B in (A, A.H):
            x, y = torch.tensor(point(B.ishape), requires_grad=True), point(B.oshape)
            ((B @ x).real * torch.tensor(y)).sum().backward()
            assert_allclose(x.grad, (B.H @ y).real, atol=1e-9, err_msg=name)
            assert (B @ x.detach().float()).real.dtype == torch.float32, name


def test_pytorch_differentiates_through_kernels_and_matrices():
    torch = pytest.importorskip("torch")
    x = torch.tensor(point((4, 5, 2)))

    def image(weights):
        maps = [ops.Convolution(weights, x.shape, boundary, (0, 1)) for boundary in ("periodic", "zero", "reflect")]
        return sum(A.H @ (A @ x) for A in (*maps, ops.along(weights, x.shape, 2)))

    weights = point((3, 2))
    assert_allclose(image(torch.tensor(weights, requires_grad=True)).detach(), image(torch.tensor(weights)), atol=1e-10)
    assert torch.autograd.gradcheck(image, torch.tensor(weights, requires_grad=True), fast_mode=True)


def test_jax_compiles_them():
    jax = pytest.importorskip("jax")
    names = ["Hessian (4, 3) neumann", "even kernel reflect", "large kernel zero", "along the middle", "steps"]
    maps = [MAPS[name] for name in (*names, "repeated positions", "broadcast", "inverse 6, DCT-VIII", "inverse 9, FFT")]
    points = [point(A.ishape).astype(np.float32) for A in maps]
    images = jax.jit(lambda xs: [A.H @ (A @ x) for A, x in zip(maps, xs, strict=True)])(points)
    for A, x, image in zip(maps, points, images, strict=True):
        assert_allclose(image, A.H @ (A @ x), rtol=1e-3, atol=1e-3)
