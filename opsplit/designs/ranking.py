"""The best of the designs: by proven rate, by a race, or by memory."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from ..driver.progress import progress_bar
from ..operators.core.arguments import flag
from ..operators.core.errors import InputError, OpsplitError, OpsplitWarning, UnboundError, UnsupportedError
from ..operators.core.node import symbols
from ..operators.linear.atom import Symbol
from ..schemes.scheme import Scheme
from ..solving.entry import solve
from .row import Row
from .steps import with_steps

T = TypeVar("T")

_ENTRANTS = 16
# Tuning takes seconds. Of more designs than the first, only so many as the second are tuned.
_ALL_TUNED_UP_TO, _FINALISTS = 8, 3
# The seconds that each has in the first heat. Half go on to the next, which is twice as long.
_FIRST_HEAT, _HEATS = 0.1, 4
_TOLERANCE = 1e-6


def best(rows: Sequence[Row], by: str | None, progress: bool | None) -> Scheme:
    progress = None if progress is None else flag(progress, "progress")
    missing = [name for name in rows[0].scheme.symbols if name not in rows[0].steps]
    if by == "time" or (by is None and not missing):
        if missing:
            raise UnboundError(f'a race needs data, and {missing[0]} has none; design with data, or use by="memory"')
        return _fastest(_entrants(rows), progress)
    if by == "rate" or (by is None and _has_constants(rows[0])):
        if (scheme := _best_rate(_entrants(rows), progress)) is not None:
            return scheme
        if by == "rate":
            raise UnsupportedError(
                "no design has a proven linear rate, so none is best; declare constants, as in "
                "function('f', convexity=0.1, lipschitz=1) and linear('A', norm=1), give every weight a number, "
                'or use by="memory"'
            )
    sizes = [(row.scalars or math.inf, row.variables) for row in _shown(rows, progress)]
    return with_steps(rows[sizes.index(min(sizes))])


def _shown(items: Sequence[T], progress: bool | None) -> Iterator[T]:
    with progress_bar(progress, len(items), "design") as bar:
        for item in items:
            yield item
            if bar is not None:
                bar.update()


def _entrants(rows: Sequence[Row]) -> list[Row]:
    """One of each kind in turn, and one kind of each form in turn, since neighbours in the table are much alike."""
    forms: dict[str, dict[object, list[Row]]] = {}
    for row in rows:
        forms.setdefault(row.form, {}).setdefault(row.kind, []).append(row)

    def in_turns(groups: Sequence[Sequence[Row]]) -> list[Row]:
        return [row for turn in itertools.zip_longest(*groups) for row in turn if row is not None]

    return in_turns([in_turns(list(kinds.values())) for kinds in forms.values()])[:_ENTRANTS]


def _has_constants(row: Row) -> bool:
    """Whether a linear rate is worth seeking: some operator is strongly monotone or Lipschitz."""
    triple = row.scheme.bind(**dict.fromkeys(row.steps, 1.0))._triple
    operators = [*triple.set_valued.values(), *triple.forward.values(), *triple.explicit.values()]
    return any(T.monotonicity > 0 or T.lipschitz < math.inf for T in operators)


def _rate(scheme: Scheme) -> float:
    with suppress(OpsplitError):
        if (worst := scheme.worst_case()).verdict == "linear":
            return worst.rate
    return 1.0


def _best_rate(rows: list[Row], progress: bool | None) -> Scheme | None:
    parts = [node for name, node in symbols(rows[0].scheme._triple).items() if name not in rows[0].steps]
    if any(isinstance(node, Symbol) and node.norm_bound == math.inf for node in parts):
        return None
    plain = [with_steps(row) for row in rows]
    rates = [_rate(scheme) for scheme in _shown(plain, progress)]
    order = sorted(range(len(rows)), key=rates.__getitem__)
    for k in _shown(order[: None if len(rows) <= _ALL_TUNED_UP_TO else _FINALISTS], progress):
        with suppress(OpsplitError):
            # Steps inside the conditions that give no linear rate show that the classes allow none.
            is_hopeful = rates[k] < 1 or plain[k] is rows[k].scheme
            if rows[k].steps and is_hopeful and (rate := _rate(tuned := rows[k].scheme.tuned())) < rates[k]:
                plain[k], rates[k] = tuned, rate
    return plain[rates.index(min(rates))] if min(rates) < 1 else None


def _fastest(rows: list[Row], progress: bool | None) -> Scheme:
    """Successive halving. A run that converges is ranked by its time, ahead of the others by their residuals."""
    schemes: list[Scheme] = []
    refusals: list[OpsplitError] = []
    for row in _shown(rows, progress):
        try:
            # The first steps derive and factor, which a long run pays only once.
            _raced(scheme := with_steps(row), _FIRST_HEAT, max_iter=2)
            schemes.append(scheme)
        except OpsplitError as error:
            refusals.append(error)
    if not schemes:
        raise refusals[0]
    for heat in range(_HEATS):
        if len(schemes) == 1:
            break
        scores = [_raced(scheme, _FIRST_HEAT * 2**heat) for scheme in _shown(schemes, progress)]
        order = sorted(range(len(schemes)), key=scores.__getitem__)
        schemes = [schemes[k] for k in order[: (len(order) + 1) // 2]]
    return schemes[0]


def _raced(scheme: Scheme, seconds: float, max_iter: int | None = None) -> tuple[int, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OpsplitWarning)  # that a run has reached its limit is expected
        result = solve(scheme, tol=_TOLERANCE, max_iter=max_iter, time_limit=seconds, engine="numpy", progress=False)
    if result.status in ("infeasible", "unbounded"):
        raise InputError(f"no design can win a race, since the problem is {result.status}: {result.message}")
    if result.status == "converged":
        return 0, result.time
    residuals = np.maximum(result.history["primal_residual"], result.history["dual_residual"])
    return 1, float(np.nan_to_num(residuals[-1], nan=math.inf)) if len(residuals) else math.inf
