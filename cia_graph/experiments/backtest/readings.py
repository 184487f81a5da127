"""What routes really cost, by the readings of their links; and the usual intervals from those."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.side import Side
from cia_graph.experiments.backtest.questions import (
    Figures,
    LaterTrips,
    chosen_paths,
    is_weekday,
    pairs_of,
)
from cia_graph.io.evidence.records import Observations, Times
from cia_graph.network.paths import Paths, offsets_of, ranges
from cia_graph.planning.planner import RoutePlanner

# A reading stands for departures up to this many seconds before or after it.
NEAR_SECONDS = 1800
HISTORY_DAYS = 56
# If fewer routes than this have a reading on every link, their stretches are judged.
LEAST_SHARE_READ = 0.2


class ReadingIndex:
    """Finds each link's reading nearest in time, however irregular the readings are."""

    def __init__(self, readings: Observations) -> None:
        keys = _keys(readings.edge, readings.time)
        order = np.argsort(keys)
        # The two outer keys are near nothing, and give every search a neighbour on each side.
        self._keys = np.r_[-(2**62), keys[order], 2**62]
        self._costs = np.r_[np.nan, readings.cost[order], np.nan]

    def costs(self, edges: Ints, times: Times) -> Floats:
        """Each edge's cost at its time, or NaN with no reading near. The two are broadcast."""
        keys = _keys(edges, times)
        after = np.searchsorted(self._keys, keys)
        nearest = after - (keys - self._keys[after - 1] <= self._keys[after] - keys)
        near = np.abs(self._keys[nearest] - keys) <= NEAR_SECONDS
        return np.where(near, self._costs[nearest], np.nan)

    def totals(self, paths: Paths, depart: Times) -> Floats:
        """Each path's cost at its departure, or NaN unless all its links were read then."""
        costs = self.costs(paths.edges, depart[paths.rows])
        return np.where(paths.lengths > 0, paths.sum_steps(costs), np.nan)

    def longest_read_stretches(self, paths: Paths, depart: Times) -> Paths:
        """Of each path, the longest run of links that were all read at its departure."""
        read = ~np.isnan(self.costs(paths.edges, depart[paths.rows]))
        entries = pd.DataFrame({"path": paths.rows, "run": np.cumsum(~read)})[read].reset_index()
        runs = entries.groupby(["path", "run"])["index"].agg(["min", "size"])
        longest = runs.loc[runs.groupby("path")["size"].idxmax()].droplevel("run")
        starts, lengths = longest.reindex(range(len(paths)), fill_value=0).to_numpy(np.int64).T
        return Paths(paths.edges[ranges(starts, lengths)], offsets_of(lengths), lengths > 0)


def trips_from_readings(
    planner: RoutePlanner, past: Observations, later: Observations, n: int, rng: np.random.Generator
) -> LaterTrips:
    """Up to ``n`` routes between random nodes, leaving at the times of random later readings."""
    network, index = planner.network, ReadingIndex(later)
    depart = rng.choice(later.time, n)
    pairs = pairs_of(network, *rng.integers(network.n_nodes, size=(2, n)))
    paths = chosen_paths(planner, pairs, depart)
    read = np.isfinite(index.totals(paths, depart))
    if stretches := bool(read.sum() < LEAST_SHARE_READ * paths.found.sum()):
        paths = index.longest_read_stretches(paths, depart)
        read = paths.found
    paths, depart = paths.take(read), depart[read]
    asked, truth = None if stretches else pairs[read], index.totals(paths, depart)
    baselines = partial(usual_intervals, _history(past, paths, depart), paths)
    return LaterTrips(depart, paths, asked, truth, baselines, stretches)


def usual_intervals(
    history: pd.DataFrame, paths: Paths, alpha: float, side: Side
) -> dict[str, Figures]:
    """Three intervals, from each link's readings at the same clock time on like days.

    ``independent-normal`` adds up the links' variances. ``bonferroni`` adds up their normal
    intervals, which share out α. ``historical`` takes quantiles of the route's own totals.
    """
    mean, sd = history.mean(axis=1).to_numpy(), history.std(axis=1).to_numpy()
    estimate, tail = paths.sum_steps(mean), alpha / 2 if side == "both" else alpha
    normal = -ndtri(tail) * np.sqrt(paths.sum_steps(sd**2))
    bonferroni = -ndtri(tail / paths.lengths) * paths.sum_steps(sd)

    # A day counts if most of the route was read; the other links take their means.
    excess = history.sub(mean, axis=0)
    mostly_read = excess.notna().groupby(paths.rows).mean() > 0.5
    totals = excess.groupby(paths.rows).sum().add(estimate, axis=0).where(mostly_read).to_numpy()
    enough = np.isfinite(totals).sum(axis=1) >= 2
    ends = np.full((2, len(paths)), np.nan)
    if enough.any():
        ends[:, enough] = np.nanquantile(totals[enough], [tail, 1 - tail], 1, method="weibull")
    return {
        "independent-normal": (estimate, estimate - normal, estimate + normal),
        "bonferroni": (estimate, estimate - bonferroni, estimate + bonferroni),
        "historical": (estimate, ends[0], ends[1]),
    }


def _history(past: Observations, paths: Paths, depart: Times) -> pd.DataFrame:
    """A row for each link travelled, and a column for each recent day; NaN on unlike days."""
    dates = past.time.astype("datetime64[D]")
    days = np.unique(dates)[-HISTORY_DAYS:]
    depart = depart[paths.rows, None]
    times = days + (depart - depart.astype("datetime64[D]"))
    costs = ReadingIndex(past.take(dates >= days[0])).costs(paths.edges[:, None], times)
    return pd.DataFrame(np.where(is_weekday(days) == is_weekday(depart), costs, np.nan))


def _keys(edges: Ints, times: Times) -> Ints:
    """Numbers in the order of edge and then time, one apart for each second."""
    return edges * 2**36 + times.astype("datetime64[s]").astype(np.int64)
