"""Random problems whose answer is planted through the optimality condition, and then disguised by symmetries.

No symmetry may change a status, or an objective beyond the tolerance and rounding. Each is applied at sizes up to 1e12.
`python -m tests.planted 5000` solves that many, and reports each false status, each bracket that misses the optimum and
each problem that is left undecided. Seeds from `MODELS` on draw weighted losses, terms on parts of x and wavelets, and
write the problem with unknowns and affine expressions: `python -m tests.planted 500 1000000`.
"""

import collections
import sys
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import opsplit as ops

inf, EPSILON = np.inf, np.finfo(float).eps
# Each takes a generator and a shape of (rows,) or (3, 3). Those in ROWWISE also take the unit of each row.
ROWWISE = {
    "Box": lambda g, n, r: ops.Box(-r * g.random(n), r * np.where(g.random(n) < 0.3, inf, g.random(n))),
    "nonnegative": lambda g, n, r: ops.Box(0, inf),
    "L1": lambda g, n, r: ops.L1(g.random(n) / r),
    "LinfBall": lambda g, n, r: ops.LinfBall(r * (0.1 + g.random(n))),
    "ElasticNet": lambda g, n, r: ops.ElasticNet(g.random(n) / r, (0.1 + g.random(n)) / r**2),
    "HalfSpace": lambda g, n, r: ops.HalfSpace(g.standard_normal(n) / r, g.standard_normal()),
    "Point": lambda g, n, r: ops.Point(r * g.standard_normal(n)),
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
    "PowerNorm": lambda g, n: ops.PowerNorm(g.choice([1.5, 3, 6])),
    "LeastSquares": lambda g, n: ops.LeastSquares(g.standard_normal((n[0] + 1, n[0])), g.standard_normal(n[0] + 1)),
    "Linear": lambda g, n: ops.Linear(g.standard_normal(n)),
    "Zero": lambda g, n: ops.Zero(),
}
OF_MATRICES = {
    "Nuclear": lambda g, n: ops.Nuclear(),
    "NuclearBall": lambda g, n: ops.NuclearBall(),
    "PSDCone": lambda g, n: ops.PSDCone(),
    "NegLogDet": lambda g, n: ops.NegLogDet(),
    "ExponentialCone": lambda g, n: ops.ExponentialCone(),
    "L21": lambda g, n: ops.L21(),
    "SpectralNorm": lambda g, n: ops.SpectralNorm(),
}
FUNCTIONS = ROWWISE | HOMOGENEOUS | OTHERS | OF_MATRICES
NAMES = list(FUNCTIONS)
ENTRYWISE = [*ROWWISE, "Pinball", "SquaredL2", "Huber", "Hinge", "Logistic", "KullbackLeibler", "Exp", "SquaredHinge"]
MODELS = 1_000_000
LOSSES = {
    "Poisson": lambda g, n, w: ops.Poisson(g.poisson(g.choice([1, 30]), n), weights=w),
    "SquaredL2": lambda g, n, w: ops.SquaredL2(g.standard_normal(n), weights=w),
    "Huber": lambda g, n, w: ops.Huber(0.5, weights=w),
    "Hinge": lambda g, n, w: ops.Hinge(weights=w),
    "SquaredHinge": lambda g, n, w: ops.SquaredHinge(weights=w),
    "Logistic": lambda g, n, w: ops.Logistic(weights=w),
    "Pinball": lambda g, n, w: ops.Pinball(0.3, weights=w),
    "Exp": lambda g, n, w: ops.Exp(weights=w),
    "KullbackLeibler": lambda g, n, w: ops.KullbackLeibler(g.poisson(2, n), weights=w),
    "NegativeEntropy": lambda g, n, w: ops.NegativeEntropy(weights=w),
    "LogBarrier": lambda g, n, w: ops.LogBarrier(weights=w),
    "PowerNorm": lambda g, n, w: ops.PowerNorm(g.choice([1.5, 3]), weights=w),
}


