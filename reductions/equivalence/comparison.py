"""Whether two programs make the same resolvent calls on the same arguments."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ...operators.core.errors import InputError, LimitError, UnsupportedError
from ...operators.core.node import symbols
from ...operators.linear.expression import IDENTITY
from ...operators.monotone.leaves import OperatorSymbol
from ...operators.printing.notation import Text
from ...operators.printing.programs import ProgramPrinter, has_prox_form
from ...operators.program.statements import Call, Evaluate, Program, times
from ...operators.resolvents.maps import Map, scheme_of
from ..sampling.same_data import same
from ..sampling.samples import Sample
from ..sampling.transfer import System, is_dual
from .modes import keep_their_starts_alike
from .noncommuting import holds_for_maps
from .pairing import base_of, is_placeholder, pairings_of
from .recognition import instances
from .renaming import Agreement, Pairing, RenamingSearch
from .scattering import Scattering, of_numbers
from .separation import separated
from .simplification import homogeneous, simplified

_LISTED = 4
# Operators are exchanged or inverted only among this many, since the ways to do so multiply.
_FEW = 4
_MOST_CALLS = 256
_TINY_MAP = 1e-7


class Method(Protocol):
    """A scheme or a reduction."""

    @property
    def _program(self) -> Program: ...


class Equivalence:
    """An answer that is true or false, and prints its reason.

    Attributes:
        holds: The answer.
        reason: Why, in words.
    """

    def __init__(self, holds: bool, reason: str | Callable[[], str]) -> None:
        self.holds, self._reason = holds, reason

    @cached_property
    def reason(self) -> str:
        # Explaining a near miss costs more than deciding it, so it waits until it is read.
        return self._reason if isinstance(self._reason, str) else self._reason()

    def __reduce__(self) -> tuple[type[Equivalence], tuple[bool, str]]:
        return Equivalence, (self.holds, self.reason)

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"{'equivalent' if self.holds else 'not equivalent'}: {self.reason}"


class _Side(System):
    """One of the two methods, in the form that is compared, with the symbols in `inverted` read as inverses."""

    def __init__(self, program: Program, inverted: Sequence[OperatorSymbol] = ()) -> None:
        self.inverted, inverses = inverted, {str(symbol.name): symbol.inv for symbol in inverted}
        statements = tuple(
            replace(s, operator=s.operator.substituted(inverses)) if inverses and isinstance(s, Call) else s
            for s in program.statements
        )
        super().__init__(replace(program, statements=statements))

    @cached_property
    def scattering(self) -> Scattering:
        return Scattering(homogeneous(self.program))

    def in_primal_form(self) -> _Side:
        """A monotone symbol may stand for ∂g or for ∂g*. Read it so that the problem is a sum of the operators."""
        bases = [base_of(call) for call in self.calls]
        free = list({T.name: T for T in bases if isinstance(T, OperatorSymbol)}.values())
        if not 0 < len(free) <= _FEW:
            return self
        try:
            rest = self.at_rest(Sample(1).reading(dict.fromkeys(self.scattering.leaves, IDENTITY)))
        except np.linalg.LinAlgError:
            return self
        for chosen in itertools.chain.from_iterable(itertools.combinations(free, k) for k in range(len(free))):
            turned = [k for k, T in enumerate(bases) if any(same(T, symbol) for symbol in chosen)]
            arranged = rest.arranged(range(len(bases)), turned)
            points, size = np.vstack(arranged.points), min(y for y, _ in arranged.sizes)
            if self.is_homogeneous and np.allclose(points, points[0], rtol=0, atol=1e-9 * size):
                return _Side(self.program, chosen) if chosen else self
        return self

    def without_maps(self) -> np.ndarray:
        """How each call is reflected to itself where the maps vanish, as it is on their kernels."""
        numbers = {a: 1.0 if a.self_adjoint else _TINY_MAP * size for a, size in self.scattering.sizes.items()}
        with np.errstate(all="ignore"):
            return self.scattering.at(of_numbers(numbers))[0].diagonal(0, 1, 2)


def _roles(first: _Side, second: _Side, pairing: Pairing) -> list[str]:
    def written(side: _Side, k: int) -> str:
        base = base_of(side.calls[k])
        return str(base.inv if any(same(base, symbol) for symbol in side.inverted) else base)

    names = dict.fromkeys(
        f"{written(second, j)} for {written(first, i)}"
        for i, j in enumerate(pairing)
        if is_placeholder(base_of(first.calls[i])) and written(first, i) != written(second, j)
    )
    return [*names][:_LISTED] + ["…"] * (len(names) > _LISTED)


def _reason(first: _Side, second: _Side, agreement: Agreement) -> str:
    lines = ["they make the same resolvent calls on the same arguments"]
    if notes := _roles(first, second, agreement.pairing) + agreement.notes:
        lines.append(f"with {', '.join(notes)}")
    pairs = [(call, second.calls[j]) for call, j in zip(first.calls, agreement.pairing, strict=True)]
    if any(is_dual(ours.operator) != is_dual(theirs.operator) for ours, theirs in pairs):
        lines.append("by Moreau's identity")
    delays = agreement.delays
    if early := [call.target.name for call, k in zip(first.calls, delays, strict=True) if k > min(delays)]:
        shift = "one iteration" if max(delays) - min(delays) == 1 else "some iterations"
        lines.append(f"the loop is cut elsewhere: the second's call for {', '.join(early)} is shifted {shift} earlier")
        return "; ".join(lines)
    reads = [(_read_from_state(first, ours), _read_from_state(second, theirs)) for ours, theirs in pairs]
    changes = [f"{ours} ↔ {theirs}" for ours, theirs in reads if ours != theirs]
    changes[_LISTED:] = ["…"] * (len(changes) > _LISTED)
    lines.append(f"the change of variables is {', '.join(changes)}" if changes else "the variables are the same")
    return "; ".join(lines)


def _read_from_state(side: _Side, call: Call | Evaluate) -> str:
    terms = {r: map_ for r, map_ in side.expanded[call.target].items() if r in side.program.state}
    if isinstance(call, Call) and has_prox_form(call.metric):
        terms = times(call.metric.inv, terms)
    return ProgramPrinter(Text(), side.program).combination(terms)


def _is_instance(member: _Side, family: _Side, order: Sequence[int] | None = None) -> bool:
    """Whether one is the other for some values of its parts: with its calls in this order, or in any way at all."""
    matches = instances(member.scattering, family.scattering)
    wanted = (m for m in matches if order is None or (m.order == tuple(order) and min(m.flips) == 1))
    return any(holds_for_maps(match, member.scattering, family.scattering) for match in wanted)


def _as_families(first: _Side, second: _Side, search: RenamingSearch, pairings: list[Pairing]) -> str | None:
    """The reason, if two schemes without data are each the other for some values of its parts.

    They must also agree where all their symbols are 1, so that no sign or number is absorbed, and where their
    maps vanish, so that no map is inverted. Each of these tests is an equivalence relation, and so is their meet.
    """
    if not search.is_symbolic or not all(is_placeholder(base_of(call)) for call in first.calls):
        return None
    for pairing in search.at_one(pairings):
        if (
            np.allclose(first.without_maps(), second.without_maps()[:, pairing], rtol=0, atol=1e3 * _TINY_MAP)
            and _is_instance(second, first, pairing)
            and _is_instance(first, second, np.argsort(pairing).tolist())
        ):
            roles = _roles(first, second, pairing)
            return (
                "each is the other after a change of variables or a shift, once its maps and metrics are absorbed into "
                "the operators (as A ▷ f absorbs A) or into one another"
                + (f"; with {', '.join(roles)}" if roles else "")
            )
    return None


def _pairings(first: _Side, second: _Side, *, exchanging: bool) -> list[Pairing]:
    """Those that keep the names of the operators, and then perhaps the others."""
    flags = (False, True) if exchanging and len(first.calls) <= _FEW else (False,)
    found = (p for flag in flags for p in pairings_of(first, second, exchanging=flag))
    return list(dict.fromkeys(found))


def _share_their_notation(first: Program, second: Program) -> bool:
    def names(program: Program) -> tuple[list[str], set[str]]:
        return [r.name for r in program.state], set(symbols(*(base_of(call) for call in program.calls)))

    return names(first) == names(second)


def _why_not(first: _Side, second: _Side, search: RenamingSearch, others: list[Pairing]) -> str:
    reason = "no change of variables, shift or scaling gives their calls the same arguments"
    if others and search.agreement(others):
        return reason + "; one is the other with its operators exchanged"
    if not search.is_symbolic:
        unseen = "; their data are too large to search for coincidences, such as one matrix being a product of others"
        return reason + unseen * search.is_too_large
    are_families = all(side.scattering.parts and not side.constants for side in (first, second))
    if are_families and _is_instance(first, second) and _is_instance(second, first):
        return reason + "; one is the other applied to another problem, such as the dual, or with other metrics"
    return reason


def equivalent(s: Method | Map, t: Method | Map) -> Equivalence:
    """Whether two schemes, reductions or resolvent expressions are one method. The answer prints its reason.

    They are if they make the same calls on the same arguments, up to a linear change of state, a shift of the
    cut, a scaling and Moreau's identity. Calls on the zero operator, and repeated calls, do not count. Data must be
    the same on both sides. Symbols may be renamed, except that two schemes with the same variables and the same
    operators are read in one notation, so that f in one is f in the other. The test is on random matrices that do
    not commute, so it is right with probability one, to a tolerance of 10⁻⁸.

    Of methods whose steps vary it compares two anchored ones, and two that are written alike. It refuses others.
    """
    if not any(getattr(method, "_varies", False) for method in (s, t)):
        return _compared([_program_of(method) for method in (s, t)])
    if s is t or getattr(s, "_in_writing", None) == getattr(t, "_in_writing", 0) is not None:
        return Equivalence(True, "they are written alike")
    cores = [getattr(method, "_under_the_anchor", None) for method in (s, t)]
    if cores[0] is None or cores[1] is None:
        raise UnsupportedError(
            "equivalent() cannot compare a method whose steps vary, unless both are anchored or written alike; "
            "compare the fixed methods that they come from"
        )
    in_step = _compared([cores[0], cores[1]], in_step=True)
    if in_step or not (shifted := _compared([cores[0], cores[1]])):
        return in_step or shifted
    raise UnsupportedError(f"the anchors act at different places of the loop, although without them {shifted.reason}")


def _compared(programs: list[Program], in_step: bool = False) -> Equivalence:
    """With `in_step`, the two must make their calls in one order, and cut the loop at one place."""
    first, second = (_Side(simplified(separated(program))) for program in programs)
    if len(first.calls) != len(second.calls):
        return Equivalence(
            False, f"an iteration of the first makes {len(first.calls)} calls, and of the second {len(second.calls)}"
        )
    if len(first.calls) > _MOST_CALLS:
        raise LimitError(
            f"an iteration makes {len(first.calls)} calls, and equivalent() compares at most {_MOST_CALLS}, since "
            "its cost grows as their cube; compare the steps that these repeat, or a smaller case"
        )
    if not first.calls:
        raise InputError("these schemes are linear and make no resolvent calls; give their operators as symbols")
    shared = _share_their_notation(*programs)
    if not shared:
        first, second = first.in_primal_form(), second.in_primal_form()
    every, search = _pairings(first, second, exchanging=True), RenamingSearch(first, second)
    if not every:
        return Equivalence(False, "they call different operators")
    pairings = _pairings(first, second, exchanging=False) if shared else every
    if in_step:
        order = tuple(range(len(first.calls)))
        agreement = search.agreement(pairings := [p for p in every if tuple(p) == order])
        if agreement and len(set(agreement.delays)) == 1:
            return Equivalence(True, _reason(first, second, agreement))
        is_family = bool(pairings) and not agreement and _as_families(first, second, search, pairings) is not None
        holds = is_family and _is_instance(first, second, order) and _is_instance(second, first, order)
        return Equivalence(holds, "each is the other in other variables, once its maps are absorbed into the operators")
    agreement = search.agreement(pairings)
    reason = _reason(first, second, agreement) if agreement else _as_families(first, second, search, pairings)
    if reason is None:
        return Equivalence(False, partial(_why_not, first, second, search, [p for p in every if p not in pairings]))
    if not keep_their_starts_alike(first.scattering, second.scattering):
        return Equivalence(False, "they agree from some starts only: one keeps a part of its start for ever")
    return Equivalence(True, reason)


def _program_of(method: Method | Map) -> Program:
    method = scheme_of(method) if isinstance(method, Map) else method
    # A reduction makes the calls of a scheme, in which no numerical factor hides the data.
    program = getattr(method, "_unreduced", None) or getattr(method, "_program", None)
    if not isinstance(program, Program):
        raise InputError(f"equivalent() compares two schemes or reductions, not {type(method).__name__}")
    return program
