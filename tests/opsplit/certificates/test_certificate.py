"""Verdicts against the dense eigenvalues of 𝒮 and 𝒢, and the cases in which a proof must be withheld."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import opsplit as ops
from tests.opsplit.schemes.problems import PAPER, assert_same, dense, normal, random_parts


def dense_S_and_G(scheme):
    Q, M = dense(scheme.metric, scheme.shapes), dense(scheme.relaxation, scheme.shapes)
    return Q @ np.linalg.inv(M), Q + Q.conj().T - M.conj().T @ Q


def least_eigenvalue(scheme):
    return min(np.linalg.eigvalsh(matrix)[0] for matrix in dense_S_and_G(scheme))


def along_a_ray(name, parts, t):
    """Metrics that meet the conditions for large t, and violate them for small t."""
    powers = {"M": 1, "Omega": 1, "Gamma": 1 if name[0] == "P" else -1, "Theta": -1}
    return ops.scheme(name, **{key: value * t ** powers.get(key, 0) for key, value in parts.items()})


@pytest.mark.parametrize("name", PAPER)
def test_verdicts_on_both_sides_of_the_boundary(name):
    field = [float, complex][PAPER.index(name) % 2]
    parts = random_parts(name, np.random.default_rng(4), field)
    low, high, checked = 0.05, 50.0, {}
    for trial in range(17):  # bisection brings the later trials within 10⁻⁴ of the boundary
        t = np.sqrt(low * high)
        scheme = along_a_ray(name, parts, t)
        holds = least_eigenvalue(scheme) > 0
        low, high = (low, t) if holds else (t, high)
        checked[holds, trial > 3] = scheme
    for (holds, _), scheme in checked.items():
        certificate = scheme.certify()
        assert (certificate.verdict, certificate.proven) == ("definite" if holds else "violated", holds)
        assert (certificate.margin > 0) == holds
    inside = along_a_ray(name, parts, 2 * high)
    for block, matrix in zip((inside.certify().S, inside.certify().G), dense_S_and_G(inside), strict=True):
        assert_same(dense(block, inside.shapes), matrix)


@pytest.mark.parametrize("seed", range(30))
def test_random_triples_with_a_dense_relaxation(seed):
    rng, sizes = np.random.default_rng(seed), [[2, 4], [2, 3, 1], [1, 2, 1, 2]][seed % 3]
    root = normal(rng, 6, 6)
    S, M = root @ root.T + rng.uniform(-0.2, 2) * np.eye(6), np.eye(6) + rng.uniform(0, 0.3) * normal(rng, 6, 6)
    scheme = ops.Scheme(ops.Block.diagonal([ops.SquaredL2(np.ones(n)) for n in sizes]), S @ M, M)
    assert scheme.certify().verdict == ("definite" if least_eigenvalue(scheme) > 0 else "violated")
    assert_same(dense(scheme.certify().S, scheme.shapes), S, 1e-9)


@pytest.mark.parametrize(
    ("name", "condition"),
    [
        ("LAG-I", "Γ⁻¹ ≻ A M⁻¹ Aᴴ + Ω⁻¹"),
        ("LAG-II", "Ω ≻ Γ"),
        ("PDS-I", "Γ ≻ A M⁻¹ Aᴴ"),
        ("PDS-V", "M ≻ Aᴴ Γ⁻¹ A"),
        ("MIX-I", "M ≻ Bᴴ Γ B + Aᴴ (Θ⁻¹ − Ω⁻¹)⁻¹ A"),
        ("MIX-IV", "M ≻ Bᴴ Γ B + Aᴴ Θ A"),
        ("linearized-ADMM", "I/τ ≻ γ Aᴴ A"),
        ("forward-backward", "2/γ > L"),
        ("Davis-Yin", "γ < 2/L (cited from Davis and Yin, not derived)"),
    ],
)
def test_conditions_in_symbols(name, condition):
    certificate = ops.scheme(name).certify()
    assert (certificate.verdict, certificate.proven) == ("unknown", False)
    assert condition in map(str, certificate.conditions)


def test_the_corrected_G_of_mix_v():
    G, A, B = ops.scheme("MIX-V").certify().G, ops.linear("A"), ops.linear("B")
    assert [G[0, 2], G[0, 3], G[2, 0], G[3, 0]] == [-B.H, -A.H, -B, -A]


def test_the_printed_condition_of_mix_i_is_not_enough():
    zero = ops.Zero()
    scheme = ops.scheme("MIX-I", f=zero, g=zero, h=zero, A=1, B=0, Theta=1, Gamma=1, M=1.1, Omega=1.1)
    assert (scheme.certify().verdict, scheme.certify().proven) == ("violated", False)
    assert scheme.certify().failure == "M ≻ Bᴴ Γ B + Aᴴ (Θ⁻¹ − Ω⁻¹)⁻¹ A fails by 9.9"
    matrix = np.array([np.concatenate(scheme.step(tuple(unit[:, None]))) for unit in np.eye(4)])
    assert np.abs(np.linalg.eigvals(matrix)).max() == pytest.approx(2.04, abs=0.005)


@pytest.mark.parametrize(
    ("relaxation", "verdict", "proven"),
    [(1.99, "definite", True), (2, "semidefinite", False), (2.01, "violated", False)],
)
def test_relaxation(relaxation, verdict, proven):
    certificate = ops.scheme("PDS-I", A=1, M=2, Gamma=2, relaxation=relaxation).certify()
    assert (certificate.verdict, certificate.proven) == (verdict, proven)
    assert ops.scheme("DRS", gamma=1, relaxation=relaxation).certify().proven == proven


def test_a_relaxation_of_two_promises_nothing_in_symbols_either():
    assert "not proven" in str(ops.scheme("PDS-I", relaxation=2).certify())


def test_a_frozen_variable_is_not_proven():
    A = ops.linear(np.ones((1, 2)))
    scheme = ops.Scheme([[ops.SquaredL2(np.ones(2)), A.H], [-A, 0]], 1, [[1, 0], [0, 0]])
    assert not scheme.certify().proven
    assert not scheme.reduce().certify().proven


def test_the_operator_must_be_monotone():
    A, f = ops.linear(np.array([[1.0, 2.0]])), ops.L1()
    certificate = ops.Scheme([[f, A.H], [A, f]], [[9, -A.H], [-A, 9]]).certify()
    assert certificate.verdict == "violated"
    assert "𝒜 is monotone" in certificate.failure
    tilted = ops.linear(np.ones((2, 2))) @ f.subdiff + f.subdiff
    assert not ops.Scheme([[tilted]], 1).certify().proven


def test_a_part_that_is_not_monotone_cannot_hide():
    S, tilted, A = ops.monotone(ops.linear("S")), ops.L1().subdiff - 5, ops.linear(np.ones((3, 4)))
    for operator in (tilted.inv, A.H @ tilted.inv @ A):
        assert ops.Scheme([[operator]], 1).certify().verdict == "unknown"
    for scheme in (ops.scheme("DRS", f=S, gamma=1), ops.Scheme([[S.shift(np.ones(2))]], 1)):
        assert [scheme.bind(S=sign * np.tri(2)).certify().proven for sign in (1, -1)] == [True, False]


def test_strong_convexity_makes_up_for_a_negative_part():
    bowl = ops.SquaredL2(np.ones(2)).subdiff
    assert [ops.Scheme([[bowl - c]], 1).certify().verdict for c in (0.5, 1.5)] == ["definite", "violated"]
    assert ops.solve(ops.Scheme([[bowl - 0.5]], 1), tol=1e-9).x == pytest.approx([2, 2])


def test_symbols_that_could_make_S_self_adjoint_promise_nothing():
    f, A, B = ops.function("f"), ops.linear("A"), ops.linear("B")
    certificate = ops.Scheme([[f, A.H], [-A, f]], [[1, -A.H], [-B, 1]]).certify()
    assert certificate.verdict == "unknown"
    assert "−Aᴴ = −Bᴴ" in str(certificate)
    assert "converge" not in str(certificate)


def test_S_must_be_self_adjoint():
    A = ops.linear(np.array([[1.0, 2.0]]))
    arrow_hurwicz = ops.Scheme([[ops.L1(), A.H], [-A, ops.L1()]], [[9, -A.H], [0, 9]])
    assert arrow_hurwicz.certify().failure == "it is not true that 𝒮 is self-adjoint"


@pytest.mark.parametrize("name", ["PDS-I", "PDS-III", "LAG-IV"])
def test_matrix_free_on_an_image(name):
    D = ops.Gradient((512, 512))
    squared_norm = 8 * np.cos(np.pi / 1024) ** 2
    for share, verdict in ((1.001, "definite"), (0.999, "violated")):
        extra = {"Omega": 1} if name[0] == "L" else {}
        assert ops.scheme(name, A=D, M=share * squared_norm, Gamma=1, **extra).certify().verdict == verdict


@pytest.mark.parametrize("share", [0.5, 0.99, 0.9999, 1 - 1e-9, 1.02, 2])
def test_an_underestimated_norm_proves_nothing(share):
    n = 3000
    values = np.linspace(0, 0.995, n)
    values[7] = 1.0  # one singular value, which Lanczos is slow to find, just above the rest
    A = aslinearoperator(sp.csr_array((values, (np.roll(np.arange(n), 1), np.arange(n)))))
    certificate = ops.scheme("PDS-I", A=A, M=share, Gamma=1).certify()
    assert certificate.proven == (share > 1)
    assert certificate.verdict == "violated" or share > 0.999


@pytest.mark.parametrize("name", ["forward-backward", "Davis-Yin"])
def test_forward_steps(name):
    h = ops.LeastSquares(np.diag([1.0, 2.0]), np.ones(2))
    for gamma, proven in ((0.49, True), (0.5, False), (0.51, False)):
        assert ops.scheme(name, h=h, gamma=gamma).certify().proven == proven
    assert not ops.scheme(name, h=np.array([[0.0, 1], [-1, 0]]), gamma=0.01).certify().proven


def test_condat_vus_condition():
    rng = np.random.default_rng(0)
    A, h = normal(rng, 3, 4), 3 * ops.SquaredL2()
    limit = 1 / (1.5 + 0.7 * np.linalg.norm(A, 2) ** 2)
    for share, verdict in ((0.999, "definite"), (1.001, "violated")):
        assert ops.scheme("Condat-Vu", A=A, h=h, tau=share * limit, sigma=0.7).certify().verdict == verdict


def test_a_violation_says_which_and_by_how_much():
    A = np.diag([3.0, 1.0]) @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    scheme = ops.scheme("PDS-I", A=A, M=2, Gamma=4)
    assert scheme.certify().margin == pytest.approx(-0.5)
    assert "Γ ≻ A M⁻¹ Aᴴ fails by 0.5" in str(scheme.certify())
