"""The chance of being on time, against the time of leaving."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cia_graph.conformal.guarantee import percent
from cia_graph.errors import InputError
from cia_graph.io.evidence.times import parse_times
from cia_graph.plotting import style
from cia_graph.plotting.day import at_times, shade_unusual
from cia_graph.plotting.journey import SIZE

if TYPE_CHECKING:
    from cia_graph.planning.planner import RoutePlanner
    from cia_graph.planning.route import Route

N_DEPARTURES = 240


def plot_departure(
    planner: RoutePlanner,
    route: Route,
    *,
    arrive_by: Any = None,
    alternatives: Sequence[Route] = (),
    ax: Axes | None = None,
) -> Axes:
    """Draw a route's chance of arriving on time, for each time of leaving.

    Each departure is costed in its own period, so the curve steps where two periods meet.

    Args:
        planner: The planner that gave the route, fitted on readings or journeys.
        route: The route to take. Its ``depart`` is marked.
        arrive_by: When to be there; by default, the route's own ``arrive_by``.
        alternatives: Other routes to compare.
        ax: Where to draw; by default, in a new figure.
    """
    unit = pd.Timedelta(seconds=planner.seconds_per_unit)
    if arrive_by is None and route.arrive_by is None:
        raise InputError("the route was not asked for with arrive_by, so give one here")
    arrive_by = route.arrive_by if arrive_by is None else arrive_by
    zone = planner.summary()["timezone"]
    arrival = pd.Timestamp(parse_times(arrive_by, timezone=zone, name="arrive_by")[0])

    def trips(shown: Route, times: pd.DatetimeIndex) -> pd.DataFrame:
        return at_times(planner, shown, times, deadline=(arrival - times) / unit)

    usual = at_times(planner, route, pd.DatetimeIndex([arrival - route.estimate * unit])).iloc[0]
    reach = style.reach(usual["estimate"], usual["upper"])
    longest, shortest = usual["estimate"] + 2.5 * reach, max(usual["estimate"] - 2 * reach, 0)
    times = pd.date_range(arrival - longest * unit, arrival - shortest * unit, N_DEPARTURES)
    times = times.round("s")

    ax, own = style.axes_or_new(ax, SIZE), trips(route, times)
    others = style.other_than(route, alternatives)
    line: dict[str, Any] = {"color": style.ROUTE, "linewidth": 2, "zorder": 3}
    ax.plot(times, own["probability_within"], label="route" if others else None, **line)
    ax.fill_between(times, own["probability_within"], color=style.ROUTE, alpha=0.1, linewidth=0)
    for other, colour in zip(others, cycle(style.OTHER_ROUTES)):
        chances = trips(other, times)["probability_within"]
        ax.plot(times, chances, color=colour, linewidth=1.4, label="alternative")
    level = route.guarantee.level
    ax.axhline(level, color="grey", linestyle="dotted", label=percent(level))
    if route.depart is not None and times[0] <= route.depart <= times[-1]:
        chance = trips(route, pd.DatetimeIndex([route.depart]))["probability_within"].item()
        words = f"leaving at {route.depart:%H:%M}: {style.chance_in_words(chance)}"
        ax.plot(route.depart, chance, "o", color=style.INK, label=words, zorder=4)
    shade_unusual(ax, times, np.asarray(own["unusual"], dtype=bool))

    ax.set(xlim=(times[0], times[-1]), ylim=(0, 1.03))
    brief = times[-1] - times[0] < pd.Timedelta(minutes=6)
    ax.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=9))
    ax.xaxis.set_major_formatter(dates.DateFormatter("%H:%M:%S" if brief else "%H:%M"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.finish_chart(ax, f"Departure on {times[0]:%A}", f"Chance of arriving by {arrival:%H:%M}")
    ax.legend(loc="upper right", bbox_to_anchor=(1, 0.85), fontsize="small", frameon=False)
    return ax
