"""A reduced operator as the paper writes it: by its Schur complement, and by the step that is its resolvent."""

from __future__ import annotations

from ..core.errors import OpsplitError
from ..functions.postcomposition import Postcomposed
from ..functions.subdifferential import Subdifferential
from ..linear.expression import LinearMap
from ..linear.words import Word
from ..monotone.block import Block
from ..program.block_resolvents import BlockParallel, BlockResolvent
from ..program.statements import Call, Combination, Register, times
from .notation import Notation
from .programs import as_penalty, has_prox_form, in_reading_order

_MOST_NESTED = 2  # calls in a step that is written as one expression, whose length doubles with each


def _part(block: Block, rows: list[int], columns: list[int]) -> Block:
    row_at, column_at = ({old: new for new, old in enumerate(kept)} for kept in (rows, columns))
    entries = {(row_at[i], column_at[j]): v for (i, j), v in block.entries.items() if i in row_at and j in column_at}
    return Block.of((len(rows), len(columns)), entries)


def schur_form(notation: Notation, whole: BlockParallel) -> str:
    """(𝒟ᴴ𝒜⁻¹𝒟)⁻¹, with the variables that 𝒟 does not touch eliminated from 𝒜."""
    reduced, name = whole.shown, notation.name
    active = sorted({i for i, _ in reduced.factor.entries})
    core, legend = _complement(notation, reduced.operator, active)
    step = _nested_step(notation, whole)
    if step is not None and "𝒜" in legend:
        inverse = f"{notation.raised('J', notation.powers[-1])} {notation.minus} {notation.identity}"
        return notation.lines([notation.remark("{}, where J is the step", inverse), notation.equation("J(v)", step)])
    rows = list(range(reduced.operator.size[0])) if "𝒜" in legend else active
    factor = _part(reduced.factor, rows, list(range(reduced.factor.size[1])))
    # The tilde marks a factor that is not the reduction's own 𝒟: only some rows of it, or that of a retimed triple.
    label = "𝒟" if factor.size == reduced.factor.size and not whole.is_retimed else "𝒟\u0303"
    formula, uses_factor = _between_factors(notation, core, factor, name(label))
    legend |= {label: factor} if uses_factor else {}
    if reduced.weight is not None:
        formula = notation.raised(name("𝒫"), notation.powers[-1]) + notation.compose + formula
        legend["𝒫"] = reduced.weight
    lines = [formula, *(notation.equation(name(key), notation.block(block)) for key, block in legend.items())]
    if whole.square is not None:
        product = name(label) + notation.space + notation.raised(name(label), notation.adjoint)
        lines.append(notation.equation(product, notation.block(_part(whole.square, rows, rows))))
    if step is not None:
        lines.append(
            notation.remark("its resolvent is the step {}", notation.equation(notation.variable("v", "+"), step))
        )
    return notation.lines(lines)


def _complement(notation: Notation, operator: Block, active: list[int]) -> tuple[str, dict[str, Block]]:
    """𝒜 on the active variables, and the blocks that its formula names."""
    idle = [i for i in range(operator.size[0]) if i not in set(active)]
    coupling, back = _part(operator, idle, active), _part(operator, active, idle)
    if not (idle and coupling.is_linear and back.is_linear and back == -coupling.H):
        return notation.name("𝒜"), {"𝒜": operator}
    # With 𝒜 = [[ℬ, −𝒦], [𝒦ᴴ, ℒ]], the Schur complement is ℒ + 𝒦ᴴℬ⁻¹𝒦. With no ℒ, the paper gives ℬ that letter.
    inner, outer, name = _part(operator, idle, idle), _part(operator, active, active), notation.name
    letter = "ℬ" if outer.entries else "ℒ"
    legend, middle = {letter: inner, "𝒦": -coupling}, notation.raised(name(letter), notation.powers[-1])
    if isinstance(inner[0, 0], Subdifferential) and inner.size == (1, 1):
        legend, middle = {"𝒦": -coupling}, notation.operator(inner[0, 0].inv)
    core = notation.compose.join([notation.raised(name("𝒦"), notation.adjoint), middle, name("𝒦")])
    return (notation.group(f"{name('ℒ')} + {core}"), {"ℒ": outer} | legend) if outer.entries else (core, legend)


def _between_factors(notation: Notation, core: str, factor: Block, label: str) -> tuple[str, bool]:
    """(𝒟ᴴ·core⁻¹·𝒟)⁻¹ as simply as the factor allows, and whether that names the factor."""
    inverse = notation.powers[-1]
    if (scalar := factor.scalar) is not None:
        return notation.weighted((scalar @ scalar.H).inv, core), False
    if factor.size[0] == factor.size[1] and factor.shapes()[0] == factor.shapes()[1]:
        sides = [notation.raised(label, inverse), core, notation.raised(label, notation.inverse_adjoint)]
        return notation.compose.join(sides), True
    core = notation.group(core) if core.endswith(notation.name("𝒦")) else core
    inner = notation.compose.join([notation.raised(label, notation.adjoint), notation.raised(core, inverse), label])
    return notation.raised(notation.group(inner), inverse), True


def _nested_step(notation: Notation, operator: BlockParallel) -> str | None:
    """The resolvent as one expression in v, if v is one variable. Where only Ax is read, that is the prox of A ▷ f."""
    try:
        program = BlockResolvent(operator, 1).program if operator.factor.size[1] == 1 else None
    except OpsplitError:
        return None
    if program is None or not 0 < len(program.calls) <= _MOST_NESTED:
        return None
    expanded, texts = program.expanded(), {program.state[0]: "v"}
    rows = {register: expanded[register] for register in (*(call.target for call in program.calls), *program.following)}

    def written(row: Combination) -> str:
        return notation.combination([(map_, texts[r]) for r, map_ in in_reading_order(row, program.state[0].name)])

    for call in program.calls:
        if not isinstance(call, Call):
            return None
        call = Call(call.target, rows[call.target], call.operator, call.metric, call.block)
        if has_prox_form(call.metric):
            head, point = notation.resolvent(call.operator, call.metric), times(call.metric.inv, call.terms)
        elif isinstance(call.operator, Subdifferential) and (penalty := as_penalty(call)) is not None:
            weight, outer, point = penalty
            if (shorter := _reading_the_image(rows, call.target, outer)) is None:
                return None
            rows = shorter
            head = notation.resolvent(Postcomposed(outer, call.operator.function).subdiff, weight)
        else:
            return None
        texts[call.target] = notation.applied(head, written(point))
    return written(rows[program.following[0]])


def _reading_the_image(
    rows: dict[Register, Combination], result: Register, outer: LinearMap
) -> dict[Register, Combination] | None:
    """The rows with `result` standing for outer·result, if they read it in no other way."""
    ending = next(iter(outer.terms)).factors
    values = {target: row[result] for target, row in rows.items() if result in row}
    if any(word.factors[-len(ending) :] != ending for value in values.values() for word in value.terms):
        return None
    heads = {
        target: LinearMap({Word(word.scalars, word.factors[: -len(ending)]): c for word, c in value.terms.items()})
        for target, value in values.items()
    }
    return rows | {target: rows[target] | {result: head} for target, head in heads.items()}
