"""Several methods on one problem, by iterations, by time and by applications of its maps."""

from __future__ import annotations

import html
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..driver.acceleration import Accelerate
from ..driver.result import Iterate
from ..engines.engine import EngineName
from ..operators.core.arguments import real_number
from ..operators.core.errors import InputError, located
from ..operators.core.names import ascii_name
from ..operators.core.node import Node
from ..operators.functions.base import Function
from ..operators.functions.binding import resolved
from ..operators.resolvents.maps import Map, scheme_of
from ..operators.spaces.virtual import ArrayLike
from ..schemes.catalogue import Part, scheme
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from ..solving.options import Options, Record, check_names
from .optimum import Optimum
from .plots import VALUES, Curve, plot_curves
from .proven_bounds import BoundCurve, bound_curve, quantity_of
from .runs import OF_X, Curves, Run, run_of, run_of_iterates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Method = str | Scheme | Reduction
# The iterates of another library, or a function that yields them.
Iterates = Iterable[Any] | Callable[[], Iterable[Any]]
Methods = Sequence[Method | Map | Iterates] | Mapping[str, Method | Map | Iterates]

_AXES = {"iteration": "iteration", "time": "seconds", "applications": "applications of the maps"}
_HEADINGS = ("method", "status", "iterations", "seconds", "applications", "residual", "objective")


