"""Each quantity of `Gaps` against dense formulas and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import opsplit as ops

rng = np.random.default_rng(0)
A, B, center = rng.standard_normal((3, 4)), rng.standard_normal((2, 4)), rng.standard_normal(4)
PARTS = {"f": ops.SquaredL2(center), "g": 0.5 * ops.L1(), "A": A}
FAMILIES = {"LAG": PARTS, "PDS": PARTS, "MIX": PARTS | {"h": ops.SquaredL2(), "B": B}}


def f(x):
    return 0.5 * np.sum((x - center) ** 2)


def g(a):
    return 0.5 * np.abs(a).sum()


LAGRANGIANS = {
    "LAG": lambda x, a, p: f(x) + g(a) + p @ (A @ x - a),
    "PDS": lambda x, p: f(x) + p @ A @ x,
    "MIX": lambda x, a, b, p: f(x) + g(a) + p @ (A @ x - a) + b @ B @ x - 0.5 * b @ b,
}


def scheme_of(family):
    return ops.scheme(f"{family}-I", **FAMILIES[family])


def points(scheme, count=2):
    """Random points whose entries lie in the domain of g*."""
    rng = np.random.default_rng(1)
    return [tuple(rng.uniform(-0.5, 0.5, shape) for shape in scheme.shapes) for _ in range(count)]


@pytest.mark.parametrize("family", FAMILIES)
def test_lagrangian_and_pi(family):
    scheme, lagrangian = scheme_of(family), LAGRANGIANS[family]
    gaps, (c, d), cut = ops.Gaps(scheme), points(scheme), 1 if family == "PDS" else 2
    assert gaps.lagrangian(c) == pytest.approx(lagrangian(*c), rel=1e-12)
    assert gaps.pi(c, d) == pytest.approx(lagrangian(*c[:cut], *d[cut:]) - lagrangian(*d[:cut], *c[cut:]), rel=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_primal_and_dual_values(family):
    scheme = scheme_of(family)
    gaps, (c, _) = ops.Gaps(scheme), points(scheme)
    x, b, p = c[0], c[2] if family == "MIX" else np.zeros(2), c[-1]
    slope = -A.T @ p - B.T @ b
    primal = f(x) + g(A @ x) + (family == "MIX") * 0.5 * np.sum((B @ x) ** 2)
    dual = -0.5 * slope @ slope - slope @ center - 0.5 * b @ b
    assert [gaps.primal(c), gaps.dual(c), gaps.gap(c)] == pytest.approx([primal, dual, primal - dual], rel=1e-12)
    assert gaps.gap((*c[:-1], p + 2)) == np.inf


def test_bregman_distances_at_kinks():
    gaps = ops.Gaps(scheme_of("LAG"))
    x, y, p = np.arange(4.0), np.ones(4), np.zeros(3)
    a, kinked = np.array([2.0, -1.0, 3.0]), np.array([0.0, 1.0, 0.0])
    smooth = 0.5 * np.sum((x - y) ** 2)
    # An entry whose sign changes costs 2w|a|. One that leaves a kink costs from nothing to that.
    assert gaps.bregman_flat((x, a, p), (y, kinked, p)) == pytest.approx(smooth + 1, rel=1e-8)
    assert gaps.bregman_sharp((x, a, p), (y, kinked, p)) == pytest.approx(smooth + 1 + 2 + 3, rel=1e-8)


def test_bregman_distances_of_an_indicator():
    gaps, x = ops.Gaps(scheme_of("PDS")), np.zeros(4)
    inside, face, outside = ((x, np.array([entry, 0.1, 0])) for entry in (0.2, 0.5, 0.6))
    assert gaps.bregman_flat(inside, face) == gaps.bregman_sharp(face, inside) == 0
    assert gaps.bregman_sharp(inside, face) == gaps.bregman_flat(outside, face) == np.inf
    with pytest.raises(ops.OpsplitError, match="starts in the domain"):
        gaps.bregman_flat(inside, outside)


def test_bregman_distance_of_the_entropy_is_the_divergence():
    x, y = np.random.default_rng(2).uniform(0.1, 2, (2, 5))
    gaps = ops.Gaps(ops.scheme("proximal-point", f=ops.NegativeEntropy(), M=1))
    divergence = np.sum(x * np.log(x / y) - x + y)
    assert [gaps.bregman_flat(x, y), gaps.bregman_sharp(x, y)] == pytest.approx([divergence] * 2, rel=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("size", [0.3, 20.0, "box"])
def test_psi_against_cvxpy(family, size):
    scheme = scheme_of(family)
    c, middle = points(scheme)
    other = [cp.Variable(shape) for shape in scheme.shapes]
    if size == "box":
        ours, inside = ops.Gaps(scheme).psi(c, ops.Box(-0.2, 1)), [k for z in other for k in (z >= -0.2, z <= 1)]
    else:
        ours = ops.Gaps(scheme).psi(c, size, center=middle)
        inside = [cp.norm(z - m) <= size for z, m in zip(other, middle, strict=True)]

    def lagrangian(primal, dual):
        x, p = primal[0], dual[-1]
        value = 0.5 * cp.sum_squares(x - center) + p @ (A @ x)
        if family != "PDS":
            value += 0.5 * cp.norm1(primal[1]) - p @ primal[1]
        return value + dual[2] @ (B @ x) - 0.5 * cp.sum_squares(dual[2]) if family == "MIX" else value

    inside += [cp.abs(other[1]) <= 0.5] if family == "PDS" else []
    expected = cp.Problem(cp.Maximize(lagrangian(c, other) - lagrangian(other, c)), inside).solve(cp.CLARABEL)
    assert ours == pytest.approx(expected, rel=1e-6)


def test_a_skew_part_needs_no_primal_and_dual_sides():
    K = np.array([[0, 1, -2], [-1, 0, 3], [2, -3, 0.0]])
    rows = [[(1 + i) * ops.SquaredL2() if i == j else K[i, j] for j in range(3)] for i in range(3)]
    gaps, (c, d) = ops.Gaps(ops.Scheme(rows, 1)), np.random.default_rng(3).standard_normal((2, 3, 5))
    weights = np.arange(1, 4)[:, None]
    assert gaps.pi(tuple(c), tuple(d)) == pytest.approx(np.sum(weights * (c**2 - d**2) / 2 + (K @ d) * c))
    assert gaps.psi(tuple(c), 100) == pytest.approx(np.sum(weights * c**2 / 2 + (K @ c) ** 2 / (2 * weights)))
    for refused, words in ((gaps.lagrangian, "no Lagrangian"), (gaps.gap, "no primal and dual values")):
        with pytest.raises(ops.OpsplitError, match=words):
            refused(tuple(c))


def test_a_symmetric_part_and_a_forward_term_belong_to_q():
    P = np.diag([1.0, 2, 3, 4])
    scheme = ops.Scheme([[P, A.T], [-A, PARTS["g"].conj]], [[20, -A.T], [-A, 20]], forward=PARTS["f"])
    gaps, (c, d) = ops.Gaps(scheme), points(scheme)
    (x, p), change = c, c[0] - d[0]
    assert gaps.lagrangian(c) == pytest.approx(f(x) + 0.5 * x @ P @ x + p @ A @ x)
    assert gaps.bregman_flat(c, d) == pytest.approx(0.5 * change @ (P + np.eye(4)) @ change)
    slope = center - A.T @ p
    dual = 0.5 * center @ center - 0.5 * slope @ np.linalg.solve(P + np.eye(4), slope)
    assert gaps.primal(c) == pytest.approx(f(x) + 0.5 * x @ P @ x + g(A @ x))
    assert gaps.psi(c, 100) == pytest.approx(gaps.primal(c) - dual)
    assert -np.inf < gaps.dual(c) <= dual


@pytest.mark.parametrize("name", ["DRS", "Ryu"])
def test_consensus_schemes_have_the_values_of_the_sum(name):
    terms = [ops.SquaredL2(k * center) for k in range(2 if name == "DRS" else 3)]
    scheme = ops.scheme(name, gamma=3, **dict(zip("fgh", terms, strict=False)))
    gaps, (c, _), result = ops.Gaps(scheme), points(scheme), ops.solve(scheme, tol=1e-10)
    optimum = sum(term((len(terms) - 1) / 2 * center) for term in terms)
    assert gaps.primal(c) == pytest.approx(sum(term(c[0]) for term in terms))
    assert -np.inf < gaps.dual(c) < optimum
    assert gaps.dual(result) == pytest.approx(optimum)


def test_the_gap_is_infinite_off_the_range_of_a_singular_quadratic():
    gaps = ops.Gaps(ops.scheme("PDHG", f=ops.LeastSquares(A, center[:3]), g=ops.L1(), A=B))
    assert gaps.gap((center, np.array([0.3, -0.2]))) == np.inf


def test_complex_data():
    Z, x, p = A + 1j * A[::-1], center * (1 + 2j), np.array([0.1j, 0.2, 0.3 - 0.1j])
    gaps = ops.Gaps(ops.scheme("PDS-I", f=ops.SquaredL2(), g=ops.L1(), A=Z))
    primal, dual = np.linalg.norm(x) ** 2 / 2 + np.abs(Z @ x).sum(), -(np.linalg.norm(Z.conj().T @ p) ** 2) / 2
    assert gaps.lagrangian((x, p)) == pytest.approx(np.linalg.norm(x) ** 2 / 2 + np.vdot(p, Z @ x).real)
    assert [gaps.gap((x, p)), gaps.psi((x, p), 50)] == pytest.approx([primal - dual] * 2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ops.L1(), "scheme or a reduction"),
        (lambda: ops.scheme("PDS-I"), "no data"),
        (lambda: ops.Scheme([[ops.monotone(resolvent=lambda v, step: v)]], 1), "not known to be a subdifferential"),
        (lambda: ops.scheme("Davis-Yin", f=ops.L1(), g=ops.L2(), h=PARTS["f"]), "off the diagonal"),
        (lambda: ops.Scheme([[1, 3], [3, 1]], 1), "monotone"),
    ],
)
def test_schemes_without_gaps_are_refused(make, words):
    with pytest.raises(ops.OpsplitError, match=words):
        ops.Gaps(make())


def test_bad_points_and_sets_are_refused():
    gaps, c = ops.Gaps(scheme_of("PDS")), (np.zeros(4), np.zeros(3))
    for call, words in [
        (lambda: gaps.gap(c[0]), "each of x, p"),
        (lambda: gaps.gap((c[0], c[0])), "variable p"),
        (lambda: gaps.psi(c, -1), "finite radius"),
        (lambda: gaps.psi(c, ops.L1()), "indicator"),
        (lambda: gaps.psi(c, (1, 2, 3)), "one for each"),
        (lambda: gaps.psi(c, 1, center=(c[0], c[1] + 5)), "set for p.*no point of the domain"),
        (lambda: gaps.psi(c, (1, ops.Box(2, 3))), "set for p.*no point of the domain"),
    ]:
        with pytest.raises(ops.OpsplitError, match=words):
            call()
