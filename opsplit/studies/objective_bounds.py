"""The sets on which Π bounds the error in the primal or the dual value at the mean ĉ of the predictions.

These are the paper's three remarks on objective values. For every c, Π(ĉ, c) ≤ ‖c⁰ − c‖²_𝒮/(2k). Take c at the
solution on one side, and at the maximiser over the domain on the other: Π(ĉ, c) is then at least the error.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..operators.spaces.arrays import Array
from .enclosure import Ball, enclosing_ball
from .gaps import Gaps


class Sets(NamedTuple):
    """A ball for each variable. If `is_split`, they bound f(x) + g(a) + h(Bx) rather than f(x) + g(Ax) + h(Bx)."""

    balls: list[Ball]
    is_split: bool = False

    @staticmethod
    def of(balls: Sequence[Ball | None], *, is_split: bool = False) -> Sets | None:
        """`None` unless every variable has its ball."""
        known = [ball for ball in balls if ball is not None]
        return Sets(known, is_split) if len(known) == len(balls) else None


def _domains(gaps: Gaps, solution: Sequence[Array]) -> dict[int, Ball | None] | None:
    saddle = gaps._saddle
    if not saddle.is_bipartite or saddle.functions is None:
        return None
    return {i: enclosing_ball(function.domain_closure(), solution[i]) for i, function in saddle.functions.items()}


def for_dual(gaps: Gaps, solution: Sequence[Array]) -> Sets | None:
    """Every primal variable ranges over its domain. A forward term, which `dual` replaces by a tangent, has none."""
    if gaps._smooth or (domains := _domains(gaps, solution)) is None:
        return None
    balls = [Ball(x, 0.0) if gaps._saddle.dual[i] else domains.get(i) for i, x in enumerate(solution)]
    return Sets.of(balls)


def for_primal(gaps: Gaps, solution: Sequence[Array]) -> Sets | None:
    """Every dual variable ranges over its domain, and the multiplier of a = Ax over that of g*, or else is zero."""
    saddle, domains = gaps._saddle, _domains(gaps, solution)
    if domains is None or saddle.functions is None or domains.get(saddle.solution) is None:
        return None
    multipliers = [i for i, is_dual in enumerate(saddle.dual) if is_dual and i not in domains]
    slopes = {}
    for i, j in gaps._splits:
        region = saddle.functions[j].conjugate_domain_closure() if j in domains and len(saddle.rows[j]) == 1 else None
        if (ball := enclosing_ball(region, solution[j])) is not None:
            factor = -1 / saddle.rows[j][i].number
            slopes[i] = Ball(factor * ball.centre, abs(factor) * ball.radius)
    is_split = len(slopes) < len(multipliers)
    if is_split and any(ball is None for ball in domains.values()):
        return None
    domains |= {i: Ball(0.0 * solution[i], 0.0) for i in multipliers} if is_split else slopes
    balls = [domains[i] if saddle.dual[i] else Ball(x, 0.0) for i, x in enumerate(solution)]
    return Sets.of(balls, is_split=is_split)
