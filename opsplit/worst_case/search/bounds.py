"""The search for a bound on the N-th step, and for its proof."""

from __future__ import annotations

from fractions import Fraction

from ..trusted.algebra import unit
from ..trusted.claims import BoundProof, is_valid
from ..trusted.step import Model
from .arguments import argument_for, least_multiple
from .trajectory import Trajectory


def least_bound(model: Model, steps: int) -> float | None:
    trajectory = Trajectory(model, steps)
    return least_multiple(trajectory, *trajectory.execution.distance_and_move())


def proof_of_bound(model: Model, steps: int, bound: Fraction, *, shortest: bool = False) -> BoundProof | None:
    trajectory = Trajectory(model, steps)
    distance, move = trajectory.execution.distance_and_move()
    at_solution = [trajectory.at(unit(image)) for _, image in model.step.squares[0]]
    argument = argument_for(trajectory, bound * distance - move, [], at_solution, shortest=shortest)
    return proof if argument is not None and is_valid(model, proof := BoundProof(steps, bound, argument)) else None
