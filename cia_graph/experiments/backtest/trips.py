"""Trips on later days: what the planner is asked, and what each trip really cost."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.choices import Side
from cia_graph.errors import DataWarning, InputError
from cia_graph.experiments.backtest.rivals import (
    BacktestTrial,
    edge_lists,
    past_table,
    rival_figures,
)
from cia_graph.experiments.methods import Method
from cia_graph.io.records.links import EdgeFinder, walks_by_edges
from cia_graph.io.records.records import Journeys, Observations, Times
from cia_graph.models.periods import DAY
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, offsets_of, ranges
from cia_graph.planning.evidence.baselines import BaselineMethods, Figures, PastJourneys
from cia_graph.planning.planner import RoutePlanner

# A reading stands for the feed's step, but for no longer than this many seconds. A link that is
# entered in a gap takes its next reading, if that comes so soon. Longer spans would judge more
# trips, by readings that say less about them.
LONGEST_STEP, NEXT_SECONDS = 3600, 1800
# If fewer routes than this have a reading on every link, their stretches are judged.
LEAST_SHARE_READ = 0.2
# So many trips share one moment's live readings. Fewer would see more moments, and take longer.
TRIPS_A_MOMENT = 10


@dataclass(frozen=True, eq=False)
class LaterTrips:
    """Trips whose true cost is known.

    Attributes:
        depart: When each trip leaves.
        paths: Its edges.
        pairs: Its ends, if the planner is given only those, and chooses ``paths`` itself.
        truth: What it cost.
        stretches: Whether the trips are only parts of the routes that were chosen.
    """

    depart: Times
    paths: Paths
    pairs: pd.DataFrame | None
    truth: Floats
    stretches: bool = False

    def take(self, rows: Ints) -> "LaterTrips":
        """The trips at these positions."""
        pairs = None if self.pairs is None else self.pairs.iloc[rows]
        paths = self.paths.take(rows)
        return LaterTrips(self.depart[rows], paths, pairs, self.truth[rows], self.stretches)

    def answered(self, planner: RoutePlanner, alpha: float, side: Side) -> pd.DataFrame:
        """What the planner says of each."""
        if self.pairs is None:
            return planner.intervals(self.paths, alpha=alpha, side=side, depart=self.depart)
        return planner.routes(self.pairs, alpha=alpha, side=side, depart=self.depart)

    def judge(
        self,
        planner: RoutePlanner,
        baselines: BaselineMethods,
        rivals: Mapping[str, Method],
        past: Observations | Journeys | None,
        alpha: float,
        side: Side,
    ) -> pd.DataFrame:
        """A row for each method and trip, as in ``Backtest.trips``, indexed by the trip.

        ``past`` is needed if a rival is a user's function.
        """
        ends: dict[str, Any] = {}
        if isinstance(baselines, PastJourneys) and self.pairs is not None:
            nodes = planner.network.node_positions
            ends["ends"] = nodes(self.pairs["source"]), nodes(self.pairs["target"])
        ours = self.answered(planner, alpha, side)
        methods = {"cia": _figures(ours)}
        by_baseline = baselines.intervals(self.paths, self.depart, alpha, side, **ends)
        for name, method in rivals.items():
            if isinstance(method, str):
                methods[name] = by_baseline[method]
                continue
            assert past is not None
            network, asked = planner.network, ours[["source", "target"]].reset_index(drop=True)
            trial = BacktestTrial(
                network=network,
                side=side,
                prediction=methods["cia"][0].copy(),
                past=past_table(network, past),
                trips=asked.assign(depart=self.depart, edges=edge_lists(network, self.paths)),
                sets=self.paths.matrix(network.n_edges),
            )
            methods[name] = rival_figures(name, method, trial, alpha)
        return pd.concat(
            self.rows(method, alpha, side, figures) for method, figures in methods.items()
        )

    def rows(self, method: str, alpha: float, side: Side, figures: Figures) -> pd.DataFrame:
        """One method's rows."""
        estimate, lower, upper = figures
        trips = {"depart": self.depart, "n_edges": self.paths.lengths, "stretch": self.stretches}
        columns = {"method": method, "alpha": alpha, **trips, "estimate": estimate}
        # No cost is negative, so no method is charged for width below zero.
        columns["lower"] = np.fmax(lower, 0.0) if side == "both" else 0.0
        columns["upper"] = np.where(np.isnan(upper), np.inf, upper)
        return pd.DataFrame(columns | {"truth": self.truth})


def _figures(answers: pd.DataFrame) -> Figures:
    estimate, lower, upper = answers[["estimate", "lower", "upper"]].to_numpy(float).T
    return estimate, lower, upper


def pairs_of(network: Network, sources: Ints, targets: Ints) -> pd.DataFrame:
    """The ids of these ends."""
    return pd.DataFrame({"source": network.node_ids[sources], "target": network.node_ids[targets]})


def chosen_paths(planner: RoutePlanner, pairs: pd.DataFrame, depart: Times) -> Paths:
    """The planner's route for each pair, by position; not found where it has no edge."""
    starts = planner.network.node_positions(pairs["source"])
    edges = planner.routes(pairs, depart=depart)["edges"]
    return walks_by_edges(EdgeFinder(planner.network), edges, starts).paths


def trips_from_journeys(planner: RoutePlanner, later: Journeys) -> LaterTrips:
    """Every later journey, asked for by its path if that is known, and otherwise by its ends."""
    network, pairs = planner.network, None
    paths = None if later.paths is None else later.paths.stored_as(np.int64)
    if paths is None:
        pairs = pairs_of(network, later.sources, later.targets)
        paths = chosen_paths(planner, pairs, later.time)
        joined = paths.found | (later.sources == later.targets)
        later, pairs, paths = later.take(joined), pairs[joined], paths.take(joined)
    return LaterTrips(later.time, paths, pairs, later.cost)


