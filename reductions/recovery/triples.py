"""The triple of a program: the paper's method, run backwards.

The inclusion gives 𝒜, and the calls give c̃ and a point R of 𝒜c̃ + ℬc. Then R = 𝒬(c − c̃) and c − c⁺ = ℳ(c − c̃) are
solved for 𝒬 and ℳ. No call gives the c̃ of a multiplier, so that is chosen to make 𝒮 = 𝒬ℳ⁻¹ self-adjoint.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...operators.core.node import Bindings
from ...operators.linear.expression import IDENTITY, ZERO, LinearMap
from ...operators.monotone.base import Monotone
from ...operators.monotone.block import Block, Position
from ...operators.monotone.triple import Triple
from ...operators.program.statements import Call, Combination, Program, Register, plus, substituted, times
from ..elimination.fixed_points import moves_of
from ..elimination.relations import minus, quotient, untagged
from ..elimination.rows import cleaned
from .balance import scalar_ratio
from .coordinates import Coordinates, by_moreau, express, spanning, with_stored_results
from .inclusion import FixedPointInclusion
from .symmetrising import symmetrised

_MOST_CHOICES = 16  # of calls to turn by Moreau's identity: all that four calls allow

Rows = list[Combination]


class Cut(NamedTuple):
    """What each block of c̃ − c moves, in a triple that stores the results of the calls before a cut.

    Attributes:
        idle: The blocks that move nothing but those results.
        late: The blocks that move neither those results nor the arguments of their calls.
    """

    idle: tuple[int, ...] = ()
    late: tuple[int, ...] = ()


UNCUT = Cut()


@dataclass(frozen=True)
class Found:
    """A triple that makes the calls of a program.

    Attributes:
        triple: Without the constant arrays, which move the solution and change no condition.
        whole: With them in ℬ, or `None` if they have no place there.
        definitions: Its variables in terms of the program's state; empty if they are not a function of it.
        forgets: False if the program has variables that the triple leaves out, and that may not settle.
        is_turned: Whether Moreau's identity was applied to some call.
    """

    triple: Triple
    whole: Triple | None
    definitions: Sequence[Combination] = ()
    cut: Cut = UNCUT
    forgets: bool = True
    is_turned: bool = False

    @property
    def is_as_written(self) -> bool:
        """Whether each variable is a multiple of one of the program's, and has the meaning that it has there."""
        rows = list(zip(self.triple.variables, self.definitions, strict=False))
        return bool(rows) and all(len(row) == 1 and (Register(name) in row or not self.is_turned) for name, row in rows)

    def substituted(self, bindings: Bindings) -> Found:
        rows = [{register: value.substituted(bindings) for register, value in row.items()} for row in self.definitions]
        triple = self.triple.substituted(bindings)
        whole = triple if self.whole is self.triple else self.whole and self.whole.substituted(bindings)
        return replace(self, triple=triple, whole=whole, definitions=rows)


def triples_of(
    program: Program, stores_more: bool = False, watched: Sequence[Register] = (), early: Sequence[Combination] = ()
) -> Iterator[Found]:
    """Triples whose variables are a change of the state; with `stores_more`, of the state and some results.

    `watched` is the part of the state that decides the future. The rest holds results of calls, which read the
    combinations `early` of it.
    """
    targets = [call.target for call in program.calls if isinstance(call, Call)]
    choices = (chosen for count in range(len(targets) + 1) for chosen in itertools.combinations(targets[::-1], count))
    for chosen in itertools.islice(choices, 1 if stores_more else _MOST_CHOICES):
        if (turned := by_moreau(program, chosen)) is None:
            continue
        for variant in (turned, turned.homogeneous())[: 1 + bool(program.constants)]:
            inclusion = FixedPointInclusion(variant)
            missing = len(inclusion.variables) - len(program.state)
            if (missing > 0) != stores_more or missing < 0 or not _is_plain(inclusion):
                continue
            extras = itertools.islice(itertools.combinations(targets, missing), _MOST_CHOICES)
            inclusions = (
                FixedPointInclusion(with_stored_results(variant, extra)) if extra else inclusion for extra in extras
            )
            readings = (_read_off(inclusion, watched, early) for inclusion in inclusions)
            if several := next((itertools.chain([first], rest) for rest in readings for first in rest), None):
                for found in several:
                    whole, rows = found.whole if variant is turned else None, () if missing else found.definitions
                    yield replace(found, whole=whole, definitions=rows, is_turned=bool(chosen))
                break


