"""An interactive map in one HTML file, which needs no connection to show."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from html import escape
from itertools import cycle, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.guarantee import percent
from cia_graph.errors import CiaGraphError, InputError
from cia_graph.extras import import_extra
from cia_graph.io.atomic import write_text
from cia_graph.io.frames import in_degrees, route_lines
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import Network
from cia_graph.plotting import style
from cia_graph.plotting.canvas import edge_curves, has_coordinates, node_places

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner

ROUTE_COLUMNS = (
    "source",
    "target",
    "status",
    "nodes",
    "estimate",
    "lower",
    "upper",
    "unknown_edges",
)
EARTH_RADIUS_METRES = 6_378_137
MERCATOR_LATITUDE_LIMIT = 85.0
# Past this many edges a browser pans too slowly, so those far from the routes are left out.
MOST_EDGES = 50_000


def write_map(
    planner: RoutePlanner,
    routes: pd.DataFrame,
    path: str | PathLike[str],
    *,
    alpha: float | None = None,
    depart: Any = None,
) -> None:
    """Write a map of the network and these routes, to pan, zoom and point at in a browser.

    The file holds all that it needs, and opening it sends no request. With longitude and latitude
    it has a switch for a background from OpenStreetMap.

    Args:
        planner: A fitted planner.
        routes: The table from ``planner.routes``. Pairs with no route are left out.
        path: The HTML file to write.
        alpha: The share of edges that the intervals may miss; by default, that of ``routes``.
        depart: The time at which edges are costed, for a planner fitted on readings or journeys.
            By default, the routes' own if they all leave together, and otherwise any time.

    Raises:
        InputError: ``routes`` is not a table of this planner's routes.
        MissingExtraError: The ``maps`` extra is not installed.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(100))
        >>> with TemporaryDirectory() as folder:
        ...     write_map(planner, planner.routes([(1, 30)]), f"{folder}/routes.html")
    """
    import_extra("bokeh", extra="maps", purpose="An interactive map")
    from bokeh.embed import file_html
    from bokeh.layouts import column
    from bokeh.models.widgets import Div
    from bokeh.resources import INLINE

    network, on_earth = _as_drawn(planner.network)
    places = node_places(network)
    found = _found_routes(network, routes)
    promise = routes.attrs.get("guarantee", {})
    if alpha is None:
        alpha = round(1 - promise.get("level", 0.9), 12)
    lines = route_lines(network, found, places)
    shown = _edges_near(lines, network, places)
    chart = _blank_chart()
    switches = [_add_background(chart)] if on_earth else []
    usable = np.ones(network.n_edges, dtype=bool) if network.usable is None else network.usable
    if depart is None and "depart" in found and found["depart"].nunique(dropna=False) == 1:
        depart = None if found["depart"].isna().all() else found["depart"].iloc[0]
    edges = planner.edges(alpha=alpha, depart=depart).assign(usable=usable)
    _add_edges(chart, edge_curves(network, places).take(shown), edges.iloc[shown])
    _add_routes(chart, lines, found)
    chart.legend.update(click_policy="hide", location="top_left")

    lines_of_text = [promise.get("sentence"), _notes(planner, alpha, depart)]
    heading = Div(text=_heading(network, found, len(routes), lines_of_text), disable_math=True)
    page = column(heading, *switches, chart, sizing_mode="stretch_both", margin=8)
    write_text(Path(path), file_html(page, INLINE, title=network.name))


def _as_drawn(network: Network) -> tuple[Network, bool]:
    """The network in the projection of map tiles, if it can be put there; and whether it was."""
    with suppress(CiaGraphError):  # Its own coordinates still make a map, with no background.
        network = in_degrees(network)
    if not (network.geographic and has_coordinates(network)):
        return network, False
    if (lines := network.geometry) is not None:
        lines = replace(lines, points=_web_mercator(lines.points))
    return replace(network, coordinates=_web_mercator(node_places(network)), geometry=lines), True


def _found_routes(network: Network, routes: pd.DataFrame) -> pd.DataFrame:
    if missing := [name for name in ROUTE_COLUMNS if name not in getattr(routes, "columns", ())]:
        raise InputError(f"a map needs the table from planner.routes, with its {missing[0]!r}")
    found = routes[routes["status"] == "ok"]
    for trip, nodes in zip(_trips(found), found["nodes"], strict=True):
        if (network.node_positions(nodes) < 0).any():
            raise InputError(f"the route {trip} passes a node that is not in the network")
    return found


def _edges_near(lines: list[Floats], network: Network, places: Floats) -> Ints:
    """Every edge, or in a very large network those nearest the routes."""
    if network.n_edges <= MOST_EDGES:
        return np.arange(network.n_edges)
    stops = np.concatenate(lines or [np.median(places, axis=0, keepdims=True)])
    distance = KDTree(np.unique(stops, axis=0)).query(places)[0]
    return np.argsort(distance[network.tail] + distance[network.head])[:MOST_EDGES]


def _heading(network: Network, found: pd.DataFrame, n_asked: int, lines: list[str | None]) -> str:
    summary = f"{len(found):,} of {n_asked:,} pairs have a route"
    if n_asked == len(found) == 1:
        summary = f"{_trips(found)[0]} costs {_costs(found)[0]}"
    title = f"<b>{escape(network.name)}: {escape(summary)}</b>"
    return "<br>".join([title, *(escape(str(line)) for line in lines if line)])


def _notes(planner: RoutePlanner, alpha: float, depart: Any) -> str:
    network = planner.network
    label = style.with_unit("cost", style.unit_of(planner))
    notes = f"Point at a line for its {label}; click the legend to hide a layer."
    if planner.evidence == "labels":
        notes += f" Edges have {percent(1 - alpha)} intervals."
    else:
        when = "at any time" if depart is None else f"at {depart}"
        notes += f" Edges are costed {when}, and their intervals are only a guide."
    if not has_coordinates(network):
        notes += " The layout is schematic: the network has no coordinates."
    if network.n_edges > MOST_EDGES:
        notes += f" Of {network.n_edges:,} edges, the nearest {MOST_EDGES:,} are drawn."
    return notes


def _blank_chart() -> Any:
    from bokeh.plotting import figure

    chart: Any = figure(
        tools="pan,wheel_zoom,reset,save",
        active_scroll="wheel_zoom",
        match_aspect=True,
        sizing_mode="stretch_both",
    )
    chart.axis.visible = chart.grid.visible = False
    chart.toolbar.logo = None
    return chart


def _add_background(chart: Any) -> Any:
    """Add hidden map tiles, and give the switch that shows them."""
    from bokeh.models.widgets import Checkbox

    # Off at first: OpenStreetMap may answer a page opened from disk with "access blocked" tiles.
    tiles = chart.add_tile("OpenStreetMap Mapnik", alpha=0.35, visible=False)
    switch = Checkbox(label="OpenStreetMap background (needs a connection)", active=False)
    switch.js_link("active", tiles, "visible")
    return switch


def _add_edges(chart: Any, lines: EdgeLines, edges: pd.DataFrame) -> None:
    from bokeh.palettes import Viridis256
    from bokeh.transform import linear_cmap

    known, usable = edges["known"].to_numpy(), edges["usable"].to_numpy()
    table = pd.DataFrame(
        {
            "xs": [line[:, 0].tolist() for line in lines],
            "ys": [line[:, 1].tolist() for line in lines],
            "edge": [str(edge) for edge in edges["edge"]],
            "trip": _trips(edges),
            "cost": _costs(edges),
            "estimate": edges["estimate"].to_numpy(),
        }
    )
    limits = style.colour_limits(table["estimate"].to_numpy()[usable if usable.any() else ~usable])
    colour = linear_cmap("estimate", Viridis256[230::-1], *limits)
    kinds = [
        ("unusable", ~usable, style.FAINT, "solid"),
        ("measured", usable & known, colour, "solid"),
        # Dashes set the predicted edges apart, so they are not needed where all edges are.
        ("predicted", usable & ~known, colour, "3 3" if known.any() else "solid"),
    ]
    layers = [
        chart.multi_line(
            source={column: values.tolist() for column, values in table[chosen].items()},
            color=paint,
            line_width=1.5,
            line_alpha=0.75,
            line_dash=dash,
            name=name,
            **({"legend_label": f"{name} edges"} if chosen.any() else {}),
        )
        for name, chosen, paint, dash in kinds
    ][1:]
    chart.add_layout(layers[0].construct_color_bar(title="Edge cost", width=12), "right")
    _add_tooltip(chart, layers, [("Edge", "@edge"), ("Runs", "@trip"), ("Cost", "@cost")])


def _add_routes(chart: Any, lines: list[Floats], routes: pd.DataFrame) -> None:
    table = {
        "xs": [line[:, 0].tolist() for line in lines],
        "ys": [line[:, 1].tolist() for line in lines],
        "colour": list(islice(cycle([style.ROUTE, *style.OTHER_ROUTES]), len(lines))),
        "trip": _trips(routes),
        "cost": _costs(routes),
        "unknown": routes["unknown_edges"].astype(int).tolist(),
    }
    layer = chart.multi_line(
        source=table,
        color="colour",
        line_width=6 if len(lines) <= 20 else 2,
        line_join="round",
        legend_label="routes",
        name="routes",
    )
    fields = [("Route", "@trip"), ("Cost", "@cost"), ("Predicted edges", "@unknown")]
    _add_tooltip(chart, [layer], fields, attachment="above")
    for end, name, marker in [(0, "start", "circle"), (-1, "end", "square")]:
        x, y = np.reshape([line[end] for line in lines], (-1, 2)).T
        chart.scatter(
            x, y, marker=marker, size=13, color=style.INK, line_color="white", legend_label=name
        )


def _add_tooltip(
    chart: Any, layers: list[Any], fields: list[tuple[str, str]], attachment: Any = "below"
) -> None:
    from bokeh.models import HoverTool

    chart.add_tools(
        HoverTool(
            renderers=layers,
            tooltips=fields,
            attachment=attachment,
            line_policy="interp",
            visible=False,
        )
    )


def _trips(table: pd.DataFrame) -> list[str]:
    trips = [f"{a} → {b}" for a, b in zip(table["source"], table["target"], strict=True)]
    times = table.get("depart", [None] * len(table))
    return [
        trip if pd.isna(time) else f"{trip} at {pd.Timestamp(time):%Y-%m-%d %H:%M}"
        for trip, time in zip(trips, times, strict=True)
    ]


def _costs(table: pd.DataFrame) -> list[str]:
    return [style.cost_in_words(*row) for row in table[["estimate", "lower", "upper"]].to_numpy()]


def _web_mercator(degrees: Floats) -> Floats:
    """The projection that map tiles are drawn in."""
    longitude = np.radians(degrees[:, 0])
    latitude = np.radians(degrees[:, 1].clip(-MERCATOR_LATITUDE_LIMIT, MERCATOR_LATITUDE_LIMIT))
    radians: Floats = np.column_stack([longitude, np.arcsinh(np.tan(latitude))])
    return EARTH_RADIUS_METRES * radians
