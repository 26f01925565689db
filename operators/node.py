"""What all expressions share: their parts, their symbols and their nesting depth."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from .errors import InputError, LimitError, UnboundError

MAX_DEPTH = 64

Bindings = Mapping[str, Any]


class Node:
    """An immutable expression. Its parts are those of its attributes that are expressions."""

    name: str | None = None
    is_symbol = False
    _depth = 0

    # Makes NumPy hand `array @ node` and `array * node` over to our reflected methods.
    __array_ufunc__ = None
    __array_priority__ = 100.0

    def parts(self) -> Iterator[Node]:
        for key, value in vars(self).items():
            if not key.startswith("_"):
                members = value if isinstance(value, tuple | list) else (value,)
                yield from (member for member in members if isinstance(member, Node))

    def named(self, name: str) -> Self:
        """The same object, printed as `name`."""
        twin = copy.copy(self)
        twin.name = checked_name(name)
        return twin

    def _nest(self, parts: Iterable[Node]) -> None:
        self._depth = 1 + max((part._depth for part in parts), default=0)
        if self._depth > MAX_DEPTH:
            raise LimitError(
                f"the expression is nested more than {MAX_DEPTH} deep; write it as a flat sum, "
                "or wrap its inner part as one function or map"
            )


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a name must be a non-empty string, not {name!r}")
    return name


def walk(*roots: Node) -> Iterator[Node]:
    """Every node under the roots, once, in a fixed order."""
    seen: dict[int, Node] = {}
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen[id(node)] = node
            yield node
            stack.extend(reversed(list(node.parts())))


def symbols(*roots: Node) -> dict[str, Node]:
    return {str(node.name): node for node in walk(*roots) if node.is_symbol}


def require_data(*roots: Node) -> None:
    unbound = symbols(*roots)
    if unbound:
        raise UnboundError(
            f"no data for the symbol{'s' * (len(unbound) > 1)} {', '.join(unbound)}; "
            f"give it with .bind({next(iter(unbound))}=...)"
        )
