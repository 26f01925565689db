"""Solving a system through its matrix, where that is cheaper than iterating."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from ..core.node import doubts
from ..linear import assembly
from ..linear.application import diagonal_of
from ..linear.atom import Matrix
from ..linear.expression import LinearMap
from ..maps.matrices import matrix_product
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy
from . import costs, factorisations
from .evident import as_gram, is_evidently_positive, is_evidently_singular
from .factorisations import Factors
from .jacobi import inverse_diagonal
from .structure import probe

Solve = Callable[[Array], Array]

REMEMBERED_FACTORS = 6  # they are large, and a run goes back to few of its earlier steps
# A factorisation is exact and an iteration is not. So that of a stored matrix may cost this many times more,
# and any that costs less than a few steps for each solve is taken untried.
_WORTH_OF_EXACT, _FEWEST_STEPS = 2, 30
_TRIAL_ACCURACY = 1e-10


def direct_factors(system: LinearMap) -> Factors | None:
    """The factors of a square map with data; `None` if they do not fit, or if conjugate gradients are cheaper."""
    if not all(atom.complex_linear for atom in system.atoms):
        return None
    if holds_dense(system) and is_evidently_singular(system) and assembly.is_explicit(system):
        # It refers to the system, so the leaves may remember only what it prepares.
        if (prepare := _range_solver(system)) is None:
            return None
        return factorisations.deferred(lambda: system.remembered("range", prepare, REMEMBERED_FACTORS))
    return system.remembered("factors", lambda: _if_cheaper(system), REMEMBERED_FACTORS)


def holds_dense(map_: LinearMap) -> bool:
    return any(atom.explicit and not atom.is_diagonal and isinstance(atom.matrix(), np.ndarray) for atom in map_.atoms)


def _range_solver(system: LinearMap) -> Callable[[], factorisations.Solve] | None:
    grams = [gram for term in system.summands() if (gram := as_gram(term)) is not None]
    if len(grams) == len(system.terms) and is_evidently_positive(system):
        pairs = [(np.sqrt(np.ravel(diagonal_of(gram.middle)))[:, None], gram.outer) for gram in grams]
        return lambda: factorisations.gram_on_range(np.vstack([r * assembly.dense(x) for r, x in pairs]).conj().T)
    if costs.dense_factors(assembly.dimensions(system)[0]).once == math.inf:
        return None
    return lambda: factorisations.dense(assembly.dense(system), system == system.H).solve


def dense_cost(system: LinearMap) -> costs.Cost:
    """That of the dense factors, where the matrix is formed by products of blocks, or else column by column."""
    n = assembly.dimensions(system)[0]
    speed = costs.BLOCKED if assembly.is_explicit(system) else 1
    return costs.dense_factors(n, n * costs.application(system) / speed)


def _if_cheaper(system: LinearMap) -> Factors | None:
    matrix = None if holds_dense(system) else assembly.assembled(system)
    cost, is_sparse = (dense_cost(system), False) if matrix is None else costs.factors_of(matrix)
    steps = cost.per_solve / costs.application(system) / (_WORTH_OF_EXACT if assembly.is_explicit(system) else 1)
    if cost.once == math.inf or _converges_within(system, steps):
        return None
    hermitian = system == system.H and not doubts(system)  # with an approximate adjoint, AᴴA only looks it
    return factored(_term_by_term(system) if matrix is None else matrix, hermitian, is_sparse)


def _term_by_term(system: LinearMap) -> Matrix:
    """The matrix. That of a matrix-free term is remembered, so another step size does not apply it again."""
    if (matrix := assembly.assembled(system)) is not None:
        return matrix
    units = {word: LinearMap({word: 1.0}, system.ishape, system.oshape) for word in system.terms}
    return sum(c * assembly.remembered_dense(units[word]) for word, c in system.terms.items())


def factored(matrix: Matrix, hermitian: bool, is_sparse: bool) -> Factors | None:
    if is_sparse:
        return factorisations.sparse(sp.csr_array(matrix), hermitian)
    return factorisations.dense(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), hermitian)


def _converges_within(system: LinearMap, steps: float) -> bool:
    """Whether conjugate gradients solve for a random right side so soon. The trial costs one solve at most."""
    if steps < _FEWEST_STEPS:
        return False
    from scipy.sparse.linalg import LinearOperator, cg

    weights = inverse_diagonal(system) if system == system.H else None
    stages = [system] if system == system.H else [system, system.H]

    def apply(x: np.ndarray) -> np.ndarray:
        for stage in stages:
            x = stage.apply(x).ravel()
        return x

    rhs = arrays.to_host(probe(system)).ravel().astype(complex if system.is_complex else float)
    operator = LinearOperator((rhs.size, rhs.size), apply, dtype=rhs.dtype)
    preconditioner = None if weights is None else sp.diags_array(weights.host.ravel())
    with np.errstate(all="ignore"):
        x, _ = cg(operator, rhs, rtol=_TRIAL_ACCURACY, maxiter=int(steps / len(stages)), M=preconditioner)
        # Its own residual is a recurrence, which goes on falling where the system is singular.
        return arrays.norm(apply(x) - rhs) <= math.sqrt(_TRIAL_ACCURACY) * arrays.norm(rhs)


def for_any_array(factors: Factors, n: int) -> Solve:
    """The solve for an array of any shape, precision and library."""
    solve = factors.solve
    inverse = cache(lambda: np.stack([solve(unit) for unit in np.eye(n)], axis=1))

    def on_host(rhs: np.ndarray) -> np.ndarray:
        x = solve(rhs.ravel())
        if x.dtype != rhs.dtype:
            x = x.astype(arrays.dtype_like(rhs.dtype, x.dtype.kind == "c"))
        return x.reshape(rhs.shape)

    def anywhere(rhs: Array) -> Array:
        if isinstance(rhs, np.ndarray):
            return on_host(rhs)
        if factors.method == "sparse LU" or n * n > assembly.MAX_DENSE_ENTRIES:
            return through_numpy(on_host, rhs, "a sparse factorisation")
        # Other libraries get the inverse as a matrix, so that their data stays where it is.
        return matrix_product(arrays.convert(inverse(), rhs), arrays.reshape(rhs, (n,)))

    return anywhere
