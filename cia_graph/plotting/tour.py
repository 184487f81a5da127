"""A tour on the map, beside the interval and any time window of each of its stops."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cia_graph.arrays import Floats
from cia_graph.conformal.guarantee import chance_in_words, percent
from cia_graph.errors import InputError
from cia_graph.io.frames import edge_lines
from cia_graph.io.records.links import EdgeFinder, walks_by_edges
from cia_graph.plotting import style
from cia_graph.plotting.canvas import NetworkCanvas

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner

# In inches. A long tour's picture is taller, so that each stop has room for its words.
WIDTH, LEAST_HEIGHT, HEIGHT_A_STOP = 12.0, 5.2, 0.3


def plot_tour(
    planner: RoutePlanner, tour: pd.DataFrame, *, axes: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """Draw a tour with its stops numbered, and beside it the interval of each arrival.

    Time windows are drawn behind those, each with its chance of being kept.

    Args:
        planner: The planner that gave the tour.
        tour: What ``RoutePlanner.tour`` gave. Stops that are not reached have no interval.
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
        axes = pyplot.subplots(1, 2, figsize=size_for(tour), layout="constrained")[1]
    left, right = axes
    _draw_legs(planner, tour[tour["status"] == "ok"], left)
    _draw_arrivals(planner, tour, right)
    return left, right


def size_for(tour: pd.DataFrame) -> tuple[float, float]:
    """The size of a figure for this tour."""
    return WIDTH, max(LEAST_HEIGHT, 1.5 + HEIGHT_A_STOP * len(tour))


def _draw_legs(planner: RoutePlanner, legs: pd.DataFrame, ax: Axes) -> None:
    network, canvas = planner.network, NetworkCanvas(planner.network, ax)
    roads = edge_lines(network, canvas.places)
    ax.add_collection(LineCollection(list(roads), colors=style.FAINT, linewidths=canvas.widths))
    ax.set_title("The tour", loc="left")
    if legs.empty:
        return
    sources, targets = (
        network.node_positions([nodes[end] for nodes in legs["nodes"]]) for end in (0, -1)
    )
    for edges in walks_by_edges(EdgeFinder(network), legs["edges"], sources).paths:
        ax.plot(*roads.take(edges).points.T, color=style.ROUTE, linewidth=2.4, zorder=3)
    names: dict[int, list[str]] = {sources[0]: ["start"]}
    for number, node in enumerate(targets, 1):
        names.setdefault(node, []).append(str(number))
    look: dict[str, Any] = {"color": "white", "size": "small", "weight": "bold", "zorder": 5}
    badge = {"boxstyle": "round", "facecolor": style.INK, "edgecolor": "white"}
    for node, labels in names.items():
        x, y = canvas.places[node]
        ax.text(x, y, ", ".join(labels), ha="center", va="center", bbox=badge, **look)


def _draw_arrivals(planner: RoutePlanner, tour: pd.DataFrame, ax: Axes) -> None:
    clocked, rows = "arrival" in tour and tour["arrival"].notna().any(), np.arange(len(tour))
    if clocked:
        times = [tour[name] for name in ("arrival", "earliest", "latest")]
        estimate, lower, upper = (dates.date2num(column.to_numpy()) for column in times)
        first, last = times[1].dt.floor("min"), times[2].dt.ceil("min")
        words = [
            f"{a} to {b}"
            for a, b in zip(*(column.dt.strftime("%H:%M") for column in (first, last)), strict=True)
        ]
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.DateFormatter("%H:%M"))
        caption = f"Arrival, leaving on {tour['depart'].iloc[0]:%A at %H:%M}"
    else:
        estimate, lower, upper = tour[["estimate", "lower", "upper"]].to_numpy(float).T
        words = list(map(style.cost_in_words, estimate, lower, upper))
        caption = style.cost_label(planner, "{} from the start", None)
    bounded = np.isfinite(upper - lower)
    look: dict[str, Any] = {"linewidth": 9, "alpha": 0.4, "label": "Arrival"}
    ax.hlines(rows[bounded], lower[bounded], upper[bounded], style.ROUTE, **look)
    ax.plot(estimate, rows, "o", color=style.ROUTE, markersize=5)
    for row in np.flatnonzero(np.isfinite(estimate)).tolist():
        text, x = (words[row], upper[row]) if bounded[row] else ("unbounded", estimate[row])
        ax.annotate(text, (x, row), (6, 0), textcoords="offset points", va="center", size="small")
    names = [
        style.literal(f"{number} (node {leg.target})" + "\nnot reached" * (leg.status != "ok"))
        for number, leg in enumerate(tour.itertuples(), 1)
    ]
    ax.set_yticks(rows, names)
    if "closes" in tour:
        windows = tour[["opens", "closes"]].to_numpy()
        windows = dates.date2num(windows) if clocked else windows.astype(float)
        ax.update_datalim([(end, 0) for end in windows[np.isfinite(windows)]])
        ax.autoscale_view()
    left, right = ax.get_xlim()
    ax.set(xlim=(left, right + 0.25 * (right - left)), ylim=(len(tour) - 0.5, -0.5))
    level = tour.attrs.get("guarantee", {}).get("level")
    title = f"{percent(level)} intervals" if level else "Intervals"
    style.finish_chart(ax, caption, "Stop")
    if "closes" in tour:
        _draw_windows(windows, tour["probability_on_time"].to_numpy(), ax)
        if every := chance_in_words(tour["probability_all_on_time"].iloc[-1]):
            title += f"; every stop is on time with a chance of {every}"
    ax.set_title(title, loc="left")


def _draw_windows(windows: Floats, chances: Floats, ax: Axes) -> None:
    """Each time window as a band, which runs off the chart where it has no end, and its chance."""
    rows = np.flatnonzero(np.isfinite(windows).any(axis=1))
    opens, closes = np.where(np.isnan(windows), ax.get_xlim(), windows)[rows].T
    look: dict[str, Any] = {"color": style.FAINT, "alpha": 0.6, "zorder": 0}
    ax.barh(rows, closes - opens, 0.7, opens, label="Time window", **look)
    beside = ax.secondary_yaxis("right")
    due = np.flatnonzero(np.isfinite(windows[:, 1]))
    beside.set_yticks(due, [chance_in_words(chance) for chance in chances[due]])
    beside.set_ylabel("Chance of being on time")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    ax.legend(loc="upper right", fontsize="small")
