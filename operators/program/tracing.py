"""From an update rule to a program, by running it once on symbolic vectors."""

from __future__ import annotations

import inspect
import linecache
import traceback
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import CellType, FunctionType

import numpy as np

from ..core.errors import InputError, OpsplitError
from ..core.names import LETTERS
from ..core.node import Node
from ..linear.expression import IDENTITY
from ..linear.words import Power
from ..monotone.constant import Constant
from ..spaces.data import Data
from .captured import Captured, function_in, visible_to
from .statements import Assign, Call, Combination, Evaluate, Program, Register, plus, times
from .vectors import ALLOWED, Step, Vector

Rule = Callable[..., Vector | Sequence[Vector]]


def parameters_of(rule: Rule) -> tuple[str, ...]:
    """The names of the variables. A parameter that has a default is not one."""
    parameters = inspect.signature(rule).parameters.values()
    if any(p.kind == p.VAR_POSITIONAL for p in parameters):
        raise InputError('a rule that takes *args needs the names of its variables, as in variables="x p"')
    names = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if not names:
        raise InputError("a rule takes its variables as parameters and returns their next values; this one has none")
    return tuple(names)


def traced(rule: Rule, names: Sequence[str]) -> Program:
    """The rule as a program. It has no outputs and no shapes yet."""
    try:
        return _traced(rule, names)
    except OpsplitError:
        # Only a vector can be multiplied by a symbol, so `sigma * b` needs the array b to be one.
        for variant in _with_arrays_as_vectors(rule):
            try:
                return _traced(variant, names)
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


def _traced(rule: Rule, names: Sequence[str]) -> Program:
    function = function_in(rule)
    captured = Captured(function)
    state = [Vector(captured=captured) for _ in names]
    try:
        results = rule(*state)
    except (OpsplitError, TypeError, AttributeError, ValueError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if function and frame.filename == function.__code__.co_filename]
        place = _shown(function, lines[-1] if lines else None)
        if isinstance(error, OpsplitError):
            raise type(error)(f"{error}{place}") from None
        advice = f"{ALLOWED}. Wrap an operator of another library with linear(), and other code with function()"
        raise InputError(f"the rule cannot be followed ({error}): {advice}{place}") from error
    following: list[Vector] = list(results) if isinstance(results, Sequence) else [] if results is None else [results]
    place = _shown(function, captured.last_line)
    if len(following) != len(state):
        raise InputError(
            f"the rule takes ({', '.join(names)}), so it must return {len(state)} next "
            f"value{'s' * (len(state) > 1)} in that order, not {len(following)}{place}"
        )
    for name, result in zip(names, following, strict=True):
        if not isinstance(result, Vector) or result.captured is not captured:
            raise InputError(f"the next value of {name} does not depend on the variables; make it a constant{place}")
    labels = {v.serial: LETTERS.get(k, k) for k, v in captured.local_names.items() if isinstance(v, Vector)}
    return _Flattening(dict(zip(names, state, strict=True)), following, labels).program()


def _shown(function: FunctionType | None, line: int | None) -> str:
    if function is None:
        return ""
    file, line = function.__code__.co_filename, line or function.__code__.co_firstlineno
    return f"\n  {file}, line {line}\n    {linecache.getline(file, line, function.__globals__).strip()}".rstrip()


class _Flattening:
    """Gives a register to each call, each result, and each solve or named sum that the rule uses twice."""

    def __init__(self, state: Mapping[str, Vector], following: Sequence[Vector], labels: Mapping[int, str]) -> None:
        self.state, self.following, self.labels = state, following, labels
        self.rows: dict[int, Combination] = {v.serial: {Register(name): IDENTITY} for name, v in state.items()}
        self.statements: list[Assign] = []
        self.known: dict[Hashable, Register] = {}
        self.taken = set(state)

    def program(self) -> Program:
        vectors, uses = self._reachable()
        results = {v.serial: name for name, v in reversed([*zip(self.state, self.following, strict=True)])}
        for v in vectors:
            if v.serial not in self.rows:
                self.rows[v.serial] = self._row(v, results.get(v.serial), uses[v.serial] > 1)
        following = tuple(Register(name, "+") for name in self.state)
        for target, v in zip(following, self.following, strict=True):
            if all(statement.target != target for statement in self.statements):
                self.statements.append(Assign(target, self.rows[v.serial]))
        whole = Program(tuple(map(Register, self.state)), tuple(self.statements), following, ())
        return Program(whole.state, tuple(whole.needed_for(following)), following, ())

    def _reachable(self) -> tuple[list[Vector], Counter[int]]:
        found: dict[int, Vector] = {}
        uses: Counter[int] = Counter()
        pending = list(self.following)
        while pending:
            v = pending.pop()
            uses[v.serial] += 1
            if v.serial not in found:
                found[v.serial] = v
                pending += [operand for _, operand in v.operands]
        return [found[serial] for serial in sorted(found)], uses

    def _register(self, wanted: str, mark: str) -> Register:
        numbered = (f"{wanted}{k}" for k in range(2, len(self.taken) + 3))
        name = next(name for name in (wanted, *numbered) if name not in self.taken)
        self.taken.add(name)
        return Register(name, mark)

    def _row(self, v: Vector, result: str | None, is_shared: bool) -> Combination:
        terms = plus(*(times(map_, self.rows[operand.serial]) for map_, operand in v.operands))
        label, origin = self.labels.get(v.serial), v.origin
        if origin is None:
            if not v.operands:
                raise InputError("the rule uses a variable of another rule; pass it as a parameter")
            if result is None and not (is_shared and ((label and len(terms) > 1) or _is_a_solve(v))):
                return terms
            target = Register(result, "+") if result else self._register(label or "y", "~")
            self.statements.append(Assign(target, terms))
            return {target: IDENTITY}
        if (key := _identity(origin, terms)) not in self.known:
            if not isinstance(origin, Step):
                target = self._register(origin.name or "b", "constant")
                self.statements.append(Evaluate(target, {}, Constant([(IDENTITY, origin)])))
            elif origin.metric is None:
                target = self._register(label or "u", "forward")
                self.statements.append(Evaluate(target, terms, origin.operator))
            else:
                target = Register(result, "+") if result else self._register(label or "y", "~")
                self.statements.append(Call(target, terms, origin.operator, origin.metric, 0))
            self.known[key] = target
        return {self.known[key]: IDENTITY}


def _is_a_solve(v: Vector) -> bool:
    """Whether it is the inverse of a sum of maps, applied to one vector."""
    firsts = [atom for map_, _ in v.operands for word in map_.terms for atom, _ in word.factors[:1]]
    return len(v.operands) == len(firsts) == 1 and isinstance(firsts[0], Power) and len(firsts[0].base_terms) > 1


def _identity(origin: Step | Node, terms: Combination) -> tuple[Hashable, ...]:
    """What two calls share if they are one call written twice."""
    subject: Node = getattr(origin.operator, "function", origin.operator) if isinstance(origin, Step) else origin
    metric = origin.metric.key if isinstance(origin, Step) and origin.metric is not None else None
    name = f"{type(subject)} {subject.name} {subject._declared}" if subject.is_symbol else id(subject)
    return name, metric, frozenset((register, map_.key) for register, map_ in terms.items())
