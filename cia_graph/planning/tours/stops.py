"""A tour's stops in the planner's terms: nodes, and times in the costs' unit from the departure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.choices import Snap
from cia_graph.errors import InputError
from cia_graph.io.records.stops import StopTable, is_blank, is_length, is_number
from cia_graph.network.units import SECONDS
from cia_graph.planning.clock import LONGEST_TRIP
from cia_graph.planning.engine import Engine
from cia_graph.planning.places import RouteEnds
from cia_graph.planning.table import CostTable
from cia_graph.planning.tours.request import TourRequest
from cia_graph.planning.tours.windows import window_moments


@dataclass(frozen=True, eq=False)
class Stops:
    """The stops of a tour, the first of which is its start.

    Attributes:
        sources: Where each leg starts.
        targets: Where it ends.
        service: The time spent at each stop. There is none at the first.
        opens: When each opens; NaN if it has been open all along.
        closes: When each closes; NaN if it never does.
        departure: The moment that those are counted from; NaN for any time.
        has_windows: Whether windows were asked about, though all may be blank.
    """

    sources: RouteEnds
    targets: RouteEnds
    service: Floats
    opens: Floats
    closes: Floats
    departure: float
    has_windows: bool

    @classmethod
    def of(cls, engine: Engine, request: TourRequest, snap: Snap) -> Self:
        """Read a request, and refuse what makes no sense."""
        written, table = StopTable.of(request.stops), engine.table
        places = _places_ahead(written, request)
        sources, targets = (
            RouteEnds.listed(engine.places(snap), places, end) for end in ("source", "target")
        )
        if (n_legs := len(sources.positions) - 1) < 1:
            raise InputError(f"a tour needs at least two stops, and there are {n_legs + 1}")
        targets = targets.take(np.arange(n_legs) + 1)
        # A point between two legs is left from where it was reached.
        between = targets.take(np.arange(n_legs - 1))
        sources = RouteEnds.concatenate(sources.take(np.arange(1)), between)

        first, departure = max(request.visited - 1, 0), engine.departure(request.depart)
        service = service_times(table, written, request.service)[first:]
        windows = np.full((n_legs + 1, 2), np.nan)
        if written.has_windows:
            departure, windows = _windows(engine, written, request, departure)
            windows = windows[first:]
        service[0] = 0.0
        if not math.isnan(departure) and service[:-1].sum() * table.unit_seconds > LONGEST_TRIP:
            raise InputError("the service times add up to over a week: plan a tour for each part")
        opens, closes = windows.T
        return cls(sources, targets, service, opens, closes, departure, written.has_windows)

    def delayed(self, delay: float, unit_seconds: float) -> Self:
        """The same stops, for a tour that leaves so much later."""
        opens, closes = self.opens - delay, self.closes - delay
        return replace(
            self, opens=opens, closes=closes, departure=self.departure + delay * unit_seconds
        )


def service_times(table: CostTable, stops: StopTable, service: Any) -> Floats:
    """The time at each stop. One time for all does not count at the last."""
    n_stops, column = len(stops.places), stops.columns.get("service")
    listed = list(service) if pd.api.types.is_list_like(service) else [service] * (n_stops - 1)
    if len(listed) not in (n_stops - 2, n_stops - 1, n_stops):
        raise InputError(f"service has {len(listed)} times for {n_stops} stops")
    if pd.api.types.is_list_like(service) and len(listed) < n_stops:
        listed.insert(0, None)
    listed += [None] * (n_stops - len(listed))
    if column is not None and (service is None or stops.has_windows or stops.file is not None):
        listed = [
            default if stated is None else stated
            for stated, default in zip(column, listed, strict=True)
        ]
    times = np.array([0.0 if is_blank(cell) else _in_costs_unit(table, cell) for cell in listed])
    if (bad := ~((times >= 0) & np.isfinite(times))).any():
        raise stops.error(
            row := int(bad.argmax()),
            f"the service time at {{stop}} is {listed[row]!r}, but must be a number from 0 up, or a"
            " length of time such as 10min",
        )
    return times


def _places_ahead(stops: StopTable, request: TourRequest) -> Any:
    """Where the van is, and the stops that are left."""
    if not request.visited:
        return stops.places
    places = stops.listed_places()
    if request.visited >= len(places):
        raise InputError(
            f"visited is {request.visited}, so none of the {len(places)} stops is left"
        )
    here = places[request.visited - 1] if request.position is None else request.position
    return [here, *places[request.visited :]]


def _windows(
    engine: Engine, stops: StopTable, request: TourRequest, departure: float
) -> tuple[float, Floats]:
    """The departure, and a row for each stop with when it opens and closes after that."""
    cells, table = stops.window_cells(), engine.table
    windows, on_clock = np.full(cells.shape, np.nan), np.zeros(cells.shape, bool)
    for (row, end), cell in np.ndenumerate(cells):
        if cell is None or row < request.visited:
            continue
        if not is_number(cell) and not is_length(cell):
            on_clock[row, end] = True
            continue
        windows[row, end] = _in_costs_unit(table, cell)
        if math.isnan(windows[row, end]):
            raise stops.window_error(row, "but that is not a length of time, as 90min is")
        if is_number(cell) and stops.file is not None and not math.isnan(departure):
            raise stops.window_error(
                row, "which could be on the clock or not: write it as 09:30, or as 90min"
            )
    if on_clock.any():
        departure, moments = window_moments(engine.clock, stops, on_clock, request, departure)
        windows[on_clock] = (moments[on_clock] - departure) / table.seconds_per_unit()
    windows[windows[:, 1] == np.inf, 1] = np.nan
    opens, closes = windows.T
    problems = {
        "so it closes before it opens": closes < opens,
        "which is before the departure": (closes < 0) & (not request.visited),
        "which is over a week after the departure": np.isposinf(opens)
        | (opens * table.unit_seconds > LONGEST_TRIP) & (not math.isnan(departure)),
    }
    for problem, found in problems.items():
        if found.any():
            raise stops.window_error(int(found.argmax()), problem)
    return departure, windows


def _in_costs_unit(table: CostTable, written: Any) -> float:
    """A number in that unit, or a length of time such as "10min"; NaN if it is neither."""
    try:
        if is_number(written):
            return float(written)
        seconds = pd.Timedelta(written).total_seconds()
    except (ValueError, OverflowError):
        return math.nan
    if not table.clock.is_timed and table.unit not in SECONDS:
        raise InputError(
            f"the label is not known to be a time: give {written!r} as a number in its unit"
        )
    return float(seconds / table.seconds_per_unit())
