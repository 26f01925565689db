"""Each design is a claim, which is held against the paper's tables and dense algebra."""

import itertools
import pickle
from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import opsplit as ops
from opsplit._cli import main
from tests.opsplit.designs.seeded import planted, radius_and_limit

f, g, h = map(ops.function, "fgh")
A = ops.linear("A")
M, O, G, T = map(ops.metric, "MΩΓΘ")
PRIMAL_DUAL = [[f.subdiff, A.H], [-A, g.conj.subdiff]]
DIAGONALS = {"PDS": [M, G], "LAG": [M, O, G.inv], "MIX": [M, O, G.inv, T.inv]}
RENAMED = {"LAG-V": {"M": M + A.H @ G @ A, "Ω": O + G}, "LAG-VI": {"Ω": O + G}}


@cache
def of_the_paper(family):
    first = ops.scheme(f"{family}-I")
    return ops.design(first.operator, DIAGONALS[family], variables=first.variables)


@pytest.mark.parametrize("name", ops.scheme_names()[:20])
def test_the_twenty_schemes_are_found(name):
    wanted, designs = ops.scheme(name), of_the_paper(name[:3])
    renamed = [one.bind(**RENAMED[name]) if name in RENAMED else one for one in designs]
    # A design with the same pattern is the likeliest, which only saves time.
    renamed.sort(key=lambda one: len(one.metric.entries.keys() ^ wanted.metric.entries.keys()))
    assert designs.is_complete and any(ops.equivalent(one, wanted) for one in renamed)


def test_no_two_are_equivalent():
    problem = planted(1, 2, 1e4)
    for designs in (of_the_paper("PDS"), of_the_paper("LAG")[::4], ops.design([f, g, h]), ops.design(problem.operator)):
        assert not any(ops.equivalent(s, t) for s, t in itertools.combinations(designs, 2))


@pytest.mark.parametrize(("seed", "blocks", "scale"), [(0, 2, 1e-5), (3, 3, 1e5), (5, 4, 1.0), (8, 5, 1e-2)])
def test_designs_converge_to_the_dense_solution(seed, blocks, scale):
    problem = planted(seed, blocks, scale)
    designs = ops.design(problem.operator, forward=problem.forward, limit=10 - blocks)
    for k in range(len(designs)):
        scheme = designs[k : k + 1].best(by="memory")
        radius, limit = radius_and_limit(scheme)
        assert radius < 1 and scheme.certify().proven
        np.testing.assert_allclose(limit, problem.solution, atol=1e-7)


def test_given_metrics_keep_the_designs_that_they_prove():
    """The coupling is not skew, and the metrics are too small for some of the corrections."""
    data = ops.SquaredL2(np.ones(1)).subdiff
    operator = [[data, 1.5], [-1, data]]
    few, many = (ops.design(operator, size) for size in (1.0, 10.0))
    assert 0 < len(few) < len(many)
    for scheme in (*few, *many):
        radius, limit = radius_and_limit(scheme)
        assert radius < 1 and np.allclose(limit, np.linalg.solve([[1, 1.5], [-1, 1]], [1, 1]))


def test_the_table_counts_what_a_step_applies():
    matrix, tally = np.random.default_rng(0).standard_normal((3, 4)), Counter()

    def counted(name, M):
        return lambda x: tally.update([name]) or M @ x

    data = LinearOperator((3, 4), counted("A", matrix), counted("Aᴴ", matrix.T), dtype=float)
    designs = of_the_paper("LAG")[:12:2]
    for scheme, row in zip(designs, designs.table(), strict=True):
        bound = scheme.bind(f=ops.L1(), g=ops.L2(), A=data, M=31.0, Omega=7.0, Gamma=0.3)
        c = bound.step((np.ones(4), np.ones(3), np.ones(3)))
        tally.clear()
        bound.step(c)
        assert row["solves"] == "none"
        assert row["applies"] == ", ".join(k if n == 1 else f"{n} {k}" for k, n in sorted(tally.items()))
    assert of_the_paper("LAG")[-1:].table()[0]["solves"] == "x in M + Aᴴ Γ A"


def test_every_form_of_an_objective_finds_its_minimum():
    rng = np.random.default_rng(1)
    X, D, (a, b, c) = rng.standard_normal((3, 3)), rng.standard_normal((3, 3)), rng.standard_normal((3, 3))
    designs = ops.design(ops.SquaredL2(a) + ops.SquaredL2(b) @ X + 2 * ops.SquaredL2(c) @ D, limit=1)
    wanted = np.linalg.solve(np.eye(3) + X.T @ X + 2 * D.T @ D, a + X.T @ b + 2 * D.T @ c)
    assert {row["form"] for row in designs.table()} == {"primal-dual", "mixed", "Lagrangian", "primal, forward"}
    for scheme in designs:
        radius, limit = radius_and_limit(scheme.choose_metrics())
        assert radius < 1 and np.allclose(limit[:3], wanted)


