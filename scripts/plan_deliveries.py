"""Plan a fleet's day with PyVRP, so that every stop is on time with a given chance.

A solver takes one number a leg, and cannot tell how likely its plan is to hold. So each van's plan
is checked with `tour`, the stops at risk get an earlier deadline, and the solver tries again.

STOPS is a CSV file whose first row is the depot. It has `node`, or `x` and `y`, and perhaps `opens`
and `closes` (09:30), `service` (5min) and `demand`. The vans must be back when the depot closes.
With no arguments, the generated deliveries in data/city are planned.
"""

import argparse
import sys
import warnings
from collections.abc import Container, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyvrp
from pyvrp.stop import MaxIterations

from cia_graph import CiaGraphError, InputError, RoutePlanner, read_network

DATA = Path(__file__).parents[1] / "data"
# PyVRP takes whole numbers, so its times are seconds from the departure.
SECOND, HORIZON = pd.Timedelta(seconds=1), 48 * 3600
# Another van costs as much as an hour's work, and leaving a stop out more than any plan.
VAN_COST, MISSED_COST = 3600, 2 * HORIZON
# The solver stops after so many steps, and not after a time, so that its plans can be repeated.
N_ITERATIONS, MOST_ROUNDS = 500, 30
# A deadline that has to move, moves by at least this.
LEAST_PAD = 30


class Fleet(NamedTuple):
    vans: int
    capacity: int


class Visit(NamedTuple):
    """A row of the stops, and when the solver expects the van there."""

    stop: int
    arrival: int


@dataclass
class Deliveries:
    """One day's stops, the first of which is the depot."""

    planner: RoutePlanner
    stops: pd.DataFrame
    depart: pd.Timestamp

    def __post_init__(self) -> None:
        blanks = {name: None for name in ("opens", "closes", "service") if name not in self.stops}
        stops = self.stops = self.stops.assign(**blanks).reset_index(drop=True)
        self.places = stops[["node"] if "node" in stops else ["x", "y"]]
        # One tour of them all checks every cell, and puts the windows on their dates.
        with warnings.catch_warnings(action="ignore"):
            windows = self.tour(list(range(1, len(stops))))[["opens", "closes"]]
        seconds = np.roll((windows - self.depart).to_numpy() / SECOND, 1, axis=0)
        self.opens = np.fmax(seconds[:, 0], 0).astype(int)
        self.closes = np.fmin(seconds[:, 1], HORIZON).astype(int)
        numbers = pd.to_numeric(stops["service"], errors="coerce")
        spans = pd.to_timedelta(stops["service"].where(numbers.isna()).astype(object)) / SECOND
        self.service = spans.fillna(numbers * self.planner.seconds_per_unit).fillna(0).to_numpy(int)
        demand = pd.to_numeric(stops.get("demand", pd.Series(1, stops.index)).fillna(0), "coerce")
        if (bad := ~(demand >= 0) | (demand % 1 > 0)).any():
            raise InputError(f"the demand at stop {bad.argmax() + 1} is not a whole number")
        self.demand = demand.to_numpy(int)

    def tour(self, order: list[int], chance: float = 0.9) -> pd.DataFrame:
        """From the depot through these rows and back, with upper bounds at this level."""
        rows = self.stops.iloc[[0, *order, 0]].reset_index(drop=True)
        rows.loc[len(rows) - 1, "service"] = None
        columns = [*self.places.columns, "opens", "closes", "service"]
        alpha = round(1 - chance, 6)
        return self.planner.tour(rows[columns], depart=self.depart, side="upper", alpha=alpha)

    def seconds(self, figure: str = "estimate") -> np.ndarray:
        """From each stop to each: its `estimate` or 90% `upper` bound, averaged over the day."""
        last = np.max(self.closes[1:], where=self.closes[1:] < HORIZON, initial=0)
        times = self.depart + pd.to_timedelta(np.linspace(0, last, 4).round(), "s")
        cells = [self.planner.matrix(self.places, depart=t, side="upper")[figure] for t in times]
        seconds = np.fmin(np.mean(cells, axis=0) * self.planner.seconds_per_unit, 2 * HORIZON)
        return np.array(np.rint(seconds), int).reshape(len(self.places), -1)


