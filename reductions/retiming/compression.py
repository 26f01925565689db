"""Dropping the directions of a small explicit state that no call reads, where no whole block can go."""

from __future__ import annotations

import itertools
import math

import numpy as np
import scipy.linalg

from ...operators.linear import assembly
from ...operators.maps.matrices import matrix_map
from ...operators.monotone.block import Block
from ...operators.program.statements import Combination
from .cuts import Realisation

_LARGEST = 600
_ROUNDING, _SURELY_READ = 1e-13, 1e-8


def _row_space(matrix: np.ndarray) -> np.ndarray | None:
    """An orthonormal basis of the rows, or `None` if their rank is in doubt."""
    _, values, rows = scipy.linalg.svd(matrix, full_matrices=False)
    kept = values > _ROUNDING * values[0]
    return rows[kept] if kept.any() and values[kept][-1] > _SURELY_READ * values[0] else None


def compression(loop: Realisation) -> tuple[Block, Block] | None:
    """The map from the state to fewer numbers that decide the future, and a map back; `None` if there are none."""
    shapes = [shape for shape in loop.state.values() if shape is not None]
    read = [*(call.terms for call in loop.calls), *loop.outputs]
    maps = [value for row in (*read, *loop.following) for register, value in row.items() if register in loop.state]
    if (
        len(shapes) < len(loop.state)
        or sum(map(math.prod, shapes)) > _LARGEST
        or all(value.is_scalar for value in maps)
    ):
        return None
    if not all(value.number is not None or assembly.is_small(value) for value in maps):
        return None

    def matrix(row: Combination, height: int | None = None) -> np.ndarray:
        parts = {r: assembly.dense(row[r].shaped(shape, None)) for r, shape in loop.state.items() if r in row}
        height = len(next(iter(parts.values()))) if parts else height or 1
        return np.hstack(
            [parts.get(r, np.zeros((height, math.prod(s)))) for r, s in zip(loop.state, shapes, strict=True)]
        )

    step = np.vstack([matrix(row, math.prod(shape)) for row, shape in zip(loop.following, shapes, strict=True)])
    blocks = [block / size for block in map(matrix, read) if (size := np.abs(block).max())]
    ends = np.cumsum([0, *map(math.prod, shapes)])
    cuts = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
    units = np.concatenate([np.full(c.stop - c.start, max(np.abs(b[:, c]).max() for b in blocks) or 1.0) for c in cuts])
    step = units[:, None] * step / units
    basis, rank = _row_space(np.vstack(blocks) / units), 0
    while basis is not None and rank < len(basis) < len(units):
        rank, basis = len(basis), _row_space(np.vstack([basis, basis @ step / (np.abs(step).max() or 1.0)]))
    if basis is None or len(basis) == len(units):
        return None

    def column(whole: np.ndarray, name: str) -> Block:
        return Block(
            [[matrix_map(whole[c], weak=True).named(name).shaped(None, s)] for c, s in zip(cuts, shapes, strict=True)]
        )

    return column((basis * units).conj().T, "R").H, column((basis / units).conj().T, "X")
