"""LaTeX that compiles, whatever the symbols are called."""

import shutil
import subprocess

import numpy as np
import pytest

import opsplit as ops

NAMES = [
    "x_1",
    "a b",
    r"\input{secret}",
    "$",
    "%",
    "}{",
    "<b>",
    "^~#&",
    "é",
    "名",
    "a\nb",
    "α2",
    "Γ′",
    "{}",
    "T12",
    "'",
    "[1]",
    "x̄",
    "τ_max",
    "ℓ₁",
    "x'",
]


def named(name):
    f, A, M = ops.function(name + "f"), ops.linear(name), ops.metric(name + "m")
    return ops.Scheme([[f, A.H], [-A, 0]], [[M, -A.H], [0, 1]], [[1, 0], [A, 1]], variables=[name, name + "2"])


def with_data():
    rng = np.random.default_rng(0)
    A, rotation = rng.standard_normal((3, 4)), np.array([[0, 1.0], [-1, 0]])
    f, g = ops.LeastSquares(A, np.ones(3)) + ops.L1().shift(np.ones(4)), 1e-7 * ops.L1()
    yield ops.scheme("LAG-II", f=f, g=g, A=1j * ops.linear(A))
    yield ops.scheme("PDS-V", f=f, g=g.conj, A=A, M=1e-8, Gamma=np.eye(3) + 1)
    yield ops.scheme("DRS", f=rotation, g=ops.monotone(resolvent=lambda v, step: v))
    yield ops.scheme("ADMM", f=ops.SquaredL2(np.ones((8, 8))), g=0.1 * ops.L21(), A=ops.Gradient((8, 8)), gamma=2)
    yield ops.scheme("Malitsky-Tam", operators=14)


def formulas():
    for scheme in (
        *map(ops.scheme, ops.scheme_names()),
        *map(named, NAMES),
        *with_data(),
        ops.scheme("MIX-II").accelerated(),
    ):
        if scheme._varies:
            yield from (scheme.triple(latex=True), scheme.latex(), scheme.certify().latex())
            continue
        reduced = scheme.reduce()
        yield from (scheme.triple(latex=True), scheme.latex(), scheme.certify().latex(), reduced.latex())
        if reduced._form.operator is not None:
            yield from (reduced.operator.latex(), reduced.D.latex(), ops.resolvent(reduced.operator).latex())


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_everything_compiles(tmp_path):
    body = "\n".join(f"\\[\n{formula}\n\\]" for formula in formulas())
    assert body.isascii()
    assert r"\input" not in body
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    (tmp_path / "all.tex").write_text(preamble + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout[-1500:]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_cannot_leave_its_formula(name):
    for thing in (named(name), named(name).certify(), named(name).reduce()):
        inside = thing._repr_latex_().removeprefix("$$").removesuffix("$$")
        assert "$" not in inside.replace(r"\$", "")
        assert "<b" not in inside
        bare = inside.replace("\\\\", "").replace(r"\{", "").replace(r"\}", "")
        assert bare.count("{") == bare.count("}")


def test_a_step_in_latex():
    assert (
        r"x^{+} = \operatorname{prox}_{\tau\,f}\left(x - \tau\,A^{\mathsf{H}}\,p\right)" in ops.scheme("PDHG").latex()
    )


@pytest.mark.parametrize(
    ("name", "latex"),
    [("τ₁", r"\tau_{1}"), ("λ_max", r"\lambda_{\mathrm{max}}"), ("x̄", r"\bar{x}"), ("ℓ", r"\ell"), ("p′", "{p'}")],
)
def test_names_as_a_paper_writes_them(name, latex):
    assert ops.linear(name).latex() == latex
