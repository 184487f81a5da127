"""A trip as a walk through the table: it enters each edge at some time, and takes that time's cost.

This one loop serves routes, matrices, tours, and the replay that calibrates them. Costs are
interpolated between ticks. A trip never takes longer over an edge than it would by waiting for a
later tick, so that leaving later never arrives earlier.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.compiled import Indices, callable_when_compiled, compiled
from cia_graph.network.path_trees import depth_first
from cia_graph.planning.clock import TICK, Timeline
from cia_graph.planning.error_model import blank_for, running_variances

Singles = NDArray[np.float32]

# The columns of ``TripTotals``, which end in the features of a trip's error.
ESTIMATE, TYPICAL, SPREAD, EDGES, UNKNOWN, TRAVELLED, UNSEEN, PERSISTENT, AGE, HOLIDAY = range(10)
FEATURES, N_FEATURES = 10, 12
# Among the features: the whole network's typical congestion, and the ``clock_terms``.
CONGESTION, CLOCK = 4, slice(5, 8)
# What is added up along a trip.
_SECONDS, _CENTRE, _TYPICAL, _LEGS, _UNKNOWN, _TRAVELLED, _UNSEEN = range(7)
_PROFILE, _PROFILE_VARIATION, _AGE, _VARIATION, _N_SUMS = range(7, 12)
_NO_PATH = -1

callable_when_compiled(blank_for, depth_first, running_variances)


class Steps(NamedTuple):
    """Paths to walk, and when each leaves. Trees are one run of steps, with a tip for each path.

    Attributes:
        edges: The edge of each step.
        firsts: Where each run of steps starts.
        lengths: How many steps it has.
        before: In trees, the step before each, as in ``PathTrees``. Otherwise empty.
        tips: In trees, the last step of each path. Otherwise empty.
        portions: The share of its edge that each step drives. Empty if all are whole.
        pauses: The seconds spent before each step that starts a leg, and else -1. Or empty.
        ticks: For each run, its departure on the timeline.
        timed: Whether it is costed by the time, or by the table's last row, for any time.
    """

    edges: Ints
    firsts: Ints
    lengths: Ints
    before: Ints
    tips: Ints
    portions: Floats
    pauses: Floats
    ticks: Ints
    timed: bool


class Cells(NamedTuple):
    """The table, as the loop reads it.

    Attributes:
        costs: By period and edge: the centre, typical, variation and error of ``PeriodCosts``.
        filled: Which periods have been worked out.
        terms: By period: congestion, the three ``clock_terms``, and a trip's overhead.
        marks: By edge: whether it is unknown, and whether calibration trips travelled it.
        unit_seconds: The seconds in a unit of cost.
        lag: How far into its tick a cost holds exactly, as a share of the tick.
    """

    costs: Singles
    filled: Mask
    terms: Floats
    marks: Mask
    unit_seconds: float
    lag: float

    def __reduce__(self) -> tuple[Any, ...]:
        # Most periods are blank, and would make up most of what is sent to a cluster's workers.
        return _with_blank_periods, (self.costs[self.filled], *self[1:])


def _with_blank_periods(costs: Singles, filled: Mask, terms: Floats, *rest: Any) -> Cells:
    whole = np.zeros((len(filled), *costs.shape[1:]), np.float32)
    whole[filled] = costs
    return Cells(whole, filled.copy(), terms.copy(), *rest)


class Spreads(NamedTuple):
    """``TripErrors``, as the loop reads it.

    Attributes:
        factors: As in ``ErrorModel.compact``. All the error models have the same.
        shares: Those of the variation's model, and of the persistent error's, as two rows.
        lags: The same.
        holiday: The factor on a holiday's spread.
        wanted: If false, a walk gives estimates alone.
    """

    factors: Indices
    shares: Floats
    lags: Floats
    holiday: float
    wanted: bool


class Layer(NamedTuple):
    """Values by tick and edge that lie over the table, from tick ``first`` of the timeline."""

    first: int
    values: Singles


class Slowdowns(NamedTuple):
    """A user's factors on some edges, as ``Changes.slowdowns`` gives them. Both may be empty."""

    firsts: Ints
    rows: Floats


