"""Whether a relation may be divided by a sum of maps. If the sum has a kernel, that would lose solutions."""

from __future__ import annotations

import numpy as np

from ...operators.core.errors import OpsplitError
from ...operators.linalg.classes import is_bounded, sign_over_class
from ...operators.linalg.evident import is_evidently_positive
from ...operators.linalg.powers import Raised
from ...operators.linalg.signs import is_invertible, sign_of
from ...operators.linalg.structure import vanishes
from ...operators.linear import assembly
from ...operators.linear.atom import Atom
from ...operators.linear.expression import ZERO, LinearMap, constant, of_atom
from ..sampling.samples import leaves_of


def is_regular(value: LinearMap) -> bool:
    """Whether it has an inverse: on its data, on its whole class, or for all but special values of a free step.

    1 + AᴴA and 1 − τAᴴA are regular. 1 − (1 + AᴴA)⁻¹ is not, since it vanishes on the kernel of A.
    """
    try:
        if any(is_evidently_positive(signed) for signed in (value, -value)) and any(map(_is_unit, value.summands())):
            return True
        if value.concrete:
            return _has_inverse(value)
        if _without_maps(value).is_zero:
            return False
        leaves = [leaf for leaf in leaves_of(value) if not leaf.concrete]
        if not all(map(is_bounded, leaves)):
            return any(leaf.self_adjoint for leaf in leaves)
        signs = (sign_over_class(sign * (value + value.H)) for sign in (1, -1))
        return any(sign is not None and sign.kind == "positive" for sign in signs)
    except OpsplitError:
        return False


def _is_unit(term: LinearMap) -> bool:
    return all(isinstance(atom, Raised) or (atom.self_adjoint and is_invertible(of_atom(atom))) for atom in term.atoms)


def _has_inverse(value: LinearMap) -> bool:
    if vanishes(value):
        return False
    if value.ishape is None or value.ishape != value.oshape or (value.is_diagonal and not assembly.is_small(value)):
        return is_invertible(value)
    if not assembly.is_small(value):
        return any(sign_of(sign * (value + value.H), effort=1).kind == "positive" for sign in (1, -1))
    # Its terms set the size of a rounding error, in each row and in each column.
    sizes = np.abs([assembly.dense(term) for term in value.summands()]).sum(axis=0)
    rows = sizes.max(axis=1, keepdims=True)
    columns = (sizes / np.where(rows > 0, rows, 1)).max(axis=0)
    if not (rows.all() and columns.all()):
        return False
    return bool(np.linalg.svd(assembly.dense(value) / rows / columns, compute_uv=False)[-1] > 1e-10)


def _without_maps(value: LinearMap) -> LinearMap:
    """What is left on the kernels of the maps, with a number of no special value for each step and metric."""
    leaves = leaves_of(value)
    numbers = dict(zip(leaves, np.random.default_rng(0).uniform(0.6, 1.6, len(leaves)), strict=True))

    def number(atom: Atom) -> LinearMap:
        if isinstance(atom, Raised):
            return LinearMap(atom.base_terms).rebuilt(number).power(atom.exponent)
        return constant(numbers[atom]) if atom.self_adjoint else ZERO

    left = LinearMap(value.terms).rebuilt(number)
    sizes = sum(abs(LinearMap(term.terms).rebuilt(number).number) for term in value.summands())
    return left if abs(left.number) > 1e-12 * sizes else ZERO
