"""One of our maps as a PyLops operator. Importing this module imports PyLops."""

from typing import Any

import numpy as np
import pylops

from .expression import LinearMap


class PyLopsView(pylops.LinearOperator):
    def __init__(self, map_: LinearMap) -> None:
        self.opsplit_map = map_
        super().__init__(
            dtype=np.dtype(complex if map_.is_complex else float),
            dims=map_.ishape,
            dimsd=map_.oshape,
            clinear=all(atom.complex_linear for atom in map_.atoms),
        )

    def _matvec(self, x: Any) -> Any:
        return self.opsplit_map(x).reshape(-1)

    def _rmatvec(self, y: Any) -> Any:
        return self.opsplit_map.H(y).reshape(-1)