@dataclass(frozen=True, eq=False)
class TripTotals:
    """A row for each trip, with the columns that are named above. An empty trip costs 0."""

    columns: Floats

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        """The trips of each part, one part after another."""
        return cls(np.vstack([np.empty((0, FEATURES + N_FEATURES)), *(p.columns for p in parts)]))

    def take(self, rows: Ints) -> Self:
        """The trips at these positions."""
        return type(self)(self.columns[rows])

    def with_variances(self, varying: Floats, persistent: Floats, holiday: float) -> Self:
        """The totals under another error model, given the two variances that it gives each trip."""
        return type(self)(_spread(self.columns.copy(), varying, persistent, holiday))

    @property
    def estimate(self) -> Floats:
        """The expected cost."""
        return self.columns[:, ESTIMATE]

    @property
    def typical(self) -> Floats:
        """The baseline time: the sum of geometric means, against which log ratios are taken."""
        return self.columns[:, TYPICAL]

    @property
    def spread(self) -> Floats:
        """The predicted size of the log ratio of the true time to that baseline."""
        return self.columns[:, SPREAD]

    @property
    def lengths(self) -> Floats:
        """The number of edges."""
        return self.columns[:, EDGES]

    @property
    def features(self) -> Floats:
        """CQR's features, on which the residual's size and sign may depend."""
        return self.columns[:, FEATURES:]


@compiled
def walk(
    steps: Steps,
    cells: Cells,
    spreads: Spreads,
    timeline: Timeline,
    slowdowns: Slowdowns,
    live: Layer,
    record: Layer,
    totals: Floats,
    seen: Floats,
) -> int:
    """Fill ``totals[k]`` with each path's ``TripTotals``, if it leaves k ticks after its own.

    ``live`` holds factors on the centre, typical and variation, and the age in seconds that the
    readings behind them will have. Where ``record`` holds a reading, a step takes that long, and
    ``seen`` gets each step's typical cost, variation, error, reading and centre, and the seconds
    after which it is entered. Both may be empty.

    Returns:
        -1, or a tick whose period has to be filled first.
    """
    n_later, tips, is_tree = len(totals), steps.tips, len(steps.tips) > 0
    # Trees are walked depth first, so that only the sums on the way to a step need be kept.
    entries, depths = depth_first(steps.before)
    ending = np.full(len(entries) + 1, _NO_PATH)
    for path in range(len(tips)):
        ending[max(tips[path], 0)] = path
    firsts = np.append(np.flatnonzero(depths == 1), len(depths))
    lengths = firsts[1:] - firsts[:-1] if is_tree else steps.lengths
    longest = max(lengths.max(), 1) if len(lengths) else 1

    # For each step of a run: its entry, its edge, its depth, and the path that ends with it.
    run_steps, scales = np.empty((4, longest), np.int64), np.empty((2 * n_later, longest))
    sums = np.empty(((depths.max() if len(depths) else longest) + 1, n_later, _N_SUMS))
    sums[0], variances = 0.0, np.zeros((2, n_later, totals.shape[1]))
    latest = blank_for(steps.edges if spreads.wanted else tips[:0], spreads.factors)
    kinds = np.arange(2 * n_later) // n_later
    shares, lags = spreads.shares[kinds], spreads.lags[kinds]
    tables = cells, timeline, slowdowns, live, record
    for run, n in enumerate(lengths):
        for step in range(n):
            if is_tree:
                entry, depth = entries[firsts[run] + step], depths[firsts[run] + step]
                path = ending[entry + 1]
            else:
                entry, depth = steps.firsts[run] + step, step + 1
                path = run if depth == n else _NO_PATH
            run_steps[0, step], run_steps[1, step] = entry, steps.edges[entry]
            run_steps[2, step], run_steps[3, step] = depth, path
        start, wanted = steps.ticks[0 if is_tree else run], spreads.wanted
        unfilled = _add_up(steps, run_steps, n, start, wanted, *tables, sums, scales, totals, seen)
        if unfilled >= 0:
            return unfilled
        if wanted:
            # Where every edge has ample data, there is no persistent error.
            used = scales if scales[n_later:, :n].any() else scales[:n_later]
            model = spreads.factors, shares, lags, latest
            running_variances(run_steps[1, :n], run_steps[2, :n], used, *model)
            for step in range(n):
                path = run_steps[3, step]
                if path != _NO_PATH:
                    for later in range(n_later):
                        variances[0, later, path] = scales[later, step]
                        variances[1, later, path] = scales[n_later + later, step]

    live_from = float(live.first) if len(live.values) and steps.timed else np.inf
    for later in range(n_later):
        rows = totals[later]
        for path in range(len(rows)):
            twin = ending[max(tips[path], 0)] if is_tree else path
            is_empty = tips[path] <= 0 if is_tree else lengths[path] == 0
            if is_empty or twin != path:
                for column in range(_N_SUMS + 1):
                    rows[path, column] = 0.0 if is_empty else rows[twin, column]
                for kind in range(2):
                    variances[kind, later, path] = variances[kind, later, twin]
        if spreads.wanted:
            unfilled = _describe(rows, steps.ticks + later, steps.timed, live_from, cells, timeline)
            if unfilled >= 0:
                return unfilled
            _spread(rows, variances[0, later], variances[1, later], spreads.holiday)
    return -1


