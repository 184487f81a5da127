"""Intervals from whole journeys, on later days, beside gradient boosting with MAPIE's CQR."""

from typing import Any

import numpy as np
import pandas as pd
from mapie.regression import ConformalizedQuantileRegressor
from sklearn.ensemble import HistGradientBoostingRegressor

from cia_graph import Network, RoutePlanner
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.later_trips import HEADER, coverage, figures, first_later_day, read_case

CITIES = ("porto", "manhattan-taxis")
MODELS = ("default", "gnn", "ridge", "constant")
QUERIES: dict[str, dict[str, Any]] = {
    "80%": {"alpha": 0.2},
    "95%": {"alpha": 0.05},
    "upper": {"side": "upper"},
    "any time": {"depart": [None]},
}
CALIBRATED_SHARE = 0.25


def judged(planner: RoutePlanner, later: pd.DataFrame, **query: Any) -> pd.DataFrame:
    asked = later.drop(columns="cost").rename(columns={"time": "depart"})
    trips = (planner.intervals if "edges" in later else planner.routes)(asked, **query)
    trips = trips.assign(truth=later["cost"], size=trips["edges"].map(len), depart=later["time"])
    return trips[trips["status"] == "ok"]


def trip_features(network: Network, journeys: pd.DataFrame) -> pd.DataFrame:
    """The clock, the ends and the distances; with a path, its length on each kind of road."""
    clock = journeys["time"].dt
    table = pd.DataFrame({"hour": clock.hour + clock.minute / 60, "weekday": clock.day_of_week})
    if "edges" in journeys:
        assert network.coordinates is not None
        steps = journeys["edges"].str.split().explode()
        edges = pd.Series(network.edge_positions(steps), steps.index)
        roads = network.features.iloc[edges].set_axis(edges.index)
        by_kind = (
            roads.groupby([roads.index, "link_type"], observed=False)["length"].sum().unstack()
        )
        paths = edges.groupby(level=0)
        table = table.join(by_kind).assign(length=by_kind.sum(axis=1), edges=paths.size())
        first, last = network.tail[paths.first()], network.head[paths.last()]
        ends = np.hstack([network.coordinates[first], network.coordinates[last]])
    else:
        ends = journeys[["origin_x", "origin_y", "destination_x", "destination_y"]].to_numpy()
    east, north = (ends[:, 2:] - ends[:, :2]).T * [[np.cos(np.radians(ends[0, 1]))], [1]]
    table[["x0", "y0", "x1", "y1"]] = ends
    return table.assign(straight=np.hypot(east, north), bearing=np.arctan2(east, north))


def boosted(network: Network, journeys: pd.DataFrame, is_past: np.ndarray) -> pd.DataFrame:
    """Quantile boosting of the cost's logarithm, conformalized on a random part of the past."""
    features, cost = trip_features(network, journeys).to_numpy(float), np.log(journeys["cost"])
    held = np.random.default_rng(0).random(len(cost)) < CALIBRATED_SHARE
    trees = HistGradientBoostingRegressor(
        loss="quantile", quantile=0.5, learning_rate=0.05, max_iter=300, max_depth=5, random_state=0
    )
    cqr = ConformalizedQuantileRegressor(trees, confidence_level=0.9)
    cqr.fit(features[is_past & ~held], cost[is_past & ~held])
    cqr.conformalize(features[is_past & held], cost[is_past & held])
    estimate, ends = map(np.exp, cqr.predict_interval(features[~is_past]))
    columns = {"estimate": estimate, "lower": ends[:, 0, 0], "upper": ends[:, 1, 0]}
    return pd.DataFrame(columns, journeys.index[~is_past])


def main() -> None:
    options = parse_options(__doc__, trials=2)
    rows, level_rows = [], []
    for city in CITIES:
        network, journeys = read_case(city, "journeys")
        is_past = np.asarray(journeys.index < first_later_day(journeys))
        journeys = journeys.reset_index(drop=True)
        for model in MODELS:
            planner = RoutePlanner(model=model, random_state=0, n_jobs=options.jobs)
            planner.fit(network, journeys=journeys[is_past])
            trips = judged(planner, journeys[~is_past])
            rows.append([city, f"`{model}`", *figures(trips)])
            if model == "default":
                found = (
                    judged(planner, journeys[~is_past], **options) for options in QUERIES.values()
                )
                level_rows.append([city, *(f"{coverage(answers).mean():.3f}" for answers in found)])
        rival = trips[["truth", "size", "depart"]].join(boosted(network, journeys, is_past))
        rows.append([city, "Gradient boosting with CQR", *figures(rival)])
    write_table("journeys", ["Data", "Model", *HEADER], rows, "", options.docs)
    write_table("journeys-levels", ["Data", *QUERIES], level_rows, "", options.docs)


if __name__ == "__main__":
    main()
