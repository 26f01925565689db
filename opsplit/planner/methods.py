"""Fitting a sum of terms to a scheme that the user chose, by the places that its symbols have in its triple."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from types import UnionType
from typing import NamedTuple, TypeAlias

from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.node import Node, symbols
from ..operators.core.shapes import Shape
from ..operators.functions.base import Function
from ..operators.functions.flat import Zero
from ..operators.library.separable_sum import SeparableSum
from ..operators.linear.atom import Symbol
from ..operators.linear.constructors import linear
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.maps.stacking import Layout, stack
from ..operators.monotone.base import Monotone
from ..operators.monotone.constant import VectorSymbol
from ..operators.monotone.triple import Triple
from ..optimality.saddle import Saddle
from ..schemes.catalogue import scheme
from ..schemes.scheme import Scheme
from .plans.roles import kept_terms
from .plans.triples import joined
from .terms.flat_sum import Term

Method: TypeAlias = str | Scheme
_Part: TypeAlias = Function | Monotone | LinearMap | float
# The block, and the part of it, that is the dual of a term, by the term's position.
SharedBlocks: TypeAlias = dict[int, tuple[int, LinearMap]]


class _Slot(NamedTuple):
    """A function or operator symbol of a scheme, which stands for a term or for several."""

    name: str
    map: str | None = None  # the symbol that it is composed with
    is_evaluated: bool = False
    dual_block: int | None = None


def _names(kind: type | UnionType, *roots: Node) -> list[str]:
    found = symbols(*roots).items()
    return [name for name, node in found if isinstance(node, kind) and getattr(node, "kind", "linear") == "linear"]


def _slots(triple: Triple) -> list[_Slot]:
    saddle, found = Saddle(triple), dict[str, _Slot]()
    x, rows = saddle.solution, saddle.rows
    placed = [(i, operator, False) for i, operator in triple.set_valued.items()]
    placed += [(j, operator, True) for (_, j), operator in (triple.forward | triple.explicit).items()]
    for i, operator, is_evaluated in sorted(placed, key=lambda entry: (entry[0] != x, entry[0])):
        # A dual block reads x through its map. A split variable is tied to x by the row of a multiplier.
        near = [i] if saddle.dual[i] else [j for j in rows[i] if saddle.dual[j] and i != x]
        ties: list[tuple[str, int | None]] = [
            (name, j) for j in near if x in rows[j] for name in _names(Symbol, rows[j][x])
        ]
        ties += [(name, None) for name in _names(Symbol, operator)]
        map_, block = ties[0] if ties else (None, None)
        if block is not None and not (saddle.is_bipartite and rows[block][x] == -linear(str(map_))):
            block = None  # the variable is the term's dual only up to a change of variables
        for name in _names(Function | Monotone, operator):
            found.setdefault(name, _Slot(name, map_, is_evaluated, block))
    return list(found.values())


def _part(operator: Monotone) -> Function | Monotone:
    return getattr(operator, "function", operator)


def _summed(terms: Sequence[Term], shape: Shape) -> Function | Monotone:
    return _part(joined(terms)) if terms else Zero(shape)


def _stacked(terms: Sequence[Term], shape: Shape) -> tuple[Function | Monotone, LinearMap]:
    """g and A with g∘A the sum of the terms."""
    if len(terms) < 2:
        return (_part(terms[0].operator), terms[0].map) if terms else (Zero(shape), IDENTITY.shaped(shape, shape))
    functions = [term.function for term in terms if term.function is not None]
    if len(functions) < len(terms):
        raise UnsupportedError("operators that are not subdifferentials cannot be stacked; leave out method=")
    map_ = stack([term.map for term in terms])
    return SeparableSum(functions, [term.map.oshape or () for term in terms], shape=map_.oshape), map_


def _accepts(name: str, count: int) -> bool:
    try:
        scheme(name, operators=count)
    except InputError:
        return False
    return True


def _shares(terms: Sequence[Term], slots: Sequence[_Slot]) -> dict[_Slot, list[Term]]:
    """The terms that go to each slot."""
    shares: dict[_Slot, list[Term]] = {slot: [] for slot in slots}
    rest = list(terms)
    for slot in (slot for slot in slots if slot.is_evaluated):
        smooth = [term for term in rest if term.is_smooth or not term.has_resolvent]
        needed = [term for term in smooth if not (term.map.is_scalar and term.has_resolvent)]
        shares[slot] = needed if needed and len(slots) > 2 else smooth
        rest = [term for term in rest if term not in shares[slot]]
        if unsized := [term for term in shares[slot] if term.function is not None and not term.is_smooth]:
            raise UnsupportedError(
                f"this method needs a Lipschitz constant of the gradient of {unsized[0].function}; "
                "give it lipschitz=, or leave out method= for a line search"
            )
    if stuck := [term for term in rest if not term.has_resolvent]:
        raise UnsupportedError(
            f"{stuck[0].operator} has no prox; choose a method with a forward step, such as Condat-Vu"
        )
    plain = [slot for slot in slots if not slot.is_evaluated and slot.map is None]
    mapped = [slot for slot in slots if not slot.is_evaluated and slot.map is not None]
    if rest and not (plain or mapped):
        raise UnsupportedError(
            f"{rest[0].operator} is not smooth, and this method has only gradient steps; choose another"
        )
    if not mapped:
        # Where there are more terms than places, the smooth ones, which join others most easily, share the first.
        ordered = sorted(rest, key=lambda term: term.hessian is None) if len(rest) > len(plain) else rest
        cut = max(1, len(ordered) - len(plain) + 1)
        return shares | dict(zip(plain, [ordered[:cut], *([term] for term in ordered[cut:])], strict=False))
    if plain and len(rest) > 1:
        kept = kept_terms(rest)
        shares[plain[0]] = kept = kept[:-1] if len(kept) == len(rest) else kept
        rest = [term for term in rest if term not in kept]
    return shares | {slot: rest[k : None if slot is mapped[-1] else k + 1] for k, slot in enumerate(mapped)}


def fitted(method: Method, terms: Sequence[Term], shape: Shape) -> tuple[Scheme, dict[int, int], SharedBlocks]:
    """The scheme for the sum; the dual variable of each term that has one; and those that several terms share."""
    if not isinstance(method, str | Scheme):
        raise InputError(f"method is a name from scheme_names() or a symbolic scheme, not {type(method).__name__}")
    template = scheme(method) if isinstance(method, str) else method
    slots = _slots(template._triple)
    if isinstance(method, str) and "f" not in template.symbols and len(slots) == 1 and not slots[0].is_evaluated:
        slots = [_Slot("f"), _Slot("g", "A")]  # a scheme for one joint function is built from these parts
    if not slots:
        raise InputError("a scheme given as method= needs a symbol for a function, as function('f') makes")
    parts: dict[str, _Part] = dict.fromkeys(_names(VectorSymbol, template._source), 0.0)
    spare = [name for name in _names(Symbol, template._source) if name not in {slot.map for slot in slots}]
    if parts and spare and len(slots) == 1:
        # The method is for f(z) with Az = c. Here z is x and the image a, and the constraint ties them.
        return _with_split_variable(template, slots[0].name, spare[0], parts, terms, shape), {}, {}
    shares = _shares(terms, slots)
    if isinstance(method, str) and len(terms) > 1 and _accepts(method, len(terms)):
        return _shaped(scheme(method, operators=[_part(term.whole) for term in terms]), shape), {}, {}
    if parts:
        parts |= dict.fromkeys(spare, -1.0)  # the constraint Ax + Bz = c becomes z = Ax
    blocks: dict[int, int] = {}
    shared: SharedBlocks = {}
    for slot, members in shares.items():
        if slot.map is None:
            parts[slot.name] = _summed(members, shape)
            continue
        parts[slot.name], parts[slot.map] = _, map_ = _stacked(members, shape)
        if slot.dual_block is not None and len(members) == 1:
            blocks[terms.index(members[0])] = slot.dual_block
        elif slot.dual_block is not None and members:
            layout = Layout([term.map.oshape or () for term in members], map_.oshape)
            shared |= {terms.index(term): (slot.dual_block, layout.part(k)) for k, term in enumerate(members)}
    bound = scheme(method, **parts) if isinstance(method, str) else template.bind(**parts)
    return _shaped(bound, shape), blocks, shared


def _with_split_variable(
    template: Scheme, f: str, A: str, zeros: Mapping[str, _Part], terms: Sequence[Term], shape: Shape
) -> Scheme:
    function, map_ = _stacked(terms, shape)
    if not isinstance(function, Function):
        raise UnsupportedError("this method is for functions, not operators; leave out method=")
    whole = Layout([shape, map_.oshape or ()])
    joint = {f: SeparableSum([Zero(), function], whole.shapes), A: map_ @ whole.part(0) - whole.part(1)}
    bound = template.bind(**joint, **zeros).choose_metrics()
    bound._solution = whole.part(0)
    return bound


def _shaped(bound: Scheme, shape: Shape) -> Scheme:
    if not bound._has_metric:
        return bound._shaped([own or shape for own in bound.shapes]).choose_metrics()
    triple, x = bound._triple, Saddle(bound._triple).solution
    if bound._solution is None and math.prod(triple.shapes[x] or shape) == math.prod(shape):
        triple = triple.replaced(shapes=[*triple.shapes[:x], shape, *triple.shapes[x + 1 :]])
    return bound._with(triple).choose_metrics()
