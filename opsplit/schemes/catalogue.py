"""Looking up a named scheme and giving it its parts."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from ..certificates.steps import free_metrics, missing_data
from ..operators.core.errors import InputError
from ..operators.core.names import LETTERS, ascii_name
from ..operators.core.node import Node, symbols
from ..operators.functions.base import Function
from ..operators.linear.constructors import linear
from ..operators.linear.expression import LinearMap
from ..operators.monotone.base import Monotone, OperatorLike
from ..operators.program.tracing import Rule, parameters_of
from ..operators.program.updates import Updates
from .classics import BUILDERS, Builder, Parts
from .paper import DIFFERENCES, FAMILIES
from .rules import scheme_from, updates_of
from .scheme import Scheme
from .typed import RULES, Typed
from .varying.methods import VARYING

# Data or a name for a symbol; or the operators, their number or the edges of a graph method.
Part = OperatorLike | Sequence[OperatorLike | None] | Iterable[Sequence[int]] | None

_PROBLEMS = {
    "LAG": "f + g∘A, by its Lagrangian",
    "PDS": "f + g∘A, primal-dual",
    "MIX": "f + g∘A + h∘B, mixing both",
}
_ALIASES = {
    "Douglas-Rachford": "DRS",
    "Chambolle-Pock": "PDHG",
    "ISTA": "forward-backward",
    "forward-backward-forward": "Tseng",
    "FBF": "Tseng",
    "Loris-Verhoeven": "PAPC",
    "multipliers": "method-of-multipliers",
    "accelerated-Chambolle-Pock": "accelerated-PDHG",
    "Malitsky-Pock": "line-search-PDHG",
    "EAG": "extra-anchored-gradient",
    "APPM": "accelerated-proximal-point",
    "AdGD": "adaptive-gradient-descent",
    "ALM": "augmented-Lagrangian",
    "Arrow-Hurwicz": "augmented-Lagrangian",
}
_TITLES = {"DRS": "Douglas-Rachford", "graph-DRS": "graph Douglas-Rachford"}
_NUMERALS = dict(zip(b"1234567", ["i", "ii", "iii", "iv", "v", "vi", "vii"], strict=True))


def _from_table(family: str, numeral: str) -> Builder:
    operator, variables, table = FAMILIES[family]

    def build(parts: Parts) -> Scheme:
        return Scheme(operator, *table[numeral], variables=variables)

    build.__doc__ = f"For {_PROBLEMS[family]}: {DIFFERENCES[f'{family}-{numeral}']}."
    return build


def _from_rule(typed: Typed) -> Builder:
    def build(parts: Parts) -> Scheme:
        return scheme_from(_updates_of(typed.rule, typed.start), typed.steps)

    build.__doc__ = typed.rule.__doc__
    return build


@cache
def _updates_of(rule: Rule, start: Rule | None) -> Updates:
    return updates_of(rule, parameters_of(rule), start)


_CLASSICS = BUILDERS | {name: _from_rule(typed) for name, typed in RULES.items()}
_CATALOGUE = (
    {f"{family}-{n}": _from_table(family, n) for family, (_, _, table) in FAMILIES.items() for n in table}
    | _CLASSICS
    | {name: _from_rule(typed) for name, typed in VARYING.items()}
)


def scheme_names() -> list[str]:
    """The names in the catalogue."""
    return list(_CATALOGUE)


def canonical_name(name: str) -> str:
    def folded(text: str) -> str:
        return "".join(char for char in text.lower() if char.isalnum())

    known = {folded(key): _ALIASES.get(key, key) for key in (*_CATALOGUE, *_ALIASES)}
    if not isinstance(name, str):
        raise InputError(f"a scheme's name is a string, not {type(name).__name__}")
    if folded(name) not in known:
        in_numerals = folded(name).translate(_NUMERALS)
        close = dict.fromkeys(known[key] for key in difflib.get_close_matches(in_numerals, known, 4, 0.55))
        hint = f"did you mean {', '.join(close)}?" if close else "see scheme_names(), or run: opsplit list"
        raise InputError(f"there is no scheme named {name!r}; {hint}")
    return known[folded(name)]


def summary(name: str) -> str:
    return str(_CATALOGUE[name].__doc__)


def title_of(name: str) -> str:
    return _TITLES.get(name, name)


def families(calls: int) -> Iterator[tuple[str, Scheme]]:
    """The symbolic schemes, under the titles that they are known by, classics first."""
    for name in (*_CLASSICS, *(name for name in _CATALOGUE if name not in _CLASSICS and name not in VARYING)):
        sized = name == "Malitsky-Tam" and calls > 3
        yield title_of(name), _CATALOGUE[name]({"operators": calls} if sized else {})


def _is_symbolic(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, Node) and bool(symbols(value)))


def _is_data(value: object) -> bool:
    if isinstance(value, list | tuple) and all(map(_is_symbolic, value)):
        return False
    plain_number = isinstance(value, numbers.Number) or (isinstance(value, LinearMap) and value.ishape is None)
    return not (plain_number or _is_symbolic(value))


def _require_one_kind(known: dict[str, Node], renamed: Parts) -> None:
    for part, name in renamed.items():
        if isinstance(name, str) and name in known and name not in renamed:
            kinds = [getattr(known[key], "kind", "operator") for key in (part, name)]
            if kinds[0] != kinds[1]:
                raise InputError(f"{ascii_name(part)} cannot be called {name}, which is already a part of another kind")


def scheme(name: str, /, **parts: Part) -> Scheme:
    """A scheme from the catalogue.

    The parts are `f g h F A B c M Omega Gamma Theta`, the steps `gamma tau sigma` and the momentum `beta` of
    the classical methods, and `relaxation`. With no data, the parts left out are symbols. With data, the metrics
    left out are chosen so that the certificate holds: as numbers, or with `preconditioner="diagonal"`
    entry by entry.
    """
    name = canonical_name(name)
    given: Parts = {LETTERS.get(key, key): value for key, value in parts.items() if value is not None}
    relaxation = given.pop("relaxation", None)
    has_data = any(_is_data(value) for key, value in given.items() if key not in ("edges", "tree"))
    made = _CATALOGUE[name](given)
    preconditioner = given.pop("preconditioner", None)
    if preconditioner not in (None, "diagonal"):
        raise InputError(f'preconditioner must be None or "diagonal", not {preconditioner!r}')
    if unknown := [ascii_name(key) for key in given if key not in made.symbols]:
        raise InputError(f"{name} has no part {unknown[0]!r}; its parts are {', '.join(map(ascii_name, made.symbols))}")
    # Symbols first, so that Omega="Gamma" follows whatever Gamma is given.
    renamed: Parts = {
        key: LETTERS.get(v, v) if isinstance(v, str) else v for key, v in given.items() if _is_symbolic(v)
    }
    _require_one_kind(symbols(made._source), renamed)
    for stage in (renamed, {key: value for key, value in given.items() if key not in renamed}):
        made = made.bind(**stage) if stage else made
    if isinstance(given.get("g"), Function) and not _is_symbolic(given.get("A", "A")):
        given["g"]._check_reading(linear(given["A"]))
    made = made if relaxation is None else made.relaxed(relaxation)
    # A weight in a function is no step, and the steps may depend on it.
    in_terms = symbols(*(value for value in given.values() if isinstance(value, Function | Monotone)))
    steps = [str(symbol.name) for symbol in free_metrics(made._triple)]
    if (has_data or preconditioner) and not missing_data(made._triple) and in_terms.keys().isdisjoint(steps):
        made, unchosen = made.choose_metrics(preconditioner), made
        if any(isinstance(value, LinearMap) and value.symbolic for value in given.values()):
            made._with_step_symbols, unchosen._open_steps = unchosen, frozenset(steps)
    else:
        made._open_steps = frozenset(steps) - in_terms.keys()
    made.name = name
    return made
