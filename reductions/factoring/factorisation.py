"""𝒬 = 𝒟𝒟ᴴ with 𝒟 injective."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...operators.core.errors import MetricError, ShapeError, UnsupportedError
from ...operators.linalg.ldl import Pivot, can_factor, ldl, numerical_root
from ...operators.linalg.metrics import metric as metric_of
from ...operators.linalg.signs import Sign
from ...operators.linear import assembly
from ...operators.linear.expression import IDENTITY, ZERO, LinearMap, MatrixFreeOperator, constant
from ...operators.maps.matrices import matrix_map
from ...operators.maps.stacking import Layout
from ...operators.monotone.block import Block, BlockLike
from ...operators.spaces.virtual import Shaped
from .gram import as_congruence
from .joint import Joint, is_tangled
from .sparse_root import sparse_root

_LARGEST_JOINT_ROOT = 400

Root = tuple[LinearMap, LinearMap, LinearMap | None]


@dataclass(frozen=True)
class Factorisation:
    """𝒬 = ΛPΛᴴ. P is `None`, for the identity, unless some square root would be costly."""

    factor: Block
    weight: Block | None
    right_inverse: Block | None = None  # X with ΛᴴX = I

    @property
    def root(self) -> Block:
        """𝒟 = ΛP^½, whose roots are left unevaluated."""
        if self.weight is None:
            return self.factor
        if all(i == j for i, j in self.weight.entries):
            return self.factor @ Block.diagonal([self.weight[i, i].power(0.5) for i in range(self.weight.size[0])])
        return self.factor @ factorise(self.weight, whole=False).root


def factorise(metric: Block, *, whole: bool = True, inverse: bool = False) -> Factorisation:
    """Factor a self-adjoint block operator. With `whole`, a definite part keeps its symmetric form."""
    if not inverse and (metric.size == (1, 1) or is_tangled(metric)) and (found := _sparse(metric)) is not None:
        return found
    if is_tangled(metric) and (found := _dense(metric)) is not None:
        return found
    # Blocks that are too large to factor numerically may still show their rank in how they are written.
    numerical = all(assembly.is_small(value) or value.is_diagonal for value in metric.entries.values())
    gram = None if inverse or numerical else _as_gram(metric)
    # Elimination would divide by the blocks, which are singular if the factor is narrower than they are.
    has_data = all(value.concrete for value in metric.entries.values())
    if gram is not None and has_data and _width(gram.factor) < max(_width(Block(v)) for v in metric.entries.values()):
        return gram
    try:
        plain = _by_pivots(metric, whole, inverse)
    except UnsupportedError:
        if not inverse and (found := _sparse(metric) or gram) is not None:
            return found
        raise
    # The order that leaves a singular matrix-free pivot whole, as I − AᴴA, may hide one that gives zero, as I − AAᴴ.
    turned = _in_reverse(metric, whole, inverse) if has_data and plain.weight is not None else None
    return min((found for found in (plain, gram, turned) if found is not None), key=lambda found: _width(found.factor))


def _in_reverse(metric: Block, whole: bool, inverse: bool) -> Factorisation | None:
    n = metric.size[0]
    if all(i == j for i, j in metric.entries):
        return None
    flip = Block.of((n, n), {(i, n - 1 - i): IDENTITY for i in range(n)})
    try:
        found = _by_pivots(flip @ metric @ flip, whole, inverse)
    except (MetricError, UnsupportedError):
        return None
    return Factorisation(flip @ found.factor, found.weight, found.right_inverse and flip @ found.right_inverse)


def _width(factor: Block) -> tuple[int, int]:
    """The columns of unknown shape, and the scalars in the others."""
    shapes = [factor.shapes()[1][j] for j in {j for _, j in factor.entries}]
    return shapes.count(None), sum(math.prod(shape) for shape in shapes if shape is not None)


def _as_gram(metric: Block) -> Factorisation | None:
    """The factor F𝒟 of a metric that is written as F(𝒟𝒟ᴴ)Fᴴ."""
    if (parts := as_congruence(metric)) is None:
        return None
    try:
        inner = factorise(parts[1], whole=False)
    except (MetricError, UnsupportedError):
        return None
    return Factorisation(parts[0] @ inner.factor, inner.weight)


def _sparse(metric: Block) -> Factorisation | None:
    """One factor for all the blocks, if together they are a large sparse matrix."""
    values = metric.entries.values()
    if all(value.is_diagonal for value in values) or not all(map(assembly.is_explicit, values)):
        return None
    if not all(sp.issparse(atom.matrix()) for value in values for atom in value.atoms):
        return None
    if (joint := Joint.of(metric)) is None or not sp.issparse(joint.matrix):
        return None
    return None if (root := sparse_root(joint.matrix)) is None else Factorisation(joint.column(root, "R"), None)


def _dense(metric: Block) -> Factorisation | None:
    """One factor for all the blocks, from their joint matrix."""
    if (joint := Joint.of(metric)) is None or sp.issparse(joint.matrix):
        return None
    root, dual, sign = numerical_root(*joint.as_maps())
    _refuse_if_negative(sign)
    return Factorisation(joint.column(assembly.dense(root), "R"), None, joint.column(assembly.dense(dual), "X"))


def _refuse_if_negative(sign: Sign) -> None:
    if sign.kind == "negative":
        raise MetricError(f"the metric is not positive semidefinite: it has the negative eigenvalue {sign.upper:.6g}")


def _by_pivots(metric: Block, whole: bool, inverse: bool) -> Factorisation:
    n = metric.size[0]
    pivots = ldl(metric.entries, n)
    _require_semidefinite(metric, pivots)
    kept = sorted((pivot for pivot in pivots if not pivot.is_zero), key=lambda p: (max([p.index, *p.column]), p.index))
    parts = {pivot.index: _root(pivot, metric[pivot.index, pivot.index]) for pivot in kept}
    kept = [pivot for pivot in kept if not parts[pivot.index][0].is_zero]
    if not kept:
        raise MetricError("the metric is zero, so it has no factor")
    support = sorted({i for i, _ in metric.entries})
    is_square = all(root.ishape == root.oshape for root, _, _ in parts.values())
    if whole and is_square and support == sorted(pivot.index for pivot in kept) and any(p.column for p in kept):
        carried = any(weight is not None for _, _, weight in parts.values())
        if (found := _on_support(metric, support, carried)) is not None:
            return found
    entries, weights = {}, []
    for k, pivot in enumerate(kept):
        root, dual, weight = parts[pivot.index]
        entries[pivot.index, k] = root
        scale = dual if weight is None or not pivot.column else weight.inv
        entries |= {(i, k): entry @ scale for i, entry in pivot.column.items()}
        weights.append(weight)
        first = entries[min(pivot.index, *pivot.column), k] if pivot.column else root
        if not inverse and all(c.real < 0 for c in first.terms.values()):
            entries |= {(i, k): -entries[i, k] for i in (pivot.index, *pivot.column)}
    factor = Block.of((n, len(kept)), entries)
    carried_weights = None if all(w is None for w in weights) else Block.diagonal([w or IDENTITY for w in weights])
    return Factorisation(factor, carried_weights, _back_substituted(factor, pivots, kept, parts) if inverse else None)


def _require_semidefinite(metric: Block, pivots: list[Pivot]) -> None:
    last = pivots[-1]
    if last.stray or (last.sign and last.sign.kind == "negative"):
        raise MetricError(f"the metric is not positive semidefinite: {_evidence(metric, last)}")
    if len(pivots) < metric.size[0]:
        raise UnsupportedError(f"the pivot {last.value} may be singular, and is too large to factor numerically")


def _evidence(metric: Block, pivot: Pivot) -> str:
    values, indices = metric.entries.values(), range(metric.size[0])
    matrix = None
    if all(value.number is not None for value in values):
        matrix = np.array([[metric[i, j].number for j in indices] for i in indices])
    elif all(value.concrete for value in values) and (joint := Joint.of(metric)) is not None:
        matrix = joint.matrix if joint.matrix.shape[0] <= assembly.SMALL else None
    if matrix is not None:
        return f"it has the negative eigenvalue {scipy.linalg.eigvalsh(matrix)[0]:.6g}"
    if pivot.stray or pivot.sign is None:
        return f"its pivot in block {pivot.index + 1} is singular, but the rest of that column is not zero"
    return f"its pivot {pivot.value} has a negative eigenvalue of {pivot.sign.upper:.6g} or less"


def _root(pivot: Pivot, origin: LinearMap) -> Root:
    """R, X and P with pivot = RPRᴴ and XᴴR = I."""
    value = pivot.value
    if pivot.root is not None:
        return *_named(*pivot.root), None
    definite = pivot.sign is None or pivot.sign.kind == "positive"
    # Left as a power, a root cancels against its own base in the iteration.
    if definite and (value.is_diagonal or (assembly.is_small(value) and _symmetric_roots(assembly.dense(value)))):
        return value.power(0.5), value.power(-0.5), None
    if not definite and not pivot.column and (found := _sparse(Block(value))) is not None:
        root = found.factor[0, 0]
        return root, root @ (root.H @ root).inv, None
    if can_factor(value) and (not definite or assembly.is_small(value) or pivot.sign is None):
        root, dual, sign = numerical_root(value, origin if origin.concrete else value)
        _refuse_if_negative(sign)
        return *_named(root, dual), None
    same = IDENTITY.shaped(value.ishape, value.ishape)
    return same, same, value


def _named(root: LinearMap, dual: LinearMap) -> tuple[LinearMap, LinearMap]:
    return root.named("R"), dual.named("X")


def _symmetric_roots(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    values, vectors = scipy.linalg.eigh(matrix)
    if values[0] <= 1e-5 * values[-1]:
        return None
    return (vectors * values**0.5) @ vectors.conj().T, (vectors * values**-0.5) @ vectors.conj().T


def _on_support(metric: Block, support: list[int], carried: bool) -> Factorisation | None:
    """The paper's 𝒬^½ for a metric that is definite on its non-zero rows, or that part itself as the weight."""
    count = len(support)
    values = [[metric[i, j] for j in support] for i in support]
    shapes = [values[k][k].ishape for k in range(count)]
    size = (metric.size[0], count)
    if carried:
        selection = {(i, k): constant(1.0, shapes[k]) for k, i in enumerate(support)}
        return Factorisation(Block.of(size, selection), Block(values))
    blocks: list[list[LinearMap]] | None = None
    if count <= 4 and all(value.number is not None for row in values for value in row):
        if roots := _symmetric_roots(np.array([[value.number for value in row] for row in values])):
            # Rounding must not couple blocks that the metric leaves apart, which may differ in shape.
            root = np.where(np.abs(roots[0]) > 1e-14 * np.abs(roots[0]).max(), roots[0], 0)
            blocks = [[constant(number, shape) for number in row] for row, shape in zip(root, shapes, strict=True)]
    elif None not in shapes and all(value.concrete for value in metric.entries.values()):
        ends = Layout([shape or () for shape in shapes]).offsets
        if ends[-1] <= _LARGEST_JOINT_ROOT and (roots := _symmetric_roots(Block(values).to_dense(shapes, shapes))):
            cuts = [slice(ends[k], ends[k + 1]) for k in range(count)]
            blocks = [[ZERO] * count for _ in cuts]
            for r, k in itertools.combinations_with_replacement(range(count), 2):
                part = roots[0][cuts[r], cuts[k]]
                if np.abs(part).max() > 1e-15 * np.abs(roots[0][cuts[r]]).max():
                    blocks[r][k] = matrix_map(part, weak=True).named(f"R{r + 1}{k + 1}")
                    blocks[k][r] = blocks[r][k].H
    if blocks is None:
        return None
    return Factorisation(
        Block.of(size, {(i, k): blocks[r][k] for r, i in enumerate(support) for k in range(count)}), None
    )