class Comparison(Mapping[str, Run]):
    """The run of each method, by name. It prints as a table.

    A run has the arrays `iteration`, `time`, `applications`, `residual` and `objective`, the dict `history` of all its
    curves, its last `x`, its `status` and its `result`.
    """

    def __init__(self, runs: Mapping[str, Run], solution: Optimum) -> None:
        self._runs, self._solution = dict(runs), solution

    def __getitem__(self, name: str) -> Run:
        return self._runs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def plot(
        self,
        by: Literal["iteration", "time", "applications"] | None = None,
        ax: Axes | Sequence[Axes] | None = None,
        *,
        y: str | None = None,
        bound: Any = None,
        optimum: float | None = None,
        initial: float | None = None,
    ) -> Figure:
        """Draw a curve for each run by "iteration", "time" or "applications", or by all three. Returns the figure.

        Args:
            y: "residual"; "objective"; "suboptimality", its distance from the least value, which is the default
                beside a baseline, since that has no residual; or any recorded name, with its bound if it has one.
            bound: A result of `worst_case`, or a function of the iteration k. It is drawn beside the first run, or
                is a dict of those by the runs' labels. A worst case of a named measure chooses `y`.
            optimum: The least value. By default it is that of the reference, or of a solve to high precision.
            initial: The squared distance that a worst case's bound is a multiple of. If that is ‖x0 − x⋆‖², it may be
                left out.
        """
        if by is not None and by not in _AXES:
            raise InputError(f"by is one of {', '.join(_AXES)}, not {by!r}; name the quantity to draw as y=")
        if by is None and ax is not None and np.array(ax, dtype=object).size == 1:
            by = "iteration"
        bounds = dict(bound) if isinstance(bound, Mapping) else {} if bound is None else {next(iter(self)): bound}
        if unknown := [name for name in bounds if name not in self]:
            raise InputError(f"there is a bound for {unknown[0]!r}, but the runs are {', '.join(self)}")
        default = "residual" if all("residual" in run.history for run in self.values()) else "suboptimality"
        y = y or next(filter(None, map(quantity_of, bounds.values())), default)
        curves = []
        for name, values in self._values(y, optimum).items():
            run, beside = self[name], None
            if name in bounds:
                beside = bound_curve(bounds[name], y, run.iteration, values, initial, self._solution.squared_distance)
            elif f"{y}_bound" in run.history and y not in VALUES:
                beside = BoundCurve(run.history[f"{y}_bound"], "bound")
            curves.append(Curve(name, list(self).index(name), vars(run), values, beside))
        return plot_curves(curves, {by: _AXES[by]} if by else _AXES, y, ax)

    def _values(self, y: str, optimum: float | None) -> dict[str, np.ndarray]:
        """The curve of each run that has it."""
        name = y.replace("suboptimality", "objective") if isinstance(y, str) else y
        names = list(dict.fromkeys(key for run in self.values() for key in run.history if key != "iteration"))
        if name not in names:
            known = ", ".join([*names, *["suboptimality"] * ("objective" in names)])
            raise InputError(f"no run has {y!r}; ask compare for it with record=, or draw one of {known}")
        found = {label: run.history[name] for label, run in self.items() if name in run.history}
        if name == y:
            return found
        least = self._solution.value() if optimum is None else real_number(optimum, "optimum")
        return {label: np.abs(values - least) for label, values in found.items()}

    def _rows(self) -> list[tuple[str, ...]]:
        def last(values: np.ndarray, form: str) -> str:
            return format(values[-1], form) if len(values) and not np.isnan(values[-1]) else ""

        return [
            (
                name,
                run.status,
                f"{run.iteration.max(initial=0):,}",
                last(run.time if run.result is None else np.array([run.result.time]), ".3f"),
                last(run.applications, ",.0f"),
                last(run.residual, ".1e"),
                last(run.objective if run.result is None else np.array([run.result.objective], float), ".8g"),
            )
            for name, run in self.items()
        ]

    def __repr__(self) -> str:
        rows = [_HEADINGS, *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ([f"{cell:{'<' if k < 2 else '>'}{widths[k]}}" for k, cell in enumerate(row)] for row in rows)
        return "\n".join("  ".join(line).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        def line(tag: str, row: tuple[str, ...]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        body = "\n".join(line("td", row) for row in self._rows())
        return f"<table>\n<thead>{line('th', _HEADINGS)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def compare(
    methods: Methods,
    objective: Function | None = None,
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = 10_000,
    time_limit: float | None = None,
    accelerate: Accelerate = False,
    engine: EngineName = "auto",
    record: Record = None,
    reference: ArrayLike | Iterate | None = None,
    **parts: Part,
) -> Comparison:
    """Run several methods on one problem. The answer prints as a table, and has `plot()`.

    Args:
        methods: A list of names from the catalogue, and of schemes (triples or update rules), reductions and
            resolvent expressions, with or without their data; or a dict of them by label.
            With an objective, "auto" is what `solve` would do unasked. A method of another library is a generator
            of its iterates x₁, x₂, …, a function that gives one, or a list of them.
        objective: The problem as a function, which is fitted to each method as by `solve(objective, method)`.
        accelerate: As for `solve`, like `x0`, `tol`, `max_iter`, `time_limit` and `engine`, but off by default.
        record: Names to measure at every iteration: those that `solve` takes, and "squared_error" and "squared_step",
            which are ‖xₖ − x⋆‖² and ‖xₖ − xₖ₋₁‖². The residual and the objective are always measured.
        reference: The solution that errors are measured from, as x or as a result. By default it is computed.
        **parts: The problem as `f`, `g`, `A` and the other parts of `scheme`. Each method takes the metrics and
            steps that it has, and those left out are chosen.
    """
    if objective is not None and parts:
        raise InputError(f"give the problem as an objective or as parts, not both; {', '.join(parts)} is a part")
    check_names(record, "record")
    of_x, record = _of_x_and_the_rest(record)
    options = Options(None, x0, tol, max_iter, time_limit, None, accelerate, engine, None, False, record, None, 0.0)
    labelled, runs, problems = _labelled(methods), {}, {}
    for label, given in labelled.items():
        if not _gives_iterates(given):
            with located(label):
                problems[label] = _posed(given, objective, parts)
    has_iterates, first = len(problems) < len(labelled), next((what for what, *_ in problems.values()), None)
    used = {key for *_, taken in problems.values() for key in taken} | set("fghAB" * has_iterates)
    if unused := [key for key in parts if key not in used]:
        raise InputError(f"none of the methods has a part {unused[0]!r}")
    solution = Optimum(first, objective, parts, x0, reference)
    if has_iterates and solution.objective is None:
        raise InputError("iterates are measured by an objective; give one, or parts that make f(x) + g(Ax) + h(Bx)")
    for label, given in labelled.items():
        curves = Curves(of_x, bool(of_x or record is not None), x0, solution.x)
        with located(label):
            if label not in problems:
                assert solution.objective is not None
                runs[label] = run_of_iterates(given, solution.objective, options, curves)
                continue
            what, method, _ = problems[label]
            speed = accelerate or (None if what is objective and method is None else False)
            # The variables of a scheme that was fitted to an objective are not the user's to give.
            own = reference if record and what is not objective and _holds_variables(reference, what) else None
            runs[label] = run_of(what, replace(options, method=method, accelerate=speed, reference=own), curves)
    return Comparison(runs, solution)


def _of_x_and_the_rest(record: Record) -> tuple[list[str], Record]:
    """The names that every method has, and what is left for the recorder of a scheme."""
    if not isinstance(record, str | Collection):
        return list(OF_X) if record else [], record or None
    names = record.replace(",", " ").split() if isinstance(record, str) else record
    asked = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, True)
    own = [name for name in (*OF_X, "objective", "suboptimality", "residual") if asked.pop(name, False)]
    return own, (asked if isinstance(record, Mapping) else list(asked)) or None


def _holds_variables(reference: object, method: Any) -> bool:
    """Whether the reference is a point of this method's own, and not x alone or that of another."""
    if isinstance(reference, Iterate):
        return reference._plan.scheme.variables == getattr(method, "scheme", method).variables
    return isinstance(reference, tuple) and len(reference) == len(getattr(method, "scheme", method).variables)


def _gives_iterates(method: object) -> bool:
    if isinstance(method, str | Node | Scheme | Reduction):
        return False
    if not callable(method):
        return isinstance(method, Iterator | list | np.ndarray)
    try:
        inspect.signature(method).bind()
    except (TypeError, ValueError):
        return False
    return True


def _labelled(methods: Methods) -> dict[str, Any]:
    if not isinstance(methods, Mapping | list | tuple) or not methods:
        raise InputError(
            f"compare takes a list or a dict of methods first, and then the problem; not {type(methods).__name__}"
            + (" with no members" if isinstance(methods, Mapping | list | tuple) else "")
        )
    labelled: dict[str, Any] = {}
    for label, method in methods.items() if isinstance(methods, Mapping) else ((_name(m), m) for m in methods):
        method = scheme_of(method) if isinstance(method, Map) else method
        if not (isinstance(method, str | Scheme | Reduction) or _gives_iterates(method)):
            advice = "; give update rules as iteration(rule)" * callable(method)
            raise InputError(
                f"a method is a name, a scheme, a reduction or a generator, not {type(method).__name__}{advice}"
            )
        labelled[f"{label} ({len(labelled) + 1})" if str(label) in labelled else str(label)] = method
    return labelled


def _name(method: Method | Map | Iterates) -> str:
    if _gives_iterates(method):
        return getattr(method, "__name__", "iterates")
    if isinstance(method, Reduction):
        return f"{_name(method.scheme)}, reduced"
    return method if isinstance(method, str) else getattr(method, "name", None) or "scheme"


def _posed(
    method: Method, objective: Function | None, parts: Mapping[str, Part]
) -> tuple[Function | Scheme | Reduction, str | Scheme | None, list[str]]:
    """The first two arguments of `solve`, and the parts that they use."""
    if isinstance(method, Reduction):
        if not method.scheme.symbols:
            return method, None, []
        if objective is not None:
            raise InputError("a symbolic reduction cannot be fitted to an objective; give the problem as parts")
        bound, used = _with_parts(method.scheme, parts)
        return Reduction(bound, method._relaxation), None, used
    if isinstance(method, Scheme) and not method.symbols:
        return method, None, []
    if objective is not None:
        return objective, None if method == "auto" else method, []
    bound, used = _with_parts(method, parts)
    return bound, None, used


def _with_parts(method: str | Scheme, parts: Mapping[str, Part]) -> tuple[Scheme, list[str]]:
    if not parts:
        raise InputError("it has no data; give an objective, or parts such as f=, g= and A=")
    # A function or a map is never dropped, since the method would then solve another problem.
    taken = {key: value for key, value in parts.items() if key in set("fghAB") or _has(method, key, parts)}
    if isinstance(method, str):
        return scheme(method, **taken), list(taken)
    bindings = resolved([method._source], taken)
    return method._substituted(bindings).choose_metrics(), list(taken)


def _has(method: str | Scheme, key: str, parts: Mapping[str, Part]) -> bool:
    """Whether the method has the part, as it says by refusing the name of one that it has not."""
    if isinstance(method, Scheme):
        return key in {spelling for name in method.symbols for spelling in (name, ascii_name(name))}
    try:
        scheme(method, **{name: value for name, value in parts.items() if name == key or name in set("fghAB")})
    except InputError as error:
        return f"has no part {ascii_name(key)!r}" not in str(error)
    return True
