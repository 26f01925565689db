"""Named methods, each as a triple. A builder takes the parts that the user gave, by symbol name."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

from ..operators.core.errors import InputError, ShapeError
from ..operators.core.node import symbols
from ..operators.functions.user import function
from ..operators.library.separable_sum import SeparableSum
from ..operators.linalg.metrics import metric
from ..operators.linear.constructors import linear, scalar
from ..operators.linear.expression import LinearMap
from ..operators.maps.stacking import Layout
from ..operators.monotone.base import Monotone, OperatorLike, as_operator
from ..operators.monotone.block import Block
from ..operators.monotone.leaves import monotone
from .graphs import checked_edges, graph_scheme, path, ring
from .paper import LAGRANGIAN, PRIMAL_DUAL, A, G, M, O, f, g, h
from .scheme import Scheme

Parts = dict[str, Any]
Builder = Callable[[Parts], Scheme]

BUILDERS: dict[str, Builder] = {}
gamma, tau, sigma = scalar("γ"), scalar("τ"), scalar("σ")


def _named(name: str) -> Callable[[Builder], Builder]:
    return lambda builder: BUILDERS.setdefault(name, builder)


def _either(parts: Parts, general: LinearMap, step: LinearMap) -> LinearMap:
    """A metric if the user gave one or asked for a preconditioner, and else the textbook's scalar."""
    wanted = parts.get("preconditioner") and not any(name in parts for name in symbols(step))
    return general if repr(general) in parts or wanted else step


@_named("DRS")
def _douglas_rachford(parts: Parts) -> Scheme:
    """Douglas-Rachford splitting, for f + g."""
    return graph_scheme([f, g], path(2), variables="x y w")


@_named("Peaceman-Rachford")
def _peaceman_rachford(parts: Parts) -> Scheme:
    """Douglas-Rachford relaxed by 2, which may cycle."""
    return _douglas_rachford(parts).relaxed(2)


@_named("PDHG")
def _pdhg(parts: Parts) -> Scheme:
    """Chambolle and Pock's primal-dual hybrid gradient method: PDS-I with the steps τ and σ."""
    return Scheme(
        PRIMAL_DUAL, [[_either(parts, M, 1 / tau), -A.H], [-A, _either(parts, G, 1 / sigma)]], variables="x p"
    )


def _admm(parts: Parts, primal: LinearMap | int, split: LinearMap | int) -> Scheme:
    P = G if "Γ" in parts else gamma
    return Scheme(
        LAGRANGIAN,
        [[primal, 0, 0], [0, split + P, 0], [0, -1, P.inv]],
        [[1, 0, 0], [0, 1, 0], [0, -P, 1]],
        variables="x a p",
    )


@_named("ADMM")
def _textbook_admm(parts: Parts) -> Scheme:
    """The alternating direction method of multipliers: LAG-VI with M = Ω = 0."""
    return _admm(parts, 0, 0)


@_named("ADMM-z")
def _admm_z(parts: Parts) -> Scheme:
    """ADMM in the variable z = p + γa, in which its metric is self-adjoint."""
    P = G if "Γ" in parts else gamma
    return Scheme([[f, -A.H @ P, A.H], [P @ A, g, -1], [-A, 1, 0]], Block.diagonal([0, 0, P.inv]), variables="x a z")


@_named("linearized-ADMM")
def _linearized_admm(parts: Parts) -> Scheme:
    """ADMM with the proximal metric 1/τ − γAᴴA, which makes the first step a plain prox."""
    return _admm(parts, _either(parts, M, 1 / tau) - A.H @ (G if "Γ" in parts else gamma) @ A, 0)


@_named("proximal-ADMM")
def _proximal_admm(parts: Parts) -> Scheme:
    """ADMM with the proximal metrics M and Ω."""
    return _admm(parts, M, O)


