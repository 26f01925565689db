"""Checks of a linear map's adjoint, linearity and norm bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.arguments import flag
from ..core.errors import InputError, ShapeError, UnsupportedError
from ..core.node import require_data
from ..core.shapes import Shape, ShapeLike, as_shape
from ..linear.constructors import linear
from ..linear.expression import MapLike
from ..spaces import arrays
from ..spaces.arrays import norm
from .report import Report, Sampler, check_seed, check_tolerance, concluded, recorded, require


class _MapChecks(Sampler):
    ishape: Shape
    oshape: Shape

    def __init__(
        self, given: MapLike, shape: ShapeLike | None, is_complex: bool | None, tolerance: float, seed: int
    ) -> None:
        self.given, self.is_foreign = given, hasattr(given, "matvec")
        if self.is_foreign:
            operator: Any = given
            # Its own methods are called, since wrapping it would hide its faults or refuse it outright.
            self.ishape, self.oshape = (operator.shape[1],), (operator.shape[0],)
            self.forward, self.backward = operator.matvec, operator.rmatvec
            declares_complex = np.dtype(getattr(operator, "dtype", None)).kind == "c"
            self.complex_linear = getattr(operator, "clinear", True)
            self.name = type(given).__name__
        else:
            self.given = map_ = linear(given).shaped(None if shape is None else as_shape(shape), None)
            require_data(map_)
            if map_.ishape is None:
                raise ShapeError(f"the map {map_} has no shape of its own; give shape=")
            self.ishape, self.oshape = map_.ishape, map_.oshape or map_.ishape
            self.forward, self.backward, declares_complex = map_.apply, map_.H.apply, map_.is_complex
            self.complex_linear = all(atom.complex_linear for atom in map_.atoms)
            self.name = str(map_)
        super().__init__(declares_complex if is_complex is None else is_complex, tolerance, seed)
        self.sides = [("A", self.forward, self.ishape), ("Aᴴ", self.backward, self.oshape)]

    def _input(self, shape: Shape) -> np.ndarray:
        # A map that is linear over the reals only, such as a real FFT, may take real arrays only.
        x = self.normal(shape)
        return x if self.complex_linear or shape is not self.ishape else x.real.copy()

    def adjoint(self) -> None:
        for _ in range(3):
            x, y = self._input(self.ishape), self._input(self.oshape)
            image, back = np.array(self.forward(x.copy())), np.array(self.backward(y.copy()))
            scale = norm(image) * norm(y) + norm(x) * norm(back)
            self.close(np.vdot(image, y).real, np.vdot(x, back).real, scale, "⟨Ax, y⟩ is not ⟨x, Aᴴy⟩")

    def linearity(self) -> None:
        c = -0.7 + 1.3j if self.is_complex and self.complex_linear else -1.7
        for name, call, shape in self.sides:
            x, z = self._input(shape), self._input(shape)
            first, second, both = (np.array(call(point)) for point in (x.copy(), z.copy(), c * x + z))
            self.close(
                both, c * first + second, norm(first) + norm(second), f"{name}(cx + z) is not c{name}x + {name}z"
            )

    def inputs_unchanged(self) -> None:
        for name, call, shape in self.sides:
            x = self._input(shape)
            call(given := x.copy())
            require(np.array_equal(given, x), f"{name} writes into its argument")

    def norm_bound(self) -> None:
        try:
            bound = linear(self.given).norm()
        except InputError as error:
            raise UnsupportedError(str(error)) from None
        x = self._input(self.ishape)
        for _ in range(30):
            image = np.array(self.forward(x / (norm(x) or 1.0)))
            require(norm(image) <= bound * (1 + self.tolerance), f"‖Ax‖/‖x‖ = {norm(image):.9g} > norm() = {bound:.9g}")
            x = np.array(self.backward(image / (norm(image) or 1.0)))

    def dtype_kept(self) -> None:
        if self.is_foreign:
            raise UnsupportedError("linear() casts this operator's results; check linear(A) for that")
        for name, call, shape in self.sides:
            x = self._input(shape)
            result = call(x.astype(arrays.dtype_like(np.float32, arrays.is_complex(x))))
            require(arrays.epsilon(result) > 1e-10, f"{name} turns single precision into {result.dtype}")


def check_map(
    A: MapLike,
    shape: ShapeLike | None = None,
    *,
    complex: bool | None = None,
    tolerance: float | None = None,
    seed: int = 0,
) -> Report:
    """Test a map's adjoint, linearity and norm bound at random points.

    `A` is anything that `linear` accepts. The other arguments and the outcome are as for `check_function`.
    The tolerance is by default 1e-9, or 1e-4 for an operator that declares single precision.
    """
    if tolerance is None:
        tolerance = 1e-4 if hasattr(A, "matvec") and np.dtype(getattr(A, "dtype", None)).char in "fF" else 1e-9
    check_tolerance(tolerance)
    check_seed(seed)
    checks = _MapChecks(A, shape, None if complex is None else flag(complex, "complex"), tolerance, seed)
    report = Report(f"{checks.name} on {'complex' if checks.is_complex else 'real'} arrays of shape {checks.ishape}")
    for check in (checks.adjoint, checks.linearity, checks.inputs_unchanged, checks.norm_bound, checks.dtype_kept):
        with recorded(report, check.__name__.replace("_", " ")):
            check()
    if not checks.is_complex:
        report.unchecked["complex arrays"] = "give complex=True"
    return concluded(report)