def _weighted(make):
    return lambda g, n: make(g, n, 10 ** g.uniform(-1, 1, n) * (g.random(n) > g.choice([0, 0.3])))


NEWER = {f"weighted {name}": _weighted(make) for name, make in LOSSES.items()}
NEWER["Poisson"] = lambda g, n: LOSSES["Poisson"](g, n, None)
FUNCTIONS |= NEWER
MATRICES = {
    "Gaussian": lambda g, m, n: g.standard_normal((m, n)),
    "sparse": lambda g, m, n: (
        g.standard_normal((m, n)) * ((g.random((m, n)) < min(0.5, 4 / n)) | np.eye(m, n, dtype=bool))
    ),
    "positive": lambda g, m, n: g.random((m, n)),
    "whole numbers": lambda g, m, n: g.integers(-2, 3, (m, n)) + 3.0 * np.eye(m, n),
    "heavy tails": lambda g, m, n: np.clip(g.standard_cauchy((m, n)), -100, 100),
    "differences": lambda g, m, n: np.eye(m, n) - np.eye(m, n, 1),
    "powers": lambda g, m, n: np.cos(np.outer(g.random(m), np.arange(n))) ** 3,
    "kernel": lambda g, m, n: np.exp(-(np.subtract.outer(np.linspace(0, n, m), np.arange(n)) ** 2) / 2),
    "correlated": lambda g, m, n: g.standard_normal((m, 1)) + 0.01 * g.standard_normal((m, n)),
}


class Term(NamedTuple):
    """function(matrix @ x − shift) in plain units. `scaled` is the function of an argument multiplied by `unit`."""

    name: str
    function: ops.Function
    scaled: ops.Function
    unit: np.ndarray
    matrix: np.ndarray
    shape: tuple
    shift: np.ndarray = None
    slope: np.ndarray = None  # at the solution

    def argument(self, x):
        return (self.matrix @ x).reshape(self.shape) - self.shift


class Planted(NamedTuple):
    """The sum of the terms and a linear cost, in plain units. `way` is a direction of descent, or zero."""

    status: str
    terms: list
    cost: np.ndarray
    x: np.ndarray
    way: np.ndarray

    def value(self, x):
        """The plain objective at the nearest points of the domains, and how far those are."""
        total, distance = self.cost @ x, 0.0
        for term in self.terms:
            a = term.argument(x)
            inside = a if np.isfinite(term.function(a)) else term.function.prox(a, 1e-14)
            total += 0.0 if term.function.indicator else term.function(inside)
            distance = max(distance, np.abs(a - inside).max())
        return total, distance


def _wavelet(n):
    return ops.Wavelet(n, "db2", 1)


def _term(g, n, decades, name, is_model=False):
    shape = (3, 3) if name in OF_MATRICES else (n,) if g.random() < 0.4 else (int(g.integers(3, max(9, 2 * n))),)
    rows = int(np.prod(shape))
    matrix = np.eye(n) if shape == (n,) else MATRICES[g.choice(list(MATRICES))](g, rows, n)
    if is_model and shape == (n,) and g.random() < 0.8:
        matrix = _wavelet(n).to_dense() if n % 2 == 0 and g.random() < 0.3 else np.eye(n)[: n - (n > 3)]
        shape = matrix.shape[:1]
    weight, unit, seed = 10 ** g.uniform(-0.5, 0.5), np.ones(shape), g.integers(1 << 30)
    if name in ROWWISE:
        unit = 10 ** g.uniform(-decades, decades, shape if g.random() < 0.5 else None) * unit
        plain, scaled = (ROWWISE[name](np.random.default_rng(seed), shape, r) for r in (np.ones(shape), unit))
    elif name in HOMOGENEOUS:
        unit, plain = 10 ** g.uniform(-decades, decades) * unit, HOMOGENEOUS[name](g, shape)
        scaled = plain / unit.flat[0]
    else:
        plain = FUNCTIONS[name](g, shape)
        plain = scaled = (
            plain.conj if g.random() < 0.25 and name not in ("Quadratic", "LeastSquares", "Zero") else plain
        )
        name += "*" * plain.is_dual
    return Term(name, weight * plain, weight * scaled, unit, matrix, shape)


