"""accelerated() and anchored(): the inequalities of their certificates, along runs, in dense algebra."""

import math
import pickle
import re

import numpy as np
import pytest

import opsplit as ops

rng = np.random.default_rng(2)
N = 4
A, B, y, z = (
    rng.standard_normal((N, N)),
    rng.standard_normal((N, N)),
    3 * rng.standard_normal(N),
    rng.standard_normal(N),
)
STRONG, SHARP, SMOOTH = ops.SquaredL2(y) + 0.3 * ops.L1(), ops.L1().shift(z), ops.Huber(0.5).shift(z)
BOWL = 2 * ops.SquaredL2(z) + ops.L1()


def dense(block):
    rows, columns = block.size
    return np.block([[block[i, j].shaped((N,), (N,)).to_dense() for j in range(columns)] for i in range(rows)])


def unseen():
    """Two primal blocks, of which one comes before the dual one and one after it, with a matrix in the metric."""
    A_, B_, M = ops.linear(A), ops.linear(B), 9 * np.eye(N) + B @ B.T
    operator = [[STRONG.subdiff, 0, A_.H], [0, BOWL.subdiff, B_.H], [-A_, -B_, SHARP.conj.subdiff]]
    return ops.Scheme(operator, [[M, 0, -A_.H], [0, 9, B_.H], [-A_, B_, 9]], variables="u w q")


def between():
    """The strongly convex block lies between two dual ones, and has a forward term."""
    A_, B_ = ops.linear(A), ops.linear(B)
    operator = [[0.3 * ops.L1().subdiff, A_.H, B_.H], [-A_, SHARP.conj.subdiff, 0], [-B_, 0, ops.L2().conj.subdiff]]
    metric = [[9, A_.H, -B_.H], [A_, 9, 0], [-B_, 0, 9]]
    return ops.Scheme(operator, metric, forward=4 * ops.SquaredL2(y), variables="x p q")


CASES = {
    **{f"{name}, f": (name, {"f": STRONG, "g": SHARP}) for name in ("PDS-I", "PDS-II", "PDS-V", "PDS-VI")},
    **{f"{name}, g": (name, {"f": ops.L1(), "g": SMOOTH}) for name in ("PDS-I", "PDS-II")},
    "both": ("PDHG", {"f": STRONG, "g": SMOOTH}),
    "Condat-Vu, f": ("Condat-Vu", {"f": STRONG, "g": SHARP, "h": SMOOTH}),
    "Condat-Vu, h": ("Condat-Vu", {"f": ops.L1(), "g": SHARP, "h": 5 * ops.SquaredL2(y)}),
    "LAG-I": ("LAG-I", {"f": STRONG, "g": BOWL}),
    "LAG-II": ("LAG-II", {"f": ops.LeastSquares(B[:2], y[:2]), "g": BOWL}),
    **{name: (name, {"f": STRONG, "g": BOWL, "h": SHARP, "B": B}) for name in ("MIX-I", "MIX-II")},
    "MIX-III": ("MIX-III", {"f": ops.LeastSquares(B[:2], y[:2]), "g": BOWL, "h": SMOOTH, "B": B}),
    "unseen": unseen,
    "between": between,
}


@pytest.mark.parametrize("case", CASES)
def test_the_certified_distance_never_rises(case):
    fixed = CASES[case]() if callable(CASES[case]) else ops.scheme(CASES[case][0], A=A, **CASES[case][1])
    scheme = pickle.loads(pickle.dumps(fixed.accelerated()))
    certificate = pickle.loads(pickle.dumps(scheme.certify()))
    assert certificate.proven and ("θᵏ" if case == "both" else "1/k²") in repr(certificate)
    solution = np.concatenate(ops.solve(fixed, tol=1e-13, accelerate=True).prediction)
    scales, Q = re.search(r"diag\((.*?)\)", repr(certificate))[1].split(", "), dense(certificate.S)
    rate = float(found[1]) if (found := re.search(r"θ = ([\d.]+)", repr(certificate))) else 1.0
    state, distances = scheme.start(*np.random.default_rng(0).standard_normal((len(scales), N))), []
    for k in range(25 if case == "both" else 120):
        following, t = scheme.step(state), state[-1]
        value = {"1": 1, "1/t": 1 / t, "1/t⁺": 1 / following[-1], "1/θ": t / following[-1]}
        error = np.repeat([value[scale] for scale in scales], N) * (np.concatenate(state[:-1]) - solution)
        distances.append(error @ Q @ error / rate**k)
        state = following
    assert np.all(np.diff(distances) <= 1e-6 * distances[0])
    assert case == "both" or 1 / state[-1] > 0.5 * 120 * float(re.search(r"like ([\d.]+) k", repr(certificate))[1])
    assert ops.solve(scheme, tol=1e-3).status == "converged"


