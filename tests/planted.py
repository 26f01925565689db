"""Random problems whose answer is planted through the optimality condition, and then written in other units.

`python -m tests.planted 5000` solves that many, and reports each false status and each that is left undecided.
"""

import collections
import sys
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import opsplit as ops

inf = np.inf
# Each takes a generator and a shape of (rows,) or (3, 3). Those in ROWWISE also take the unit of each row.
ROWWISE = {
    "Box": lambda g, n, r: ops.Box(-r * g.random(n), r * np.where(g.random(n) < 0.3, inf, g.random(n))),
    "nonnegative": lambda g, n, r: ops.Box(0, inf),
    "L1": lambda g, n, r: ops.L1(g.random(n) / r),
    "LinfBall": lambda g, n, r: ops.LinfBall(r * (0.1 + g.random(n))),
    "ElasticNet": lambda g, n, r: ops.ElasticNet(g.random(n) / r, (0.1 + g.random(n)) / r**2),
    "HalfSpace": lambda g, n, r: ops.HalfSpace(g.standard_normal(n) / r, g.standard_normal()),
    "LogBarrier": lambda g, n, r: ops.LogBarrier(),
}
HOMOGENEOUS = {
    "L2": lambda g, n: ops.L2(),
    "Linf": lambda g, n: ops.Linf(),
    "Max": lambda g, n: ops.Max(),
    "Pinball": lambda g, n: ops.Pinball(0.3),
    "GroupL2": lambda g, n: ops.GroupL2(np.arange(n[0]) // 2),
    "TotalVariation1D": lambda g, n: ops.TotalVariation1D(),
    "SecondOrderCone": lambda g, n: ops.SecondOrderCone(),
    "SortedL1": lambda g, n: ops.SortedL1(np.linspace(1, 0.2, n[0])),
    "SumLargest": lambda g, n: ops.SumLargest(2),
    "Isotonic": lambda g, n: ops.Isotonic(),
}
OTHERS = {
    "SquaredL2": lambda g, n: ops.SquaredL2(),
    "Huber": lambda g, n: ops.Huber(0.5),
    "Hinge": lambda g, n: ops.Hinge(),
    "Logistic": lambda g, n: ops.Logistic(),
    "KullbackLeibler": lambda g, n: ops.KullbackLeibler(g.poisson(2, n)),
    "NegativeEntropy": lambda g, n: ops.NegativeEntropy(),
    "L2Ball": lambda g, n: ops.L2Ball(),
    "L1Ball": lambda g, n: ops.L1Ball(),
    "Simplex": lambda g, n: ops.Simplex(),
    "AffineSet": lambda g, n: ops.AffineSet(g.standard_normal((1, *n)), [1.0]),
    "Quadratic": lambda g, n: ops.Quadratic((B := g.standard_normal((n[0], n[0] - 1))) @ B.T),
    "SquaredDistance": lambda g, n: ops.SquaredDistance(ops.Box(-1, 1)),
    "Distance": lambda g, n: ops.Distance(ops.L2Ball()),
    "MoreauEnvelope": lambda g, n: ops.MoreauEnvelope(ops.L2(), 0.5),
    "SeparableSum": lambda g, n: ops.SeparableSum([ops.L2(), ops.Box(0, 1)], [n[0] - 1, 1]),
    "Exp": lambda g, n: ops.Exp(),
    "LogSumExp": lambda g, n: ops.LogSumExp(),
    "SquaredHinge": lambda g, n: ops.SquaredHinge(),
    "PowerNorm": lambda g, n: ops.PowerNorm(1.5),
}
OF_MATRICES = {
    "Nuclear": lambda g, n: ops.Nuclear(),
    "NuclearBall": lambda g, n: ops.NuclearBall(),
    "PSDCone": lambda g, n: ops.PSDCone(),
    "NegLogDet": lambda g, n: ops.NegLogDet(),
    "L21": lambda g, n: ops.L21(),
    "SpectralNorm": lambda g, n: ops.SpectralNorm(),
}
FUNCTIONS = ROWWISE | HOMOGENEOUS | OTHERS | OF_MATRICES
NAMES = [name for name in FUNCTIONS if name == "nonnegative" or hasattr(ops, name)]


class Term(NamedTuple):
    """function(matrix @ x − shift) in plain units. `scaled` is the function of an argument multiplied by `unit`."""

    name: str
    function: ops.Function
    scaled: ops.Function
    unit: np.ndarray
    matrix: np.ndarray
    shape: tuple
    shift: np.ndarray = None

    def argument(self, x):
        return (self.matrix @ x).reshape(self.shape) - self.shift


class Planted(NamedTuple):
    status: str
    objective: ops.Function
    terms: list
    cost: np.ndarray
    x: np.ndarray
    columns: np.ndarray  # the user's x times these is the plain one
    weight: float

    def value(self, x):
        """The plain objective at the nearest points of the domains, and how far those are."""
        total, distance = self.cost @ x, 0.0
        for term in self.terms:
            a = term.argument(x)
            inside = a if np.isfinite(term.function(a)) else term.function.prox(a, 1e-14)
            total += 0.0 if term.function.indicator else term.function(inside)
            distance = max(distance, np.abs(a - inside).max())
        return total, distance


def _term(g, n, decades, name):
    shape = (3, 3) if name in OF_MATRICES else (n,) if g.random() < 0.4 else (int(g.integers(3, 9)),)
    rows = int(np.prod(shape))
    matrix = np.eye(n) if shape == (n,) else g.standard_normal((rows, n))
    if shape != (n,) and g.random() < 0.3:
        matrix *= (g.random((rows, n)) < 0.5) | np.eye(rows, n, dtype=bool)
    weight, unit, seed = 10 ** g.uniform(-0.5, 0.5), np.ones(shape), g.integers(1 << 30)
    if name in ROWWISE:
        unit = 10 ** g.uniform(-decades, decades, shape if g.random() < 0.5 else None) * unit
        plain, scaled = (ROWWISE[name](np.random.default_rng(seed), shape, r) for r in (np.ones(shape), unit))
    elif name in HOMOGENEOUS:
        unit, plain = 10 ** g.uniform(-decades, decades) * unit, HOMOGENEOUS[name](g, shape)
        scaled = plain / unit.flat[0]
    else:
        plain = FUNCTIONS[name](g, shape)
        plain = scaled = plain.conj if g.random() < 0.25 and name != "Quadratic" else plain
        name += "*" * plain.is_dual
    return Term(name, weight * plain, weight * scaled, unit, matrix, shape)


def _graph_point(g, term):
    v = 2 * g.standard_normal(term.shape)
    a = term.function.prox(v)
    return a, v - a


def _with_solution(g, terms, x):
    pairs = [_graph_point(g, term) for term in terms]
    terms = [t._replace(shift=(t.matrix @ x).reshape(t.shape) - a) for t, (a, _) in zip(terms, pairs, strict=True)]
    return terms, -sum(t.matrix.T @ p.ravel() for t, (_, p) in zip(terms, pairs, strict=True))


def _with_conflict(g, terms, x, decades):
    """A half-space that the normals of the other constraints at x rule out."""
    terms, cost = _with_solution(g, terms, x)
    normal = np.zeros(x.size)
    for k, term in enumerate(terms):
        v = 3 * g.standard_normal(term.shape)
        a = term.function.domain_closure().prox(v)
        terms[k] = term._replace(shift=(term.matrix @ x).reshape(term.shape) - a)
        normal += term.matrix.T @ (v - a).ravel()
    if np.abs(normal).max() < 1e-3:
        return None
    unit, wall = 10 ** g.uniform(-decades, decades, 1), ops.Box(0, inf)
    level = normal @ x + 10 ** g.uniform(-1.5, 0.5) * np.linalg.norm(normal)
    return [*terms, Term("wall", wall, wall, unit, normal[None], (1,), np.array([level]))], cost + g.standard_normal(
        x.size
    )


def _with_descent(g, terms, x):
    """Maps that take a direction d into each recession function's domain, and a cost that outweighs them along d."""
    d, slope = g.standard_normal(x.size), 0.0
    for k, term in enumerate(terms):
        recession, v = term.function.conjugate_domain_closure().conj, g.standard_normal(term.shape)
        way = recession.prox(v, 0.1)
        slope += np.vdot(way, v - way) / 0.1
        terms[k] = term._replace(matrix=term.matrix + np.outer(way.ravel() - term.matrix @ d, d) / (d @ d))
    terms, cost = _with_solution(g, terms, x)
    return terms, cost - (slope + cost @ d + 10 ** g.uniform(-1, 0.5) * np.linalg.norm(d)) * d / (d @ d)


def planted(seed):
    g = np.random.default_rng(seed)
    status, decades = g.choice(["converged", "infeasible", "unbounded"], p=[0.7, 0.15, 0.15]), g.choice([0, 3, 6, 12])
    found = None
    while found is None:
        n = int(g.integers(3, 9))
        x, terms = g.standard_normal(n), [_term(g, n, decades, name) for name in g.choice(NAMES, g.integers(1, 4))]
        if status == "infeasible":
            found = _with_conflict(g, terms, x, decades)
        else:
            found = (_with_solution if status == "converged" else _with_descent)(g, terms, x)
    terms, cost = found
    columns = 10 ** g.uniform(-decades, decades, n if g.random() < 0.6 else None) * np.ones(n)
    weight, objective = 10 ** g.uniform(-decades, decades), ops.Linear(cost * columns)
    for term in terms:
        matrix = term.unit.reshape(-1, 1) * term.matrix * columns
        map_ = ops.Identity(term.shape) @ ops.linear(sp.csr_array(matrix) if g.random() < 0.2 else matrix)
        objective += term.scaled.shift(term.unit * term.shift) @ map_
    return Planted(str(status), weight * objective, terms, cost, x, columns, weight)


def outcome(seed, **limits):
    """ "right", "undecided", or what is false about the result."""
    problem = planted(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        result = ops.solve(problem.objective, **limits)
    if result.status not in ("converged", "infeasible", "unbounded"):
        return "undecided"
    if result.status != problem.status:
        return f"{result.status}, but it is {problem.status}"
    if result.status == "converged":
        if result.evidence is not None:
            return "not attained, but it is"
        (best, _), (value, distance) = problem.value(problem.x), problem.value(result.x * problem.columns)
        size = 1 + abs(best) + np.abs(problem.cost) @ np.abs(problem.x)
        if not (abs(value - best) <= 1e-4 * size and distance <= 1e-4 * (1 + np.abs(problem.x).max())):
            return f"converged, {abs(value - best) / size:.1e} from the optimum and {distance:.1e} from the domain"
    return "right"


def main(count, first=0):
    tally = collections.Counter()
    for seed in range(first, first + count):
        found = outcome(seed, time_limit=3)
        tally[found if found in ("right", "undecided") else "false"] += 1
        if found != "right":
            problem = planted(seed)
            print(seed, found, problem.status, [term.name for term in problem.terms], flush=True)
    print(dict(tally))
    return bool(tally["false"]) or tally["undecided"] > count / 100


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
