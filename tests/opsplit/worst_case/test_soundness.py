"""Nothing is proven that a run contradicts, and the exact check rejects what is no proof or counterexample."""

import ast
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import opsplit as ops
from opsplit.worst_case import verdict
from opsplit.worst_case.search import modelling
from opsplit.worst_case.search.lyapunov import LyapunovSearch
from opsplit.worst_case.trusted import failure, reading
from opsplit.worst_case.trusted.algebra import unit
from opsplit.worst_case.trusted.claims import Decomposition, Lyapunov, is_valid
from opsplit.worst_case.trusted.step import Unread
from tests import random_rules
from tests.pages import ROOT

f, g, h = ops.function("f"), ops.function("g"), ops.function("h", convexity=0.1, lipschitz=1)
A = ops.linear("A", norm=1)


@pytest.mark.parametrize("seed", range(16))
def test_random_rules_in_random_units(seed):
    case, falsehood, plain = random_rules.tried(seed)
    assert falsehood is None
    assert (case.verdict, case.rate) == (plain.verdict, pytest.approx(plain.rate, abs=1e-3))


def test_a_state_that_only_a_solve_reads():
    case = ops.scheme("proximal-point", f=ops.monotone(np.array([[1, 0.999], [0.999, 1]])), gamma=1).worst_case()
    assert case.rate == pytest.approx(1 / 1.001, abs=1e-6) and case.proof.check()
    growing = ops.iteration(lambda x: f.prox(f.prox(5 * ((1 + A.H @ A).inv @ x), 1), 1))
    assert (growing.worst_case().verdict, growing.worst_case().attained) == ("fails", pytest.approx(5))
    assert not growing.certify().proven


@pytest.mark.parametrize("factor", [2, 0])
def test_an_unread_part_that_grows_like_k(factor):
    relaxation = [[1, 0, 0], [0, factor, 1], [0, 0, factor]]
    scheme = ops.Scheme([[f.subdiff, 0, 0], [0, 1, 0], [0, 0, 1]], [1, 0, 0], relaxation)
    case = scheme.worst_case()
    bound, state = scheme.bind(**case.example), case.start
    for _ in range(200):
        state = bound.step(state)
    assert case.verdict == "fails" and "power" in case.reason and np.linalg.norm(state) > 50


def test_rounding_is_no_failure():
    composed = ops.function("q", convexity=1, lipschitz=2) @ ops.linear("A", least=1)
    assert ops.scheme("Peaceman-Rachford", f=composed, gamma=300).worst_case().verdict != "fails"
    K, b = ops.linear("A"), ops.vector("b")

    def balanced(x, p):
        y = f.prox(x - K.H @ p, 1)
        return y, p + (K @ K.H + 0.01).inv @ (K @ (2 * y - x) - b)

    assert ops.iteration(balanced).worst_case().verdict == "converges"


@pytest.mark.parametrize("L", [1e8, 1e-9, math.pi * 1e5])
def test_no_verdict_depends_on_units(L):
    smooth = ops.function("h", lipschitz=L)
    verdicts = [ops.scheme("forward-backward", h=smooth, gamma=c / L).worst_case().verdict for c in (1, 2)]
    assert verdicts == ["converges", "fails"]
    # On x²/2 the extragradient method stands still wherever it is.
    stalling = ops.iteration(lambda x: x - smooth.grad(x - smooth.grad(x) / L) / L)
    case = stalling.worst_case()
    assert case.verdict == "fails" and "rest" in case.reason
    assert stalling.bind(**case.example).step(case.start)[0] == pytest.approx(case.start[0])
    assert case.example["h"].grad(case.start[0]) != 0


def test_two_solutions_side_by_side_are_no_failure():
    smooth = ops.function("h", lipschitz=1)
    assert ops.iteration(lambda x, y: (x - smooth.grad(x), y - smooth.grad(y))).worst_case().verdict != "fails"


def test_a_cycle_on_small_data_is_shown_exactly():
    case = ops.iteration(lambda x: np.array([[0.6, 0.8], [-0.8, 0.6]]) @ x).worst_case()
    assert case.verdict == "fails" and "cycle" in case.reason
    assert ops.iteration(lambda x: np.array([[0.6, 0.8], [-0.8, 0.6 - 1e-13]]) @ x).worst_case().verdict != "fails"


