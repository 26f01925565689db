"""One of our maps as a PyLops operator."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..core.errors import ShapeError
from ..linear.expression import LinearMap
from ..spaces.arrays import Array, exported


class _View:
    def __init__(self, map_: LinearMap) -> None:
        self.opsplit_map = map_
        super().__init__(  # type: ignore[call-arg]
            dtype=np.dtype(complex if map_.is_complex else float),
            dims=map_.ishape,
            dimsd=map_.oshape,
            clinear=all(atom.complex_linear for atom in map_.atoms),
        )

    def _matvec(self, x: Array) -> Array:
        return self.opsplit_map(x).reshape(-1)

    def _rmatvec(self, y: Array) -> Array:
        return self.opsplit_map.H(y).reshape(-1)

    def __reduce__(self) -> tuple[Callable[[LinearMap], _View], tuple[LinearMap]]:
        return to_pylops, (self.opsplit_map,)


@cache
def _operator_class() -> type[_View]:
    import pylops  # slow to import

    return type("PyLopsView", (_View, pylops.LinearOperator), {})


@exported.register
def to_pylops(map_: LinearMap) -> _View:
    if map_.ishape is None or map_.oshape is None:
        raise ShapeError(f"{map_} has no shape yet; write a number as a multiple of Identity(shape)")
    return _operator_class()(map_)
