"""Differences and totals, as they turn out on later days of readings and of journeys.

From readings, a route is compared with the best way round one of its links, and totals have five or
more nearby links with random weights. From journeys, two that left one after the other are
compared, and a demand is up to 100 that left within an hour.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cia_graph import RoutePlanner, read_journeys
from cia_graph.network.routing import Router
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.driving import DATA, LaterDays
from scripts.measurements.later_trips import first_later_day, read_case
from scripts.measurements.question_scores import HEADER, scored

JOURNEYS = ("porto", "manhattan-taxis")
PAIRS_A_MOMENT, TOTALS_A_MOMENT = 25, 4


def asked_at(later: LaterDays, n: int, live: bool) -> Iterator[tuple[RoutePlanner, np.datetime64]]:
    for depart in np.random.default_rng(0).choice(later.times, n):
        planner = later.planner
        yield planner.live(later.roads.known_at(depart), now=depart) if live else planner, depart


def rivals(later: LaterDays, routes: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """The way round one link of each route, taken at random. Calibration draws no such rivals."""
    network, costs = later.network, later.planner.edges()["estimate"].to_numpy()
    found = []
    for nodes, edges in zip(routes["nodes"], routes["edges"], strict=True):
        shut = network.edge_ids == rng.choice(edges)
        ends = network.node_positions([nodes[0], nodes[-1]]).tolist()
        way = Router(network, np.where(shut, np.inf, costs)).shortest_path(*ends)
        found.append(None if way is None else network.edge_ids[way].tolist())
    return pd.Series(found, routes.index, dtype=object).dropna()


def differences(later: LaterDays, n_moments: int, live: bool) -> Iterator[pd.DataFrame]:
    rng = np.random.default_rng(1)
    for planner, depart in asked_at(later, n_moments, live):
        routes = planner.routes(later.pairs.sample(PAIRS_A_MOMENT, random_state=rng), depart=depart)
        if len(others := rivals(later, routes, rng)):
            both = [routes.loc[others.index, ["edges"]], others.to_frame("edges")]
            rows = planner.differences(*both, depart=depart)
            a, b = (planner.intervals(paths, depart=depart) for paths in both)
            ours, theirs = (later.driven(paths["edges"], rows["depart"]) for paths in both)
            obvious = {"least": a["lower"] - b["upper"], "most": a["upper"] - b["lower"]}
            yield rows.assign(truth=ours - theirs, **obvious)


def totals(later: LaterDays, n_moments: int) -> Iterator[pd.DataFrame]:
    """The links that were read nearest to some point, from 5 to all, with random weights."""
    network, rng = later.network, np.random.default_rng(2)
    assert network.coordinates is not None
    places = network.coordinates[network.tail]
    for planner, depart in asked_at(later, n_moments, False):
        costs = later.roads.costs(np.arange(network.n_edges), np.array(depart))
        if len(read := np.flatnonzero(~np.isnan(costs))) < 5:
            continue
        weights = np.zeros((TOTALS_A_MOMENT, network.n_edges))
        for row in weights:
            near = np.argsort(np.hypot(*(places[read] - places[rng.choice(read)]).T))
            near = read[near[: round(5 * (len(read) / 5) ** rng.random())]]
            row[near] = rng.random(len(near)) / len(near)
        total, edge = weights.nonzero()
        table = {"total": total, "edge": network.edge_ids[edge], "weight": weights[total, edge]}
        ends = weights @ planner.edges(depart=depart)[["lower", "upper"]].to_numpy()
        rows = planner.totals(pd.DataFrame(table), depart=depart)
        yield rows.assign(truth=weights @ np.nan_to_num(costs), least=ends[:, 0], most=ends[:, 1])


def of_journeys(name: str, jobs: int, n_moments: int) -> dict[str, pd.DataFrame]:
    """Later journeys that left one after another: pairs of them, and runs of up to a hundred."""
    network, records = read_case(name, "journeys")
    is_past, rng = records.index < first_later_day(records), np.random.default_rng(0)
    planner = RoutePlanner(random_state=0, n_jobs=jobs, progress=False)
    planner.fit(network, journeys=records[is_past])
    later = read_journeys(records[~is_past].reset_index(drop=True), network)
    later = later.take(later.sources != later.targets)
    ids = {"source": network.node_ids[later.sources], "target": network.node_ids[later.targets]}
    pairs = pd.DataFrame(ids)
    routes = planner.routes(pairs, depart=later.time)
    ways, cost = routes[["edges"]], later.cost
    if later.paths is not None:
        ways = pd.DataFrame({"edges": [network.edge_ids[edges].tolist() for edges in later.paths]})
    kept = (routes["status"] == "ok").to_numpy()
    pairs, routes, ways = (frame[kept].reset_index(drop=True) for frame in (pairs, routes, ways))
    cost, times = cost[kept], later.time[kept]

    firsts = rng.choice(len(cost) - 1, min(PAIRS_A_MOMENT * n_moments, len(cost) - 1), False)
    both = [ways.iloc[firsts + step].reset_index(drop=True) for step in (0, 1)]
    a, b = (planner.intervals(paths, depart=times[firsts]) for paths in both)
    compared = planner.differences(*both, depart=times[firsts]).assign(
        truth=cost[firsts] - cost[firsts + 1],
        least=a["lower"] - b["upper"],
        most=a["upper"] - b["lower"],
    )
    means = []
    for size in np.rint(100 ** rng.random(5 * n_moments)).astype(int):
        run = slice(first := rng.integers(len(cost) - size), first + size)
        if times[run][-1] - times[first] <= np.timedelta64(1, "h"):
            mean = planner.totals(pairs[run], depart=times[run][size // 2]).tail(1)
            least, most = routes[run][["lower", "upper"]].mean()
            means.append(mean.assign(truth=cost[run].mean(), least=least, most=most))
    return {"Differences": compared, "Mean trip of a demand": pd.concat(means)}


def main() -> None:
    options = parse_options(__doc__, trials=400)
    warnings.simplefilter("ignore")
    rows, n = [], options.trials
    for name in DATA:
        later = LaterDays(name, options.jobs)
        asked = {
            "Differences": differences(later, n, False),
            "Differences, live": differences(later, n, True),
            "Totals": totals(later, n),
        }
        rows += [[name, what, *scored(pd.concat(frames))] for what, frames in asked.items()]
    for name in JOURNEYS:
        found = of_journeys(name, options.jobs, n)
        rows += [[name, what, *scored(frame)] for what, frame in found.items()]
    note = f"Questions at {n} random moments of the later days."
    write_table("timed-questions", ["Data", "Question", *HEADER], rows, note, options.docs)


if __name__ == "__main__":
    main()
