"""A fitted model as a table: a centre and a scale for each edge in each period."""

from __future__ import annotations

import copy
import math
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.error_scale import DEFAULT_ALPHA
from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.models.periods import DAY, PeriodCosts, WeeklyCosts, at_any_time
from cia_graph.network.geometry import metres_between
from cia_graph.network.network import Network
from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths
from cia_graph.network.units import SECONDS
from cia_graph.planning.changes import NO_CHANGES, Change, Changes
from cia_graph.planning.clock import LONGEST_TRIP, TICK, Clock, Timeline, nearest_ticks
from cia_graph.planning.error_model import TripErrors

if TYPE_CHECKING:
    from cia_graph.planning.walk import Cells, Layer, Slowdowns, TripTotals

Runs: TypeAlias = tuple[Ints, Ints, Ints, Ints, Ints, Floats]

# In metres a second. The range is under sixtyfold, so only one unit of time can fit it.
ROAD_SPEEDS = (0.9, 45.0)
# Routes are searched for on the mean costs of so many ticks. Fewer would need more routers.
WINDOW_TICKS = 4
# Under live readings the windows start so many ticks from now, since the forecast blurs with time.
LIVE_WINDOWS = (0, 2, 4, 8, 12, 16, 20)
# Live readings have no effect once they are this many seconds old.
STALE_AGE = 6 * 3600.0
# One call's departures may lie so many ticks apart, which is a century.
MOST_TICKS = 36_525 * DAY // TICK

_NO_STEPS, _NO_PAUSES, _NOT_SEEN = np.empty(0, np.int64), np.empty(0), np.empty((0, 0))
_NO_VALUES = np.empty((0, 0, 0), np.float32)
# The rows that a walk can fill for each step.
_N_SEEN = 6


@dataclass(frozen=True, eq=False)
class EdgeTable:
    """A centre and a scale for each edge. An edge whose label was shown has it, with scale 0.

    Attributes:
        reaches: In two rows, how many scales below and above the centre the model's own low and
            high quantiles lie; None if it has none.
    """

    centre: Floats
    scale: Floats
    reaches: Floats | None = None

    def times(self, factors: Floats) -> EdgeTable:
        """With each edge's cost multiplied by its factor."""
        return replace(self, centre=self.centre * factors, scale=self.scale * factors)


