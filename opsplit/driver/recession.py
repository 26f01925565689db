"""Evidence that a problem is infeasible or unbounded, from the direction in which its iterates drift.

If the dual blocks drift by d, every feasible point has Σ⟨uᵢ, xᵢ⟩ = 0, where u is d on the dual blocks and
−Kd on the primal ones. So the problem is infeasible if the support functions of the domains sum to less
than zero at u. A drift of the primal blocks shows in the same way that the dual problem is infeasible.
A support function is read off the projections of two distant points, so any function with a prox will do.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..operators.core.errors import OpsplitError
from ..operators.functions.base import Function, restricted_gradient, restricted_proximal
from ..operators.functions.composition import Sum
from ..operators.linalg.structure import gain
from ..operators.linear.expression import IDENTITY
from ..operators.monotone.base import solver_for
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..optimality.saddle import Saddle
from .iteration import Iteration, Row
from .stopping import Measurement, Memory

_FAR = 1e7
# The evidence must rule out every point within this multiple of the iterate's size.
_RADIUS = 1e5
_CANCELLED = 1e-6
_AT_REST = 1e-4
# Rounding in a support that is read from far away, and in a sum of maps whose terms cancel.
_PROBE_NOISE, _SUM_NOISE = 1e-7, 1e-12


def _precise(x: Array) -> Array:
    x = x if isinstance(x, arrays.Virtual) else arrays.to_host(x)
    return arrays.cast(x, arrays.dtype_like(np.float64, arrays.is_complex(x)))


def _terms(function: Function | None) -> list[Function]:
    return [] if function is None else list(function.terms) if isinstance(function, Sum) else [function]


def _support(function: Function, u: Array, size: float, other_size: float) -> tuple[float, float]:
    """sup ⟨w, x⟩ over the domain for a w near u, and ‖u − w‖. The sizes are those of points and of subgradients."""
    length, size = arrays.norm(u), size or 1.0
    if not length or function.lipschitz < math.inf:
        return 0.0, length
    if (hessian := function.conj.hessian) is not None:
        # The domain is an affine set. A curvature however slight rules a direction out, so the test is strict.
        bend = arrays.norm(hessian.apply(u)) / (gain(hessian) or 1.0)
        return arrays.inner(u, restricted_gradient(function.conj, 0.0 * u)), 1e6 * bend
    if not solver_for(function.subdiff, IDENTITY.shaped(tuple(u.shape), None)).exact:
        return 0.0, math.inf  # an inner iteration from so far away would be slow, and no evidence
    reach, step = _FAR * size / length, 1e-13 * size / (other_size or 1.0)
    near, far = (restricted_proximal(function, factor * reach * u, step) for factor in (1.0, 2.0))
    escaping = (far - near) / reach
    return arrays.inner(u - escaping, 2.0 * near - far), arrays.norm(escaping)


def _is_certificate(
    saddle: Saddle, rows: Sequence[Row], c: Sequence[Array], drift: Sequence[Array], side: bool
) -> bool:
    """Whether the drift of the blocks whose `dual` is `side` separates the domains."""
    assert saddle.functions is not None
    slopes, moving = saddle.slopes(c), [is_dual == side for is_dual in saddle.dual]
    lengths = [arrays.norm(d) for d in drift]
    support = violation = noise = 0.0
    for i, row in enumerate(saddle.rows):
        own = _terms(saddle.functions.get(i))
        sizes = arrays.norm(c[i]), arrays.norm(slopes[i])
        if moving[i]:
            # The domain of the conjugate of a sum is the sum of the terms' domains, so their supports add.
            own += [term for (_, j), smooth in saddle.smooth.items() if j == i for term in _terms(smooth)]
            u, natural, sizes = drift[i], lengths[i], sizes[::-1]
            parts = [_support(term.conj, u, *sizes) for term in own]
        else:
            terms = [(-1.0, arrays.reshape(m.apply(drift[j]), tuple(c[i].shape))) for j, m in row.items() if moving[j]]
            u = arrays.combine(terms or [(0.0, c[i])])
            natural = sum(size * lengths[j] for j, size in rows[i].coupling.items() if moving[j])
            bounded = [term for term in own if term.lipschitz == math.inf]
            parts = [_support(sum(bounded[1:], bounded[0]), u, *sizes) if bounded else (0.0, arrays.norm(u))]
        value, excess = (sum(part[k] for part in parts) for k in (0, 1))
        # A block that hardly drifts is held to the size of those that do.
        if excess > _CANCELLED * (max(n for n, m in zip(lengths, moving, strict=True) if m) if moving[i] else natural):
            return False
        support, violation = support + value, violation + excess * sizes[0]
        noise += (_PROBE_NOISE * arrays.norm(u) + _SUM_NOISE * natural) * sizes[0]
    return support + _RADIUS * violation < -noise


def _shown(saddle: Saddle, rows: Sequence[Row], earlier: Sequence[Array], later: Sequence[Array]) -> str | None:
    c = [_precise(x) for x in later]
    drift = [new - _precise(old) for old, new in zip(earlier, c, strict=True)]
    dual_drift, dual_size = (
        max((arrays.norm(x) for x, d in zip(xs, saddle.dual, strict=True) if d), default=0.0) for xs in (drift, c)
    )
    # An infeasible problem can have a direction of descent too, so the multipliers must be at rest.
    is_at_rest = dual_drift <= _AT_REST * dual_size or not saddle.is_bipartite
    try:
        # Once the iterates have run far, they point the way more steadily than their last step does.
        for direction in (drift, c):
            if dual_drift and _is_certificate(saddle, rows, c, direction, True):
                return "infeasible"
            if is_at_rest and _is_certificate(saddle, rows, c, direction, False):
                return "unbounded"
    except OpsplitError:
        pass  # a domain that cannot be probed is no evidence
    return None


def probing_steps(k: int, seen: Measurement, memory: Memory) -> int:
    """How many steps it is worth taking aside, with no adaptation, to see if the iterates drift for ever."""
    if k < max(10, 1.3 * memory.probed_at):
        return 0
    kept = [new / old for old, new in zip(memory.probed_residuals, seen.residuals, strict=False) if old > 0]
    growth = max((new / old for old, new in zip(memory.probed_sizes, seen.sizes, strict=False) if old > 0), default=1.0)
    memory.probed_at, memory.probed_residuals, memory.probed_sizes = k, seen.residuals, seen.sizes
    if growth > 3 and max(kept, default=0.0) > 0.3:
        return min(k // 2, 500)
    return 2 * any(abs(share - 1) < 0.02 or (growth > 1.2 and share > 0.3) for share in kept)


def diagnosis(iteration: Iteration, variables: Sequence[Array], steps: int) -> str | None:
    """The status "infeasible" or "unbounded", if that many plain steps give evidence of it."""
    earlier, variables = iteration.predicted([_precise(x) if arrays.is_host(x) else x for x in variables])
    for k in range(2, steps + 1):
        later, variables = iteration.predicted(variables)
        if (k % 20 == 2 or k == steps) and (found := _shown(iteration.problem.saddle, iteration.rows, earlier, later)):
            return found
        earlier = later
    return None
