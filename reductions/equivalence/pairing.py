"""Which call of one program may be which call of another."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from ...operators.monotone.base import Monotone
from ...operators.monotone.calculus import Inverse, ScaledOperator
from ...operators.program.statements import Call, Evaluate
from ..sampling.same_data import same
from ..sampling.transfer import System, layers

_MOST_PAIRINGS = 720
_FEW_CALLS = 8  # beyond which fewer pairings are tried, since each costs the cube of their number


def base_of(call: Call | Evaluate) -> Monotone:
    return layers(call.operator)[0]


def repeats_of(calls: Sequence[Call | Evaluate]) -> list[int]:
    """For each call, the first one on the same operator, up to a weight and an inverse."""

    def identity(call: Call | Evaluate) -> list[object]:
        base, found = layers(call.operator)
        kept = [layer for layer in found if not isinstance(layer, Inverse | ScaledOperator)]
        return [base, *(getattr(layer, "offset", None) or getattr(layer, "right", None) for layer in kept)]

    identities = [identity(call) for call in calls]
    return [next(k for k, other in enumerate(identities) if same(one, other)) for one in identities]


def is_placeholder(operator: Monotone) -> bool:
    return bool(getattr(operator, "function", operator).is_symbol)


def pairings_of(first: System, second: System, *, exchanging: bool) -> list[tuple[int, ...]]:
    """The ways to give each call of the first program its counterpart in the second.

    A symbol goes with its namesake if it has one, unless we are `exchanging` names.
    """
    bases = [[base_of(call) for call in system.calls] for system in (first, second)]
    spare = [
        [is_placeholder(T) and (exchanging or not any(same(T, S) for S in bases[1 - side])) for T in bases[side]]
        for side in (0, 1)
    ]
    options = [
        [
            j
            for j, other in enumerate(bases[1])
            if isinstance(first.calls[i], Call) == isinstance(second.calls[j], Call)
            and ((spare[0][i] and spare[1][j]) or same(operator, other))
        ]
        for i, operator in enumerate(bases[0])
    ]
    count = len(options)
    turns = [tuple((k + shift) % count for k in range(count)) for shift in (0, 1, -1, *range(2, count - 1))]
    turns = [turn for turn in turns if count > _FEW_CALLS and all(map(list.__contains__, options, turn))]
    found = (p for p in itertools.chain(turns, _choices(options)) if _is_a_renaming(bases[0], [bases[1][j] for j in p]))
    return list(itertools.islice(found, max(3, round(_MOST_PAIRINGS * min(1, _FEW_CALLS / count) ** 3))))


def _choices(options: list[list[int]]) -> Iterator[tuple[int, ...]]:
    """The ways to take a different option from each list."""
    stack: list[tuple[int, ...]] = [()]
    for _ in range(50 * _MOST_PAIRINGS):
        if not stack:
            return
        chosen = stack.pop()
        if len(chosen) < len(options):
            stack += [(*chosen, j) for j in reversed(options[len(chosen)]) if j not in chosen]
        else:
            yield chosen


def _is_a_renaming(first: Sequence[Monotone], second: Sequence[Monotone]) -> bool:
    """Whether a symbol that is called twice has the same counterpart both times."""
    pairs = {(repr(S), repr(T)) for S, T in zip(first, second, strict=True) if is_placeholder(S)}
    return len(pairs) == len(dict(pairs)) == len({name for _, name in pairs})
