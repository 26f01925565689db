"""The form of a scheme: all that its derivation depends on, and none of its numbers.

Each form is derived, lowered and scheduled once in a process. A new balance, another weight or other data only fill its
blanks. A scheme whose derivation does depend on its numbers, as a Schur complement's does, has no form.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ..operators.core.errors import located
from ..operators.core.node import holds_complex
from ..operators.functions.subdifferential import Subdifferential
from ..operators.linalg.krylov import Effort
from ..operators.linalg.signs import is_invertible
from ..operators.linear.expression import IDENTITY, LinearMap, of_atom
from ..operators.monotone.base import Monotone, solver_for
from ..operators.monotone.block import Block
from ..operators.monotone.solver import Solver
from ..operators.monotone.triple import Triple
from ..operators.program.derivation import derive
from ..operators.program.evaluation import lowered
from ..operators.program.forms import BlankMap, BlankOperator, Numbers, Place, blank_shape
from ..operators.program.statements import Program
from ..operators.spaces.arrays import Array
from .residuals import Measured, with_residuals

# A form takes memory in proportion to its variables, and holds nothing of the user's.
MOST_FORMS, _MOST_VARIABLES = 64, 48


class ResolventForm(NamedTuple):
    """How a variable's resolvent is called and measured."""

    takes_point: bool
    is_evaluated: bool  # its operator is a gradient that is exact, however the resolvent was solved
    is_weighted: bool  # its metric is a diagonal that is not a number


class CouplingForm(NamedTuple):
    """The multiples of one map K, from variable j to variable i < j, in the four places that join the two."""

    place: Place
    is_costly: bool
    in_operator: tuple[float, float]  # of K at (i, j), and of Kᴴ at (j, i)
    in_metric: tuple[float, float]


class Form(NamedTuple):
    resolvents: tuple[ResolventForm | None, ...]
    couplings: tuple[CouplingForm, ...]
    forward: tuple[Place, ...] = ()
    relaxation: float = 1.0


class Filled(NamedTuple):
    """A form's step and its numbers. `gains` are the sizes of those metrics that the numbers do not hold."""

    step: Measured
    numbers: Numbers
    gains: dict[int, float]


def resolvent_of(operator: Monotone, metric: LinearMap, solver: Solver) -> ResolventForm:
    is_quadratic = isinstance(operator, Subdifferential) and operator.linear_part is not None
    return ResolventForm(
        solver.takes_point, is_quadratic and not solver.takes_point, metric.is_diagonal > metric.is_scalar
    )


def blank_triple(form: Form, metrics: Sequence[LinearMap]) -> Triple:
    size = len(form.resolvents)
    operator: dict[Place, LinearMap | Monotone] = {
        (i, i): BlankOperator((i, i)) for i, resolvent in enumerate(form.resolvents) if resolvent is not None
    }
    metric: dict[Place, LinearMap | Monotone] = {(i, i): value for i, value in enumerate(metrics)}
    for (i, j), is_costly, in_operator, in_metric in form.couplings:
        map_ = of_atom(BlankMap(i, j, is_costly))
        for block, (above, below) in ((operator, in_operator), (metric, in_metric)):
            block |= {at: c * value for at, c, value in (((i, j), above, map_), ((j, i), below, map_.H)) if c}
    forward = {place: BlankOperator(place, True) for place in form.forward}
    shapes = [blank_shape(i) for i in range(size)]
    return Triple(
        Block.of((size, size), operator), Block.of((size, size), metric), form.relaxation, forward, None, shapes
    )


def blank_step(form: Form, triple: Triple, program: Program) -> Measured:
    resolvents = {i: resolvent for i, resolvent in enumerate(form.resolvents) if resolvent is not None}

    def choose(operator: Monotone, metric: LinearMap) -> Solver:
        assert isinstance(operator, BlankOperator)
        return Solver("blank", metric, _unfilled, takes_point=resolvents[operator.place[0]].takes_point)

    evaluated = {i for i, resolvent in resolvents.items() if resolvent.is_evaluated}
    weighted = {i for i, resolvent in resolvents.items() if resolvent.is_weighted}
    return with_residuals(lowered(program, choose), triple, evaluated, weighted)


