"""Rules in which a mask, or a bound on each entry, keeps a closed form."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..core.errors import UnsupportedError
from ..core.node import doubts, holds_complex, symbols, walk
from ..functions.base import Function, restricted_proximal
from ..functions.composition import Composed, Sum, intersection
from ..functions.flat import is_whole_space
from ..functions.own_prox import has_own_prox, steps_for
from ..functions.subdifferential import potential
from ..library.box import Box
from ..library.capped_simplex import CappedSimplex
from ..linalg.krylov import Effort
from ..linalg.signs import is_invertible
from ..linear.application import entries
from ..linear.expression import LinearMap
from ..monotone.base import Monotone
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data
from .table import by_rule


def _is_entrywise(function: Function) -> bool:
    return function.separable and has_own_prox(function)


def masked(operator: Monotone, metric: LinearMap) -> Solver | None:
    """f(dx) for a separable f, where d may hold zeros: those entries are free."""
    function = potential(operator) if metric.is_diagonal else None
    if not isinstance(function, Composed) or not function.map.is_diagonal or not _is_entrywise(function.base):
        return None
    if (steps := steps_for(base := function.base, metric)) is None or function.map.is_scalar:
        return None

    def witness(origin: np.ndarray) -> Array:
        return np.where(entries(function.map, origin) != 0, np.asarray(base.proximal(origin, 1.0)), 0.0)

    if not is_invertible(function.map) and not _is_finite_at(base, witness, function):
        return None

    def proximal(v: Array) -> Array:
        xp, d = arrays.namespace(v), entries(function.map, v)
        kept = arrays.squared(d) > 0
        d = xp.where(kept, d, xp.ones_like(d))
        moved = restricted_proximal(base, d * v, arrays.squared(d) * entries(steps, v)) / d
        return xp.where(kept, moved, v + 0.0 * moved)

    is_complex = holds_complex(operator)
    return Solver("prox", metric, lambda v, _: arrays.opaque(proximal, v, is_complex), takes_point=True)


def bounded(operator: Monotone, metric: LinearMap) -> Solver | None:
    """A separable function on a box: in one dimension, a convex function is least at its free minimiser, clipped."""
    function = potential(operator) if metric.is_diagonal else None
    if not isinstance(function, Sum) or len(function.terms) != 2:
        return None
    free, box = sorted(function.terms, key=lambda term: isinstance(term, Box))
    if not isinstance(box, Box) or not _is_entrywise(free) or holds_complex(free) or doubts(free):
        return None

    def witness(origin: np.ndarray) -> Array:
        return box.proximal(free.proximal(origin, 1.0), 1.0)

    if (steps := steps_for(free, metric)) is None or not _is_finite_at(free, witness, function):
        return None

    def proximal(v: Array) -> Array:
        real = arrays.namespace(v).real(v) if arrays.is_complex(v) else v
        clipped = box.proximal(free.proximal(real, entries(steps, real)), 1.0)
        return clipped if real is v else clipped + 0.0 * v

    def run(point: Array, _: Effort) -> Array:
        return (arrays.fused if free.fusable else arrays.opaque)(proximal, point)

    return Solver("prox", metric, run, takes_point=True)


def intersected(operator: Monotone, metric: LinearMap) -> Solver | None:
    """Sets whose intersection has a projection of its own, such as a simplex cut by a box."""
    function = potential(operator) if metric.is_diagonal else None
    if not isinstance(function, Sum) or not function.indicator or symbols(function):
        return None
    if not all(node.is_concrete for node in walk(function) if isinstance(node, Data)):
        return None
    region = intersection([term.domain_closure() for term in function.terms])
    if region is None or (isinstance(region, CappedSimplex) and metric.ishape and region.is_empty(metric.ishape)):
        return None
    return by_rule(region.subdiff, metric) if has_own_prox(region) else None


def _is_finite_at(part: Function, witness: Callable[[np.ndarray], Array], whole: Function) -> bool:
    """Whether a point shows that the whole has a domain. If it has none, these rules would hide that."""
    if is_whole_space(part.domain_closure()):
        return True
    held = [node.array for node in walk(whole) if isinstance(node, Data)]
    if any(arrays.foreign.is_abstract(array) for array in held):
        return True  # a trace hides the values, so no check on data can fail
    try:
        return bool(part.value(witness(np.zeros(whole.shape or (1,)))) < math.inf)
    except UnsupportedError:
        return False
