"""Choosing a route. The user's routes and the calibration routes are chosen by this same code."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.network.network import Network
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths, offsets_of, one_path, ranges
from cia_graph.network.routing import Router
from cia_graph.network.spots import cut_to, portions_between
from cia_graph.planning.changes import Change
from cia_graph.planning.clock import LONGEST_TRIP, TICK, nearest_ticks
from cia_graph.planning.error_model import ErrorModel
from cia_graph.planning.table import CostTable, EdgeTable

# Each alternative is the cheapest route when an edge is charged a·σ + b·σ²/(a typical σ) extra.
AVERSIONS = ((0.0, 0.0), (0.0, 0.15), (0.4, 0.3), (1.2, 0.3))
# Candidates are searched for on the costs at a trip's departure, and at these shares of the way
# through it. Each more would cost a search, and seldom find a quicker route.
CANDIDATE_SHARES = (0.4, 0.8)
# A large network cannot keep a router for every window of the week.
MOST_CACHED_EDGES = 2_000_000
# It then keeps the routers for reliable routes in so many windows. Fewer would be made too often.
AVERSE_WINDOWS = 4


@dataclass(frozen=True)
class RiskAversion:
    """A rule for ranking routes: the estimate plus a fixed number of spreads."""

    quantile: float
    errors: ErrorModel

    @classmethod
    def on(cls, table: CostTable) -> "RiskAversion":
        """The rule for the timed trips of this table."""
        return cls(table.errors.caution, table.errors.any_time)


class Chooser:
    """Chooses routes on costs that do not change with the time."""

    def __init__(self, network: Network, table: EdgeTable) -> None:
        self._network, self._table = network, table
        self.cheapest = Router(network, table.centre)

    @cached_property
    def routers(self) -> list[Router]:
        """A router for each of ``AVERSIONS``."""
        centre, scale = self._table.centre, self._table.scale
        if not scale.any():
            return [self.cheapest]
        variance = scale**2 / np.sqrt(np.mean(scale[scale > 0] ** 2))
        averse = (centre + a * scale + b * variance for a, b in AVERSIONS[1:])
        return [self.cheapest, *(Router(self._network, costs) for costs in averse)]

    def choose(
        self, sources: Ints, targets: Ints, aversion: RiskAversion | None, n_jobs: int | None = None
    ) -> Paths:
        """Each pair's cheapest route, or with ``aversion``, its alternative of lowest bound."""
        if aversion is None:
            return self.cheapest.shortest_paths(sources, targets, n_jobs=n_jobs)
        found = [router.shortest_paths(sources, targets, n_jobs=n_jobs) for router in self.routers]
        best = np.argmin([self._bounds(paths, aversion) for paths in found], axis=0)
        return Paths.concatenate(found).take(best * len(sources) + np.arange(len(sources)))

    def choose_one(self, source: int, target: int, aversion: RiskAversion | None) -> Ints | None:
        """The same for one pair; None if no route joins it."""
        if aversion is None:
            return self.cheapest.shortest_path(source, target)
        found = self.alternatives(source, target)
        return found[int(self._bounds(found, aversion).argmin())] if len(found) else None

    def alternatives(self, source: int, target: int) -> Paths:
        """The distinct routes that are compared, the cheapest first."""
        found = (router.shortest_path(source, target) for router in self.routers)
        distinct = {edges.tobytes(): edges for edges in found if edges is not None}
        return between(list(distinct.values()), source, target)

    def _bounds(self, paths: Paths, aversion: RiskAversion) -> Floats:
        variances = aversion.errors.along(paths, paths.of_steps(self._table.scale[paths.edges]))
        return paths.sum(self._table.centre) + aversion.quantile * np.sqrt(variances)


