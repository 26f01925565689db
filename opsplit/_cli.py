"""The command line: opsplit list, opsplit show, opsplit design and opsplit demo."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import NoReturn

from . import _demo
from .designs.search import design
from .operators.core.errors import InputError, OpsplitError
from .operators.core.names import GREEK, LETTERS
from .operators.core.node import Node, symbols
from .operators.linear.atom import Atom
from .operators.linear.constructors import scalar
from .operators.linear.expression import LinearMap, constant, of_atom
from .schemes.catalogue import scheme, scheme_names, summary
from .schemes.paper import FAMILIES, G, M, O, T
from .schemes.scheme import Scheme

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NAME = r"[^\W\d]\w*"
_MOST_OPERATORS = 200
# The paper's family for each form, and the diagonal of its metrics.
_FORMS = {
    "primal-dual": ("PDS", [M, G]),
    "Lagrangian": ("LAG", [M, O, G.inv]),
    "mixed": ("MIX", [M, O, G.inv, T.inv]),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _parser() -> _Parser:
    parser = _Parser(prog="opsplit", description="Derive, certify and reduce splitting methods.")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    commands.add_parser("list", help="list the schemes in the catalogue")
    show = commands.add_parser("show", help="print a scheme's triple, iteration and convergence conditions")
    show.add_argument("name", metavar="NAME", help="a name from `opsplit list`")
    show.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="PART=VALUE",
        help="give a part a number, a name, or a product or quotient of them: M=0, Omega=Gamma, M=1/tau",
    )
    show.add_argument("--reduce", action="store_true", help="print the smallest form, and what it is known as")
    style = show.add_mutually_exclusive_group()
    style.add_argument("--latex", action="store_true", help="print LaTeX, for display mathematics with amsmath")
    style.add_argument("--source", action="store_true", help="print a stand-alone NumPy function")
    designs = commands.add_parser("design", help="print the splitting methods for one of the paper's three operators")
    designs.add_argument("form", nargs="?", metavar="FORM", help=f"{', '.join(_FORMS)}; by default all three")
    designs.add_argument("--all", action="store_true", help="print every row, and not the first 20 alone")
    designs.add_argument("--row", type=int, metavar="N", help="print the iteration of one design")
    designs.add_argument("--latex", action="store_true", help="print LaTeX, for display mathematics with amsmath")
    demo = commands.add_parser("demo", help="reduce ADMM, and denoise a photograph with the result")
    demo.add_argument("--output", default="opsplit-demo.png", metavar="FILE", help="the picture (%(default)s)")
    demo.add_argument("--size", type=int, default=512, metavar="N", help="the side of the image (%(default)s)")
    return parser


def _value(text: str, known: Mapping[str, Node]) -> float | LinearMap:
    """A number, a name, or their product. A name that the scheme does not have is a new scalar."""
    if re.fullmatch(f"[+-]?{_NUMBER}", text):
        return float(text)
    if not re.fullmatch(f"-?(?:{_NUMBER}|{_NAME})(?:[*/](?:{_NUMBER}|{_NAME}))*", text):
        raise InputError(f"{text!r} is not a number, a name, or a product or quotient of them")
    product = constant(-1.0 if text[0] == "-" else 1.0)
    for operation, token in re.findall(r"([*/]?)([^*/]+)", text.removeprefix("-")):
        name = LETTERS.get(token, token)
        if re.fullmatch(_NUMBER, token) or token == "I":
            factor = constant(1.0 if token == "I" else float(token))
        elif name not in known:
            factor = scalar(name)
        elif isinstance(symbol := known[name], Atom):
            factor = of_atom(symbol)
        else:
            raise InputError(f"{token} is an operator, and cannot be multiplied here")
        product = product @ (factor.inv if operation == "/" else factor)
    return product


def _configured(name: str, settings: Sequence[str]) -> Scheme:
    known = symbols(scheme(name)._triple)
    parts: dict[str, float | str | LinearMap] = {}
    for setting in settings:
        part, equals, text = (piece.strip() for piece in setting.partition("="))
        if not (equals and text and re.fullmatch(_NAME, part)):
            raise InputError(f"--set takes PART=VALUE, as in M=0, not {setting!r}")
        if part == "operators":
            if not (re.fullmatch("[0-9]{1,9}", text) and int(text) <= _MOST_OPERATORS):
                raise InputError(f"operators is a whole number up to {_MOST_OPERATORS}, not {text!r}")
            parts[part] = int(text)
        elif part == "preconditioner":
            raise InputError("a preconditioner is chosen from data, so it is given in Python")
        elif re.fullmatch(_NAME, text) and text != "I" and _is_renamed(known.get(LETTERS.get(part, part)), text):
            parts[part] = text
        else:
            parts[part] = _value(text.replace(" ", ""), known)
    return scheme(name, **parts)


def _is_renamed(symbol: Node | None, name: str) -> bool:
    """Whether the name is for an object of the symbol's own kind. A small Greek letter is a number."""
    letter = LETTERS.get(name, name)
    return symbol is not None and not (isinstance(symbol, Atom) and letter in GREEK and letter.islower())