def _row(name, function, row, shift):
    """A term on one row, which has no slope at the solution."""
    return Term(name, function, function, np.ones(1), row[None], (1,), np.array([shift]), np.zeros(1))


def _graph_point(g, term):
    v = 2 * g.standard_normal(term.shape)
    a = term.function.prox(v)
    # A slope that is only rounding would be a real cost, along which the objective may fall without limit.
    return a, np.where(np.abs(v - a) <= 4 * EPSILON * np.abs(v), 0.0, v - a)


def _with_solution(g, terms, x):
    pairs = [_graph_point(g, term) for term in terms]
    both = zip(terms, pairs, strict=True)
    terms = [t._replace(shift=(t.matrix @ x).reshape(t.shape) - a, slope=p) for t, (a, p) in both]
    return terms, -sum(t.matrix.T @ t.slope.ravel() for t in terms)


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
    level = normal @ x + 10 ** g.uniform(-1.5, 0.5) * np.linalg.norm(normal)
    wall = _row("wall", ops.Box(0, inf), normal, level)._replace(unit=10 ** g.uniform(-decades, decades, 1))
    return Planted("infeasible", [*terms, wall], cost + g.standard_normal(x.size), x, 0 * x)


def _with_descent(g, terms, x):
    """Maps that take a direction d into each recession function's domain, and a cost that outweighs them along d."""
    d, slope = g.standard_normal(x.size), 0.0
    for k, term in enumerate(terms):
        recession, v = term.function.conjugate_domain_closure().conj, g.standard_normal(term.shape)
        way = recession.prox(v, 0.1)
        slope += np.vdot(way, v - way) / 0.1
        terms[k] = term._replace(matrix=term.matrix + np.outer(way.ravel() - term.matrix @ d, d) / (d @ d))
    terms, cost = _with_solution(g, terms, x)
    cost = cost - (slope + cost @ d + 10 ** g.uniform(-1, 0.5) * np.linalg.norm(d)) * d / (d @ d)
    return Planted("unbounded", terms, cost, x, d)


def _plain(g, decades, is_model):
    status = g.choice(["converged", "infeasible", "unbounded"], p=[0.7, 0.15, 0.15])
    while True:
        n = int(g.choice([g.integers(3, 9), g.integers(9, 30), g.integers(290, 320)], p=[0.85, 0.14, 0.01]))
        names = g.choice(NAMES if n < 30 else ENTRYWISE, g.integers(1, 4))
        if is_model:
            names = [g.choice(list(NEWER)), *(g.choice([name, g.choice(ENTRYWISE)]) for name in names[1:])]
        x, terms = g.standard_normal(n), [_term(g, n, decades, name, is_model) for name in names]
        if status == "converged":
            return Planted("converged", *_with_solution(g, terms, x), x, 0 * x)
        if found := _with_descent(g, terms, x) if status == "unbounded" else _with_conflict(g, terms, x, decades):
            return found


def _uphill(g, problem):
    """A row that does not fall along the direction of descent."""
    row = g.standard_normal(problem.x.size)
    return row if row @ problem.way >= 0 else -row


def _with_idle_row(g, problem, size):
    """A huge row that costs nothing near the solution. It joins a term of its own kind, if there is one."""
    row, terms = size * _uphill(g, problem), list(problem.terms)
    shift = row @ problem.x - 2 * size
    for k, t in enumerate(terms):
        if t.name in ("Hinge", "SquaredHinge", "nonnegative"):
            matrix, unit = np.vstack([t.matrix, row]), np.r_[t.unit, 1.0]
            terms[k] = t._replace(
                matrix=matrix, unit=unit, shape=unit.shape, shift=np.r_[t.shift, shift], slope=np.r_[t.slope, 0]
            )
            return problem._replace(terms=terms)
    return problem._replace(terms=[*terms, _row("idle", g.choice([ops.Hinge, ops.SquaredHinge])(), row, shift)])


