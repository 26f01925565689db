"""One of our functions as a PyProximal operator."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from ..core.errors import UnsupportedError
from ..core.node import require_data
from ..core.shapes import Shape, ShapeLike, as_shape, unify
from ..functions.base import Function
from ..functions.feasibility import Value
from ..functions.numerics import flattened
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.virtual import ArrayLike


class ProxView:
    """One of our functions on flat arrays."""

    def __init__(self, function: Function, dims: Shape | None) -> None:
        super().__init__(None, function.hasgrad)  # type: ignore[call-arg]
        self.function, self.dims = function, dims

    def _shaped(self, x: ArrayLike) -> Array:
        return arrays.reshape(arrays.as_array(x), self.dims)

    def __call__(self, x: ArrayLike) -> Value:
        return self.function(self._shaped(x))

    def prox(self, x: ArrayLike, tau: float) -> Array:
        return flattened(self.function.prox(self._shaped(x), tau))

    def proxdual(self, x: ArrayLike, tau: float) -> Array:
        return flattened(self.function.proxdual(self._shaped(x), tau))

    def grad(self, x: ArrayLike) -> Array:
        return flattened(self.function.grad(self._shaped(x)))

    def __reduce__(self) -> tuple[Callable[[Function, Shape | None], ProxView], tuple[Function, Shape | None]]:
        return to_pyproximal, (self.function, self.dims)


@cache
def _operator_class() -> type[ProxView]:
    try:
        from pyproximal import ProxOperator
    except ImportError:
        raise UnsupportedError("to_pyproximal needs PyProximal; run pip install pyproximal") from None
    return type("OpsplitFunction", (ProxView, ProxOperator), {})


@arrays.exported.register(Function)
def to_pyproximal(function: Function, shape: ShapeLike | None = None) -> ProxView:
    require_data(function)
    dims = unify(function.shape, None if shape is None else as_shape(shape), f"the shape of {function} and shape=")
    return _operator_class()(function, dims)
