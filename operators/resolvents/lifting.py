"""Any operator of the calculus as one flat inclusion, so that no inner iteration nests another."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..core.errors import UnsupportedError
from ..core.shapes import Shape, unify
from ..linear.expression import IDENTITY, LinearMap, total
from ..maps.stacking import Layout
from ..monotone.base import Monotone
from ..monotone.calculus import Inverse, OperatorSum, Sandwich, ScaledOperator, ShiftedOperator
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .rules import opened
from .table import by_rule


@dataclass(frozen=True)
class LiftedTerm:
    """c·EᴴT(Ez − b), where z is one of the unknowns and b is a sum of maps of data."""

    operator: Monotone
    unknown: int
    map: LinearMap
    weight: LinearMap = IDENTITY
    shifts: tuple[tuple[LinearMap, Data], ...] = ()

    @property
    def shape(self) -> Shape:
        return unify(self.operator.shape, self.map.oshape) or ()

    def offset(self, like: Array) -> Array:
        """b"""
        offset = arrays.zeros(self.shape, like)
        for map_, data in self.shifts:
            origin = arrays.zeros(map_.ishape or (), like)
            offset = offset + arrays.reshape(map_.apply(origin + data.like(origin)), self.shape)
        return offset


class Lifted:
    """r ∈ Wx + Tx as r ∈ Kz + Σ cEᴴTᵢ(Ez − b), where each Tᵢ is a leaf and z starts with x.

    The inverse of a composite brings one more unknown, u ∈ T⁻¹(Ez − b), and makes K unsymmetric.
    """

    def __init__(self, operator: Monotone, metric: LinearMap, shape: Shape) -> None:
        self.shapes = [shape]
        self.leaves: list[LiftedTerm] = []
        self.affine: list[LiftedTerm] = []
        self.inverses: list[LiftedTerm] = []
        self.diagonals = [[metric.shaped(shape, shape)]]
        pending = [LiftedTerm(operator, 0, IDENTITY.shaped(shape, shape))]
        while pending:
            pending += reversed(self._opened(pending.pop()))
        self.layout = Layout(self.shapes) if self.inverses else None
        blocks = [self.part(k).H @ total(maps) @ self.part(k) for k, maps in enumerate(self.diagonals)]
        for k, term in enumerate(self.inverses, 1):
            coupling = term.weight @ self.part(k).H @ self.reach(term)
            blocks.append(coupling.H - coupling)
        self.system = total(blocks)

    def _opened(self, term: LiftedTerm) -> list[LiftedTerm]:
        """File the term, and return any parts of it that remain to be filed."""
        operator, here = opened(term.operator), IDENTITY.shaped(term.shape, term.shape)
        if (slope := term.operator.linear_part) is not None:
            self.diagonals[term.unknown].append(term.weight @ term.map.H @ slope @ term.map)
            self.affine.append(term)
        elif isinstance(operator, OperatorSum):
            return [replace(term, operator=part) for part in operator.terms]
        elif isinstance(operator, ScaledOperator):
            return [replace(term, operator=operator.base, weight=term.weight @ operator.weight)]
        elif isinstance(operator, ShiftedOperator):
            return [replace(term, operator=operator.base, shifts=(*term.shifts, (here, operator.offset)))]
        elif isinstance(operator, Sandwich):
            operator.require_congruence()
            inner = operator.right.shaped(term.shape, None)
            shifts = tuple((inner @ map_, data) for map_, data in term.shifts)
            return [LiftedTerm(operator.base, term.unknown, inner @ term.map, term.weight, shifts)]
        elif by_rule(term.operator, here) is not None:
            self.leaves.append(term)
        elif isinstance(operator, Inverse):
            self.inverses.append(term)
            self.shapes.append(term.shape)
            self.diagonals.append([0.0 * here])
            return [LiftedTerm(operator.base, len(self.inverses), here, term.weight)]
        else:
            raise UnsupportedError(
                f"no resolvent is known for {operator}; give it one, or a constant that bounds its forward steps"
            )
        return []

    def part(self, unknown: int) -> LinearMap:
        return IDENTITY.shaped(self.shapes[0], self.shapes[0]) if self.layout is None else self.layout.part(unknown)

    def reach(self, term: LiftedTerm) -> LinearMap:
        """E, as a map of all the unknowns."""
        return term.map @ self.part(term.unknown)

    def right_side(self, rhs: Array) -> Array:
        """r, less the constant parts of the terms."""
        whole = self.part(0).H.apply(rhs)
        pieces = [(self.reach(t), t, t.operator.evaluate(-t.offset(rhs))) for t in self.affine]
        pieces += [(self.part(k), t, t.offset(rhs)) for k, t in enumerate(self.inverses, 1)]
        for map_, term, constant in pieces:
            whole = whole - arrays.reshape((term.weight @ map_.H).apply(constant), tuple(whole.shape))
        return whole
