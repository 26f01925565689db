"""SciPy's and PyLops' operators, in both directions."""

from __future__ import annotations

import math
import sys
import warnings
import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, LimitError, ShapeError
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.shapes import Shape, as_shape
from .atom import Atom
from .expression import LinearMap, constant, of_atom
from .host import through_host
from .matrices import diagonal_map, matrix_map

_wrapped: weakref.WeakValueDictionary[int, MatrixFree] = weakref.WeakValueDictionary()


class MatrixFree(Atom):
    """An operator known by `matvec` and `rmatvec`. What it claims of its dtype is tested, not trusted."""

    def __init__(self, operator: Any) -> None:
        super().__init__()
        self.operator = operator
        self.dims, self.dimsd = self.ishape, self.oshape = self._spaces()
        self._returns_complex = [False, False]
        self._examine()

    def _spaces(self) -> tuple[Shape, Shape]:
        return _dims(self.operator, "dims", 1), _dims(self.operator, "dimsd", 0)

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
        if abs(left - right) > (1e-3 if coarse else 1e-5) * spread:
            raise InputError(
                f"the rmatvec of {self._label} is not the adjoint of its matvec: for random x and y, "
                f"⟨Ax, y⟩ = {left:.6g} but ⟨x, Aᴴy⟩ = {right:.6g}"
            )
        self.signature = left
        if self.dims == self.dimsd:
            asymmetry = arrays.norm(self.forward(y) - images[1])
            self.self_adjoint = asymmetry <= (1e-6 if coarse else 1e-13) * spread

    def _times(self, x: Array, adjoint: bool) -> Array:
        if arrays.library(x) not in ("numpy", "pylops_mpi" if self.distributes else None):
            return through_host(lambda host: self._times(host, adjoint), x, self._label)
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


class Reshaped(Atom):
    """A matrix between n-d arrays."""

    explicit = True

    def __init__(self, flat: LinearMap, ishape: Shape, oshape: Shape) -> None:
        super().__init__(("reshaped", flat.key, ishape, oshape))
        self.flat, self.ishape, self.oshape = flat, ishape, oshape
        self.is_complex = flat.is_complex

    def forward(self, x: Array) -> Array:
        return arrays.reshape(self.flat.apply(x), self.oshape)

    def backward(self, y: Array) -> Array:
        return arrays.reshape(self.flat.H.apply(y), self.ishape)

    def matrix(self) -> Any:
        from .assembly import assembled

        return assembled(self.flat)


def matrix_between(matrix: Any, ishape: Shape, oshape: Shape) -> LinearMap:
    """A matrix that the library made, as a map between arrays of these shapes."""
    flat = matrix_map(matrix, weak=True)
    return flat if (ishape, oshape) == (flat.ishape, flat.oshape) else of_atom(Reshaped(flat, ishape, oshape))


def _dims(operator: Any, attribute: str, axis: int) -> Shape:
    dims = getattr(operator, attribute, None)
    return as_shape(operator.shape[axis] if dims is None else tuple(np.atleast_1d(dims).tolist()))


def from_operator(operator: Any) -> LinearMap:
    kind, arguments = type(operator).__name__, getattr(operator, "args", ())
    if kind == "_AdjointLinearOperator" and arguments:
        return from_operator(arguments[0]).H
    if kind == "_ScaledLinearOperator" and arguments:
        return complex(arguments[1]) * from_operator(arguments[0])
    if isinstance(getattr(operator, "opsplit_map", None), LinearMap):
        return operator.opsplit_map
    mpi = sys.modules.get("pylops_mpi")
    if mpi is not None and isinstance(operator, mpi.MPILinearOperator | mpi.MPIStackedLinearOperator):
        from .mpi_operators import from_mpi_operator

        return from_mpi_operator(operator)
    if kind == "_ProductLinearOperator" and (factored := _by_factors(operator)) is not None:
        return factored
    if (structured := _structure_in_pylops(operator)) is not None:
        return structured
    atom = _wrapped.get(id(operator))
    if atom is None or atom.operator is not operator:
        atom = _wrapped[id(operator)] = MatrixFree(operator)
    return of_atom(atom)


def _by_factors(product: Any) -> LinearMap | None:
    """A product as ours, so that its matrices can be factored and AᴴA is seen to be semidefinite."""
    try:
        left, right = map(from_operator, product.args)
        terms = (left @ right).terms
    except (InputError, LimitError):
        return None
    return LinearMap(terms, _dims(product, "dims", 1), _dims(product, "dimsd", 0))


def _structure_in_pylops(operator: Any) -> LinearMap | None:
    pylops = sys.modules.get("pylops")
    if pylops is None or not isinstance(operator, pylops.LinearOperator):
        return None
    kind, (rows, columns) = type(operator), operator.shape
    ishape, oshape = _dims(operator, "dims", 1), _dims(operator, "dimsd", 0)
    if kind is pylops.Identity and ishape == oshape:
        return constant(1.0, ishape)
    if kind is pylops.Diagonal:
        return diagonal_map(np.broadcast_to(operator.diag, ishape), weak=True)
    if kind is pylops.MatrixMult and operator.explicit and operator.A.shape == (rows, columns):
        return matrix_map(operator.A)
    if kind is pylops.Restriction:
        taken = np.take(np.arange(columns).reshape(ishape), operator.iava, axis=operator.axis).ravel()
        selection = sp.csr_array((np.ones(rows), (np.arange(rows), taken)), shape=(rows, columns))
        return of_atom(Reshaped(matrix_map(selection), ishape, oshape))
    return None


def to_pylops(map_: LinearMap) -> Any:
    from .pylops_view import PyLopsView

    if map_.ishape is None or map_.oshape is None:
        raise ShapeError(f"{map_} has no shape yet; write a number as a multiple of Identity(shape)")
    return PyLopsView(map_)
