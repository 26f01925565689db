"""Linear solves, chosen by structure and factored once."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..core.errors import MetricError
from ..linear import assembly, words
from ..linear.application import diagonal_of, entries, gives_complex
from ..linear.expression import LinearMap, of_factors, total
from ..linear.small_grid import stand_in
from ..maps.matrices import matrix_product
from ..maps.transforms import cosine_multiply, fourier_multiply
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from ..spaces.numpy_detour import through_numpy
from . import factorisations, structure
from .jacobi import inverse_diagonal
from .krylov import Effort, IndefiniteError, conjugate_gradients
from .signs import is_invertible, sign_of
from .tracked import can_assemble, tracked_matrix

LARGEST_DENSE_SOLVE = 6000
LARGEST_SPARSE_WORK = 2e10  # as `factorisations.sparse_work` counts it; a few seconds
_QUICKLY_FACTORED = 600

Solve = Callable[[Array], Array]


class LinearSolver:
    """rhs ↦ W⁻¹rhs. A singular W is solved on its range, and a right side outside it is refused."""

    def __init__(self, method: str, system: LinearMap, solve: Solve | None = None, singular: bool = False) -> None:
        self.method, self.system, self.singular = method, system, singular
        self.exact = solve is not None
        self._solve = solve
        self._largest_rhs, self._makes_complex = 0.0, gives_complex(system, False)

    @cached_property
    def _preconditioner(self) -> Data | None:
        return inverse_diagonal(self.system)

    def inverted(self, rhs: Array) -> Array:
        """W⁻¹rhs for a W that must be invertible, but need not be definite."""
        if self.singular:
            raise MetricError(f"{self.system} is singular, so it has no inverse")
        return arrays.opaque(self._inverted, rhs, self._makes_complex)

    def _inverted(self, rhs: Array) -> Array:
        try:
            return self._run(rhs, Effort())
        except IndefiniteError:
            return self._by_normal_equations(arrays.reshape(rhs, self.system.oshape), Effort())

    def _by_normal_equations(self, rhs: Array, effort: Effort) -> Array:
        system = self.system
        return conjugate_gradients(lambda z: system.H.apply(system.apply(z)), system.H.apply(rhs), effort)

    def __call__(self, rhs: Array, effort: Effort | None = None) -> Array:
        if self.method == "diagonal" and self._solve is not None and not self.singular:
            return self._solve(rhs)
        return arrays.opaque(lambda r: self._run(r, effort or Effort()), rhs, self._makes_complex)

    def _run(self, rhs: Array, effort: Effort) -> Array:
        shape, system = tuple(rhs.shape), self.system
        rhs = arrays.reshape(rhs, system.oshape)
        # Transforms and factorisations need the whole array on one rank, and an iteration does not.
        if self._solve is not None and (self.method == "diagonal" or not isinstance(rhs, arrays.Distributed)):
            x = self._solve(rhs)
        elif system == system.H:
            weights = None if self._preconditioner is None else self._preconditioner.like(rhs)
            x = conjugate_gradients(system.apply, rhs, effort, weights)
        else:
            x = self._by_normal_equations(rhs, effort)
        if self.singular and arrays.is_concrete(rhs):
            self._largest_rhs = max(self._largest_rhs, arrays.norm(rhs))
            if arrays.norm(system.apply(x) - rhs) > 10 * arrays.epsilon(rhs) ** 0.4 * self._largest_rhs:
                raise MetricError(
                    f"the subproblem is unbounded: {system} is singular and the right side is not in its "
                    "range; add a multiple of the identity to the metric"
                )
        return arrays.reshape(x, shape)


def linear_solver(system: LinearMap) -> LinearSolver:
    """The cheapest solver for a square map with data. It serves for any kind of array."""
    if system.is_diagonal:
        return _diagonal(system)
    if not system.concrete:
        return _differentiable(system)
    return system.remembered("solver", lambda: _chosen(system), limit=6)


def _chosen(system: LinearMap) -> LinearSolver:
    plain = structure.simplified(system)
    if plain.is_diagonal:
        return _diagonal(plain)
    if system.distributed is not None:
        return LinearSolver("conjugate gradients", system)
    stored = assembly.is_explicit(system)
    for choice in (_woodbury, _factored) if stored else (_spectral, _woodbury, _factored):
        if (solver := choice(system)) is not None:
            return solver
    return LinearSolver("conjugate gradients", system)


def _reciprocal(system: LinearMap, values: np.ndarray, noise: float) -> tuple[Data, bool]:
    null = np.abs(values) <= noise
    inverse = np.where(null, 0, 1 / np.where(null, 1, values))
    return Data(inverse, f"the inverse of {system}", weak=True), bool(null.any())


def _diagonal(system: LinearMap) -> LinearSolver:
    if not system.concrete:
        return LinearSolver("diagonal", system, lambda rhs: rhs / entries(system, rhs))
    values = diagonal_of(system)
    inverse, singular = _reciprocal(system, values, 0.0)
    return LinearSolver("diagonal", system, lambda rhs: inverse.like(rhs) * rhs, singular)


def _multiplier(basis: str, system: LinearMap, spectrum: Callable[[Array], Array]) -> Solve:
    if basis == "DCT":
        return lambda rhs: cosine_multiply(spectrum(rhs), rhs)
    keeps_real = not gives_complex(system, False)
    return lambda rhs: fourier_multiply(spectrum(rhs), rhs, keeps_real)


def _spectral(system: LinearMap) -> LinearSolver | None:
    small = stand_in(system)
    basis = next((name for name in ("FFT", "DCT") if structure.eigenvalues(small, name) is not None), None)
    if basis is None:
        return None

    @cache
    def inverse() -> tuple[Data, bool]:
        values = structure.eigenvalues(system, basis)
        return _reciprocal(system, values, 1e-14 * np.abs(values).max())

    # Where bounds settle the sign, the eigenvalues wait for the first solve, which distributed data never asks for.
    sign = sign_of(system, effort=0) if small is not system and system == system.H else None
    settled = sign is not None and (sign.kind == "positive" or sign.lower == sign.upper == 0)
    singular = sign.kind != "positive" if sign is not None and settled else inverse()[1]
    return LinearSolver(basis, system, _multiplier(basis, system, lambda rhs: inverse()[0].like(rhs)), singular)


def _woodbury(system: LinearMap) -> LinearSolver | None:
    """(D + XᴴYX)⁻¹ = D⁻¹ − D⁻¹Xᴴ(Y⁻¹ + XD⁻¹Xᴴ)⁻¹XD⁻¹, where the inner system is the easier one."""
    diagonal = total(term for term in system.summands() if term.is_diagonal)
    rest = system - diagonal
    if len(rest.terms) != 1 or not is_invertible(diagonal):
        return None
    ((word, coefficient),) = rest.terms.items()
    half, odd = divmod(len(word.factors), 2)
    middle = coefficient * of_factors(word.factors[half : half + odd])
    if not half or words.adjoint_word(word) != word or not middle.is_diagonal or not is_invertible(middle):
        return None
    outer, scaled = of_factors(word.factors[half + odd :]), diagonal.inv
    rows, columns = assembly.dimensions(outer)
    if rows > columns:
        return None
    core = structure.simplified(middle.inv + outer @ scaled @ outer.H)
    if not core.is_diagonal and not (assembly.is_explicit(core) and rows < 0.7 * columns):
        return None
    if (inner := _diagonal(core) if core.is_diagonal else _factored(core)) is None or inner.singular:
        return None

    def solve(rhs: Array) -> Array:
        correction = outer.H.apply(inner(outer.apply(scaled.apply(rhs))))
        return scaled.apply(rhs - arrays.reshape(correction, tuple(rhs.shape)))

    def refined(rhs: Array, passes: int) -> Array:
        x = solve(rhs)
        for _ in range(passes):
            x = x + solve(rhs - arrays.reshape(system.apply(x), tuple(rhs.shape)))
        return x

    # The formula subtracts large numbers when XᴴYX dwarfs D, so measure what it loses.
    rhs = system.apply(structure.probe(system))
    last_resort = 0 if columns <= _QUICKLY_FACTORED else 2 if columns <= assembly.SMALL else None
    for passes in range(4):
        if arrays.norm(system.apply(refined(rhs, passes)) - rhs) <= 1e-12 * arrays.norm(rhs):
            break
        if passes == last_resort and (direct := _factored(system)) and not direct.singular:
            return direct
    return LinearSolver("Woodbury", system, partial(refined, passes=passes))


def _rank_ceiling(system: LinearMap) -> int:
    """The sum, over the terms, of the narrowest space that each passes through."""
    n = assembly.dimensions(system)[0]
    spaces = ([s for atom, _ in word.factors for s in (atom.ishape, atom.oshape) if s] for word in system.terms)
    return sum(min(map(math.prod, shapes), default=n) for shapes in spaces)


def _factored(system: LinearMap) -> LinearSolver | None:
    n = assembly.dimensions(system)[0]
    has_dense = any(isinstance(atom.matrix(), np.ndarray) for atom in system.atoms if atom.explicit)
    if has_dense and n > LARGEST_DENSE_SOLVE:
        return None
    if n > assembly.TINY and _rank_ceiling(system) < n <= LARGEST_DENSE_SOLVE and assembly.is_explicit(system):
        # Most callers only ask whether it is singular, and a pseudo-inverse is dear.
        later = cache(lambda: factorisations.dense(assembly.dense(system), system == system.H)[1])
        return LinearSolver("pseudo-inverse", system, _on_flat(lambda rhs: later()(rhs), "a pseudo-inverse"), True)
    matrix = assembly.assembled(system)
    if matrix is None:
        if not assembly.is_small(system):
            return None
        matrix = assembly.dense(system)
    hermitian = system == system.H
    work = factorisations.sparse_work(matrix) if sp.issparse(matrix) and n > 150 else math.inf
    if work > LARGEST_SPARSE_WORK and n > LARGEST_DENSE_SOLVE:
        return None
    # Dense kernels are many times quicker, once the factors are going to fill in anyway.
    if work < n**3 / 100 or n > LARGEST_DENSE_SOLVE:
        if (factored := factorisations.sparse(matrix, hermitian)) is not None:
            return LinearSolver("sparse LU", system, _on_flat(factored, "a sparse factorisation"))
        if n > assembly.SMALL:
            return None
    method, solve, singular = factorisations.dense(matrix.toarray() if sp.issparse(matrix) else matrix, hermitian)
    on_host = _on_flat(solve, "a dense factorisation")
    inverse = cache(lambda: np.stack([solve(unit) for unit in np.eye(n, dtype=matrix.dtype)], axis=1))

    def anywhere(rhs: Array) -> Array:
        if isinstance(rhs, np.ndarray):
            return on_host(rhs)
        # Other libraries get the inverse as a matrix, so that their data stays where it is.
        return matrix_product(arrays.convert(inverse(), rhs), arrays.reshape(rhs, (n,)))

    return LinearSolver(method, system, anywhere, singular)


def _on_flat(solve: Solve, what: str) -> Solve:
    def on_host(rhs: np.ndarray) -> np.ndarray:
        x = solve(rhs.ravel())
        return x.astype(arrays.dtype_like(rhs.dtype, x.dtype.kind == "c"), copy=False).reshape(rhs.shape)

    return lambda rhs: through_numpy(on_host, rhs, what)


def _differentiable(system: LinearMap) -> LinearSolver:
    """A solver in the data's own library, for a system that gradients or a trace flow through."""
    if system.ishape is None or system.symbolic or system.distributed is not None:
        return LinearSolver("conjugate gradients", system)
    untracked = LinearMap({words.Word((), w.factors): 1.0 for w in system.terms}, system.ishape, system.oshape)
    for basis in ("FFT", "DCT"):
        if structure.eigenvalues(untracked, basis) is not None:
            inverse = lambda rhs, basis=basis: 1 / structure.eigenvalues(system, basis, rhs)  # noqa: E731
            return LinearSolver(basis, system, _multiplier(basis, system, inverse))
    n = math.prod(system.ishape)
    at_once = n <= assembly.SMALL and can_assemble(system)
    if n > assembly.TINY and not at_once:
        return LinearSolver("conjugate gradients", system)

    def solve(rhs: Array) -> Array:
        xp = arrays.namespace(rhs)
        rhs = arrays.cast(rhs, arrays.dtype_like(arrays.host_dtype(rhs), arrays.is_complex(rhs) or system.is_complex))
        if at_once:
            matrix = tracked_matrix(system, rhs)
        else:
            units = (arrays.cast(arrays.convert(unit, rhs), arrays.host_dtype(rhs)) for unit in np.eye(n))
            matrix = xp.stack([arrays.reshape(system.apply(unit), (n,)) for unit in units], axis=1)
        return xp.linalg.solve(matrix, arrays.reshape(rhs, (n,)))

    return LinearSolver("dense", system, solve)
