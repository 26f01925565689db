"""Several methods on one problem, by iterations, by time and by applications of its maps."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..driver.acceleration import Accelerate
from ..driver.result import Result
from ..engines.engine import EngineName
from ..operators.core.errors import InputError, OpsplitWarning, located
from ..operators.core.names import ascii_name
from ..operators.functions.base import Function
from ..operators.functions.binding import resolved
from ..operators.resolvents.maps import Map, scheme_of
from ..operators.spaces.virtual import ArrayLike
from ..planner.runs import RunOptions, prepared
from ..schemes.catalogue import Part, scheme
from ..schemes.reduction import Reduction
from ..schemes.scheme import Scheme
from ..solving.entry import solve
from ..solving.options import check_names
from .costs import applications
from .plots import plot_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Method = str | Scheme | Reduction

_AXES = {"iteration": "iteration", "time": "seconds", "applications": "applications of the maps"}
_HEADINGS = ("method", "status", "iterations", "seconds", "applications", "residual", "objective")


@dataclass(frozen=True)
class Run:
    """One method's run. The arrays have an entry for each of the run's checks.

    Attributes:
        time: The run's seconds, spread evenly over its iterations.
        applications: How often the problem's maps or their adjoints had been applied.
        residual: The larger of the relative primal and dual residuals.
    """

    result: Result
    iteration: np.ndarray
    time: np.ndarray
    applications: np.ndarray
    residual: np.ndarray


class Comparison(Mapping[str, Run]):
    """The run of each method, by name. It prints as a table."""

    def __init__(self, runs: Mapping[str, Run]) -> None:
        self._runs = dict(runs)

    def __getitem__(self, name: str) -> Run:
        return self._runs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def plot(
        self, by: Literal["iteration", "time", "applications"] | None = None, ax: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Draw the residuals by "iteration", "time" or "applications", or by all three, and return the figure."""
        if by is not None and by not in _AXES:
            raise InputError(f"by is one of {', '.join(_AXES)}, not {by!r}")
        if by is None and ax is not None and np.array(ax, dtype=object).size == 1:
            by = "iteration"
        return plot_curves({name: vars(run) for name, run in self.items()}, {by: _AXES[by]} if by else _AXES, ax)

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                name,
                run.result.status,
                f"{run.result.iterations:,}",
                f"{run.result.time:.3f}",
                f"{run.applications.max(initial=0):,}",
                f"{run.residual[-1]:.1e}" if len(run.residual) else "",
                "" if run.result.objective is None else f"{run.result.objective:.8g}",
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
    methods: Sequence[Method | Map] | Mapping[str, Method | Map],
    objective: Function | None = None,
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = 10_000,
    time_limit: float | None = None,
    accelerate: Accelerate = False,
    engine: EngineName = "auto",
    **parts: Part,
) -> Comparison:
    """Run several methods on one problem. The answer prints as a table, and has `plot()`.

    Args:
        methods: A list of names from the catalogue, and of schemes (triples or update rules), reductions and
            resolvent expressions, with or without their data; or a dict of them by label.
            With an objective, "auto" is what `solve` would do unasked.
        objective: The problem as a function, which is fitted to each method as by `solve(objective, method)`.
        accelerate: As for `solve`, like `x0`, `tol`, `max_iter`, `time_limit` and `engine`, but off by default.
        **parts: The problem as `f`, `g`, `A` and the other parts of `scheme`. Each method takes the metrics and
            steps that it has, and those left out are chosen.
    """
    if objective is not None and parts:
        raise InputError(f"give the problem as an objective or as parts, not both; {', '.join(parts)} is a part")
    check_names(accelerate, "accelerate")
    runs, problems = {}, {}
    for label, given in _labelled(methods).items():
        with located(label):
            problems[label] = _posed(given, objective, parts)
    if unused := [key for key in parts if not any(key in taken for *_, taken in problems.values())]:
        raise InputError(f"none of the methods has a part {unused[0]!r}")
    for label, (what, method, _) in problems.items():
        is_planned = what is objective and method is None
        speed = accelerate or (None if is_planned else False)
        with located(label):
            result = solve(what, method, x0, tol, max_iter, time_limit, accelerate=speed, engine=engine, progress=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", OpsplitWarning)  # the run itself has given them
            counts = applications(result, prepared(what, RunOptions(method, speed, "numpy"), x0), tol)
        history = result.history
        k, residual = history["iteration"], np.maximum(history["primal_residual"], history["dual_residual"])
        runs[label] = Run(result, k, result.time * k / max(result.iterations, 1), counts, residual)
    return Comparison(runs)


def _labelled(methods: Sequence[Method | Map] | Mapping[str, Method | Map]) -> dict[str, Method]:
    if not isinstance(methods, Mapping | list | tuple) or not methods:
        raise InputError(
            f"compare takes a list or a dict of methods first, and then the problem; not {type(methods).__name__}"
            + (" with no members" if isinstance(methods, Mapping | list | tuple) else "")
        )
    labelled: dict[str, Method] = {}
    for label, method in methods.items() if isinstance(methods, Mapping) else ((_name(m), m) for m in methods):
        method = scheme_of(method) if isinstance(method, Map) else method
        if not isinstance(method, str | Scheme | Reduction):
            advice = "; give update rules as iteration(rule)" * callable(method)
            raise InputError(f"a method is a name, a scheme or a reduction, not {type(method).__name__}{advice}")
        labelled[f"{label} ({len(labelled) + 1})" if str(label) in labelled else str(label)] = method
    return labelled


def _name(method: Method | Map) -> str:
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
