"""Later journeys whose ends are coordinates, with those ends moved to nodes or put on roads."""

import warnings
from itertools import product

import pandas as pd

from cia_graph import RoutePlanner
from cia_graph.choices import Snap
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.later_trips import coverage, first_later_day, read_case

DATA = "manhattan-taxis"
SNAPS: tuple[Snap, ...] = ("node", "road")


def judged(trips: pd.DataFrame) -> list[str]:
    """The coverage, and the interval score as a share of the mean time."""
    truth = trips["truth"]
    missed = (truth - trips["upper"]).clip(lower=0) + (trips["lower"] - truth).clip(lower=0)
    score = (trips["upper"] - trips["lower"] + 20 * missed).mean() / truth.mean()
    return [f"{coverage(trips).mean():.3f}", f"{score:.3f}"]


def main() -> None:
    options = parse_options(__doc__, trials=3)
    warnings.simplefilter("ignore")
    network, journeys = read_case(DATA, "journeys")
    is_past = journeys.index < first_later_day(journeys)
    past, later = (journeys[rows].reset_index(drop=True) for rows in (is_past, ~is_past))
    east, north = (later[f"destination_{axis}"] - later[f"origin_{axis}"] for axis in "xy")
    apart = (east * 0.76) ** 2 + north**2  # A degree east is so many degrees north there.
    later = later.assign(depart=later["time"], is_short=apart <= apart.quantile(0.2))
    found = []
    for seed, fitted in product(range(options.trials), SNAPS):
        planner = RoutePlanner(random_state=seed, n_jobs=options.jobs, progress=False)
        planner.fit(network, journeys=past, snap=fitted)
        for asked in SNAPS:
            known = {"truth": later["cost"], "is_short": later["is_short"], "trip": later.index}
            found.append(
                planner.routes(later, snap=asked).assign(fitted=fitted, asked=asked, **known)
            )
    trips = pd.concat(found, ignore_index=True)
    trips = trips[~trips["trip"].isin(trips["trip"][trips["status"] != "ok"])]
    rows = [
        [*map(str, names), *judged(group), *judged(group[group["is_short"]])]
        for names, group in trips.groupby(["fitted", "asked"])
    ]
    header = ["Fitted at the", "Asked at the", "Coverage", "Interval score"]
    header += ["Shortest fifth: coverage", "Interval score"]
    note = f"{trips['trip'].nunique():,} later trips, and {options.trials} seeds."
    write_table("snapping", header, rows, note, options.docs)


if __name__ == "__main__":
    main()
