"""The smallest form of a triple: by factoring where its metric is self-adjoint, and else by retiming."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from ..operators.core.errors import MetricError, UnsupportedError
from ..operators.core.node import Bindings, Node, walk
from ..operators.linalg.evident import is_evidently_positive
from ..operators.linalg.ldl import ldl
from ..operators.linalg.powers import Raised
from ..operators.linear.atom import Atom
from ..operators.linear.expression import IDENTITY, LinearMap
from ..operators.monotone.base import Monotone
from ..operators.monotone.block import Block
from ..operators.monotone.triple import Triple
from ..operators.program.block_resolvents import BlockParallel
from ..operators.program.derivation import derive, derive_factored
from ..operators.program.statements import Assign, Program, Register, added, plus, times, unused_name
from .factoring.factorisation import Factorisation, factorise
from .retiming.compression import compression
from .retiming.cuts import Realisation, minimal_realisations, projection
from .retiming.symmetry import proximal_form


@dataclass(frozen=True)
class ReducedForm:
    """An iteration in v alone, whose outputs are the variables of the triple that it came from.

    Attributes:
        program: The reduced step.
        projection: The program from the old variables to v.
        proximal: A triple with a self-adjoint metric and a scalar relaxation that has this same step.
        operator: The operator whose resolvent is the unrelaxed step. `None` without `proximal`.
        factorisation: 𝒬 = ΛPΛᴴ of `proximal`, with v = Λᴴc.
        retimed: Whether the loop was cut anew, rather than the metric factored.
        cut: How many of the original calls come before the cut.
    """

    program: Program
    projection: Program
    proximal: Triple | None
    operator: BlockParallel | None
    factorisation: Factorisation | None
    retimed: bool
    cut: int = 0

    def relaxed(self, factor: LinearMap) -> ReducedForm:
        """The form with v + λ(v⁺ − v) as its step."""
        program = self.program
        old = dict(zip(program.following, program.state, strict=True))
        statements = tuple(
            replace(s, terms=plus(added([(old[s.target], 1 - factor)]), times(factor, s.terms)))
            if s.target in old
            else s
            for s in program.statements
        )
        proximal = self.proximal and self.proximal.replaced(relaxation=factor * self.proximal.relaxation)
        return replace(self, program=replace(program, statements=statements), proximal=proximal)


def reduced_form(triple: Triple) -> ReducedForm:
    metric = triple.metric.symmetric()
    if metric is not None and triple.relaxation.scalar is not None and not triple.forward:
        # A metric that is not semidefinite has no factor, but its loop can still be cut anew.
        with suppress(MetricError):
            if may_be_semidefinite(metric):
                return _factored(triple, metric)
    return retimed_form(triple)


class _ReducedOperator(BlockParallel):
    """An operator that prints as `exact`, and runs with the rounding errors of 𝒟𝒟ᴴ taken out of 𝒜."""

    def __init__(self, operator: Block, exact: BlockParallel) -> None:
        super().__init__(operator, exact.factor, exact.weight, exact.names)
        self._exact = exact

    def substituted(self, bindings: Bindings) -> Monotone:
        exact = self._exact.substituted(bindings)
        assert isinstance(exact, BlockParallel)
        bound = _ReducedOperator(self.operator.substituted(bindings), exact)
        bound.square, bound.is_retimed = self.square, self.is_retimed
        return bound

    @property
    def shown(self) -> BlockParallel:
        return self._exact


def computed_matrices(roots: Iterable[Node], source: Node) -> list[Atom]:
    """The matrices that a reduction has worked out, which are no part of the user's `source`."""
    known = {node for node in walk(source) if isinstance(node, Atom)}
    atoms = (node for node in walk(*roots) if isinstance(node, Atom) and not isinstance(node, Raised))
    return [atom for atom in dict.fromkeys(atoms) if atom not in known and atom.concrete and atom.ishape is not None]


def _operator(triple: Triple, found: Factorisation, is_retimed: bool = False) -> BlockParallel:
    # A numerical root gives 𝒬 only to rounding, and the resolvent splits only if 𝒜 + 𝒬 cancels exactly.
    factor, entries = found.factor, dict(triple.operator.entries)
    if all(value.concrete for value in factor.entries.values()):
        product = (factor if found.weight is None else factor @ found.weight) @ factor.H
        for (i, j), value in product.entries.items():
            if i != j and (i, j) not in triple.explicit and value != triple.metric[i, j]:
                entries[i, j] = triple.linear[i, j] + triple.metric[i, j] - value
    rounded = Block.of(triple.operator.size, entries)
    operator = _ReducedOperator(rounded, BlockParallel(triple.operator, factor, found.weight, triple.variables))
    operator.is_retimed = is_retimed
    operator.square = triple.metric if found.weight is None and computed_matrices([factor], triple) else None
    return operator


