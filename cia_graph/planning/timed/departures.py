"""Departure times: reading them, and finding the latest that arrives in time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.io.records.records import Times
from cia_graph.models.periods import DAY
from cia_graph.network.geometry import arc_of, on_sphere
from cia_graph.network.network import Network
from cia_graph.network.units import SECONDS
from cia_graph.planning.timed.history import History

NO_TIME = np.datetime64("NaT", "s")
# No departure is looked for further back than this.
LONGEST_TRIP = 7 * DAY
# In metres a second. The range is under sixtyfold, so only one unit of time can fit it.
ROAD_SPEEDS = (0.9, 45.0)


def times_asked(values: Any, n_rows: int, history: History, name: str) -> Times:
    """A time for each row, from one time or from one a row. None and blanks give NaT."""
    from cia_graph.io.records.times import parse_times

    if values is None:
        return np.full(n_rows, NO_TIME)
    times = parse_times(values, timezone=history.timezone, name=name)
    if len(times) not in (1, n_rows):
        raise InputError(f"{name} has {len(times):,} times for {n_rows:,} rows")
    return np.broadcast_to(times, n_rows).copy()


def latest_departures(
    history: History, arrive_by: Times, budgets: Callable[[Ints, Times], Floats]
) -> Times:
    """The last second at which each trip can leave, and have its budget before it must arrive.

    A budget holds through a period, so periods are tried from the arrival's backwards.

    Args:
        history: Says what the periods are.
        arrive_by: When each trip must arrive; NaT to leave a row out.
        budgets: Gives the upper bounds in seconds of some rows, when they leave at some times.

    Returns:
        NaT where there is no route, or no finite bound.
    """
    found, rows = np.full(len(arrive_by), NO_TIME), np.flatnonzero(~np.isnat(arrive_by))
    latest = arrive_by[rows]
    while len(rows):
        budget = budgets(rows, latest)
        bounded = budget <= LONGEST_TRIP
        rows, latest = rows[bounded], latest[bounded]
        seconds = np.ceil(budget[bounded]).astype(np.int64).astype("timedelta64[s]")
        leaving = np.minimum(arrive_by[rows] - seconds, latest)
        start = history.periods.start_of(latest)
        in_time = leaving >= start
        found[rows[in_time]] = leaving[in_time]
        rows, latest = rows[~in_time], start[~in_time] - np.timedelta64(1, "s")
    return found


def unit_by_speeds(network: Network, costs: Floats) -> str | None:
    """The unit of time in which these costs give a road's speeds, if the lengths are known."""
    metres = network.lengths_in_metres()
    if metres is None and network.geographic and network.coordinates is not None:
        places = on_sphere(network.coordinates)
        metres = arc_of(np.linalg.norm(places[network.tail] - places[network.head], axis=1))
    if metres is None or not (metres > 0).any():
        return None
    speed = np.median((metres / costs)[metres > 0])
    slowest, fastest = ROAD_SPEEDS
    return next(
        (unit for unit in ("s", "min", "h") if slowest < speed / SECONDS[unit] < fastest), None
    )


def seconds_per_unit(network: Network, history: History, costs: Floats) -> float:
    """How many seconds one unit of cost is: as stated, or as the speeds show."""
    unit = history.unit or unit_by_speeds(network, costs)
    if unit is None:
        message = f"the unit of {history.label} is unknown, and is taken to be seconds"
        warn(f"{message}: name it when fitting, with unit", DataWarning)
    elif unit not in SECONDS:
        raise InputError(f"an arrival time needs costs that are times, and these are in {unit}")
    return SECONDS[unit or "s"]