class TripChooser:
    """Chooses routes through time: a few candidates are searched for, and then each is walked.

    ``starts`` are moments on the table's clock: all NaN, for any time, or none of them.
    """

    def __init__(
        self,
        table: CostTable,
        lender: "TripChooser | None" = None,
        assumed: Collection[Change] = (),
    ) -> None:
        """``lender`` lends its routers for the windows that live readings do not reach.

        Routes are searched for as if the dated changes that are ``assumed`` held for good.
        """
        self.table, self._assumed = table, assumed
        self._choosers: dict[int | None, Chooser] = {}
        self._averse: list[Chooser] = []
        self._lender: TripChooser | None = lender and (lender._lender or lender)

    def within(self, window: int | None) -> Chooser:
        """Chooses on one window's costs, or on those of any time."""
        if self._lender is not None and (window is None or window >= 0):
            return self._lender.within(window)
        if (chooser := self._choosers.get(window)) is None:
            network = self.table.network
            if len(self._choosers) * network.n_edges > MOST_CACHED_EDGES:
                self._choosers.clear()
            costs = self.table.routing(window, self._assumed)
            chooser = self._choosers[window] = Chooser(network, costs)
        return chooser

    def choose(
        self,
        sources: Ints,
        targets: Ints,
        starts: Floats,
        aversion: RiskAversion | None,
        n_jobs: int | None = None,
    ) -> Paths:
        """Each trip's quickest candidate, or with ``aversion``, the one of lowest bound."""
        if np.isnan(starts).all():
            return self.within(None).choose(sources, targets, aversion, n_jobs)
        ticks = nearest_ticks(starts)
        first, everyone = self.table.windows(ticks), np.arange(len(ticks))
        candidates: list[Paths] = []
        best, least = np.empty(len(ticks), np.int64), np.full(len(ticks), np.inf)

        def consider(rows: Ints, windows: Ints, place: int) -> Floats:
            """Search for these trips' routes in their windows, and keep the better ones."""
            rows = rows[np.argsort(windows[rows], kind="stable")]
            groups = np.split(rows, np.flatnonzero(np.diff(windows[rows])) + 1)
            routers = (self._router(int(windows[rows[0]]), place) for rows in groups)
            paths = Paths.concatenate(
                [
                    router.shortest_paths(sources[rows], targets[rows], n_jobs=n_jobs)
                    for router, rows in zip(routers, groups, strict=True)
                ]
            )
            estimates, bounds = self._walked(paths, ticks[rows], aversion)
            better = np.flatnonzero(bounds < least[rows])
            best[rows[better]] = sum(map(len, candidates)) + better
            least[rows[better]] = bounds[better]
            candidates.append(paths)
            return estimates[np.argsort(rows)]

        windows = [first, *self._later_windows(ticks, consider(everyone, first, 0))]
        for earlier, later in pairwise(windows):
            if len(rows := np.flatnonzero(later != earlier)):
                consider(rows, later, 0)
        for place in range(1, len(AVERSIONS) if aversion else 0):
            consider(everyone, windows[1], place)
        return Paths.concatenate(candidates).take(best)

    def choose_one(
        self, source: int, target: int, start: float, aversion: RiskAversion | None
    ) -> Ints | None:
        """The same for one trip; None if it has no route."""
        if math.isnan(start):
            return self.within(None).choose_one(source, target, aversion)
        found = self.candidates(source, target, start, averse=aversion is not None)
        if len(found) < 2:
            return found[0] if found else None
        ticks = nearest_ticks(np.full(len(found), start))
        return found[int(self._walked(between(found, source, target), ticks, aversion)[1].argmin())]

    def candidates(self, source: int, target: int, start: float, *, averse: bool) -> list[Ints]:
        """The distinct routes that one trip chooses among."""
        if math.isnan(start):
            return list(self.within(None).alternatives(source, target))
        table, tick = self.table, math.floor(start / TICK + 0.5)
        windows = [table.window(tick)]
        if (first := self.within(windows[0]).cheapest.shortest_path(source, target)) is None:
            return []
        seconds = (
            table.estimates(
                one_path(first, portions_between(first, source, target)), np.array([tick])
            ).item()
            * table.unit_seconds
        )
        ahead = (min(share * seconds, LONGEST_TRIP) // TICK for share in CANDIDATE_SHARES)
        windows += [table.window(tick + int(ticks)) for ticks in ahead]
        searches = [(later, 0) for earlier, later in pairwise(windows) if later != earlier]
        searches += [(windows[1], router) for router in range(1, len(AVERSIONS) if averse else 0)]
        found = [
            first,
            *(self._router(*search).shortest_path(source, target) for search in searches),
        ]
        return list({edges.tobytes(): edges for edges in found if edges is not None}.values())

    def choose_all(
        self, sources: Ints, targets: Ints, start: float, aversion: RiskAversion | None
    ) -> Paths | PathTrees:
        """The routes from the first source to every target, then from the second, and so on."""
        if aversion is not None:
            return self._pair_by_pair(sources, targets, start, aversion)
        if math.isnan(start):
            return self.within(None).cheapest.paths_to_all(sources, targets)
        tick = nearest_ticks(np.array([start]))
        first = self.table.window(int(tick[0]))
        router = self.within(first).cheapest
        if not router.grows_trees(len(targets)):
            return self._pair_by_pair(sources, targets, start, aversion)
        trees = router.trees(sources, targets)
        least = self.table.estimates(trees, tick)
        later = np.array(self._later_windows(tick, least))
        for window in sorted(set(pd.unique(later.ravel()).tolist()) - {first}):
            pairs = np.flatnonzero((later == window).any(axis=0))
            rivals = _some_trees(self.within(window).cheapest, sources, targets, pairs)
            trees = self._quicker(trees, least, rivals, pairs, tick)
        return trees

    def choose_legs(
        self, stops: Ints, starts: Floats, pauses: Floats, earliest: Floats | None = None
    ) -> list[Paths]:
        """The routes of tours, a leg at a time, each chosen for when it is expected to start.

        Args:
            stops: A row for each tour.
            starts: When each leaves its first stop.
            pauses: For each tour and leg, the seconds spent before that leg.
            earliest: For each tour and leg, the moment before which it cannot start, or −∞.
        """
        legs = []
        for leg in range(stops.shape[1] - 1):
            starts = starts + pauses[:, leg]
            starts = starts if earliest is None else np.maximum(starts, earliest[:, leg])
            legs.append(self.choose(stops[:, leg], stops[:, leg + 1], starts, None))
            if not np.isnan(starts).all():
                estimates = self.table.estimates(legs[-1], nearest_ticks(starts))
                starts = starts + np.minimum(estimates * self.table.unit_seconds, LONGEST_TRIP)
        return legs

    def _pair_by_pair(
        self, sources: Ints, targets: Ints, start: float, aversion: RiskAversion | None
    ) -> Paths:
        ends = sources.repeat(len(targets)), np.tile(targets, len(sources))
        return self.choose(*ends, np.full(len(ends[0]), start), aversion)

    def _quicker(
        self, trees: PathTrees, least: Floats, rivals: PathTrees, pairs: Ints, tick: Ints
    ) -> PathTrees:
        """The paths, each replaced by its rival if that has a lower estimate than ``least``."""
        both = trees.joined(rivals)
        tips, new = np.split(both.tips, [len(trees)])
        differ = np.flatnonzero(new != tips[pairs])
        estimates = self.table.estimates(rivals.take(differ), tick)
        quicker = estimates < least[pairs[differ]]
        beaten = pairs[differ[quicker]]
        tips[beaten], least[beaten] = new[differ[quicker]], estimates[quicker]
        return replace(both, tips=tips)

    def _router(self, window: int, place: int) -> Router:
        chooser = self.within(window)
        if not place:
            return chooser.cheapest
        # The other routers of every window would take three times the memory again.
        if len(self._choosers) * len(AVERSIONS) * self.table.network.n_edges > MOST_CACHED_EDGES:
            kept = self._averse = [
                *(averse for averse in self._averse if averse is not chooser),
                chooser,
            ]
            if len(kept) > AVERSE_WINDOWS:
                vars(kept.pop(0)).pop("routers", None)
        return chooser.routers[min(place, len(chooser.routers) - 1)]

    def _later_windows(self, ticks: Ints, estimates: Floats) -> list[Ints]:
        seconds = np.outer(CANDIDATE_SHARES, estimates * self.table.unit_seconds)
        ahead = np.minimum(seconds, LONGEST_TRIP).astype(np.int64) // TICK
        return [self.table.windows(ticks + offset) for offset in ahead]

    def _walked(
        self, paths: Paths, ticks: Ints, aversion: RiskAversion | None
    ) -> tuple[Floats, Floats]:
        """Each path's estimate, and the value by which candidates are ranked."""
        if aversion is None:
            estimates = self.table.estimates(paths, ticks)
            return estimates, estimates
        totals = self.table.walk(paths, ticks)
        return totals.estimate, totals.estimate * (1 + aversion.quantile * totals.spread)


def between(routes: list[Ints], source: int, target: int) -> Paths:
    """Some routes with the same two ends, which may be spots."""
    n = len(routes)
    return cut_to(Paths.from_lists(routes), np.full(n, source), np.full(n, target))


def _some_trees(router: Router, sources: Ints, targets: Ints, pairs: Ints) -> PathTrees:
    """The cheapest paths of the pairs at these places among all, from no more trees than needed."""
    rows, columns = np.divmod(pairs, len(targets))
    is_start, is_end = np.bincount(rows) > 0, np.bincount(columns) > 0
    trees = router.trees(sources[: len(is_start)][is_start], targets[: len(is_end)][is_end])
    return trees.take((is_start.cumsum() - 1)[rows] * is_end.sum() + (is_end.cumsum() - 1)[columns])


def to_each_stop(legs: list[Paths], pauses: Floats) -> tuple[Paths, Floats]:
    """Each tour up to its second stop, then each up to its third, and so on; and their pauses.

    A tour's paths are not ``found`` from its first leg with no route on.
    """
    n_tours, joined = len(pauses), Paths.concatenate(legs)
    # A leg with no edges leaves its pause to the next one.
    waited, steps = np.zeros(n_tours), np.full(len(joined.edges), -1.0)
    for place, leg in enumerate(legs):
        waited, moves = waited + pauses[:, place], leg.lengths > 0
        steps[joined.offsets[place * n_tours + np.flatnonzero(moves)]] = waited[moves]
        waited[moves] = 0.0
    tours = np.arange(n_tours)[:, None]
    rows = np.concatenate([(tours + n_tours * np.arange(n + 1)).ravel() for n in range(len(legs))])
    entries = ranges(joined.offsets[rows], joined.lengths[rows])
    lengths = joined.lengths.reshape(len(legs), n_tours).cumsum(axis=0).ravel()
    found = np.logical_and.accumulate(joined.found.reshape(len(legs), n_tours)).ravel()
    return Paths(joined.edges[entries], offsets_of(lengths), found), steps[entries]
