"""As much of the trusted code as a script uses."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from ..trusted import algebra, bounds, interpolation, polynomials


class _Definition(NamedTuple):
    name: str
    owner: str | None  # the class of a method
    text: str
    uses: frozenset[str]


def _words(*nodes: ast.AST) -> frozenset[str]:
    """The names in the code, and with a dot before them its attributes. Annotations are not evaluated."""
    found, pending = set(), list(nodes)
    while pending:
        node = pending.pop()
        found |= (
            {node.id} if isinstance(node, ast.Name) else {"." + node.attr} if isinstance(node, ast.Attribute) else set()
        )
        skipped = [getattr(node, "annotation", None), getattr(node, "returns", None)]
        pending += [child for child in ast.iter_child_nodes(node) if child not in skipped]
    return frozenset(found)


def _defined(body: list[ast.stmt], lines: list[str], owner: str | None) -> Iterator[_Definition]:
    for node in body:
        text = "\n".join(lines[node.lineno - 1 : node.end_lineno])
        if isinstance(node, ast.ClassDef):
            header = "\n".join(lines[node.lineno - 1 : node.body[0].end_lineno])
            yield _Definition(node.name, None, header, _words(*node.bases))
            yield from _defined(node.body, lines, node.name)
        elif isinstance(node, ast.FunctionDef):
            yield _Definition(node.name, owner, text, _words(node))
        elif isinstance(node, ast.Assign):
            yield _Definition(ast.unparse(node.targets[0]), owner, text, _words(node.value))


@cache
def _definitions() -> tuple[_Definition, ...]:
    sources = map(inspect.getsource, (algebra, interpolation, polynomials, bounds))
    return tuple(own for text in sources for own in _defined(ast.parse(text).body, text.split("\n"), None))


def defined_names() -> set[str]:
    return {own.name for own in _definitions() if own.owner is None}


def quoted_for(program: str) -> str:
    """The definitions that the program reaches, word for word."""
    used, kept = set(_words(ast.parse(program))) | {"Number"}, list[_Definition]()
    while len(kept) < len(reached := [own for own in _definitions() if _is_reached(own, used)]):
        kept = reached
        used.update(*(own.uses for own in kept))
    return "\n\n".join(own.text for own in kept)


def _is_reached(own: _Definition, used: set[str]) -> bool:
    if own.owner is None:
        return own.name in used
    return own.owner in used and (own.name.startswith("__") or "." + own.name in used)
