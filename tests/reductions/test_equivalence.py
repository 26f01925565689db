"""Pairs that are one method, near misses that are not, and the names that methods are known by."""

import numpy as np
import pytest

import opsplit as ops
from opsplit import scheme
from tests.opsplit.schemes.problems import PAPER, definite, dense, normal
from tests.reductions.test_retiming import disguised

RNG = np.random.default_rng(0)
A, F, G = normal(RNG, 3, 4), ops.SquaredL2(normal(RNG, 4)), ops.L1()
PDS = {"f": F, "g": G, "A": A, "M": 3 * definite(RNG, 4), "Gamma": 3 * definite(RNG, 3)}
ADMM = scheme("ADMM", f=F, g=G, A=A, gamma=2)


def extrapolating(theta, names="f g A τ σ"):
    """Chambolle and Pock's method with x⁺ + θ(x⁺ − x), dual block first."""
    f, g, K, tau, sigma = names.split()
    f, g, K, tau, sigma = ops.function(f), ops.function(g), ops.linear(K), ops.scalar(tau), ops.scalar(sigma)
    return ops.Scheme([[g.conj, -K], [K.H, f]], [[1 / sigma, -theta * K], [-K.H, 1 / tau]], variables="y u")


def with_operators():
    K, P, R = ops.linear("K"), ops.metric("P"), ops.metric("R")
    return ops.Scheme([[ops.monotone("S"), K.H], [-K, ops.monotone("T")]], [[P, -K.H], [-K, R]])


EQUIVALENT = {
    "another cut": (scheme("PDS-V"), scheme("PDS-I"), "shifted"),
    "another cut, dual first": (scheme("PDS-VI"), scheme("PDS-II"), "shifted"),
    "another cut, with data": (scheme("PDS-V", **PDS).reduce(), scheme("PDS-I", **PDS), "shifted"),
    "ADMM in z": (scheme("ADMM"), scheme("ADMM-z"), "shifted"),
    "ADMM in general": (scheme("ADMM"), scheme("DRS"), "absorb"),
    "ADMM with no map": (scheme("ADMM", A=1), scheme("DRS"), "1/γ for γ"),
    "ADMM on the dual": (ADMM, scheme("DRS", f=G.conj, g=F.conj @ -A.T, gamma=2), "Moreau"),
    "ADMM postcomposed": (ADMM, scheme("DRS", f=G, g=ops.postcompose(A, F), gamma=0.5), "shifted"),
    "a reduction": (ADMM, ADMM.reduce(), "same"),
    "the boundary": (scheme("PDS-I", A=1, M=1, Gamma=1), scheme("DRS", gamma=1), "x − p ↔"),
    "degenerate LAG-II": (scheme("LAG-II", M=0, Omega="Gamma"), scheme("DRS"), "absorb"),
    "linearised ADMM": (scheme("linearized-ADMM"), scheme("PDS-II"), "absorb"),
    "scalar steps": (scheme("PDHG"), scheme("PDS-I"), "absorb"),
    "other names": (extrapolating(1, "φ ψ K s t"), scheme("PDHG"), "A for K"),
    "monotone operators": (with_operators(), scheme("PDS-I"), "for S"),
    "relaxed by 2": (scheme("DRS").reduce().relaxed(2), scheme("Peaceman-Rachford"), "same"),
    "two nodes": (scheme("graph-DRS", operators=2), scheme("DRS"), "for T1"),
    "no forward term": (scheme("LAG-VI", M=0, Omega=0, Gamma=3), scheme("ADMM", gamma=3), "same"),
}

DIFFERENT = {
    "dual first": (scheme("PDS-II"), scheme("PDS-I")),
    "dual first, with data": (scheme("PDS-II", **PDS), scheme("PDS-I", **PDS)),
    "dual first, renamed": (scheme("PDS-II", f="φ", g="ψ", A="K", M="P"), scheme("PDS-I")),
    "the other linearisation": (scheme("linearized-ADMM"), scheme("PDHG")),
    "less extrapolation": (extrapolating(0.999), scheme("PDHG")),
    "less extrapolation, renamed": (extrapolating(0.999, "φ ψ K s t"), scheme("PDHG")),
    "another step": (ADMM, scheme("DRS", f=G.conj, g=F.conj @ -A.T, gamma=2.0001)),
    "another step, in symbols": (scheme("DRS", gamma=1), scheme("DRS", gamma=2)),
    "another order": (scheme("DRS"), scheme("DRS", f="g", g="f")),
    "another order, with data": (scheme("ADMM", f=F, g=G, A=1, gamma=1), scheme("DRS", f=F, g=G, gamma=1)),
    "another function": (ADMM, scheme("ADMM", f=F, g=1.001 * G, A=A, gamma=2)),
    "other data": (ADMM, scheme("ADMM", f=ops.SquaredL2(np.ones(4)), g=G, A=A, gamma=2)),
    "another map": (ADMM, scheme("ADMM", f=F, g=G, A=A + 1e-4, gamma=2)),
    "relaxed": (scheme("DRS"), scheme("DRS", relaxation=1.001)),
    "mirror images": (scheme("LAG-III"), scheme("LAG-IV", Omega="W")),
    "two graphs": (scheme("Ryu"), scheme("Malitsky-Tam")),
    "a special case": (scheme("DRS"), scheme("PDHG")),
    "more calls": (scheme("DRS"), scheme("Davis-Yin")),
}


