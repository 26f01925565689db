"""Methods that diverge, and their repairs, as matrices."""

import pickle

import numpy as np
import pytest

import opsplit as ops
from tests.opsplit.designs.seeded import affine_step, radius_and_limit

f, g = ops.function("f"), ops.function("g")
A, tau, sigma, gamma = ops.linear("A"), ops.scalar("τ"), ops.scalar("σ"), ops.scalar("γ")
# Chen, He, Ye and Yuan's example.
COLUMNS, RIGHT = np.array([[1.0, 1, 1], [1, 1, 2], [1, 2, 2]]), np.array([1.0, 2, 4])


@ops.iteration
def arrow_hurwicz(x, p):
    x = f.prox(x - tau * A.H @ p, tau)
    return x, g.conj.prox(p + sigma * A @ x, sigma)


def admm(functions, maps, b, penalty, dual_step=1.0, at_once=False):
    def rule(*c):
        new, p = list(c[:-1]), c[-1]
        for i, function in enumerate(functions):
            others = [maps[j] @ x for j, x in enumerate(c[:-1] if at_once else new) if j != i]
            new[i] = ops.argmin(function, maps[i], b - sum(others, p / penalty), penalty)
        return *new, p + dual_step * penalty * (
            sum((B @ x for B, x in zip(maps[1:], new[1:], strict=True)), maps[0] @ new[0]) - b
        )

    return ops.iteration(rule, [*(f"x{k}" for k in range(len(functions))), "p"])


def in_symbols(count):
    functions, maps = (
        [make(f"{stem}{k}") for k in range(count)] for make, stem in ((ops.function, "f"), (ops.linear, "A"))
    )
    return admm(functions, maps, ops.vector("b"), gamma)


def test_arrow_hurwicz_becomes_the_papers_sixth_scheme():
    triple = ops.Scheme(ops.scheme("PDS-I").operator, ops.scheme("PDS-VI").metric, variables="x p")
    assert triple.corrected().relaxation == ops.scheme("PDS-VI").relaxation
    repaired = arrow_hurwicz.corrected()
    assert ops.equivalent(repaired, ops.scheme("PDS-VI", M=1 / tau, Gamma=1 / sigma))
    assert "I/σ ≻ τ A Aᴴ" in repr(repaired.certify())


@pytest.mark.parametrize("product", [0.5, 3.5])
def test_long_steps_are_damped(product):
    cycling = arrow_hurwicz.bind(f=ops.Zero(), g=ops.Zero().conj, A=np.array([[1e3]]), tau=1e-6, sigma=product)
    assert radius_and_limit(cycling)[0] == pytest.approx(1)
    assert cycling.corrected().certify().proven and radius_and_limit(cycling.corrected())[0] < 0.999


def test_admm_on_three_blocks_gets_gaussian_back_substitution():
    data = {f"A{k}": COLUMNS[:, [k]] for k in range(3)} | {f"f{k}": ops.Zero() for k in range(3)}
    plain = in_symbols(3)
    assert radius_and_limit(plain.bind(**data, b=RIGHT, gamma=1))[0] == pytest.approx(1.0278, abs=1e-4)
    assert [repr(c) for c in plain.corrected().certify().conditions if not c.holds] == ["γ > 0"]
    assert repr(plain.corrected().problem) == repr(plain.problem)
    for repaired in (
        plain.corrected().bind(**data, b=RIGHT, gamma=1),
        plain.bind(**data, b=RIGHT, gamma=1).corrected(),
    ):
        repaired = pickle.loads(pickle.dumps(repaired))
        assert repaired.certify().proven and repaired.relaxed(0.5).certify().proven
        assert not repaired.relaxed(1.5).certify().holds and radius_and_limit(repaired)[0] < 1
    assert ops.solve(repaired, tol=1e-9).x == pytest.approx(np.linalg.solve(COLUMNS, RIGHT)[0])

    # He, Tao and Yuan's step, in the products.
    u, w, p = c = tuple(np.random.default_rng(0).standard_normal((3, 3)))
    first, second, third = (np.outer(a, a) / (a @ a) for a in COLUMNS.T)
    Ax = first @ (RIGHT - u - w - p)
    By = second @ (RIGHT - Ax - w - p)
    Cz = third @ (RIGHT - Ax - By - p)
    moves = (By - u - (Cz - w), Cz - w, Ax + By + Cz - RIGHT)
    np.testing.assert_allclose(repaired.step(c), np.array(c) + 0.9 * np.array(moves))


