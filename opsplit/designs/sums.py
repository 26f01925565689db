"""The methods with the fewest variables for a sum of operators: Douglas-Rachford on a few graphs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from ..operators.core.node import symbols
from ..operators.linear.constructors import scalar
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.leaves import LinearOperator, Opaque
from ..operators.monotone.triple import variable_names
from ..operators.program.statements import unused_name
from ..schemes.graphs import Edge, graph_scheme, path, ring
from ..schemes.scheme import Scheme
from .row import Row
from .soundness import is_sound

# Beyond so many operators, a graph with n²/4 edges or more costs more in sums than it can save in steps.
_MOST_DENSE = 16


def _graphs(n: int) -> Iterator[tuple[str, list[Edge], list[Edge]]]:
    """Each with its spanning tree. An edge makes the later operator wait, and an edge of the tree is a variable."""
    first, last = [(0, k) for k in range(1, n)], [(k, n - 1) for k in range(n - 1)]
    yield "path", path(n), path(n)
    if n == 2:
        return
    yield "star from the first", first, first
    yield "star to the last", last, last
    yield "ring on a path", ring(n), path(n)
    if n > 3:
        binary = [((k - 1) // 2, k) for k in range(1, n)]
        yield "binary tree", binary, binary
        yield "two stars", sorted({*first, *last}), first
    if n <= _MOST_DENSE:
        complete, half = list(itertools.combinations(range(n), 2)), n // 2
        yield "complete on a star to the last", complete, last
        yield "complete on a star from the first", complete, first
        yield "complete on a path", complete, path(n)
        if n > 3:
            bipartite = list(itertools.product(range(half), range(half, n)))
            yield "two halves", bipartite, [(i, j) for i, j in bipartite if j - half - i in (0, 1)]


def sum_designs(
    operators: Sequence[Monotone], forward: Monotone | None, title: str, names: Sequence[str] | None
) -> Iterator[Row]:
    """A forward term has a place only between two operators, as in Davis and Yin's method."""
    n = len(operators)
    if n < 2 or (forward is not None and n > 2):
        return
    if isinstance(forward, LinearOperator):
        forward = Opaque(forward.map)  # as a map it would be a coupling, and not be evaluated
    name = unused_name("γ", symbols(*operators, *([] if forward is None else [forward])))
    step = scalar(name)
    variables = None if names is None else variable_names(names, 2 * n - 1)
    for graph, edges, tree in _graphs(n):
        scheme = graph_scheme(operators, edges, tree, variables, step)
        if forward is not None:
            operator = scheme.operator + Block.of((3, 3), {(1, 0): step * forward})
            scheme = Scheme(operator, scheme.metric, variables=scheme.variables)
            if not is_sound(scheme._theorem):
                continue
        yield Row(scheme, graph + title, "none", graph + title, (name,), n - 1)
