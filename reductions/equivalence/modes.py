"""What a transfer function does not show: parts of the state that the calls read, and never change."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...operators.linear.atom import Atom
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
    """Whether every such part decays. If not, the start decides which problem is solved, or the calls blow up.

    A part whose factor depends on a map does not count as decaying, since it does so for some maps only.
    """
    values = program.typical_values()
    factors = _factors(program, values)
    if not factors.size:
        return True
    others = _factors(program, {atom: value * (1.0 if atom.commutes else 0.7) for atom, value in values.items()})
    return bool(np.abs(factors).max() < 1 - 1e-6) and _are_alike(factors, others)


def keep_their_starts_alike(first: Scattering, second: Scattering) -> bool:
    """Whether both forget their starts, or what they keep of them changes by the same factors."""
    forgetting = [forgets_its_start(program) for program in (first, second)]
    values = second.typical_values() | first.typical_values()
    return all(forgetting) if any(forgetting) else _are_alike(_factors(first, values), _factors(second, values))


def _are_alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two spectra agree but for zeros. Their polynomials are accurate where a multiple eigenvalue is not."""
    count = max(len(first), len(second))
    ours, theirs = (np.poly(np.pad(factors, (0, count - len(factors)))) for factors in (first, second))
    return np.allclose(ours, theirs, rtol=1e-8, atol=1e-8)


def _factors(program: Scattering, values: dict[Atom, float]) -> np.ndarray:
    """The eigenvalues of those parts."""
    system = program.system(of_numbers(values))[0]
    if not np.isfinite(system).all():
        return np.zeros(0)
    system, n = scipy.linalg.matrix_balance(system, permute=False)[0], len(system) - len(program.calls)
    read = _span(system[:n, :n].conj().T, _unit_columns(system[n:, :n].conj().T))
    step = read.conj().T @ system[:n, :n] @ read
    changed = _span(step, read.conj().T @ _unit_columns(system[:n, n:]))
    if changed.shape[1] == len(step):
        return np.zeros(0)
    hidden = scipy.linalg.null_space(changed.conj().T) if changed.size else np.eye(len(step))
    return np.linalg.eigvals(hidden.conj().T @ step @ hidden)


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(sizes > 0, sizes, 1)
