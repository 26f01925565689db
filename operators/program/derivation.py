"""From a triple to its iteration, by solving (𝒜 + 𝒬)c̃ ∋ 𝒬c one block at a time."""

from __future__ import annotations

import heapq
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..core.errors import SplittingError
from ..linalg.signs import is_invertible
from ..linalg.structure import vanishes
from ..linear.expression import IDENTITY, ZERO, LinearMap
from ..monotone.block import Block
from ..monotone.triple import Triple
from .statements import Assign, Call, Combination, Evaluate, Program, Register, added, inlined, plus, times, unused_name


def derive(triple: Triple) -> Program:
    """The iteration in the triple's own variables."""
    state = tuple(Register(name) for name in triple.variables)
    relaxation = triple.relaxation.rows()
    is_final = [list(row) == [i] and row[i].number == 1 for i, row in enumerate(relaxation)]
    predicted = tuple(Register(old.name, "+" if final else "~") for old, final in zip(state, is_final, strict=True))
    right = [{state[j]: value for j, value in row.items()} for row in triple.metric.rows()]
    statements: list[Assign] = []
    for (i, j), operator in triple.forward.items():
        value = Register(unused_name(f"b{len(statements) + 1}", triple.variables), "forward")
        statements.append(Evaluate(value, {state[j]: IDENTITY}, operator))
        right[i] = plus(right[i], {value: -IDENTITY})
    statements += _Elimination(triple, right, predicted).statements()
    following = tuple(Register(name, "+") for name in triple.variables)
    for i, row in enumerate(relaxation):
        if not is_final[i]:
            moves = [pair for j, value in row.items() for pair in ((predicted[j], value), (state[j], -value))]
            statements.append(Assign(following[i], added([(state[i], IDENTITY), *moves])))
    shapes = {
        r: shape
        for registers in (state, predicted, following)
        for r, shape in zip(registers, triple.shapes, strict=True)
    }
    return inlined(Program(state, tuple(statements), following, predicted, shapes))


def reduced_names(taken: Sequence[str], count: int) -> tuple[str, ...]:
    stem = unused_name("v", taken)
    return (stem,) if count == 1 else tuple(f"{stem}{k + 1}" for k in range(count))


def derive_factored(triple: Triple, factor: Block, weight: Block, names: Sequence[str] = ()) -> Program:
    """The iteration in v = 𝒟ᴴc, where 𝒬 = 𝒟P𝒟ᴴ and the relaxation is a scalar."""
    state = tuple(Register(name) for name in names or reduced_names(triple.variables, factor.size[1]))
    predicted = tuple(Register(name, "~") for name in triple.variables)
    right = [{state[j]: value for j, value in row.items()} for row in (factor @ weight).rows()]
    statements = _Elimination(triple, right, predicted).statements()
    relaxation = triple.relaxation.scalar
    assert relaxation is not None
    following = tuple(Register(register.name, "+") for register in state)
    for old, new, row in zip(state, following, factor.H.rows(), strict=True):
        image = {predicted[i]: value for i, value in row.items()}
        statements.append(Assign(new, plus(added([(old, 1 - relaxation)]), times(relaxation, image))))
    widths = factor.H.shapes(triple.shapes)[0]
    shapes = dict(zip((*state, *following, *predicted), (*widths, *widths, *triple.shapes), strict=True))
    return inlined(Program(state, tuple(statements), following, predicted, shapes))


