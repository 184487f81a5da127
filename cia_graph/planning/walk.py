"""A trip as a walk through the table: it enters each edge at some time, and takes that time's cost.

This one loop serves routes, matrices, tours, and the replay that calibrates them. Costs are
interpolated between ticks. A trip never takes longer over an edge than it would by waiting for a
later tick, so that leaving later never arrives earlier.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.compiled import Indices, compiled
from cia_graph.planning.clock import TICK, Timeline
from cia_graph.planning.error_model import added_variances, path_variances

Singles = NDArray[np.float32]

# The columns of ``TripTotals``, which end in the features of a trip's error.
ESTIMATE, TYPICAL, SPREAD, EDGES, UNKNOWN, FAMILIAR, UNSEEN, LASTING, AGE, HOLIDAY = range(10)
FEATURES, N_FEATURES = 10, 12
# Among the features: the whole network's usual congestion, and the ``clock_terms``.
CONGESTION, CLOCK = 4, slice(5, 8)
# What is added up along a trip.
_SECONDS, _CENTRE, _TYPICAL, _EDGES, _LEGS, _UNKNOWN, _FAMILIAR, _UNSEEN = range(8)
_PROFILE, _PROFILE_VARIATION, _AGE, _VARIATION, _N_SUMS = range(8, 13)

_added_variances, _path_variances = compiled(added_variances), compiled(path_variances)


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
        marks: By edge: whether it is unknown, and whether it is familiar.
        pace: The seconds in a unit of cost.
        lag: How far into its tick a cost holds exactly, as a share of the tick.
    """

    costs: Singles
    filled: Mask
    terms: Floats
    marks: Mask
    pace: float
    lag: float


class Spreads(NamedTuple):
    """``TripErrors``, as the loop reads it.

    Attributes:
        models: The ``compact`` error models of the variation, and of the lasting error.
        holiday: The factor on a holiday's spread.
        wanted: If false, a walk gives estimates alone.
    """

    models: tuple[tuple[Indices, Floats, Floats], tuple[Indices, Floats, Floats]]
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

    def with_variances(self, varying: Floats, lasting: Floats, holiday: float) -> Self:
        """The totals under another error model, given the two variances that it gives each trip."""
        return type(self)(_spread(self.columns.copy(), varying, lasting, holiday))

    @property
    def estimate(self) -> Floats:
        """The expected cost."""
        return self.columns[:, ESTIMATE]

    @property
    def typical(self) -> Floats:
        """The sum of the edges' typical costs, from which errors are measured."""
        return self.columns[:, TYPICAL]

    @property
    def spread(self) -> Floats:
        """The scale of the error in that sum's logarithm."""
        return self.columns[:, SPREAD]

    @property
    def lengths(self) -> Floats:
        """The number of edges."""
        return self.columns[:, EDGES]

    @property
    def features(self) -> Floats:
        """What else the error's size and side may depend on."""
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
    tips, sums = steps.tips, np.empty((steps.lengths.max() + 1, _N_SUMS))
    sums[0], offsets = 0.0, np.zeros(len(steps.ticks) + 1, np.int64)
    offsets[1:] = np.cumsum(steps.lengths)
    edges, scales = np.empty(offsets[-1], np.int64), np.empty((len(totals), 2, offsets[-1]))
    for run in range(len(steps.ticks)):
        for step in range(steps.lengths[run]):
            edges[offsets[run] + step] = steps.edges[steps.firsts[run] + step]
        for later in range(len(totals)):
            start, own = steps.ticks[run] + later, scales[later, :, offsets[run] :]
            unfilled = _add_up(
                steps, run, start, cells, timeline, slowdowns, live, record, sums, own, seen
            )
            if unfilled >= 0:
                return unfilled
            for path in range(len(tips)) if len(tips) else range(run, run + 1):
                tip = max(tips[path], 0) if len(tips) else steps.lengths[run]
                row = totals[later, path]
                if not spreads.wanted:
                    row[ESTIMATE] = sums[tip, _CENTRE]
                    continue
                halfway = int(min(start + sums[tip, _SECONDS] / 2 / TICK, len(timeline.period) - 1))
                period = timeline.period[halfway] if steps.timed else len(cells.terms) - 1
                if not cells.filled[period]:
                    return halfway
                _describe(sums[tip], cells.terms[period], row)
                row[HOLIDAY] = steps.timed and timeline.is_holiday[halfway]
    for later in range(len(totals) if spreads.wanted else 0):
        varying = _variances(steps, edges, offsets, scales[later, 0], spreads.models[0])
        lasting = _variances(steps, edges, offsets, scales[later, 1], spreads.models[1])
        _spread(totals[later], varying, lasting, spreads.holiday)
    return -1


@compiled
def _variances(
    steps: Steps, edges: Ints, offsets: Ints, scales: Floats, model: tuple[Indices, Floats, Floats]
) -> Floats:
    """Each path's variance, as ``ErrorModel.along`` gives it."""
    if not scales.any():
        return np.zeros(len(steps.tips) or len(steps.ticks))
    if not len(steps.tips):
        return _path_variances(edges, offsets, scales, *model)
    so_far = np.zeros(len(edges) + 1)
    for step, added in enumerate(_added_variances(edges, steps.before, scales, *model)):
        so_far[step + 1] = so_far[steps.before[step]] + added
    return so_far[np.maximum(steps.tips, 0)]