@compiled
def _add_up(
    steps: Steps,
    run_steps: Ints,
    n_steps: int,
    first_start: int,
    wanted: bool,
    cells: Cells,
    timeline: Timeline,
    slowdowns: Slowdowns,
    live: Layer,
    record: Layer,
    sums: Floats,
    scales: Floats,
    totals: Floats,
    seen: Floats,
) -> int:
    """Walk one run at every departure, and put its paths' sums into ``totals``, for ``_describe``.

    ``sums`` is by depth and departure. Each step's variation goes into the first half of the rows
    of ``scales``, and its persistent error into the second.
    """
    portions, pauses, timed = steps.portions, steps.pauses, steps.timed
    costs, filled, terms, marks, unit_seconds, lag = cells
    periods, factors, readings = timeline.period, live.values, record.values
    n_later, last_tick, (slowed_from, slowings) = len(totals), len(periods) - 2, slowdowns
    lacks_data = timeline.lacks_data
    # The departures take each step in turn. None waits for another, so the processor overlaps them.
    for step, later in np.ndindex((n_steps, n_later)):
        entry, edge = run_steps[0, step], run_steps[1, step]
        here, past = np.uint64(run_steps[2, step]), np.uint64(run_steps[2, step] - 1)
        start, pause = first_start + later, pauses[entry] if len(pauses) else -1.0
        is_live = len(factors) > 0 and timed and start >= live.first
        leaves = (timeline.first + start) * float(TICK)
        entered = sums[past, later, _SECONDS] + max(pause, 0.0)
        ticks = min(entered * (1 / TICK) + 1 - lag, last_tick - start)
        tick, share = int(start) + int(ticks) - 1, ticks - int(ticks)

        centre = typical = variation = error = profile = profile_variation = age = 0.0
        period = periods[np.uint64(tick)] if timed else len(filled) - 1
        is_steady = not timed or (period == periods[np.uint64(tick + 1)] and not is_live)
        if is_steady:  # Within a period there is nothing to interpolate.
            if not filled[period]:
                return tick
            centre, typical = costs[period, edge, 0], costs[period, edge, 1]
            variation, error = costs[period, edge, 2], costs[period, edge, 3]
        for side in range(0 if is_steady else 2):
            period = periods[tick + side]
            if not filled[period]:
                return tick + side
            weight = of_centre = of_typical = of_variation = share if side else 1 - share
            if is_live:
                ahead = min(max(tick + side - live.first, 0), len(factors) - 1)
                of_centre *= factors[ahead, edge, 0]
                of_typical *= factors[ahead, edge, 1]
                of_variation *= factors[ahead, edge, 2]
                age += weight * factors[ahead, edge, 3]
            centre += of_centre * costs[period, edge, 0]
            typical += of_typical * costs[period, edge, 1]
            variation += of_variation * costs[period, edge, 2]
            error += weight * costs[period, edge, 3]
            profile += weight * costs[period, edge, 1]
            profile_variation += weight * costs[period, edge, 2]

        is_slowed = len(slowings) > 0 and slowed_from[edge] < slowed_from[edge + 1]
        portion = portions[entry] if len(portions) else 1.0
        if is_slowed or portion != 1:
            moment = leaves + entered if timed else np.nan
            slowed = portion * (_factor(slowed_from, slowings, edge, moment) if is_slowed else 1.0)
            centre, typical, variation = centre * slowed, typical * slowed, variation * slowed
            error, profile = error * slowed, profile * slowed
            profile_variation *= slowed

        for waited in range(tick + 1, last_tick if timed else 0):
            wait = (waited - start + lag) * TICK - entered
            if wait >= centre * unit_seconds:
                break
            if not filled[periods[waited]]:
                return waited
            then = portion * costs[periods[waited], edge, 0]
            if is_live:
                then *= factors[min(waited - live.first, len(factors) - 1), edge, 0]
            if is_slowed:
                then *= _factor(slowed_from, slowings, edge, leaves + entered + wait)
            centre = min(centre, wait / unit_seconds + then)

        taken, entry_tick = centre, tick + (share >= 1 - lag)
        if len(seen):
            read, reading = entry_tick - record.first, np.nan
            if 0 <= read < len(readings):
                reading = readings[read, edge, 0]
            taken = centre if np.isnan(reading) else reading
            seen[0, entry], seen[1, entry] = typical, variation
            seen[2, entry], seen[3, entry] = error, reading
            seen[4, entry], seen[5, entry] = centre, entered

        starts_leg = past == 0 or pause >= 0
        overhead = terms[period, 4] if starts_leg else 0.0
        sums[here, later, _SECONDS] = entered + (taken + overhead) * unit_seconds
        sums[here, later, _CENTRE] = sums[past, later, _CENTRE] + centre + overhead
        path = run_steps[3, step]
        if not wanted:
            if path != _NO_PATH:
                totals[later, path, ESTIMATE] = sums[here, later, _CENTRE]
            continue
        sums[here, later, _TYPICAL] = sums[past, later, _TYPICAL] + typical + overhead
        sums[here, later, _LEGS] = sums[past, later, _LEGS] + starts_leg
        sums[here, later, _UNKNOWN] = sums[past, later, _UNKNOWN] + marks[edge, 0]
        sums[here, later, _TRAVELLED] = sums[past, later, _TRAVELLED] + marks[edge, 1]
        unseen = timed and lacks_data[np.uint64(entry_tick)]
        sums[here, later, _UNSEEN] = sums[past, later, _UNSEEN] + unseen
        if is_live:
            sums[here, later, _PROFILE] = sums[past, later, _PROFILE] + profile + overhead
            baseline = sums[past, later, _PROFILE_VARIATION] + profile_variation
            sums[here, later, _PROFILE_VARIATION] = baseline
            sums[here, later, _AGE] = sums[past, later, _AGE] + age * profile
            sums[here, later, _VARIATION] = sums[past, later, _VARIATION] + variation
        scales[later, step], scales[n_later + later, step] = variation, error
        if path != _NO_PATH:
            for column in range(_N_SUMS):
                totals[later, path, column] = sums[here, later, column]
            totals[later, path, _N_SUMS] = here
    return -1


