"""(B + XᴴYX)⁻¹ = B⁻¹ − B⁻¹Xᴴ(Y⁻¹ + XB⁻¹Xᴴ)⁻¹XB⁻¹, where B and the inner system are the easier ones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from ..linear import assembly
from ..linear.application import diagonal_of
from ..linear.atom import Matrix
from ..linear.expression import LinearMap, total
from ..spaces import arrays
from ..spaces.arrays import Array
from . import costs, structure
from .direct import REMEMBERED_FACTORS, Solve, dense_cost, direct_factors, factored, for_any_array, holds_dense
from .evident import Gram, as_gram, diagonal_and_rest
from .factorisations import Factors
from .signs import is_invertible

# The formula subtracts large numbers when XᴴYX dwarfs B. It is refined until a trial leaves the first of these
# residuals, and is of no use if it cannot reach the second.
_WANTED, _TOLERABLE = 1e-12, 1e-6
_MOST_REFINEMENTS = 3


def woodbury(system: LinearMap, exact_solve: Callable[[LinearMap], Solve | None]) -> Solve | None:
    """The solve, if the formula applies, keeps its digits, and is cheaper than the system's own factors.

    `exact_solve` gives that of B, or `None` if B is singular or has only an iteration.
    """
    base, grams = _split(system)
    if not grams or not _pays(system, base, grams, 0) or (outer := exact_solve(base)) is None:
        return None
    if (inner := _inner_solve(system, base, grams, outer, exact_solve)) is None:
        return None
    maps = [gram.outer for gram in grams]
    ends = [0, *itertools.accumulate(math.prod(map_.oshape or ()) for map_ in maps)]

    def once(rhs: Array) -> Array:
        x = outer(rhs)
        images = [arrays.reshape(map_.apply(x), (stop - start,)) for map_, (start, stop) in spans]
        weights = inner(images[0] if len(images) == 1 else arrays.namespace(x).concat(images))
        pulls = [(-1.0, arrays.reshape(map_.H.apply(weights[start:stop]), shape)) for map_, (start, stop) in spans]
        return outer(arrays.combine([(1.0, rhs), *pulls]))

    def refined(rhs: Array, passes: int) -> Array:
        x = once(rhs := arrays.reshape(rhs, shape))
        for _ in range(passes):
            x = x + once(rhs - arrays.reshape(system.apply(x), shape))
        return x

    def trial() -> tuple[int, float]:
        rhs = arrays.reshape(system.apply(structure.probe(system)), shape)
        for passes in range(_MOST_REFINEMENTS + 1):
            residual = rhs - arrays.reshape(system.apply(refined(rhs, passes)), shape)
            if (miss := arrays.norm(residual) / (arrays.norm(rhs) or 1.0)) <= _WANTED:
                break
        return passes, miss

    spans, shape = list(zip(maps, itertools.pairwise(ends), strict=True)), system.ishape
    passes, miss = system.remembered("refinements", trial)
    if not (miss <= _WANTED and _pays(system, base, grams, passes)):
        factors = direct_factors(system)
        if not miss <= _TOLERABLE or (factors is not None and not factors.singular):
            return None
    return lambda rhs: refined(rhs, passes)


def _rows(gram: Gram) -> int:
    return math.prod(gram.outer.oshape or ())


def _split(system: LinearMap) -> tuple[LinearMap, list[Gram]]:
    """B, and the terms XᴴYX: all but the diagonal if they are few rows, and else those that would fill B in."""
    n = math.prod(system.ishape or ())
    diagonal, rest = diagonal_and_rest(system)
    terms = [(term, as_gram(term)) for term in rest.summands()]
    usable = [(term, gram) for term, gram in terms if gram and _rows(gram) <= n and is_invertible(gram.middle)]
    if len(usable) == len(terms) and sum(_rows(gram) for _, gram in usable) <= n:
        return diagonal, [gram for _, gram in usable]
    filling = [(term, gram) for term, gram in usable if holds_dense(gram.outer) or _rows(gram) ** 2 <= n]
    return system - total(term for term, _ in filling), [gram for _, gram in filling]


def _pays(system: LinearMap, base: LinearMap, grams: Sequence[Gram], passes: int) -> bool:
    if not assembly.is_explicit(system):
        return True
    # A sparse inner system is a smaller one of the same kind, and is taken to cost little.
    rows = sum(map(_rows, grams)) if holds_dense(system) else 0
    each = sum(2 * costs.application(gram.outer) for gram in grams) + 2 * costs.application(base)
    inner = costs.dense_factors(rows, rows * each / costs.BLOCKED)
    cost = costs.Cost(inner.once, (1 + passes) * (each + inner.each) + passes * costs.application(system))
    return cost.per_solve < dense_cost(system).per_solve


def _inner_solve(
    system: LinearMap,
    base: LinearMap,
    grams: Sequence[Gram],
    outer: Solve,
    exact_solve: Callable[[LinearMap], Solve | None],
) -> Solve | None:
    if len(grams) == 1 and base.is_diagonal and not holds_dense(system):
        ((map_, middle),) = grams
        core = structure.simplified(middle.inv + map_ @ base.inv @ map_.H)
        if core.is_diagonal:  # X is a tight frame
            return exact_solve(core)
        if _rows(grams[0]) == math.prod(system.ishape or ()) or not assembly.is_explicit(core):
            return None
        factors = direct_factors(core)
    elif all(assembly.is_explicit(gram.outer) for gram in grams):
        factors = system.remembered("inner factors", lambda: _inner_factors(base, grams, outer), REMEMBERED_FACTORS)
    else:
        return None
    return None if factors is None or factors.singular else for_any_array(factors, sum(map(_rows, grams)))


def _inner_factors(base: LinearMap, grams: Sequence[Gram], outer: Solve) -> Factors | None:
    maps = [gram.outer for gram in grams]
    core: Matrix
    if base.is_diagonal:
        blocks = [[assembly.assembled(left @ base.inv @ right.H) for right in maps] for left in maps]
        if any(block is None for row in blocks for block in row):
            return None
        core = blocks[0][0] if len(maps) == 1 else sp.block_array(blocks, format="csr")
    elif sum(map(_rows, grams)) * math.prod(base.ishape or ()) <= assembly.MAX_DENSE_ENTRIES:
        stacked = np.vstack([assembly.dense(map_) for map_ in maps])
        core = stacked @ np.stack([np.asarray(outer(row.conj())) for row in stacked], axis=1)
    else:
        return None
    middle = np.concatenate([np.broadcast_to(np.ravel(diagonal_of(gram.middle)), _rows(gram)) for gram in grams])
    core = core + (np.diag(1 / middle) if isinstance(core, np.ndarray) else sp.diags_array(1 / middle))
    cost, is_sparse = costs.factors_of(core)
    return None if cost.once == math.inf else factored(core, base == base.H and np.isrealobj(middle), is_sparse)