@pytest.mark.parametrize("seed", [11, 17, 18])
def test_a_projection_does_not_fail_by_its_rounding(seed):
    B = np.random.default_rng(seed).standard_normal((2, 3))
    P = np.linalg.pinv(B) @ B
    assert ops.iteration(lambda x: P @ x).worst_case().verdict != "fails"


def test_growth_that_passes_is_no_failure():
    shift = np.eye(40, k=-1)
    assert ops.iteration(lambda x: 0.9 * x + 0.5 * (shift @ x)).worst_case().verdict == "unknown"
    X = np.random.default_rng(0).standard_normal((6, 3))
    steep = ops.scheme("ISTA", f=ops.L1(), h=ops.LeastSquares(X, X[:, 0]), gamma=4 / np.linalg.norm(X, 2) ** 2)
    assert (steep.worst_case().verdict, steep.worst_case().attained) == ("fails", pytest.approx(3, rel=1e-3))


def test_a_part_that_is_not_monotone_is_not_taken_to_be():
    K, M = ops.linear(np.array([[1.0, 1], [0, 1]])), ops.linear("M")
    hidden = ops.iteration(lambda x: ops.resolvent(K.H @ ops.monotone(M).inv @ K)(x)).bind(M=np.diag([4.0, -2]))
    assert hidden.worst_case().proof is None and "bug" not in hidden.worst_case().reason
    skew = np.array([[0, 1e13, 0], [-1e13, 0, 0], [0, 0, -0.5]])
    assert ops.scheme("proximal-point", f=ops.monotone(M), gamma=1).bind(M=skew).worst_case().verdict == "fails"


def test_a_block_that_never_moves_is_no_solution():
    f, g, K = ops.function("f", convexity=1), ops.function("g", convexity=1), ops.linear("A", norm=1, least=0.5)
    frozen = ops.Scheme([[f.subdiff, K.H], [-K, g.subdiff]], [[1, -K.H], [-K, 0]], [1, 0], variables="x p")
    assert frozen.worst_case().verdict == "fails" and frozen.reduce().worst_case().proof is None


@pytest.fixture(scope="module", params=["linear", "converges"])
def proven(request):
    f = ops.function("f", convexity=0.5 * (request.param == "linear"))
    g = ops.function("g", lipschitz=2 if request.param == "linear" else None)
    scheme = ops.scheme("PDHG", f=f, g=g, A=A, tau=1.1, sigma=1.1)
    case = scheme.worst_case()
    assert case.verdict == request.param
    return scheme, case.proof._model, case.proof._found


def test_a_corrupted_proof_is_rejected(proven):
    _, model, proof = proven
    first, *others = proof.decrease.multiples

    def with_first(**changes):
        return proof._replace(decrease=proof.decrease._replace(multiples=(first._replace(**changes), *others)))

    corrupted = [
        proof._replace(rate=proof.rate * Fraction(999, 1000)),
        proof._replace(V=tuple((-c, a, b) for c, a, b in proof.V)),
        proof._replace(V=proof.V[1:]),
        proof._replace(positivity=proof.positivity._replace(weights=(Fraction(0),) * 2)),
        with_first(weight=-first.weight),
        with_first(weight=first.weight * (1 + Fraction(1, 10**30))),
        with_first(rule="value"),
        with_first(arguments=(0, 99)),
    ]
    assert is_valid(model, proof)
    assert not any(is_valid(model, wrong) for wrong in corrupted)


def test_a_proof_does_not_pass_for_a_wider_class(proven):
    scheme, _, proof = proven
    assert not is_valid(modelling.model_of(scheme.bind(A=ops.linear("A", norm=1.2))._step), proof)


