import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from opsplit.operators.linalg import factorisations, probing
from opsplit.operators.linear import assembly
from opsplit.operators.linear.horner import counting

N = 900
rng = np.random.default_rng(0)
BANDED = {
    "second derivative": pylops.SecondDerivative(N, edge=True),
    "stack": pylops.VStack([pylops.FirstDerivative(N), 3 * pylops.Identity(N)]),
    "by FFT": pylops.signalprocessing.Convolve1D(N, rng.standard_normal(41), offset=20, method="fft"),
    "periodic": ops.Convolution([1j, 2, -1], N),
    "uneven rows": aslinearoperator(sp.diags_array([np.logspace(-20, 0, N)] * 2, offsets=[0, 1], shape=(N, N + 1))),
}


@pytest.mark.parametrize("name", BANDED)
def test_a_banded_operator_is_read_in_few_applications(name):
    A = ops.linear(BANDED[name])
    with counting() as tally:
        matrix = assembly.assembled(probing.stored(A))
    assert sp.issparse(matrix) and tally.total() < 200
    dense = assembly.by_columns(A)
    assert np.all(np.abs(matrix.toarray() - dense) <= 1e-12 * np.abs(dense).max(axis=1, keepdims=True))


@pytest.mark.parametrize("shape", [(30, 700), (700, 30)])
def test_a_narrow_operator_is_read_once_from_its_narrow_side(shape):
    matrix = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    A = ops.linear(aslinearoperator(matrix))
    with counting() as tally:
        assert probing.stored(2 * A) == 2 * probing.stored(A)
    assert tally.total() < 45
    np.testing.assert_allclose(probing.stored(A).to_dense(), matrix)


def test_the_caller_says_how_many_unit_vectors_are_worth_it():
    A = ops.linear(pylops.CausalIntegration(N))
    assert probing.stored(A) is None and not probing.is_within_reach(ops.linear(pylops.Flip((30, 30))), N - 1)
    np.testing.assert_allclose(probing.stored(A, narrow=N).to_dense(), np.tri(N))


def test_other_operators_are_left_alone():
    faint = sp.eye_array(N).toarray() + 1e-9 * rng.standard_normal((N, N))
    others = pylops.CausalIntegration(N), pylops.Laplacian((30, 30)), pylops.Real(5), aslinearoperator(faint)
    flattened = aslinearoperator(sp.eye_array(N) - sp.eye_array(N, k=301))
    assert [probing.stored(ops.linear(A)) for A in (*others, flattened)] == [None] * 5


def test_the_prox_of_a_tall_composition_factors_nothing_large(monkeypatch):
    sizes, dense = [], factorisations.dense
    monkeypatch.setattr(
        factorisations, "dense", lambda matrix, *rest: sizes.append(len(matrix)) or dense(matrix, *rest)
    )
    (ops.Huber() @ rng.standard_normal((N, 3))).prox(np.ones(3))
    assert max(sizes) == 3
