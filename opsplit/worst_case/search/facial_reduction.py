"""The directions in which an inequality of a proof can have no room to spare.

A Lyapunov function does not decrease on a trajectory that rests at another solution. So what is left of its decrease
must vanish there exactly, which no solver does unasked. We find those trajectories as a subspace, impose that as
equalities, and ask for a margin on the rest.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations

from ..trusted.algebra import Equations, QuadraticForm, SparseVector, square, unit
from ..trusted.interpolation import GeneralMap, OperatorGraph, SelfAdjointMap
from .modelling import equations_of
from .sdp import ConicProgram, MatrixInequality, Numerical
from .spans import dependencies, weighted
from .trajectory import Fact, Trajectory


def face_of(trajectory: Trajectory, given: Iterable[SparseVector]) -> Equations:
    """The equations that the facts force on a trajectory where the given vectors vanish."""
    face = Equations(given)
    while True:
        while _by_rule(trajectory, face):
            pass
        if len(face.solved) == len(trajectory.unknowns) or not (vanishing := _by_solver(trajectory, face)):
            return face
        for vector in vanishing:
            face.add(vector)


def _by_rule(trajectory: Trajectory, face: Equations) -> bool:
    before = len(face.solved)
    for subject in trajectory.subjects:
        if isinstance(subject, OperatorGraph):
            _through_graph(trajectory, face, subject)
        else:
            _through_map(trajectory, face, subject)
    return len(face.solved) > before


def _through_map(trajectory: Trajectory, face: Equations, A: GeneralMap) -> None:
    arguments = trajectory.arguments[A]
    images = [trajectory.reduced(A(x)) for x in arguments]
    is_bounded, least = (True, A.lowest) if isinstance(A, SelfAdjointMap) else (A.norm is not None, A.least)
    for holds, causes, effects in ((is_bounded, arguments, images), (least > 0, images, arguments)):
        for weights in dependencies([face.reduced(cause) for cause in causes]) if holds else []:
            face.add(weighted(weights, effects))


def _through_graph(trajectory: Trajectory, face: Equations, T: OperatorGraph) -> None:
    for pair in combinations(trajectory.calls(T), 2):
        d, e = (face.reduced(trajectory.reduced(own)) for own in T.differences(*pair))
        ratios = {e.get(index, 0) / entry for index, entry in d.items()}
        if not d and T.is_single_valued:
            face.add(e)
        elif len(ratios) == 1 and e.keys() <= d.keys() and min(ratios) < T.mu:
            face.add(d)


def _by_solver(trajectory: Trajectory, face: Equations) -> list[SparseVector]:
    """The vectors of a step, and sums of two of them, whose squares some sum of facts shows to be at most zero."""
    step = trajectory.model.step
    variables = (index for index in trajectory.variables if index % step.size not in trajectory.levels)
    plain = {index: face.reduced(trajectory.at(unit(index))) for index in variables}
    moves = [plain[index + step.size] - vector for index, vector in plain.items() if index + step.size in plain]
    # Two terms of one sum are in the same units, which two variables need not be.
    for row in equations_of(step) if trajectory.steps else ():
        moves += [c * plain[a] + d * plain[b] for (a, c), (b, d) in combinations(row.items(), 2)]
    vectors = [vector for vector in (*plain.values(), *moves) if vector]
    directions = {frozenset((index, entry / v[max(v)]) for index, entry in v.items()): v for v in vectors}
    if not directions:
        return []
    problem, forms = ConicProgram(), list[tuple[int, QuadraticForm]]()
    for fact in trajectory.facts:
        terms = [(c, list(map(face.reduced, a)), list(map(face.reduced, b))) for c, a, b in fact.terms]
        forms += multiples(problem, fact._replace(terms=terms))[1]
    weights = [problem.matrix(1)[0, 0] for _ in directions]
    forms += [(k, -1 * square(vector)) for k, vector in zip(weights, directions.values(), strict=True)]
    problem.inequalities.append(MatrixInequality(forms, set(trajectory.unknowns)))
    return [v for v, vanishes in zip(directions.values(), Numerical(problem).support(weights), strict=True) if vanishes]


def multiples(problem: ConicProgram, fact: Fact) -> tuple[dict[tuple[int, int], int], list[tuple[int, QuadraticForm]]]:
    """A new multiplier for the fact, and what each of its entries takes away."""
    entries = problem.matrix(len(fact.rows), is_free=fact.is_equality)
    forms = [
        (k, QuadraticForm((-c, a[p], b[q]) for p, q in {(i, j), (j, i)} for c, a, b in fact.terms))
        for (i, j), k in entries.items()
    ]
    return entries, forms
