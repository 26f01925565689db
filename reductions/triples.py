"""The triple of a program: the paper's method, run backwards.

The inclusion gives 𝒜, and the calls give c̃ and a point R of 𝒜c̃ + ℬc. Then R = 𝒬(c − c̃) and c − c⁺ = ℳ(c − c̃) are
solved for 𝒬 and ℳ. No call gives the c̃ of a multiplier, so that is chosen to make 𝒮 = 𝒬ℳ⁻¹ self-adjoint.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.monotone.block import Block
from ..operators.monotone.leaves import LinearOperator
from ..operators.monotone.triple import Triple
from ..operators.program.statements import Call, Combination, Program, Register, plus, substituted, times
from .balance import scalar_ratio
from .coordinates import Coordinates, by_moreau, express, spanning, with_stored_results
from .fixed_points import moves_of
from .inclusion import Inclusion
from .relations import minus
from .symmetrising import symmetrised

_MOST_CHOICES = 16  # of calls to turn by Moreau's identity: all that four calls allow

Rows = list[Combination]


@dataclass(frozen=True)
class Found:
    """A triple that makes the calls of a program.

    Attributes:
        triple: Without the constant arrays, which move the solution and change no condition.
        whole: With them in ℬ, or `None` if they have no place there.
        definitions: Its variables in terms of the program's state, or `None` if they are not a function of it.
        is_own: Whether its variables are the state itself.
    """

    triple: Triple
    whole: Triple | None
    definitions: Sequence[Combination] | None = None
    is_own: bool = False


def triples_of(program: Program, stores_more: bool) -> Iterator[Found]:
    """Triples whose variables are a change of the state; with `stores_more`, of the state and some results."""
    targets = [call.target for call in program.calls if isinstance(call, Call)]
    choices = (chosen for count in range(len(targets) + 1) for chosen in itertools.combinations(targets[::-1], count))
    for chosen in itertools.islice(choices, 1 if stores_more else _MOST_CHOICES):
        if (turned := by_moreau(program, chosen)) is None:
            continue
        for variant in (turned, turned.homogeneous())[: 1 + bool(program.constants)]:
            inclusion = Inclusion(variant)
            missing = len(inclusion.variables) - len(program.state)
            if (missing > 0) != stores_more or missing < 0 or not _is_plain(inclusion):
                continue
            for stored in itertools.islice(itertools.combinations(targets, missing), _MOST_CHOICES):
                found = _read_off(Inclusion(with_stored_results(variant, stored)) if stored else inclusion)
                if found is not None:
                    whole = found.whole if variant is turned else None
                    yield Found(found.triple, whole, None if stored else found.definitions, found.is_own and bool(whole))
                    break


def _is_plain(inclusion: Inclusion) -> bool:
    fixed = inclusion.balance.fixed
    return fixed.is_well_posed and not fixed.conserved and all(len(group) == 1 for group in fixed.groups)


def _read_off(inclusion: Inclusion) -> Found | None:
    coordinates = Coordinates(inclusion)
    if coordinates.forward is None:
        return None
    reading = _Reading(inclusion, coordinates.forward)
    if not reading.reads_forward_terms_at_c:
        return None
    blocks = next(filter(None, map(reading.metric_and_relaxation, reading.predictions())), None)
    if blocks is None:
        return None
    operator, metric, slopes = _with_forward_slopes(inclusion, *blocks)
    triple, whole = (
        Triple(operator, metric, blocks[1], _joined(forward, slopes), inclusion.names, inclusion.shapes)
        for forward in (inclusion.forward, inclusion.evaluated)
    )
    return Found(triple, whole, coordinates.forward, coordinates.is_identity)


def _joined(forward: dict, slopes: dict[int, LinearMap]) -> dict:
    extra = {(i, i): LinearOperator(slope) for i, slope in slopes.items()}
    return forward | {at: forward[at] + T if at in forward else T for at, T in extra.items()}


def _with_forward_slopes(inclusion: Inclusion, metric: Block, relaxation: Block) -> tuple[Block, Block, dict[int, LinearMap]]:
    """𝒜, 𝒬 and the maps to move to ℬ: those of the diagonal that 𝒬 cancels, which are gradients written out."""
    K, slopes = inclusion.linear, {}
    for i in range(K.size[0] if relaxation.scalar is not None else 0):
        if not K[i, i].is_scalar and K[i, i] == K[i, i].H and not K[i, i].terms.keys() & (metric[i, i] + K[i, i]).terms:
            slopes[i] = K[i, i]
    moved = Block.of(K.size, {(i, i): slope for i, slope in slopes.items()})
    return inclusion.operator - moved, metric + moved, slopes


class _Reading:
    """The rows of a step, in the state and the results of calls, that a triple in these coordinates relates."""

    def __init__(self, inclusion: Inclusion, coordinates: Rows) -> None:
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
        return [plus(times(balance.weights[v], own.get(v, {})), substituted(balance.rows[v], at)) for v in self.variables]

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

    def _prediction(self, shares: Block) -> Rows:
        """c̃, with c − shares·(c − c⁺) for the variables that no call gives."""
        rows = shares.rows()
        return [
            minus(c, plus(*(times(value, self.moves[j]) for j, value in rows[i].items()))) if i in self.free else {v: IDENTITY}
            for i, (v, c) in enumerate(zip(self.variables, self.coordinates, strict=True))
        ]

    def _relaxation(self) -> LinearMap:
        """λ, if the first variable that a call gives moves by λ(c̃ − c), and else 1."""
        for variable, c, move in zip(self.variables, self.coordinates, self.moves, strict=True):
            if variable in self.balance.called and variable in move:
                ratio = scalar_ratio(-move[variable], IDENTITY)
                return ratio if ratio and not minus(move, times(ratio, minus(c, {variable: IDENTITY}))) else IDENTITY
        return IDENTITY

    def predictions(self) -> Iterator[Rows]:
        """Choices of c̃, best first. The last leaves 𝒮 as it falls."""
        shares = Block.diagonal([self._relaxation().inv] * len(self.variables))
        plain = self._prediction(shares)
        if self.free and (found := self._in_terms_of(self.moves, self.residuals(plain))) is not None:
            for change in symmetrised(found[0], self.inclusion.linear, self.free, self.balance.fixed.inverted):
                yield self._prediction(shares - change)
        yield plain
