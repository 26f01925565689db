"""What a transfer function does not show: parts of the state that the calls read, and never change."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .scattering import Scattering, of_numbers

_RANK_TOLERANCE = 1e-10


def _span(step: np.ndarray, start: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the least subspace that holds the columns of `start` and that `step` maps into itself."""
    basis, noise = np.zeros((len(step), 0)), _RANK_TOLERANCE * np.abs(start).max(initial=0)
    while start.size:
        for _ in range(2):
            start = start - basis @ (basis.conj().T @ start)
        vectors, sizes, _ = np.linalg.svd(start, full_matrices=False)
        new = vectors[:, sizes > noise][:, : len(step) - basis.shape[1]]
        basis, start, noise = np.hstack([basis, new]), step @ new, _RANK_TOLERANCE * np.abs(step).max()
    return basis


def forgets_its_start(program: Scattering) -> bool:
    """Whether every such part decays. If not, the start decides which problem is solved, or the calls blow up."""
    system = program.system(of_numbers(program.typical_values()))[0]
    if not np.isfinite(system).all():
        return True
    system, n = scipy.linalg.matrix_balance(system, permute=False)[0], len(system) - len(program.calls)
    read = _span(system[:n, :n].conj().T, _unit_columns(system[n:, :n].conj().T))
    step = read.conj().T @ system[:n, :n] @ read
    changed = _span(step, read.conj().T @ _unit_columns(system[:n, n:]))
    if changed.shape[1] == len(step):
        return True
    hidden = scipy.linalg.null_space(changed.conj().T) if changed.size else np.eye(len(step))
    return bool(np.abs(np.linalg.eigvals(hidden.conj().T @ step @ hidden)).max() < 1 - 1e-6)


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(sizes > 0, sizes, 1)
