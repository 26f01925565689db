"""The maps of arrays with axes, inside a traced step."""

import pytest
from numpy.testing import assert_allclose

import opsplit as ops
from opsplit.engines.tracing.arrays import Traced
from tests.operators.maps.map_examples import EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_traced_step_is_the_plain_one(name, draw):
    A = EXAMPLES[name][0]
    b = draw(A.ishape, complex if A.is_complex else float)
    scheme = ops.scheme("PDS-I", f=ops.SquaredL2(b), g=ops.L1(), A=A, M=1.1 * A.norm(), Gamma=A.norm())
    c = (0 * b, 0 * (A @ b))
    for _ in range(3):
        c = scheme.step(c)
    result = ops.solve(scheme, tol=0, max_iter=3, engine="numpy", accelerate=False)
    for found, expected in zip(result.state, c, strict=True):
        assert_allclose(found, expected, atol=1e-12)


def test_differences_slices_sums_and_small_kernels_are_fused(draw, monkeypatch):
    b = draw((40, 30, 3))
    D, E = ops.Gradient(b.shape, axes=(0, 1), spacing=(1, 2)), ops.SymmetricGradient(b.shape, axes=(0, 1))
    u, w = ops.unknowns(u=b.shape, w=D.oshape)
    others = (
        ops.Hessian(b.shape, "dirichlet", (0, 1)) @ u,
        ops.Convolution(draw((3, 2)), b.shape, "zero", (0, 1)) @ u,
        u[::2, 1:].sum(-1),
        ops.stack([w[0], u]),
    )
    objective = ops.SquaredL2(b) @ u + ops.L21(axis=(0, 3)) @ (D @ u - w) + ops.L21(axis=(0, 1, 4)) @ E @ w
    monkeypatch.setattr(Traced, "defer", lambda _, call, *rest: pytest.fail(f"{call} is called between passes"))
    assert ops.solve(objective + sum(ops.L1() @ A for A in others), tol=0, max_iter=2, engine="numpy").engine == "numpy"