def _factored(triple: Triple, metric: Block) -> ReducedForm:
    found = factorise(metric)
    weight = found.weight or Block.diagonal([IDENTITY] * found.factor.size[1])
    program = derive_factored(triple, found.factor, weight)
    old = tuple(Register(name) for name in triple.variables)
    rows = ({old[i]: value for i, value in row.items()} for row in found.factor.H.rows())
    shapes = program.shapes | dict(zip(old, triple.shapes, strict=True))
    project = Program(old, tuple(map(Assign, program.state, rows)), program.state, (), shapes)
    return ReducedForm(program, project, triple, _operator(triple, found), found, retimed=False)


def retimed_form(triple: Triple) -> ReducedForm:
    return retimed(derive(triple))


def retimed(program: Program) -> ReducedForm:
    """The program cut where the least state crosses, and read as a resolvent if it is one."""
    loops = minimal_realisations(program)
    if not loops:
        raise UnsupportedError("no step of this scheme reads its variables, so there is nothing to reduce")
    for loop in loops:
        if loop.size == loops[0].size and (form := proximal_form(loop)) is not None:
            try:
                found = factorise(form.metric, whole=False, inverse=True)
            except (MetricError, UnsupportedError):
                continue
            if found.weight is not None and not may_be_semidefinite(found.weight):
                continue
            found = _in_order(found, form.factor)
            assert found.right_inverse is not None
            loop = _renamed(loop, program, found.factor.H, found.right_inverse)
            whole = Factorisation(form.factor @ found.factor, found.weight)
            # The operator leaves out the constant arrays, so with them its resolvent would be another step.
            operator = None if program.constants else _operator(form.triple, whole, is_retimed=True)
            step, project = loop.program(program), projection(program, loop)
            return ReducedForm(step, project, form.triple, operator, whole, True, len(loop.cut))
    loop = min((_compressed(loop, program) for loop in loops), key=lambda loop: loop.size)
    return ReducedForm(loop.program(program), projection(program, loop), None, None, None, True, len(loop.cut))


def may_be_semidefinite(metric: Block) -> bool:
    """False if some pivot is negative whatever the symbols stand for, or zero beside a column that is not."""
    if all(value.concrete for value in metric.entries.values()):
        return True  # factoring it has the last word
    pivots = ldl(metric.entries, metric.size[0])
    return not any(p.stray or (p.value.terms and is_evidently_positive(-p.value)) for p in pivots)


def _compressed(loop: Realisation, program: Program) -> Realisation:
    same = Block.diagonal([IDENTITY] * len(loop.state))
    return _renamed(loop, program, *(compression(loop) or (same, same)))


def _in_order(found: Factorisation, outer: Block) -> Factorisation:
    """The factorisation with the blocks of v in the order of the variables that they come from."""
    count, whole = found.factor.size[1], outer @ found.factor
    order = sorted(range(count), key=lambda k: sorted(i for i, j in whole.entries if j == k))
    moved = Block.of((count, count), {(k, new): IDENTITY for new, k in enumerate(order)})
    weight, right_inverse = found.weight, found.right_inverse
    return Factorisation(
        found.factor @ moved, weight and moved.H @ weight @ moved, right_inverse and right_inverse @ moved
    )


def _renamed(loop: Realisation, program: Program, forward: Block, backward: Block) -> Realisation:
    """The loop in v = forward·s."""
    taken = {register.name.rstrip("0123456789") for register in (*program.state, *program.shapes)}
    old, count = list(loop.state), forward.size[0]
    stem = next((name for name in "vws" if name not in taken), unused_name("v", taken))
    new = [Register(stem if count == 1 else f"{stem}{k + 1}") for k in range(count)]
    shapes = forward.shapes(list(loop.state.values()))[0]
    return loop.restated(
        dict(zip(new, shapes, strict=True)),
        [{old[j]: value for j, value in row.items()} for row in forward.rows()],
        {old[i]: {new[j]: value for j, value in row.items()} for i, row in enumerate(backward.rows())},
    )
