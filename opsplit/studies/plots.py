"""Drawing runs with Matplotlib, which is imported on first use."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..driver.result import Result
from ..operators.core.errors import InputError, UnsupportedError
from ..operators.core.formula import plotted
from ..operators.spaces import arrays
from ..solving.path import SolutionPath
from .proven_bounds import BoundCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEASURES = {
    "gap": "duality gap",
    "pi": r"$\Pi$",
    "bregman_flat": r"$D^\flat$",
    "bregman_sharp": r"$D^\sharp$",
    "psi": r"$\Psi$",
}
_VALUES = {"objective": "objective", "primal": "primal value", "dual": "dual value", "lagrangian": "Lagrangian"}
_PANELS = {
    "Relative residuals": {"primal_residual": "primal residual", "dual_residual": "dual residual"},
    "Distances": {"distance": r"$\|c^k - c^\star\|_\mathcal{S}$", "step": r"$\|c^k - c^{k-1}\|_\mathcal{S}$"},
    "Gaps": _MEASURES,
    "Gaps of the average": {f"ergodic_{name}": f"ergodic {label}" for name, label in _MEASURES.items()},
    "Values": _VALUES | {f"ergodic_{name}": f"ergodic {label}" for name, label in _VALUES.items()},
}
VALUES = _PANELS["Values"]
_LABELS = {name: label for names in _PANELS.values() for name, label in names.items()} | {
    "residual": "relative residual",
    "suboptimality": r"$|F(x_k) - F^\star|$",
    "squared_error": r"$\|x_k - x^\star\|^2$",
    "squared_step": r"$\|x_k - x_{k-1}\|^2$",
}
_BOUNDS = {"distance": "Fejér bound", "step": r"$O(1/\sqrt{k})$ bound"}
_MOST_CURVES = 200
_STYLES = ("-", "--", ":", "-.")


@plotted.register(Result)
def plot_history(result: Result, ax: Axes | None = None) -> Figure:
    """Draw a run's residuals, and what it recorded, with bounds on gaps and distances dashed. Returns the figure.

    Each kind of quantity has a panel. Given `ax`, they share it, except that values, which need a linear
    scale, are left out unless nothing else was recorded.
    """
    history = dict(result.history)
    # A block that each step solves exactly has a residual of rounding, which would squash the other.
    exact = [name for name in _PANELS["Relative residuals"] if np.all(history[name] < 1e-11)]
    if len(exact) == 1:
        del history[exact[0]]
    panels = {title: names for title, names in _PANELS.items() if names.keys() & history.keys()}
    if ax is not None:
        recorded = [title for title in panels if title != "Relative residuals"]
        titles = [title for title in recorded if title != "Values"] or recorded or list(panels)
        panels = {titles[0]: {name: label for title in titles for name, label in panels[title].items()}}
    figure, axes = _axes(len(panels), ax)
    has_bounds = any(name.endswith("_bound") for name in history)
    for panel, (title, names) in zip(axes, panels.items(), strict=True):
        _draw(panel, history, {name: label for name, label in names.items() if name in history}, title != "Values")
        if has_bounds:
            panel.set_xscale("log")  # on which a rate is a straight line
        if ax is None:
            panel.set_title(title)
        _finish(panel, "iteration")
    return figure


@plotted.register(SolutionPath)
def plot_path(path: SolutionPath, ax: Axes | None = None) -> Figure:
    """Draw each entry of x that is ever not zero against the first swept scalar. Returns the figure."""
    if not len(path):
        raise InputError("the path was interrupted before its first result, so there is nothing to draw")
    parts = path.x if isinstance(path.x, tuple) else (path.x,)
    entries = np.hstack([arrays.to_host(part).reshape(len(path), -1) for part in parts])
    label, entries = ("|x|", np.abs(entries)) if np.iscomplexobj(entries) else ("x", entries)
    sizes = np.nan_to_num(np.abs(entries)).max(axis=0)
    order = np.argsort(-sizes, kind="stable")[: max(1, np.count_nonzero(sizes))]
    (figure, (panel,)), (name, values) = _axes(1, ax), next(iter(path.swept.items()))
    panel.plot(values, entries[:, np.sort(order[:_MOST_CURVES])], linewidth=1.2, marker="." if len(path) < 3 else None)
    if values.min() > 0 and values.max() > 10 * values.min():
        panel.set_xscale("log")
    if values[0] > values[-1]:
        panel.invert_xaxis()  # so that the path reads from left to right
    panel.set_ylabel(f"{'entries' if order.size <= _MOST_CURVES else f'the {_MOST_CURVES} largest entries'} of {label}")
    _finish(panel, name.replace("$", r"\$"))
    return figure


class Curve(NamedTuple):
    """The values of one run. `position` gives its colour, and `columns` what they may be drawn against."""

    name: str
    position: int
    columns: Mapping[str, np.ndarray]
    values: np.ndarray
    bound: BoundCurve | None


def plot_curves(
    curves: Sequence[Curve], labels: Mapping[str, str], y: str, ax: Axes | Sequence[Axes] | None = None
) -> Figure:
    """Draw the curves of `y` against each of the labelled columns, one to a panel. Returns the figure."""
    figure, axes = _axes(len(labels), ax)
    shown: dict[tuple[str, str], Any] = {}
    for panel, (column, label) in zip(axes, labels.items(), strict=True):
        for curve in curves:
            if np.isnan(at := curve.columns[column]).any():
                continue  # another library's applications are not known
            style: dict[str, Any] = {"color": f"C{curve.position % 10}", "linewidth": 1.3}
            dashes = _STYLES[curve.position // 10 % len(_STYLES)]
            if y in VALUES:
                panel.plot(at, np.where(np.isfinite(curve.values), curve.values, np.nan), linestyle=dashes, **style)
            else:
                _semilogy(panel, at, curve.values, linestyle=dashes, **style)
            shown[curve.name, ""] = panel.lines[-1]
            if curve.bound is not None:
                _semilogy(panel, at, curve.bound.values, **style | {"linestyle": "--", "linewidth": 1.0})
                shown[curve.name, f": {curve.bound.label}"] = panel.lines[-1]
        if any(curve.bound is not None and "rate" not in curve.bound.label for curve in curves) and y != "distance":
            panel.set_xscale("log")  # on which a power of k is a straight line
        _finish(panel, label)
    axes[0].set_ylabel(_LABELS.get(y, y.replace("_", " ")))
    lines, names = list(shown.values()), [name.replace("$", r"\$") + note for name, note in shown]
    columns = max(1, math.ceil(len(names) / 10))
    # The names are set afterwards, since Matplotlib 3.9 leaves out any that starts with an underscore.
    blanks = ["?"] * len(names)
    if ax is None:
        legend = figure.legend(
            lines, blanks, loc="outside right center", fontsize="small", frameon=False, ncols=columns
        )
    else:
        legend = axes[-1].legend(lines, blanks, fontsize="small", frameon=False, ncols=columns)
    for text, name in zip(legend.texts, names, strict=True):
        text.set_text(name)
    return figure


def _axes(count: int, given: Axes | Sequence[Axes] | None) -> tuple[Figure, Sequence[Axes]]:
    if given is not None:
        axes = list(np.array(given, dtype=object).ravel())
        if len(axes) != count or not all(hasattr(panel, "semilogy") for panel in axes):
            raise InputError(f"ax must be {count if count > 1 else 'one'} Matplotlib Axes, not {given!r}")
        return axes[0].figure, axes
    try:
        pyplot = importlib.import_module("matplotlib.pyplot")
    except ImportError:
        raise UnsupportedError("plotting needs Matplotlib; install it with: pip install matplotlib") from None
    columns = count if count <= 3 else math.ceil(count / 2)
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(1.5 + 3.7 * columns, 3.6 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _draw(ax: Axes, history: Mapping[str, np.ndarray], names: Mapping[str, str], logarithmic: bool) -> None:
    k, drawn = history["iteration"], list[np.ndarray]()
    for index, (name, label) in enumerate(names.items()):
        values, colour = history[name], f"C{index % 10}"
        if len(values) and np.isinf(values).all():
            label += " (∞)"
        if not logarithmic:
            ax.plot(k, np.where(np.isfinite(values), values, np.nan), color=colour, label=label)
            continue
        _semilogy(ax, k, values, color=colour, label=label)
        bound = history.get(f"{name}_bound")
        if bound is not None and not any(np.array_equal(bound, other) for other in drawn):
            _semilogy(ax, k, bound, color=colour, linestyle="--", label=_BOUNDS.get(name, r"$O(1/k)$ bound"))
            drawn.append(bound)
    ax.legend(fontsize="small" if len(ax.lines) < 6 else "x-small", edgecolor="none")


def _semilogy(ax: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    """A curve with gaps where it is zero, negative or too large for the ticks of a logarithmic axis."""
    shown = np.where((y > 1e-100) & (y < 1e100), y, np.nan)
    ax.plot(x, shown, marker="." if len(x) < 3 else None, **style)
    if np.isfinite(shown).any():
        ax.set_yscale("log")


def _finish(ax: Axes, label: str) -> None:
    ax.set_xlabel(label)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
