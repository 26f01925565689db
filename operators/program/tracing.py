"""From an update rule to a program, by running it once on symbolic vectors."""

from __future__ import annotations

import inspect
import linecache
import traceback
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from types import CellType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError, OpsplitError
from ..core.names import LETTERS
from ..spaces.data import Data
from .captured import Captured, function_in, visible_to
from .flattening import Flattening
from .scalars import Scalar, is_scalar
from .statements import Program
from .vectors import ALLOWED, Vector, constant_vector

Rule = Callable[..., Any]


def parameters_of(rule: Rule) -> tuple[str, ...]:
    """The names of the variables. A parameter that has a default is not one."""
    parameters = inspect.signature(rule).parameters.values()
    if any(p.kind == p.VAR_POSITIONAL for p in parameters):
        raise InputError('a rule that takes *args needs the names of its variables, as in variables="x p"')
    names = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if not names:
        raise InputError("a rule takes its variables as parameters and returns their next values; this one has none")
    return tuple(names)


def traced(rule: Rule, names: Sequence[str], scalars: Container[str] = ()) -> Program:
    """The rule as a program, in which these variables are `scalars`. It has no outputs and no shapes yet."""
    return _in_some_reading(rule, lambda variant: _traced(variant, names, scalars))


def traced_start(start: Rule, names: Sequence[str]) -> Program:
    """A program from what `start` takes to the first value of each variable, as an output or as a next scalar."""
    return _in_some_reading(start, lambda variant: _traced_start(variant, names))


def _in_some_reading(rule: Rule, trace: Callable[[Rule], Program]) -> Program:
    try:
        return trace(rule)
    except OpsplitError:
        # Only a vector can be multiplied by a symbol, so `sigma * b` needs the array b to be one.
        for variant in _with_arrays_as_vectors(rule):
            try:
                return trace(variant)
            except OpsplitError:
                continue
        raise


def _with_arrays_as_vectors(rule: Rule) -> list[Rule]:
    """The rule with the arrays around it made constants: first all but the matrices, and then all."""
    if not isinstance(rule, FunctionType):
        return []
    arrays = {name: value for name, value in visible_to(rule).items() if isinstance(value, np.ndarray)}
    variants: list[Rule] = []
    for chosen in ({name: value for name, value in arrays.items() if value.ndim not in (0, 2)}, arrays):
        try:
            made = {
                name: Vector(origin=Data(value, "a constant of the rule").named(name)) for name, value in chosen.items()
            }
        except OpsplitError:
            continue
        cells = zip(rule.__code__.co_freevars, rule.__closure__ or (), strict=True)
        closure = tuple(CellType(made[name]) if name in made else cell for name, cell in cells)
        twin = FunctionType(rule.__code__, rule.__globals__ | made, rule.__name__, rule.__defaults__, closure)
        twin.__kwdefaults__ = rule.__kwdefaults__
        variants += [twin] if made else []
    return variants


class _Run(NamedTuple):
    state: dict[str, Any]
    results: list[Any]
    captured: Captured
    labels: dict[int, str]
    place: str


def _run(rule: Rule, names: Sequence[str], scalars: Container[str]) -> _Run:
    function = function_in(rule)
    captured = Captured(function, constant_vector)
    state: dict[str, Any] = {name: Scalar("variable") if name in scalars else Vector() for name in names}
    for variable in state.values():
        variable.captured = captured
    try:
        results = rule(*state.values())
    except (OpsplitError, TypeError, AttributeError, ValueError, IndexError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if function and frame.filename == function.__code__.co_filename]
        place = _shown(function, lines[-1] if lines else None)
        if isinstance(error, OpsplitError):
            raise type(error)(f"{error}{place}") from None
        advice = f"{ALLOWED}. Wrap an operator of another library with linear(), and other code with function()"
        if isinstance(error, IndexError):
            advice = "for the entry of an array at a scalar k, use schedule(values)(k)"
        raise InputError(f"the rule cannot be followed ({error}): {advice}{place}") from error
    following = list(results) if isinstance(results, Sequence) else [] if results is None else [results]
    labels = {v.serial: LETTERS.get(k, k) for k, v in captured.local_names.items() if isinstance(v, Vector | Scalar)}
    return _Run(state, following, captured, labels, _shown(function, captured.last_line))


def _traced(rule: Rule, names: Sequence[str], scalars: Container[str]) -> Program:
    state, following, captured, labels, place = _run(rule, names, scalars)
    if len(following) != len(state):
        raise InputError(
            f"the rule takes ({', '.join(names)}), so it must return {len(state)} next "
            f"value{'s' * (len(state) > 1)} in that order, not {len(following)}{place}"
        )
    for name, result in zip(names, following, strict=True):
        if name in scalars:
            if not is_scalar(result):
                raise InputError(f"start= makes {name} a scalar, but its next value is not; start it as 0 * x{place}")
        elif isinstance(result, Scalar):
            raise InputError(f"the next value of {name} is a scalar, so give it a number in start={place}")
        elif not isinstance(result, Vector) or result.captured is not captured:
            raise InputError(f"the next value of {name} does not depend on the variables; make it a constant{place}")
    return Flattening(state, dict(zip(names, following, strict=True)), labels).program()


def _traced_start(start: Rule, names: Sequence[str]) -> Program:
    state, first, captured, labels, place = _run(start, parameters_of(start), ())
    if len(first) != len(names):
        raise InputError(f"start= must give a first value for each of ({', '.join(names)}), not {len(first)}{place}")
    if all(map(is_scalar, first)):
        raise InputError(f"start= gives only scalars, and a method needs a vector; a zero vector is 0 * x{place}")
    first = [x if is_scalar(x) or isinstance(x, Vector) else constant_vector(captured, x) for x in first]
    program = Flattening(state, dict(zip(names, first, strict=True)), labels).program()
    return replace(program, following=(), outputs=program.following)


def _shown(function: FunctionType | None, line: int | None) -> str:
    if function is None:
        return ""
    file, line = function.__code__.co_filename, line or function.__code__.co_firstlineno
    return f"\n  {file}, line {line}\n    {linecache.getline(file, line, function.__globals__).strip()}".rstrip()
