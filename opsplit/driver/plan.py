"""The one interface between the planner and the driver: a method, and how its variables are read as an answer."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from ..certificates.certificate import Certificate
from ..operators.core.errors import ShapeError
from ..operators.core.memo import lazy
from ..operators.core.node import Node
from ..operators.core.shapes import Shape
from ..operators.monotone.block import Block
from ..operators.spaces import arrays
from ..operators.spaces.arrays import Array
from ..operators.spaces.virtual import ArrayLike
from ..optimality.saddle import Saddle
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from .templates import Slotted, Template, on_shared_template

# One array, or a tuple of them for several unknowns.
Blocks: TypeAlias = Array | tuple[Array, ...]
Start: TypeAlias = ArrayLike | None
# x, and a dual for each term.
Proposal: TypeAlias = tuple[Array, Sequence[Array]]


class Plan:
    """A scheme or a reduction whose shapes are all known, which runs as written.

    The planner's plans override what they can do beyond that: tune their metric, search for a step, propose an answer
    or give way to another plan. Each such decision depends on counts and on the iterates alone, so a resumed run makes
    the same ones.

    Attributes:
        shape: The shape in which the user expects the answer, if not that of the first variable.
        is_automatic: Whether the planner chose the method, so that any x that passes will do.
        may_polish: Whether it has any `proposals`.
        searches: Whether its forward steps have no known constant, so that the run must search for one.
        tuning_period: The fewest iterations between changes, if the metric is tuned entry by entry; otherwise 0.
        term_count: The number of terms, if the planner chose the method and x is its first variable; otherwise 0.
        precision: That of the user's data, if the run has its own.
        constant: What the user's objective exceeds this one by.
    """

    is_automatic = may_polish = searches = False
    tuning_period = term_count = 0
    precision: np.dtype | None = None
    constant = 0.0

    def __init__(self, method: Scheme | Reduction, shape: tuple[int, ...] | None = None) -> None:
        self.method, self.shape = method, shape
        self.scheme = method.scheme if isinstance(method, Reduction) else method
        self.triple = self.scheme._triple

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in ("saddle", "certificate", "slotted")}

    @property
    def sources(self) -> list[Node]:
        """The expressions that a run reads data from."""
        return [self.triple]

    @lazy
    def saddle(self) -> Saddle:
        return Saddle(self.triple)

    @lazy
    def slotted(self) -> Slotted:
        """Its step, as a template and the values of its slots."""
        shared = on_shared_template(self.triple) if self.stores_its_variables else None
        return shared or Slotted(Template(self.method._runnable, self.triple), {})

    @lazy
    def certificate(self) -> Certificate:
        """The certificate, without the long eigenvalue searches that only a close call needs."""
        return self.method._quick_certificate

    @lazy
    def norm(self) -> Block:
        """𝒮, up to a scalar."""
        return self.triple.metric if self.triple.relaxation.scalar is not None else self.certificate.S

    @property
    def stores_its_variables(self) -> bool:
        """Whether the state is c itself."""
        return self.method is self.scheme and self.scheme._has_metric

    @property
    def is_proven(self) -> bool:
        return self.certificate.proven

    @property
    def has_norm(self) -> bool:
        """Whether a norm on the state is known in which the step is averaged, if it is proven at all."""
        return self.scheme._has_metric or (
            isinstance(self.method, Reduction) and self.method._form.proximal is not None
        )

    @property
    def violation(self) -> str | None:
        return self.method.certify().failure if self.certificate.verdict == "violated" else None

    def given(self, x0: Start) -> list[Array]:
        """The arrays in a starting point."""
        if x0 is None:
            return []
        pieces = list(x0) if isinstance(x0, tuple | list) else [x0]
        if all(isinstance(x, numbers.Number | list | tuple) for x in pieces):
            # Plain numbers are the entries of x, unless there is one for each of several scalar variables.
            are_numbers = all(isinstance(x, numbers.Number) for x in pieces)
            if isinstance(x0, list) or (are_numbers and len(pieces) == math.prod(self.triple.shapes[0] or ()) > 1):
                pieces = [x0]
        return [arrays.as_array(x, "x0", finite=True) for x in pieces]

    @property
    def vectors(self) -> list[tuple[str, Shape | None]]:
        """The name and the shape of each stored variable that is not a scalar."""
        method = self.method
        scalars = method._scalar_names if isinstance(method, Scheme) else ()
        return [pair for pair in zip(method.variables, method.shapes, strict=True) if pair[0] not in scalars]

    def first_state(self, given: Sequence[Array], like: Array) -> tuple[list[Array], dict[str, float]]:
        """The vectors and the scalars that a run begins with."""
        method, names = self.method, self.method.variables
        inputs = method._start_inputs if isinstance(method, Scheme) else None
        if isinstance(method, Scheme) and inputs is not None and len(inputs) != len(given) == len(names):
            state = dict(zip(names, given, strict=True))
            scalars = {name: arrays.as_float(arrays.reshape(state[name], (), name)) for name in method._scalar_names}
            return [
                arrays.reshape(arrays.convert(state[name], like), shape, "x0") for name, shape in self.vectors
            ], scalars
        given = [arrays.convert(x, like) for x in given]
        if isinstance(method, Reduction) and self.scheme._start_inputs is not None:
            return self._projected(self.scheme._started(given, like)[0]), {}
        if not isinstance(method, Scheme) or inputs is None:
            return self.start(given, like), {}
        return method._started(given if method._base is None else Plan(method._base).start(given, like), like)

    def restart_from(self, vectors: Sequence[Array]) -> list[Array] | None:
        """What to give the method's `start=` for a warm start, since old scalars and anchors would hold it back."""
        inputs = self.method._start_inputs if isinstance(self.method, Scheme) else None
        return None if inputs is None else [vectors[k] for k in inputs]

    def start(self, given: Sequence[Array], like: Array) -> list[Array]:
        """The state from the state itself, from every variable of the scheme, or from its first alone."""
        shapes = [shape or () for shape in self.method.shapes]
        if not given:
            # The engine copies its start, so on the host these take no memory.
            return [
                np.broadcast_to(like, shape) if arrays.is_host(like) else arrays.zeros(shape, like) for shape in shapes
            ]
        if len(given) == len(shapes) and (len(given) > 1 or self._takes_as_state(given[0])):
            return [arrays.reshape(x, shape, "x0") for x, shape in zip(given, shapes, strict=True)]
        if not self.scheme._has_metric:
            return self._projected(self.scheme._state_from(given, like))
        if len(given) not in (1, self.triple.size):
            raise ShapeError(f"x0 is one array, or a tuple of {len(shapes)} for ({', '.join(self.method.variables)})")
        if len(given) == 1 and self.scheme._solution is not None and given[0].shape != self.triple.shapes[0]:
            given = [self.scheme._solution.H.apply(given[0])]
        at = self.saddle.solution
        if len(given) == 1 and arrays.size(given[0]) == math.prod(self.triple.shapes[at] or ()):
            return self.from_variables({at: given[0]}, like)
        return self.from_variables(dict(enumerate(given)), like)

    def _takes_as_state(self, x: Array) -> bool:
        return self.triple.size == 1 or arrays.size(x) == math.prod(self.method.shapes[0] or ())

    def from_variables(self, known: dict[int, Array], like: Array) -> list[Array]:
        c = [
            arrays.reshape(known[i], shape, "x0") if i in known else arrays.zeros(shape or (), like)
            for i, shape in enumerate(self.triple.shapes)
        ]
        return self._projected(c)

    def _projected(self, c: list[Array]) -> list[Array]:
        if isinstance(self.method, Scheme):
            return c
        projector = self.method._projector
        return list(projector.run(c, projector.program.following))

    def retuned(
        self, tuning: Sequence[np.ndarray], moves: Sequence[np.ndarray], epsilon: float, lag: float
    ) -> list[np.ndarray]:
        """A better tuning, given how far each dual block, and then each one's subgradient, has moved.

        `epsilon` is the precision of the run, and `lag` its primal over its dual residual.
        """
        raise NotImplementedError

    def uniform_tuning(self, balance: float) -> list[np.ndarray]:
        raise NotImplementedError

    def tuned(self, tuning: Sequence[np.ndarray]) -> Plan:
        raise NotImplementedError

    def assuming(self, smoothness: float) -> Plan:
        """The same plan, with forward steps for gradients of this Lipschitz constant."""
        return self

    def proposals(self, c: Sequence[Array], balance: float, k: int, last_k: int) -> Iterator[Proposal | None]:
        """Answers that may be better than c̃ at step k, and `None` between spells of work.

        It was last asked at step `last_k`.
        """
        return iter(())

    def variables_at(self, x: Array, duals: Sequence[Array | None]) -> dict[int, Array]:
        """The variables of its scheme that these stand for."""
        raise NotImplementedError

    def point_of(self, c: Sequence[Array], balance: float) -> tuple[Array, Sequence[Array | None]]:
        """x, and the dual of each term that c̃ decides."""
        raise NotImplementedError

    def should_give_way(self, k: int, error: float) -> bool:
        """Whether the error after k steps shows that `successor` would end sooner."""
        return False

    def successor(self) -> Plan | None:
        """A plan for the same terms whose steps are dearer and fewer."""
        return None

    def answer(self, c: Sequence[Array], balance: float) -> Blocks:
        return arrays.reshape(self._solution(c), self.shape)

    def _solution(self, c: Sequence[Array]) -> Array:
        x = c[self.saddle.solution]
        return x if self.scheme._solution is None else self.scheme._solution.apply(x)

    def objective(self, c: Sequence[Array], x: Blocks) -> float | None:
        value = math.nan if self.saddle.functions is None else self.saddle.primal(c)
        return None if math.isnan(value) else value

    def duals(self, c: Sequence[Array]) -> tuple[Array, ...]:
        return tuple(x for x, is_dual in zip(c, self.saddle.dual, strict=True) if is_dual)


