"""The values that a prepared solver is given for its symbols."""

from __future__ import annotations

import numbers
from collections.abc import Container, Iterable, Mapping

from ..operators.core.errors import InputError, UnboundError, located
from ..operators.core.node import Bindings, Node, require_distinct_names, symbols
from ..operators.functions.binding import as_kind_of, symbol_named
from ..operators.linear.expression import ZERO


class Symbols:
    """Those of a problem. With `allows_zero`, a weight of zero drops its term; a step of zero would be no step."""

    def __init__(self, roots: Iterable[Node], allows_zero: bool, optional: Container[str] = ()) -> None:
        require_distinct_names(*(roots := list(roots)))
        self.known, self._allows_zero, self._optional = symbols(*roots), allows_zero, optional

    def bindings(self, given: Mapping[str, object]) -> Bindings:
        found = {}
        for key, value in given.items():
            name = symbol_named(self.known, key, value)
            with located(f"the value of {name}"):
                is_zero = self._allows_zero and self._is_scalar(name) and isinstance(value, numbers.Real) and value == 0
                found[name] = ZERO if is_zero else as_kind_of(self.known[name], value)
                if isinstance(value, str) or symbols(found[name]):
                    raise InputError("a solver takes data, and not another symbol")
        return found

    def _is_scalar(self, name: str) -> bool:
        return getattr(self.known[name], "kind", None) == "scalar"

    def require(self, values: Bindings, call: str) -> None:
        if missing := [name for name in self.known if name not in values and name not in self._optional]:
            raise UnboundError(f"no value for {', '.join(missing)}; give it as in solver.{call}({missing[0]}=...)")

    def swept(self, given: Mapping[str, object]) -> dict[str, list[object]]:
        """The values of each scalar that is given as a sequence."""
        found: dict[str, list[object]] = {}
        for key, value in given.items():
            if self._is_scalar(symbol_named(self.known, key, value)) and _is_sequence(value):
                found[key] = list(value)  # type: ignore[call-overload]
        if not found:
            scalars = [name for name in self.known if self._is_scalar(name)]
            advice = f"as in solver.path({scalars[0]}=[1, 0.1, 0.01])" if scalars else "but the problem has no scalar()"
            raise InputError(f"a path sweeps a scalar that is given as a sequence, {advice}")
        if len(lengths := {len(values) for values in found.values()}) > 1 or 0 in lengths:
            counts = ", ".join(f"{len(values)} for {key}" for key, values in found.items())
            raise InputError(
                f"the scalars of a path move together, so each needs as many values, and some: not {counts}"
            )
        return found


def _is_sequence(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Node) and getattr(value, "ndim", 1) > 0
