"""A verdict depends neither on units nor on rounding, and says what it is that converges."""

import pickle

import numpy as np
import pytest

import opsplit as ops
from opsplit.certificates import steps
from tests.opsplit.schemes.problems import PAPER, definite, dense, normal, ours, random_bowls, random_parts

RNG = np.random.default_rng(0)
A, BOWLS = normal(RNG, 3, 4), ours(random_bowls("LAG", RNG))
NORM, f, g = np.linalg.norm(A, 2), BOWLS["f"], BOWLS["g"]
ON_THE_KERNEL = [[f, 0, A.T], [0, g, -1], [-A, 1, 0]], [[0, 0, 0], [0, 2, -1], [0, -1, 1]]


def claims(scheme):
    certificate = scheme.certify()
    return certificate.verdict, certificate.proven, certificate.converges


def half_skew(count):
    X = normal(np.random.default_rng(0), count, count, 2, 2)
    blocks = range(count)
    return [[ops.Zero(2) if i == j else X[i, j] if i > j else -X[j, i].T / 2 for j in blocks] for i in blocks]


def in_other_units(scheme, factor, units):
    def moved(block, weight, power):
        rows = (ops.linear(weight * unit**power) for unit in units)
        return [[row @ block[i, j] @ ops.linear(unit) for j, unit in enumerate(units)] for i, row in enumerate(rows)]

    forward = scheme.forward and ops.Block(moved(scheme.forward, factor, 1))
    blocks = moved(scheme.operator, factor, 1), moved(scheme.metric, factor, 1), moved(scheme.relaxation, 1, -1)
    return ops.Scheme(*blocks, forward=forward)


VIOLATED, DEFINITE, AVERAGED = ("violated", False, None), ("definite", True, "c"), ("semidefinite", True, "c")
CASES = {
    "four blocks, not monotone": (ops.Scheme(half_skew(4), 1), VIOLATED),
    "two blocks, not monotone": (ops.Scheme(half_skew(2), 1), VIOLATED),
    "one block, not monotone": (ops.Scheme([[ops.Zero(2).subdiff + np.array([[0, 1], [0.5, 0]])]], 1), VIOLATED),
    "not self-adjoint": (ops.Scheme([[f, A.T], [-A, g]], [[9, -A.T], [0, 9]]), VIOLATED),
    "random metrics": (ops.scheme("LAG-VII", **random_parts("LAG-VII", RNG), **BOWLS), VIOLATED),
    "chosen metrics": (ops.scheme("PDS-III", A=A, **BOWLS), DEFINITE),
    "the boundary": (ops.scheme("PDS-V", A=A, **BOWLS, M=NORM, Gamma=NORM), AVERAGED),
    "ADMM": (ops.scheme("ADMM", A=A, **BOWLS), AVERAGED),
    "ADMM, with no unique x": (ops.scheme("ADMM", A=A, f=ops.L1(), g=g), ("semidefinite", True, "v")),
    "Peaceman-Rachford": (ops.scheme("Peaceman-Rachford", f=f, g=f), ("semidefinite", False, None)),
    "Davis-Yin": (ops.scheme("Davis-Yin", f=f, g=f, h=f, gamma=0.1), AVERAGED),
    "Davis-Yin, too long": (ops.scheme("Davis-Yin", f=f, g=f, h=f, gamma=5), VIOLATED),
    "Condat-Vu": (ops.scheme("Condat-Vu", A=A, **BOWLS, h=f, tau=0.1, sigma=0.1), DEFINITE),
    "a large relaxation": (ops.Scheme(*ON_THE_KERNEL, [3, 1, 1]), ("semidefinite", False, "v")),
    "a relaxation of 2": (ops.Scheme(*ON_THE_KERNEL, [2, 1, 1]), ("semidefinite", False, "v")),
    "a smaller relaxation": (ops.Scheme(*ON_THE_KERNEL, [1.9, 1, 1]), AVERAGED),
}


@pytest.mark.parametrize("case", CASES)
def test_a_verdict_is_the_same_in_any_units(case):
    (scheme, expected), rng = CASES[case], np.random.default_rng(0)
    count = len(scheme.variables)
    assert claims(scheme) == expected
    for factor, spread in ((1e-14, 0), (1e14, 0), (1e-5, 7)):
        units = 10 ** rng.uniform(-spread, spread, count) * rng.choice([-1, 1], count)
        assert claims(in_other_units(scheme, factor, units)) == expected


def test_c_diverges_on_the_kernel_while_v_converges():
    scheme = CASES["a large relaxation"][0]
    assert "c diverges" in str(scheme.certify())
    c = tuple(map(np.ones, (4, 3, 3)))
    for _ in range(40):
        c = scheme.step(c)
    assert np.abs(c[0]).max() > 1e9 > 10 > np.abs(c[2]).max()
    assert scheme.reduce().certify().proven


def relaxed_on_the_boundary(rng):
    K, ratio = normal(rng, 3, 4), rng.uniform(0.1, 3)
    norm = np.linalg.norm(K, 2)
    return ops.scheme("PDHG", A=K, tau=ratio / norm, sigma=1 / (ratio * norm), relaxation=1.999)


def solved_for(scheme):
    Q, M = dense(scheme.metric, scheme.shapes), dense(scheme.relaxation, scheme.shapes)
    return ops.Scheme(scheme.operator, scheme.metric, np.linalg.solve(Q @ np.linalg.inv(M), Q))


