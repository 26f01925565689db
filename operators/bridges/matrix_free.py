"""An operator that is known only by applying it."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from ..core.errors import InputError, ShapeError
from ..core.shapes import Shape, as_shape
from ..linear.atom import Atom
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy


class MatrixFree(Atom):
    """An operator known by `matvec` and `rmatvec`. What it claims of its dtype is tested, not trusted."""

    def __init__(self, operator: Any, check: bool = True) -> None:
        super().__init__()
        self.operator = operator
        if not check:
            self._doubt = f"the adjoint of {self._label} is not checked"
        self.dims, self.dimsd = self.ishape, self.oshape = self._spaces()
        self._returns_complex = [False, False]
        self._examine()

    def _spaces(self) -> tuple[Shape, Shape]:
        return declared_shape(self.operator, "dims", 1), declared_shape(self.operator, "dimsd", 0)

    def _random(self, adjoint: bool, is_complex: bool = False) -> Array:
        return arrays.random(self.dimsd if adjoint else self.dims, is_complex, 1 + adjoint, self.distributed)

    def _raw(self, x: Array, adjoint: bool) -> Array:
        call, shape = (self.operator.rmatvec, self.dims) if adjoint else (self.operator.matvec, self.dimsd)
        # Some operators write into their input, and some return a buffer that they reuse.
        image = np.array(call(x.flatten()))
        if image.size != math.prod(shape):
            raise ShapeError(f"{self._label} returned {image.size} entries, but its shape says {shape}")
        return image.reshape(shape)

    @property
    def _label(self) -> str:
        return f"the operator {type(self.operator).__name__} of shape {tuple(self.operator.shape)}"

    def _examine(self) -> None:
        """Learn which fields the operator works over, and check its adjoint."""
        x, y = self._random(False), self._random(True)
        declared = np.dtype(getattr(self.operator, "dtype", None) or float)
        self.complex_linear = bool(getattr(self.operator, "clinear", True))
        self._widens = declared.kind == "c" and self.complex_linear
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
                images = [self._raw(z + 0j if self._widens else z, flag) for z, flag in ((x, False), (y, True))]
        except (NotImplementedError, AttributeError) as error:
            raise InputError(f"{self._label} has no adjoint; give it an rmatvec ({error})") from None
        if not all(np.isfinite(image).all() for image in images):
            raise InputError(f"{self._label} returns NaN or infinite values; check the data inside it")
        self._returns_complex = [image.dtype.kind == "c" for image in images]
        if declared.kind == "c" and not self.complex_linear and not any(self._returns_complex):
            self._returns_complex = [True, True]  # real probes cannot tell conjugation from the identity
        self.is_complex = any(self._returns_complex)
        if self.is_complex:
            x, y = self._random(False, self._returns_complex[1]), self._random(True, self._returns_complex[0])
            images = [self.forward(x), self.backward(y)]
        left, right = arrays.inner(images[0], y), arrays.inner(x, images[1])
        self.single = coarse = any(
            np.finfo(t).bits == 32 for t in (declared, *(i.dtype for i in images)) if t.kind in "fc"
        )
        spread = arrays.norm(images[0]) + arrays.norm(images[1])
        if not self._doubt and abs(left - right) > (1e-3 if coarse else 1e-5) * spread:
            raise InputError(
                f"the rmatvec of {self._label} is not the adjoint of its matvec: for random x and y, "
                f"⟨Ax, y⟩ = {left:.6g} but ⟨x, Aᴴy⟩ = {right:.6g}; "
                "if it is only meant to be approximate, wrap the operator as linear(A, check=False)"
            )
        self.signature = left
        if self.dims == self.dimsd:
            asymmetry = arrays.norm(self.forward(y) - images[1])
            self.self_adjoint = asymmetry <= (1e-6 if coarse else 1e-13) * spread

    def _times(self, x: Array, adjoint: bool) -> Array:
        if arrays.library(x) not in ("numpy", "pylops_mpi" if self.distributes else None):
            return through_numpy(lambda host: self._times(host, adjoint), x, self._label)
        dtype = arrays.dtype_like(x.dtype, self.gives_complex(x.dtype.kind == "c", adjoint))
        if x.dtype.kind == "c" and not self.is_complex and self.complex_linear:
            # A real operator may drop an imaginary part, so each part goes through alone.
            return (self._raw(x.real, adjoint) + 1j * self._raw(x.imag, adjoint)).astype(dtype, copy=False)
        if self._widens or (self.is_complex and self._returns_complex[not adjoint]):
            x = x.astype(arrays.dtype_like(x.dtype, True), copy=False)
        image = self._raw(x, adjoint)
        return (image if dtype.kind == "c" else image.real).astype(dtype, copy=False)

    def gives_complex(self, takes_complex: bool, adjoint: bool) -> bool:
        return self._returns_complex[adjoint] or (takes_complex and self.complex_linear)

    def forward(self, x: Array) -> Array:
        return self._times(x, False)

    def backward(self, y: Array) -> Array:
        return self._times(y, True)


def declared_shape(operator: Any, attribute: str, axis: int) -> Shape:
    dims = getattr(operator, attribute, None)
    return as_shape(operator.shape[axis] if dims is None else tuple(np.atleast_1d(dims).tolist()))