def solve(
    day: Deliveries,
    fleet: Fleet,
    travel: np.ndarray,
    deadlines: np.ndarray,
    start_from: Sequence[list[int]] = (),
    left_out: Container[int] = (),
) -> list[list[Visit]]:
    """Each van's visits, ending at the depot, in the least time on duty. Some may be left out."""
    model = pyvrp.Model()
    places = [model.add_location(0, 0) for _ in travel]  # Only the times below are used.
    model.add_depot(places[0])
    start, end = int(day.opens[0]), int(deadlines[0])
    model.add_vehicle_type(
        *fleet,
        fixed_cost=VAN_COST,
        unit_duration_cost=1,
        tw_early=start,
        start_late=start,
        tw_late=end,
    )
    for stop, (opens, due) in enumerate(zip(day.opens.tolist(), deadlines.tolist(), strict=True)):
        if stop:
            model.add_client(
                places[stop],
                delivery=int(day.demand[stop]),
                # A van that must arrive before its stop opens stays there so much longer.
                service_duration=int(day.service[stop]) + max(opens - due, 0),
                tw_early=min(opens, due),
                tw_late=due,
                prize=MISSED_COST * (stop not in left_out),
                required=False,
            )
    for (source, target), seconds in np.ndenumerate(travel * ~np.eye(len(travel), dtype=bool)):
        # Time on duty is what counts. The distance only breaks ties, towards less driving.
        model.add_edge(places[source], places[target], int(seconds) // 10, int(seconds))
    # PyVRP numbers its clients from 0.
    clients = [[stop - 1 for stop in order] for order in start_from if order]
    known = pyvrp.Solution(model.data(), clients)
    best = model.solve(MaxIterations(N_ITERATIONS), display=False, initial_solution=known).best

    plan = []
    for route in best.routes():
        order = [visit.idx + 1 for visit in route if visit.is_client()]
        leaves, visits = start, []
        for before, stop in pairwise([0, *order, 0]):
            visits.append(Visit(stop, leaves + int(travel[before, stop])))
            leaves = max(visits[-1].arrival, int(day.opens[stop])) + int(day.service[stop])
        plan.append(visits)
    return plan


def plan_day(
    day: Deliveries, fleet: Fleet, chance: float
) -> tuple[list[list[int]], dict[int, str]]:
    """Each van's rows in order; and for each stop that does not reach the chance, why not."""
    travel, failed = day.seconds(), {}
    kept: list[list[int]] = []
    # No deadline is so early that a van of its own could not meet it.
    soonest = day.opens[0] + travel[0]
    deadlines = np.maximum(day.closes, soonest)
    for stop in range(1, len(travel)):
        alone = day.tour([stop], chance)["probability_on_time"].min(skipna=False)
        if not alone >= chance:
            why = "there is no route" if np.isnan(alone) else f"its chance is {alone:.0%}"
            failed[stop] = f"left out, since with a van of its own {why}"
    for _ in range(MOST_ROUNDS):
        plan, at_risk = solve(day, fleet, travel, deadlines, kept, failed), {}
        orders = [[visit.stop for visit in visits[:-1]] for visits in plan]
        for visits, order in zip(plan, orders, strict=True):
            legs = day.tour(order, chance)
            bounds = np.fmin(legs["upper"] * day.planner.seconds_per_unit, HORIZON)
            for (stop, arrival), bound, on_time in zip(
                visits, bounds, legs["probability_on_time"], strict=True
            ):
                if not on_time >= chance:
                    at_risk[stop] = f"on time with a chance of {on_time:.0%}"
                    # The van must come earlier by as much as its bound is late.
                    late = max(bound - day.closes[stop], LEAST_PAD)
                    deadlines[stop] = max(arrival - late, soonest[stop])
        if not at_risk:
            break
        # Starting from what was safe keeps the solver from putting other stops at risk.
        kept = [[stop for stop in order if stop not in at_risk] for order in orders]
    left_out = sorted(set(range(1, len(travel))).difference(*orders))
    no_room = dict.fromkeys(left_out, "left out, since no van has the time or the room")
    return orders, no_room | failed | at_risk


def print_plan(day: Deliveries, orders: list[list[int]], chance: float) -> None:
    for van, order in enumerate(orders, 1):
        legs = day.tour(order, chance)
        every = legs.attrs["tour"]["probability_all_on_time"]
        print(f"Van {van}, with a load of {day.demand[order].sum()}: all on time {every:.0%}")
        for stop, leg in zip([*order, 0], legs.itertuples(), strict=True):
            window = " to ".join(f"{t:%H:%M}" if t == t else "any" for t in (leg.opens, leg.closes))
            print(
                f"  Stop {stop + 1:>2} (node {leg.target!r}, open {window}):"
                f" about {leg.arrival:%H:%M}, on time {leg.probability_on_time:.0%}"
            )


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", nargs="?", type=Path, help="fitted on readings or journeys")
    parser.add_argument("stops", nargs="?", type=Path, default=DATA / "city" / "deliveries.csv")
    parser.add_argument("--depart", type=pd.Timestamp, default="2025-03-24 08:00")
    parser.add_argument("--vans", type=int, default=6)
    parser.add_argument("--capacity", type=int, default=30, help="in the unit of demand")
    parser.add_argument("--chance", type=float, default=0.9, help="for each stop")
    options = parser.parse_args(arguments)
    if min(options.vans, options.capacity) < 1 or not 0 < options.chance < 1:
        parser.error("--vans and --capacity must be at least 1, and --chance between 0 and 1")
    try:
        stops = pd.read_csv(options.stops, dtype={"node": str}, skipinitialspace=True)
        if options.model:
            planner = RoutePlanner.load(options.model)
        else:
            readings = DATA / "traffic" / "readings.csv.gz"
            planner = RoutePlanner(random_state=0)
            planner.fit(read_network(DATA / "city"), observations=readings)
        if "node" not in stops and not {"x", "y"} <= set(stops):
            raise InputError(f"{options.stops} needs a column node, or x and y")
        day = Deliveries(planner, stops, options.depart)
        orders, failed = plan_day(day, Fleet(options.vans, options.capacity), options.chance)
    except (CiaGraphError, OSError, ValueError) as error:
        parser.error(str(error))
    print_plan(day, orders, options.chance)
    for stop, why in failed.items():
        print(f"Stop {stop + 1} does not reach {options.chance:.0%}: {why}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
