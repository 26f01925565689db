"""Drawing a region of worst cases, with the boundary of the paper's condition on top."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..operators.core.formula import plotted
from ..worst_case.region import Region
from .plots import _axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"linear": "#3d8f5f", "converges": "#a9cdea", "unknown": "#e3e3e3", "fails": "#f2ac94"}
_CONDITION = "the paper's condition"
# The condition is cheap, so its boundary is placed between two grid points by this many bisections.
_BISECTIONS = 6
_BELOW = 0.5  # inches from the axes to the legend, which leaves room for the labels


@plotted.register(Region)
def plot_region(region: Region, ax: Axes | None = None) -> Figure:
    """Draw the rate against one scalar, or a map of verdicts and rates over two. Returns the figure."""
    figure, (panel,) = _axes(1, ax)
    from matplotlib.patches import Patch
    from matplotlib.transforms import ScaledTranslation

    (_draw_rates if len(region.values) == 1 else _draw_map)(region, panel)
    labels = (name.replace("$", r"\$") for name in region.values)
    panel.set(**dict(zip(("xlabel", "ylabel"), labels, strict=False)))
    patches = [Patch(color=colour, label=verdict) for verdict, colour in _COLOURS.items() if verdict in region.verdicts]
    handles = patches + panel.get_legend_handles_labels()[0]
    place = panel.transAxes + ScaledTranslation(0, -_BELOW, figure.dpi_scale_trans)
    panel.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=place, ncols=3, frameon=False
    )
    return figure


def _edges(values: np.ndarray) -> np.ndarray:
    """The ends of the cells whose middles these are."""
    if len(values) == 1:
        return values + np.array([-0.5, 0.5]) * (abs(values) or 1.0)
    middles = (values[1:] + values[:-1]) / 2
    return np.r_[2 * values[0] - middles[0], middles, 2 * values[-1] - middles[-1]]


def _crossing(region: Region, first: tuple[int, ...], second: tuple[int, ...]) -> np.ndarray:
    """Where the condition changes between two neighbours on the grid."""
    a, b = (np.array([v[k] for v, k in zip(region.values.values(), at, strict=True)]) for at in (first, second))
    for _ in range(_BISECTIONS):
        middle = (a + b) / 2
        a, b = (middle, b) if region.holds_at(*middle) == region.condition[first] else (a, middle)
    return (a + b) / 2


def _draw_rates(region: Region, ax: Axes) -> None:
    (values,) = region.values.values()
    edges = _edges(values)
    for left, right, verdict in zip(edges, edges[1:], region.verdicts, strict=False):
        ax.axvspan(left, right, color=_COLOURS[verdict], linewidth=0, alpha=0.4 if verdict == "linear" else 1)
    is_proven = np.isin(region.verdicts, ("linear", "converges"))
    ax.plot(values, np.where(is_proven, region.rates, np.nan), color="black", label="proven rate")
    ax.plot(values, region.attained, ".", color="black", markersize=4, label="attained")
    for count, k in enumerate(np.flatnonzero(np.diff(region.condition)).tolist()):
        ax.axvline(_crossing(region, (k,), (k + 1,))[0], color="black", linestyle="--", label=_CONDITION * (not count))
    ax.set(xlim=edges[[0, -1]], ylabel="factor a step")
    ax.set_ylim(top=min(ax.get_ylim()[1], 1.5))


def _draw_map(region: Region, ax: Axes) -> None:
    from matplotlib.colors import LinearSegmentedColormap, ListedColormap

    x, y = map(_edges, region.values.values())
    codes = np.vectorize(list(_COLOURS).index)(region.verdicts)
    ax.pcolormesh(x, y, codes.T, cmap=ListedColormap(list(_COLOURS.values())), vmin=0, vmax=len(_COLOURS) - 1)
    if "linear" in region.verdicts:
        shades = LinearSegmentedColormap.from_list("rates", ["#0c3b22", _COLOURS["linear"], "#d5ecd4"])
        rates = np.ma.masked_where(region.verdicts != "linear", region.rates)
        ax.figure.colorbar(ax.pcolormesh(x, y, rates.T, cmap=shades, vmax=1), ax=ax, label="proven rate")
    if (boundary := _boundary(region)).size:
        ax.plot(*boundary.T, color="black", label=_CONDITION)


def _boundary(region: Region) -> np.ndarray:
    """By marching squares: segments between the crossings on the sides of each square, parted by NaN."""
    crossings: dict[frozenset[tuple[int, int]], np.ndarray] = {}
    points = []
    for i, j in np.ndindex(*(size - 1 for size in region.condition.shape)):
        corners = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)]
        sides = [(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
        for count, (a, b) in enumerate(
            side for side in sides if region.condition[side[0]] != region.condition[side[1]]
        ):
            if (key := frozenset((a, b))) not in crossings:
                crossings[key] = _crossing(region, a, b)
            points += [crossings[key], np.full(2, np.nan)][: 1 + count % 2]
    return np.array(points)
