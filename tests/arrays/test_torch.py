"""PyTorch: results stay tensors, and gradients flow to the data and to the steps."""

import numpy as np
import pytest
import scipy.sparse as sp
from array_cases import CASES, NATIVE, PROBLEMS, A, D, differences, image, loss, solved, v, w

import opsplit as ops
from tests.operators.library.function_examples import point_for

torch = pytest.importorskip("torch")


def tracked(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 1e-4)])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_results_stay_tensors(case, dtype, tolerance):
    result = case(lambda a: torch.tensor(a, dtype=dtype), 0.7)
    assert result.dtype == dtype
    np.testing.assert_allclose(result.numpy(), case(np.array, 0.7), atol=tolerance)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_gradients_match_finite_differences(case):
    along, step = tracked(0.0), tracked(0.7)
    found = torch.autograd.grad(loss(case, torch.tensor, along, step), (along, step))
    np.testing.assert_allclose(found, differences(case), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_solve(problem):
    x = solved(problem, lambda a: torch.tensor(a, dtype=torch.float32))
    assert x.dtype == torch.float32
    np.testing.assert_allclose(x.numpy(), solved(problem, np.array), atol=1e-2)


@pytest.mark.parametrize("f", NATIVE.values(), ids=NATIVE)
def test_every_prox_is_differentiated(f):
    point, way, weights = (point_for(f, seed) for seed in range(3))
    spectral = isinstance(f, ops.Nuclear | ops.NuclearBall | ops.SpectralNorm | ops.PSDCone | ops.NegLogDet)
    for g in (f, f.conj):
        x = tracked(point)
        (g.prox(x, tracked(0.7)) * torch.tensor(weights)).sum().backward()
        measured = np.vdot(g.prox(point + 1e-6 * way, 0.7) - g.prox(point - 1e-6 * way, 0.7), weights) / 2e-6
        assert np.vdot(x.grad.numpy(), way) == pytest.approx(measured, abs=1e-6)
        if not spectral:  # the library's own derivatives of eigenvectors are singular at ties
            origin = torch.zeros(point.shape, requires_grad=True)
            g.prox(origin, 0.7).sum().backward()
            assert torch.isfinite(origin.grad).all()


@pytest.mark.parametrize("name", ["PDS-I", "ADMM"])
def test_a_training_loop_that_rebuilds_the_scheme(name):
    clean = np.repeat([[0.0], [1.0]], 3, axis=0) * np.ones(7)

    def error(z, weight, step):
        steps = {"gamma": step} if name == "ADMM" else {"M": 3 / step, "Gamma": 3 * step}
        scheme = ops.scheme(name, f=ops.SquaredL2(z(clean + image - 0.5)), g=weight * ops.L21(), A=D, **steps)
        c = tuple(z(np.zeros(shape)) for shape in scheme.shapes)
        for _ in range(8):
            c = scheme.step(c)
        return ((c[0] - z(clean)) ** 2).sum()

    # The optimiser changes these in place, so every epoch must see their new values.
    parameters = [tracked(0.05), tracked(0.5)]
    optimiser, errors = torch.optim.Adam(parameters, lr=0.02), []
    for _ in range(8):
        optimiser.zero_grad()
        errors.append(error(torch.tensor, *parameters))
        errors[-1].backward()
        now = np.array([p.item() for p in parameters])
        for p, h in zip(parameters, 1e-6 * np.eye(2), strict=True):
            measured = (error(np.array, *(now + h)) - error(np.array, *(now - h))) / 2e-6
            assert p.grad.item() == pytest.approx(measured, rel=1e-5, abs=1e-6)
        optimiser.step()
    assert errors[-1] < 0.7 * errors[0]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ops.L1(w).prox(torch.tensor(v)), "mixes arrays of numpy and torch"),
        (lambda: ops.L1().prox(v, tracked(0.5)), "mixes arrays of numpy and torch"),
        (lambda: ops.L1().prox(torch.tensor(v), tracked(-0.5)), "must be positive"),
        (lambda: ops.linear(sp.csr_array(A)) @ tracked(v), "losing its gradient"),
        (lambda: ops.L1().prox(torch.tensor(v).half()), "too coarse"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ops.OpsplitError, match=message):
        attempt()
