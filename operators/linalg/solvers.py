"""Linear solves, chosen by structure and factored once."""

from __future__ import annotations

import math

import numpy as np

from ..core.errors import MetricError
from ..core.memo import lazy
from ..linear import assembly
from ..linear.application import diagonal_of, entries, gives_complex
from ..linear.expression import LinearMap
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from . import structure
from .direct import Solve, direct_factors, for_any_array
from .evident import is_evidently_singular
from .jacobi import inverse_diagonal
from .krylov import Effort, IndefiniteError, conjugate_gradients
from .lines import along_solve
from .spectral import spectral_solve, tracked_spectral_solve
from .tracked import can_assemble, tracked_matrix
from .woodbury import woodbury


class LinearSolver:
    """rhs ↦ W⁻¹rhs. A singular W is solved on its range, and a right side outside it is refused."""

    def __init__(self, method: str, system: LinearMap, solve: Solve | None = None, singular: bool = False) -> None:
        self.method, self.system, self.singular = method, system, singular
        self.exact = solve is not None
        self._solve = solve
        self._largest_rhs, self._makes_complex = 0.0, gives_complex(system, False)

    @lazy
    def _preconditioner(self) -> Data | None:
        return inverse_diagonal(self.system)

    @lazy
    def _is_self_adjoint(self) -> bool:
        return self.system == self.system.H

    def inverted(self, rhs: Array) -> Array:
        """W⁻¹rhs for a W that must be invertible, but need not be definite."""
        if self.singular:
            raise MetricError(
                f"{self.system} is singular to working precision, so it has no inverse; add a multiple of the identity"
            )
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
        elif self._is_self_adjoint:
            weights = None if self._preconditioner is None else self._preconditioner.like(rhs)
            x = conjugate_gradients(system.apply, rhs, effort, weights)
        else:
            x = self._by_normal_equations(rhs, effort)
        if self.singular and self.exact and arrays.is_concrete(rhs):
            self._largest_rhs = max(self._largest_rhs, arrays.norm(rhs))
            if arrays.norm(system.apply(x) - rhs) > 10 * arrays.epsilon(rhs) ** 0.4 * self._largest_rhs:
                raise MetricError(
                    f"the subproblem is unbounded: {system} is singular and the right side is not in its "
                    "range; add a multiple of the identity to the metric"
                )
        return arrays.reshape(x, shape)


def linear_solver(system: LinearMap) -> LinearSolver:
    """The cheapest solver for a square map with data. It serves for any kind of array."""
    # The leaves remember the numbers. The solver refers to them, so it is kept on the expression, and is given a copy.
    if "_solver" not in vars(system):
        vars(system)["_solver"] = _chosen(LinearMap(system.terms, system.ishape, system.oshape))
    return vars(system)["_solver"]


def _chosen(system: LinearMap) -> LinearSolver:
    if not system.concrete:
        return _diagonal(system) if system.is_diagonal else _differentiable(system)
    plain = system if system.is_diagonal else structure.simplified(system)
    if plain.is_diagonal:
        return _diagonal(plain)
    if system.distributed is not None:
        return LinearSolver("conjugate gradients", system)
    found = along_solve(system, linear_solver) or (None if assembly.is_explicit(system) else spectral_solve(system))
    if found is not None:
        return LinearSolver(found[0], system, *found[1:])
    if (solve := woodbury(system, _exact_solve)) is not None:
        return LinearSolver("Woodbury", system, solve)
    if (factors := direct_factors(system)) is not None:
        solve = for_any_array(factors, assembly.dimensions(system)[0])
        return LinearSolver(factors.method, system, solve, factors.singular)
    return LinearSolver("conjugate gradients", system, singular=is_evidently_singular(system))


def _exact_solve(system: LinearMap) -> Solve | None:
    solver = linear_solver(system)
    return solver if solver.exact and not solver.singular else None


def _diagonal(system: LinearMap) -> LinearSolver:
    if not system.concrete:
        return LinearSolver("diagonal", system, lambda rhs: rhs / entries(system, rhs))
    values = diagonal_of(system)
    null = np.abs(values) == 0
    inverse = Data(np.where(null, 0, 1 / np.where(null, 1, values)), "the inverse of a diagonal map", weak=True)
    return LinearSolver("diagonal", system, lambda rhs: inverse.like(rhs) * rhs, bool(null.any()))


def _differentiable(system: LinearMap) -> LinearSolver:
    """A solver in the data's own library, for a system that gradients or a trace flow through."""
    if system.ishape is None or system.symbolic or system.distributed is not None:
        return LinearSolver("conjugate gradients", system)
    if (found := tracked_spectral_solve(system)) is not None:
        return LinearSolver(found[0], system, *found[1:])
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
