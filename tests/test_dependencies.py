"""One use of each dependency, in the way that an older or a newer release of it has broken."""

import io

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import opsplit as ops
from opsplit.engines.llvm import compiler
from tests.floors import PROJECT, floors

rng = np.random.default_rng(0)


def test_every_requirement_has_a_floor_and_the_higher_one_holds():
    assert floors(PROJECT["optional-dependencies"]).keys() > floors([]).keys()
    extras = {"a": ["p[b]", "y~=2.5.0"], "b": ["X>=1.10,<2"]}
    project = {"name": "p", "dependencies": ["x>=1.9.post1"], "optional-dependencies": extras}
    assert floors([], project) == {"x": "1.9.post1"}
    assert floors(["a"], project) == {"x": "1.10", "y": "2.5.0"}


def test_a_sparse_program():
    A = sp.csr_array(rng.random((300, 500)) * (rng.random((300, 500)) < 0.01)) + sp.eye_array(300, 500)
    b, c = A @ rng.random(500), 0.1 + rng.random(500)
    result = ops.solve(ops.Linear(c) + ops.Point(b) @ A + ops.Box(0), max_iter=5000)
    assert result.status == "converged"
    assert result.objective == pytest.approx(linprog(c, A_eq=A, b_eq=b).fun, rel=1e-5)


def test_a_worst_case():
    h = ops.function("h", convexity=0.5, lipschitz=1)
    assert ops.scheme("forward-backward", h=h, gamma=1).worst_case().rate == pytest.approx(0.5, abs=1e-3)


def test_pylops_and_a_progress_bar(capsys):
    D, y = pylops.FirstDerivative(20), rng.random(20)
    x = ops.solve(ops.SquaredL2(y) + ops.SquaredL2() @ D, tol=1e-10, progress=True).x
    assert_allclose(x, np.linalg.solve(np.eye(20) + D.todense().T @ D.todense(), y), atol=1e-4)
    assert_allclose(ops.linear(D).to_pylops() @ y, D @ y)
    assert capsys.readouterr().err


def test_a_plot():
    scheme = ops.scheme("PDHG", f=ops.SquaredL2(rng.random(8)), g=ops.L1(), A=ops.Gradient(8))
    ops.solve(scheme, tol=0, max_iter=30).plot().figure.savefig(picture := io.BytesIO(), format="png")
    assert picture.getvalue().startswith(b"\x89PNG")


def test_kernels_in_single_precision_call_only_what_every_c_runtime_has(monkeypatch):
    texts, compiled = [], compiler.compiled
    monkeypatch.setattr(compiler, "kernels", compiler.Cache(8))
    monkeypatch.setattr(compiler, "compiled", lambda text, names: texts.append(text) or compiled(text, names))

    class Hyperbola(ops.Function):
        separable = real_only = True

        def proximal(self, v, step):
            xp = ops.operators.spaces.arrays.namespace(v)
            return v / xp.hypot(v, xp.tanh(v) + 2)

    scheme = ops.scheme("proximal-point", f=Hyperbola(), gamma=1)
    start = rng.random(50, np.float32)
    ours, numpys = (ops.solve(scheme, x0=start, tol=0, max_iter=3, engine=name).x for name in ("numba", "numpy"))
    assert_allclose(ours, numpys, rtol=1e-5, strict=True)
    assert "double @hypot(" in "".join(texts) and "hypotf" not in "".join(texts)
