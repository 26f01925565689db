"""How often a run applies the maps of its problem."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ..driver.acceleration import chosen
from ..driver.endings import Ending
from ..driver.loop import Limits, Loop
from ..driver.problem import Problem
from ..driver.result import Result
from ..driver.stepper import Stepper
from ..engines.engine import Engine
from ..operators.core.node import walk
from ..operators.linear.atom import Atom
from ..operators.linear.horner import counting
from ..operators.maps.stacking import Part
from ..operators.spaces import arrays


def _maps(problem: Problem) -> set[Atom]:
    """The leaves of 𝒜 and ℬ that are more than a scaling or a slice. A stack counts as its members."""
    triple = problem.triple
    atoms = [node for node in walk(triple.operator, *triple.forward.values()) if isinstance(node, Atom)]
    leaves = [atom for atom in atoms if sum(isinstance(node, Atom) for node in walk(atom)) == 1]
    return {atom for atom in leaves if not (atom.is_diagonal or isinstance(atom, Part))}


def applications(result: Result, unstarted: Result, accelerate: Any, tol: float | None) -> np.ndarray:
    """The applications of the maps and their adjoints so far, at each iteration of `result.history`.

    A fused engine applies a map without passing through it, so the run is repeated on the plain engine. That
    counts what inner solves and stopping tests apply as well, which no reading of the program could.
    `unstarted` is the result of the same call with no iterations.
    """
    problem, start, iterations = unstarted._problem, unstarted._stored, [0]
    maps, totals = _maps(problem), [0]
    like = arrays.namespace(start[0]).real(start[0]) if arrays.is_complex(start[0]) else start[0]
    size = sum(math.prod(shape or ()) for shape in problem.method.shapes)
    stepper = Stepper(problem, chosen(problem, result.accelerations and (accelerate or True), size), "auto", like)
    stepper.engine = Engine()
    stepper.begin(start)

    class Counted(Loop):
        def _measured_step(self, *args: Any, **options: Any) -> Ending | None:
            ending = super()._measured_step(*args, **options)
            iterations.append(stepper.k)
            totals.append(sum(tally[atom] for atom in maps))
            # Rounding may differ between the engines, and the length of the run is settled already.
            return None if ending and ending[0] == "converged" else ending

    if tol is None:
        tol = 1e-6 if arrays.epsilon(like) < 1e-10 else 1e-4
    with counting() as tally:
        limits = Limits(tol, result.iterations, None, time.perf_counter())
        Counted(stepper, unstarted._answer.question, limits).run(False)
    return np.interp(result.history["iteration"], iterations, totals).round().astype(int)
