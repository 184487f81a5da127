"""Trips on later days, as questions that a user would put to the planner."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Side
from cia_graph.io.records.links import EdgeFinder, walks_by_edges
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, offsets_of, ranges
from cia_graph.network.routing import Router
from cia_graph.planning.planner import RoutePlanner

# Each trip's estimate, lower end and upper end. An end that cannot be found is NaN.
Figures: TypeAlias = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class LaterTrips:
    """Trips whose true cost is known.

    Attributes:
        depart: When each trip leaves.
        paths: Its edges.
        pairs: Its ends, if the planner is told only those, and chooses ``paths`` itself.
        truth: What it cost.
        baselines: The figures of the usual methods, by name, for an α and a side.
        stretches: Whether the trips are only parts of the routes that were chosen.
    """

    depart: Times
    paths: Paths
    pairs: pd.DataFrame | None
    truth: Floats
    baselines: Callable[[float, Side], dict[str, Figures]]
    stretches: bool = False

    def judge(self, planner: RoutePlanner, alpha: float, side: Side) -> pd.DataFrame:
        """A row for each method and trip, as in ``Backtest.trips``."""
        if self.pairs is None:
            answers = planner.intervals(self.paths, alpha=alpha, side=side, depart=self.depart)
        else:
            answers = planner.routes(self.pairs, alpha=alpha, side=side, depart=self.depart)
        ours = tuple(answers[["estimate", "lower", "upper"]].to_numpy(float).T)
        methods, parts = {"cia": ours, **self.baselines(alpha, side)}, []
        trips = {"depart": self.depart, "n_edges": self.paths.lengths, "stretch": self.stretches}
        for method, (estimate, lower, upper) in methods.items():
            columns = {"method": method, "alpha": alpha, **trips, "estimate": estimate}
            # No cost is negative, so no method is charged for width below zero.
            columns["lower"] = np.fmax(lower, 0.0) if side == "both" else 0.0
            columns["upper"] = np.where(np.isnan(upper), np.inf, upper)
            parts.append(pd.DataFrame(columns | {"truth": self.truth}))
        return pd.concat(parts)


def pairs_of(network: Network, sources: Ints, targets: Ints) -> pd.DataFrame:
    """The ids of these ends."""
    return pd.DataFrame({"source": network.node_ids[sources], "target": network.node_ids[targets]})


def chosen_paths(planner: RoutePlanner, pairs: pd.DataFrame, depart: Times) -> Paths:
    """The planner's route for each pair, by position; not found where it has no edge."""
    starts = planner.network.node_positions(pairs["source"])
    edges = planner.routes(pairs, depart=depart)["edges"]
    return walks_by_edges(EdgeFinder(planner.network), edges, starts).paths


def is_weekday(times: Times) -> Mask:
    """Whether each time falls from Monday to Friday."""
    return np.is_busday(times.astype("datetime64[D]"))


N_SIMILAR = 60
HISTORY_JOURNEYS = 100_000


def trips_from_journeys(planner: RoutePlanner, past: Journeys, later: Journeys) -> LaterTrips:
    """Every later journey, asked for by its path if that is known, and otherwise by its ends."""
    network, paths, pairs = planner.network, later.paths, None
    if paths is None:
        pairs = pairs_of(network, later.sources, later.targets)
        paths = chosen_paths(planner, pairs, later.time)
        joined = paths.found | (later.sources == later.targets)
        later, pairs, paths = later.take(joined), pairs[joined], paths.take(joined)
    pace = _Pace(network, past.take(slice(-HISTORY_JOURNEYS, None)), later)
    return LaterTrips(later.time, paths, pairs, later.cost, pace.usual_intervals)


class _Pace:
    """Earlier journeys' costs per distance, as a guide to later ones."""

    def __init__(self, network: Network, past: Journeys, later: Journeys) -> None:
        driven, self._distance = _distances(network, past), _distances(network, later)
        seen, asked = _features(network, past, driven), _features(network, later, self._distance)
        spread = np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), 1.0)
        ranks = range(1, min(N_SIMILAR, len(past)) + 1)
        self._similar = KDTree(seen / spread).query(asked / spread, k=ranks)[1]
        self._pace = past.cost / driven

    def usual_intervals(self, alpha: float, side: Side) -> dict[str, Figures]:
        """Two intervals, each the distance times quantiles of the pace.

        ``constant-speed`` takes them over all earlier journeys, and ``similar-journeys`` over
        those most alike in distance, hour, kind of day and the places of their ends.
        """
        tail = alpha / 2 if side == "both" else alpha
        paces = {"constant-speed": self._pace[None], "similar-journeys": self._pace[self._similar]}
        found = {}
        for method, pace in paces.items():
            middle, low, high = np.quantile(pace, [0.5, tail, 1 - tail], axis=1, method="weibull")
            found[method] = (self._distance * middle, self._distance * low, self._distance * high)
        return found


def _distances(network: Network, journeys: Journeys) -> Floats:
    """The length of each path, or of the shortest between its ends. With no lengths, its links."""
    length = np.ones(network.n_edges)
    if "length" in network.features and (given := network.features["length"]).gt(0).any():
        length = given.where(given > 0, given[given > 0].median()).to_numpy(float)
    paths = journeys.paths
    if paths is None:
        paths = Router(network, length).shortest_paths(journeys.sources, journeys.targets)
    # A journey whose ends share a node went some way all the same.
    return np.where(paths.lengths > 0, paths.sum(length), np.median(length))


def _features(network: Network, journeys: Journeys, distance: Floats) -> Floats:
    share_of_day = (journeys.time - journeys.time.astype("datetime64[D]")) / np.timedelta64(1, "D")
    angle = 2 * np.pi * share_of_day
    columns = [np.log(distance), np.sin(angle), np.cos(angle), is_weekday(journeys.time)]
    if (places := network.coordinates) is not None and np.isfinite(places).all():
        columns += [*places[journeys.sources].T, *places[journeys.targets].T]
    return np.column_stack(columns)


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
