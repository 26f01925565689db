"""Arrays, sparse matrices, and the operators of SciPy and PyLops, as our maps."""

from __future__ import annotations

import sys
import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, LimitError
from ..core.node import Node
from ..linear.expression import LinearMap, as_map, constant, of_atom
from ..maps.matrices import diagonal_map, matrix_map, scalar_map
from ..maps.reshaped import Reshaped
from ..spaces import arrays
from .matrix_free import MatrixFree, declared_shape
from .mpi_operators import from_mpi_operator

_wrapped: weakref.WeakValueDictionary[int, MatrixFree] = weakref.WeakValueDictionary()


@as_map.register
def _(obj: object, check: bool = True) -> LinearMap:
    if isinstance(obj, Node) or obj is None:
        raise InputError(f"expected a linear map, not {type(obj).__name__}")
    if sp.issparse(obj):
        return matrix_map(obj)
    if hasattr(obj, "matvec"):
        return from_operator(obj) if check else of_atom(MatrixFree(obj, check=False))
    if callable(obj):
        raise InputError(
            "a callable has no shape and no adjoint; wrap it as SciPy's LinearOperator(shape, matvec, rmatvec)"
        )
    array = arrays.as_array(obj, "the matrix", empty=True)
    return scalar_map(array) if array.ndim == 0 else matrix_map(array, weak=isinstance(obj, list | tuple))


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
    return LinearMap(terms, declared_shape(product, "dims", 1), declared_shape(product, "dimsd", 0))


def _structure_in_pylops(operator: Any) -> LinearMap | None:
    pylops = sys.modules.get("pylops")
    if pylops is None or not isinstance(operator, pylops.LinearOperator):
        return None
    kind, (rows, columns) = type(operator), operator.shape
    ishape, oshape = declared_shape(operator, "dims", 1), declared_shape(operator, "dimsd", 0)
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
