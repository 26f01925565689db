"""One problem solved many times: a controller against OSQP, and a path of weights against scikit-learn."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from sklearn import linear_model

import opsplit as ops

from .measuring import Cell, in_turns, sized, table, times
from .workloads import Lasso, sparse_regression

_TOLERANCE = 1e-6
_MASSES, _HORIZON, _SAMPLING = 6, 20, 0.5
_MOST_FORCE, _MOST_STATE = 0.5, 4.0


class Control:
    """Six masses in a row of springs, with three actuators between them (Wang and Boyd, 2010).

    The unknown holds all the states and then all the inputs. Its first state is given, and the rest follow.
    """

    def __init__(self, disturbance: float) -> None:
        self.disturbance = disturbance
        springs, forces = np.eye(_MASSES, k=1) + np.eye(_MASSES, k=-1) - 2 * np.eye(_MASSES), np.zeros((_MASSES, 3))
        forces[[0, 2, 3], [0, 1, 2]], forces[[1, 4, 5], [0, 1, 2]] = 1, -1
        n, m = 2 * _MASSES, forces.shape[1]
        flow = np.zeros((n + m, n + m))
        flow[:_MASSES, _MASSES:n], flow[_MASSES:n, :_MASSES], flow[_MASSES:n, n:] = np.eye(_MASSES), springs, forces
        self.A, self.B = np.split(scipy.linalg.expm(_SAMPLING * flow)[:n], [n], axis=1)
        states = sp.eye_array(n * (_HORIZON + 1)) - sp.kron(sp.eye_array(_HORIZON + 1, k=-1), self.A)
        inputs = sp.kron(sp.eye_array(_HORIZON + 1, _HORIZON, k=-1), -self.B)
        self.dynamics = sp.csr_array(sp.hstack([states, inputs]))
        self.dynamics.eliminate_zeros()
        self.limits = np.r_[np.full(n, np.inf), np.full(n * _HORIZON, _MOST_STATE), np.full(m * _HORIZON, _MOST_FORCE)]
        self.first_input = slice(n * (_HORIZON + 1), n * (_HORIZON + 1) + m)

    def closed_loop(self, plan: Callable[[np.ndarray], np.ndarray]) -> list[float]:
        """The cost of each plan, which is found from the right side of the dynamics."""
        generator, costs = np.random.default_rng(0), []
        state = generator.uniform(-1, 1, len(self.A))
        for _ in range(sized(200, 3)):
            z = plan(np.pad(state, (0, self.dynamics.shape[0] - state.size)))
            costs.append(float(z @ z) / 2)
            state = self.A @ state + self.B @ z[self.first_input]
            state[_MASSES:] += generator.uniform(-self.disturbance, self.disturbance, _MASSES)
        return costs

    def ours(self) -> list[float]:
        dynamics = ops.Point(ops.vector("b")) @ self.dynamics
        objective = ops.SquaredL2() + ops.Box(-self.limits, self.limits) + dynamics
        solver = ops.prepare(objective, tol=_TOLERANCE, progress=False)
        return self.closed_loop(lambda b: solver.solve(b=b).x)

    def theirs(self) -> list[float]:
        import osqp

        (rows, size), solver = self.dynamics.shape, osqp.OSQP()
        matrix = sp.csc_matrix(sp.vstack([self.dynamics, sp.eye_array(size)]))
        lower, upper = np.r_[np.zeros(rows), -self.limits], np.r_[np.zeros(rows), self.limits]
        options = {"eps_abs": _TOLERANCE, "eps_rel": _TOLERANCE, "verbose": False}
        solver.setup(sp.csc_matrix(sp.eye_array(size)), np.zeros(size), matrix, lower, upper, **options)

        def plan(b: np.ndarray) -> np.ndarray:
            lower[:rows] = upper[:rows] = b
            solver.update(l=lower, u=upper)
            return solver.solve(raise_error=True).x

        return self.closed_loop(plan)


def _control(disturbance: float) -> list[Cell]:
    control = Control(disturbance)
    difference = np.abs(np.divide(control.ours(), control.theirs()) - 1).max()
    mine, peer = in_turns([control.ours, control.theirs], 5)
    return [
        f"control, pushes up to {disturbance}",
        1e3 * mine,
        "OSQP",
        1e3 * peer,
        times(mine / peer),
        f"{difference:.0e}",
    ]


def _path() -> list[Cell]:
    problem = sparse_regression(*sized((200, 500), (20, 50)))
    matrix, data = problem.matrix, problem.data
    weights = np.abs(matrix.T @ data).max() * np.logspace(0, -2, sized(50, 4))

    def ours() -> np.ndarray:
        objective = ops.LeastSquares(matrix, data) + ops.scalar("w") * ops.L1()
        return ops.prepare(objective, tol=_TOLERANCE, progress=False).path(w=weights).x

    def theirs() -> np.ndarray:
        return linear_model.lasso_path(matrix, data, alphas=weights / len(data), tol=_TOLERANCE)[1].T

    problems = (Lasso(matrix, data, weight) for weight in weights)
    difference = max(abs(p.value(x) / p.value(y) - 1) for p, x, y in zip(problems, ours(), theirs(), strict=True))
    mine, peer = in_turns([ours, theirs], 10)
    name = "lasso, {} × {}, {} weights".format(*matrix.shape, len(weights))
    return [name, 1e3 * mine, "`lasso_path`", 1e3 * peer, times(mine / peer), f"{difference:.0e}"]


def prepared() -> None:
    header = ["", "opsplit", "Peer", "Peer's time", "Ratio", "Objectives differ by"]
    table("Solving again, in ms", header, [_control(0.1), _control(0.5), _path()])
