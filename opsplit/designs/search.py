"""`design`: from a problem to its splitting methods."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import cast

from ..certificates.forward import forward_terms
from ..certificates.monotonicity import monotonicity
from ..operators.core.arguments import shown
from ..operators.core.errors import InputError, MetricError, ShapeError, SplittingError, UnsupportedError, located
from ..operators.core.node import doubts, require_distinct_names, symbols
from ..operators.functions.base import Function
from ..operators.linalg.metrics import metric
from ..operators.linear.expression import IDENTITY, LinearMap, MetricLike
from ..operators.monotone.base import Monotone, OperatorLike, as_operator
from ..operators.monotone.block import Block, BlockLike
from ..operators.monotone.triple import ForwardLike, Triple, variable_names
from ..operators.program.statements import unused_name
from ..optimality.flattening import flattened_terms
from ..schemes.scheme import Scheme
from . import costs
from .corrections import relaxation_for
from .distinct import distinct
from .forms import Form, Term, forms_of, roles_of
from .metrics import Candidate, MetricSearch
from .row import Row
from .sequence import Designs
from .soundness import is_sound
from .sums import sum_designs

# By default, forms are tried whole up to so many candidates in all, and the others share the second number.
_ALL_UP_TO, _SAMPLE = 250, 60
_SEARCH_STEPS = 2000


def design(
    what: BlockLike | Function | Sequence[OperatorLike],
    metrics: Sequence[MetricLike] | MetricLike | None = None,
    forward: ForwardLike = None,
    variables: str | Iterable[str] | None = None,
    *,
    limit: int | None = None,
) -> Designs:
    """The convergent splitting methods for a problem, no two equivalent. The answer prints as a table.

    Args:
        what: A block operator, as for `Scheme`; an objective or a monotone operator, which is written in its
            primal-dual, Lagrangian and mixed forms; or a flat list of operators to be summed.
        metrics: The diagonal blocks of 𝒬. By default they are new symbols, such as `M_x` for the variable x.
        forward: ℬ, as for `Scheme`. With an objective or a sum, it is one more term, which is only evaluated.
        variables: The names of the blocks. Like `metrics`, they leave an objective its forms with that many blocks.
        limit: How many pairs of a metric and a correction to try for each form. By default the smallest forms are
            tried whole, up to 250 pairs in all, and the others share 60.
    """
    if limit is not None and (isinstance(limit, bool) or not isinstance(limit, numbers.Integral) or limit < 1):
        raise InputError(f"limit is a positive whole number, not {shown(limit)}")
    if isinstance(what, Scheme):
        raise InputError("design() takes a problem; give it scheme.operator, or use scheme.corrected()")
    if isinstance(getattr(forward, "__self__", None), Function):
        raise InputError("forward= takes the function itself, and not its gradient")
    diagonal = _checked_metrics(metrics)
    rows: list[Row] = []
    is_listed = isinstance(what, list | tuple)
    if isinstance(what, Block) or (isinstance(what, list | tuple) and any(isinstance(r, list | tuple) for r in what)):
        forms = [Form("", Triple(what, 0, 1, forward, variables))]
    else:
        forms, rows = _for_a_sum(_terms_of(what), is_listed, diagonal, forward, variables)
    searches = [_Search(form, diagonal, max(_SEARCH_STEPS, 4 * (limit or 0))) for form in forms]
    total = sum(len(search.candidates) for search in searches)
    shares = _shares([len(search.candidates) for search in searches], limit)
    untried, total = total - sum(shares), total + len(rows)
    rows += [row for search, share in zip(searches, shares, strict=True) for row in search.rows(share)]
    if not rows:
        reason = next((search.failure for search in searches if search.failure), "no step could be derived")
        raise MetricError(f"no design converges with these metrics: {reason}; enlarge them, or leave metrics= out")
    kept = list(distinct(sorted(rows, key=lambda row: row.cost)))
    return Designs(kept, total, total - untried, all(search.is_complete for search in searches))


def _shares(counts: list[int], limit: int | None) -> list[int]:
    """How many candidates of each form to try: all of the smallest forms, and a sample of the others."""
    if limit is not None:
        return [min(count, limit) for count in counts]
    order = sorted(range(len(counts)), key=counts.__getitem__)
    whole = [k for k, so_far in zip(order, itertools.accumulate(sorted(counts)), strict=True) if so_far <= _ALL_UP_TO]
    share = _SAMPLE // max(len(counts) - len(whole), 1)
    return [count if k in whole else min(count, share) for k, count in enumerate(counts)]


def _checked_metrics(metrics: Sequence[MetricLike] | MetricLike | None) -> list[LinearMap] | LinearMap | None:
    if metrics is None:
        return None
    with located("metrics="):
        if isinstance(metrics, str):
            return [metric(name) for name in metrics.replace(",", " ").split()]
        if isinstance(metrics, list | tuple):
            if any(isinstance(entry, list | tuple) for entry in metrics):
                raise InputError("give the diagonal blocks alone, as a flat list; design() finds the couplings")
            return [metric(entry) for entry in metrics]
        return metric(cast(MetricLike, metrics))


def _terms_of(what: object) -> list[Term]:
    if isinstance(what, list | tuple) and what:
        terms = []
        for k, member in enumerate(what):
            with located(f"operator {k + 1} of the sum"):
                terms.append((as_operator(member), IDENTITY))
        return terms
    if not isinstance(what, Function | Monotone):
        raise InputError(
            "design() takes a block operator as a list of rows, an objective, or a flat list of operators to be "
            f"summed; not {shown(what)}"
        )
    whole = as_operator(what)
    return flattened_terms(whole, whole.shape)


def _for_a_sum(
    terms: list[Term],
    is_listed: bool,
    diagonal: list[LinearMap] | LinearMap | None,
    forward: ForwardLike,
    variables: str | Iterable[str] | None,
) -> tuple[list[Form], list[Row]]:
    """The forms of a sum, and its graph methods. A list gets those alone, if it has any."""
    if isinstance(forward, list | tuple | dict | Block):
        raise InputError("a sum has one variable, so forward= is one function or operator; add its terms up")
    with located("the forward term ℬ"):
        evaluated = None if forward is None else as_operator(forward)
    names = None if variables is None else variable_names(variables)
    forms: list[Form] = []
    rows: list[Row] = []
    sizes = set()
    for roles in list(roles_of(terms, evaluated))[: 1 if is_listed else None]:
        own = list(forms_of(roles))
        _require_a_theorem(own[0].problem)
        if len(roles.terms) > 1 and all(A.number == 1 for _, A in roles.terms) and diagonal is None:
            sizes.add(size := 2 * len(roles.terms) - 1)
            if names is None or len(names) == size:
                rows += sum_designs([T for T, _ in roles.terms], roles.forward, roles.title, names)
        if not (is_listed and rows):
            forms += own[: 1 if is_listed else None]
    sizes |= {form.problem.size for form in forms}
    for given in (names, diagonal):
        if isinstance(given, list | tuple):
            forms = [form for form in forms if form.problem.size == len(given)]
    if not (forms or rows):
        counts = " or ".join(map(str, sorted(sizes)))
        raise ShapeError(f"the forms of this problem have {counts} blocks; give so many metrics and variables, or none")
    return [Form(title, problem.replaced(variables=names or problem.variables)) for title, problem in forms], rows


def _require_a_theorem(problem: Triple) -> None:
    """Refuse a problem for which no metric would give a proof."""
    require_distinct_names(problem)
    for i, j in problem.explicit:
        raise UnsupportedError(
            f"block ({problem.variables[i]}, {problem.variables[j]}) of 𝒜 is not linear, and only a linear coupling "
            "can be split by a metric; move it to the diagonal with a new variable"
        )
    for doubt in doubts(problem):
        raise UnsupportedError(f"no design can be proven to converge, since {doubt}")
    evaluated = forward_terms(problem, 1, 1.0)
    if evaluated.penalty is None or any(condition.holds is False for condition in evaluated.conditions):
        reason = evaluated.obstacle or f"it is not shown that {evaluated.conditions[0]}"
        raise UnsupportedError(f"no design can be proven to converge, since {reason}; move that term into the operator")
    for condition in monotonicity(problem, 1):
        if condition.holds is False:
            raise InputError(
                f"no design converges, since it is not true that {condition}; "
                "a sign may be wrong, as a coupling is usually Aᴴ above the diagonal and −A below it"
            )


@dataclass
class _Search:
    """The designs for one form.

    Attributes:
        failure: Why the first candidate that was refused is not proven.
    """

    form: Form
    given: list[LinearMap] | LinearMap | None
    steps: int
    failure: str = ""
    candidates: list[Candidate] = field(init=False)

    def __post_init__(self) -> None:
        problem = self.form.problem
        _require_a_theorem(problem)
        self.diagonal = _diagonal(problem, self.given)
        require_distinct_names(problem.replaced(metric=Block.diagonal(self.diagonal)))
        search = MetricSearch(problem, self.steps)
        self.candidates = search.candidates()
        self.is_complete = search.is_complete
        taken = symbols(problem)
        free = symbols(*self.diagonal).items()
        self.names = tuple(name for name, s in free if name not in taken and getattr(s, "kind", "linear") != "linear")
        # Metrics that can each grow alone meet any of the conditions in the end.
        are_lone = all(len(W.terms) == 1 and len(symbols(W)) == 1 for W in self.diagonal)
        self.is_free = are_lone and len(self.names) == problem.size

    def rows(self, count: int) -> Iterator[Row]:
        for candidate in self.candidates[:count]:
            try:
                if (scheme := self._scheme(candidate)) is not None:
                    title, problem = self.form
                    yield Row(scheme, title, candidate.correction, candidate.kind, self.names, problem.size)
            except (MetricError, SplittingError) as error:
                self.failure = self.failure or str(error)

    def _scheme(self, candidate: Candidate) -> Scheme | None:
        Q = candidate.metric(self.diagonal)
        relaxation = relaxation_for(Q, candidate.correction)
        scheme = Scheme._of(self.form.problem.replaced(metric=Q, relaxation=relaxation))
        program = scheme._program
        if extra := costs.inverted(*relaxation.entries.values()):
            known = [map_ for _, map_ in costs.solves(program, program.outputs)]
            if any(map_ not in known for map_ in extra):
                return None
        if self.is_free or is_sound(scheme._theorem):
            return scheme
        self.failure = self.failure or scheme._theorem.failure
        return None


def _diagonal(problem: Triple, given: list[LinearMap] | LinearMap | None) -> list[LinearMap]:
    if given is None:
        names = problem.variables
        is_numbered = names == variable_names(None, problem.size) or not all(name.isalnum() for name in names)
        wanted = [f"M{k}" if is_numbered else f"M_{name}" for k, name in enumerate(names, 1)]
        return [metric(unused_name(name, symbols(problem))) for name in wanted]
    if isinstance(given, LinearMap):
        if not given.is_scalar and problem.size > 1:
            raise InputError("metrics= is a list with a metric for each block, or one number for all")
        return [given] * problem.size
    if len(given) != problem.size:
        raise ShapeError(f"metrics= has {len(given)} entries, but 𝒜 has {problem.size} blocks")
    return given
