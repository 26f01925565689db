"""The directions in which an inequality of a proof can have no room to spare.

A Lyapunov function does not decrease on a trajectory that rests at another solution. So what is left of its decrease
must vanish there exactly, which no solver does unasked. We find those trajectories as a subspace, impose that as
equalities, and ask for a margin on the rest. A mistake here can lose a proof, and cannot make a false one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

from .facts import Fact, Form
from .sdp import Inequality, Numerical, Problem
from .trajectory import Trajectory, follow
from .vectors import Equations, Vector, minus, unit


def face_of(trajectory: Trajectory, facts: Sequence[Fact], given: Iterable[Vector]) -> Equations:
    """The equations that the facts force on a trajectory where the given vectors vanish."""
    face = Equations(given)
    while True:
        while _by_rule(trajectory, face):
            pass
        if not (vanishing := _by_solver(trajectory, facts, face)):
            return face
        for vector in vanishing:
            face.add(vector)


def _by_rule(trajectory: Trajectory, face: Equations) -> bool:
    before = len(face.solved)
    for map_ in trajectory.model.step.maps:
        for adjoint, least in ((False, map_.least), (True, map_.least_of_adjoint)):
            arguments, images = trajectory.applied(map_, adjoint)
            if map_.norm is not None:
                follow(face, arguments, images)
            if least > 0:
                follow(face, images, arguments)
    for operator, samples in trajectory.samples():
        for a, b in combinations(samples, 2):
            d, e = face.reduced(minus(a.point, b.point)), face.reduced(minus(a.value, b.value))
            ratios = {e.get(index, 0) / entry for index, entry in d.items()}
            if not d and operator.lipschitz is not None:
                face.add(e)
            elif len(ratios) == 1 and e.keys() <= d.keys() and min(ratios) < operator.modulus:
                face.add(d)
    return len(face.solved) > before


def _by_solver(trajectory: Trajectory, facts: Sequence[Fact], face: Equations) -> list[Vector]:
    """The vectors of a step, and differences of them, whose squares some sum of facts shows to be at most zero."""
    levels, size = trajectory.levels, trajectory.model.step.size
    plain = {index: face.reduced(trajectory.at(unit(index), 0)) for index in trajectory.unknowns if index not in levels}
    moves = [minus(plain[index + size], vector) for index, vector in plain.items() if index + size in plain]
    spaces, named = trajectory.model.spaces, [index for index in trajectory.model.step.registers if index in plain]
    moves += [minus(plain[a], plain[b]) for a, b in combinations(named, 2) if spaces[a] == spaces[b]]
    vectors = [vector for vector in (*plain.values(), *moves) if vector]
    directions = {frozenset((index, entry / v[max(v)]) for index, entry in v.items()): v for v in vectors}
    if not directions:
        return []
    problem, forms = Problem(), list[tuple[int, Form]]()
    for fact in facts:
        terms = [(c, list(map(face.reduced, a)), list(map(face.reduced, b))) for c, a, b in fact.terms]
        forms += multiples(problem, fact._replace(terms=terms))[1]
    weights = [problem.matrix(1, "semidefinite")[0, 0] for _ in directions]
    forms += [(k, [(-1, vector, vector)]) for k, vector in zip(weights, directions.values(), strict=True)]
    problem.inequalities.append(Inequality(forms, set(trajectory.unknowns) - levels))
    return [v for v, vanishes in zip(directions.values(), Numerical(problem).support(weights), strict=True) if vanishes]


def multiples(problem: Problem, fact: Fact) -> tuple[dict[tuple[int, int], int], list[tuple[int, Form]]]:
    """A new multiplier for the fact, and what each of its entries takes away."""
    entries = problem.matrix(fact.size, "free" if fact.is_equality else "semidefinite")
    forms = [
        (k, [(-c, a, b) for at in {(i, j), (j, i)} for c, a, b in fact.entry(*at)]) for (i, j), k in entries.items()
    ]
    return entries, forms