@dataclass(frozen=True, eq=False)
class Correction:
    """Live factors on the costs for the ticks from ``now``. The last tick's change nothing,
    and a feed that is empty or stale has no others.

    Attributes:
        now: The moment.
        age: The seconds since the newest reading ended; infinite if there is none.
        values: By tick and edge: factors on the centre, the typical cost and the variation, and
            the age in seconds that the readings behind them will then have.
    """

    now: float
    age: float
    values: NDArray[np.float32]

    @property
    def is_fresh(self) -> bool:
        """Whether the readings change anything."""
        return len(self.values) > 1

    @property
    def first_tick(self) -> int:
        """The tick in which ``now`` falls."""
        return int(self.now // TICK)


class _WalkOptions(NamedTuple):
    """What one run of the compiled walk does, beside adding up the estimates.

    Attributes:
        spreads: Whether it works out the spreads too.
        any_time: Whether the links take their costs at any time, although the trips have ticks.
        record: The first tick of some readings to drive through, and those readings.
        seen: An array to fill with each step's figures.
    """

    spreads: bool = True
    any_time: bool = False
    record: tuple[int, NDArray[np.float32]] = (0, _NO_VALUES)
    seen: Floats = _NOT_SEEN


_PLAIN_WALK = _WalkOptions()


class CostTable:
    """Every edge's cost through the week. A period is worked out when a trip first enters it.

    Attributes:
        unit: The costs' unit, where it is known.
        errors: How the errors on a trip's edges go together.
        correction: What live readings add, if there are any.
        changes: The links that the user has closed or slowed.
    """

    def __init__(
        self,
        network: Network,
        clock: Clock,
        costs: WeeklyCosts,
        unit: str | None,
        errors: TripErrors,
        travelled: Mask | None = None,
    ) -> None:
        self.network, self.clock, self.costs, self.unit = network, clock, costs, unit
        self.errors = errors
        self.correction: Correction | None = None
        self.changes = NO_CHANGES
        self._travelled = costs.known if travelled is None else travelled
        self._timeline = Timeline(0, _NO_STEPS, np.empty(0, bool), np.empty(0, bool))

    def corrected(self, correction: Correction) -> CostTable:
        """The table under live readings. It shares this one's periods."""
        _ = self._cells
        table = copy.copy(self)
        table.correction = correction
        return table

    def changed(self, changes: Changes) -> CostTable:
        """The table under a user's changes. It shares this one's periods."""
        if not changes:
            return self
        if self.clock.is_timed:
            _ = self._cells, self.time_unit
        table = copy.copy(self)
        table.changes = changes
        vars(table).pop("_slowdowns", None)
        return table

    @cached_property
    def any_time(self) -> PeriodCosts:
        """The costs at any time like the records'."""
        return at_any_time(self.costs, self.clock.counts)

    @cached_property
    def time_unit(self) -> str | None:
        """The unit as stated, or else as the roads' speeds show."""
        if self.unit is not None or not self.clock.is_timed:
            return self.unit
        return unit_by_speeds(self.network, self.any_time.centre)

    @cached_property
    def unit_seconds(self) -> float:
        """The seconds that pass in a unit of cost: none, if the cost is not a time."""
        return SECONDS.get(self.time_unit or "s", 0.0)

    def seconds_per_unit(self) -> float:
        """The same, for an answer that is a time on the clock."""
        if self.time_unit is None:
            message = "the costs' unit is unknown, and is taken to be seconds"
            warn(f"{message}: name it when fitting, with --unit", DataWarning)
        elif not self.unit_seconds:
            raise InputError(
                f"a clock time needs costs that are times, and these are in {self.unit}"
            )
        return self.unit_seconds

    def has_data_at(self, moment: float) -> bool:
        """Whether a trip that leaves at this moment is ``costed_at`` it."""
        tick = int(moment // TICK)
        timeline = self._timeline_over(tick, tick)
        has_data = not timeline.lacks_data[tick - timeline.first]
        return has_data or bool(self.changes.bear_on(np.array([moment]))[0])

    def costed_at(self, moments: Floats) -> Floats:
        """As ``Clock.with_data``; but a closure at night holds, though no records are that late."""
        starts = self.clock.with_data(moments)
        return np.where(self.changes.bear_on(moments), moments, starts) if self.changes else starts

    def window(self, tick: int) -> int:
        """The run of ticks on whose costs a route is searched for. Live ones are below 0."""
        live = self.correction
        if live is not None and 0 <= (ahead := tick - live.first_tick) < len(live.values) - 1:
            return -1 - bisect_right(LIVE_WINDOWS[1:], ahead)
        timeline = self._timeline_over(tick, tick)
        period = int(timeline.period[tick - timeline.first])
        return period - period % self._periods_a_window

    def windows(self, ticks: Ints) -> Ints:
        """The window of each tick."""
        places, distinct = pd.factorize(ticks)
        windows = np.array([self.window(tick) for tick in distinct.tolist()], np.int64)
        return np.asarray(windows[places])

    def routing(self, window: int | None, assumed: Collection[Change] = ()) -> EdgeTable:
        """The table on which routes are searched for, in a window or at any time.

        It has the changes that hold for good, and those ``assumed``. Here alone a closed edge costs
        infinity, which would spoil any sum.
        """
        if not self.changes:
            return self._unchanged_routing(window)
        factors, closed = self.changes.factors(self.network.n_edges, assumed)
        table = self._unchanged_routing(window).times(factors)
        return replace(table, centre=np.where(closed, np.inf, table.centre))

    def _unchanged_routing(self, window: int | None) -> EdgeTable:
        if window is None:
            return _routing(*self._columns(self.any_time))
        if window >= 0:
            periods = np.arange(window, window + self._periods_a_window)
            return _routing(*self._filled(periods)[periods].mean(axis=0, dtype=float).T)
        assert self.correction is not None
        ahead = range(*[*LIVE_WINDOWS, len(self.correction.values)][-1 - window : 1 - window])
        ticks = (self.correction.first_tick + offset for offset in ahead)
        return _routing(*np.mean([self._figures(tick) for tick in ticks], axis=0).T)

    def figures_at(self, moment: float) -> Floats:
        """Each edge's centre, typical cost, variation and persistent error, as four rows.

        They are for one moment, or if that is NaN, for any time.
        """
        if math.isnan(moment):
            figures = np.array(self._columns(self.any_time))
        else:
            figures = self._figures(int(moment // TICK)).T
        return figures * self.factors_at(moment)[0] if self.changes else figures

    def at(self, moment: float) -> EdgeTable:
        """The same, as a centre and a scale."""
        return _routing(*self.figures_at(moment))

    def factors_at(self, moment: float) -> tuple[Floats, Mask]:
        """The user's factor on each edge at a moment, and whether it is then closed."""
        return self.changes.factors(self.network.n_edges, self.changes.at(moment))

    def blocked(self, paths: Paths, starts: Floats) -> Mask:
        """Whether each path enters a link while it is closed."""
        blocked = paths.count(self.factors_at(math.nan)[1]) > 0
        if self.changes.bear_on(starts).any():
            blocked |= self.meetings(paths, starts)[1]
        return blocked

    def meetings(self, paths: Paths, starts: Floats) -> tuple[Mask, Mask]:
        """For each path and dated change, whether they meet; and whether one closes the path.

        They do if the trip may well enter one of its links in that time, by being early or late.
        """
        totals, seen = self._steps_of(paths, nearest_ticks(starts), None)
        rows, entered, dated = paths.rows, seen[5], self.changes.dated
        margin = np.exp(NormalDist().inv_cdf(1 - DEFAULT_ALPHA / 2) * totals.spread)[rows]
        earliest, latest = starts[rows] + entered / margin, starts[rows] + entered * margin
        met, blocked = np.zeros((len(paths), len(dated)), bool), np.zeros(len(paths), bool)
        for place, change in enumerate(dated):
            in_time = (change.start <= latest) & (earliest < change.end)
            met[rows[in_time & np.isin(paths.edges, change.edges)], place] = True
            closed = change.edges[np.isinf(change.factors)]
            blocked[rows[in_time & np.isin(paths.edges, closed)]] = True
        return met, blocked

    def walk(
        self, paths: Paths | PathTrees, ticks: Ints | None, pauses: Floats | None = None
    ) -> TripTotals:
        """Each path's totals, if it leaves as its tick begins; or with no ticks, at any time.

        One tick may serve all the paths. ``pauses`` has the seconds spent before each step that
        starts a leg, and else -1. Trees can have them only if they have a single branch.
        """
        totals: TripTotals = _loop().TripTotals(self.walks(paths, None, ticks, 1, pauses)[0])
        return totals

    def estimates(self, paths: Paths | PathTrees, ticks: Ints) -> Floats:
        """The estimates of ``walk`` alone, which take half the time."""
        totals = self._run(paths, None, ticks, 1, None, _WalkOptions(spreads=False))
        return np.asarray(totals[0, :, _loop().ESTIMATE])

    def walk_steps(
        self, paths: Paths, ticks: Ints | None, pauses: Floats | None = None
    ) -> tuple[TripTotals, Floats]:
        """The totals of ``walk``; and each step's variation and persistent error, as two rows."""
        totals, seen = self._steps_of(paths, ticks, pauses)
        return totals, seen[1:3]

    def _steps_of(
        self, paths: Paths, ticks: Ints | None, pauses: Floats | None
    ) -> tuple[TripTotals, Floats]:
        seen = np.empty((_N_SEEN, len(paths.edges)))
        totals = self._run(paths, None, ticks, 1, pauses, _WalkOptions(seen=seen))
        return _loop().TripTotals(totals[0]), seen

    def walks(
        self,
        paths: Paths | PathTrees,
        rows: Ints | None,
        ticks: Ints | None,
        n: int,
        pauses: Floats | None = None,
    ) -> Floats:
        """The columns of those totals, for some rows, at each of ``n`` departures a tick apart."""
        return self._run(paths, rows, ticks, n, pauses, _PLAIN_WALK)

    def drive(
        self, paths: Paths, ticks: Ints, timed: bool, pauses: Floats | None, record: Layer
    ) -> Floats:
        """Walk through what was read, by tick and edge. An edge with no reading takes its centre.

        Returns:
            For each step, its typical cost, variation and error when it was entered, its reading
            or NaN, and its centre, as five rows. Unless ``timed``, the costs are of any time.
        """
        seen = np.empty((_N_SEEN, len(paths.edges)))
        options = _WalkOptions(spreads=False, any_time=not timed, record=record, seen=seen)
        self._run(paths, None, ticks, 1, pauses, options)
        return seen[:-1]

    def _run(
        self,
        paths: Paths | PathTrees,
        rows: Ints | None,
        ticks: Ints | None,
        n: int,
        pauses: Floats | None,
        options: _WalkOptions,
    ) -> Floats:
        """Hand the compiled loop what it needs, and fill each period that it asks for."""
        loop, live = _loop(), self.correction
        runs, n_paths = _runs(paths, rows), len(paths if rows is None else rows)
        totals = np.empty((n, n_paths, loop.FEATURES + loop.N_FEATURES))
        if not n_paths:
            return totals
        spreads, any_time, record, seen = options
        timed = ticks is not None and not any_time
        if ticks is None:
            ticks = np.array([self.clock.span[1] // TICK], np.int64)
        first, last = (ticks[0], ticks[0]) if len(ticks) == 1 else (ticks.min(), ticks.max())
        timeline = self._timeline_over(int(first), int(last))
        ticks = (
            ticks if len(ticks) == len(runs[1]) else ticks.repeat(len(runs[1]))
        ) - timeline.first
        # Journeys keep their paths in 32 bits.
        edges = runs[0].astype(np.int64, copy=False)
        steps = loop.Steps(edges, *runs[1:], _or_empty(pauses), ticks, timed)
        layers = (0, _NO_VALUES) if live is None else (live.first_tick, live.values), record
        placed = [loop.Layer(tick - timeline.first, values) for tick, values in layers]
        errors = loop.Spreads(*self.errors.compact[timed], self.errors.holiday, spreads)
        tables = self._cells, errors, timeline
        while (tick := loop.walk(steps, *tables, self._slowdowns, *placed, totals, seen)) >= 0:
            # The other trips, and this one's next hours, are likely to need theirs too.
            needed = np.add.outer(np.unique([tick, *ticks]), np.arange(-1, n + 4))
            self._filled(timeline.period.take(needed, mode="clip"))
        return totals

    def fill(self, most_bytes: int) -> None:
        """Work out every period now, unless they would take more memory than this."""
        if self.clock.is_timed and self._cells.costs.nbytes <= most_bytes:
            self._filled(np.flatnonzero(self.clock.has_data))

    def _figures(self, tick: int) -> Floats:
        """The four figures of each edge in one tick, under any live readings."""
        timeline, live = self._timeline_over(tick, tick), self.correction
        period = timeline.period[tick - timeline.first]
        costs = self._filled(np.array([period]))[period].astype(float)
        if live is not None and 0 <= tick - live.first_tick < len(live.values):
            costs[:, :3] *= live.values[tick - live.first_tick, :, :3]
        return np.asarray(costs)

    def _timeline_over(self, first: int, last: int) -> Timeline:
        """A timeline that holds these ticks, and the longest tour after them."""
        timeline, day, last = self._timeline, DAY // TICK, last + 2 * LONGEST_TRIP // TICK
        if not timeline.first + day < first <= last < timeline.first + len(timeline.period):
            if last - first > MOST_TICKS:
                raise InputError("the departures are more than a century apart")
            timeline = self._timeline = self.clock.timeline(first - 8 * day, last + 14 * day)
        return timeline

    def _filled(self, periods: Ints) -> NDArray[np.float32]:
        """The costs by period and edge, with these periods worked out."""
        cells = self._cells
        for period in np.unique(periods[~cells.filled[periods]]).tolist():
            self._fill(cells, period, self.costs.at(period))
        return cells.costs

    def _fill(self, cells: Cells, period: int, costs: PeriodCosts) -> None:
        cells.costs[period] = np.column_stack(self._columns(costs))
        # The compiled walk looks up a period by the time so far, and checks no index.
        times = np.append(cells.costs[period, :, :3], costs.overhead)
        if self.clock.is_timed and not ((times >= 0) & (times < np.inf)).all():
            raise InputError("the model is corrupt: some of its times are negative or not finite")
        terms = self.clock.periods.clock_terms(period)
        cells.terms[period] = costs.congestion, *terms, costs.overhead
        cells.filled[period] = True

    @cached_property
    def _cells(self) -> Cells:
        n_rows, any_time = len(self.clock.periods) + 1, self.any_time
        cells: Cells = _loop().Cells(
            # The system gives no memory to the periods that are never filled.
            np.zeros((n_rows, self.network.n_edges, 4), np.float32),
            np.zeros(n_rows, bool),
            np.zeros((n_rows, 5)),
            np.column_stack([~self.costs.known, self._travelled]),
            self.unit_seconds,
            # A longer period holds from its start, and turns into the next over its last tick.
            0.5 if self.clock.periods.slot_seconds == TICK else 0.0,
        )
        self._fill(cells, self.clock.periods.any_time, any_time)
        return cells

    @cached_property
    def _slowdowns(self) -> Slowdowns:
        arrays = self.changes.slowdowns(self.network.n_edges) if self.changes else None
        slowdowns: Slowdowns = _loop().Slowdowns(*arrays or (_NO_STEPS, _NOT_SEEN))
        return slowdowns

    @cached_property
    def _periods_a_window(self) -> int:
        return max(WINDOW_TICKS * TICK // self.clock.periods.slot_seconds, 1)

    @staticmethod
    def _columns(costs: PeriodCosts) -> tuple[Floats, Floats, Floats, Floats]:
        return costs.centre, costs.typical, costs.variation, costs.error


def _runs(paths: Paths | PathTrees, rows: Ints | None) -> Runs:
    """The first six of the walk's ``Steps``, for some of the paths or for all."""
    if isinstance(paths, PathTrees):
        trees = paths if rows is None else paths.take(rows)
        runs = trees.edges, np.zeros(1, np.int64), np.array([len(trees.edges)])
        return *runs, trees.before, trees.tips, _or_empty(trees.portions)
    firsts, ends = paths.offsets[:-1], paths.offsets[1:]
    firsts, ends = (firsts, ends) if rows is None else (firsts[rows], ends[rows])
    return paths.edges, firsts, ends - firsts, _NO_STEPS, _NO_STEPS, _or_empty(paths.portions)


def _or_empty(values: Floats | None) -> Floats:
    return _NO_PAUSES if values is None else values


@cache
def _loop() -> Any:
    """The compiled walk. One label a link never needs it, and so never waits for Numba."""
    from cia_graph.planning import walk

    return walk


def _routing(centre: Floats, typical: Floats, variation: Floats, error: Floats) -> EdgeTable:
    # Rare long delays lift the mean above the typical cost, and the bound with it.
    skewed = np.divide(variation * centre, typical, np.zeros(len(centre)), where=variation > 0)
    return EdgeTable(np.ascontiguousarray(centre), np.hypot(skewed, error))


def unit_by_speeds(network: Network, costs: Floats) -> str | None:
    """The unit of time in which these costs give a road's speeds, if the lengths are known."""
    metres = network.lengths_in_metres()
    if metres is None and network.geographic and network.coordinates is not None:
        metres = metres_between(
            network.coordinates[network.tail], network.coordinates[network.head]
        )
    if metres is None or not (metres > 0).any():
        return None
    speed = np.median((metres / costs)[metres > 0])
    slowest, fastest = ROAD_SPEEDS
    return next(
        (unit for unit in ("s", "min", "h") if slowest < speed / SECONDS[unit] < fastest), None
    )
