"""The search for a Lyapunov function.

It follows Taylor, Van Scoy and Lessard, and Upadhyaya, Banert, Taylor and Giselsson.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement

from ..counterexamples.corners import slowest_modes
from ..trusted.algebra import Equations, Number, QuadraticForm, SparseVector, unit
from ..trusted.claims import Lyapunov, is_valid
from ..trusted.interpolation import ONE
from ..trusted.step import Model
from .arguments import Claim, argument_for
from .facial_reduction import face_of
from .rounding import exactly, sparse
from .sdp import ConicProgram, Numerical
from .spans import independent
from .trajectory import Trajectory


class LyapunovSearch:
    """Lyapunov functions that are quadratic in the state and the vectors of `window` steps, and linear in values."""

    def __init__(self, model: Model, window: int) -> None:
        self.model, self.window = model, window
        self.short, self.long = Trajectory(model, window), Trajectory(model, window + 1)
        step, origins, spaces = model.step, self.short.origins, self.short.spaces
        vectors = [
            *model.measured,
            *(unit(origins[own]) for own in self.short.unknowns if origins[own] not in step.state),
        ]
        vectors = [vectors[k] for k in independent([self.short.at(vector) for vector in vectors])]
        self.products: list[tuple[SparseVector, SparseVector | None]] = [
            (a, b)
            for a, b in combinations_with_replacement(vectors, 2)
            if spaces[min(a) % step.size] == spaces[min(b) % step.size]
        ]
        levels = {pair.level for pair in step.pairs if pair.operator.is_function}
        self.products += [(unit(index), None) for index in origins.values() if index % step.size in levels]

    def _face(self, trajectory: Trajectory) -> Equations:
        """Where what is measured starts at the solution."""
        return face_of(trajectory, map(trajectory.at, self.model.measured))

    @cached_property
    def _positivity(self) -> Claim:
        return Claim(self.short, self.model.measured, self._face(self.short))

    @cached_property
    def _contraction(self) -> Claim:
        return Claim(self.long, [], self._face(self.long))

    @cached_property
    def _descent(self) -> Claim:
        model, long = self.model, self.long
        residuals = [model.later(vector, k) for k in range(long.steps) for vector in model.moves + model.gaps]
        traced = [long.at(vector) for vector in residuals if max(vector, default=0) in long.variables]
        return Claim(long, model.moves + model.gaps, face_of(long, traced))

    def _V(self, claim: Claim, unknowns: Sequence[int], factors: Sequence[Number]) -> list[tuple[int, QuadraticForm]]:
        """For each unknown coefficient of V, what it adds to Σ factorₖ·Vₖ."""
        vectors = {id(vector): vector for pair in self.products for vector in pair}
        at = [
            {key: ONE if v is None else claim.aligned(claim.trajectory.at(v, k)) for key, v in vectors.items()}
            for k in range(len(factors))
        ]
        return [
            (k, QuadraticForm((factor, own[id(a)], own[id(b)]) for factor, own in zip(factors, at, strict=True)))
            for k, (a, b) in zip(unknowns, self.products, strict=True)
        ]

    def attempt(
        self, rate: Fraction, *, tight: bool = False, shortest: bool = False
    ) -> Callable[[], Lyapunov | None] | None:
        """`None` if the solver finds no proof of the rate. Otherwise, what makes its answer exact and checks it.

        A `tight` rate is attained, so its proof has no room to spare on the runs that attain it.
        """
        problem, decrease = ConicProgram(), self._descent if rate == 1 else self._contraction
        if tight and rate < 1 and (modes := slowest_modes(self.model, rate, self.long.origins)):
            decrease = Claim(self.long, [], decrease.face, modes)
        elif tight and not shortest:
            return None
        unknowns = [problem.unknown() for _ in self.products]
        first = self._positivity.impose(problem, self._V(self._positivity, unknowns, [1]))
        second = decrease.impose(problem, self._V(decrease, unknowns, [rate**2, -1]))
        numerical = Numerical(problem)
        if (found := numerical.interior()) is None:
            return None

        def checked() -> Lyapunov | None:
            w = sparse(numerical, found) if shortest else found
            largest = max(abs(w[unknowns]))
            z = exactly(numerical, w, next(k for k in unknowns if abs(w[k]) > largest / 100), shortest=shortest)
            V = tuple((z[k], a, b) for k, (a, b) in zip(unknowns, self.products, strict=True) if z[k])
            proof = Lyapunov(self.window, rate, V, first(z), second(z))
            return proof if is_valid(self.model, proof) else None

        return checked


def with_forcing(model: Model, proof: Lyapunov, *, shortest: bool = False) -> Lyapunov:
    """The proof, extended to as many unread parts as V can be shown to bound what drives them."""
    if not model.unread:
        return proof
    long = Trajectory(model, proof.window + 1)
    measured = [long.at(vector) for vector in model.measured]
    face = face_of(long, measured)
    bounded = tuple(k for k, vector in enumerate(model.forcing) if not face.reduced(long.at(vector)))
    vectors = [model.forcing[k] for k in bounded]
    argument = argument_for(long, long.execution.V(proof, 0), vectors, measured, shortest=shortest) if bounded else None
    extended = proof if argument is None else proof._replace(bounded=bounded, forcing=argument)
    return extended if extended is proof or is_valid(model, extended) else proof


def shortened(model: Model, proof: Lyapunov) -> Lyapunov:
    """A proof of the same claim with few inequalities and short fractions, if one is found."""
    checked = LyapunovSearch(model, proof.window).attempt(proof.rate, tight=True, shortest=True)
    short = checked and checked()
    short = short and with_forcing(model, short, shortest=True)
    return short if short and short.bounded == proof.bounded else proof