def _show(options: argparse.Namespace) -> str:
    made = _configured(options.name, options.set)
    method = made.reduce() if options.reduce else made
    if options.source:
        return method.source().rstrip("\n")
    if options.latex:
        return method.latex()
    sections = {f"{made.name}: {summary(str(made.name))}": made.triple()}
    if options.reduce:
        return "\n\n".join([*_indented(sections), str(method), *_indented({"Certificate": str(method.certify())})])
    return "\n\n".join(_indented(sections | {"Iteration": str(made), "Certificate": str(made.certify())}))


def _designs(options: argparse.Namespace) -> str:
    wanted = (options.form or "").lower()
    titles = [title for title, (family, _) in _FORMS.items() if wanted in (title.lower(), family.lower())]
    if not titles and (options.form is not None or options.row is not None):
        raise InputError(f"name one of the forms {', '.join(_FORMS)}" + f", not {options.form!r}" * bool(wanted))
    return "\n\n".join(_form(title, options) for title in titles or _FORMS)


def _form(title: str, options: argparse.Namespace) -> str:
    family, metrics = _FORMS[title]
    operator, variables, _ = FAMILIES[family]
    designs = design(operator, metrics, variables=variables)
    if options.row is None:
        table = designs[:] if options.all else designs
        return table.latex() if options.latex else f"{title}: {designs[0].problem}\n{table}"
    if not 0 <= options.row < len(designs):
        raise InputError(f"the {title} form has the rows 0 to {len(designs) - 1}, not {options.row}")
    made = designs[options.row]
    sections = {
        f"{title}, row {options.row}": made.triple(),
        "Iteration": str(made),
        "Certificate": str(made.certify()),
    }
    return made.latex() if options.latex else "\n\n".join(_indented(sections))


def _indented(sections: dict[str, str]) -> list[str]:
    return [f"{title}\n{textwrap.indent(body, '  ')}" for title, body in sections.items()]


def _run(argv: Sequence[str] | None) -> None:
    parser = _parser()
    options = parser.parse_args(argv)
    if options.command == "list":
        width = max(map(len, scheme_names()))
        print("\n".join(f"{name:{width}}  {summary(name)}" for name in scheme_names()))
    elif options.command == "show":
        print(_show(options))
    elif options.command == "design":
        print(_designs(options))
    elif options.command == "demo":
        if options.size < 2:
            raise InputError(f"--size must be at least 2, not {options.size}")
        _demo.run(options.output, options.size)
    else:
        parser.print_help()
    sys.stdout.flush()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        # Formulas are not ASCII, whatever the locale says.
        if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower().replace("-", "") != "utf8":
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        _run(argv)
    except SystemExit as request:
        return request.code if isinstance(request.code, int) else 0
    except BrokenPipeError:
        # The reader has gone, as `head` does. Keep Python from reporting it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OpsplitError, OSError) as error:
        print("opsplit: " + " ".join(str(error).split()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
