"""A program without the calls that tell nothing: those on the zero operator, and those that repeat another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...operators.core.shapes import Shape
from ...operators.functions.flat import Linear
from ...operators.library.box import Box
from ...operators.linalg.signs import is_invertible
from ...operators.linear.expression import IDENTITY, LinearMap
from ...operators.monotone.base import Monotone
from ...operators.monotone.calculus import Inverse, Sandwich, ScaledOperator, ShiftedOperator, split
from ...operators.program.statements import (
    Assign,
    Call,
    Combination,
    Evaluate,
    Program,
    Register,
    substituted,
    times,
    unused_name,
)
from ..sampling.same_data import same
from ..sampling.transfer import is_constant, layers


class FeedbackLoop:
    """A program as its calls and its next state, each in terms of the state and the results of the calls."""

    def __init__(self, program: Program) -> None:
        expanded = program.expanded()
        self.calls = [replace(call, terms=expanded[call.target]) for call in program.calls]
        sources = {*program.state, *(call.target for call in self.calls)}
        self.following = {
            old: {new: IDENTITY} if new in sources else expanded[new]
            for old, new in zip(program.state, program.following, strict=True)
        }
        self.shapes: dict[Register, Shape | None] = dict(program.shapes)

    def replace_call(self, target: Register, value: Combination, calls: Iterable[Call | Evaluate] = ()) -> None:
        """Put other calls, if any, in place of one, whose result is then this combination."""
        at, definition = [call.target for call in self.calls].index(target), {target: value}
        later = [replace(call, terms=substituted(call.terms, definition)) for call in self.calls[at + 1 :]]
        self.calls[at:] = [*calls, *later]
        self.following = {old: substituted(row, definition) for old, row in self.following.items()}

    def new_register(self, like: Register, mark: str, shape: Shape | None) -> Register:
        taken = (register.name for register in (*self.shapes, *self.following, *(c.target for c in self.calls)))
        self.shapes[register := Register(unused_name(like.name, taken), mark)] = shape
        return register

    def program(self) -> Program:
        """The loop with only the state that some call will read. It has no outputs."""
        read = {register for call in self.calls for register in call.terms}
        for _ in self.following:
            read |= {register for old, row in self.following.items() if old in read for register in row}
        state = tuple(old for old in self.following if old in read) or tuple(self.following)
        moves = [Assign(Register(old.name, "next"), self.following[old]) for old in state]
        return Program(state, (*self.calls, *moves), tuple(move.target for move in moves), (), self.shapes)


def simplified(program: Program) -> Program:
    """The same method with fewer calls, in a state that may differ. It keeps one call at least."""
    loop = FeedbackLoop(program)
    for at in range(len(loop.calls)):
        _plainly(loop, at)
    while sum(not is_constant(call) for call in loop.calls) > 1 and (_drop_a_zero(loop) or _merge_a_repeat(loop)):
        pass
    return loop.program()


def homogeneous(program: Program) -> Program:
    """The program with zero for each constant array."""
    loop = FeedbackLoop(program)
    while constant := next(filter(is_constant, loop.calls), None):
        loop.replace_call(constant.target, {})
    return loop.program()


def _plainly(loop: FeedbackLoop, at: int) -> None:
    """Move the weight of a forward call, and the linear part of a resolvent's operator, out of the operator."""
    call = loop.calls[at]
    target = call.target
    if isinstance(call, Call):
        slope, rest = split(call.operator)
        if rest is not None and not slope.is_zero:
            loop.replace_call(target, {target: IDENTITY}, [replace(call, operator=rest, metric=call.metric + slope)])
    elif call.terms and (found := layers(call.operator)[1]) and isinstance(outer := found[0], ScaledOperator):
        loop.replace_call(target, {target: outer.weight}, [replace(call, operator=outer.base)])
        _plainly(loop, at)


def _is_zero(operator: Monotone) -> bool | None:
    """True for the zero operator, False for its inverse, which is the normal cone of the origin, and else None."""
    base, found = layers(operator)
    function, verdict = getattr(base, "function", None), None
    if isinstance(function, Linear):
        verdict = None if np.any(function.c.host) else True
    elif isinstance(function, Box):
        lower, upper = function.lower.host, function.upper.host
        is_free = np.all(lower == -np.inf) and np.all(upper == np.inf)
        verdict = True if is_free else None if np.any(lower) or np.any(upper) else False
    elif split(base)[1] is None and split(base)[0].is_zero:
        verdict = True
    for layer in reversed(found):
        if isinstance(layer, Inverse):
            verdict = None if verdict is None else not verdict
        elif isinstance(layer, Sandwich | ShiftedOperator):
            verdict = True if verdict or (isinstance(layer, Sandwich) and layer.right.is_zero) else None
    return verdict


def _drop_a_zero(loop: FeedbackLoop) -> bool:
    for call in loop.calls:
        is_zero = None if is_constant(call) else _is_zero(call.operator)
        if is_zero is (isinstance(call, Evaluate)):
            loop.replace_call(call.target, {})
            return True
        if is_zero and isinstance(call, Call) and is_invertible(call.metric):
            loop.replace_call(call.target, times(call.metric.inv, call.terms))
            return True
    return False


def _makes_the_call(first: Call | Evaluate, again: Call | Evaluate, argument: Combination) -> bool:
    is_alike = same([first.operator, _metric_of(first)], [again.operator, _metric_of(again)])
    return is_alike and all(same(map_, argument[register]) for register, map_ in first.terms.items())


def _metric_of(call: Call | Evaluate) -> LinearMap | None:
    return call.metric if isinstance(call, Call) else None


def _merge_a_repeat(loop: FeedbackLoop) -> bool:
    """Replace a call that another has made already, in this step or an earlier one, by the stored result."""
    constants, readers = (
        {call.target for call in loop.calls if is_constant(call)},
        dict[frozenset[Register], list[int]](),
    )
    for i, call in enumerate(loop.calls):
        readers.setdefault(frozenset(call.terms), []).append(i)
    for j, again in enumerate(loop.calls):
        argument = again.terms
        for delay in range(0 if is_constant(again) else len(loop.following) + 1):
            alike = (loop.calls[i] for i in readers.get(frozenset(argument), ()) if i < j or (delay and i != j))
            for first in (call for call in alike if _makes_the_call(call, again, argument)):
                stored = first.target
                for _ in range(delay):
                    held, stored = stored, loop.new_register(first.target, "", loop.shapes.get(first.target))
                    loop.following[stored] = {held: IDENTITY}
                loop.replace_call(again.target, {stored: IDENTITY})
                return True
            if any(register not in loop.following and register not in constants for register in argument):
                break
            argument = substituted(argument, loop.following)
    return False
