"""Trips, live answers and tours, as they are driven through later days of 15-minute readings."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cia_graph import RoutePlanner, read_observations
from cia_graph.arrays import Floats
from cia_graph.experiments.backtest.trips import Roads
from cia_graph.network.paths import Paths
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.later_trips import HEADER, coverage, figures, first_later_day, read_case

DATA = ("taiwan", "aarhus-quarters")
PAIRS_A_MOMENT, N_STOPS, SERVICE = 25, 5, 600
HORIZONS = {"days before": None, "60 minutes before, live": 60, "on leaving, live": 0}


class LaterDays:
    """A planner of the earlier days, and what the roads did afterwards."""

    def __init__(self, name: str, jobs: int) -> None:
        self.network, readings = read_case(name, "observations")
        is_past = readings.index < first_later_day(readings)
        self.planner = RoutePlanner(random_state=0, n_jobs=jobs, progress=False)
        self.planner.fit(self.network, observations=readings[is_past])
        self.feed = read_observations(readings.reset_index(drop=True), self.network)
        self.roads = Roads.of(self.planner, self.feed)
        self.times = readings["time"][~is_past].to_numpy()
        nodes = self.network.node_ids
        self.pairs = self.planner.matrix(nodes).query("estimate > 0")[["source", "target"]]

    def driven(self, edges: pd.Series, depart: pd.Series) -> Floats:
        paths = Paths.from_lists([self.network.edge_positions(path) for path in edges])
        return self.roads.drive(paths, depart.to_numpy("datetime64[s]"))

    def trips(self, horizon: int | None, n_moments: int) -> Iterator[pd.DataFrame]:
        """The same trips at every horizon. A live planner gets the readings that had ended."""
        rng = np.random.default_rng(0)
        for depart in rng.choice(self.times, n_moments):
            planner, pairs = self.planner, self.pairs.sample(PAIRS_A_MOMENT, random_state=rng)
            if horizon is not None:
                now = depart - np.timedelta64(horizon, "m")
                planner = planner.live(self.roads.known_at(now), now=now)
            rows = planner.routes(pairs, depart=depart)
            truth = self.driven(rows["edges"], rows["depart"])
            yield rows.assign(truth=truth, size=rows["edges"].map(len))

    def tours(self, n: int) -> Iterator[dict[str, float]]:
        """Whether each tour's windows held, and its last one's width by three methods."""
        rng, onward = np.random.default_rng(0), self.pairs.groupby("source")["target"].agg(list)
        for depart in rng.choice(self.times, n):
            stops = [rng.choice(onward.index)]
            while len(stops) < N_STOPS and stops[-1] in onward:
                stops.append(rng.choice(onward[stops[-1]]))
            if len(stops) < N_STOPS:
                continue
            alone, joint = (
                self.planner.tour(stops, depart=depart, service=SERVICE, joint=joint)
                for joint in (False, True)
            )
            arrivals: list[float] = []
            for leg in range(len(alone)):
                left = np.nan_to_num(arrivals[-1]) + SERVICE if arrivals else 0.0
                leaves = pd.Series([depart + np.timedelta64(round(left), "s")])
                arrivals.append(left + self.driven(alone["edges"][leg : leg + 1], leaves).item())
            if np.isfinite(arrivals).all():
                legs = self.planner.routes(alone[["source", "target", "depart"]])
                yield {
                    "last": coverage(alone.assign(truth=arrivals)).iloc[-1],
                    "all": coverage(joint.assign(truth=arrivals)).all(),
                    "alone": alone.eval("upper - lower").iloc[-1],
                    "joint": joint.eval("upper - lower").iloc[-1],
                    "added": legs.eval("upper - lower").sum(),
                    "driving": arrivals[-1] - SERVICE * (N_STOPS - 2),
                }


def main() -> None:
    options = parse_options(__doc__, trials=400)
    warnings.simplefilter("ignore")
    trip_rows, tour_rows = [], []
    for name in DATA:
        later = LaterDays(name, options.jobs)
        trips = {
            asked: pd.concat(later.trips(horizon, options.trials), ignore_index=True)
            for asked, horizon in HORIZONS.items()
        }
        slowness = trips["on leaving, live"]["estimate"] / trips["days before"]["estimate"]
        for asked, answers in trips.items():
            judged = answers.assign(jammed=slowness > slowness.quantile(0.9)).dropna(subset="truth")
            in_jams = coverage(judged)[judged["jammed"]].mean()
            trip_rows.append([name, asked, *figures(judged), f"{in_jams:.3f}"])
        tours = pd.DataFrame(later.tours(3 * options.trials)).astype(float)
        mean = tours.mean()
        widths = mean[["alone", "joint", "added"]] / mean["driving"]
        numbers = (f"{figure:.3f}" for figure in (mean["last"], mean["all"], *widths))
        tour_rows.append([name, f"{len(tours):,}", *numbers])
    note = f"{PAIRS_A_MOMENT} random trips at each of {options.trials} moments."
    write_table("driving", ["Data", "Asked", *HEADER, "In jams"], trip_rows, note, options.docs)
    header = ["Data", "Tours", "Last stop covered", "All stops covered, joint", "Width"]
    header += ["Width, joint", "Width of the legs added up"]
    write_table("tours", header, tour_rows, "", options.docs)


if __name__ == "__main__":
    main()
