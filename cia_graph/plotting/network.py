"""Pictures of a network from above: its edges' costs, their uncertainty, and routes on it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator, PercentFormatter

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.guarantee import percent
from cia_graph.errors import InputError
from cia_graph.io.frames import edge_lines
from cia_graph.io.records.times import parse_times
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import Network
from cia_graph.network.units import METRES_PER_SECOND, SECONDS
from cia_graph.plotting import style
from cia_graph.plotting.canvas import COLOURS, DASHES, NetworkCanvas, colour_scale

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route


SIDES = [(x, y) for x in (0, -1, 1) for y in (1, -1, 0) if x or y]
# How far the middle of a node's name lies from it, as shares of the map's width and height.
NAME_REACH = (0.07, 0.04)
# Slow roads are dark, and stand out.
SPEED_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0.0, 0.88, 256)))
# An edge that costs what it usually does is faint, and one at this many times that is darkest.
DELAY_COLOURS = LinearSegmentedColormap.from_list(
    "delay", [style.FAINT, "#E69F00", "#B2182B", "#40001A"]
)
MOST_DELAY = 4.0


def plot_network(
    planner: RoutePlanner,
    *,
    by: Literal["estimate", "uncertainty"] = "estimate",
    alpha: float = 0.1,
    depart: Any = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw every edge, on the right-hand side of its road.

    Args:
        planner: A fitted planner.
        by: ``estimate`` colours each edge by its cost, and dashes the predicted ones.
            ``uncertainty`` colours edges by the width of their intervals, and leaves grey those
            whose labels are known.
        alpha: The share of edges that the intervals may miss.
        depart: From readings or journeys, the time to show.
        unit: The unit of cost, for the labels; by default, the planner's label and its unit.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(100))
        >>> ax = plot_network(planner, ax=Figure().subplots())
    """
    if by not in ("estimate", "uncertainty"):
        raise InputError(f"by must be 'estimate' or 'uncertainty', not {by!r}")
    edges, canvas = planner.edges(alpha=alpha, depart=depart), NetworkCanvas(planner.network, ax)
    known, values, template = edges["known"].to_numpy(bool), edges["estimate"].to_numpy(), "Edge {}"
    if by == "uncertainty":
        values = (edges["upper"] - edges["lower"]).to_numpy()
        template = f"Width of an edge's {percent(1 - alpha)} interval"
    exact = known & (by == "uncertainty" and planner.evidence == "labels")
    shown = canvas.usable & ~exact
    scale, caption = colour_scale(values[shown]), style.cost_label(planner, template, unit)
    # An unbounded interval takes the darkest colour.
    values = np.minimum(values, np.finfo("f4").max)
    if exact.any():
        measured, predicted = canvas.draw_lanes(known)
        measured.set_color(style.FAINT)
        predicted.set(array=values[shown], cmap=scale.cmap, norm=scale.norm)
        keys = [Line2D([], [], color=colour) for colour in (style.FAINT, COLOURS(0.6))]
        canvas.explain(known, keys, scale, caption)
    else:
        canvas.colour_lanes(known, values, scale, caption)
    return canvas.ax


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
        unit: The unit of cost, for the labels; by default, the planner's label and its unit.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(100))
        >>> ax = plot_route(planner, planner.route(1, 30), ax=Figure().subplots())
    """
    network, canvas = planner.network, NetworkCanvas(planner.network, ax)
    ax, places, known = canvas.ax, canvas.places, style.measured_edges(planner)
    roads, widths = edge_lines(network, places), np.where(canvas.usable, 1.0, 0.4) * canvas.widths
    ax.add_collection(
        LineCollection(list(roads), colors=style.FAINT, linewidths=widths, capstyle="round")
    )

    others = style.other_than(route, alternatives)
    keys = [_draw_route(ax, roads, known, route, style.ROUTE, width=3.6, height=4)]
    for rank, (other, colour) in enumerate(zip(others, cycle(style.OTHER_ROUTES))):
        height = 3 - rank / len(others)
        keys.append(_draw_route(ax, roads, known, other, colour, width=2.4, height=height))
    names = ["route", *["alternative"] * len(others)]
    labels = [
        f"{name}: {style.route_cost(shown)}"
        for name, shown in zip(names, [route, *others], strict=True)
    ]
    if not all(known[shown.edge_positions].all() for shown in (route, *others)):
        keys.append(Line2D([], [], color=style.INK, linewidth=2.4, linestyle=DASHES))
        labels.append("predicted edge")
    title = style.cost_label(planner, "{}", unit)
    if route.depart is not None:
        title += f" when leaving at {route.depart:%H:%M}"
    canvas.legend_below(keys, labels, f"{title}, with its {style.bound_name(route)}")

    name_ends(canvas, network, [route, *others])
    return ax


def name_ends(canvas: NetworkCanvas, network: Network, routes: Sequence[Route]) -> None:
    """Mark the first route's ends, and write their names clear of all the routes."""
    ax, places, route = canvas.ax, canvas.places, routes[0]
    stops = [places[network.node_positions(shown.nodes)] for shown in routes]
    busy = np.concatenate([*stops, *((line[1:] + line[:-1]) / 2 for line in stops)])
    for end, word, marker in [(0, "from", "o"), (-1, "to", "s")]:
        place = stops[0][end]
        ax.plot(*place, marker, color=style.INK, markeredgecolor="white", markersize=9, zorder=5)
        side = _freest_side((busy - place) / (np.ptp(places, axis=0) + 1e-12))
        _write_beside(ax, f"{word} {style.literal(route.nodes[end])}", place, side)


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
    roads: EdgeLines,
    known: Mask,
    route: Route,
    colour: str,
    *,
    width: float,
    height: float,
) -> Line2D:
    edges = np.asarray(route.edge_positions, dtype=np.int64)
    (line,) = ax.plot(*roads.take(edges).points.T, color=colour, linewidth=width, zorder=height)
    line.set_solid_capstyle("round")
    gaps = LineCollection(list(roads.take(edges[~known[edges]])), colors="white", zorder=height)
    gaps.set(linewidth=1.15 * width, linestyle=(0, (0.5, 1.1)))
    ax.add_collection(gaps)
    return line