def as_written(method: Scheme | Reduction, x0: Start) -> Plan:
    """The problem of a user's method. Shapes that its data leave open come from `x0`, or are scalars."""
    plan = Plan(method)
    given, triple = plan.given(x0), plan.triple
    if None not in triple.shapes:
        fits_first = len(given) == 1 and plan.scheme._solution is None
        fits_first = fits_first and arrays.size(given[0]) == math.prod(triple.shapes[plan.saddle.solution] or ())
        return Plan(method, tuple(given[0].shape) if fits_first else None)
    scheme, shapes = plan.scheme, list(plan.scheme.shapes)
    places = [i for i, name in enumerate(scheme.variables) if name not in scheme._scalar_names]
    if len(given) == len(shapes):
        given = [given[i] for i in places]
    elif (inputs := scheme._start_inputs) is not None:
        places = [places[k] for k in inputs]
    for i, x in zip(places, given if len(given) == len(places) else given[:1], strict=False):
        shapes[i] = shapes[i] or tuple(x.shape) or (1,)
    is_scalar = shapes[places[0]] is None or (bool(given) and not given[0].shape)
    while None in (shapes := list((scheme := scheme._shaped(shapes)).shapes)):
        shapes[shapes.index(None)] = (1,)
    shaped = Reduction(scheme, method._relaxation) if isinstance(method, Reduction) else scheme
    return Plan(shaped, () if is_scalar else None)
