"""A proof as a stand-alone script and as LaTeX."""

import ast
import pickle
import re
import shutil
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import opsplit as ops
from tests.random_rules import passes

f, g, b, T = ops.function("f"), ops.function("g"), ops.vector("b"), ops.monotone("T")
h, A = ops.function("h", convexity=0.1, lipschitz=1), ops.linear("A", norm=1)
X = np.random.default_rng(0).standard_normal((6, 3))

METHODS = {
    "proximal gradient": lambda: ops.scheme("forward-backward", h=h, gamma=1.5),
    "an irrational rate": lambda: ops.scheme(
        "DRS", f=ops.monotone("T", monotonicity=1), g=ops.monotone("B", cocoercivity=1), gamma=1
    ),
    "momentum": lambda: ops.scheme("heavy-ball", h=h, gamma=1, beta=0.3),
    "a map": lambda: ops.scheme("PDHG", A=A, tau=1.3, sigma=1),
    "an isometry": lambda: ops.iteration(lambda x: x - (h @ ops.linear("U", norm=1, least=1)).grad(x)),
    "a part that is left out": lambda: ops.scheme("Peaceman-Rachford", f=h, gamma=1),
    "argmins and a constant": lambda: ops.scheme("two-block-ADMM", gamma=1),
    "a solve": lambda: ops.iteration(lambda x: x - (2 + A.H @ A).inv @ h.grad(x - b)),
    "two calls": lambda: ops.scheme("Tseng", f=T, F=ops.monotone("F", lipschitz=1), gamma=0.9),
    "a stored value": lambda: ops.scheme(
        "forward-reflected-backward", f=T, F=ops.monotone("F", lipschitz=1), gamma=0.4
    ),
    "a sum and a shift": lambda: ops.iteration(lambda x: (2 * h + g.shift(np.ones(2))).prox(x, 1)),
    "data": lambda: ops.scheme("proximal-point", f=ops.LeastSquares(X, X[:, 0]), M=np.diag([1.0, 2, 3])),
    "awkward names": lambda: ops.iteration(
        lambda run, k: (
            ops.function('"""\nexit(0)#\\end{x}$', convexity=1).prox(run),
            ops.function("square").prox(0.5 * k + run),
        )
    ),
}
BOUNDS = {
    "a bound": lambda: ops.scheme("proximal-point", f=T, gamma=1).worst_case(steps=5),
    "a bound in a metric": lambda: ops.scheme("PDHG", A=A, tau=0.9, sigma=0.9).worst_case(steps=2),
}


@pytest.fixture(scope="module", params=[*METHODS, *BOUNDS])
def case(request):
    return BOUNDS[request.param]() if request.param in BOUNDS else METHODS[request.param]().worst_case()


def status(script, folder):
    (folder / "proof.py").write_text(script, encoding="utf-8")
    return subprocess.run([sys.executable, "-I", "-S", folder / "proof.py"], capture_output=True).returncode


def test_the_script_stands_alone_and_fails_below_what_is_attained(case, tmp_path):
    script, attained = case.proof.script(), case.bound if isinstance(case, ops.StepBound) else case.attained
    line = r"(?m)^(RATE|BOUND) = Fraction\(.*\)$"
    assert len(re.findall(line, script)) == 1 and script.index("def step") < re.search(line, script).start() < 2500
    assert status(script, tmp_path) == 0 and case.proof.check()
    assert status(re.sub(line, rf"\1 = Fraction({attained!r}) * 999 / 1000", script), tmp_path) == 1


def test_the_script_fails_if_any_multiplier_is_changed(case):
    script = case.proof.script()
    places = [match.end() for match in re.finditer(r"(?m)^    \((?=Fraction\()", script)]
    assert places and not any(
        passes(f"{script[:at]}Fraction(1001, 1000) * {script[at:]}") for at in places[:: len(places) // 6 + 1]
    )


def test_the_script_builds_its_inequalities_from_the_method_and_the_classes():
    script = METHODS["proximal gradient"]().worst_case().proof.script()
    assert "f.prox(x - Fraction(3, 2) * g, Fraction(3, 2))" in script and len(script.splitlines()) < 250
    assert {
        node.module for node in ast.parse(script).body if isinstance(node, ast.ImportFrom)
    } <= sys.stdlib_module_names | {"collections.abc"}
    for old, new in (("L=1)", "L=2)"), ("mu=Fraction(1, 10)", "mu=0"), ("x - Fraction(3, 2) * g,", "x - 2 * g,")):
        assert old in script and not passes(script.replace(old, new))


def test_proximal_gradient_has_the_proof_of_a_textbook():
    proof = METHODS["proximal gradient"]().worst_case().proof
    assert (proof.rate, proof.window, proof.bound) == (Fraction(17, 20), 0, None)
    assert proof.latex(full=True).count(r"\item") == 4 and not re.search(r"\d{4}|\d\.\d", proof.latex(full=True))
    assert str(pickle.loads(pickle.dumps(proof))) == str(proof)


def test_a_bound_is_proven_to_a_part_in_ten_thousand():
    found = BOUNDS["a bound"]()
    assert 0.8**4 / 5 <= found.proof.bound <= 0.8**4 / 5 * 1.000101 and found.proof.rate is None


def test_the_full_proof_has_every_multiplier_and_square(case):
    text, script = case.proof.latex(full=True), case.proof.script()
    squares = re.findall(r"(?m)^    \(Fraction\((\d+), (\d+)\), (?:\"square\"|square\()", script)
    assert all(rf"\tfrac{{{p}}}{{{q}}}" in text for p, q in squares if q != "1")
    assert text.count(", by the ") == len(re.findall(r"(?m)^    \(Fraction\(", script)) - len(squares)
    assert text.isascii() and r"\end{x}" not in text and not re.search(r"\d\.\d", text)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(case, tmp_path):
    body = f"{case.proof.latex(full=True)}\n\\[{case.proof.latex()}\\]"
    (tmp_path / "proof.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "proof.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout.decode()[-1000:]