def test_a_sum_gets_the_fewest_variables():
    centres = np.random.default_rng(2).standard_normal((5, 2))
    designs = ops.design([ops.SquaredL2(centre) for centre in centres])
    assert len(designs) == 10
    for scheme in designs:
        reduced = scheme.bind(gamma=1).reduce()
        radius, limit = radius_and_limit(reduced)
        assert reduced.rank == 4 * 2 and radius < 1
        np.testing.assert_allclose(reduced.lift(tuple(limit.reshape(4, 2)))[0], centres.mean(axis=0))
    assert ops.equivalent(ops.design([f, g], forward=h)[0], ops.scheme("Davis-Yin"))


def test_too_many_candidates_are_sampled_and_said_to_be():
    maps = {(i, j): ops.linear(f"A{i}{j}") for i in range(5) for j in range(i)}
    rows = [[f if i == j else -maps[i, j] if j < i else maps[j, i].H for j in range(5)] for i in range(5)]
    designs = ops.design(rows, limit=1)
    assert not designs.is_complete and designs.candidates > 500
    assert f"from 1 of at least {designs.candidates:,} candidates" in str(designs)


def test_the_winner_of_a_race_solves_the_problem():
    y = np.array([3.0, -0.2, -2.0])
    winner = ops.design(ops.SquaredL2(y) + ops.L1(), limit=1).best(progress=False)
    np.testing.assert_allclose(ops.solve(winner, tol=1e-12).x, [2, 0, -1], atol=1e-5)


def test_solve_chooses_the_steps_of_a_design_but_no_weight():
    y = np.array([3.0, -0.2])
    np.testing.assert_allclose(ops.solve(ops.design([ops.SquaredL2(y), ops.L1()])[0], tol=1e-12).x, [2, 0], atol=1e-5)
    with pytest.raises(ops.UnboundError):
        ops.solve(ops.design([ops.SquaredL2(y), ops.scalar("w") * ops.L1()])[0])


def test_the_best_rate_of_gradient_descent():
    pytest.importorskip("clarabel")
    designs = ops.design(ops.function("f", convexity=0.25, lipschitz=1))
    descent = next(k for k, row in enumerate(designs.table()) if "forward" in row["form"])
    assert designs[descent : descent + 1].best().worst_case().rate == pytest.approx(0.6, abs=1e-3)


def test_without_data_or_classes_the_best_is_the_smallest():
    designs = ops.design(f + g, limit=1)
    assert len(designs.best().reduce().variables) == 1
    assert len(pickle.loads(pickle.dumps(designs))) == len(designs)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: ops.design([]), ops.InputError, "flat list"),
        (lambda: ops.design([[f, A.H], [g, 0]]), ops.UnsupportedError, "not linear"),
        (lambda: ops.design([[f, 1], [1, g]]), ops.InputError, "sign may be wrong"),
        (lambda: ops.design(PRIMAL_DUAL, [M]), ops.ShapeError, "2 blocks"),
        (lambda: ops.design([[f, 1], [-1, g]], [0.1, 0.1]), ops.MetricError, "enlarge them"),
        (lambda: ops.design(f + g @ A, variables="x"), ops.ShapeError, "2 or 3 blocks"),
        (lambda: ops.design([[f]], forward=ops.monotone("F", lipschitz=1)), ops.UnsupportedError, "cocoercivity"),
        (lambda: ops.design(PRIMAL_DUAL, limit=0), ops.InputError, "positive"),
        (lambda: of_the_paper("PDS").best("time"), ops.UnboundError, "needs data"),
        (lambda: of_the_paper("PDS").best("rate"), ops.UnsupportedError, "declare"),
        (lambda: of_the_paper("PDS").best("speed"), ops.InputError, "memory"),
    ],
)
def test_errors_name_the_way_out(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_names_stay_text_in_latex():
    text = ops.design([[f]], variables=[r"\input{x}&"])._repr_latex_()
    assert r"\input" not in text and text.count(" & ") == 2 * 7


def test_the_command(capsys):
    assert main(["design", "primal-dual", "--row", "2"]) == 0
    assert "Certificate" in capsys.readouterr().out
    assert main(["design", "dual"]) == main(["design", "--row", "1"]) == main(["design", "PDS", "--row", "7"]) == 2


def test_a_linear_forward_term_of_a_sum_limits_the_step():
    y, P = np.array([1.0, 2]), np.diag([5.0, 1])
    best = ops.design([0.01 * ops.L1(), 0.01 * ops.SquaredL2(y)], forward=P).best("memory")
    assert best.certify().proven
    np.testing.assert_allclose(ops.solve(best, tol=1e-10).x, 0.01 * (y - 1) / (P.diagonal() + 0.01), atol=1e-8)


def test_a_race_on_a_problem_with_no_solution_has_no_winner():
    with pytest.raises(ops.InputError, match="infeasible"):
        ops.design([ops.Box(np.zeros(2), 1), ops.Box(2, 3) @ np.eye(2)[::-1], ops.L1()]).best("time")
