"""No claim depends on units, on history, on how a number was given, or on where a solve was written."""

import numpy as np
import pytest

import opsplit as ops
from opsplit.reductions.retiming import cuts as retiming
from tests.opsplit.schemes import false_claims, typed

f, g, k = map(ops.function, "fgk")
h, A, B, b = ops.function("h", lipschitz=1), ops.linear("A", norm=1), ops.linear("B", norm=1), ops.vector("b")


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 8, 10, 15, 16, 17, 24, 28, 40, 41, 159, 303, 2041])
def test_no_false_claim_about_a_seeded_rule(seed):
    assert false_claims.findings(seed) == []


def relaxed_douglas_rachford(theta):
    return ops.iteration(lambda z: z + theta * (g.prox(2 * (x := f.prox(z, 1)) - z, 1) - x))


def relaxed_malitsky_tam(theta):
    def rule(u, v):
        x = f.prox(u, 1)
        y = g.prox(v - u + x, 1)
        return u + theta * (y - x), v + theta * (k.prox(x + y - v, 1) - y)

    return ops.iteration(rule)


@pytest.mark.parametrize(("make", "limit"), [(relaxed_douglas_rachford, 2), (relaxed_malitsky_tam, 1)])
def test_a_symbolic_relaxation(make, limit):
    general = make(ops.scalar("θ"))
    assert [str(c) for c in general.certify().conditions if not c.holds] == [f"{limit} > θ"]
    for share in (0.75, 1.1):
        bound, literal = general.bind(theta=share * limit).certify(), make(share * limit).certify()
        assert (str(bound), bound.proven) == (str(literal), share < 1)


RULES = "pdhg_by_moreau scaled_admm linearized_admm denoising ista davis_yin condat_vu pd3o papc ryu tseng heavy_ball"


@pytest.mark.parametrize("name", RULES.split())
def test_binding_a_number_is_typing_it(name, monkeypatch):
    for symbol, value in (("A", A), ("h", h)):
        monkeypatch.setattr(typed, symbol, value)
    general, rng = ops.iteration(getattr(typed, name)), np.random.default_rng(len(name))
    numbers = {greek: float(rng.choice([0.5, 1, 1.5])) for greek in "τσγθ"}
    for symbol, number in zip(("tau", "sigma", "gamma", "theta"), numbers.values(), strict=True):
        monkeypatch.setattr(typed, symbol, number)
    bound, literal = (
        general.bind(**{s: numbers[s] for s in general.symbols if s in numbers}),
        ops.iteration(getattr(typed, name)),
    )
    assert str(bound._theorem) == str(literal._theorem)


@pytest.mark.parametrize("name", ops.scheme_names())
def test_binding_a_number_is_giving_it_to_the_catalogue(name):
    general = ops.scheme(name)
    classes = {s: value for s, value in (("A", A), ("B", B), ("h", h)) if s in general.symbols}
    numbers = {s: 0.5 if s in "τσγβΘ" else 3.0 for s in general.symbols if s in "τσγβΘMΩΓR"}
    orders = (general.bind(**classes).bind(**numbers), general.bind(**numbers).bind(**classes))
    found = [scheme._theorem for scheme in (*orders, ops.scheme(name, **classes, **numbers))]
    assert len({(c.verdict, c.proven, c.converges) for c in found}) == 1


@pytest.mark.parametrize("order", [(1, -1), (-1, 1)])
@pytest.mark.parametrize("matrix", [np.diag([2.0, 1]), np.array([[2, 0.5], [0.5, 1]])])
def test_a_name_does_not_depend_on_what_was_built_before(matrix, order):
    matrix = matrix * (1 + order[0] / 16)
    schemes = {sign: ops.iteration(lambda x, D=sign * matrix: x - 0.5 * D @ h.grad(x)) for sign in order}
    found = [(schemes[sign].reduce().known_as, schemes[sign].certify().proven) for sign in (1, -1)]
    assert found == [("gradient-descent", True), (None, False)]
    root = ops.linear(matrix).power(0.5).to_dense()
    assert root @ root == pytest.approx(matrix)


def test_an_indefinite_step_is_no_descent():
    for entries in ([2.0, -1], [-1.0, 2], [1.0, 1, -1e-9]):
        assert ops.iteration(lambda x, D=entries: x - np.diag(D) @ h.grad(x)).reduce().known_as is None