def plot_speeds(
    planner: RoutePlanner, *, depart: Any = None, relative: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the expected speed on every edge, with the predicted ones dashed.

    Speeds are in km/h where the units are known, and otherwise in length per unit of cost. A
    network with no lengths is drawn as with ``relative``.

    Args:
        planner: A fitted planner.
        depart: From readings or journeys, the time to show; by default, all hours together,
            or with live readings, now.
        relative: Whether to show each edge's speed as a share of its own over all hours. That
            picks out congestion, where plain speeds mostly pick out the class of road.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(100))
        >>> ax = plot_speeds(planner, ax=Figure().subplots())
    """
    edges = planner.edges(depart=depart)
    distance, unit = (None, "") if relative else _distances(planner)
    caption, relative = style.literal(f"Speed ({unit})"), distance is None
    if distance is None:
        if planner.evidence == "labels":
            raise InputError("with one label a link, speeds need lengths, and cannot be relative")
        distance = style.without_live(planner).edges()["estimate"].to_numpy()
        caption = "Share of its usual speed"
    speeds = distance / edges["estimate"].where(edges["estimate"] > 0).to_numpy()

    canvas = NetworkCanvas(planner.network, ax)
    scale = colour_scale(speeds[canvas.usable], SPEED_COLOURS.with_extremes(bad=style.FAINT))
    bar = canvas.colour_lanes(edges["known"].to_numpy(bool), speeds, scale, caption)
    if relative:
        bar.formatter = PercentFormatter(1, decimals=0)
    when = "" if planner.evidence == "labels" else " over all hours"
    if depart is None and "live" in planner.summary():
        depart = planner.summary()["live"]["now"]
    if depart is not None:
        time = parse_times(depart, timezone=planner.summary()["timezone"], name="depart")[0]
        when = f" on {pd.Timestamp(time):%A at %H:%M}"
    canvas.ax.set_title(f"Speeds{when}", loc="left")
    return canvas.ax


def plot_live(
    planner: RoutePlanner, *, depart: Any = None, route: Route | None = None, ax: Axes | None = None
) -> Axes:
    """Draw how much longer than usual for the hour each edge takes, going by live readings.

    Args:
        planner: What ``RoutePlanner.live`` gave.
        depart: A later time, to show the forecast for; by default, now.
        route: A route to draw under the delays.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner, generate_readings
        >>> from cia_graph.synthetic.region import generate_region
        >>> town = generate_region(100)
        >>> feed = generate_readings(town, days=7, incidents=True)
        >>> planner = RoutePlanner(model="constant").fit(town, observations=feed)
        >>> plot_live(planner.live(feed.tail(500)), ax=Figure().subplots()).get_title("left")
        'Delays on Monday at 00:00'
    """
    about = planner.summary()
    if "live" not in about:
        raise InputError("this planner has no live readings: draw planner.live(readings)")
    now = pd.Timestamp(about["live"]["now"])
    if depart is not None:
        asked = parse_times(depart, timezone=about["timezone"], name="depart")[0]
        now = max(now, pd.Timestamp(asked))
    edges, baseline = (model.edges(depart=now) for model in (planner, style.without_live(planner)))
    ratios = (edges["estimate"] / baseline["estimate"]).to_numpy()

    canvas = NetworkCanvas(planner.network, ax)
    canvas.widths = canvas.widths * np.nan_to_num(ratios, nan=1).clip(1, MOST_DELAY) ** 0.6
    scale = ScalarMappable(LogNorm(1, MOST_DELAY), DELAY_COLOURS)
    known, caption = edges["known"].to_numpy(bool), "Time, over the usual for the hour"
    bar = canvas.colour_lanes(known, ratios, scale, caption)
    bar.set_ticks([1, 1.5, 2, 3, 4], labels=["1×", "1.5×", "2×", "3×", "4×"])
    bar.ax.yaxis.set_minor_locator(NullLocator())
    if route is not None:
        roads = edge_lines(planner.network, canvas.places).take(np.asarray(route.edge_positions))
        canvas.ax.plot(*roads.points.T, color=style.OTHER_ROUTES[0], lw=9, alpha=0.5, zorder=0)
    canvas.ax.set_title(f"Delays on {now:%A at %H:%M}", loc="left")
    return canvas.ax


def _distances(planner: RoutePlanner) -> tuple[Floats | None, str]:
    """What to divide by each edge's cost to get its speed, and the unit of that speed."""
    network, metres = planner.network, planner.network.lengths_in_metres()
    if metres is not None and planner.unit in SECONDS:
        return metres / SECONDS[planner.unit] / METRES_PER_SECOND["km/h"], "km/h"
    if "length" not in network.features:
        return None, ""
    unit = f"{network.length_unit or 'length'} / {planner.unit or planner.label}"
    return network.features["length"].to_numpy(float), unit