@pytest.mark.parametrize("case", EQUIVALENT)
def test_equivalent_pairs(case):
    first, second, reason = EQUIVALENT[case]
    assert reason in str(ops.equivalent(first, second))
    assert ops.equivalent(first, second)
    assert ops.equivalent(second, first)


@pytest.mark.parametrize("case", DIFFERENT)
def test_near_misses(case):
    first, second = DIFFERENT[case]
    assert not ops.equivalent(first, second)
    assert str(ops.equivalent(second, first)).startswith("not equivalent: ")


def test_the_equivalent_pairs_among_the_primal_dual_schemes():
    names = [name for name in PAPER if name.startswith("PDS")]
    pairs = [(a, b) for k, b in enumerate(names) for a in names[:k] if ops.equivalent(scheme(a), scheme(b))]
    assert pairs == [("PDS-I", "PDS-V"), ("PDS-II", "PDS-VI")]


ALIASES = {"PDS-I": "PDHG", "PDS-V": "PDHG", "LAG-VI": "proximal-ADMM", "graph-DRS": "graph Douglas-Rachford"}
ALIASES |= dict.fromkeys(["DRS", "ADMM", "ADMM-z"], "Douglas-Rachford") | {"PDS-VI": "PDS-II"}
ALIASES |= {"two-block-ADMM": "Douglas-Rachford", "method-of-multipliers": "proximal-point"}
FIXED = [name for name in ops.scheme_names() if not ops.scheme(name)._varies]
AS_RULES = [name for name in FIXED if not scheme(name)._has_metric]
WITH_FORWARD_TERMS = ["forward-backward", "Condat-Vu", "Davis-Yin"]


@pytest.mark.parametrize("name", [name for name in FIXED if name not in AS_RULES + WITH_FORWARD_TERMS])
def test_a_method_in_disguise_is_named(name):
    rng, plain = np.random.default_rng(1), scheme(name)
    count = len(plain.variables)
    mine = disguised(plain, rng.permutation(count), rng.uniform(0.3, 3, count))
    assert mine.reduce().known_as == ALIASES.get(name, name)
    assert ops.equivalent(mine, plain)


@pytest.mark.parametrize("name", AS_RULES + WITH_FORWARD_TERMS)
def test_update_rules_and_methods_with_forward_terms_are_named(name):
    plain = scheme(name)
    renamed = plain.bind(**{old: new for old, new in (("f", "φ"), ("h", "ψ")) if old in plain.symbols})
    assert renamed.reduce().known_as == ALIASES.get(name, name)
    assert ops.equivalent(renamed, plain)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_name_does_not_depend_on_the_scale_of_the_data(scale):
    mine = extrapolating(1).bind(A=scale * A, f=F, g=G).choose_metrics()
    assert ops.Scheme(mine.operator, mine.metric).reduce().known_as == "PDHG"


@pytest.mark.parametrize("name", ["ADMM", "ADMM-z", "LAG-II", "PDS-I"])
def test_coincidences_in_the_data_are_seen(name):
    """The triple is given as two plain matrices, so nothing says that one block is the inverse of another."""
    W = definite(RNG, 3)
    parts = {"LAG-II": {"M": 0, "Omega": W}, "PDS-I": {"M": 1, "Gamma": A @ A.T}}.get(name, {})
    plain = scheme(name, **{"f": F, "g": ops.SquaredL2(np.ones(3)), "A": A, "Gamma": W} | parts)
    mine = ops.Scheme(plain.operator, dense(plain.metric, plain.shapes), dense(plain.relaxation, plain.shapes))
    assert mine.reduce().known_as == "Douglas-Rachford"


def test_a_new_method_has_no_name():
    assert extrapolating(0.5).reduce().known_as is None
    assert extrapolating(0).reduce().known_as is None


def test_only_methods_are_compared():
    with pytest.raises(ops.OpsplitError, match="schemes or reductions"):
        ops.equivalent("ADMM", "DRS")


def test_known_with_a_relaxation_or_a_metric_that_is_a_difference():
    assert scheme("forward-backward", relaxation=1.3).reduce().known_as == "relaxed forward-backward"
    f, K, tau, rho = ops.function("f"), ops.linear("K"), ops.scalar("τ"), ops.scalar("ρ")
    linearised = ops.Scheme([[f, K.H], [-K, 0]], [1 / tau - rho * K.H @ K, 1 / rho])
    assert linearised.reduce().known_as == "augmented-Lagrangian"


def test_two_methods_side_by_side_have_no_name():
    assert ops.Scheme(ops.Block.diagonal([F, G]), [1, 2]).reduce().known_as is None
