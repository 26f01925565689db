"""Graph Douglas-Rachford, after Bredies, Chenchene and Naldi's extension of the method to graphs."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_tree, connected_components

from ..operators.core.errors import InputError
from ..operators.linear.constructors import scalar
from ..operators.linear.expression import LinearMap, constant
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from .scheme import Scheme

Edge = tuple[int, int]
Edges = Iterable[Iterable[int]]

_STEP = scalar("γ")


def checked_edges(edges: Edges, count: int | None = None, what: str = "edges") -> list[Edge]:
    """Pairs (i, j) with i < j, from a list of pairs or a NetworkX graph. With a `count`, they connect that many."""
    edges = getattr(edges, "edges", edges)
    if not isinstance(edges, Iterable) or not (edges := list(edges)):
        raise InputError(f"the {what} are a list of one or more pairs of nodes")
    pairs = []
    for edge in edges:
        ends = tuple(edge) if isinstance(edge, Iterable) else ()
        are_nodes = all(isinstance(k, numbers.Integral) and 0 <= int(k) < (count or math.inf) for k in ends)
        if len(ends) != 2 or not are_nodes or ends[0] == ends[1]:
            last = "" if count is None else f" to {count - 1}"
            raise InputError(f"{what} are pairs of different nodes, numbered from 0{last}, and {edge!r} is not one")
        pairs.append((int(min(ends)), int(max(ends))))
    pairs = list(dict.fromkeys(pairs))
    count = count or 1 + max(map(max, pairs))
    if len(pairs) < count - 1 or connected_components(_adjacency(pairs, count), directed=False)[0] > 1:
        raise InputError(f"the {what} must connect all {count} nodes")
    return pairs


def _adjacency(edges: Sequence[Edge], count: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(edges)), tuple(np.array(edges, dtype=np.int32).T)), shape=(count, count))


def graph_scheme(
    operators: Sequence[Monotone],
    edges: Edges,
    tree: Edges | None = None,
    variables: str | Sequence[str] | None = None,
    step: LinearMap = _STEP,
) -> Scheme:
    """The triple that finds a zero of T₁ + … + Tₙ, with 𝒟 = [Z; I] for the incidence matrix Z of the tree."""
    n = len(operators)
    edges = checked_edges(edges, n)
    if tree is None:
        tree = sorted(zip(*breadth_first_tree(_adjacency(edges, n), 0, directed=False).nonzero(), strict=True))
    tree = checked_edges(tree, n, "edges of the tree")
    if len(tree) != n - 1 or not set(tree) <= set(edges):
        raise InputError(f"the tree must be {n - 1} of the graph's edges")
    incidence = sp.coo_array((np.tile([1.0, -1.0], n - 1), (np.ravel(tree), np.repeat(range(n - 1), 2))), (n, n - 1))
    in_tree = _adjacency(tree, n)
    others = _adjacency(edges, n) - in_tree
    coupling = in_tree - in_tree.T - 2 * others.T + sp.diags_array((others + others.T).sum(axis=1))
    linear = sp.block_array([[coupling, -incidence], [incidence.T, None]])
    factor = sp.vstack([incidence, sp.eye_array(n - 1)])
    operator = _scalars(linear) + Block.diagonal([*(step * T for T in operators), *[0] * (n - 1)])
    names = variables or [*(f"x{k + 1}" for k in range(n)), *(f"w{k + 1}" for k in range(n - 1))]
    return Scheme(operator, _scalars(factor @ factor.T), variables=names)


def _scalars(matrix: sp.sparray) -> Block:
    entries = sp.coo_array(sp.csr_array(matrix).sorted_indices())
    maps = {value: constant(value) for value in set(entries.data.tolist())}
    positions = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
    return Block.of(matrix.shape, dict(zip(positions, map(maps.__getitem__, entries.data.tolist()), strict=True)))


def path(n: int) -> list[Edge]:
    return [(k, k + 1) for k in range(n - 1)]


def ring(n: int) -> list[Edge]:
    return [*path(n), (0, n - 1)]