@compiled
def _factor(firsts: Ints, rows: Floats, edge: int, moment: float) -> float:
    """The user's factor on an edge at a moment; or at any time, which is NaN."""
    factor = 1.0
    for row in range(firsts[edge], firsts[edge + 1]):
        start, end = rows[row, 1], rows[row, 2]
        if start <= moment < end or (start == -np.inf and end == np.inf):
            factor *= rows[row, 0]
    return factor


@compiled
def _describe(
    rows: Floats, starts: Ints, timed: bool, live_from: float, cells: Cells, timeline: Timeline
) -> int:
    """Turn each path's sums and number of edges into ``TripTotals``, but for what ``_spread`` does.

    Returns:
        As ``walk`` does.
    """
    periods, is_holiday = timeline.period, timeline.is_holiday
    filled, terms = cells.filled, cells.terms
    for path in range(len(rows)):
        start, n_edges = starts[min(path, len(starts) - 1)], rows[path, _N_SUMS]
        halfway = int(min(start + rows[path, _SECONDS] / 2 / TICK, len(periods) - 1))
        period = periods[halfway] if timed else len(terms) - 1
        if not filled[period]:
            return halfway
        centre, size, legs = rows[path, _CENTRE], rows[path, _TYPICAL], rows[path, _LEGS]
        counts = rows[path, _UNKNOWN], rows[path, _TRAVELLED], rows[path, _UNSEEN]
        age, slowing, variability_ratio = np.inf, 0.0, 0.0
        if start >= live_from and size > 0:
            age, least = rows[path, _AGE] / rows[path, _PROFILE], 1e-12 * size
            slowing = np.log(size / rows[path, _PROFILE])  # How much slower these roads are today.
            baseline = rows[path, _PROFILE_VARIATION] + least
            variability_ratio = np.log((rows[path, _VARIATION] + least) / baseline)
        for column in range(FEATURES + N_FEATURES):
            rows[path, column] = 0.0
        rows[path, EDGES], rows[path, AGE] = n_edges, age
        rows[path, HOLIDAY] = timed and is_holiday[halfway]
        if not size > 0:
            continue
        rows[path, ESTIMATE], rows[path, TYPICAL] = centre, size
        rows[path, UNKNOWN], rows[path, TRAVELLED], rows[path, UNSEEN] = counts

        # Saved calibrations depend on the order of the features. New ones go last.
        rows[path, FEATURES], rows[path, FEATURES + 1] = np.log(size), np.log(n_edges)
        for term in range(4):
            rows[path, FEATURES + 4 + term] = terms[period, term]
        rows[path, FEATURES + 8] = 1 / np.sqrt(legs)
        if np.isfinite(age):
            rows[path, FEATURES + 9], rows[path, FEATURES + 10] = slowing, variability_ratio
            rows[path, FEATURES + 11] = np.log1p(age / TICK)
    return -1


@compiled
def _spread(totals: Floats, varying: Floats, persistent: Floats, holiday: float) -> Floats:
    """Fill in each trip's spread, given its day-to-day variance and its persistent variance."""
    for trip in range(len(totals)):
        size = totals[trip, TYPICAL]
        if size > 0:
            variance = (varying[trip] + persistent[trip]) / size**2 + 1e-12
            share = persistent[trip] / size**2 / variance
            totals[trip, SPREAD] = np.sqrt(variance) * (holiday if totals[trip, HOLIDAY] else 1.0)
            totals[trip, PERSISTENT] = totals[trip, FEATURES + 3] = share
            totals[trip, FEATURES + 2] = np.log(variance)
    return totals
