"""Pictures of where the uncertainty lies: along one route, and among the links to measure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from cia_graph.errors import InputError
from cia_graph.io.frames import edge_lines
from cia_graph.plotting import style
from cia_graph.plotting.canvas import COLOURS, NetworkCanvas
from cia_graph.plotting.network import name_ends

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route

# The map shows the route, and this share of its extent on every side.
MARGIN = 0.25


def plot_explanation(planner: RoutePlanner, route: Route, *, ax: Axes | None = None) -> Axes:
    """Draw a route with each link coloured by its share of the variance, as ``explain`` gives it.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> region = generate_region(300)
        >>> planner = RoutePlanner(model="constant").fit(region.hide(region.tail % 3 == 0))
        >>> ax = plot_explanation(planner, planner.route(1, 30), ax=Figure().subplots())
    """
    links, canvas = planner.explain(route), NetworkCanvas(planner.network, ax)
    ax, roads = canvas.ax, edge_lines(planner.network, canvas.places)
    ax.add_collection(LineCollection(list(roads), colors=style.FAINT, linewidths=canvas.widths))
    on_route, shares = roads.take(route.edge_positions), links["share"].to_numpy()
    removable, uncertain = links["removable"].to_numpy(), shares != 0
    scale = ScalarMappable(Normalize(0, shares.max(initial=0) or 1), COLOURS)
    layers = (
        (~uncertain, {"colors": "grey", "linewidths": 2}),
        (removable, {"colors": style.ROUTE, "linewidths": 9}),
        (uncertain, {"colors": scale.to_rgba(shares[uncertain]), "linewidths": 5}),
    )
    for steps, look in layers:
        lines = list(on_route.take(np.flatnonzero(steps)))
        ax.add_collection(LineCollection(lines, capstyle="round", zorder=3, **look))
    if len(on_route.points):
        ax.dataLim.set_points(np.array([on_route.points.min(axis=0), on_route.points.max(axis=0)]))
        ax.margins(MARGIN)
    name_ends(canvas, planner.network, [route])

    caption = "Link's share of the variance"
    beside = ax.inset_axes((1.02, 0.2, 0.025, 0.6))
    bar = ax.figure.colorbar(scale, cax=beside, label=caption, format=PercentFormatter(1, 0))
    bar.outline.set_visible(False)
    keys = {
        "no doubt": (~uncertain, Line2D([], [], color="grey", linewidth=2)),
        f"measuring would help: {shares[removable].sum():.0%} of the variance": (
            removable,
            Line2D([], [], color=style.ROUTE, linewidth=6),
        ),
    }
    shown = {label: key for label, (steps, key) in keys.items() if steps.any()}
    title = f"{style.cost_label(planner, '{}', None)}: {style.route_cost(route)}"
    canvas.legend_below(list(shown.values()), list(shown), title)
    return ax


def plot_survey(links: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Chart the gain that is expected against the budget, from what ``links_to_measure`` gave.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> region = generate_region(300)
        >>> planner = RoutePlanner(model="constant").fit(region.hide(region.tail % 3 == 0))
        >>> ax = plot_survey(planner.links_to_measure(20), ax=Figure().subplots())
    """
    if not {"cost", "total_cost", "total_gain"} <= set(getattr(links, "columns", ())):
        raise InputError("plot_survey needs the table from planner.links_to_measure")
    ax, is_counted = style.axes_or_new(ax, (6.5, 4.0)), (links["cost"] == 1).all()
    spent, gained = (np.r_[0.0, links[name]] for name in ("total_cost", "total_gain"))
    ax.plot(spent, gained, color=style.ROUTE, marker="o" if len(links) <= 40 else "", markersize=4)
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=bool(is_counted), steps=[1, 2, 5, 10]))
    budget = "Links measured" if is_counted else "Cost of the links measured"
    style.finish_chart(ax, budget, "Expected fall in the trips' mean width")
    return ax
