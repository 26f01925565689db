"""Whether a match that was found with numbers still holds when maps do not commute.

Numbers cannot tell AAᴴ from AᴴA. So we move each map of the program off its number, to a random matrix, and ask
Gauss and Newton's method for matrices as the family's parts, and a change of variable at each call, that follow it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...operators.linear.atom import Atom
from .recognition import Match
from .scattering import Scattering, of_numbers, scattering_matrix

# Matrices of size 2 obey identities of their own, such as being similar to their adjugates.
_SIZE = 3
# Near enough to the numbers for Newton's method. A product in the wrong order then misfits by about its square.
_SPREAD = 0.01
_TOLERANCE = 1e-10
_DIFFERENCE = 1e-7
_MOST_STEPS = 12


def holds_for_maps(match: Match, program: Scattering, family: Scattering) -> bool:
    if all(atom.commutes for atom in program.leaves):
        return True
    with np.errstate(all="ignore"):
        try:
            return _has_a_root(_Misfit(match, program, family))
        except np.linalg.LinAlgError:
            return False


def _near_identity(atom: Atom, offsets: np.ndarray) -> np.ndarray:
    """I plus the part of the offsets that the kind of the atom allows."""
    if atom.commutes:
        return (1 + offsets[:, :1, :1]) * np.eye(_SIZE)
    return np.eye(_SIZE) + ((offsets + offsets.mT) / 2 if atom.self_adjoint else offsets)


class _Misfit:
    """The relative distance between the two scattering matrices, as a function of the unknown offsets."""

    def __init__(self, match: Match, program: Scattering, family: Scattering) -> None:
        self._match, self._family = match, family
        numbers, generator = program.typical_values(), np.random.default_rng(0)
        values = {
            atom: number * _near_identity(atom, _SPREAD * generator.standard_normal((1, _SIZE, _SIZE)))
            if not atom.commutes
            else number * np.eye(_SIZE)[None]
            for atom, number in numbers.items()
        }
        graph = program.graph(values.__getitem__, program.scales(of_numbers(numbers)), _SIZE)
        rows = (_SIZE * np.array(match.order)[:, None] + np.arange(_SIZE)).ravel()
        target = scattering_matrix(*graph, program.is_resolvent)[0][:, rows][:, :, rows] * np.repeat(match.flips, _SIZE)
        factors = np.repeat(match.gauges, _SIZE, axis=1)
        self._target = factors[:, :, None] * target / factors[:, None, :]
        self._scales = family.scales(of_numbers(match.values))
        # Calls on one operator share their change of variable, y ↦ Ly and t ↦ cL⁻ᴴt.
        self._changes = sorted(set(family.operators))
        blocks = [atom.commutes for atom in family.leaves] + [False, True] * len(self._changes)
        self._is_free = np.array([[k == 0 or not is_number for k in range(_SIZE**2)] for is_number in blocks])
        self.unknowns = int(self._is_free.sum())

    def __call__(self, trials: np.ndarray) -> np.ndarray:
        family, offsets = self._family, np.zeros((len(trials), *self._is_free.shape))
        offsets[:, self._is_free] = trials
        blocks: Iterator[np.ndarray] = iter(offsets.reshape(len(trials), -1, _SIZE, _SIZE).swapaxes(0, 1))
        values = {atom: self._match.values[atom] * _near_identity(atom, next(blocks)) for atom in family.leaves}
        changes = {k: (np.eye(_SIZE) + next(blocks), 1 + next(blocks)[:, :1, :1]) for k in self._changes}
        on_points, on_images = np.zeros((2, len(trials), 1, *self._target.shape[1:]))
        for call, operator in enumerate(family.operators):
            (change, weight), cut = changes[operator], slice(_SIZE * call, _SIZE * call + _SIZE)
            on_points[:, 0, cut, cut], on_images[:, 0, cut, cut] = change, weight * np.linalg.inv(change).mT
        points, images = family.graph(values.__getitem__, self._scales, _SIZE)
        errors = scattering_matrix(on_points @ points, on_images @ images, family.is_resolvent) - self._target
        errors = errors.reshape(len(trials), -1) / np.abs(self._target).max()
        return np.concatenate([errors.real, errors.imag], axis=1)


def _has_a_root(misfit: _Misfit) -> bool:
    point, before = np.zeros(misfit.unknowns), np.inf
    for _ in range(_MOST_STEPS):
        errors = misfit(point[None])[0]
        size = float(np.linalg.norm(errors))
        if size <= _TOLERANCE or not size < 0.8 * before:
            return size <= _TOLERANCE
        slopes = (misfit(point + _DIFFERENCE * np.eye(len(point))) - errors) / _DIFFERENCE
        # Many unknowns are redundant. Damping by the misfit keeps the step short, and Newton's rate.
        damping = 0.01 * size**2 + (10 * _DIFFERENCE) ** 2
        point, before = point - np.linalg.solve(slopes @ slopes.T + damping * np.eye(len(point)), slopes @ errors), size
    return False
