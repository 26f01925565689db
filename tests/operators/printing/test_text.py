"""The printed forms that a reader meets first."""

import numpy as np

import opsplit as ops


def test_admm_and_its_reduction():
    assert str(ops.scheme("ADMM")).splitlines() == [
        "x⁺ = argmin_x f(x) + γ/2 ‖A x − a + p/γ‖²",
        "a⁺ = prox_{g/γ}(p/γ + A x⁺)",
        "p⁺ = p + γ (A x⁺ − a⁺)",
    ]
    assert str(ops.scheme("ADMM").reduce()).splitlines()[:4] == [
        "Reduced by retiming: 1 variable in place of 3",
        "  v = p/√γ + √γ a",
        "  redundant: x",
        "Iteration, known as Douglas-Rachford",
    ]


def test_data_print_by_name_and_never_as_entries():
    A, W = np.random.default_rng(0).standard_normal((30, 40)), np.eye(30) + 1
    scheme = ops.scheme("LAG-II", f=ops.SquaredL2(np.ones(40)), g=ops.SquaredL2(), A=A, M=0, Omega="Gamma", Gamma=W)
    assert "v = Γ^½ a − Γ^-½ p" in str(scheme.reduce())
    assert "30 scalars in place of 100 (70% saved)" in str(scheme.reduce())
    assert max(map(len, str(scheme).splitlines())) < 80


def test_a_map_with_no_name_does_not_take_anothers():
    first, second = ops.linear(np.ones((2, 2))), ops.linear(np.tri(2), "A")
    assert str(first + second) == "A2 + A"


def test_a_linear_operator_that_is_called_prints_as_its_map():
    assert "J_{γ S}(" in str(ops.scheme("DRS", f=ops.monotone(ops.linear("S"))))


def test_forward_terms():
    assert str(ops.scheme("forward-backward")) == "x⁺ = prox_{γ f}(x − γ ∇h(x))"
    smooth = ops.function("h") + ops.function("k")
    assert str(ops.scheme("forward-backward", h=smooth)) == "x⁺ = prox_{γ f}(x − γ ∇(h + k)(x))"


def test_numbers_beside_operators_are_multiples_of_the_identity():
    assert "γ ∂h − I" in ops.scheme("Davis-Yin").triple()
    assert str(ops.Block([[2, -1], [0, ops.function("f").subdiff + 1]])) == "⎡ 2 I      −I ⎤\n⎣   0  ∂f + I ⎦"


def test_the_root_form_shows_its_relaxation():
    assert "v⁺ = v + 1.5 ((I + 𝒬^-½ ∘ 𝒜 ∘ 𝒬^-½)⁻¹ v − v)" in str(ops.scheme("PDS-I", relaxation=1.5).reduce())


def test_scalar_symbols_are_gathered():
    assert "+ 1/(2 ρ) ‖" in str(ops.scheme("ADMM", gamma=1 / ops.scalar("ρ")))
    reduced = ops.scheme("ADMM", A=1).reduce().relaxed("λ")
    assert "v⁺ = v + λ √γ (x − a)" in str(reduced).replace("√γ λ", "λ √γ")
    on_boundary = ops.scheme("PDHG", A=1, sigma=1 / ops.scalar("τ"), relaxation="λ")
    assert str(on_boundary.reduce()).endswith("v⁺ = v + λ (x/√τ − v − √τ p)")