def test_the_check_refuses_to_leave_out_what_is_read():
    nothing = Decomposition((), (), ())
    empty = Lyapunov(0, Fraction(1, 10), (), nothing, nothing)
    model = modelling.model_of(ops.iteration(lambda x: (1 + A.H @ A).inv @ x)._step)
    for unread in ((), (Unread(unit(0), Fraction(0)),)):
        assert not is_valid(replace(model, measured=(), unread=unread), empty)
    # Here x is unread indeed, but only with its own factor, and only if that does not grow.
    for scale, factor, is_right in ((0.5, Fraction(1, 2), True), (0.5, 0, False), (2, 2, False)):
        model = modelling.model_of(ops.iteration(lambda x, scale=scale: scale * x)._step)
        assert is_valid(replace(model, measured=(), unread=(Unread(unit(0), factor),)), empty) == is_right


def test_the_search_finds_no_proof_below_the_attained_rate():
    model = modelling.model_of(ops.scheme("forward-backward", h=h, gamma=1.5)._step)
    assert all(LyapunovSearch(model, window).attempt(Fraction(849, 1000)) is None for window in range(3))


def test_stability_is_decided_exactly():
    rng, tiny = np.random.default_rng(0), Fraction(1, 10**40)
    assert failure.is_stable([1 - tiny, 0, 1]) and not failure.is_stable([Fraction(1), 0, 1])
    for coefficients in rng.integers(-9, 10, (100, 4)):
        radius = abs(np.roots([12, *coefficients[::-1]])).max()
        assert abs(radius - 1) < 1e-9 or failure.is_stable([*map(Fraction, coefficients.tolist()), 12]) == (radius < 1)


def test_membership_is_decided_exactly():
    method = ops.scheme("proximal-point", f=ops.monotone("T", monotonicity=3, lipschitz=5), gamma=1)
    (own,) = modelling.model_of(method._step).step.classes
    turn, tiny = np.array([[Fraction(3), -4], [4, 3]]), Fraction(1, 10**40)
    assert failure.is_member(own, turn)
    assert not any(failure.is_member(own, M) for M in (turn * (1 + tiny), turn * (1 - tiny), None))


@pytest.fixture
def misread(monkeypatch):
    """Make the model's maps and scalars differ from those of the real step."""

    def by(factor):
        applied = reading.StepReader._applied

        def wrong(self, map_, index):
            is_a_measure = getattr(self, "program", "step") != "step"
            return [
                (c * factor if c < 0 and index and not is_a_measure else c, k) for c, k in applied(self, map_, index)
            ]

        monkeypatch.setattr(reading.StepReader, "_applied", wrong)

    return by


@pytest.mark.parametrize(("step", "factor"), [(3, 0.5), (0.5, 2), (1, 3)])
def test_the_witness_catches_a_wrong_model(misread, step, factor):
    misread(factor)
    case = ops.iteration(lambda x: x - step * h.grad(x)).worst_case()
    assert (case.verdict, case.proof) == ("unknown", None) and "this is a bug" in case.reason


def test_the_runs_with_kinks_hold_a_proof_to_its_rate():
    wide = ops.function("h", convexity=1, lipschitz=25)
    model = modelling.model_of((method := ops.scheme("gradient-descent", h=wide, gamma=1 / 25))._step)
    proof = method.worst_case().proof._found
    assert not verdict.contradicts(method._step, model, proof, None)
    assert verdict.contradicts(method._step, model, proof._replace(rate=Fraction(8, 10)), None)


def test_the_witness_catches_a_wrong_bound(misread):
    misread(0.25)
    found = ops.iteration(lambda x: x - 4 * h.grad(x)).worst_case(steps=2)
    with pytest.warns(ops.OpsplitWarning, match="this is a bug"):
        assert not found.proven and "no proof" in str(found)


def test_a_constant_that_is_untrue_is_noticed():
    steep = ops.function(gradient=lambda x: 3 * x, convexity=0.1, lipschitz=1)
    case = ops.iteration(lambda x: x - steep.grad(x)).worst_case()
    assert case.verdict == "unknown" and "does not have the constants" in case.reason


def test_the_trusted_code_imports_nothing_from_the_rest():
    for path in (ROOT / "opsplit" / "worst_case" / "trusted").glob("*.py"):
        imports = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        assert all(node.level < 2 or (node.level == 3 and node.module.startswith("operators")) for node in imports)
