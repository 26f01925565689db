"""From the vectors and the scalars that a rule has made to the statements of a program."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from ..core.errors import InputError
from ..core.node import Node
from ..linear.expression import IDENTITY, LinearMap, of_atom
from ..linear.varying import Varying
from ..linear.words import Power
from ..monotone.constant import Constant
from .recurrence import Definition, Operand, Recurrence
from .scalars import Pending, Scalar, is_scalar, scalars_in
from .statements import Assign, Call, Combination, Evaluate, Program, Register, plus, times
from .vectors import Step, Vector

MEASURED = "measured"  # the mark of a sum that only a scalar reads


class Flattening:
    """Gives a register to each call, each result, and each solve or named sum that the rule uses twice."""

    def __init__(self, state: Mapping[str, Any], following: Mapping[str, Any], labels: Mapping[int, str]) -> None:
        self.state, self.labels = state, labels
        self.following: dict[str, Any] = {
            name: Scalar("copy", [x]) if is_scalar(x) and not isinstance(x, Scalar) else x
            for name, x in following.items()
        }
        self.rows: dict[int, Combination] = {
            v.serial: {Register(name): IDENTITY} for name, v in state.items() if isinstance(v, Vector)
        }
        self.names = {t.serial: name for name, t in state.items() if isinstance(t, Scalar)}
        self.statements: list[Assign] = []
        self.definitions: list[Definition] = []
        self.known: dict[Hashable, Any] = {}
        self.labelled: set[str] = set()
        self.taken = {*state, *following}

    def program(self) -> Program:
        made, uses = self._reachable()
        results = {v.serial: name for name, v in reversed(self.following.items())}
        for v in made:
            if isinstance(v, Scalar):
                self.names[v.serial] = self.names.get(v.serial) or self._defined(v, results.get(v.serial))
            elif v.serial not in self.rows:
                self.rows[v.serial] = self._row(v, results.get(v.serial), uses[v.serial] > 1)
        following = {Register(name, "+"): v for name, v in self.following.items() if isinstance(v, Vector)}
        for target, v in following.items():
            if all(statement.target != target for statement in self.statements):
                self.statements.append(Assign(target, self.rows[v.serial]))
        next_ = {name: self.names[t.serial] for name, t in self.following.items() if isinstance(t, Scalar)}
        scalars = Recurrence(tuple(next_), tuple(self.definitions), tuple(next_.values()), frozenset(self.labelled))
        state = tuple(Register(name) for name, v in self.state.items() if isinstance(v, Vector))
        whole = Program(state, tuple(self.statements), tuple(following), (), {}, scalars if self.names else None)
        return replace(whole, statements=tuple(whole.needed_for(whole.results)))

    def _reachable(self) -> tuple[list[Vector | Scalar], Counter[int]]:
        found: dict[int, Vector | Scalar] = {}
        uses: Counter[int] = Counter()
        pending: list[Vector | Scalar] = list(self.following.values())
        while pending:
            v = pending.pop()
            uses[v.serial] += 1
            if v.serial in found:
                continue
            found[v.serial] = v
            if isinstance(v, Scalar):
                pending += [
                    *{x.serial: x for x in v.vectors}.values(),
                    *(t for t in v.operands if isinstance(t, Scalar)),
                ]
            else:
                maps = [map_ for map_, _ in v.operands] + [getattr(v.origin, "metric", None) or IDENTITY]
                pending += [*(operand for _, operand in v.operands), *scalars_in(*(m for m in maps if m.varies))]
        return [found[serial] for serial in sorted(found)], uses

    def _defined(self, t: Scalar, result: str | None) -> str:
        """The name of a scalar. One that is written twice is defined once."""
        if t.operation == "variable":
            raise InputError("the rule uses a variable of another rule; pass it as a parameter")
        operands: tuple[Operand, ...] = tuple(self.names[x.serial] if isinstance(x, Scalar) else x for x in t.operands)
        registers = tuple(map(self._measured, t.vectors))
        key = (t.operation, tuple(x.key if isinstance(x, LinearMap) else x for x in operands), registers, id(t.subject))
        if key not in self.known or result:
            label = self.labels.get(t.serial)
            name = (
                f"{result}⁺" if result else self._register(label, "").name if label else f"#{len(self.definitions):04}"
            )
            self.labelled.update([name] if result or label else [])
            self.definitions.append(Definition(name, t.operation, operands, registers, t.subject))
            self.known[key] = name
        return self.known[key]

    def _measured(self, v: Vector) -> Register:
        row = self.rows[v.serial]
        if len(row) == 1 and row == {(own := next(iter(row))): IDENTITY} and own.mark not in ("", "constant"):
            return own
        # A variable is copied, since the step may have overwritten it when its value is taken.
        if (key := frozenset((register, map_.key) for register, map_ in row.items())) not in self.known:
            self.known[key] = self._register("m", MEASURED)
            self.statements.append(Assign(self.known[key], row))
        return self.known[key]

    def _named(self, map_: LinearMap) -> LinearMap:
        """The map with its scalars under the names that they have been given."""
        if not map_.varies:
            return map_
        names = {str(Pending(t).key): of_atom(Varying(self.names[t.serial])) for t in scalars_in(map_)}
        return map_.substituted(names)

    def _register(self, wanted: str, mark: str) -> Register:
        numbered = (f"{wanted}{k}" for k in range(2, len(self.taken) + 3))
        name = next(name for name in (wanted, *numbered) if name not in self.taken)
        self.taken.add(name)
        return Register(name, mark)

    def _row(self, v: Vector, result: str | None, is_shared: bool) -> Combination:
        terms = plus(*(times(self._named(map_), self.rows[operand.serial]) for map_, operand in v.operands))
        label, origin = self.labels.get(v.serial), v.origin
        if origin is None:
            if not v.operands:
                raise InputError("the rule uses a variable of another rule; pass it as a parameter")
            if result is None and not (is_shared and ((label and len(terms) > 1) or _is_a_solve(v))):
                return terms
            target = Register(result, "+") if result else self._register(label or "y", "~")
            self.statements.append(Assign(target, terms))
            return {target: IDENTITY}
        if isinstance(origin, Step) and origin.metric is not None:
            origin = Step(origin.operator, self._named(origin.metric))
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
