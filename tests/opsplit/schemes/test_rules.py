"""The problem, the triple, the proof and the name of a method do not depend on how it is typed."""

import re

import numpy as np
import pytest

import opsplit as ops
from tests.opsplit.schemes import typed
from tests.opsplit.schemes.disguises import data_for, disguised, slips


def rule(name):
    return ops.iteration(getattr(typed, name))


def conditions(scheme):
    return [str(condition) for condition in scheme.certify().conditions if condition.holds is None]


def growth(scheme):
    """The spectral radius of a scheme whose operators are affine."""
    ends = np.cumsum([shape[0] for shape in scheme.shapes])
    images = [np.concatenate(scheme.step(np.split(c, ends[:-1]))) for c in (np.zeros(ends[-1]), *np.eye(ends[-1]))]
    return np.abs(np.linalg.eigvals(np.array(images[1:]) - images[0])).max()


@pytest.mark.parametrize("name", typed.PAPER)
def test_the_papers_rules_give_the_papers_triple_and_conditions(name):
    mine, theirs = ops.iteration(typed.PAPER[name]), ops.scheme(name)
    assert str(mine.operator) == str(theirs.operator)
    assert (mine.metric, mine.relaxation) == (theirs.metric, theirs.relaxation)
    assert str(mine.certify()) == str(theirs.certify())
    assert str(mine.problem) == "minimise f(x) + g(A x)" + " + h(B x)" * name.startswith("MIX")


@pytest.mark.parametrize("name", typed.PAPER)
def test_a_disguise_has_the_same_problem_and_conditions(name, monkeypatch):
    rng, theirs = np.random.default_rng(list(typed.PAPER).index(name)), ops.scheme(name)
    mine = disguised(typed.PAPER[name], rng, monkeypatch)
    problem = re.sub(rf"\b{mine.problem.variables[0]}\b", "x", str(mine.problem))
    assert sorted(problem.split()) == sorted(str(theirs.problem).split())
    assert ops.equivalent(mine, theirs)
    if sorted(conditions(mine)) != sorted(conditions(theirs)):
        for data in (data_for(theirs, rng, strength) for strength in (0.5, 5, 50)):
            assert mine.bind(**data).certify().proven == theirs.bind(**data).certify().proven


@pytest.mark.parametrize("name", ["PDS-I", "PDS-V"])
def test_a_slip_of_sign_is_never_proven(name):
    scheme = ops.iteration(typed.PAPER[name])
    data = data_for(scheme, np.random.default_rng(0), 50)
    assert scheme.bind(**data).certify().proven and growth(scheme.bind(**data)) < 1
    assert not any(slip.bind(**data)._quick_certificate.proven for slip in slips(scheme))


def test_a_slip_in_a_lagrangian_scheme_leaves_no_conditions_that_can_hold():
    for slip in slips(ops.iteration(typed.lag_ii)):
        assert slip.certify().verdict == "violated" or "converge if" not in str(slip.certify()).replace("ges", "ge")


def test_a_slip_of_sign_shows_in_the_problem():
    assert "0 ∈ ∂f(x) − Aᴴ p" in str(rule("slipped").problem) and "sign may be wrong" in str(rule("slipped").problem)
    assert rule("slipped").certify().verdict == "violated"


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("two_block_admm", "minimise f(x) + g(z)\nsubject to A x + B z = c"),
        ("constrained_papc", "minimise h(x)\nsubject to A x = c"),
        ("denoising", "minimise ½ ‖x − c‖² + g(A x)"),
        ("ista", "minimise f(x) + ½ ‖A x − c‖²"),
        ("inner_gradient", "minimise f(x) + h(A x − c)"),
        ("unequal_steps", "minimise f(x) + σ g(x)/τ"),
        ("reflected", "find x with 0 ∈ ∂f(x) + F(x)"),
        ("consensus_admm_from_zero", "minimise f(z) + g(z)\nfrom a start with u + v = 0, which no step changes"),
    ],
)
def test_the_problem(name, problem):
    assert str(rule(name).problem) == problem


