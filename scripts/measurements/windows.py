"""Tours that wait, and a fleet's plans, as they are driven through later days' readings.

Every stop closes, and two in five open, at about the expected arrival. First stops are left out.
The bands of the chance meet at 0.6 and 0.9. The legs' ends are added up with a wait at each stop.

Up to 12 vans leave at 08:00, and the last of the three plans is that of plan_deliveries.py. A link
with no reading takes its median time.
"""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from scripts.generators.city import deliveries
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.driving import SERVICE, LaterDays
from scripts.measurements.later_trips import coverage
from scripts.plan_deliveries import Deliveries, Fleet, plan_day, solve

N_LEGS = {"taiwan": 3, "aarhus-quarters": 6}
OPENING_SHARE, BANDS = 0.4, (0.6, 0.9)
N_DELIVERIES, FLEET, CHANCE = 50, Fleet(vans=12, capacity=60), 0.9
WINDOW_MINUTES = ((30, 60), (10, 15))
SECOND = pd.Timedelta(seconds=1)


def waiting_tours(later: LaterDays, n_legs: int, n: int) -> Iterator[pd.DataFrame]:
    """The stops after the first of random tours, whose windows lie around the expected arrivals."""
    rng, onward = np.random.default_rng(1), later.pairs.groupby("source")["target"].agg(list)
    for depart in pd.DatetimeIndex(rng.choice(later.times, n)):
        nodes = [rng.choice(onward.index)]
        while len(nodes) <= n_legs and nodes[-1] in onward:
            nodes.append(rng.choice(onward[nodes[-1]]))
        # The estimates, the lower ends and the upper ends are each added up, with waits.
        leaves, rows = np.zeros(3), []
        for pair in pairwise(nodes):
            leg = later.planner.route(*pair, depart=depart + round(leaves[0]) * SECOND)
            arrives = leaves + np.array([leg.estimate, leg.lower, leg.upper])
            opens, closes = np.sort(arrives[0] + rng.uniform(-0.3, 1, 2) * (leg.upper - leg.lower))
            opens = max(round(opens), 0) * (rng.random() < OPENING_SHARE)
            rows.append([opens, max(round(closes), opens), *arrives[1:]])
            leaves = np.maximum(arrives, opens) + SERVICE
        added = pd.DataFrame(rows, columns=["first", "last", "least", "most"])
        stops = {"node": nodes, "opens": [0, *added["first"]], "closes": [None, *added["last"]]}
        legs = later.planner.tour(pd.DataFrame(stops), depart=depart, service=SERVICE)
        truth = arrivals(later, legs, depart, np.full(len(legs), SERVICE))
        waited = np.r_[False, (truth < added["first"])[:-1]]
        yield legs.join(added).assign(truth=truth, waited=waited).iloc[1:].dropna(subset="truth")


def arrivals(
    later: LaterDays,
    legs: pd.DataFrame,
    depart: pd.Timestamp,
    service: Floats,
    unread: Floats | None = None,
) -> Floats:
    """The seconds to each stop, with waits. A link with no reading costs its ``unread``, or NaN."""
    found, spent = np.full(len(legs), np.nan), 0.0
    for place, leg in enumerate(legs.itertuples()):
        for edge in later.network.edge_positions(leg.edges):
            entered = np.array([depart + int(spent) * SECOND], "datetime64[s]")
            cost = later.roads.costs(np.array([edge]), entered).item()
            if np.isnan(cost) and unread is None:
                return found
            spent += cost if unread is None or not np.isnan(cost) else unread[edge]
        found[place] = spent
        spent = np.fmax(spent, (leg.opens - depart) / SECOND) + service[place]
    return found


