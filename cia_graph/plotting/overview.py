"""The four pictures of a route, in one figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib import pyplot
from matplotlib.figure import Figure, SubFigure

from cia_graph.plotting import style
from cia_graph.plotting.day import plot_day, plot_departure
from cia_graph.plotting.journey import plot_arrival, plot_progress
from cia_graph.plotting.network import plot_live, plot_network, plot_route, plot_speeds

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route

SIZE = (12.0, 8.8)


def plot_overview(
    planner: RoutePlanner,
    route: Route,
    *,
    alternatives: Sequence[Route] | None = None,
    deadline: float | None = None,
    observations: Any = None,
    journeys: Any = None,
    unit: str | None = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Draw the network, a route on it, and two charts of the route.

    From readings or journeys those are the speeds at its departure, its band across the day and
    its chance of being on time; with live readings, the delays take the place of the speeds. From
    one label a link they are the network's uncertainty, the route's cost so far, and how sure its
    total is.

    Args:
        planner: The planner that gave the route.
        route: The route to show.
        alternatives: Other routes to show; by default, ``planner.alternatives``.
        deadline: A cost to mark. A route with an ``arrive_by`` has that marked by default.
        observations: Later readings, as for ``plot_day``.
        journeys: Later journeys, likewise.
        unit: The unit of cost, for the labels; by default, the planner's label and its unit.
        figure: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(100))
        >>> figure = plot_overview(planner, planner.route(1, 30), figure=Figure())
    """
    source, target, alpha = route.nodes[0], route.nodes[-1], round(1 - route.guarantee.level, 12)
    if alternatives is None:
        asked: dict[str, Any] = {"alpha": alpha, "side": route.side, "depart": route.depart}
        alternatives = planner.alternatives(source, target, **asked)
    if figure is None:
        figure = pyplot.figure(figsize=SIZE)
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
    (network, routes), (left, right) = figure.subplots(2, 2, height_ratios=[1.6, 1])
    name = style.literal(planner.network.name)
    plot_route(planner, route, alternatives=alternatives, unit=unit, ax=routes)
    has_others = any(other.edges != route.edges for other in alternatives)
    titles = {routes: "The route and its alternatives" if has_others else "The route"}
    if planner.evidence == "labels" and observations is journeys is None:
        plot_network(planner, by="uncertainty", alpha=alpha, unit=unit, ax=network)
        plot_progress(planner, route, unit=unit, ax=left)
        titles |= {network: f"Where costs are uncertain: {name}", left: "Its cost along the way"}
        titles[right] = "How sure its total is"
    else:
        plot_day(planner, route, observations=observations, journeys=journeys, unit=unit, ax=left)
        from_above = plot_live if "live" in planner.summary() else plot_speeds
        from_above(planner, depart=route.depart, ax=network)
        titles |= {
            network: f"{network.get_title('left')}: {name}",
            left: "The route across the day",
        }
        titles[right] = "Its chance of being on time"
    if route.arrive_by is not None and deadline is None:
        plot_departure(planner, route, alternatives=alternatives, ax=right)
    else:
        plot_arrival(planner, route, deadline=deadline, unit=unit, ax=right)
    for ax, title in titles.items():
        ax.set_title(title, loc="left", fontweight="bold")
    return figure.figure