class _Elimination:
    """Orders the strongly connected components of 𝒜 + 𝒬, and breaks cycles by Schur complements."""

    def __init__(self, triple: Triple, right: list[Combination], unknowns: Sequence[Register]) -> None:
        self.triple, self.right, self.unknowns = triple, list(right), unknowns
        rows = (triple.linear + triple.metric).rows()
        self.diagonal = [row.pop(i, ZERO.shaped(triple.shapes[i], triple.shapes[i])) for i, row in enumerate(rows)]
        self.rows = [{j: value for j, value in row.items() if not vanishes(value)} for row in rows]
        self.evaluated: list[list[int]] = [[] for _ in rows]
        for i, j in triple.explicit:
            self.evaluated[i].append(j)

    def statements(self) -> list[Assign]:
        statements: list[Assign] = []
        pending = self._components(list(range(self.triple.size)))[::-1]
        while pending:
            component = pending.pop()
            if len(component) == 1:
                statements += self._solved(component[0])
            else:
                self._eliminate_one(component)
                pending += self._components(component)[::-1]
        return statements

    def _components(self, blocks: list[int]) -> list[list[int]]:
        """The strongly connected components in an order of evaluation, earlier variables first."""
        local = {block: k for k, block in enumerate(blocks)}
        edges = [(local[i], local[j]) for i in blocks for j in (*self.rows[i], *self.evaluated[i]) if j in local]
        if not edges:
            return [[block] for block in blocks]
        graph = sp.csr_array((np.ones(len(edges)), tuple(np.array(edges, dtype=np.int32).T)), shape=(len(blocks),) * 2)
        count, labels = connected_components(graph, connection="strong")
        members: list[list[int]] = [[] for _ in range(count)]
        for block, label in zip(blocks, labels, strict=True):
            members[label].append(block)
        waiting, readers = [0] * count, [list[int]() for _ in range(count)]
        for reader, source in sorted({(labels[i], labels[j]) for i, j in edges if labels[i] != labels[j]}):
            waiting[reader] += 1
            readers[source].append(reader)
        ready = sorted((members[label][0], label) for label in range(count) if not waiting[label])
        order = []
        while ready:
            label = heapq.heappop(ready)[1]
            order.append(members[label])
            for reader in readers[label]:
                waiting[reader] -= 1
                if not waiting[reader]:
                    heapq.heappush(ready, (members[reader][0], reader))
        return order

    def _eliminate_one(self, component: list[int]) -> None:
        involved = {j for i in component for j in self.evaluated[i]} | {i for i in component if self.evaluated[i]}
        linear = (k for k in component if k not in self.triple.set_valued and k not in involved)
        k = next((k for k in linear if is_invertible(self.diagonal[k])), None)
        if k is None:
            raise self._no_splitting(component)
        for i in component:
            if i != k and k in self.rows[i]:
                multiplier = -self.rows[i].pop(k) @ self.diagonal[k].inv
                self.right[i] = plus(self.right[i], times(multiplier, self.right[k]))
                for j, value in self.rows[k].items():
                    if j == i:
                        self.diagonal[i] = self.diagonal[i] + multiplier @ value
                    elif vanishes(entry := self.rows[i].get(j, ZERO) + multiplier @ value):
                        self.rows[i].pop(j, None)
                    else:
                        self.rows[i][j] = entry

    def _no_splitting(self, component: list[int]) -> SplittingError:
        names = self.triple.variables
        message = (
            f"the blocks {', '.join(names[i] for i in component)} depend on each other, so the triple does not split"
        )
        above = [(i, j) for i in component for j in self.rows[i] if j > i and j in component]
        cures = [f"({names[i]}, {names[j]}) of 𝒬 to {self.triple.metric[i, j] - self.rows[i][j]}" for i, j in above[:4]]
        if cures:
            message += f"; to break the cycle, set entry {', and entry '.join(cures)}"
        return SplittingError(message)

    def _solved(self, i: int) -> list[Assign]:
        statements: list[Assign] = []
        name, target = self.triple.variables[i], self.unknowns[i]
        known = {self.unknowns[j]: -value for j, value in self.rows[i].items()}
        for j in self.evaluated[i]:
            value = Register(f"{name}:{self.triple.variables[j]}", "forward")
            statements.append(Evaluate(value, {self.unknowns[j]: IDENTITY}, self.triple.explicit[i, j]))
            known[value] = -IDENTITY
        terms: Combination = plus(self.right[i], known)
        metric: LinearMap = self.diagonal[i]
        if i in self.triple.set_valued:
            return [*statements, Call(target, terms, self.triple.set_valued[i], metric, i)]
        if metric.is_zero or (metric.concrete and not is_invertible(metric)):
            raise SplittingError(
                f"block {name} is not determined: its diagonal in 𝒜 + 𝒬 is {metric}, which has no inverse; "
                f"add a definite entry ({name}, {name}) to 𝒬"
            )
        return [*statements, Assign(target, times(metric.inv, terms))]
