import os
import subprocess
import sys

import pytest

import opsplit as ops
from opsplit._cli import main


def test_list(capsys):
    assert main(["list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ops.scheme_names()


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("", "usage: opsplit"),
        ("show --help", "--reduce"),
        ("show pds-i", "Γ ≻ A M⁻¹ Aᴴ"),
        ("show LAG-II --set M=0 --set Omega=Gamma --reduce", "known as Douglas-Rachford\n  x = argmin"),
        ("show LAG-II --set M=0 Ω=Γ --reduce", "1 variable in place of 3"),
        ("show LAG-II --set M=0 Omega=Gamma Gamma=2 --reduce", "1 variable in place of 3"),
        ("show PDS-I --set M=1/tau Gamma=2*tau", "prox_{τ f}"),
        ("show PDS-I --set A=I M=0.3 Gamma=1/0.3 --reduce", "v⁺"),
        ("show LAG-VI --set M=0 Omega=0 Gamma=rho", "p⁺ = p + ρ (A x⁺ − a⁺)"),
        ("show ADMM --set gamma=rho f=phi A=K", "K x⁺"),
        ("show DRS --set relaxation=2 --reduce", "Peaceman-Rachford"),
        ("show Malitsky-Tam --set operators=5 --reduce", "4 variables in place of 9"),
        ("show ADMM --latex", r"\begin{aligned}"),
        ("show ADMM --reduce --source", "def step(v, *"),
    ],
)
def test_show(command, expected, capsys):
    assert main(command.split()) == 0
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("show ADDM", "did you mean ADMM"),
        ("show", "NAME"),
        ("shwo", "invalid choice"),
        ("show ADMM --latex --source", "not allowed"),
        ("show ADMM --set gamma", "PART=VALUE"),
        ("show ADMM --set name=1", "no part 'name'"),
        ("show ADMM --set gamma=1/0", "no inverse"),
        ("show ADMM --set gamma=1e999", "finite"),
        ("show ADMM --set A=2*f", "operator"),
        ("show ADMM --set preconditioner=2", "preconditioner"),
        ("show PDS-I --set M=-1", "semidefinite"),
        ("show PDS-I --set M=print(1)", "not a number"),
        ("show graph-DRS --set operators=1000000", "up to"),
        ("show graph-DRS --set edges=3", "pairs"),
        ("demo --size 0", "at least"),
    ],
)
def test_an_error_is_one_line(command, expected, capsys):
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert expected in printed.err


def test_demo_is_given_its_options(monkeypatch):
    calls = []
    monkeypatch.setattr("opsplit._demo.run", lambda *given: calls.append(given))
    assert (main(["demo"]), main(["demo", "--output", "a.png", "--size", "64"])) == (0, 0)
    assert calls == [("opsplit-demo.png", 512), ("a.png", 64)]


def test_a_terminal_that_claims_to_be_ascii():
    code = "import sys; from opsplit._cli import main; sys.exit(main(['show', 'ADMM']))"
    root = os.path.dirname(os.path.dirname(ops.__file__))
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=root, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert run.returncode == 0
    assert "γ" in run.stdout.decode()