@pytest.mark.parametrize("order", ["data first", "symbols first"])
def test_pds_i_becomes_the_second_algorithm_of_chambolle_and_pock(order):
    parts, tau, sigma = {"f": ops.SquaredL2(y), "g": ops.L1(), "A": A, "M": 4.0, "Gamma": 5.0}, 0.25, 0.2
    first = ops.scheme("PDS-I", **parts).accelerated() if order == "data first" else None
    scheme = first or ops.scheme("PDS-I").accelerated().bind(**parts)
    x, p, state = z, np.zeros(N), scheme.start(z)
    for _ in range(30):
        new, theta = (x - tau * A.T @ p + tau * y) / (1 + tau), 1 / math.sqrt(1 + 2 * 0.5 * tau)
        tau, sigma = theta * tau, sigma / theta
        x, p, state = new, np.clip(p + sigma * A @ (new + theta * (new - x)), -1, 1), scheme.step(state)
        np.testing.assert_allclose(state[:2], [x, p], atol=1e-12)


def test_what_is_missing_is_named_and_nothing_more_is_claimed():
    with pytest.raises(ops.UnsupportedError, match="need f strongly convex, or else L1.* smooth"):
        ops.scheme("PDHG", f=ops.L1(), g=SHARP, A=A).accelerated()
    with pytest.raises(ops.UnsupportedError, match="leave out the relaxation"):
        ops.scheme("PDHG", f=STRONG, g=SHARP, A=A).relaxed(1.5).accelerated()
    assert not ops.scheme("PDHG", f=STRONG, g=SHARP, A=A).accelerated(modulus=2).certify().proven
    assert ops.scheme("PDHG", f=STRONG, g=SHARP, A=A, tau=9, sigma=9).accelerated().certify().verdict == "violated"
    assert ops.scheme("PDHG").accelerated().certify().verdict == "unknown"


@pytest.mark.parametrize("name", ["PDS-I", "PDS-VII", "LAG-III", "Condat-Vu", "ADMM", "DRS"])
def test_an_anchor_gives_its_residual(name):
    parts = {"f": ops.SquaredL2(y) if name == "ADMM" else ops.L1(), "g": SHARP}
    fixed = ops.scheme(name, **parts, **{"A": A} if name != "DRS" else {}, **{"h": SMOOTH} if "Vu" in name else {})
    scheme = fixed.anchored()
    base, certificate = scheme._base, scheme.certify()
    assert certificate.proven
    count, size = len(base.variables), float(re.search(r"≤ ([\d.]*)", repr(certificate))[1] or 1)
    S = np.eye(count * N) if isinstance(base, ops.Reduction) else dense(certificate.S)
    solution = np.concatenate(list(ops.solve(base, tol=1e-10).state))
    state = scheme.start(*(first := np.random.default_rng(0).standard_normal((count, N))))
    reach = math.sqrt((first.ravel() - solution) @ S @ (first.ravel() - solution))
    for k in range(60):
        move = np.concatenate(base.step(state[:count])) - np.concatenate(state[:count])
        assert move @ S @ move <= (1.001 * size * reach / (k + 1)) ** 2
        state = scheme.step(state)
    assert ops.solve(scheme, tol=1e-2).status == "converged"


def test_the_reduction_of_an_anchored_scheme_follows_it():
    scheme = ops.scheme("DRS", f=STRONG, g=SHARP).anchored()
    reduced, state = scheme.reduce(), scheme.start(y, z, y - z)
    v = reduced.project(state)
    for _ in range(10):
        state, v = scheme.step(state), reduced.step(v)
    assert len(v) == 3 and reduced.known_as == "anchored Douglas-Rachford"
    np.testing.assert_allclose(np.hstack(v), np.hstack(reduced.project(state)), atol=1e-12)


def test_anchored_admm_is_anchored_douglas_rachford():
    f, g = ops.function("f"), ops.function("g")

    def typed(offset):
        def rule(z, z0, k):
            x = f.prox(z, 1)
            return z0 / (k + offset) + (1 - 1 / (k + offset)) * (z + 2 * (g.prox(2 * x - z, 1) - x)), z0, k + 1

        return ops.iteration(rule, start=lambda z: (z, z, 0))

    admm, drs = ops.scheme("ADMM").anchored(), ops.scheme("DRS").anchored()
    assert admm.reduce().known_as == typed(2).reduce().known_as == "anchored Douglas-Rachford"
    assert ops.equivalent(admm, drs) and ops.equivalent(typed(2), drs)
    assert not ops.equivalent(drs, ops.scheme("proximal-point").anchored())
    assert typed(2).certify().proven and not typed(3).certify().proven
