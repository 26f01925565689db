"""The three block operators that make a splitting method."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..core.arguments import shown
from ..core.errors import InputError, ShapeError, located
from ..core.node import Bindings, Node, checked_name
from ..core.shapes import Shape, unify
from ..linear.assembly import assembled
from ..linear.constructors import linear
from ..linear.expression import LinearMap
from ..maps.stacking import Layout
from .base import Monotone, OperatorLike, as_operator
from .block import Block, BlockLike, Position
from .calculus import split

# One operator on the first variable, one for each variable, a dict by name or position, or a block operator.
ForwardLike: TypeAlias = BlockLike | Mapping[str, OperatorLike] | Mapping[Position, Monotone] | None


class Triple(Node):
    """0 ∈ 𝒜c̃ + ℬc + 𝒬(c̃ − c) and c⁺ = c + ℳ(c̃ − c), with the shapes of the variables worked out.

    𝒜 is kept as its `linear` part, the `set_valued` operators on its diagonal, and any `explicit`
    operators off it, which are only ever evaluated.
    """

    def __init__(
        self,
        operator: BlockLike,
        metric: BlockLike,
        relaxation: BlockLike = 1,
        forward: ForwardLike = None,
        variables: str | Iterable[str] | None = None,
        shapes: Sequence[Shape | None] = (),
    ) -> None:
        with located("the operator 𝒜"):
            self.operator = Block(operator)
        n = self.size = self.operator.size[0]
        if self.operator.size != (n, n):
            raise ShapeError(f"the operator 𝒜 must be square, not {n}×{self.operator.size[1]}")
        self.variables = variable_names(variables, n)
        self.set_valued: dict[int, Monotone] = {}
        self.explicit: dict[Position, Monotone] = {}
        entries = {}
        for (i, j), value in self.operator.entries.items():
            entries[i, j], rest = split(value)
            if rest is not None and i == j:
                self.set_valued[i] = rest
            elif rest is not None:
                self.explicit[i, j] = rest
        self.forward = _forward_terms(forward, self.variables)
        self.shapes = list(shapes) or [None] * n
        self._infer("𝒜", {**self.explicit, **{(i, i): value for i, value in self.set_valued.items()}})
        self._infer("ℬ", self.forward)
        self._infer("𝒜", entries)
        blocks = {"𝒜": entries}
        for label, given in (("𝒬", metric), ("ℳ", relaxation)):
            with located(f"the {'metric' if label == '𝒬' else 'relaxation'} {label}"):
                blocks[label] = self._square(given).entries
        before = None
        while before != self.shapes:
            before = list(self.shapes)
            for label, block in blocks.items():
                self._infer(label, block)
            self._infer("𝒜", self.explicit)
        self.linear, self.metric, self.relaxation = (self._shaped(block) for block in blocks.values())

    def _square(self, given: BlockLike) -> Block:
        if isinstance(given, np.ndarray) and given.shape == (self.size, self.size) != (1, 1):
            given = given.tolist()  # one number for each block
        elif isinstance(given, list | tuple) and given and not any(isinstance(row, list | tuple) for row in given):
            given = Block.diagonal(given)
        block = Block.square(given, self.size)
        if block.size == (1, 1) != (self.size, self.size):
            block = self._partitioned(block[0, 0])
        if block.size != (self.size, self.size):
            raise ShapeError(f"it is {block.size[0]}×{block.size[1]}, but 𝒜 is {self.size}×{self.size}")
        if not block.is_linear:
            raise InputError("its entries must be linear maps")
        return block

    def _partitioned(self, whole: LinearMap) -> Block:
        """One matrix on all the variables, cut into blocks."""
        shapes = [shape for shape in self.shapes if shape is not None]
        matrix = assembled(whole) if whole.ishape else None
        if matrix is None or len(shapes) < self.size or matrix.shape != (sum(map(math.prod, shapes)),) * 2:
            raise ShapeError(f"give {self.size}×{self.size} blocks, or one matrix on variables of shapes {self.shapes}")
        ends = Layout(shapes).offsets
        matrix = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
        indices = range(self.size)
        return Block([[linear(matrix[ends[i] : ends[i + 1], ends[j] : ends[j + 1]]) for j in indices] for i in indices])

    def _infer(self, label: str, entries: Mapping[Position, LinearMap | Monotone]) -> None:
        for (i, j), value in entries.items():
            row, column = self.variables[i], self.variables[j]
            try:
                if isinstance(value, LinearMap):
                    value = value.shaped(self.shapes[j], self.shapes[i])
                    self.shapes[j] = value.ishape
                    self.shapes[i] = unify(self.shapes[i], value.oshape)
                else:
                    self.shapes[i] = self.shapes[j] = unify(unify(self.shapes[i], self.shapes[j]), value.shape)
            except ShapeError as error:
                raise ShapeError(f"block ({row}, {column}) of {label}, which is {value}: {error}") from None

    def _shaped(self, entries: dict[Position, LinearMap]) -> Block:
        shaped = {(i, j): value.shaped(self.shapes[j], self.shapes[i]) for (i, j), value in entries.items()}
        return Block.of((self.size, self.size), shaped)

    def parts(self) -> Iterator[Node]:
        yield from (self.operator, self.metric, self.relaxation, *self.forward.values())

    def replaced(self, **changes: Any) -> Triple:
        """The same triple but for some of the constructor's arguments."""
        given = {
            name: getattr(self, name) for name in ("operator", "metric", "relaxation", "forward", "variables", "shapes")
        }
        return Triple(**given | changes)

    def substituted(self, bindings: Bindings) -> Triple:
        changes: dict[str, Any] = {"forward": {at: value.substituted(bindings) for at, value in self.forward.items()}}
        for name, label in (("operator", "𝒜"), ("metric", "𝒬"), ("relaxation", "ℳ")):
            with located(label):
                changes[name] = getattr(self, name).substituted(bindings)
        return self.replaced(**changes)


def variable_names(variables: str | Iterable[str] | None, count: int | None = None) -> tuple[str, ...]:
    """Names from a list or from a string such as "x p". With no `count`, any number will do."""
    if variables is None:
        return ("x",) if count == 1 else tuple(f"x{k + 1}" for k in range(count or 0))
    given = variables.replace(",", " ").split() if isinstance(variables, str) else variables
    names = tuple(map(checked_name, given)) if isinstance(given, Iterable) else ()
    count = count or len(names) or 1
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"variables must be {count} different names, one for each block, not {shown(variables)}")
    return names


def _forward_terms(forward: ForwardLike, names: tuple[str, ...]) -> dict[Position, Monotone]:
    """ℬ from one operator on the first variable, one for each variable, a dict by name, or a block operator."""
    size = len(names)
    if forward is None or (isinstance(forward, dict) and all(isinstance(key, tuple) for key in forward)):
        return dict(forward or {})
    with located("the forward term ℬ"):
        if isinstance(forward, dict):
            if unknown := [key for key in forward if key not in names]:
                raise InputError(f"there is no variable {unknown[0]!r}; the variables are {', '.join(names)}")
            forward = [forward.get(name, 0) for name in names]
        if not isinstance(forward, Block | list | tuple):
            return {(0, 0): as_operator(forward)}
        if isinstance(forward, Block) or any(isinstance(row, list | tuple) for row in forward):
            block = Block(forward)
        else:
            block = Block.diagonal([0 if term is None else term for term in forward])
        if block.size != (size, size):
            raise ShapeError(f"it has {block.size[0]} blocks, but 𝒜 has {size}")
        return {at: as_operator(value) for at, value in block.entries.items()}
