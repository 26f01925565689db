"""A triple in the products u = By, where its metric reads a variable y only through its one coupling B.

The operator T of y becomes (BT⁻¹Bᴴ)⁻¹, and a block BᴴΓB of 𝒬 becomes Γ, which a correction can invert. Its resolvent is
still the call for y, followed by B.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..certificates.certificate import Origin
from ..operators.core.memo import lazy
from ..operators.core.node import Bindings
from ..operators.linalg.structure import vanishes
from ..operators.linear.expression import LinearMap, Weight
from ..operators.monotone.block import Block
from ..operators.monotone.calculus import sandwiched
from ..operators.monotone.triple import Triple
from ..operators.program.derivation import derive
from ..operators.program.statements import Assign, Call, Program, Register, inlined, times, unused_name
from ..operators.program.updates import Updates
from ..reductions.elimination.relations import quotient
from ..reductions.recovery.inclusion import FixedPointInclusion
from ..reductions.recovery.triples import Found
from ..schemes.proofs import Argument
from ..schemes.rules import RuleScheme
from ..schemes.scheme import Scheme, positive


def _divided(block: Block, j: int, B: LinearMap) -> Block | None:
    """The block with B taken from the right of column j and Bᴴ from the left of row j, if they are there."""
    for _ in range(2):
        parts = {at: quotient(value, B) for at, value in block.entries.items() if at[1] == j}
        if not all(vanishes(remainder) for _, remainder in parts.values()):
            return None
        block = Block.of(block.size, block.entries | {at: value for at, (value, _) in parts.items()}).H
    return block


def in_products(triple: Triple) -> tuple[Triple, dict[int, LinearMap]]:
    """The triple with ℳ = 1 in the products, and the map B of each variable that was replaced."""
    K, Q, maps = triple.linear, triple.metric, {}
    operators, names, shapes = dict(triple.set_valued), list(triple.variables), list(triple.shapes)
    for j, T in triple.set_valued.items():
        column = [(i, value) for (i, k), value in K.entries.items() if k == j]
        if len(column) != 1 or column[0][0] == j or column[0][1].is_scalar or any(j in at for at in triple.forward):
            continue
        B = column[0][1]
        B = -B if all(c.real < 0 for c in B.terms.values()) else B
        if (linear := _divided(K, j, B)) is not None and (metric := _divided(Q, j, B)) is not None:
            K, Q, maps[j], operators[j] = linear, metric, B, sandwiched(B, T.inv, B.H).inv
            names[j], shapes[j] = unused_name(f"u_{names[j]}", names), B.oshape
    if not maps or triple.explicit:
        return triple, {}
    operator = K + Block.of(K.size, {(j, j): T for j, T in operators.items()})
    return Triple(operator, Q, 1, triple.forward, names, shapes), maps


class _Given(Argument):
    """The triple of a program that was derived from it, and so needs no search."""

    def __init__(self, program: Program, triple: Triple) -> None:
        super().__init__(program)
        self.triple = triple

    def __reduce__(self) -> tuple[type[Argument], tuple[object, ...]]:
        return _Given, (self.program, self.triple)

    def bound(self, program: Program, bindings: Bindings) -> Argument:
        return _Given(program, self.triple.substituted(bindings))

    def _candidates(self) -> Iterator[Iterator[tuple[Found, Origin | None]]]:
        yield iter([(Found(self.triple, self.triple), None)])


class _InProducts(RuleScheme):
    """Rules that were derived from a triple. `solution` names the variable that the original method solves for."""

    def __init__(self, program: Program, triple: Triple, solution: str) -> None:
        super().__init__(Updates(program))
        self._argument, self._first = _Given(self._step, triple), solution

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_first": self._first}

    @lazy
    def _inclusion(self) -> FixedPointInclusion:
        return FixedPointInclusion(self._step, first=self._first)

    def relaxed(self, factor: Weight | str) -> Scheme:
        weight, triple = positive(factor), self._own_triple
        program = self._updates.relaxed(weight).program
        return _InProducts(program, triple.replaced(relaxation=weight * triple.relaxation), self._first)


def scheme_in_products(triple: Triple, maps: Mapping[int, LinearMap], original: Triple) -> Scheme:
    """Update rules that store the products and make the calls of the original, with the certificate of `triple`."""
    program, statements = derive(triple), []
    shapes = dict(program.shapes)
    for s in program.statements:
        if isinstance(s, Call) and s.block in maps:
            B, target = maps[s.block], Register(original.variables[s.block], "~")
            call = Call(target, times(B.H, s.terms), original.set_valued[s.block], B.H @ s.metric @ B, s.block)
            statements += [call, Assign(s.target, {target: B})]
            shapes[target] = original.shapes[s.block]
        else:
            statements.append(s)
    # A product that 𝒬 does not read is not stored.
    kept = sorted({j for _, j in triple.metric.entries} | {j for _, j in triple.forward})
    state, following = (tuple(registers[j] for j in kept) for registers in (program.state, program.following))
    rules = replace(program, state=state, statements=tuple(statements), following=following, outputs=(), shapes=shapes)
    return _InProducts(inlined(rules), triple, original.variables[0])
