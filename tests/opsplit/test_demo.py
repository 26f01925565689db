"""`opsplit demo`, at a small size."""

import re
import sys
import textwrap

import matplotlib.image
import pytest

import opsplit as ops
from opsplit import _demo
from opsplit.operators.linear import assembly


def test_it_prints_the_derivation_and_denoises_with_the_reduction(tmp_path, capsys, monkeypatch):
    sizes, require_room = [0], assembly.require_room
    monkeypatch.setattr(assembly, "require_room", lambda *args: sizes.append(args[0]) or require_room(*args))
    result = _demo.run(tmp_path / "demo.png", 96)
    printed, progress = capsys.readouterr()
    admm = ops.scheme("ADMM-z")
    parts = (admm.triple(), admm, admm.reduce().D, admm.reduce())
    places = [printed.index(textwrap.indent(str(part), "    ")) for part in parts]
    assert places == sorted(places) and "Douglas-Rachford" in printed and "it/s" in progress
    assert isinstance(result.scheme, ops.Reduction) and len(result.stored) == 1 and result.status == "converged"
    assert max(sizes) < 96 * 96, "no matrix on the image is made dense"
    before, after = map(float, re.findall(r"([\d.]+) dB", printed))
    assert after > before + 5
    assert matplotlib.image.imread(tmp_path / "demo.png").std() > 0.1


@pytest.mark.parametrize("module", ["skimage.data", "matplotlib.figure"])
def test_a_missing_extra_is_named(module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ops.OpsplitError, match="pip install matplotlib scikit-image"):
        _demo.run(tmp_path / "demo.png", 16)


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [("missing/a.png", 16, "does not exist"), (".", 16, "is a folder"), ("a.doc", 16, "ends in"), ("a.png", 1, "size")],
)
def test_bad_options_are_refused_before_the_run(name, size, words, tmp_path, capsys):
    with pytest.raises(ops.OpsplitError, match=words):
        _demo.run(tmp_path / name, size)
    assert not capsys.readouterr().out