def judged(stops: pd.DataFrame) -> list[str]:
    def score(lower: pd.Series, upper: pd.Series) -> float:
        missed = np.maximum(stops["truth"] - upper, 0) + np.maximum(lower - stops["truth"], 0)
        return float((upper - lower + 20 * missed).mean())

    held, chance = coverage(stops), stops["probability_on_time"]
    gaps = (chance - (stops["truth"] <= stops["last"])).groupby(np.digitize(chance, BANDS)).mean()
    ratio = score(stops["lower"], stops["upper"]) / score(stops["least"], stops["most"])
    width = stops.eval("upper - lower").mean() / stops.eval("most - least").mean()
    numbers = held.mean(), held[stops["waited"]].mean(), width, ratio, gaps.abs().max()
    return [f"{len(stops):,}", *(f"{number:.3f}" for number in numbers)]


def fleet_days(later: LaterDays, minutes: tuple[int, ...]) -> Iterator[dict[str, object]]:
    """On each later weekday, new deliveries are planned in three ways, and each plan is driven."""
    rng, feed = np.random.default_rng(0), later.feed
    joined = nx.strongly_connected_components(nx.DiGraph(later.pairs.to_numpy().tolist()))
    nodes = sorted(max(joined, key=len))
    medians = pd.Series(feed.cost).groupby(feed.edge).median()
    unread = medians.reindex(range(later.network.n_edges), fill_value=medians.median()).to_numpy()
    for date in pd.bdate_range(later.times.min(), later.times.max()):
        stops = deliveries(rng.choice(nodes, N_DELIVERIES + 1, replace=False), rng, minutes)
        day = Deliveries(later.planner, stops, date + pd.Timedelta("8h"))
        plans = {
            name: [
                [visit.stop for visit in van[:-1]]
                for van in solve(day, FLEET, durations, day.closes)
            ]
            for name, durations in (
                ("The estimates", day.seconds()),
                ("Each leg's 90% bound", day.seconds("upper")),
            )
        }
        plans[f"The script, at {CHANCE}"] = plan_day(day, FLEET, CHANCE)[0]
        for name, orders in plans.items():
            on_time, seconds, chances = 0, 0.0, []
            for order in orders:
                legs = day.tour(order)
                truth = arrivals(later, legs, day.depart, day.service[[*order, 0]], unread)
                on_time += int((truth[:-1] <= day.closes[order]).sum())
                seconds += truth[-1]
                chances += legs["probability_on_time"].tolist()[:-1]
            yield {
                "plan": name,
                "on_time": on_time / N_DELIVERIES,  # A stop that is left out is not on time.
                "expected": sum(chances) / N_DELIVERIES,
                "at_risk": N_DELIVERIES - np.count_nonzero(np.array(chances) >= CHANCE),
                "vans": len(orders),
                "hours": seconds / 3600,
            }


def main() -> None:
    options = parse_options(__doc__, trials=1500)
    warnings.simplefilter("ignore")
    rows = []
    for name, n_legs in N_LEGS.items():
        later = LaterDays(name, options.jobs)
        stops = pd.concat(waiting_tours(later, n_legs, options.trials), ignore_index=True)
        rows.append([name, str(n_legs), *judged(stops)])
    header = ["Data", "Legs", "Stops", "Coverage", "After a wait", "Width", "Interval score"]
    write_table("windows", [*header, "Error of the chance"], rows, "", options.docs)

    forms = {"on_time": ".3f", "expected": ".3f", "at_risk": ".1f", "vans": ".1f", "hours": ".1f"}
    rows = []
    for minutes in WINDOW_MINUTES:
        days = pd.DataFrame(fleet_days(later, minutes)).groupby("plan", sort=False)
        for plan, results in days:
            means = (f"{results[name].mean():{form}}" for name, form in forms.items())
            rows.append(["{} or {}".format(*minutes), str(plan), *means])
    header = [
        "Minutes open",
        "Planned by",
        "On time",
        "Expected by `tour`",
        f"Stops under {CHANCE}",
        "Vans",
        "Hours",
    ]
    write_table("fleet", header, rows, f"Means of {days.size().max()} weekdays.", options.docs)


if __name__ == "__main__":
    main()
