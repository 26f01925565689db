"""`equivalent` is an equivalence relation, and each yes is replayed on data that do not commute."""

import itertools
from functools import cache

import numpy as np
import pytest

import opsplit as ops
from opsplit import scheme
from opsplit.operators.monotone.calculus import Inverse, ScaledOperator
from opsplit.operators.program.statements import Call, Evaluate
from opsplit.reductions.sampling.transfer import layers
from tests.opsplit.schemes.problems import definite, normal
from tests.reductions.test_retiming import disguised

f, g, h, A, M = *map(ops.function, "fgh"), ops.linear("A"), ops.metric("M")
tau, sigma = ops.scalar("τ"), ops.scalar("σ")


@ops.iteration
def extrapolated(x, leading, p):
    q = g.conj.prox(p + sigma * A @ leading, sigma)
    y = f.prox(x - tau * A.H @ q, tau)
    return y, 2 * y - x, q


@ops.iteration
def scaled_dual(x, u):
    y = f.prox(x - tau * sigma * A.H @ u, tau)
    w = u + A @ (2 * y - x)
    return y, w - g.prox(w, 1 / sigma)


def with_relaxation(name, relaxation):
    plain = scheme(name)
    return ops.Scheme(plain.operator, plain.metric, relaxation, variables="x p")


# Each list is one method.
CLASSES = [
    [scheme("PDS-I"), scheme("PDS-V"), scheme("PDHG"), extrapolated, scaled_dual],
    [scheme("PDS-II"), disguised(scheme("PDS-VI"), [1, 0], [2.0, -0.3]), scheme("linearized-ADMM")],
    [with_relaxation("PDS-VI", [[1, -A.H @ M.inv], [0, 1]])],
    [scheme("PDHG").bind(A=-A)],
    [scheme("PDHG").bind(tau=2 * tau)],
    [scheme("DRS", gamma=2)],
    [scheme("DRS"), scheme("DRS", gamma=1)],
    [scheme("LAG-III")],
    [disguised(scheme("LAG-IV"), [2, 1, 0], [1.0, 1.0, 1.0])],
]
POOL = [(label, method) for label, members in enumerate(CLASSES) for method in members]


@cache
def answers():
    return np.array([[bool(ops.equivalent(s, t)) for _, t in POOL] for _, s in POOL])


def test_the_relation_is_reflexive_symmetric_and_transitive():
    labels = [label for label, _ in POOL]
    assert np.array_equal(answers(), np.equal.outer(labels, labels))


def matrices_of(operator, operators):
    """An operator as a matrix, with the name of its symbol, and the map from its point to that of the symbol."""
    base, found = layers(operator)
    matrix = operators[base.function.name]
    to_base = np.eye(len(matrix))
    for layer in reversed(found):
        if isinstance(layer, Inverse):
            matrix = np.linalg.inv(matrix)
            to_base = to_base @ matrix
        elif isinstance(layer, ScaledOperator):
            matrix = layer.weight.number * matrix
        else:
            matrix, to_base = layer.right.number**2 * matrix, layer.right.number * to_base
    return matrix, base.function.name, to_base


def replayed(method, operators, size, steps=14):
    """The points at which each operator is called, step by step, as linear maps of the start."""
    program, points = method._program, {name: [] for name in operators}

    def size_of(register):
        return np.prod(program.shapes.get(register) or size)

    ends = np.cumsum([0, *map(size_of, program.state)])
    state = np.split(np.eye(ends[-1]), ends[1:-1])
    for _ in range(steps):
        values = dict(zip(program.state, state, strict=True))
        for statement in program.statements:
            value = sum(dense(map_, len(values[r])) @ values[r] for r, map_ in statement.terms.items())
            if isinstance(statement, Call | Evaluate):
                matrix, name, to_base = matrices_of(statement.operator, operators)
                point = np.linalg.solve(matrix + dense(statement.metric, len(value)), value)
                points[name].append(to_base @ point)
                value = point
            values[statement.target] = value
        state = [values[register] for register in program.following]
    return {name: np.array(calls) for name, calls in points.items()}


def dense(map_, columns):
    return map_.number * np.eye(columns) if map_.number is not None else map_.shaped((columns,), None).to_dense()


def make_the_same_calls(first, second, rng):
    """Whether some start of the second run repeats the calls of the first, perhaps shifted, once it is under way."""
    start = normal(rng, first["f"].shape[-1])
    wanted = np.concatenate([(first[name][3:11] @ start).ravel() for name in "fg"])
    for delay in (0, 1, -1):
        runs = second["f"][2:10], second["g"][2 + delay : 10 + delay]
        matrix = np.vstack([run.reshape(-1, run.shape[-1]) for run in runs])
        if np.linalg.norm(matrix @ np.linalg.lstsq(matrix, wanted)[0] - wanted) < 1e-9 * np.linalg.norm(wanted):
            return True
    return False


def test_each_yes_is_replayed_and_each_no_is_not():
    rng = np.random.default_rng(0)
    operators = {name: definite(rng, 3) + (R := normal(rng, 3, 3)) - R.T for name in "fg"}
    K = normal(rng, 3, 3)
    data = {"A": K, "τ": 0.3, "σ": 0.4, "γ": 0.4, "M": 1 / 0.3, "Γ": 1 / 0.4, "Ω": 2.0}

    def run(method):
        values = data if "A" in method.symbols else {"γ": 1.0}
        return replayed(method.bind(**{k: v for k, v in values.items() if k in method.symbols}), operators, 3)

    runs = [run(method) for _, method in POOL]
    for (i, first), (j, second) in itertools.product(enumerate(runs), repeat=2):
        if answers()[i, j] or (POOL[i][0] != 2 != POOL[j][0]):  # with scalar steps, that order of a product is right
            assert make_the_same_calls(first, second, rng) == answers()[i, j], (i, j)


@pytest.mark.parametrize(
    ("first", "second", "columns"),
    [(POOL[0], POOL[1], 4), (POOL[5], POOL[6], 4), (POOL[5], POOL[8], 3), (POOL[0], POOL[5], 4)],
)
def test_replay_with_matrices_for_metrics(first, second, columns):
    rng = np.random.default_rng(1)
    data = {"A": normal(rng, 3, columns), "M": 4 * definite(rng, columns), "Gamma": 4 * definite(rng, 3)}
    operators = {"f": definite(rng, columns), "g": definite(rng, 3)}
    runs = (replayed(method.bind(**data), operators, None) for _, method in (first, second))
    assert make_the_same_calls(*runs, rng) == (first[0] == second[0])
