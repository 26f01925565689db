"""An object with PyProximal's interface as one of our functions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError, OpsplitError, OpsplitWarning, ShapeError
from ..core.shapes import Shape
from ..functions.base import Function
from ..functions.feasibility import Value
from ..functions.steps import Step, single_step
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.numpy_detour import through_numpy
from ..spaces.virtual import ArrayLike
from .prox_trial import prox_error

if TYPE_CHECKING:
    from pyproximal import ProxOperator

# A prox whose relative error is beyond the first is reported, and beyond the second refused.
_ACCURATE, _USABLE = 1e-5, 1e-3
# The calls at which it is tested grow by this factor, so a run pays little and is tested near its end too.
_TRIAL_SPACING = 8

WAIVER = "to run it with no guarantee, wrap it as function(operator, convex=False)"


class PyProximalFunction(Function):
    """It is given flat copies, since some operators write into their input. Its prox is tested as it is used."""

    def __init__(
        self, operator: ProxOperator, shape: Shape | None, *, indicator: bool = False, convex: bool = True
    ) -> None:
        self.operator, self.shape, self.indicator = operator, shape, indicator
        self.name = type(operator).__name__.lstrip("_")
        self._calls, self._next_trial = 0, 1 if convex else math.inf
        if not convex:
            self._doubt = f"{self.name} is not convex"

    def _raw(self, method: Callable[..., ArrayLike], host: np.ndarray, *rest: float) -> Any:
        try:
            return method(host.flatten(), *rest)
        except OpsplitError:
            raise
        except ValueError as error:
            raise (ShapeError if "shape" in str(error) else InputError)(
                f"the operator {self} failed on an array of shape {host.shape} ({error}); check the sizes it was given"
            ) from error

    def _on_host(self, method: Callable[..., ArrayLike], host: np.ndarray, *rest: float) -> np.ndarray:
        result = arrays.to_host(arrays.as_array(self._raw(method, host, *rest), f"the result of {self}"))
        if arrays.is_complex(result) and not arrays.is_complex(host):
            # A prox by FFT leaves rounding in the imaginary part.
            noise = 64 * arrays.epsilon(result) * arrays.norm(result)
            result = result.real if arrays.norm(result.imag) <= noise else result
        return np.array(arrays.convert(arrays.reshape(result, host.shape, f"the result of {self}"), host))

    def _own_value(self, host: np.ndarray) -> float | bool | None:
        """A number, whether the point is in its set, or `None` if it has no value."""
        try:
            value = self._raw(self.operator, host) if callable(self.operator) else None
        except NotImplementedError:
            return None
        return value if value is None else bool(value) if isinstance(value, bool | np.bool_) else float(np.real(value))

    def value(self, x: Array) -> Value:
        value = self._own_value(host := arrays.to_host(x))
        if not isinstance(value, bool):
            return super().value(x) if value is None else value
        # Its tests of membership are exact, and so may reject its own projections.
        slack = max(1e-7, 64 * arrays.epsilon(host)) * arrays.norm(host)
        return 0.0 if value or arrays.norm(host - self._prox(host, 1.0)) <= slack else math.inf

    def proximal(self, v: Array, step: Step) -> Array:
        number = arrays.as_float(single_step(step))

        def on_host(host: np.ndarray) -> np.ndarray:
            self._calls += 1
            if self._calls >= self._next_trial and arrays.all_finite(host):
                self._try_prox(host, number)
            return self._prox(host, number)

        return through_numpy(on_host, v, f"PyProximal's {self}")

    def _prox(self, host: np.ndarray, step: float) -> np.ndarray:
        return self._on_host(self.operator.prox, host, step)

    def _try_prox(self, host: np.ndarray, step: float) -> None:
        def number(x: np.ndarray) -> float:
            return value if isinstance(value := self._own_value(x), float) else math.nan

        with np.errstate(all="ignore"):
            error = prox_error(self._prox, number, host.astype(np.result_type(host, float)), step)
        found = f"the prox of {self} is not that of a convex function with its value: it is off by {error:.0e}"
        if error > _USABLE:
            raise InputError(f"{found}. If it iterates, give it more iterations; {WAIVER}")
        self._next_trial = math.inf if error > _ACCURATE else _TRIAL_SPACING * self._calls
        if error > _ACCURATE:
            warnings.warn(f"{found}, and so may be any result; give it more iterations", OpsplitWarning, stacklevel=2)

    def gradient(self, x: Array) -> Array:
        if not getattr(self.operator, "hasgrad", False):  # its `grad` is then that of the Moreau envelope
            return super().gradient(x)
        with np.errstate(invalid="ignore"):  # its norm claims a gradient, and divides by zero at the kink
            gradient = through_numpy(lambda host: self._on_host(self.operator.grad, host), x, f"PyProximal's {self}")
        return gradient if arrays.all_finite(gradient) or not arrays.all_finite(x) else super().gradient(x)
