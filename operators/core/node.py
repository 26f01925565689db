"""What all expressions share: their parts, their symbols and their nesting depth."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from .arguments import shown
from .errors import InputError, LimitError, UnboundError

MAX_DEPTH = 64
# Of an expression written out in full. Reusing a part doubles this with each line of a user's loop.
MAX_SIZE = 1_000_000

Bindings = Mapping[str, Any]
_PLAIN = frozenset({bool, int, float, str, type(None)})


class Node:
    """An immutable expression. Its parts are those of its attributes that are expressions."""

    name: str | None = None
    is_symbol = False
    _doubt = ""  # the assumption of the theory that the user has waived for it, as a clause
    _is_in_a_class = False  # its constants say what holds in place of that assumption
    _declared: tuple[object, ...] = ()  # of a symbol: what is assumed of the objects that it stands for
    _is_outdated = False  # it wraps a user's object, which has changed since it was measured
    _depth = 0
    _size = 1

    # Makes NumPy hand `array @ node` and `array * node` over to our reflected methods.
    __array_ufunc__ = None
    __array_priority__ = 100.0
    __pandas_priority__ = 5000

    def parts(self) -> Iterator[Node]:
        found = []
        for key, value in tuple(vars(self).items()):  # another thread may be adding what it has computed
            if key[0] == "_" or type(value) in _PLAIN:
                continue
            if isinstance(value, Node):
                found.append(value)
            elif isinstance(value, tuple | list):
                found += [member for member in value if isinstance(member, Node)]
        return iter(found)

    def named(self, name: str) -> Self:
        """The same object, printed as `name`."""
        twin = copy.copy(self)
        twin.name = checked_name(name)
        return twin

    def _nest(self, parts: Iterable[Node]) -> None:
        self._measure([(part._depth + 1, part._size) for part in parts])

    def _gather(self, parts: Iterable[Node]) -> None:
        """`_nest` for a flat sum, which takes over the terms of any part that is such a sum."""
        self._measure([(part._depth + (type(part) is not type(self)), part._size) for part in parts])

    def _measure(self, parts: list[tuple[int, int]]) -> None:
        self._depth = max((depth for depth, _ in parts), default=1)
        self._size = sum(size for _, size in parts) or 1
        if self._size > MAX_SIZE:
            raise LimitError(
                f"written out, the expression would have more than {MAX_SIZE:,} terms; "
                "write a repeated term once with a weight, or apply a repeated map in a loop"
            )
        if self._depth > MAX_DEPTH:
            raise LimitError(
                f"the expression is nested more than {MAX_DEPTH} deep; write it as a flat sum, "
                "or wrap its inner part as one function or map"
            )


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a name must be a non-empty string, not {shown(name)}")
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
            stack += [*node.parts()][::-1]


def symbols(*roots: Node) -> dict[str, Node]:
    return {str(node.name): node for node in walk(*roots) if node.is_symbol}


def is_open(*roots: Node) -> bool:
    """Whether `substituted` may change something: a symbol, or a user's operator that is no longer what it was."""
    return any(node.is_symbol or node._is_outdated for node in walk(*roots))


def require_distinct_names(*roots: Node) -> None:
    """Data are given by name, so one name cannot stand for two kinds of object."""
    kinds: dict[str | None, object] = {}
    for node in walk(*roots):
        kind = (type(node), node._declared) if node.is_symbol else None
        if kind is not None and kinds.setdefault(node.name, kind) != kind:
            raise InputError(f"two symbols of different kinds or bounds are both called {node.name}; rename one")


def require_data(*roots: Node) -> None:
    unbound = symbols(*roots)
    if unbound:
        raise UnboundError(
            f"no data for the symbol{'s' * (len(unbound) > 1)} {', '.join(unbound)}; "
            f"give it with .bind({next(iter(unbound))}=...)"
        )


def holds_complex(*roots: Node) -> bool:
    return any(getattr(node, "is_complex", False) for node in walk(*roots))


def doubts(*roots: Node) -> list[str]:
    """Why nothing can be certified of these expressions, such as a term that is not convex."""
    return [node._doubt for node in walk(*roots) if node._doubt]