@pytest.mark.parametrize(("norm", "step"), [(1e9, 1e-9), (1e-9, 1e9), (1, 1e-9)])
@pytest.mark.parametrize("kind", ["class", "data", "free"])
def test_pdhg_is_not_arrow_hurwicz_at_any_scale(norm, step, kind):
    K = {"class": ops.linear("A", norm=norm), "data": ops.linear(norm * np.tri(2, 3)), "free": ops.linear("A")}[kind]

    def method(w):
        return ops.iteration(
            lambda x, p: (y := f.prox(x - step * K.H @ p, step), g.conj.prox(p + step * K @ (y + w * (y - x)), step))
        )

    assert not ops.equivalent(method(1), method(0))
    assert ops.equivalent(method(1), ops.scheme("PDHG", A=K, tau=step, sigma=step))
    assert [method(w).reduce().known_as for w in (1, 0)] == ["PDHG", None]


def test_a_tiny_relaxation_or_momentum_counts():
    assert not ops.equivalent(*map(relaxed_douglas_rachford, (1e-9, 2e-9)))
    assert ops.iteration(lambda x, w: (x - h.grad(x) + 1e-9 * (x - w), x)).reduce().known_as != "gradient-descent"


def test_what_is_kept_of_the_start_counts():
    def method(factor):
        return ops.iteration(lambda x, s: (f.prox(x + s, 1), ops.linear(factor) @ s))

    factors = (1, 2, 1 - B.H @ B, 1 - 3 * B.H @ B)
    assert [[bool(ops.equivalent(method(u), method(v))) for u in factors] for v in factors] == np.eye(4).tolist()
    assert [method(factor).reduce().known_as for factor in (0.5, *factors)] == ["proximal-point", *[None] * 4]


def split_bregman(z, u):
    x = (1 + 2 * B.H @ B).inv @ (b + 2 * B.H @ (z - u))
    z = g.prox(B @ x + u, 0.5)
    return z, u + B @ x - z


def lasso(x, z, u):
    x = (A.H @ A + 2).inv @ (A.H @ b + 2 * (z - u))
    z = g.prox(x + u, 0.5)
    return x, z, u + x - z


def basis_pursuit(z):
    y = z + A.H @ ((A @ A.H).inv @ (b - A @ z))
    x = g.prox(2 * y - z, 1)
    return z + x - y


@pytest.mark.parametrize(
    ("rule", "problem"),
    [
        (lambda x: (1 + A.H @ A).inv @ x, "minimise ½ ‖A x‖²"),
        (lambda x: (1 + A.H @ A + B.H @ B).inv @ x, "minimise ½ ‖A x‖² + ½ ‖B x‖²"),
        (lambda x: (1 + A.H @ A).inv @ (x - h.grad(x)), "minimise h(x) + ½ ‖A x‖²"),
        (split_bregman, "minimise ½ ‖x − b‖² + g(B x)"),
        (lasso, "minimise g(x) + ½ ‖A x − b‖²"),
        (basis_pursuit, "minimise g(x)\nsubject to A x = b"),
    ],
)
def test_the_problem_of_a_rule_with_a_solve(rule, problem):
    scheme = ops.iteration(rule)
    assert repr(scheme.problem) == problem
    assert scheme._theorem.proven


def test_a_rule_with_a_solve_is_run_to_the_solution_of_its_problem():
    wide = ops.iteration(lambda x: (1 + A.H @ A).inv @ x).bind(A=[[1.0, 0.0]])
    assert repr(wide.problem) == "minimise ½ ‖A x‖²"
    result = ops.solve(ops.iteration(split_bregman).bind(B=[[0.5, -0.5]], b=[0.0, 3], g=ops.L1()), tol=1e-9)
    assert (result.status, result.x) == ("converged", pytest.approx([0.5, 2.5]))


def test_a_long_rule_is_cut_in_a_few_places(monkeypatch):
    def rule(x):
        for _ in range(160):
            x = f.prox(x - 0.5 * h.grad(x), 0.5)
        return x

    scheme, cuts, realisation = ops.iteration(rule), [], retiming.realisation
    monkeypatch.setattr(retiming, "realisation", lambda program, cut: cuts.append(cut) or realisation(program, cut))
    assert (len(scheme.reduce().variables), scheme.reduce().known_as) == (1, None)
    assert len(cuts) < 16
    with pytest.raises(ops.LimitError, match="at most 256"):
        ops.equivalent(scheme, scheme)
