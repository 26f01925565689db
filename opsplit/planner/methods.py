"""Fitting a sum of terms to a scheme that the user chose, by the symbols of its triple."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.node import symbols
from ..operators.core.shapes import Shape
from ..operators.functions.flat import Zero
from ..operators.library.separable_sum import SeparableSum
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.maps.stacking import stack
from ..operators.monotone.base import Monotone
from ..schemes.catalogue import scheme
from ..schemes.scheme import Scheme
from .plans import joined
from .roles import kept_terms
from .terms import Term


def _part(operator: Monotone) -> Any:
    return getattr(operator, "function", operator)


def _summed(terms: Sequence[Term], shape: Shape) -> Any:
    return _part(joined(terms)) if terms else Zero(shape)


def _stacked(terms: Sequence[Term], shape: Shape) -> tuple[Any, LinearMap]:
    """g and A with g∘A the sum of the terms."""
    if len(terms) < 2:
        return (_part(terms[0].operator), terms[0].map) if terms else (Zero(shape), IDENTITY.shaped(shape, shape))
    if any(term.function is None for term in terms):
        raise UnsupportedError("operators that are not subdifferentials cannot be stacked; leave out method=")
    map_ = stack([term.map for term in terms])
    return SeparableSum([t.function for t in terms], [t.map.oshape for t in terms], shape=map_.oshape), map_


def _accepts(name: str, **parts: Any) -> bool:
    try:
        scheme(name, **parts)
    except InputError:
        return False
    return True


def fitted(method: Any, terms: Sequence[Term], shape: Shape) -> tuple[Scheme, dict[int, int]]:
    """The scheme for f + g∘A + h∘B, or as many of these as it has, and the dual variable of each term with one."""
    if not isinstance(method, str | Scheme):
        raise InputError(f"method is a name from scheme_names() or a symbolic scheme, not {type(method).__name__}")
    template = scheme(method) if isinstance(method, str) else method
    names, rest, parts, blocks = set(template.symbols), list(terms), {}, {}
    if isinstance(method, str) and "f" not in names:
        names |= {"f", "g", "A"}
    if "f" not in names:
        raise InputError("a scheme given as method= needs symbols named f, and g, A, h and B as far as it has them")
    evaluated = symbols(*template._triple.forward.values(), *template._triple.explicit.values())
    for name in {"f", "g", "h"} & set(evaluated):
        is_needed = [term for term in rest if term.is_smooth and not (term.map.is_scalar and term.has_resolvent)]
        smooth = (
            is_needed if is_needed and len(names & {"f", "g", "h"}) > 2 else [term for term in rest if term.is_smooth]
        )
        parts[name], rest = _summed(smooth, shape), [term for term in rest if term not in smooth]
    if stuck := [term for term in rest if not term.has_resolvent]:
        raise UnsupportedError(
            f"{stuck[0].operator} has no prox; choose a method with a forward step, such as Condat-Vu"
        )
    slots = [name for name in "fgh" if name in names and name not in parts]
    if isinstance(method, str) and len(rest) > 1 and _accepts(method, operators=len(rest)):
        return _shaped(scheme(method, operators=[_part(term.whole) for term in rest]), shape), {}
    if "A" in names:
        kept = kept_terms(rest) if len(rest) > 1 else []
        kept = kept[:-1] if len(kept) == len(rest) else kept
        parts["f"], rest = _summed(kept, shape), [term for term in rest if term not in kept]
        groups = {("g", "A"): rest[:1], ("h", "B"): rest[1:]} if "B" in names else {("g", "A"): rest}
        for (function, map_), members in groups.items():
            parts[function], parts[map_] = _stacked(members, shape)
            rows = [i for i, row in enumerate(template._triple.linear.rows()) if 0 in row and map_ in symbols(row[0])]
            if len(members) == len(rows) == 1:
                blocks[terms.index(members[0])] = rows[0]
    else:
        # Where there are more terms than places, the smooth ones, which join others most easily, share the first.
        ordered = sorted(rest, key=lambda term: term.hessian is None) if len(rest) > len(slots) else rest
        cut = max(1, len(ordered) - len(slots) + 1)
        shares = [ordered[:cut], *([term] for term in ordered[cut:])]
        parts |= {name: _summed(shares[k] if k < len(shares) else [], shape) for k, name in enumerate(slots)}
    bound = scheme(method, **parts) if isinstance(method, str) else template.bind(**parts)
    return _shaped(bound, shape), blocks


def _shaped(bound: Scheme, shape: Shape) -> Scheme:
    triple = bound._triple
    if bound._solution is None and math.prod(triple.shapes[0] or shape) == math.prod(shape):
        triple = triple.replaced(shapes=[shape, *triple.shapes[1:]])
    return bound._with(triple).choose_metrics()
