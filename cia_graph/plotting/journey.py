"""Charts of one route: its cost building up, and its chance of meeting a deadline."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.plotting import style

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route

SIZE = (6.4, 4.0)
N_DEADLINES = 400
# A band narrower than this share of the whole cost is hard to see, and is also shown magnified.
THIN_BAND = 0.06


def plot_progress(
    planner: RoutePlanner, route: Route, *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the cost so far at each node of a route, with its interval.

    Each node's interval stands alone: the band is not promised to hold the whole journey at once.

    Args:
        planner: The planner that gave the route.
        route: The route to follow.
        unit: The unit of cost, for the labels; by default, the planner's label and its unit.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(100))
        >>> ax = plot_progress(planner, planner.route(1, 30), ax=Figure().subplots())
    """
    ax = style.axes_or_new(ax, SIZE)
    progress = planner.progress_along(route)
    estimate, lower, upper = (progress[name].to_numpy() for name in ("estimate", "lower", "upper"))
    if route.side == "upper":
        lower = np.minimum(estimate, upper)
    ax.plot(estimate, color=style.ROUTE, label="estimate")
    predicted = 1 + np.flatnonzero(~style.measured_edges(planner)[route.edge_positions])
    ax.plot(
        predicted,
        estimate[predicted],
        "o",
        color=style.ROUTE,
        markerfacecolor="white",
        markersize=4,
        label="after a predicted edge",
    )
    _draw_band(ax, lower, upper, label=style.bound_name(route))
    style.finish_chart(ax, "Edges travelled", style.cost_label(planner, "{} so far", unit))
    ax.legend(loc="upper left", frameon=False)
    if 0 < np.max(upper - lower) < THIN_BAND * estimate[-1]:
        _magnify_band(ax, lower - estimate, upper - estimate)
    return ax


def _draw_band(ax: Axes, lower: Floats, upper: Floats, *, label: str | None = None) -> None:
    style.draw_band(ax, np.arange(float(len(lower))), lower, upper, label=label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _magnify_band(ax: Axes, below: Floats, above: Floats) -> None:
    """Draw the band less the estimate, in the corner that a rising cost leaves free."""
    inset = ax.inset_axes((0.66, 0.1, 0.32, 0.27))
    inset.plot(np.zeros(len(below)), color=style.ROUTE, linewidth=1)
    _draw_band(inset, below, above)
    inset.set_title("band less estimate", fontsize="small", pad=2)
    inset.tick_params(labelsize="x-small", length=2, pad=1.5, color="grey")
    inset.spines[:].set_color(style.FAINT)


def plot_arrival(
    planner: RoutePlanner,
    route: Route,
    *,
    deadline: float | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a route's chance of costing no more than each deadline.

    From readings or journeys, that is a trip's chance at the route's departure. From one label a
    link it is only the uncertainty of the missing labels, and the picture says so.

    Args:
        planner: The planner that gave the route.
        route: The route to judge.
        deadline: A deadline to mark, with its chance.
        unit: The unit of cost, for the labels; by default, the planner's label and its unit.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner
        >>> from cia_graph.synthetic.region import generate_region
        >>> planner = RoutePlanner(model="constant").fit(generate_region(100))
        >>> ax = plot_arrival(planner, planner.route(1, 30), deadline=15, ax=Figure().subplots())
    """
    if deadline is not None and not math.isfinite(deadline):
        raise InputError(f"the deadline must be a finite number, not {deadline}")
    ax = style.axes_or_new(ax, SIZE)
    reach = style.reach(route.estimate, route.upper)
    low, high = route.estimate - 2 * reach, route.estimate + 2.5 * reach
    # Costs seldom fall far below the estimate, so most of the hopeless stretch is left off.
    early = np.linspace(low, route.estimate, N_DEADLINES)
    low = early[np.argmax(route.probability_within(early) > 0.002)] - reach / 2
    if deadline is not None:
        low, high = min(low, deadline - reach / 2), max(high, deadline + reach / 2)
    deadlines = np.linspace(low, high, N_DEADLINES)
    chances = route.probability_within(deadlines)
    ax.plot(deadlines, chances, color=style.ROUTE, linewidth=2)
    ax.fill_between(deadlines, chances, color=style.ROUTE, alpha=0.1, linewidth=0)
    words = f"estimate: {style.number(route.estimate, spread=reach)}"
    ax.axvline(route.estimate, color="grey", linestyle="dotted", label=words)
    if deadline is not None:
        chance = float(route.probability_within(deadline))
        words = f"within {style.number(deadline, spread=reach)}: {style.chance_in_words(chance)}"
        ax.plot(deadline, chance, "o", color=style.INK, label=words)
    ax.set(ylim=(0, 1.03), xlim=(low, high))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ylabel, caveat = "Chance of arriving in time", None
    if planner.evidence == "labels":
        ylabel = "Chance that the labels add up to no more"
        caveat = "Only the missing labels are in doubt:\nthis is not day-to-day variation."
    style.finish_chart(ax, style.cost_label(planner, "Deadline", unit), ylabel)
    ax.legend(
        title=caveat, title_fontsize="small", loc="lower right", framealpha=1, edgecolor="none"
    )
    return ax
