"""An operator that is known only by applying it."""

from __future__ import annotations

import math
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..core.errors import InputError, OpsplitError, ShapeError
from ..core.node import Bindings
from ..core.shapes import Shape, as_shape
from ..core.threads import fork_safe_lock
from ..linear.expression import LinearMap, Rewritable, of_atom
from ..linear.renewal import Borrowed
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy

if TYPE_CHECKING:
    from pylops import LinearOperator

# Two applications of one operator differ by at most this many roundings, as when threads sum in another order.
_REPEATABLE = 16

_leaves: weakref.WeakValueDictionary[tuple[int, bool], MatrixFree] = weakref.WeakValueDictionary()
_lock = fork_safe_lock()  # Python's filters of warnings are shared by all threads


class MatrixFree(Rewritable, Borrowed):
    """An operator known by `matvec` and `rmatvec`. What it claims of its dtype and its linearity is measured."""

    _original: MatrixFree

    def __init__(self, operator: LinearOperator, check: bool = True) -> None:
        super().__init__()
        self.operator = operator
        if not check:
            self._doubt = f"the adjoint of {self._label} is not checked"
        self._declarations = _declarations(operator)
        self.dims, self.dimsd = self.ishape, self.oshape = self._spaces()
        with _lock, warnings.catch_warnings(), self._explained():
            warnings.simplefilter("ignore", np.exceptions.ComplexWarning)  # our probes may be complex, and no data are
            self._examine(self._learn_fields())

    @classmethod
    def of(cls, operator: LinearOperator, check: bool = True) -> MatrixFree:
        """One leaf for one operator, for as long as that stays what it was."""
        with _lock:
            leaf = _leaves.get((id(operator), check))
            if leaf is None or leaf._has_changed():
                leaf = _leaves[id(operator), check] = cls(operator, check)
            return leaf

    def named(self, name: str) -> Self:
        twin = super().named(name)
        twin._original = self  # which stays the operator's leaf while its twin lives
        return twin

    def _has_changed(self) -> bool:
        if not self._is_outdated:
            with self._explained():
                is_same = _declarations(self.operator) == self._declarations and (
                    abs(self._sample()[2] - self.signature) <= self._rounding
                )
            if not is_same:
                self._is_outdated = True
                self.memo.clear()
        return self._is_outdated

    def measure_again(self) -> None:
        if self._has_changed():
            self._successor = self.of(self.operator, not self._doubt)

    def substituted(self, bindings: Bindings) -> LinearMap | None:
        if not self._is_outdated:
            return None
        self.measure_again()
        return of_atom(self._successor if self.name is None else self._successor.named(self.name))

    def _spaces(self) -> tuple[Shape, Shape]:
        return declared_shapes(self.operator)

    def _random(self, adjoint: bool, is_complex: bool = False) -> Array:
        return arrays.random(self.dimsd if adjoint else self.dims, is_complex, 1 + adjoint, self.distributed)

    def _raw(self, x: Any, adjoint: bool) -> Any:
        shape = self.dims if adjoint else self.dimsd
        # Some operators write into their input, and some return a buffer that they reuse.
        image = np.array(_product(self.operator, x.flatten(), adjoint))
        if image.size != math.prod(shape):
            raise ShapeError(f"{self._label} returned {image.size} entries, but its shape says {shape}; correct one")
        return image.reshape(shape)

    @property
    def _label(self) -> str:
        return f"the operator {type(self.operator).__name__} of shape {tuple(map(int, self.operator.shape))}"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OpsplitError:
            raise
        except Exception as error:
            if isinstance(error, NotImplementedError) or not hasattr(self.operator, "rmatvec"):
                raise InputError(f"{self._label} has no adjoint; give it an rmatvec ({error})") from None
            raise (ShapeError if "shape" in str(error) else InputError)(
                f"{self._label} failed on a random array ({type(error).__name__}: {error}); "
                f"its matvec must map {math.prod(self.dims)} numbers to {math.prod(self.dimsd)}, and its rmatvec back"
            ) from error

    def _learn_fields(self) -> list[Array]:
        """Whether each side is real or complex, and whether A(ix) = iA(x). It returns the images of real probes."""
        declared = np.dtype(getattr(self.operator, "dtype", None) or float)
        self.complex_linear = bool(getattr(self.operator, "clinear", True))
        self._widens = declared.kind == "c" and self.complex_linear
        probes = [self._random(adjoint) for adjoint in (False, True)]
        images = [self._raw(z + 0j if self._widens else z, bool(side)) for side, z in enumerate(probes)]
        if not all(map(arrays.all_finite, images)):
            raise InputError(f"{self._label} returns NaN or infinite values; check the data inside it")
        dtypes = [dtype for dtype in (declared, *(image.dtype for image in images)) if dtype.kind in "fc"]
        self.single = any(np.finfo(dtype).bits <= 32 for dtype in dtypes)
        self._epsilon = max(float(np.finfo(arrays.floating_dtype(image.dtype)).eps) for image in images)
        self._returns_complex = [image.dtype.kind == "c" for image in images]
        if any(dtype.kind == "c" for dtype in dtypes):
            turned = [self._on_imaginary(z, bool(side)) for side, z in enumerate(probes)]
            pairs, tolerance = list(zip(images, turned, strict=True)), 1e-4 if self.single else 1e-9
            self.complex_linear &= all(arrays.norm(b - 1j * a) <= tolerance * arrays.norm(a) for a, b in pairs)
            if not self.complex_linear:
                # A side is real if nothing that is sent to it has an imaginary part, whatever its dtype says.
                reached = [
                    any(arrays.is_complex(z) and arrays.norm(arrays.namespace(z).imag(z)) > 0 for z in pair)
                    for pair in pairs
                ]
                self._returns_complex, self._widens = reached if any(reached) else [True, True], False
        self.is_complex = any(self._returns_complex)
        return images

    def _on_imaginary(self, z: Array, adjoint: bool) -> Array:
        try:
            return self._raw(1j * z, adjoint)
        except (TypeError, ValueError):  # as a real FFT does
            return 0.0 * self._random(not adjoint)

    def _sample(self, image: Array | None = None) -> tuple[Array, Array, float]:
        """A fixed random y, the image Ax of a fixed random x, and ⟨Ax, y⟩."""
        y = self._random(True, self._returns_complex[0])
        image = self.forward(self._random(False, self._returns_complex[1])) if image is None else image
        return y, image, arrays.inner(image, y)

    def _examine(self, real_images: list[Array]) -> None:
        """Check the adjoint, and note what will show a later change."""
        y, image, self.signature = self._sample(None if self.is_complex else real_images[0])
        back = self.backward(y) if self.is_complex else real_images[1]
        self._rounding = _REPEATABLE * self._epsilon * arrays.norm(image)
        right = arrays.inner(self._random(False, self._returns_complex[1]), back)
        spread = arrays.norm(image) + arrays.norm(back)
        if not self._doubt and abs(self.signature - right) > (1e-3 if self.single else 1e-5) * spread:
            raise InputError(
                f"the rmatvec of {self._label} is not the adjoint of its matvec: for random x and y, "
                f"⟨Ax, y⟩ = {self.signature:.6g} but ⟨x, Aᴴy⟩ = {right:.6g}; "
                "if it is only meant to be approximate, wrap the operator as linear(A, check=False)"
            )
        if self.dims == self.dimsd and self._returns_complex[0] == self._returns_complex[1]:
            self.self_adjoint = arrays.norm(self.forward(y) - back) <= (1e-6 if self.single else 1e-13) * spread

    def _times(self, x: Any, adjoint: bool) -> Array:
        if arrays.library(x) not in ("numpy", "pylops_mpi" if self.distributes else None):
            return through_numpy(lambda host: self._times(host, adjoint), x, self._label)
        dtype = arrays.dtype_like(x.dtype, self.gives_complex(x.dtype.kind == "c", adjoint))
        if self._widens or self._returns_complex[not adjoint] or (self.is_complex and self.complex_linear):
            x = x.astype(arrays.dtype_like(x.dtype, True), copy=False)
        elif x.dtype.kind == "c" and self.complex_linear:
            # A real operator may drop an imaginary part, so each part goes through alone.
            return (self._raw(x.real, adjoint) + 1j * self._raw(x.imag, adjoint)).astype(dtype, copy=False)
        elif x.dtype.kind == "c" and self.is_complex:
            x = x.real  # this side is real, and the adjoint is one only of what happens there
        image = self._raw(x, adjoint)
        return (image if dtype.kind == "c" else image.real).astype(dtype, copy=False)

    def gives_complex(self, takes_complex: bool, adjoint: bool) -> bool:
        return self._returns_complex[adjoint] or (takes_complex and self.complex_linear)

    def forward(self, x: Array) -> Array:
        return self._times(x, False)

    def backward(self, y: Array) -> Array:
        return self._times(y, True)


