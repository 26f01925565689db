"""A splitting method, given as its update rules or as a resolvent expression."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property

from ..operators.core.errors import InputError
from ..operators.core.node import Bindings, Node, require_distinct_names, walk
from ..operators.monotone.triple import variable_names
from ..operators.program.block_resolvents import BlockResolvent
from ..operators.program.statements import Program
from ..operators.program.tracing import Rule, parameters_of, traced
from ..operators.program.updates import Updates
from ..operators.resolvents.maps import Map, scheme_of
from .scheme import Scheme


class RuleScheme(Scheme):
    """A scheme that steps as its rules were written. Its problem and its triple are found from them."""

    _has_metric = False

    def __init__(self, updates: Updates) -> None:
        self._updates = updates
        require_distinct_names(updates)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key in ("_updates", "name")}

    @property
    def _source(self) -> Node:
        return self._updates

    def _substituted(self, bindings: Bindings) -> Scheme:
        twin = copy.copy(self)
        twin._updates = self._updates.substituted(bindings)
        return twin

    @cached_property
    def _program(self) -> Program:
        return self._updates.program

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(register.name for register in self._updates.program.state)

    @property
    def shapes(self) -> tuple[tuple[int, ...] | None, ...]:
        return tuple(map(self._updates.program.shapes.get, self._updates.program.state))


def iteration(rule: Rule | Map, variables: str | Iterable[str] | None = None) -> Scheme:
    """A scheme from its update rules, or from a resolvent expression T, for x⁺ = T(x). It serves as a decorator.

    Args:
        rule: A function that takes the variables and returns their next values. It is run once, on symbols. It may
            add them, scale them by numbers and scalar symbols, add arrays and `vector`s to them, and apply maps,
            `prox`, `grad`, single-valued operators, resolvents and `argmin`.
        variables: The names of the variables, as in "x p". By default they are the names of the parameters.
    """
    if not callable(rule) or (isinstance(rule, Node) and not isinstance(rule, Map)):
        raise InputError(f"iteration() takes a function of the variables or a resolvent expression, not {rule!r}")
    if not isinstance(rule, Map):
        return RuleScheme(Updates(traced(rule, parameters_of(rule) if variables is None else variable_names(variables))))
    count = next((part.metric.size[0] for part in walk(rule) if isinstance(part, BlockResolvent)), 1)
    names = variable_names(variables, count)
    return RuleScheme(Updates(traced(lambda *c: rule(c if count > 1 else c[0]), names)))


@scheme_of.register
def _(map_: Map) -> Scheme:
    return iteration(map_)