def _unfilled(point: Array, effort: Effort) -> Array:
    raise AssertionError("a form runs only through a FilledEvaluator")


@lru_cache(maxsize=MOST_FORMS)
def _derived(form: Form) -> Measured:
    triple = blank_triple(form, [of_atom(BlankMap(i, i)) for i in range(len(form.resolvents))])
    return blank_step(form, triple, derive(triple))


def _multiple(value: LinearMap | None, unit: LinearMap) -> float | None:
    """The whole number c with value = c·unit, if there is one."""
    if value is None:
        return 0.0
    word, coefficient = next(iter(unit.terms.items()))
    ratio = float(round((value.terms.get(word, 0.0) / coefficient).real))
    return ratio if value.terms == {word: ratio * c for word, c in unit.terms.items()} else None


class Blanks(NamedTuple):
    """A triple taken apart, before its solvers are chosen."""

    triple: Triple
    couplings: tuple[CouplingForm, ...]
    maps: dict[Place, LinearMap]

    def filled(self, scales: Sequence[float]) -> Filled:
        """The step of (𝒜, E𝒬E, ℳ), for an E with these multiples of the identity on its diagonal."""
        triple, maps = self.triple, dict(self.maps)
        for (i, j), map_ in maps.items():
            if abs(scales[i] * scales[j] - 1) > 1e-15:
                maps[i, j] = scales[i] * scales[j] * map_
        solvers, resolvents = {}, dict[int, ResolventForm]()
        for i, operator in triple.set_valued.items():
            with located(f"block {triple.variables[i]}"):
                solvers[i] = solver_for(operator, maps[i, i])
            resolvents[i] = resolvent_of(operator, maps[i, i], solvers[i])
        relaxation = (triple.relaxation.scalar or IDENTITY).number
        form = Form(tuple(map(resolvents.get, range(triple.size))), self.couplings, tuple(triple.forward), relaxation)

        def map_at(place: Place, exponent: float) -> LinearMap:
            return maps[place] if exponent == 1 else maps[place].inv

        return Filled(_derived(form), Numbers(triple.shapes, map_at, solvers, triple.set_valued, triple.forward), {})


def taken_apart(triple: Triple) -> Blanks | None:
    """`None` unless the data are real, the metric is diagonal on each variable, and 𝒜 + 𝒬 is triangular as written."""
    linear, metric, relaxation = triple.linear.entries, triple.metric.entries, triple.relaxation.scalar
    if triple.size > _MOST_VARIABLES or triple.explicit or relaxation is None or not relaxation.number:
        return None
    values = [*linear.values(), *metric.values()]
    if not all(v.concrete and v.terms and all(a.complex_linear for a in v.atoms) for v in values) or holds_complex(
        triple
    ):
        return None
    maps, couplings = {}, []
    for i in range(triple.size):
        own = metric.get((i, i))
        if (i, i) in linear or own is None or not (own.number or (own.is_diagonal and is_invertible(own))):
            return None
        maps[i, i] = own
    for i, j in sorted({(min(at), max(at)) for at in (*linear, *metric) if at[0] != at[1]}):
        found = (
            block[i, j] if (i, j) in block else block[j, i].H
            for block in (linear, metric)
            if {(i, j), (j, i)} & block.keys()
        )
        maps[i, j] = unit = next(found)
        a, b, c, d = (
            _multiple(block.get(at), u) for block in (linear, metric) for at, u in (((i, j), unit), ((j, i), unit.H))
        )
        if a is None or b is None or c is None or d is None:
            return None
        couplings.append(CouplingForm((i, j), any(atom.costly for atom in unit.atoms), (a, b), (c, d)))
    above, below = (any(c.in_operator[side] + c.in_metric[side] for c in couplings) for side in (0, 1))
    return None if above and below else Blanks(triple, tuple(couplings), maps)
