"""A tour on the map, beside the window for each of its stops."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cia_graph.conformal.guarantee import percent
from cia_graph.errors import InputError
from cia_graph.io.frames import edge_lines
from cia_graph.io.records.links import EdgeFinder, walks_by_edges
from cia_graph.plotting import style
from cia_graph.plotting.canvas import NetworkCanvas

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner

SIZE = (12.0, 5.2)


def plot_tour(
    planner: RoutePlanner, tour: pd.DataFrame, *, axes: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """Draw a tour with its stops numbered, and beside it the window for the arrival at each.

    Args:
        planner: The planner that gave the tour.
        tour: What ``RoutePlanner.tour`` gave. Stops that are not reached have no window.
        axes: The two axes to draw on. By default, those of a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(400))
        >>> tour = planner.tour([9, 65, 3, 9], service=10)
        >>> on_map, windows = plot_tour(planner, tour, axes=Figure().subplots(1, 2))
    """
    if not {"nodes", "edges", "status", "upper"} <= set(getattr(tour, "columns", ())):
        raise InputError("plot_tour needs the table that RoutePlanner.tour gives")
    if axes is None:
        axes = pyplot.subplots(1, 2, figsize=SIZE, layout="constrained")[1]
    left, right = axes
    _draw_legs(planner, tour[tour["status"] == "ok"], left)
    _draw_windows(planner, tour, right)
    return left, right


def _draw_legs(planner: RoutePlanner, legs: pd.DataFrame, ax: Axes) -> None:
    network, canvas = planner.network, NetworkCanvas(planner.network, ax)
    roads = edge_lines(network, canvas.places)
    ax.add_collection(LineCollection(list(roads), colors=style.FAINT, linewidths=canvas.widths))
    ax.set_title("The tour", loc="left")
    if legs.empty:
        return
    sources, targets = (
        network.node_positions([own[end] for own in legs["nodes"]]) for end in (0, -1)
    )
    for edges in walks_by_edges(EdgeFinder(network), legs["edges"], sources).paths:
        ax.plot(*roads.take(edges).points.T, color=style.ROUTE, linewidth=2.4, zorder=3)
    names: dict[int, list[str]] = {sources[0]: ["start"]}
    for number, node in enumerate(targets, 1):
        names.setdefault(node, []).append(str(number))
    look: dict[str, Any] = {"color": "white", "size": "small", "weight": "bold", "zorder": 5}
    badge = {"boxstyle": "round", "facecolor": style.INK, "edgecolor": "white"}
    for node, own in names.items():
        x, y = canvas.places[node]
        ax.text(x, y, ", ".join(own), ha="center", va="center", bbox=badge, **look)


def _draw_windows(planner: RoutePlanner, tour: pd.DataFrame, ax: Axes) -> None:
    clocked, rows = "arrival" in tour and tour["arrival"].notna().any(), np.arange(len(tour))
    if clocked:
        times = [tour[name] for name in ("arrival", "earliest", "latest")]
        estimate, lower, upper = (dates.date2num(own.to_numpy()) for own in times)
        first, last = times[1].dt.floor("min"), times[2].dt.ceil("min")
        words = [
            f"{a} to {b}"
            for a, b in zip(*(own.dt.strftime("%H:%M") for own in (first, last)), strict=True)
        ]
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.DateFormatter("%H:%M"))
        caption = f"Arrival, leaving on {tour['depart'].iloc[0]:%A at %H:%M}"
    else:
        estimate, lower, upper = tour[["estimate", "lower", "upper"]].to_numpy(float).T
        words = list(map(style.cost_in_words, estimate, lower, upper))
        caption = style.cost_label(planner, "{} from the start", None)
    bounded = np.isfinite(upper - lower)
    ax.hlines(rows[bounded], lower[bounded], upper[bounded], style.ROUTE, linewidth=9, alpha=0.4)
    ax.plot(estimate, rows, "o", color=style.ROUTE, markersize=5)
    for row in np.flatnonzero(np.isfinite(estimate)).tolist():
        text, x = (words[row], upper[row]) if bounded[row] else ("unbounded", estimate[row])
        ax.annotate(text, (x, row), (6, 0), textcoords="offset points", va="center", size="small")
    names = [
        style.literal(f"{number} (node {leg.target})" + "\nnot reached" * (leg.status != "ok"))
        for number, leg in enumerate(tour.itertuples(), 1)
    ]
    ax.set_yticks(rows, names)
    left, right = ax.get_xlim()
    ax.set(xlim=(left, right + 0.25 * (right - left)), ylim=(len(tour) - 0.5, -0.5))
    level = tour.attrs.get("guarantee", {}).get("level")
    ax.set_title(f"{percent(level)} windows" if level else "Windows", loc="left")
    style.finish_chart(ax, caption, "Stop")