class Roads:
    """What each link cost at any time, going by its readings, however irregular they are.

    Attributes:
        readings: The readings.
        step: The typical seconds from one reading of a link to its next.
    """

    def __init__(self, readings: Observations, unit_seconds: float) -> None:
        """``unit_seconds`` is the seconds that pass in one unit of cost."""
        keys = _keys(readings.edge, readings.time)
        order = np.argsort(keys)
        # The two outer keys are near nothing, and give every search a neighbour on each side.
        self._keys = np.r_[-(2**61), keys[order], 2**61]
        self._costs = np.r_[np.nan, readings.cost[order], np.nan]
        gaps = np.diff(self._keys)
        gaps = gaps[(gaps > 0) & (gaps <= DAY)]
        self.step = int(np.median(gaps)) if len(gaps) else LONGEST_STEP
        self.readings, self._unit_seconds = readings, unit_seconds

    @classmethod
    def of(cls, planner: RoutePlanner, readings: Observations) -> "Roads":
        """On the planner's clock, which stands still if the costs are not times."""
        try:
            return cls(readings, planner.seconds_per_unit)
        except InputError:
            return cls(readings, 0.0)

    def costs(self, edges: Ints, times: Times) -> Floats:
        """Each edge's cost at its time, or NaN with no reading near. The two are broadcast."""
        keys = _keys(edges, times)
        after = np.searchsorted(self._keys, keys, "right")
        stands = keys - self._keys[after - 1] < min(self.step, LONGEST_STEP)
        soon = self._keys[after] - keys <= NEXT_SECONDS
        return np.where(stands, self._costs[after - 1], np.where(soon, self._costs[after], np.nan))

    def drive(self, paths: Paths, depart: Times) -> Floats:
        """Each path's total, with each link costed as it is entered; NaN if one was not read."""
        spent = np.where(paths.lengths > 0, 0.0, np.nan)
        for step in range(paths.lengths.max(initial=0)):
            rows = np.flatnonzero((paths.lengths > step) & ~np.isnan(spent))
            entered = depart[rows] + (spent[rows] * self._unit_seconds).astype("timedelta64[s]")
            spent[rows] += self.costs(paths.edges[paths.offsets[rows] + step], entered)
        return spent

    def longest_read_stretches(self, paths: Paths, depart: Times) -> Paths:
        """Of each path, the longest run of links that were all read at its departure."""
        read = ~np.isnan(self.costs(paths.edges, depart[paths.rows]))
        entries = pd.DataFrame({"path": paths.rows, "run": np.cumsum(~read)})[read].reset_index()
        runs = entries.groupby(["path", "run"])["index"].agg(["min", "size"])
        longest = runs.loc[runs.groupby("path")["size"].idxmax()].droplevel("run")
        starts, lengths = longest.reindex(range(len(paths)), fill_value=0).to_numpy(np.int64).T
        return Paths(paths.edges[ranges(starts, lengths)], offsets_of(lengths), lengths > 0)

    def known_at(self, now: np.datetime64) -> Observations:
        """The last day's readings, as far as the step that each stands for had ended."""
        span = now - np.array([DAY, self.step - 1], "timedelta64[s]")
        return self.readings.take(slice(*self.readings.time.searchsorted(span)))


def trips_from_readings(
    planner: RoutePlanner, roads: Roads, depart: Times, rng: np.random.Generator
) -> LaterTrips:
    """A route between random nodes for each departure, as far as it can be driven."""
    network = planner.network
    pairs = pairs_of(network, *rng.integers(network.n_nodes, size=(2, len(depart))))
    paths = chosen_paths(planner, pairs, depart)
    truth = roads.drive(paths, depart)
    if stretches := bool(np.isfinite(truth).sum() < LEAST_SHARE_READ * paths.found.sum()):
        paths = roads.longest_read_stretches(paths, depart)
        truth = roads.drive(paths, depart)
    trips = LaterTrips(depart, paths, None if stretches else pairs, truth, stretches)
    return trips.take(np.flatnonzero(np.isfinite(truth)))


def judge_live(
    planner: RoutePlanner,
    trips: LaterTrips,
    roads: Roads,
    horizon: np.timedelta64,
    alphas: Sequence[float],
    side: Side,
) -> Iterator[pd.DataFrame]:
    """The trips' rows when planned with the readings of ``horizon`` before they leave.

    The planner may then take another route. ``slowness`` is what the first route's links had last
    cost, over what they do at any time.
    """
    profile = planner.edges()["estimate"].to_numpy()
    for depart in np.unique(trips.depart):
        rows, now = np.flatnonzero(trips.depart == depart), depart - horizon
        leaving, known = trips.take(rows), roads.known_at(now)
        last = profile.copy()
        last[known.edge] = known.cost  # The last to be written stays.
        slowness = leaving.paths.sum(last) / leaving.paths.sum(profile)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # A gap in the feed is part of the trial.
            live = planner.live(known, now=now)
        if leaving.pairs is not None:
            paths = chosen_paths(live, leaving.pairs, leaving.depart)
            leaving = LaterTrips(
                leaving.depart, paths, leaving.pairs, roads.drive(paths, leaving.depart)
            )
        for alpha in alphas:
            judged = leaving.rows(
                "cia-live", alpha, side, _figures(leaving.answered(live, alpha, side))
            )
            yield judged.assign(slowness=slowness).set_axis(rows)


def _keys(edges: Ints, times: Times) -> Ints:
    """Numbers in the order of edge and then time, one apart for each second."""
    return edges * 2**36 + times.astype("datetime64[s]").astype(np.int64)