@pytest.mark.parametrize(
    ("name", "known_as", "expected"),
    [
        ("pdhg_with_extrapolation", "PDHG", ["I/τ ≻ σ Aᴴ A"]),
        ("pdhg_by_moreau", "PDHG", ["I/σ ≻ τ A Aᴴ"]),
        ("scaled_admm", "Douglas-Rachford", ["γ > 0"]),
        ("ista", "forward-backward", ["2 I/τ ≻ Aᴴ A"]),
        ("davis_yin", "Davis-Yin", ["2/γ > L"]),
        ("pd3o", "PD3O", ["I/σ ≻ τ A Aᴴ", "2/τ > L"]),
        ("papc", "PAPC", ["I/σ ≻ τ A Aᴴ", "2/τ > L"]),
    ],
)
def test_published_methods_get_their_names_and_their_published_conditions(name, known_as, expected):
    scheme = rule(name)
    assert scheme.reduce().known_as == known_as
    assert set(conditions(scheme)) - {"γ > 0"} == set(expected) - {"γ > 0"}
    assert "converge" in str(scheme.certify()).splitlines()[0] and "not proven" not in str(scheme.certify())


@pytest.mark.parametrize(("step", "converges"), [(1.9, True), (2.1, False)])
def test_davis_yin_is_proven_exactly_where_it_converges(step, converges):
    flat = ops.Quadratic(1e-6 * np.eye(2))
    scheme = rule("davis_yin").bind(f=flat, g=flat, h=ops.SquaredL2(np.ones(2)), gamma=step)
    assert scheme.certify().proven == converges == (growth(scheme) < 1)


@pytest.mark.parametrize(("weight", "proven"), [(0.9, True), (2, False)])
def test_a_variable_that_no_call_reads_must_settle_too(weight, proven):
    scheme = ops.iteration(lambda x, total: (ops.L1().prox(x), weight * total + x))
    assert scheme.certify().proven == proven and scheme.reduce().certify().proven


@pytest.mark.parametrize(("name", "reason"), [("tseng", "two values of F"), ("heavy_ball", "momentum")])
def test_a_method_with_no_triple_says_why(name, reason):
    scheme = rule(name)
    assert reason in scheme.triple() and not scheme.certify().proven
    with pytest.raises(ops.UnsupportedError, match=reason):
        _ = scheme.metric


def test_the_worst_case_is_the_last_resort():
    pytest.importorskip("clarabel")
    assert rule("tseng").bind(gamma=0.9).certify().proven
    assert rule("tseng").bind(gamma=1.1).certify().verdict == "violated"


def test_a_triple_that_is_found_takes_the_same_steps():
    rng = np.random.default_rng(2)
    scheme = rule("constrained_pdhg").bind(f=ops.L1(), A=rng.normal(size=(2, 3)), c=[1, 2], tau=0.2, sigma=0.3)
    rebuilt, c = ops.Scheme(scheme.operator, scheme.metric, scheme.relaxation, scheme.forward), ([3, 2, 1], [1, -1])
    np.testing.assert_allclose(np.concatenate(rebuilt.step(c)), np.concatenate(scheme.step(c)))


def test_a_resolvent_expression_is_certified_reduced_and_compared():
    reflect_f, reflect_g = (2 * ops.resolvent(term) - 1 for term in (ops.SquaredL2(np.ones(2)), ops.L1()))
    averaged = (1 + reflect_g @ reflect_f) / 2
    assert averaged.certify().proven and not ops.iteration(reflect_g @ reflect_f)._theorem.proven
    assert averaged.reduce().known_as == "Douglas-Rachford"
    assert ops.equivalent(averaged, ops.scheme("DRS", f=ops.SquaredL2(np.ones(2)), g=ops.L1(), gamma=1))


@pytest.mark.parametrize("name", ["two_block_admm", "pdhg_with_extrapolation"])
def test_the_reduction_of_a_rule_projects_and_lifts(name):
    rng, scheme = np.random.default_rng(3), rule(name)
    data = {"A": rng.normal(size=(3, 3)) / 2, "B": -np.eye(3), "c": np.ones(3)}
    data |= {"f": ops.SquaredL2(np.arange(3.0)), "g": ops.SquaredL2(), "γ": 1, "τ": 0.5, "σ": 0.5}
    scheme = scheme.bind(**{symbol: data[symbol] for symbol in scheme.symbols})
    reduced, c = scheme.reduce(), scheme.step([rng.normal(size=3) for _ in scheme.variables])
    assert len(reduced.variables) < len(scheme.variables)
    np.testing.assert_allclose(reduced.project(scheme.step(c)), reduced.step(reduced.project(c)), atol=1e-12)
    rest = reduced.lift(tuple(ops.solve(reduced, tol=1e-12).state))
    np.testing.assert_allclose(scheme.step(rest), rest, atol=1e-8)
