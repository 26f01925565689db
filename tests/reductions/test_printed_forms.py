"""What a reduction claims and shows."""

import contextlib
import io

import numpy as np
import pytest

import opsplit as ops
from opsplit.reductions.retiming.cuts import cuts_of

RNG = np.random.default_rng(4)


def definite():
    root = RNG.normal(size=(3, 3))
    return root @ root.T + np.eye(3)


def test_the_reduced_operator_of_admm_is_the_papers():
    text = str(ops.scheme("ADMM").reduce().operator)
    assert text.startswith("γ 𝒦ᴴ ∘ ℒ⁻¹ ∘ 𝒦\n") and "𝒟" not in text
    assert text.endswith("v + √γ (prox_{(A ▷ f)/γ}(2 prox_{g/γ}(v/√γ) − v/√γ) − prox_{g/γ}(v/√γ))")


def test_douglas_rachford_prints_in_one_variable():
    assert str(ops.scheme("DRS").reduce().operator).splitlines()[1:] == [
        "J(v) = v + prox_{γ g}(2 prox_{γ f}(v) − v) − prox_{γ f}(v)"
    ]


def test_an_indefinite_metric_makes_no_resolvent():
    reduced = ops.scheme("LAG-V", Omega=0).reduce()
    assert "resolvent" not in str(reduced)
    with pytest.raises(ops.UnsupportedError, match="not the resolvent"):
        _ = reduced.operator


def test_a_scheme_outside_its_condition_still_reduces():
    scheme = ops.scheme("PDHG", f=ops.L1(), g=ops.L1(), A=np.ones((2, 2)), tau=1.3 / 4, sigma=1)
    reduced, c = scheme.reduce(), (RNG.normal(size=2), RNG.normal(size=2))
    assert reduced.rank == 4 and not reduced.certify().proven
    np.testing.assert_allclose(reduced.project(scheme.step(c)), reduced.step(reduced.project(c)))


def test_computed_factors_are_defined_in_print_and_in_source():
    Gamma, A = definite(), RNG.normal(size=(3, 4))
    Omega = Gamma + definite()
    reduced = ops.scheme("LAG-II", M=0, Omega=Omega, Gamma=Gamma, A=A, f=ops.SquaredL2(), g=ops.SquaredL2()).reduce()
    assert "R11" in str(reduced) and "𝒟 𝒟ᴴ =" in str(reduced) and "𝒟̃ 𝒟̃ᴴ =" in str(reduced.operator)
    exec(reduced.source(), space := {})
    v, calls = RNG.normal(size=(2, 3)), {"solve_f": lambda r, W: np.linalg.solve(np.eye(4) + W, r)}
    calls["prox_g"] = lambda v, metric: np.linalg.solve(np.eye(3) + metric, metric @ v)
    np.testing.assert_allclose(space["step"](*v, A=A, Gamma=Gamma, Omega=Omega, **calls), reduced.step(tuple(v)))


def test_the_loop_is_cut_in_every_valid_order():
    f, g, h = (ops.function(name) for name in "fgh")

    def hidden(u, v, w):
        x, y = f.prox(u), g.prox(v + w)
        z = h.prox(x + y)
        return z + y, z, y

    cuts = {tuple(register.name for register in cut) for cut in cuts_of(ops.iteration(hidden)._step)}
    assert cuts == {(), ("x",), ("w",), ("x", "w")}


def test_a_console_without_unicode_gets_ascii():
    scheme = ops.scheme("LAG-VII")
    with contextlib.redirect_stdout(io.TextIOWrapper(stream := io.BytesIO(), "cp1252", newline="\n")):
        print(scheme, scheme.triple(), scheme.certify(), scheme.reduce(), scheme.problem, sep="\n", flush=True)
        text = stream.getvalue().decode("ascii")
    assert "p+ = p + Gamma (A x~ - a~)" in text and "Omega > Gamma" in text and "\\" not in text


def test_a_name_stands_for_the_array_that_it_was_given_to():
    X = np.arange(6.0).reshape(3, 2)
    alone = (lambda s: (str(s), s.source()))(ops.scheme("PDHG", f=ops.L1(), g=ops.L1(), A=X + 1, tau=1, sigma=1))
    other = ops.linear(-X.T)
    scheme = ops.scheme("PDHG", f=ops.L1(), g=ops.L1(), A=X, tau=1, sigma=1)
    assert scheme.operator[0, 1] == -other and (str(scheme), scheme.source()) == alone