@_named("augmented-Lagrangian")
def _augmented_lagrangian(parts: Parts) -> Scheme:
    """The semi-implicit Arrow-Hurwicz scheme for q(u) with Uu = 0; from f, g and A, u = (x, a) and U = [A, −I]."""
    q, U, R = function("q"), linear("U"), metric("R")
    if not {"f", "g", "A"} & set(parts):
        return Scheme([[q.subdiff, U.H], [-U, 0]], [[R, 0], [0, G.inv]], variables="u p")
    first, second, map_ = function(parts.pop("f", "f")), function(parts.pop("g", "g")), linear(parts.pop("A", "A"), "A")
    map_ = map_.shaped(first.shape, second.shape)
    if map_.ishape is None or map_.oshape is None:
        raise ShapeError("the augmented Lagrangian method joins x and a, so A needs data with a shape")
    layout = Layout([map_.ishape, map_.oshape], names="xa")
    x, a = layout.part(0), layout.part(1)
    U, q = map_ @ x - a, SeparableSum([first, second], shapes=layout.shapes)
    if "M" in parts or "Ω" in parts:
        R = x.H @ M @ x + a.H @ O @ a
    scheme = Scheme([[q.subdiff, U.H], [-U, 0]], [[R, 0], [0, G.inv]], variables="u p")
    scheme._solution = x
    return scheme


@_named("proximal-point")
def _proximal_point(parts: Parts) -> Scheme:
    """The proximal point method, for f alone."""
    return Scheme([[f]], [[1 / gamma if "γ" in parts else M]], variables="x")


@_named("forward-backward")
def _forward_backward(parts: Parts) -> Scheme:
    """A forward step on the smooth h, then the prox of f. Given f and g instead, it steps forward on the smooth one."""
    backward, forward = f, h
    if "g" in parts and "h" in parts:
        backward = g
    elif "g" in parts:
        takes_g = _is_smooth(parts["g"]) and not (_is_smooth(parts.get("f")) and getattr(parts["g"], "has_prox", True))
        backward, forward = (f, g) if takes_g else (g, f)
    return Scheme([[backward]], [[_either(parts, M, 1 / gamma)]], forward=forward, variables="x")


def _is_smooth(given: OperatorLike | None) -> bool:
    operator = None if given is None else as_operator(given)
    return operator is not None and not symbols(operator) and operator.smoothness < math.inf


@_named("Condat-Vu")
def _condat_vu(parts: Parts) -> Scheme:
    """PDHG with a forward step on the smooth h, for f + g∘A + h."""
    return Scheme(PRIMAL_DUAL, _pdhg(parts).metric, forward=h, variables="x p")


@_named("Davis-Yin")
def _davis_yin(parts: Parts) -> Scheme:
    """Douglas-Rachford with a forward step on the smooth h, for f + g + h."""
    plain = _douglas_rachford(parts)
    return Scheme(plain.operator + Block.of((3, 3), {(1, 0): gamma * h}), plain.metric, variables=plain.variables)


def _operators(parts: Parts, count: int = 3) -> list[Monotone]:
    """Symbols for the `operators` part, a list or a count, whose members are moved into the parts."""
    given = parts.pop("operators", None)
    if given is None and count == 3:
        return [f, g, h]
    if given is None or isinstance(given, numbers.Integral):
        given = [None] * int(count if given is None else given)
    if not isinstance(given, list | tuple) or len(given) < 2:
        raise InputError("operators is a list of two or more functions or monotone operators, or their number")
    parts.update({f"T{k + 1}": value for k, value in enumerate(given) if value is not None})
    return [monotone(f"T{k + 1}") for k in range(len(given))]


@_named("graph-DRS")
def _graph(parts: Parts) -> Scheme:
    """Douglas-Rachford for a sum of `operators` on any connected graph of `edges`, with a spanning `tree`."""
    edges = parts.pop("edges", None)
    edges = None if edges is None else checked_edges(edges)
    count = 3 if edges is None or "operators" in parts else 1 + max(map(max, edges))
    operators = _operators(parts, count)
    complete = [(i, j) for j in range(len(operators)) for i in range(j)]
    return graph_scheme(operators, complete if edges is None else edges, parts.pop("tree", None))


@_named("Malitsky-Tam")
def _malitsky_tam(parts: Parts) -> Scheme:
    """Graph Douglas-Rachford on a ring over a path, for a sum of `operators`."""
    operators = _operators(parts)
    return graph_scheme(operators, ring(len(operators)), path(len(operators)))


@_named("Ryu")
def _ryu(parts: Parts) -> Scheme:
    """Ryu's splitting of three operators: a triangle over the star at its last node."""
    operators = _operators(parts)
    if len(operators) != 3:
        raise InputError(f"Ryu's splitting is for three operators, not {len(operators)}; use graph-DRS")
    return graph_scheme(operators, ring(3), [(0, 2), (1, 2)])
