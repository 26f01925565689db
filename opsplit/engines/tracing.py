"""Arrays that record into a graph. The evaluator and the functions run on them unchanged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..operators.core.shapes import Shape
from ..operators.spaces.arrays import Array
from ..operators.spaces.virtual import Deferred, Distributed, NotTraceableError
from .graph import Graph, Varying
from .nodes import Node

_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_TO_BOOLEAN = (*_COMPARISONS, "logical_and", "logical_or", "logical_not")
_TO_REAL = ("abs", "real", "imag")
_FUNCTIONS = (*_TO_REAL, "conj", "sqrt", "exp", "log", "log1p", "sign", "maximum", "minimum", "where")
_MOST_COMPONENTS = 8


class _Namespace:
    def __getattr__(self, name: str) -> Any:
        if name not in _FUNCTIONS:
            raise NotTraceableError(name)
        return partial(_entrywise, name)

    @staticmethod
    def zeros_like(x: Any) -> Any:
        return x.combine([(0.0, x)]) if isinstance(x, Traced) else np.zeros_like(x)

    @staticmethod
    def reshape(x: Any, shape: Shape) -> Any:
        if not isinstance(x, Traced):
            return np.reshape(x, shape)
        shape = np.broadcast_to(0, x.shape).reshape(shape).shape
        return Traced(x.graph, shape, x.graph.node("view", (x.whole(),), None, shape, x.dtype))

    @staticmethod
    def sum(x: Traced, axis: int | None = None, keepdims: bool = False) -> Traced:
        if axis is None or axis % x.ndim or not keepdims:
            raise NotTraceableError("sum")
        total = x.graph.sum([(1.0, part) for part in x.components()], x.shape[1:])
        return Traced(x.graph, (1, *x.shape[1:]), [total])


def _operator(kind: str, reflected: bool = False) -> Callable[..., Any]:
    return lambda self, *other: _entrywise(kind, *((*other, self) if reflected else (self, *other)))


class Traced(Deferred):
    """An array that is one node, or one node for each index of its first axis."""

    library = "numpy"
    namespace = _Namespace()

    def __new__(cls, graph: Graph, *_: Any) -> Traced:
        return super().__new__(cls if graph.domain.communicator is None else _TracedPiece)

    def __init__(self, graph: Graph, shape: Shape, value: Node | list[Node], is_complex: bool = False) -> None:
        self.graph, self.shape, self.value = graph, shape, value
        kinds = {node.dtype.kind for node in (value if isinstance(value, list) else [value])}
        self.dtype = np.dtype(bool) if kinds == {"b"} else graph.field(is_complex or "c" in kinds)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def whole(self) -> Node:
        if isinstance(self.value, list):
            return self.graph.node("joined", self.value, None, self.shape, self.dtype)
        if self.value.dtype != self.dtype:
            return self.graph.node("positive", (self.value,), None, self.shape, self.dtype)
        return self.value

    def components(self) -> list[Node]:
        if isinstance(self.value, list):
            return self.value
        if self.ndim < 2 or self.shape[0] > _MOST_COMPONENTS:
            raise NotTraceableError("a long first axis")
        if not self.graph.domain.has_components(self.shape):
            raise NotTraceableError("a first axis that is split")
        return [self.graph.component(self.value, k) for k in range(self.shape[0])]

    def adopt(self, constant: Any) -> Any:
        # Data stay NumPy arrays, so whatever involves data alone is computed once, here.
        return constant

    def defer(self, call: Callable[[Any], Any], shape: Shape, is_complex: bool) -> Traced:
        return Traced(
            self.graph, shape, self.graph.node("call", (self.whole(),), call, shape, self.graph.field(is_complex))
        )

    def combine(self, terms: Sequence[tuple[Any, Any]]) -> Traced:
        coefficients = [c if isinstance(c, Varying) else _plain(c) for c, _ in terms]
        is_complex = any(isinstance(c, complex) for c in coefficients) or any(_is_complex(x) for _, x in terms)

        def build(nodes: list[Node], shape: Shape) -> Node:
            return self.graph.sum(list(zip(coefficients, nodes, strict=True)), shape)

        return _mapped(self.graph, build, [x for _, x in terms], is_complex)

    def _stencil(self, kind: str, node: Node, axis: int, periodic: bool) -> Node:
        if 1 in node.shape:
            raise NotTraceableError("an axis of length one")
        domain = self.graph.domain
        if not (domain.has_stencils(node.shape) and domain.has_components((len(node.shape), *node.shape))):
            raise NotTraceableError("a grid that is not split into slabs")
        return self.graph.node(kind, (node,), (axis, periodic), node.shape, node.dtype)

    def gradient(self, periodic: bool) -> Traced:
        parts = [self._stencil("difference", self.whole(), axis, periodic) for axis in range(self.ndim)]
        return Traced(self.graph, (self.ndim, *self.shape), parts)

    def gradient_adjoint(self, periodic: bool) -> Traced:
        terms = [
            (1.0, self._stencil("difference_adjoint", part, k, periodic)) for k, part in enumerate(self.components())
        ]
        return Traced(self.graph, self.shape[1:], self.graph.sum(terms, self.shape[1:]), self.dtype.kind == "c")

    def __add__(self, other: Any) -> Traced:
        return self.combine([(1.0, self), (1.0, other)])

    def __sub__(self, other: Any) -> Traced:
        return self.combine([(1.0, self), (-1.0, other)])

    def __rsub__(self, other: Any) -> Traced:
        return self.combine([(1.0, other), (-1.0, self)])

    def __neg__(self) -> Traced:
        return self.combine([(-1.0, self)])

    def __mul__(self, other: Any) -> Traced:
        return self.combine([(other, self)]) if _is_number(other) else _entrywise("multiply", self, other)

    def __truediv__(self, other: Any) -> Traced:
        return self * (1 / other) if _is_number(other) else _entrywise("divide", self, other)

    __radd__, __rmul__ = __add__, __mul__
    __rtruediv__ = _operator("divide", reflected=True)
    __abs__, __invert__ = _operator("abs"), _operator("logical_not")
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(_operator, _COMPARISONS)
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")

    def __bool__(self) -> bool:
        raise NotTraceableError("a branch on values")

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise NotTraceableError("a NumPy function")


class _TracedPiece(Traced, Distributed):
    """The trace of a distributed array. Constants made in its likeness are distributed too."""

    def zeros(self, shape: Shape) -> Array:
        return self.graph.domain.zeros(shape, self.dtype)

    def dot(self, other: Array) -> Any:
        raise NotTraceableError("an inner product")


def _is_number(x: Any) -> bool:
    return not isinstance(x, Traced) and np.ndim(x) == 0


def _is_complex(x: Any) -> bool:
    return x.dtype.kind == "c" if isinstance(x, Traced) else np.iscomplexobj(x)


def _plain(number: Any) -> complex:
    return complex(number) if np.iscomplexobj(number) else float(number)


def _mapped(
    graph: Graph, build: Callable[[list[Node], Shape], Node], operands: Sequence[Any], is_complex: bool
) -> Traced:
    """`build` on the operands whole or, if one of them is in components, on each component."""
    values = [
        x
        if isinstance(x, Traced)
        else graph.number(_plain(x))
        if _is_number(x)
        else Traced(graph, x.shape, graph.constant(x))
        for x in operands
    ]
    traced = [x for x in values if isinstance(x, Traced)]
    shape = max(x.shape for x in traced)
    if all(isinstance(x.value, Node) and x.shape == shape for x in traced):
        nodes: list[Any] = [x.value if isinstance(x, Traced) else x for x in values]
        return Traced(graph, shape, build(nodes, shape), is_complex)
    if any(x.shape not in (shape, (1, *shape[1:])) for x in traced):
        raise NotTraceableError("broadcasting")
    columns = [x.components() if isinstance(x, Traced) else [x] for x in values]
    parts = [build([column[k % len(column)] for column in columns], shape[1:]) for k in range(shape[0])]
    return Traced(graph, shape, parts, is_complex)


def _entrywise(kind: str, *operands: Any) -> Any:
    graph = next((x.graph for x in operands if isinstance(x, Traced)), None)
    if graph is None:
        return getattr(np, kind)(*operands)

    def build(nodes: list[Node], shape: Shape) -> Node:
        takes_complex = any(node.dtype.kind == "c" for node in nodes)
        if kind in ("real", "conj", "imag") and not takes_complex:
            return graph.filled(0.0, shape) if kind == "imag" else nodes[0]
        if takes_complex and kind in ("sign", "maximum", "minimum", *_COMPARISONS):
            raise NotTraceableError(f"{kind} of complex numbers")
        dtype = np.dtype(bool) if kind in _TO_BOOLEAN else graph.field(takes_complex and kind not in _TO_REAL)
        return graph.node(kind, nodes, None, shape, dtype)

    return _mapped(graph, build, operands, kind not in _TO_REAL and any(map(_is_complex, operands)))


def dot(x: Any, y: Any) -> list[Node]:
    """Nodes that add up to Re⟨x, y⟩."""
    graph = (x if isinstance(x, Traced) else y).graph
    value = _mapped(graph, lambda nodes, shape: graph.node("dot", nodes, None, shape, graph.real), (x, y), False).value
    return value if isinstance(value, list) else [value]
