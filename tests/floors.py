"""The lowest versions that pyproject.toml allows, as requirements for pip: `python tests/floors.py fast proofs`.

It runs before anything is installed, so it needs only the standard library.
"""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def requirements(extra, project=PROJECT):
    for requirement in project["optional-dependencies"][extra]:
        if nested := re.fullmatch(rf"{project['name']}\[(.+)\]", requirement):
            for name in nested[1].split(","):
                yield from requirements(name.strip(), project)
        else:
            yield requirement


def floors(extras, project=PROJECT):
    """Each package with its floor. Where an extra names a package again, the higher floor holds."""
    found = {}
    for requirement in [*project["dependencies"], *(each for extra in extras for each in requirements(extra, project))]:
        if not (match := re.fullmatch(r"([\w.-]+)[>~]=(\d[\w.]*)(,<[\d.]+)?", requirement)):
            raise SystemExit(f"{requirement!r} in pyproject.toml has no floor that can be read; write name>=version")
        found.setdefault(match[1].lower(), []).append(match[2])
    return {name: max(versions, key=_release) for name, versions in found.items()}


def _release(version):
    return tuple(map(int, re.findall(r"\d+", version)))


if __name__ == "__main__":
    print(*(f"{name}=={version}" for name, version in floors(sys.argv[1:]).items()), sep="\n")