def _with_weightless_row(g, problem, size):
    weightless = _row("weightless", ops.L1([0.0]), size * _uphill(g, problem), size * g.standard_normal())
    return problem._replace(terms=[*problem.terms, weightless])


def _with_slack_constraint(g, problem, size):
    row = _uphill(g, problem)
    return problem._replace(terms=[*problem.terms, _row("slack", ops.Box(0, inf), row, row @ problem.x - size)])


def _with_column(problem, columns, cost):
    terms = [t._replace(matrix=np.c_[t.matrix, column]) for t, column in zip(problem.terms, columns, strict=True)]
    return Planted(problem.status, terms, np.r_[problem.cost, cost], np.r_[problem.x, 0], np.r_[problem.way, 0])


def _with_pinned_variable(g, problem, size):
    """A variable that may not be negative, and costs more than it could gain."""
    columns = [g.standard_normal(len(t.matrix)) * (problem.status != "infeasible") for t in problem.terms]
    gain = sum(abs(column @ t.slope.ravel()) for t, column in zip(problem.terms, columns, strict=True))
    problem = _with_column(problem, columns, gain + size)
    return problem._replace(terms=[*problem.terms, _row("pin", ops.Box(0, inf), np.eye(problem.x.size)[-1], 0.0)])


def _with_repeated_column(g, problem, size):
    j = g.integers(problem.x.size)
    return _with_column(problem, [t.matrix[:, j] for t in problem.terms], problem.cost[j])


def _with_repeated_rows(g, problem, size):
    first, *rest = problem.terms
    half = first._replace(function=0.5 * first.function, scaled=0.5 * first.scaled, slope=first.slope / 2)
    return problem._replace(terms=[half, *rest, half])


ADDITIONS = (
    _with_repeated_column,
    _with_repeated_rows,
    _with_idle_row,
    _with_weightless_row,
    _with_slack_constraint,
    _with_pinned_variable,
)


class Disguised(NamedTuple):
    """What the user is given. The plain x is `columns` times the user's, less `origin`."""

    plain: Planted
    objective: ops.Function
    x0: np.ndarray
    columns: np.ndarray
    origin: np.ndarray
    weight: float
    constant: float
    symmetries: list


def planted(seed):
    g, symmetries = np.random.default_rng(seed), []
    decades = g.choice([0, 3, 6, 12])

    def size(name, chance):
        """From 1 to 1e12, or else 0."""
        if g.random() >= chance:
            return 0.0
        symmetries.append(f"{name} 1e{(exponent := g.uniform(0, 12)):.0f}")
        return 10**exponent

    plain = _plain(g, decades, is_model := seed >= MODELS)
    for addition in ADDITIONS:
        if found := size(addition.__name__.removeprefix("_with_"), 0.15):
            plain = addition(g, plain, found)
    n = plain.x.size
    columns = 10 ** g.uniform(-decades, decades, n if g.random() < 0.6 else None) * np.ones(n)
    origin = size("translation", 0.3) * g.uniform(-1, 1, n if g.random() < 0.5 else None) * np.ones(n)
    weight, constant = 10 ** g.uniform(-decades, decades), size("constant", 0.2) * g.choice([-1, 1])
    x0 = (origin + far * g.standard_normal(n)) / columns if (far := size("start", 0.1)) else None
    objective = ops.Linear(plain.cost * columns) + constant
    if is_model:
        w, c = ops.unknowns(w=n - 1, c=1)
        objective = (plain.cost * columns)[:-1] @ w + (ops.Linear(plain.cost[-1] * columns[-1]) @ c + constant)
    for term in plain.terms:
        if term.name == "LogBarrier":  # a unit adds a constant to it
            constant += term.scaled(term.unit) - term.function(np.ones(term.shape))
        matrix = term.unit.reshape(-1, 1) * term.matrix * columns
        if is_model:
            shift = term.unit * (term.shift + (term.matrix @ origin).reshape(term.shape))
            image = matrix[:, :-1] @ w + matrix[:, -1] * c if matrix[:, -1].any() else matrix[:, :-1] @ w
            if n % 2 == 0 and np.array_equal(term.matrix, _wavelet(n).to_dense()):
                image = term.unit * (_wavelet(n) @ (columns * ops.stack([w, c])))
            objective += term.scaled @ (image.reshape(term.shape) - shift)
            continue
        if np.array_equal(term.matrix, np.eye(n)) and len(term.shape) == 1 and g.random() < 0.7:
            map_ = ops.Diagonal(matrix.diagonal()) if np.ptp(matrix.diagonal()) else matrix[0, 0] * ops.Identity(n)
        else:
            map_ = ops.Identity(term.shape) @ ops.linear(sp.csr_array(matrix) if g.random() < 0.2 else matrix)
        objective += term.scaled.shift(term.unit * (term.shift + (term.matrix @ origin).reshape(term.shape))) @ map_
    return Disguised(
        plain, weight * objective, x0, columns, origin, weight, constant, [f"units 1e{decades}", *symmetries]
    )


