"""Operators are held by reference, so what was measured of them is checked before it is relied on again."""

from __future__ import annotations

from typing import Protocol, Self, TypeVar

from ..core.errors import InputError
from ..core.node import Bindings, Node, walk


class Borrowed(Node):
    """A leaf over a user's object, which may change behind it."""

    def measure_again(self) -> None:
        """If the object has changed, set `_is_outdated`, after which `substituted` gives its successor."""
        raise NotImplementedError


class _Expression(Protocol):
    def substituted(self, bindings: Bindings) -> Self: ...


E = TypeVar("E", bound=_Expression)


def remeasure(*roots: Node) -> bool:
    """Whether a user's operator under the roots has changed. It costs one application of each."""
    leaves = [node for node in walk(*roots) if isinstance(node, Borrowed)]
    for leaf in leaves:
        leaf.measure_again()
    return any(leaf._is_outdated for leaf in leaves)


def renewed(expression: E) -> E:
    """The expression itself, or the same one built anew if an operator in it has changed."""
    if not isinstance(expression, Node) or not remeasure(expression):
        return expression
    rebuilt = expression.substituted({})
    if isinstance(rebuilt, Node) and any(node._is_outdated for node in walk(rebuilt)):
        raise InputError(f"an operator in {expression} has changed since that was built; build it again")
    return rebuilt
