"""A route at other times of leaving: its band across the day, and its chance of being on time."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator, PercentFormatter

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.guarantee import percent
from cia_graph.errors import CoverageWarning, DataWarning, InputError
from cia_graph.experiments.backtest.trips import Roads, chosen_paths, pairs_of
from cia_graph.io.records.journeys import read_journeys
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.io.records.times import parse_times
from cia_graph.models.periods import DAY, seconds_into_day
from cia_graph.network.paths import Paths
from cia_graph.planning.planner import RoutePlanner, engine_of
from cia_graph.plotting import style
from cia_graph.plotting.journey import SIZE

if TYPE_CHECKING:
    from cia_graph.planning.route import Route


DAY_SIZE = (8.0, 4.2)
# A journey is like a route if the edges that they share make up this much of the cost of each.
LEAST_SHARED = 0.6
# The band has a point every so many minutes, and the chance of being on time has so many in all.
BAND_MINUTES, N_DEPARTURES = 5, 240


def plot_day(
    planner: RoutePlanner,
    route: Route,
    *,
    observations: Any = None,
    journeys: Any = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a route's interval for each time of leaving, on the day of its ``depart``.

    Without a ``depart``, the day is that of the last record. Trips are drawn from days of the
    same kind, weekday or weekend, and each is judged by the interval of its own day. With live
    readings, the band is the forecast from now on, and a dashed line shows the usual traffic.

    Args:
        planner: The planner that gave the route, fitted on readings or journeys.
        route: The route to follow.
        observations: Later readings. A trip is drawn whenever it can be driven through them.
        journeys: Later journeys. Those that share most of their way with the route are drawn,
            with their costs scaled to its estimate.
        unit: The unit of cost, for the labels; by default, the planner's label and its unit.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner, generate_journeys
        >>> from cia_graph.synthetic.region import generate_region
        >>> town = generate_region(100)
        >>> trips = generate_journeys(town, 500)
        >>> planner = RoutePlanner(model="constant").fit(town, journeys=trips)
        >>> route = planner.route(1, 30, arrive_by="2025-03-31 09:00")
        >>> ax = plot_day(planner, route, ax=Figure().subplots())
    """
    if planner.evidence == "labels":
        raise InputError(
            "one label a link says nothing of the hour: fit on observations or journeys"
        )
    about = planner.summary()
    day = pd.Timestamp(route.depart or about["last"]).normalize()
    hours = np.arange(0, 24 * 60 + 1, BAND_MINUTES) / 60
    # The last point is still of this day, and not the first of the next.
    times = day + pd.to_timedelta(np.minimum(3600 * hours, DAY - 1).round(), unit="s")
    band = at_times(planner, route, times)
    estimate, lower, upper = band[["estimate", "lower", "upper"]].to_numpy(float).T

    ax = style.axes_or_new(ax, DAY_SIZE)
    ax.plot(hours, estimate, color=style.ROUTE, label="estimate", zorder=3)
    if "live" in about:
        baseline = at_times(style.without_live(planner), route, times)["estimate"]
        ax.plot(
            hours, baseline, "--", color=style.INK, linewidth=1, label="usual traffic", zorder=2
        )
    network, zone = planner.network, about["timezone"]
    if observations is not None:
        readings = read_observations(observations, network, timezone=zone)
        _draw_trips(ax, planner, route, day, _read_along(planner, route, readings), "trips")
    if journeys is not None:
        driven = _driven_like(planner, route, read_journeys(journeys, network, timezone=zone))
        _draw_trips(ax, planner, route, day, driven, "journeys like it, rescaled")
    if route.side == "upper":
        lower = np.minimum(estimate, upper)
    style.draw_band(ax, hours, lower, upper, label=style.bound_name(route))
    shade_unusual(ax, hours, band["unusual"].to_numpy(bool))
    if route.depart is not None:
        leaving = (route.depart - day) / pd.Timedelta(hours=1)
        ax.axvline(leaving, ymax=0.82, color="grey", linestyle="dotted")

    ax.set_xlim(0, 24)
    ax.xaxis.set_major_locator(MultipleLocator(3))
    ax.xaxis.set_major_formatter("{x:02.0f}:00")
    style.finish_chart(ax, f"Departure on {day:%A}", style.cost_label(planner, "Trip {}", unit))
    # The room above the highest band is the legend's.
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.2 * (top - bottom))
    ax.legend(loc="upper left", ncols=2, frameon=False, fontsize="small")
    return ax


