"""The linear system of a problem's terms, factored again and again with other weights.

    (H + diag(d))·x + Aᵀy = r,    Ax − y/w = s.

H is the Hessian of the affine terms, and A stacks the matrices of the rest. With s = 0 it is (H + diag(d) + AᵀWA)x = r.
What does not depend on d and w is done once: Gram matrices, the pattern, and the order of elimination.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...operators.core.errors import InputError
from ...operators.core.memo import lazy
from ...operators.linalg.quasi_definite import QuasiDefinite
from ..terms.stored_terms import Matrix, StoredTerms, gram
from .costs import Form, stacked

_Inverse = Callable[[np.ndarray], np.ndarray]

# The share by which the diagonal is raised, and then a hundred times more, where rounding defeats Cholesky's method.
_LEAST_SHIFT = 1e-15
_ACCURATE, _USABLE = 1e-12, 1e-9
_LEAST_PIVOT = 1e-4
_MOST_REFINEMENTS = 3


class WeightedSystem:
    """It holds one factorisation at a time.

    Attributes:
        rows: The number of rows of A. The rows of sums of squares follow them inside, with their fixed weights.
        pivots: Whether a sparse factorisation exchanges rows, which is slower and stands any weights.
        label: Whatever its last user has named the present factors by.
    """

    def __init__(self, terms: StoredTerms, form: Form) -> None:
        self.terms, self.form, self.pivots = terms.folded(), form, False
        self.label: object = None
        self._in_use: tuple[np.ndarray, np.ndarray, tuple[int, float]] | None = None
        self.rows = sum(matrix.shape[0] for matrix in terms.mixing.values())
        blocks = self.terms.row_blocks
        self._blocks = [sp.csr_array(block) for block in blocks] if form == "sparse" else blocks
        self._fixed = np.concatenate([np.zeros(0), *(part.weights for part in self.terms.squares)])
        if len(blocks) > 1 and form != "columns":
            self._blocks = [stacked(self._blocks)]
        self._transposes = [block.T for block in self._blocks]
        self._ends = np.cumsum([0, *(block.shape[0] for block in self._blocks)]).tolist()

    def image(self, x: np.ndarray) -> np.ndarray:
        """Ax, and after it the images under the matrices of the sums of squares."""
        images = [block @ x for block in self._blocks]
        return images[0] if len(images) == 1 else np.concatenate([np.zeros(0), *images])

    def pull(self, y: np.ndarray) -> np.ndarray | float:
        """The adjoint of `image`."""
        ends = self._ends
        return sum((matrix @ y[ends[k] : ends[k + 1]] for k, matrix in enumerate(self._transposes)), 0.0)

    def factor(self, diagonal: np.ndarray, weights: np.ndarray) -> None:
        self._diagonal = diagonal + self.terms.diagonal
        # A square with no weight stands for no row at all.
        self._weights = np.concatenate([weights, np.maximum(self._fixed, 1e-300)]) if self._fixed.size else weights
        by_form = {"columns": self._on_columns, "rows": self._on_rows, "sparse": self._on_both}
        self._inverse = by_form[self.form]()

    def use(self, diagonal: np.ndarray, weights: np.ndarray) -> tuple[int, float]:
        """Factor with these, unless the present factors are theirs, and give what `trial` finds."""
        known, self._in_use = self._in_use, None
        is_same = known is not None and known[0] is diagonal and known[1] is weights
        if known is None or not (is_same or all(map(np.array_equal, known[:2], (diagonal, weights)))):
            try:
                self.factor(diagonal, weights)
            except np.linalg.LinAlgError:
                raise InputError("the squares of the data do not fit in double precision; rescale them") from None
            known = diagonal, weights, self.trial()
        self._in_use = diagonal, weights, known[2]
        return known[2]

    def _solve(self, r: np.ndarray, s: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """x and y. Without s, y may be left out."""
        weights = self._weights
        if self.form == "sparse":
            both = self._inverse(np.concatenate([r, np.zeros(weights.size) if s is None else s]))
            return both[: r.size], both[r.size :]
        if self.form == "rows":
            image = self.image(r / self._diagonal)
            y = self._inverse(image if s is None else image - s)
            return (r - self.pull(y)) / self._diagonal, y
        if s is None or not s.size:
            return self._inverse(r), weights[:0]
        x = self._inverse(r + self.pull(weights * s))
        return x, weights * (self.image(x) - s)

    def solve(self, r: np.ndarray, s: np.ndarray | None = None, refinements: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """x and y. Each refinement solves again for what rounding left."""
        if self._fixed.size and s is not None:
            s = np.concatenate([s, np.zeros(self._fixed.size)])
        if not refinements:
            x, y = self._solve(r, s)
            return x, y[: self.rows]
        s = np.zeros(self._weights.size) if s is None else s
        x, y = self._solve(r, s)
        for _ in range(refinements):
            change = self._solve(r - self._curved(x) - self.pull(y), s - self.image(x) + y / self._weights)
            x, y = x + change[0], y + change[1]
        return x, y[: self.rows]

    def trial(self) -> tuple[int, float]:
        """How many refinements make a solve accurate with the present factors, and a typical gain of the system."""
        x = np.cos(np.arange(self.terms.size) ** 2.0)
        size, least = float(np.linalg.norm(r := self._times(x))), np.inf
        for count in range(_MOST_REFINEMENTS + 1):
            error = float(np.linalg.norm(self._times(self.solve(r, None, count)[0]) - r))
            if not error < least / 10:
                count = max(0, count - 1)
                break
            if (least := error) <= _ACCURATE * size:
                break
        if self.form == "sparse" and not self.pivots and not least <= _USABLE * size:
            self.pivots = True
            self._inverse = self._on_both()
            return self.trial()
        return count, size / float(np.linalg.norm(x))

    def _curved(self, x: np.ndarray) -> np.ndarray:
        return self._diagonal * x if self.terms.hessian is None else self._diagonal * x + self.terms.hessian @ x

    def _times(self, x: np.ndarray) -> np.ndarray:
        """(H + diag(d) + AᵀWA)x"""
        return self._curved(x) + self.pull(self._weights * self.image(x))

    @lazy
    def _fixed_part(self) -> np.ndarray:
        parts = [self.terms.hessian, *(part.gram() for part in self.terms.squares)]
        dense = [_as_array(part) for part in parts if part is not None]
        return sum(dense[1:], dense[0]) if dense else np.zeros((self.terms.size,) * 2)

    def _on_columns(self) -> _Inverse:
        weights, ends, matrix = self._weights, self._ends, self._fixed_part.copy()
        for k, block in enumerate(self.terms.mixing.values()):
            matrix += _as_array(gram(block, weights[ends[k] : ends[k + 1]]))
        return _cholesky(matrix, self._diagonal)

    def _on_rows(self) -> _Inverse:
        return _cholesky(_as_array(gram(self._transposes[0], 1 / self._diagonal)), 1 / self._weights)

    @lazy
    def _whole(self) -> QuasiDefinite:
        return QuasiDefinite(self.terms.size, self.terms.hessian, self._blocks)

    def _on_both(self) -> _Inverse:
        diagonal = np.concatenate([self._diagonal, -1 / self._weights])
        if not self.pivots:
            with suppress(np.linalg.LinAlgError):
                return self._whole.factored(diagonal)
        return self._whole.pivoted(diagonal, _LEAST_PIVOT)


def _as_array(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _cholesky(matrix: np.ndarray, added: np.ndarray) -> _Inverse:
    """r ↦ (matrix + diag(added))⁻¹r. It writes to the matrix."""
    diagonal, shift = matrix.diagonal() + added, 0.0
    while True:
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        try:
            # SciPy's wheels bring their own BLAS, whose threads would compete with those of NumPy's products.
            upper = np.linalg.cholesky(matrix).T
        except np.linalg.LinAlgError:
            if (shift := 100 * shift or _LEAST_SHIFT) > 1:
                raise
        else:
            trsv = scipy.linalg.blas.dtrsv
            return lambda r: trsv(upper, trsv(upper, r, trans=1), overwrite_x=True)
