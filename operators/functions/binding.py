"""Giving data to symbols by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import normalize

from ..core.errors import InputError, located
from ..core.formula import Formula, bindings_for
from ..core.names import ascii_name
from ..core.node import Bindings, Node, require_distinct_names, symbols
from ..linalg.symbols import data_for
from ..linear.atom import Symbol
from ..monotone.base import as_operator
from ..monotone.constant import VectorSymbol
from ..monotone.leaves import LinearOperator, Opaque, OperatorSymbol, monotone
from .base import Function
from .user import function


def resolved(roots: Sequence[Node], data: Mapping[str, Any]) -> Bindings:
    """The data as objects of each symbol's kind. `Gamma` may be typed for `Γ`, and so on."""
    require_distinct_names(*roots)
    known = symbols(*roots)
    bindings = {}
    for key, value in data.items():
        name = symbol_named(known, key, value)
        with located(f"the data for {name}"):
            bindings[name] = as_kind_of(known[name], value)
    return bindings


def symbol_named(known: Mapping[str, Node], key: str, value: object) -> str:
    """The symbol that a keyword gives this value to. Python normalises keywords, so that µ arrives as μ."""
    spellings = (
        {key: key}
        if key in known
        else {spelt: name for name in known for spelt in (ascii_name(name), normalize("NFKC", name))}
    )
    name = spellings.get(key) or spellings.get(ascii_name(key))
    if name is None:
        raise InputError(f"there is no unbound symbol {key!r}; the symbols are: {', '.join(known) or 'none'}")
    if value is None:
        raise InputError(f"the data for {name} are None; leave it out to keep it a symbol")
    return name


def as_kind_of(symbol: Node, value: Any) -> Any:
    if isinstance(symbol, VectorSymbol):
        return symbol.given(value)
    name = None if isinstance(value, str) else symbol.name
    if isinstance(symbol, Symbol):
        return data_for(symbol, value)
    is_function = isinstance(value, str | Function) or hasattr(value, "prox")
    if isinstance(symbol, OperatorSymbol) and symbol._doubt and not is_function:
        value = as_operator(value)  # a map need not be monotone to stand for it
    made: Any = function(value) if isinstance(symbol, Function) and is_function else monotone(value)
    if isinstance(made, LinearOperator):
        # Left opaque, like the symbol, so that the derivation does not depend on the data.
        made = Opaque(made.map)
    # A composite keeps its own printed form, which says more than the symbol did.
    inner = getattr(made, "function", made)
    return made if name is None or inner.name is not None or symbols(made) else made.named(name)


@bindings_for.register
def _(formula: Formula, data: Mapping[str, object]) -> Bindings:
    return resolved([formula], data)