def _fault(problem, result):
    """What is false about a result, if anything is."""
    plain, origin = problem.plain, np.abs(problem.origin)
    if result.status in ("converged", "infeasible", "unbounded") and result.status != plain.status:
        return f"{result.status}, but it is {plain.status}"
    lower, upper = (bound / problem.weight - problem.constant - plain.cost @ problem.origin for bound in result.bounds)
    if plain.status != "converged":
        return "a bracket that misses" if (upper < inf if plain.status == "infeasible" else lower > -inf) else None
    # Writing the data about a far origin has rounded them, and so has moved the optimum.
    blur = [16 * EPSILON * (np.abs(t.matrix) @ (origin + np.abs(plain.x))) for t in plain.terms]
    costly = [(t, own) for t, own in zip(plain.terms, blur, strict=True) if t.name not in ("idle", "weightless")]
    rounding = sum((1 + np.abs(t.slope.ravel())) @ (own * (np.abs(t.shift).ravel() < 1e4)) for t, own in costly)
    rounding += 16 * EPSILON * (np.abs(plain.cost) @ origin)
    best, _ = plain.value(plain.x)
    size = 1 + abs(best) + np.abs(plain.cost) @ np.abs(plain.x)
    slack = 1e-9 * size + rounding + 16 * EPSILON * abs(problem.constant)
    if not lower - slack <= best <= upper + slack:
        return f"a bracket that misses by {max(lower - best, best - upper) / size:.1e}"
    if result.status == "converged":
        if result.evidence is not None:
            return "not attained, but it is"
        value, distance = plain.value(np.hstack(result.x) * problem.columns - problem.origin)
        is_near = distance <= 1e-5 * (1 + np.abs(plain.x).max()) + 100 * EPSILON * origin.sum()
        if not (abs(value - best) <= 1e-5 * size + rounding and is_near):
            return f"converged, {abs(value - best) / size:.1e} from the optimum and {distance:.1e} from the domain"
    return None


def outcome(seed, **limits):
    """ "right", "undecided", or what is false. One problem in five is also cut short, as a clock might cut it."""
    problem = planted(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ops.OpsplitWarning)
        for cut in [*[{"max_iter": 1 + seed % 37}] * (seed % 5 == 0), limits]:
            result = ops.solve(problem.objective, x0=problem.x0, **cut)
            if fault := _fault(problem, result):
                return fault
    return "right" if result.status == problem.plain.status else "undecided"


def main(count, first=0):
    tally = collections.Counter()
    for seed in range(first, first + count):
        found = outcome(seed, max_iter=3000)
        tally[found if found in ("right", "undecided") else "false"] += 1
        if found != "right":
            problem = planted(seed)
            names = [str(term.name) for term in problem.plain.terms]
            print(seed, found, problem.plain.status, problem.plain.x.size, names, problem.symmetries, flush=True)
    print(dict(tally))
    return bool(tally["false"]) or tally["undecided"] > (0.06 if first >= MODELS else 0.03) * count


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
