"""Bounds after N steps, tuning, regions, and the table of the paper's schemes."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

import opsplit as ops
from tests.pages import ROOT

h, A = ops.function("h", convexity=0.1, lipschitz=1), ops.linear("A", norm=1)


def test_pdhg_has_the_bound_of_proximal_point_in_its_metric():
    found = ops.scheme("PDHG", f=ops.monotone("T"), g=ops.monotone("U"), A=A, tau=0.9, sigma=0.9).worst_case(steps=3)
    assert found.bound == pytest.approx((2 / 3) ** 2 / 3, rel=1e-4)
    assert found.norm[0, 1] == -A.H and found.proven and "certificate's norm" in str(found)


def test_without_a_certificate_steps_are_measured_plainly():
    found = ops.scheme("gradient-descent", h=h, gamma=3).worst_case(steps=3)
    assert found.bound == pytest.approx((3 * 2**2) ** 2, rel=1e-5) and found.norm.scalar == 1
    assert ops.iteration(lambda x: x - ops.function("f").grad(x)).worst_case(steps=1).bound == np.inf


@pytest.mark.parametrize("steps", [0, 2.5, True, "3"])
def test_bad_steps(steps):
    with pytest.raises(ops.InputError, match="positive whole number"):
        ops.scheme("DRS", gamma=1).worst_case(steps=steps)


def test_tuning_goes_by_the_proof_where_the_best_linear_step_has_none():
    wide = ops.function("h", convexity=1, lipschitz=25)
    scheme = ops.scheme("heavy-ball", h=wide, beta=4 / 9)
    rate = scheme.tuned().worst_case().rate
    assert rate < 1 and all(rate <= scheme.bind(gamma=step).worst_case().rate + 1e-3 for step in (0.05, 0.07))


def test_tuning_needs_a_linear_rate():
    with pytest.raises(ops.UnsupportedError, match="declare strong convexity"):
        ops.scheme("gradient-descent", h=ops.function("h", lipschitz=1)).tuned()


def test_region_over_one_scalar():
    region = ops.scheme("forward-backward", h=h).region(gamma=(0, 2.4, 6))
    steps = region.values["γ"]
    np.testing.assert_allclose(steps, [0.2, 0.6, 1, 1.4, 1.8, 2.2])
    np.testing.assert_allclose(region.rates, np.maximum(1 - 0.1 * steps, steps - 1).clip(max=1), atol=2e-3)
    assert list(region.verdicts) == ["linear"] * 5 + ["fails"] and list(region.condition) == [True] * 5 + [False]
    assert region.plot().axes[0].lines[-1].get_xdata()[0] == pytest.approx(2, abs=0.01)
    plt.close("all")


def test_region_over_two_scalars():
    region = ops.scheme("PDHG", A=A).region(tau=np.array([0.5, 1.2]), sigma=np.array([1.0, 2.5]))
    assert region.verdicts.tolist() == [["converges", "converges"], ["converges", "fails"]]
    assert region.condition.tolist() == [[True, False], [False, False]]
    assert "+.\n++" in str(region)
    np.testing.assert_allclose(region.plot().axes[0].lines[0].get_xydata()[:2].prod(axis=1), 1, atol=0.02)
    plt.close("all")


def test_a_method_with_no_triple_meets_no_condition_of_the_paper():
    region = ops.scheme("heavy-ball", h=h, beta=0.3).region(gamma=(0, 2, 1))
    assert region.verdicts == ["linear"] and not region.condition.any()


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({}, "one or two"),
        ({"gamma": (0, 1)}, "the free scalars are: τ, σ"),
        ({"tau": (0, 1)}, "a number for σ"),
        ({"tau": (1, 0), "sigma": (0, 1)}, "low, high"),
        ({"tau": 1, "sigma": (0, 1)}, "low, high"),
    ],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(ops.OpsplitError, match=message):
        ops.scheme("PDHG", A=A).region(**ranges)


STUDY = runpy.run_path(str(ROOT / "docs" / "make_worst_cases.py"))


def test_the_table_is_on_the_boundaries_of_the_conditions():
    for name in STUDY["STEPS"]:
        data = {symbol: np.ones((1, 1)) for symbol in "AB" if symbol in ops.scheme(name).symbols}
        holds = [STUDY["scheme_at"](name, t).bind(**data).certify().holds for t in (0.99, 1.01)]
        assert holds == [True, name == "LAG-VI"], name


@pytest.mark.parametrize("name", ["LAG-III", "LAG-IV", "MIX-V"])
def test_a_sample_of_the_table(name):
    lines = STUDY["PAGE"].read_text(encoding="utf-8").splitlines()
    *_, boundary, _, fails = next(line for line in lines if line.startswith(f"| {name} |")).strip("| ").split(" | ")
    assert STUDY["scheme_at"](name, 1).worst_case().verdict == boundary == "converges"
    assert STUDY["scheme_at"](name, float(fails)).worst_case().verdict == "fails"