def _is_plain(inclusion: FixedPointInclusion) -> bool:
    fixed = inclusion.balance.fixed
    return fixed.is_well_posed and not fixed.conserved and all(len(group) == 1 for group in fixed.groups)


def _read_off(
    inclusion: FixedPointInclusion, watched: Sequence[Register], early: Sequence[Combination]
) -> Iterator[Found]:
    """A triple for each way to augment the constraints."""
    coordinates = Coordinates(inclusion)
    if coordinates.forward is None or coordinates.backward is None:
        return
    reading, seen = _Reading(inclusion, coordinates.forward), []
    for choices in reading.predictions() if reading.reads_forward_terms_at_c else ():
        blocks = next(filter(None, map(reading.metric_and_relaxation, choices)), None)
        if blocks is not None and blocks not in seen:
            seen.append(blocks)
            found = _found(inclusion, *blocks, coordinates.forward)
            moves = dict(zip(coordinates.registers, blocks[1].rows(), strict=True))
            yield replace(found, cut=_cut(moves, coordinates.backward, watched, early)) if watched else found


def _cut(
    moves: dict[Register, dict[int, LinearMap]],
    state: dict[Register, Combination],
    watched: Sequence[Register],
    early: Sequence[Combination],
) -> Cut:
    rows = {c: {Register(str(j)): value for j, value in row.items()} for c, row in moves.items()}

    def blocks_that_leave(combinations: Iterable[Combination]) -> tuple[int, ...]:
        moving = {int(j.name) for row in combinations for j in cleaned(substituted(row, rows))}
        return tuple(j for j in range(len(moves)) if j not in moving)

    results = (row for old, row in state.items() if old not in watched)
    arguments = (substituted(row, state) for row in early)
    return Cut(blocks_that_leave(state[old] for old in watched), blocks_that_leave((*results, *arguments)))


def _found(inclusion: FixedPointInclusion, metric: Block, relaxation: Block, definitions: Rows) -> Found:
    slopes = (
        _explicit_gradients(inclusion.linear, metric) if relaxation.scalar is not None else Block.of(metric.size, {})
    )

    def with_forward(terms: dict[Position, Monotone]) -> Triple:
        forward = Block.of(metric.size, terms) + slopes
        operator = inclusion.operator - slopes
        return Triple(operator, metric + slopes, relaxation, forward, inclusion.names, inclusion.shapes)

    triple = with_forward(inclusion.forward)
    whole = with_forward(inclusion.evaluated) if inclusion.constants else triple
    return Found(triple, whole, definitions)


def _explicit_gradients(K: Block, metric: Block) -> Block:
    """The maps on the diagonal of 𝒜 that 𝒬 cancels. They are gradients written out, and belong in ℬ."""
    slopes = {
        (i, j): value for (i, j), value in K.entries.items() if i == j and not value.is_scalar and value == value.H
    }
    cancelled = {
        at: value for at, value in slopes.items() if not value.terms.keys() & (metric[at] + value).terms.keys()
    }
    return Block.of(K.size, cancelled)