@pytest.mark.parametrize(
    ("count", "scale", "options"), [(4, 1e3, {}), (3, 1e-3, {"dual_step": 1.9}), (3, 1.0, {"at_once": True})]
)
def test_other_multiblock_methods_reach_the_dense_solution(count, scale, options):
    rng = np.random.default_rng(count)
    maps, centres, b = scale * rng.standard_normal((count, 3, 2)), rng.standard_normal((count, 2)), scale * np.ones(3)
    plain = admm([ops.SquaredL2(c) for c in centres], [ops.linear(B) for B in maps], b, 5 / scale**2, **options)
    repaired, whole = plain.corrected(), np.hstack(maps)
    multiplier = np.linalg.solve(whole @ whole.T, whole @ centres.ravel() - b)
    radius, limit = radius_and_limit(repaired)
    assert repaired.certify().proven and radius < 1
    np.testing.assert_allclose(limit[-3:], multiplier, rtol=1e-6)


def test_a_triple_with_linear_blocks_is_repaired():
    B = [ops.linear(COLUMNS[:, [k]]) for k in range(3)]
    operator = [*([0, 0, 0, C.H] for C in B), [*(-C for C in B), 0]]
    metric = [*([-B[i].H @ B[j] if j > i else 0 for j in range(3)] + [0] for i in range(3)), [0, 0, 0, 1]]
    plain = ops.Scheme(operator, metric)
    radii = [np.abs(np.linalg.eigvals(affine_step(s)[0])).max() for s in (plain, plain.corrected())]
    assert radii[0] > 1.02 and radii[1] < 1


def test_typed_solves_and_a_simultaneous_multiplier_are_repaired():
    B, C, D = (ops.linear(COLUMNS[:, [k]]) for k in range(3))

    @ops.iteration
    def solves(y, z, p):
        x = (B.H @ B).inv @ (B.H @ (RIGHT - C @ y - D @ z - p))
        y = (C.H @ C).inv @ (C.H @ (RIGHT - B @ x - D @ z - p))
        z = (D.H @ D).inv @ (D.H @ (RIGHT - B @ x - C @ y - p))
        return y, z, p + B @ x + C @ y + D @ z - RIGHT

    @ops.iteration
    def at_once(x, p):
        return ops.Zero().prox(x - 0.1 * (COLUMNS.T @ p), 0.1), p + 0.1 * (COLUMNS @ x - RIGHT)

    for plain in (solves, at_once):
        assert radius_and_limit(plain)[0] > 1.02 and radius_and_limit(plain.corrected())[0] < 1
    np.testing.assert_allclose(radius_and_limit(at_once.corrected())[1][:3], np.linalg.solve(COLUMNS, RIGHT))
    assert ops.solve(solves.corrected(), tol=1e-9).x == pytest.approx(-2)


def test_a_convergent_method_is_left_alone():
    scheme = ops.scheme("PDHG")
    assert scheme.corrected() is scheme
    assert ops.equivalent(ops.scheme("Peaceman-Rachford").corrected(), ops.scheme("DRS"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: arrow_hurwicz.bind(A=np.array([[3.0]]), tau=1, sigma=1), "shorten the steps"),
        (lambda: ops.Scheme([[f, 1], [1, g]], [[2, -1], [0, 2]]), "sign may be wrong"),
        (lambda: ops.scheme("Tseng"), "two values of F"),
        (lambda: ops.scheme("FISTA"), "fixed steps"),
    ],
)
def test_the_error_says_why(make, words):
    with pytest.raises(ops.UnsupportedError, match=words):
        make().corrected()


def test_a_symmetric_coupling_beside_skew_ones_is_corrected_along_the_residual():
    T, a = (0.02 * ops.SquaredL2(np.ones(2))).subdiff, np.array([[1.0, 0.5], [0, 0.7]])
    operator = [[T, a.T, a.T], [-a, T, a.T], [-a, -a, T]]
    method = ops.Scheme(operator, [[2, -a.T, -a.T], [a, 2, -a.T], [-a, a, 2]]).corrected()
    skew = np.block([[0 * a, a.T, a.T], [-a, 0 * a, a.T], [-a, -a, 0 * a]])
    result = ops.solve(method, tol=1e-9, max_iter=50_000)
    assert method.certify().proven
    solution = np.linalg.solve(skew + 0.02 * np.eye(6), np.full(6, 0.02))
    np.testing.assert_allclose(np.concatenate(result.prediction), solution, atol=1e-6)
