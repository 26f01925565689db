"""The public interface, which docs/api.md lists, is pinned in public_names.txt.

After a deliberate change, write that file anew with `python -m tests.test_public_names`.
"""

import inspect
import re
from pathlib import Path

import opsplit as ops
from opsplit.operators.library import exports as library
from tests.pages import ROOT, difference

PINNED = Path(__file__).with_name("public_names.txt")
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
OPERATORS = [
    "call",
    "getitem",
    "len",
    "neg",
    *(side + name for side in ("", "r") for name in ("add", "sub", "mul", "truediv", "matmul")),
]


def documented():
    """The members that the reference lists for each name."""
    entries = re.findall(r"^- `(\w+)`(.*)$", REFERENCE, re.MULTILINE)
    return {name: re.findall(r"`(\w+)`", members) for name, members in entries}


def signature(callable_):
    """Names, kinds and defaults. Annotations may be sharpened without breaking a caller."""
    parameters = inspect.signature(callable_).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def described(name, members):
    value = getattr(ops, name)
    if not inspect.isclass(value):
        yield name + signature(value)
    elif issubclass(value, Exception):
        yield f"{name}: {', '.join(base.__name__ for base in value.__bases__)}"
    else:
        yield name if f"`{name}` †" in REFERENCE else name + signature(value)
        operators = [
            f"__{word}__" for word in OPERATORS if members and any(f"__{word}__" in vars(c) for c in value.__mro__)
        ]
        for member in sorted(members):
            found = getattr(ops.Identity(1) if value is ops.LinearMap else value, member)
            yield f"{name}.{member}{signature(found) if inspect.isroutine(found) and callable(found) else ''}"
        section = inspect.getdoc(value).partition("Attributes:")[2] if members else ""
        attributes = re.findall(r"^    (\w+): ", section, re.MULTILINE)
        yield from (f"{name}.{word}" for word in (*sorted(set(attributes) - set(members)), *operators))


def interface():
    members = documented()
    return "".join(f"{line}\n" for name in sorted(ops.__all__) for line in described(name, members[name]))


def test_names_and_signatures_are_as_pinned():
    lines = difference(PINNED.read_text(encoding="utf-8"), interface())
    assert not lines, f"{lines}\nIf this is meant, run: python -m tests.test_public_names"


def test_the_reference_the_exports_and_the_namespace_agree():
    visible = {name for name, value in vars(ops).items() if name[0] != "_" and not inspect.ismodule(value)}
    assert sorted(ops.__all__) == sorted(documented()) == sorted(visible)
    assert set(library.__all__) <= visible


def test_every_name_has_a_docstring():
    assert not [name for name in ops.__all__ if not getattr(ops, name).__doc__]


if __name__ == "__main__":
    PINNED.write_text(interface(), encoding="utf-8")
