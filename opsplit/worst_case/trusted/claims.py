"""What a proof claims, and its check. The check runs the method anew, and builds each inequality itself."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, NamedTuple, get_args

from .algebra import QuadraticForm, SparseVector, combined, square, squared_norm, unit
from .classes import member_of
from .interpolation import (
    ONE,
    ZERO,
    GeneralMap,
    OperatorGraph,
    SymbolicRun,
)
from .step import Definition, Equation, FixedVector, GraphPoint, Implicit, Model, Product, Unread

Rule = Literal[
    "convex", "gradient_monotone", "monotone", "cocoercive", "lipschitz",
    "adjoint", "bounded", "bounded_below", "spectrum",
]  # fmt: skip


class Multiple(NamedTuple):
    """A multiple of the inequality that `interpolation` names `rule`, for two calls or for some vectors."""

    weight: Fraction
    rule: Rule
    subject: int  # its place in `Execution.subjects`
    arguments: tuple[int | SparseVector, ...]


class Decomposition(NamedTuple):
    """Why a form is at least Σ wᵢ‖vᵢ‖²: the difference is the sum of these multiples and weighted squares."""

    weights: tuple[Fraction, ...]
    multiples: tuple[Multiple, ...]
    squares: tuple[tuple[Fraction, SparseVector], ...]


class Lyapunov(NamedTuple):
    """A function V of `window` steps, with V ≥ ‖measured‖² and V⁺ ≤ rate²·V; at rate 1, V⁺ ≤ V − ‖moves and gaps‖².

    V also bounds what drives the unread parts that are listed as `bounded`. Each norm has its argument's weights.
    """

    window: int
    rate: Fraction
    V: tuple[
        tuple[Fraction, SparseVector, SparseVector | None], ...
    ]  # c·⟨a, b⟩; or with `None`, c times a function's value
    positivity: Decomposition
    decrease: Decomposition
    bounded: tuple[int, ...] = ()
    forcing: Decomposition = Decomposition((), (), ())


class Execution:
    """Some steps from an unknown start. Its `subjects` are each group's operator, and then each map and its adjoint."""

    def __init__(self, model: Model, steps: int) -> None:
        self.model, self.steps, self.run = model, steps, SymbolicRun()
        graphs = [member_of(group[0].operator, self.run) for group in model.groups]
        self.maps = {own: map_ for own in model.step.maps if isinstance(map_ := member_of(own, self.run), GeneralMap)}
        self.subjects = [*graphs, *(side for map_ in self.maps.values() for side in (map_, map_.H))]
        self._graphs = {
            pair: graph
            for group, graph in zip(model.groups, graphs, strict=True)
            for pair in group
            if isinstance(graph, OperatorGraph) and pair.operator is group[0].operator
        }
        self._values = self.run.iterate(self._step, len(model.step.state), steps)

    def _step(self, *state: SparseVector) -> tuple[list[SparseVector], list[SparseVector]]:
        step, values = self.model.step, dict(enumerate(state))
        for line in step.lines:
            match line:
                case Implicit(target):
                    values[target] = self.run.unknown()
                case FixedVector(target):
                    values[target] = ZERO  # it is the same at the solution
                case Definition(target, terms):
                    values[target] = combined((c, values[k]) for k, c in terms.items())
                case Equation(terms):
                    self.run.vanishes(combined((c, values[k]) for k, c in terms.items()))
                case Product(target, own, adjoint, argument):
                    values[target] = (self.maps[own].H if adjoint else self.maps[own])(values[argument])
                case GraphPoint(_, point, value, level):
                    self._graphs[line].contains(values[point], values[value])
                    values[level] = self._graphs[line].calls[-1][2]
        return [values[k] for k in step.following], [values[k] for k in range(len(state), step.size)]

    def at(self, vector: SparseVector, steps: int = 0) -> SparseVector:
        """A combination of the variables, so many steps on, in the unknowns of the run."""
        if min(vector, default=0) < 0:
            raise LookupError("there is no step before the first")
        places = ((c, *divmod(index, self.model.step.size)) for index, c in vector.items())
        return combined((c, self._values[i][k + steps]) for c, k, i in places)

    def follows(self, form: QuadraticForm, vectors: Sequence[SparseVector], argument: Decomposition) -> bool:
        """Whether the argument shows that form ≥ Σ wᵢ‖vᵢ‖², for all members of the classes."""
        parts = [(weight, square(self.at(vector))) for weight, vector in argument.squares]
        for weight, rule, subject, arguments in argument.multiples:
            if rule not in get_args(Rule):
                return False
            given = (self.at(own) if isinstance(own, SparseVector) else own for own in arguments)
            parts.append((weight, getattr(self.subjects[subject], rule)(*given)))
        return self.run.is_sum(form - squared_norm(*zip(argument.weights, map(self.at, vectors), strict=True)), parts)

    def V(self, proof: Lyapunov, step: int) -> QuadraticForm:
        return QuadraticForm((c, self.at(a, step), ONE if b is None else self.at(b, step)) for c, a, b in proof.V)


def depending_on_the_measured(model: Model) -> list[SparseVector]:
    """What must see only the measured part of the state, as the calls must, for the rest to be left out."""
    return [*map(model.later, model.forms), *map(model.prediction, model.forms), *model.forcing]


def moves_with_its_prediction(run: Execution, part: Unread) -> bool:
    """Whether u⁺ − u is a multiple of ũ − u, so that an image of u rests only if that of its prediction does."""
    model, (form, factor) = run.model, part
    return factor != 1 and not run.at(model.later(form) - form - (1 - factor) * (model.prediction(form) - form))


def is_valid(model: Model, proof: Lyapunov) -> bool:
    try:
        return _is_lyapunov(model, proof)
    except (LookupError, ValueError, TypeError, AttributeError):  # it names a call or a rule that there is not
        return False


def _is_lyapunov(model: Model, proof: Lyapunov) -> bool:
    run = Execution(model, proof.window + 1)
    V, following = run.V(proof, 0), run.V(proof, 1)
    parts = map(unit, model.step.state), model.measured, (part.form for part in model.unread)
    state, measured, unread, later = ([*map(run.at, own)] for own in (*parts, depending_on_the_measured(model)))
    return (
        0 <= proof.rate <= 1
        and all(abs(part.factor) <= 1 for part in model.unread)
        and all(moves_with_its_prediction(run, part) for part in model.imaged)
        and run.run.reads_only(state, measured, unread, later)
        and run.follows(V, model.measured, proof.positivity)
        and run.follows(
            proof.rate**2 * V - following, model.moves + model.gaps if proof.rate == 1 else [], proof.decrease
        )
        and (not proof.bounded or run.follows(V, [model.forcing[k] for k in proof.bounded], proof.forcing))
    )