def _back_substituted(factor: Block, order: list[Pivot], kept: list[Pivot], parts: dict[int, Root]) -> Block:
    columns = {pivot.index: k for k, pivot in enumerate(kept)}
    rows = factor.H.rows()
    solved: dict[int, dict[int, LinearMap]] = {}
    for pivot in reversed(order):
        if (k := columns.get(pivot.index)) is not None:
            right = {k: IDENTITY}
            for i, value in rows[k].items():
                for j, known in solved.get(i, {}).items():
                    right[j] = right.get(j, ZERO) - value @ known
            solved[pivot.index] = {j: parts[pivot.index][1] @ value for j, value in right.items()}
    return Block.of(factor.size, {(i, j): value for i, row in solved.items() for j, value in row.items()})


@overload
def factor(Q: Block | Sequence[BlockLike]) -> Block: ...
@overload
def factor(Q: LinearMap | Shaped | MatrixFreeOperator | complex) -> LinearMap: ...
def factor(Q: BlockLike) -> Block | LinearMap:
    """An injective 𝒟 with 𝒬 = 𝒟𝒟ᴴ: a `Block` for a block operator or nested lists, and a map for a map.

    Explicit matrices are factored numerically, with a rank that does not depend on their scale.
    """
    is_block = isinstance(Q, Block | list | tuple)
    block = Block(Q) if isinstance(Q, Block | list | tuple) else Block([[metric_of(Q) if isinstance(Q, str) else Q]])
    whole = block[0, 0]
    if block.size[0] != block.size[1] or (not is_block and whole.ishape and len(set(assembly.dimensions(whole))) > 1):
        raise ShapeError("only a square metric can be factored")
    symmetric = block.symmetric()
    if symmetric is None:
        raise MetricError("the metric is not self-adjoint, so it has no factor; a scheme's reduce() retimes instead")
    root = factorise(symmetric).root
    return root if is_block else root[0, 0]
