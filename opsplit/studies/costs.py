"""How often a run applies the maps of its problem."""

from __future__ import annotations

import time

import numpy as np

from ..driver.loop import Loop
from ..driver.plan import Plan
from ..driver.result import Result
from ..driver.statuses import Ending
from ..driver.stepper import Stepper
from ..engines.engine import Engine
from ..operators.core.node import walk
from ..operators.linear.atom import Atom
from ..operators.linear.horner import counting
from ..operators.maps.stacking import Part
from ..operators.spaces import arrays
from ..planner.runs import PreparedRun


def _maps(plan: Plan) -> set[Atom]:
    """The leaves of 𝒜 and ℬ that are more than a scaling or a slice. A stack counts as its members."""
    triple = plan.triple
    atoms = [node for node in walk(triple.operator, *triple.forward.values()) if isinstance(node, Atom)]
    leaves = [atom for atom in atoms if sum(isinstance(node, Atom) for node in walk(atom)) == 1]
    return {atom for atom in leaves if not (atom.is_diagonal or isinstance(atom, Part))}


def applications(result: Result, run: PreparedRun, tol: float | None) -> np.ndarray:
    """The applications of the maps and their adjoints so far, at each iteration of `result.history`.

    A fused engine applies a map without passing through it, so the run is repeated on the plain engine. That
    counts what inner solves and stopping tests apply as well, which no reading of the program could.
    `run` is the same run, before its first step.
    """
    stepper, start = run.stepper, [arrays.duplicate(x) for x in run.stepper.variables]
    maps, iterations, totals = _maps(stepper.plan), [0], [0]
    scalars = stepper.iteration.scalars
    stepper = Stepper(stepper.plan, stepper.choice, "auto", stepper.like)
    stepper.engine = Engine()
    stepper.begin(start)
    stepper.iteration.scalars = scalars

    class Counted(Loop):
        def _measured_step(self, *args: bool, **options: bool) -> Ending | None:
            ending = super()._measured_step(*args, **options)
            iterations.append(stepper.k)
            totals.append(sum(tally[atom] for atom in maps))
            # Rounding may differ between the engines, and the length of the run is settled already.
            return None if ending and ending[0] == "converged" else ending

    with counting() as tally:
        Counted(stepper, run.problem, run.limits(tol, result.iterations, None, time.perf_counter())).run(False)
    return np.interp(result.history["iteration"], iterations, totals).round().astype(int)