def at_times(planner: RoutePlanner, route: Route, times: Any, deadline: Any = None) -> pd.DataFrame:
    """The route at other times. The picture marks those that are in doubt, in place of warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoverageWarning)
        return planner.across_day(route, times, deadline=deadline)


def shade_unusual(ax: Axes, x: Any, unusual: Mask) -> None:
    """Hatch the times at which the records do not bear on the route."""
    if unusual.any():
        ax.fill_between(
            x,
            unusual.astype(float),
            step="post",
            transform=ax.get_xaxis_transform(),
            facecolor="none",
            edgecolor=style.FAINT,
            hatch="///",
            linewidth=0,
            label="unlike the records",
        )


def _read_along(
    planner: RoutePlanner, route: Route, readings: Observations
) -> tuple[Times, Floats]:
    """The route as it is driven, from each time that its least often read edge was read."""
    edges = np.asarray(route.edge_positions, dtype=np.int64)
    readings = readings.take(np.isin(readings.edge, edges))
    if not len(readings):
        return readings.time, readings.cost
    times = readings.time[readings.edge == pd.Series(readings.edge).value_counts().idxmin()]
    paths = Paths.from_lists([edges]).take(np.zeros(len(times), np.int64))
    return times, Roads.of(planner, readings).drive(paths, times)


def _driven_like(planner: RoutePlanner, route: Route, journeys: Journeys) -> tuple[Times, Floats]:
    """The journeys that mostly follow the route, each scaled as if it had been the route."""
    costs, paths = planner.edges()["estimate"].to_numpy(), journeys.paths
    on_route = Paths.from_lists([route.edge_positions]).matrix(len(costs)).toarray()[0] > 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoverageWarning)
        if paths is None:
            pairs = pairs_of(planner.network, journeys.sources, journeys.targets)
            paths = chosen_paths(planner, pairs, journeys.time)
        whole = np.maximum(paths.sum(costs), costs[on_route].sum())
        like = paths.sum(costs * on_route) > LEAST_SHARED * whole
        times = journeys.time[like]
        along_paths = planner.intervals(paths.take(like), depart=times)["estimate"].to_numpy()
    scaled = (
        journeys.cost[like] * at_times(planner, route, times)["estimate"].to_numpy() / along_paths
    )
    return times, scaled


def _draw_trips(
    ax: Axes,
    planner: RoutePlanner,
    route: Route,
    day: pd.Timestamp,
    trips: tuple[Times, Floats],
    name: str,
) -> None:
    times, costs = trips
    is_working = engine_of(planner).clock.periods.calendar.is_working
    shown = np.isfinite(costs) & (is_working(times) == is_working(np.array([day.to_datetime64()])))
    times, costs = times[shown], costs[shown]
    if not len(times):
        message = f"no trip is drawn: the records have none along this route on days like {day:%A}"
        warnings.warn(message, DataWarning, stacklevel=3)
        return
    bounds = at_times(planner, route, times)
    inside = costs <= bounds["upper"].to_numpy()
    if route.side == "both":
        inside &= costs >= bounds["lower"].to_numpy()
    later = "later " if times.min() > np.datetime64(planner.summary()["last"]) else ""
    hours, size = seconds_into_day(times) / 3600, float(np.clip(3000 / len(times), 5, 18))
    share = style.chance_in_words(inside.mean())
    words = (
        f"{len(times):,} {later}{name}: {share} {'inside' if route.side == 'both' else 'within'}"
    )
    dots: dict[str, Any] = {"s": size, "zorder": 4, "clip_on": False}
    ax.scatter(hours[inside], costs[inside], c=style.INK, alpha=0.4, lw=0, label=words, **dots)
    miss = style.OTHER_ROUTES[0]
    ax.scatter(hours[~inside], costs[~inside], c=miss, marker="x", lw=0.9, label="missed", **dots)


def plot_departure(
    planner: RoutePlanner,
    route: Route,
    *,
    arrive_by: Any = None,
    alternatives: Sequence[Route] = (),
    ax: Axes | None = None,
) -> Axes:
    """Draw a route's chance of arriving on time, for each time of leaving.

    Args:
        planner: The planner that gave the route, fitted on readings or journeys.
        route: The route to take. Its ``depart`` is marked.
        arrive_by: When to be there; by default, the route's own ``arrive_by``.
        alternatives: Other routes to compare.
        ax: Where to draw; by default, in a new figure.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from cia_graph import RoutePlanner, generate_journeys
        >>> from cia_graph.synthetic.region import generate_region
        >>> town = generate_region(100)
        >>> trips = generate_journeys(town, 500)
        >>> planner = RoutePlanner(model="constant").fit(town, journeys=trips)
        >>> route = planner.route(1, 30, arrive_by="2025-03-31 09:00")
        >>> ax = plot_departure(planner, route, ax=Figure().subplots())
    """
    unit = pd.Timedelta(seconds=planner.seconds_per_unit)
    if arrive_by is None and route.arrive_by is None:
        raise InputError("the route was not asked for with arrive_by, so give one here")
    arrive_by = route.arrive_by if arrive_by is None else arrive_by
    zone = planner.summary()["timezone"]
    arrival = pd.Timestamp(parse_times(arrive_by, timezone=zone, name="arrive_by")[0])

    def trips(shown: Route, times: pd.DatetimeIndex) -> pd.DataFrame:
        return at_times(planner, shown, times, deadline=(arrival - times) / unit)

    figures = at_times(planner, route, pd.DatetimeIndex([arrival - route.estimate * unit])).iloc[0]
    reach = style.reach(figures["estimate"], figures["upper"])
    longest, shortest = figures["estimate"] + 2.5 * reach, max(figures["estimate"] - 2 * reach, 0)
    first, last = arrival - longest * unit, arrival - shortest * unit
    if live := planner.summary().get("live"):  # It is too late to leave before now.
        first = max(first, pd.Timestamp(live["now"]))
        last = max(last, first + reach * unit)
    times = pd.date_range(first, last, N_DEPARTURES).round("s")

    ax, along_route = style.axes_or_new(ax, SIZE), trips(route, times)
    others = style.other_than(route, alternatives)
    line: dict[str, Any] = {"color": style.ROUTE, "linewidth": 2, "zorder": 3}
    ax.plot(times, along_route["probability_within"], label="route" if others else None, **line)
    ax.fill_between(
        times, along_route["probability_within"], color=style.ROUTE, alpha=0.1, linewidth=0
    )
    for other, colour in zip(others, cycle(style.OTHER_ROUTES)):
        chances = trips(other, times)["probability_within"]
        ax.plot(times, chances, color=colour, linewidth=1.4, label="alternative")
    level = route.guarantee.level
    ax.axhline(level, color="grey", linestyle="dotted", label=percent(level))
    if route.depart is not None and times[0] <= route.depart <= times[-1]:
        chance = trips(route, pd.DatetimeIndex([route.depart]))["probability_within"].item()
        words = f"leaving at {route.depart:%H:%M}: {style.chance_in_words(chance)}"
        ax.plot(route.depart, chance, "o", color=style.INK, label=words, zorder=4)
    shade_unusual(ax, times, np.asarray(along_route["unusual"], dtype=bool))

    ax.set(xlim=(times[0], times[-1]), ylim=(0, 1.03))
    brief = times[-1] - times[0] < pd.Timedelta(minutes=6)
    ax.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=9))
    ax.xaxis.set_major_formatter(dates.DateFormatter("%H:%M:%S" if brief else "%H:%M"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.finish_chart(ax, f"Departure on {times[0]:%A}", f"Chance of arriving by {arrival:%H:%M}")
    ax.legend(loc="upper right", bbox_to_anchor=(1, 0.85), fontsize="small", frameon=False)
    return ax
