"""Pictures of a network from above: its edges' costs, their uncertainty, and routes on it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from cia_graph.arrays import Floats
from cia_graph.conformal.guarantee import percent
from cia_graph.errors import InputError
from cia_graph.network.network import Network
from cia_graph.plotting import style
from cia_graph.plotting.layout import edge_lanes, has_coordinates, node_places

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route

SIZE = (7.5, 6.5)
DASHES = (0, (1.6, 1.0))
SIDES = [(x, y) for x in (0, -1, 1) for y in (1, -1, 0) if x or y]
# How far the middle of a node's name lies from it, as shares of the map's width and height.
NAME_REACH = (0.07, 0.04)
# Viridis from light to dark, without the yellow that is lost on white.
COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0.9, 0.0, 256)))


def plot_network(
    planner: RoutePlanner,
    *,
    by: Literal["estimate", "uncertainty"] = "estimate",
    alpha: float = 0.1,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw every edge, on the right-hand side of its road.

    Args:
        planner: A fitted planner.
        by: ``estimate`` colours each edge by its cost, and dashes the predicted ones.
            ``uncertainty`` colours the predicted edges by the width of their intervals, and
            leaves the measured ones grey.
        alpha: The share of edges that the intervals may miss.
        unit: The unit of cost, for the labels; by default, the name of the network's target.
        ax: Where to draw; by default, in a new figure.
    """
    if by not in ("estimate", "uncertainty"):
        raise InputError(f"by must be 'estimate' or 'uncertainty', not {by!r}")
    network, edges = planner.network, planner.edges(alpha=alpha)
    ax = style.axes_or_new(ax, SIZE)
    lanes = _lay_out(network, ax)[1]
    known, width = network.known, _line_widths(network)
    measured = LineCollection(list(lanes[known]), linewidths=width[known], label="measured")
    predicted = LineCollection(
        list(lanes[~known]), linewidths=1.3 * width[~known], label="predicted"
    )
    if by == "estimate":
        values, caption = edges["estimate"].to_numpy(), "Edge cost"
        norm = _colour_scale(values)
        measured.set(array=values[known], cmap=COLOURS, norm=norm)
        predicted.set(array=values[~known], cmap=COLOURS, norm=norm, linestyle=DASHES)
        keys = [Line2D([], [], color=style.INK, linestyle=line) for line in ("solid", DASHES)]
    else:
        values = (edges["upper"] - edges["lower"]).to_numpy()[~known]
        caption = f"Width of an edge's {percent(1 - alpha)} interval"
        norm = _colour_scale(values)
        measured.set(color=style.FAINT)
        # An unbounded interval takes the darkest colour.
        predicted.set(array=np.minimum(values, np.finfo("f4").max), cmap=COLOURS, norm=norm)
        keys = [Line2D([], [], color=colour) for colour in (style.FAINT, COLOURS(0.6))]
    ax.add_collection(measured)
    ax.add_collection(predicted)
    labels = [f"measured ({known.sum():,})", f"predicted ({(~known).sum():,})"]
    _legend_below(ax, keys, labels)
    scale = ScalarMappable(norm, COLOURS)
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.02, 0.2, 0.025, 0.6)), extend="max")
    bar.set_label(style.literal(style.with_unit(caption, unit or network.target)))
    bar.outline.set_visible(False)
    return ax


