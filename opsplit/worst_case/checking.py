"""The check of a proof, in exact arithmetic. It trusts no solver, and builds each inequality anew from the method."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from .facts import Form, facts_of
from .model import Model
from .trajectory import Trajectory
from .vectors import Vector

# A symmetric matrix, by its entries (i, j) with i ≤ j. Those left out are zero.
Symmetric = dict[tuple[int, int], Fraction]


@dataclass(frozen=True)
class Argument:
    """Why a form is at least Σ wᵢ‖vᵢ‖²: take these multiples of the facts from it, and a sum of squares is left."""

    weights: tuple[Fraction, ...]
    multipliers: tuple[Symmetric, ...]


@dataclass(frozen=True)
class Lyapunov:
    """A function V of `window` steps with V ≥ ‖state‖² and V⁺ ≤ rate²·V; at rate 1, V⁺ ≤ V − ‖residuals‖².

    Each norm has the positive weights of its argument.
    """

    window: int
    rate: Fraction
    V: Form
    positivity: Argument
    decrease: Argument


def is_valid(model: Model, proof: Lyapunov) -> bool:
    short, long = Trajectory(model, proof.window), Trajectory(model, proof.window + 1)

    def V(trajectory: Trajectory, step: int, factor: Fraction | int) -> Form:
        return [(factor * c, trajectory.at(a, step), trajectory.at(b, step)) for c, a, b in proof.V]

    state = [short.at(vector, 0) for vector in model.measured]
    residuals = long.residuals() if proof.rate == 1 else []
    return (
        0 <= proof.rate <= 1
        and follows(short, V(short, 0, 1), state, proof.positivity)
        and follows(long, V(long, 0, proof.rate**2) + V(long, 1, -1), residuals, proof.decrease)
    )


def follows(trajectory: Trajectory, form: Form, vectors: Sequence[Vector], argument: Argument) -> bool:
    """Whether the argument shows that form ≥ Σ wᵢ‖vᵢ‖², with every wᵢ > 0, for all members of the classes."""
    facts = facts_of(trajectory)
    if len(argument.weights) != len(vectors) or len(argument.multipliers) != len(facts):
        return False
    if any(weight <= 0 for weight in argument.weights):
        return False
    rest = form + [(-weight, v, v) for weight, v in zip(argument.weights, vectors, strict=True)]
    for fact, multiplier in zip(facts, argument.multipliers, strict=True):
        if not all(0 <= i <= j < fact.size for i, j in multiplier):
            return False
        if not (fact.is_equality or is_semidefinite(multiplier)):
            return False
        for (i, j), weight in multiplier.items():
            rest += [(-weight * c, a, b) for at in {(i, j), (j, i)} for c, a, b in fact.entry(*at)]
    return is_semidefinite(matrix_of(rest))


def matrix_of(form: Form) -> Symmetric:
    """The M for which the form is Σ Mᵢⱼ⟨xᵢ, xⱼ⟩, over all i and j."""
    matrix: Symmetric = defaultdict(Fraction)
    for c, a, b in form:
        for i, left in a.items():
            scaled = c * left
            for j, right in b.items():
                matrix[min(i, j), max(i, j)] += scaled * right
    return {(i, j): entry if i == j else entry / 2 for (i, j), entry in matrix.items() if entry}


def is_semidefinite(matrix: Symmetric) -> bool:
    """By Gaussian elimination: no pivot is negative, and a zero pivot has a zero row."""
    rest = dict(matrix)
    for k in sorted({index for at in matrix for index in at}):
        pivot = rest.pop((k, k), Fraction(0))
        row = {j: entry for (i, j), entry in rest.items() if i == k and entry}
        if pivot < 0 or (pivot == 0 and row):
            return False
        for i, left in row.items():
            factor = left / pivot
            for j, right in row.items():
                if i <= j:
                    rest[i, j] = rest.get((i, j), Fraction(0)) - factor * right
    return True
