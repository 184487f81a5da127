"""The four pictures of a route, in one figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib import pyplot
from matplotlib.figure import Figure

from cia_graph.plotting import style
from cia_graph.plotting.journey import plot_arrival, plot_progress
from cia_graph.plotting.network import plot_network, plot_route

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route


def plot_overview(
    planner: RoutePlanner,
    route: Route,
    *,
    alternatives: Sequence[Route] | None = None,
    deadline: float | None = None,
    unit: str | None = None,
) -> Figure:
    """Draw the network's uncertainty, a route on it, its cost so far and its chance of arriving.

    Args:
        planner: The planner that gave the route.
        route: The route to show.
        alternatives: Other routes to show; by default, ``planner.alternatives``.
        deadline: A deadline to mark.
        unit: The unit of cost, for the labels; by default, the name of the network's target.
    """
    source, target, alpha = route.nodes[0], route.nodes[-1], round(1 - route.guarantee.level, 12)
    if alternatives is None:
        alternatives = planner.alternatives(source, target, alpha=alpha, side=route.side)
    figure, axes = pyplot.subplot_mosaic(
        [["network", "route"], ["progress", "arrival"]],
        figsize=(12, 8.8),
        height_ratios=[1.75, 1],
    )
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
    plot_network(planner, by="uncertainty", alpha=alpha, unit=unit, ax=axes["network"])
    plot_route(planner, route, alternatives=alternatives, unit=unit, ax=axes["route"])
    plot_progress(planner, route, unit=unit, ax=axes["progress"])
    plot_arrival(planner, route, deadline=deadline, unit=unit, ax=axes["arrival"])
    has_others = any(other.edges != route.edges for other in alternatives)
    titles = {
        "network": f"Where costs are uncertain: {style.literal(planner.network.name)}",
        "route": "The route and its alternatives" if has_others else "The route",
        "progress": "Its cost along the way",
        "arrival": "Its chance of being on time",
    }
    for name, title in titles.items():
        axes[name].set_title(title, loc="left", fontweight="bold")
    return figure