def plot_route(
    planner: RoutePlanner,
    route: Route,
    *,
    alternatives: Sequence[Route] = (),
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a route over the network, with its predicted edges dashed and its cost in the legend.

    Args:
        planner: The planner that gave the route.
        route: The route to stand out.
        alternatives: Other routes, such as ``planner.alternatives(source, target)``.
        unit: The unit of cost, for the labels; by default, the name of the network's target.
        ax: Where to draw; by default, in a new figure.
    """
    network = planner.network
    ax = style.axes_or_new(ax, SIZE)
    places = _lay_out(network, ax)[0]
    roads = list(places[np.column_stack([network.tail, network.head])])
    ax.add_collection(
        LineCollection(
            roads, colors=style.FAINT, linewidths=_line_widths(network), capstyle="round"
        )
    )

    others = [
        other
        for other in alternatives
        if not np.array_equal(other.edge_positions, route.edge_positions)
    ]
    keys = [_draw_route(ax, network, places, route, style.ROUTE, width=3.6, height=4)]
    for rank, (other, colour) in enumerate(zip(others, cycle(style.OTHER_ROUTES))):
        height = 3 - rank / len(others)
        keys.append(_draw_route(ax, network, places, other, colour, width=2.4, height=height))
    names = ["route", *["alternative"] * len(others)]
    labels = [
        f"{name}: {style.route_cost(shown)}"
        for name, shown in zip(names, [route, *others], strict=True)
    ]
    keys.append(Line2D([], [], color=style.INK, linewidth=2.4, linestyle=DASHES))
    title = style.literal(style.with_unit("Cost", unit or network.target))
    title += f", with its {style.bound_name(route)}"
    _legend_below(ax, keys, [*labels, "predicted edge"], title=title)

    stops = [places[network.node_positions(shown.nodes)] for shown in (route, *others)]
    busy = np.concatenate([*stops, *((line[1:] + line[:-1]) / 2 for line in stops)])
    for end, word, marker in [(0, "from", "o"), (-1, "to", "s")]:
        place = stops[0][end]
        ax.plot(*place, marker, color=style.INK, markeredgecolor="white", markersize=9, zorder=5)
        side = _freest_side((busy - place) / (np.ptp(places, axis=0) + 1e-12))
        _write_beside(ax, f"{word} {style.literal(route.nodes[end])}", place, side)
    return ax


def _freest_side(busy: Floats) -> tuple[int, int]:
    """The direction in which a name is furthest from these points, given in widths of the map."""
    return max(SIDES, key=lambda side: np.hypot(*(busy - np.multiply(side, NAME_REACH)).T).min())


def _write_beside(ax: Axes, text: str, place: Floats, side: tuple[int, int]) -> None:
    ax.annotate(
        text,
        tuple(place),
        xytext=(6 * side[0], 6 * side[1]),
        textcoords="offset points",
        horizontalalignment=("right", "center", "left")[side[0] + 1],
        verticalalignment=("top", "center", "bottom")[side[1] + 1],
        fontweight="bold",
        path_effects=[withStroke(linewidth=3, foreground="white")],
        zorder=6,
    )


def _draw_route(
    ax: Axes,
    network: Network,
    places: Floats,
    route: Route,
    colour: str,
    *,
    width: float,
    height: float,
) -> Line2D:
    edges = np.asarray(route.edge_positions, dtype=np.int64)
    steps = places[np.column_stack([network.tail[edges], network.head[edges]])]
    (line,) = ax.plot(*steps.reshape(-1, 2).T, color=colour, linewidth=width, zorder=height)
    line.set_solid_capstyle("round")
    gaps = LineCollection(list(steps[~network.known[edges]]), colors="white", zorder=height)
    gaps.set(linewidth=1.15 * width, linestyle=(0, (0.5, 1.1)))
    ax.add_collection(gaps)
    return line


def _colour_scale(values: Floats) -> Normalize:
    """A linear scale, or a square-root one where most values crowd at the bottom."""
    low, high = style.colour_limits(values)
    crowded = np.count_nonzero(values < low + 0.1 * (high - low)) > len(values) / 2
    return PowerNorm(0.5, low, high) if crowded else Normalize(low, high)


def _lay_out(network: Network, ax: Axes) -> tuple[Floats, Floats]:
    """Make the axes a map of the network, and give the places of its nodes and edges."""
    places = node_places(network)
    aspect = 1.0
    if not has_coordinates(network):
        ax.set_title("schematic: no coordinates", loc="right", fontsize="small", color="grey")
    elif network.geographic:
        aspect = 1 / np.cos(np.radians(places[:, 1].mean()))
    ax.set_aspect(aspect, adjustable="datalim")
    ax.update_datalim(places)
    ax.margins(0.03)
    ax.set_axis_off()
    return places, edge_lanes(network, places, aspect=aspect)


def _line_widths(network: Network) -> Floats:
    """Thinner lines in a larger network, and thicker ones for its faster roads."""
    usual = np.clip(50 / np.sqrt(network.n_edges), 0.3, 2.5)
    widths = np.full(network.n_edges, usual)
    if {"length", "free_flow_time"} <= set(network.features):
        speed = network.features["length"] / network.features["free_flow_time"]
        speed = speed.where(np.isfinite(speed) & (speed > 0))
        widths *= (speed / speed.median()).fillna(1.0).clip(0.6, 2.5).to_numpy() ** 0.6
    # Zone connectors are not real roads, whatever speed they are given.
    connector = ~(network.through[network.tail] & network.through[network.head])
    return np.where(connector, 0.45 * usual, widths)


def _legend_below(
    ax: Axes, keys: list[Line2D], labels: list[str], *, title: str | None = None
) -> None:
    ax.legend(
        keys, labels, title=title, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2
    ).set_frame_on(False)