def on_blocks(sizes, metric, relaxation=1):
    return ops.Scheme(ops.Block.diagonal([ops.SquaredL2(np.ones(n)) for n in sizes]), metric, relaxation)


def from_eigh(rng):
    root = normal(rng, 6, 3)
    values, vectors = np.linalg.eigh(root @ root.T)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    return on_blocks((1, 2, 1, 2), factor @ factor.T)


ROUNDED = {
    "relaxed by 1.999": (relaxed_on_the_boundary, AVERAGED),
    "a solve for 1.3": (lambda rng: solved_for(on_blocks((1, 2, 1, 2), definite(rng, 6), 1.3)), DEFINITE),
    "a solve for 2": (
        lambda rng: solved_for(on_blocks((1, 2, 1, 2), definite(rng, 6), 2)),
        ("semidefinite", False, None),
    ),
    "a solve for ADMM's": (
        lambda rng: solved_for(ops.scheme("LAG-VI", A=A, **BOWLS, M=1, Omega=0, Gamma=definite(rng, 3))),
        AVERAGED,
    ),
    "a factor from eigh": (from_eigh, ("semidefinite", True, "v")),
}


@pytest.mark.parametrize("case", ROUNDED)
def test_rounding_on_the_boundary(case):
    make, expected = ROUNDED[case]
    assert {claims(make(np.random.default_rng(seed))) for seed in range(8)} == {expected}


def test_an_imaginary_part_that_is_rounding():
    assert claims(ops.scheme("PDHG", A=1, M=2 + 1e-17j, sigma=0.5 + 1e-17j)) == DEFINITE


def test_a_forgotten_adjoint():
    X = np.array([[0.5, 0.2], [0, 0.5]])
    scheme = ops.Scheme([[ops.SquaredL2(np.ones(2)), X], [-X, ops.L1().conj]], [[2, -X], [-X, 2]])
    assert claims(scheme) == VIOLATED


@pytest.mark.parametrize("name", PAPER[::2])
def test_a_class_of_maps_has_the_verdict_of_its_worst_member(name):
    norms = {"A": 1, "B": 2} if name[0] == "M" else {"A": 1}
    for t in (0.7, 1.2, 2.6, 5):
        metrics = {"M": t, "Γ": t if name[0] == "P" else 1 / t, "Ω": t, "Θ": 1 / t}
        plain = ops.scheme(name)
        plain = plain.bind(**{key: value for key, value in metrics.items() if key in plain.symbols})
        assert claims(plain.bind(**{k: ops.linear(k, norm=n) for k, n in norms.items()})) == claims(plain.bind(**norms))


def test_conditions_are_decided_from_the_classes_of_symbols():
    K, h = ops.linear("A", norm=1), ops.function("h", lipschitz=1)
    assert [claims(ops.scheme("PDHG", A=K, tau=t, sigma=t)) for t in (0.9, 1, 1.1)] == [DEFINITE, AVERAGED, VIOLATED]
    assert "worst_case()" in str(ops.scheme("PDHG", A=K, tau=1.1, sigma=1.1).certify())
    assert [ops.scheme("Condat-Vu", A=K, h=h, tau=1, sigma=s).certify().proven for s in (0.4, 0.6)] == [True, False]
    assert [ops.scheme("Davis-Yin", h=h, gamma=step).certify().proven for step in (1.9, 2.1)] == [True, False]
    assert ops.scheme("PDHG", tau=0.1, sigma=0.1).certify().verdict == "unknown"


def test_a_scalar_of_either_sign_is_not_taken_to_be_positive():
    theta, phi = ops.scalar("θ", positive=False), ops.function("f")
    assert "θ > 0" in str(ops.Scheme([[phi]], 1, theta).certify())
    assert ops.Scheme([[phi, 1], [-1, phi]], [[2, theta], [0, 2]]).certify().verdict == "unknown"


def test_a_waived_assumption_withholds_the_proof_but_not_the_steps():
    denoiser = ops.function(prox=lambda v, step: v / 2, convex=False)
    scheme = ops.scheme("PDHG", f=f, g=denoiser, A=A)
    assert claims(scheme) == ("unknown", False, None)
    assert "not convex" in str(scheme.certify())
    assert scheme.metric == ops.scheme("PDHG", f=f, g=g, A=A).metric


def test_a_certificate_without_a_triple():
    unproven, proven = (ops.Certificate.without_triple("{x} is read twice", proof=p) for p in ("", "it contracts"))
    unproven = pickle.loads(pickle.dumps(unproven))
    assert (unproven.proven, unproven.failure, proven.proven) == (False, "{x} is read twice", True)
    assert "worst_case()" in str(unproven)
    with pytest.raises(ops.OpsplitError, match="no 𝒮 and 𝒢"):
        _ = unproven.S


@pytest.mark.parametrize(("name", "most"), [("PDHG", 2), ("ADMM", 3), ("LAG-I", 4)])
def test_steps_are_chosen_with_few_certificates(name, most, monkeypatch):
    made = []
    monkeypatch.setattr(steps, "Certificate", lambda *a, **k: made.append(a) or ops.Certificate(*a, **k))
    assert ops.scheme(name, A=A, **BOWLS).certify().proven
    assert 0 < len(made) <= most
