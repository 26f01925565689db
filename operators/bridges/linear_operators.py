"""Arrays, sparse matrices, and the operators of SciPy and PyLops, as our maps."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, LimitError
from ..core.node import Node
from ..core.shapes import fits
from ..linear.assembly import is_explicit
from ..linear.expression import LinearMap, MapLike, as_map, constant, of_atom
from ..maps.matrices import diagonal_map, matrix_map, scalar_map
from ..maps.reshaped import Reshaped
from ..spaces import arrays
from .matrix_free import MatrixFree, declared_shapes
from .mpi_operators import from_mpi_operator

if TYPE_CHECKING:
    from pylops import LinearOperator


@as_map.register(object)
def _(obj: MapLike, check: bool = True) -> LinearMap:
    if isinstance(obj, Node) or obj is None:
        raise InputError(f"expected a linear map, not {type(obj).__name__}; give a matrix, an operator or a number")
    if isinstance(obj, sp.sparray | sp.spmatrix):
        return matrix_map(obj)
    if callable(getattr(obj, "matvec", None)):
        return from_operator(obj, check)
    if callable(obj):
        raise InputError(
            "a callable has no shape and no adjoint; wrap it as SciPy's LinearOperator(shape, matvec, rmatvec)"
        )
    array = arrays.as_array(obj, "the matrix", empty=True)
    return scalar_map(array) if array.ndim == 0 else matrix_map(array, weak=isinstance(obj, list | tuple))


def from_operator(operator: LinearOperator, check: bool = True) -> LinearMap:
    mpi = sys.modules.get("pylops_mpi")
    is_distributed = mpi is not None and isinstance(operator, mpi.MPILinearOperator | mpi.MPIStackedLinearOperator)
    kind, arguments = type(operator).__name__, getattr(operator, "args", ())
    found = None
    if kind == "_AdjointLinearOperator" and arguments:
        found = from_operator(arguments[0], check).H
    elif kind == "_ScaledLinearOperator" and arguments:
        found = complex(arguments[1]) * from_operator(arguments[0], check)
    if is_distributed:
        return from_mpi_operator(operator, check) if found is None else found
    if kind == "_ProductLinearOperator" and check and (factored := _by_factors(operator)) is not None:
        return factored
    if found is None and check:
        found = _known_structure(operator)
    if found is not None and (reshaped := _as_declared(found, operator)) is not None:
        return reshaped
    return of_atom(MatrixFree.of(operator, check))


def _as_declared(map_: LinearMap, operator: LinearOperator) -> LinearMap | None:
    """The map between the shapes that the operator declares, which users may set after building it."""
    ishape, oshape = declared_shapes(operator)
    if (ishape, oshape) == (map_.ishape, map_.oshape) or not hasattr(operator, "dims"):
        return map_
    is_flat = len(map_.ishape or ()) == len(map_.oshape or ()) == 1
    return of_atom(Reshaped(map_, ishape, oshape)) if is_flat and is_explicit(map_) else None


def _by_factors(product: LinearOperator) -> LinearMap | None:
    """A product as ours, so that its matrices can be factored and AᴴA is seen to be semidefinite."""
    try:
        left, right = map(from_operator, product.args)
        ours = left @ right
    except (InputError, LimitError):
        return None
    ishape, oshape = declared_shapes(product)
    if not (fits(ishape, ours.ishape or ishape) and fits(oshape, ours.oshape or oshape)):
        return None
    if ours.is_complex and any(isinstance(atom, MatrixFree) and not atom.is_complex for atom in ours.atoms):
        # We extend a real factor to complex arrays. If it takes their real part instead, that is what is meant.
        try:
            whole = MatrixFree.of(product)
        except InputError:
            pass
        else:
            if not whole.complex_linear and all(atom.complex_linear for atom in ours.atoms):
                return of_atom(whole)
    return LinearMap(ours.terms, ishape, oshape)


def _known_structure(operator: LinearOperator) -> LinearMap | None:
    """Our own form of one of PyLops' classes. A subclass may mean anything."""
    if isinstance(getattr(operator, "opsplit_map", None), LinearMap):
        return operator.opsplit_map
    pylops = sys.modules.get("pylops")
    if pylops is None or not isinstance(operator, pylops.LinearOperator):
        return None
    kind, (rows, columns) = type(operator), operator.shape
    ishape, oshape = declared_shapes(operator)
    if kind is pylops.MemoizeOperator:  # it answers for an input with the image of any that is near
        return from_operator(operator.Op)
    if kind is pylops.Identity and ishape == oshape:
        return constant(1.0, ishape)
    if kind is pylops.Diagonal and ishape == oshape:
        diagonal = operator.diag.reshape(ishape) if operator.diag.size == columns else operator.diag
        return diagonal_map(np.broadcast_to(diagonal, ishape), weak=True)
    if kind is pylops.MatrixMult and operator.explicit and operator.A.shape == (rows, columns):
        return matrix_map(operator.A)
    if kind is pylops.Restriction:
        taken = np.take(np.arange(columns).reshape(ishape), operator.iava, axis=operator.axis).ravel()
        selection = sp.csr_array((np.ones(rows), (np.arange(rows), taken)), shape=(rows, columns))
        return of_atom(Reshaped(matrix_map(selection), ishape, oshape))
    return None
