"""Data as people hold it, as NumPy arrays: lists, masked and sparse arrays, and data frames."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..core.errors import InputError, LimitError

if TYPE_CHECKING:
    import pandas as pd

MAX_DENSE_ENTRIES = 150_000_000  # 1.2 GB in double precision
_NUMERIC = "biufc"
MOST_AXES = 64  # NumPy's limit


def floating_dtype(dtype: np.dtype) -> np.dtype:
    """The dtype in which we compute with data of this one."""
    if dtype.char in "efF":
        return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
    return np.dtype(np.complex128 if dtype.kind == "c" else np.float64)


def host_array(value: object, what: str) -> np.ndarray:
    """`value` as a floating array, with which it may share memory."""
    array = value if type(value) is np.ndarray else _unwrapped(value, what)
    if array.dtype.kind == "O" and array.ndim:
        array = _from_objects(array, lambda index: f"{what}, at entry {entry_name(index)},")
    elif array.dtype.kind == "O" and isinstance(array.item(), numbers.Number):
        array = _from_objects(array, lambda _: what)
    if array.dtype.kind not in _NUMERIC:
        held = f" of dtype {array.dtype}" if array.ndim else ""
        raise InputError(f"{what} must be an array of numbers, not {type(value).__name__}{held}")
    return array.astype(floating_dtype(array.dtype), copy=False)


def entry_name(index: tuple[int, ...]) -> str:
    return str(index[0]) if len(index) == 1 else f"({', '.join(map(str, index))})"


def _unwrapped(value: Any, what: str) -> np.ndarray:
    if (pandas := sys.modules.get("pandas")) is not None:
        if isinstance(value, pandas.DataFrame):
            return _from_frame(value, what)
        if isinstance(value, pandas.Series | pandas.Index | pandas.api.extensions.ExtensionArray):
            return _from_column(pandas.Series(value), what)
    if sp.issparse(value):
        if np.prod(value.shape, dtype=float) > MAX_DENSE_ENTRIES:
            raise LimitError(f"{what} is needed in full, and shape {value.shape} is too large; give it as a map")
        return value.toarray()
    if (masked := _first_masked(value)) is not None:
        where = f", the first at {entry_name(masked)}" if masked else ""
        raise InputError(f"{what} has masked entries{where}; fill them, or restrict the problem to the rest")
    try:
        return np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from None


def _first_masked(value: object, depth: int = 0) -> tuple[int, ...] | None:
    """NumPy drops a mask in silence, also that of a row in a list."""
    if isinstance(value, np.ma.MaskedArray):
        is_masked = value.dtype.names is None and np.ma.is_masked(value)
        return tuple(np.argwhere(np.ma.getmaskarray(value))[0]) if is_masked else None
    if isinstance(value, list | tuple) and depth < MOST_AXES and not set(map(type, value)) <= {float, int}:
        for k, member in enumerate(value):
            if (index := _first_masked(member, depth + 1)) is not None:
                return k, *index
    return None


def _from_frame(frame: pd.DataFrame, what: str) -> np.ndarray:
    if all(isinstance(dtype, np.dtype) and dtype.kind in _NUMERIC for dtype in set(frame.dtypes)):
        array = frame.to_numpy(np.result_type(*set(frame.dtypes), bool))
        if not np.isnan(array).any():
            return array
    return np.stack([_from_column(column, f"column {name!r} of {what}") for name, column in frame.items()], axis=1)


def _from_column(column: pd.Series, what: str) -> np.ndarray:
    if (missing := np.flatnonzero(column.isna())).size:
        raise InputError(f"{what} has a missing value in row {column.index[missing[0]]}; use dropna() or fillna()")
    array = np.asarray(column)
    if array.dtype.kind in "mM":
        raise InputError(f"{what} holds times; subtract an origin and divide by a unit, to make them numbers")
    if array.dtype.kind not in _NUMERIC:
        array = _from_objects(array, lambda index: f"{what}, in row {column.index[index[0]]},")
    return array.astype(floating_dtype(array.dtype), copy=False)


def _from_objects(array: np.ndarray, place: Callable[[tuple[int, ...]], str]) -> np.ndarray:
    """Python's numbers of any type. Text is not parsed, even if it spells a number."""
    kinds = set(map(type, array.flat))
    if strange := {kind for kind in kinds if not issubclass(kind, numbers.Number | np.bool_)}:
        index, entry = next(pair for pair in np.ndenumerate(array) if type(pair[1]) in strange)
        advice = "encode text as numbers, as pandas.get_dummies does" if isinstance(entry, str) else "fill or drop it"
        raise InputError(f"{place(index)} holds {entry!r:.40}, which is not a number; {advice}")
    try:
        return array.astype(complex if any(issubclass(k, complex | np.complexfloating) for k in kinds) else float)
    except OverflowError:
        index = np.unravel_index(np.argmax(abs(array)), array.shape)
        raise InputError(f"{place(tuple(map(int, index)))} is too large for double precision; rescale it") from None


def sparse_copy(matrix: sp.sparray | sp.spmatrix) -> sp.csr_array:
    """A sparse matrix of any format in canonical form: floating, sorted, and with no duplicates or stored zeros."""
    copy = matrix.copy()  # SciPy sorts and sums in place while it converts
    if hasattr(copy, "check_format"):
        try:
            copy.check_format(full_check=True)
        except ValueError as error:
            raise InputError(f"the sparse matrix is malformed ({error}); build it again from its entries") from None
    copy = sp.csr_array(copy)
    copy.sum_duplicates()
    copy = copy.astype(floating_dtype(copy.dtype), copy=False)
    if not (finite := np.isfinite(copy.data)).all():
        first = np.argmin(finite)
        index = (int(np.searchsorted(copy.indptr, first, side="right")) - 1, int(copy.indices[first]))
        raise InputError(f"the sparse matrix holds NaN or infinite values, the first at {index}; remove them first")
    copy.eliminate_zeros()
    return copy