@compiled
def _add_up(
    steps: Steps,
    run: int,
    start: int,
    cells: Cells,
    timeline: Timeline,
    slowdowns: Slowdowns,
    live: Layer,
    record: Layer,
    sums: Floats,
    scales: Floats,
    seen: Floats,
) -> int:
    """Put the sums up to each step of a run into ``sums``, after a first row of zeros; and each
    step's variation and lasting error into the two rows of ``scales``.
    """
    edges, firsts, lengths, before, _, portions, pauses, _, timed = steps
    costs, filled, terms, marks, pace, lag = cells
    periods, factors, readings = timeline.period, live.values, record.values
    is_live, last_tick = len(factors) > 0 and timed and start >= live.first, len(periods) - 2
    slowed_from, slowings = slowdowns
    leaves = (timeline.first + start) * float(TICK)
    for step in range(lengths[run]):
        entry, past = firsts[run] + step, before[step] if len(before) else step
        edge, pause = edges[entry], pauses[entry] if len(pauses) else -1.0
        entered = sums[past, _SECONDS] + max(pause, 0.0)
        ticks = min(entered * (1 / TICK) + 1 - lag, last_tick - start)
        tick, share = start + int(ticks) - 1, ticks - int(ticks)

        centre = typical = variation = error = profile = profile_variation = age = 0.0
        for side in range(2):
            period = periods[tick + side] if timed else len(filled) - 1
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

        for later in range(tick + 1, last_tick if timed else 0):
            wait = (later - start + lag) * TICK - entered
            if wait >= centre * pace:
                break
            if not filled[periods[later]]:
                return later
            then = portion * costs[periods[later], edge, 0]
            if is_live:
                then *= factors[min(later - live.first, len(factors) - 1), edge, 0]
            if is_slowed:
                then *= _factor(slowed_from, slowings, edge, leaves + entered + wait)
            centre = min(centre, wait / pace + then)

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
        here = step + 1
        sums[here, _SECONDS] = entered + (taken + overhead) * pace
        sums[here, _CENTRE] = sums[past, _CENTRE] + centre + overhead
        sums[here, _TYPICAL] = sums[past, _TYPICAL] + typical + overhead
        sums[here, _EDGES] = sums[past, _EDGES] + 1
        sums[here, _LEGS] = sums[past, _LEGS] + starts_leg
        sums[here, _UNKNOWN] = sums[past, _UNKNOWN] + marks[edge, 0]
        sums[here, _FAMILIAR] = sums[past, _FAMILIAR] + marks[edge, 1]
        sums[here, _UNSEEN] = sums[past, _UNSEEN] + (timed and timeline.lacks_data[entry_tick])
        sums[here, _PROFILE] = sums[past, _PROFILE] + profile + overhead
        sums[here, _PROFILE_VARIATION] = sums[past, _PROFILE_VARIATION] + profile_variation
        sums[here, _AGE] = sums[past, _AGE] + (age * profile if is_live else np.inf)
        sums[here, _VARIATION] = sums[past, _VARIATION] + variation
        scales[0, step], scales[1, step] = variation, error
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
def _describe(own: Floats, terms: Floats, row: Floats) -> None:
    """A path's row of ``TripTotals`` from its sums, but for what ``_spread`` fills."""
    if not own[_TYPICAL] > 0:
        row[:] = 0.0
        row[EDGES], row[AGE] = own[_EDGES], np.inf
        return
    size = own[_TYPICAL]
    row[ESTIMATE], row[TYPICAL], row[AGE] = own[_CENTRE], size, own[_AGE] / own[_PROFILE]
    row[EDGES], row[UNKNOWN] = own[_EDGES], own[_UNKNOWN]
    row[FAMILIAR], row[UNSEEN] = own[_FAMILIAR], own[_UNSEEN]

    # Saved calibrations depend on the order of these. New ones go last.
    features, variation = row[FEATURES:], own[_VARIATION] + 1e-12 * size
    features[0], features[1] = np.log(size), np.log(own[_EDGES])
    for term in range(4):
        features[4 + term] = terms[term]
    features[8] = 1 / np.sqrt(own[_LEGS])
    features[9] = features[10] = features[11] = 0.0
    if np.isfinite(row[AGE]):
        features[9] = np.log(size / own[_PROFILE])  # How much slower these roads are today.
        features[10] = np.log(variation / (own[_PROFILE_VARIATION] + 1e-12 * size))
        features[11] = np.log1p(row[AGE] / TICK)


@compiled
def _spread(totals: Floats, varying: Floats, lasting: Floats, holiday: float) -> Floats:
    """Fill in what depends on the variances of each trip's variation and of its lasting error."""
    for trip in range(len(totals)):
        size = totals[trip, TYPICAL]
        if size > 0:
            variance = (varying[trip] + lasting[trip]) / size**2 + 1e-12
            share = lasting[trip] / size**2 / variance
            totals[trip, SPREAD] = np.sqrt(variance) * (holiday if totals[trip, HOLIDAY] else 1.0)
            totals[trip, LASTING] = totals[trip, FEATURES + 3] = share
            totals[trip, FEATURES + 2] = np.log(variance)
    return totals


@compiled
def pruned(before: Ints, tips: Ints) -> tuple[Ints, Ints, Ints]:
    """The steps of some trees that lead to a tip; and their ``before`` and ``tips`` among those."""
    needed = np.zeros(len(before) + 1, np.bool_)
    for tip in tips:
        while tip > 0 and not needed[tip]:
            needed[tip], tip = True, before[tip - 1]
    numbers, kept = np.cumsum(needed.astype(np.int64)), np.flatnonzero(needed[1:])
    return kept, numbers[before[kept]], np.where(tips > 0, numbers[tips], tips)