def _product(operator: LinearOperator, x: np.ndarray, adjoint: bool) -> np.ndarray:
    """SciPy's adjoint of a wrapped matrix holds a copy, which misses a later change. So we apply the matrix itself."""
    kind = type(operator)
    is_reversed = kind.__name__ == "_AdjointMatrixOperator"
    if (is_reversed or kind.__name__ == "MatrixLinearOperator") and kind.__module__.startswith("scipy."):
        matrix = operator.args[0]
        if type(matrix).__name__ == "MatrixLinearOperator":  # as SciPy 1.14 keeps it in an adjoint
            matrix = matrix.args[0]
        if type(matrix) is np.ndarray or getattr(matrix, "format", None) in ("csr", "csc"):  # whose .T is a view
            return matrix @ x if adjoint == is_reversed else (matrix.T @ x.conj()).conj()
    return operator.rmatvec(x) if adjoint else operator.matvec(x)


def declared_shapes(operator: LinearOperator) -> tuple[Shape, Shape]:
    """Those of its input and of its output."""
    shape = getattr(operator, "shape", ())
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise InputError(
            f"{type(operator).__name__} has a matvec but no shape (rows, columns); "
            "wrap it as SciPy's LinearOperator(shape, matvec, rmatvec)"
        )
    sides = [(getattr(operator, name, None), size) for name, size in (("dims", shape[1]), ("dimsd", shape[0]))]
    ishape, oshape = (as_shape(size if dims is None else np.atleast_1d(dims).tolist()) for dims, size in sides)
    return ishape, oshape


def _declarations(operator: LinearOperator) -> str:
    return repr([getattr(operator, name, None) for name in ("shape", "dims", "dimsd", "dtype", "clinear")])