class _Reading:
    """The rows of a step, in the state and the results of calls, that a triple in these coordinates relates."""

    def __init__(self, inclusion: FixedPointInclusion, coordinates: Rows) -> None:
        self.inclusion, self.balance, self.coordinates = inclusion, inclusion.balance, coordinates
        program, self.variables = inclusion.program, inclusion.variables
        moves = dict(zip(program.state, moves_of(program), strict=True))
        self.moves = [substituted(row, moves) for row in coordinates]
        self.free = [i for i, variable in enumerate(self.variables) if variable not in self.balance.called]
        self._columns = [*(call.target for call in program.calls), *program.state]

    @property
    def reads_forward_terms_at_c(self) -> bool:
        at = dict(zip(self.variables, self.coordinates, strict=True))
        return not any(minus(term.pair.point, times(term.inner, at[term.variable])) for term in self.balance.forward)

    def residuals(self, prediction: Rows) -> Rows:
        """The point of 𝒜c̃ + ℬc that the step has found."""
        balance, at = self.balance, dict(zip(self.variables, prediction, strict=True))
        own = {target: pair.image for target, pair in balance.called.items()}
        for term in balance.forward:
            own[term.variable] = plus(own.get(term.variable, {}), times(term.weight @ term.inner.H, term.pair.image))
        return [
            plus(times(balance.weights[v], own.get(v, {})), substituted(balance.rows[v], at)) for v in self.variables
        ]

    def _in_terms_of(self, basis: Rows, *wanted: Rows) -> list[Block] | None:
        names = [Register(str(k)) for k in range(len(basis))]
        relations = spanning(basis, self._columns, self.balance.fixed.state)
        found = [[express(row, relations, names) for row in rows] for rows in wanted]
        if any(row is None for rows in found for row in rows):
            return None
        return [Block([[(row or {}).get(name, 0) for name in names] for row in rows]) for rows in found]

    def metric_and_relaxation(self, prediction: Rows) -> tuple[Block, Block] | None:
        steps = [minus(c, predicted) for c, predicted in zip(self.coordinates, prediction, strict=True)]
        found = self._in_terms_of(steps, self.residuals(prediction), self.moves)
        return None if found is None else (found[0], found[1])

    def _moved(self, points: Rows, shares: Block) -> Rows:
        """The points less shares·(c − c⁺), for the variables that no call gives."""
        steps = [plus(*(times(value, self.moves[j]) for j, value in row.items())) for row in shares.rows()]
        return [minus(points[i], steps[i]) if i in self.free else {v: IDENTITY} for i, v in enumerate(self.variables)]

    def _aligned(self, prediction: Rows) -> Rows:
        """The prediction, with each multiplier changed by what keeps R from being a combination of the moves."""
        relations, aligned = spanning(self.moves, self._columns, self.balance.fixed.state), list(prediction)
        for k in self.free:
            rests = [untagged(relations.reduced(row)) for row in self.residuals(aligned)]
            column = [(j, value) for (j, i), value in self.inclusion.linear.entries.items() if i == k and rests[j]]
            for j, value in sorted(column, key=lambda pair: not pair[1].is_scalar)[:1]:
                aligned[k] = minus(aligned[k], {r: quotient(rest.H, value.H)[0].H for r, rest in rests[j].items()})
        return aligned

    def _relaxation(self) -> LinearMap | None:
        """λ, if every variable that a call gives moves by λ(c̃ − c)."""
        steps = zip(self.variables, self.coordinates, self.moves, strict=True)
        called = [(variable, c, move) for variable, c, move in steps if variable in self.balance.called]
        ratio = scalar_ratio(-called[0][2].get(called[0][0], ZERO), IDENTITY) if called else IDENTITY
        if ratio is None or any(minus(move, times(ratio, minus(c, {v: IDENTITY}))) for v, c, move in called):
            return None
        return ratio

    def predictions(self) -> Iterator[Iterable[Rows]]:
        """For each augmentation, the choices of c̃, best first. The last choice leaves 𝒮 as it falls."""
        relaxation = self._relaxation()
        shares = Block.diagonal([(relaxation or IDENTITY).inv] * len(self.variables))
        plain = self._moved(self.coordinates, shares)
        start, options = self._aligned(plain) if self.free else [], iter(list[list[Block]]())
        if start and (found := self._in_terms_of(self.moves, self.residuals(start))) is not None:
            K, inverted = self.inclusion.linear, self.balance.fixed.inverted
            options = symmetrised(found[0], K, self.free, inverted, relaxation is not None and start == plain)
        yield itertools.chain((self._moved(start, -change) for change in next(options, [])), [plain])
        yield from ((self._moved(start, -change) for change in changes) for changes in options)
