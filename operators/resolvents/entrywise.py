"""Rules for functions that act on each entry alone, where a mask or a bound keeps the closed form."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..core.errors import UnsupportedError
from ..core.node import holds_complex, walk
from ..functions.base import Function, restricted_proximal
from ..functions.calculus import Scaled, Shifted
from ..functions.composition import Composed, Sum
from ..functions.norm import Norm
from ..functions.own_prox import has_own_prox, steps_for
from ..functions.subdifferential import potential
from ..library.box import Box
from ..linalg.krylov import Effort
from ..linalg.signs import is_invertible
from ..linear.application import entries
from ..linear.expression import LinearMap
from ..monotone.base import Monotone
from ..monotone.solver import Solver
from ..spaces import arrays
from ..spaces.arrays import Array
from ..spaces.data import Data


def _is_entrywise(function: Function) -> bool:
    return function.separable and has_own_prox(function)


def masked(operator: Monotone, metric: LinearMap) -> Solver | None:
    """f(dx) for a separable f, where d may hold zeros: those entries are free."""
    function = potential(operator) if metric.is_diagonal else None
    if not isinstance(function, Composed) or not function.map.is_diagonal or not _is_entrywise(function.base):
        return None
    if (steps := steps_for(base := function.base, metric)) is None or function.map.is_scalar:
        return None

    def witness(origin: np.ndarray) -> np.ndarray:
        return np.where(entries(function.map, origin) != 0, base.proximal(origin, 1.0), 0.0)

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
    """A separable function on a box: in one dimension, the constrained minimiser is the free one, clipped."""
    function = potential(operator) if metric.is_diagonal else None
    if not isinstance(function, Sum) or len(function.terms) != 2:
        return None
    free, box = sorted(function.terms, key=lambda term: isinstance(term, Box))
    if not isinstance(box, Box) or not _is_entrywise(free) or holds_complex(free):
        return None

    def witness(origin: np.ndarray) -> np.ndarray:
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


def _is_finite_at(part: Function, witness: Callable[[np.ndarray], np.ndarray], whole: Function) -> bool:
    """Whether a point shows that the whole has a domain. If it has none, these rules would hide that."""
    core = part
    while isinstance(core, Scaled | Shifted):
        core = core.base
    if isinstance(core, Norm) or part.hasgrad:
        return True
    held = [node.array for node in walk(whole) if isinstance(node, Data)]
    if any(arrays.foreign.is_abstract(array) for array in held):
        return True  # a trace hides the values, so no check on data can fail
    try:
        return bool(part.value(witness(np.zeros(whole.shape or (1,)))) < math.inf)
    except UnsupportedError:
        return False
