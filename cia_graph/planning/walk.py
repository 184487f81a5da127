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
from cia_graph.network.compiled import compiled
from cia_graph.planning.clock import TICK, Timeline
from cia_graph.planning.spread import FADE, USUAL_CORRELATION

Singles = NDArray[np.float32]

NEAR, FAR = USUAL_CORRELATION.near, USUAL_CORRELATION.far
# A holiday is costed as a Sunday, with so many times its spread. Less would miss the days on which
# everyone travels, and more is wasted on quiet ones.
HOLIDAY_SPREAD = 1.25

# The columns of ``TripTotals``, which end in the features of a trip's error.
ESTIMATE, TYPICAL, SPREAD, EDGES, UNKNOWN, FAMILIAR, UNSEEN, LASTING, AGE, FEATURES = range(10)
N_FEATURES, CLOCK_FEATURES = 12, slice(4, 8)
# What is added up along a trip. A scale has its last value, its sum, its sum of squares, and the
# sum of its products with the scales just before it.
_SECONDS, _CENTRE, _TYPICAL, _EDGES, _LEGS, _UNKNOWN, _FAMILIAR, _UNSEEN = range(8)
_PROFILE, _PROFILE_VARIATION, _AGE, _VARIATION, _ERROR, _N_SUMS = 8, 9, 10, 11, 15, 19
_SUM, _SQUARES, _PRODUCTS = 1, 2, 3


class Steps(NamedTuple):
    """Paths to walk, and when each leaves. Trees are one run of steps, with a tip for each path.

    Attributes:
        edges: The edge of each step.
        firsts: Where each run of steps starts.
        lengths: How many steps it has.
        before: In trees, the step before each, as in ``PathTrees``. Otherwise empty.
        tips: In trees, the last step of each path. Otherwise empty.
        pauses: The seconds spent before each step that starts a leg, and else -1. Or empty.
        ticks: For each run, its departure on the timeline.
        timed: Whether it is costed by the time, or by the table's last row, for any time.
    """

    edges: Ints
    firsts: Ints
    lengths: Ints
    before: Ints
    tips: Ints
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


class Layer(NamedTuple):
    """Values by tick and edge that lie over the table, from tick ``first`` of the timeline."""

    first: int
    values: Singles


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
    timeline: Timeline,
    live: Layer,
    record: Layer,
    totals: Floats,
    seen: Floats,
) -> int:
    """Fill ``totals[k]`` with each path's ``TripTotals``, if it leaves k ticks after its own.

    ``live`` holds factors on the centre, typical and variation, and the age in seconds that the
    readings behind them will have. Where ``record`` holds a reading, a step takes that long, and
    ``seen`` gets each step's typical cost, variation, error and reading. Both may be empty.

    Returns:
        -1, or a tick whose period has to be filled first.
    """
    tips, sums = steps.tips, np.empty((steps.lengths.max() + 1, _N_SUMS))
    sums[0] = 0.0
    for run in range(len(steps.ticks)):
        for later in range(len(totals)):
            start = steps.ticks[run] + later
            unfilled = _add_up(steps, run, start, cells, timeline, live, record, sums, seen)
            if unfilled >= 0:
                return unfilled
            for path in range(len(tips)) if len(tips) else range(run, run + 1):
                tip = max(tips[path], 0) if len(tips) else steps.lengths[run]
                halfway = int(min(start + sums[tip, _SECONDS] / 2 / TICK, len(timeline.period) - 1))
                period = timeline.period[halfway] if steps.timed else len(cells.terms) - 1
                if not cells.filled[period]:
                    return halfway
                _describe(sums, tip, cells.terms, period, totals, later, path)
                if steps.timed and timeline.is_holiday[halfway]:
                    totals[later, path, SPREAD] *= HOLIDAY_SPREAD
    return -1


@compiled
def _add_up(
    steps: Steps,
    run: int,
    start: int,
    cells: Cells,
    timeline: Timeline,
    live: Layer,
    record: Layer,
    sums: Floats,
    seen: Floats,
) -> int:
    """Put the sums up to each step of a run into ``sums``, after a first row of zeros."""
    edges, firsts, lengths, before, _, pauses, _, timed = steps
    costs, filled, terms, marks, pace, lag = cells
    periods, factors, readings = timeline.period, live.values, record.values
    is_live, last_tick = len(factors) > 0 and timed and start >= live.first, len(periods) - 2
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

        for later in range(tick + 1, last_tick if timed else 0):
            wait = (later - start + lag) * TICK - entered
            if wait >= centre * pace:
                break
            if not filled[periods[later]]:
                return later
            then = np.float64(costs[periods[later], edge, 0])
            if is_live:
                then *= factors[min(later - live.first, len(factors) - 1), edge, 0]
            centre = min(centre, wait / pace + then)

        taken, entry_tick = centre, tick + (share >= 1 - lag)
        if len(seen):
            read, reading = entry_tick - record.first, np.nan
            if 0 <= read < len(readings):
                reading = readings[read, edge, 0]
            taken = centre if np.isnan(reading) else reading
            seen[0, entry], seen[1, entry] = typical, variation
            seen[2, entry], seen[3, entry] = error, reading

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

        near_variation = near_error = 0.0
        earlier = past
        for apart in range(len(FADE)):
            if not earlier:
                break
            near_variation += FADE[apart] * sums[earlier, _VARIATION]
            near_error += FADE[apart] * sums[earlier, _ERROR]
            earlier = before[earlier - 1] if len(before) else earlier - 1
        for own, scale, near in (
            (_VARIATION, variation, near_variation),
            (_ERROR, error, near_error),
        ):
            sums[here, own] = scale
            sums[here, own + _SUM] = sums[past, own + _SUM] + scale
            sums[here, own + _SQUARES] = sums[past, own + _SQUARES] + scale * scale
            sums[here, own + _PRODUCTS] = sums[past, own + _PRODUCTS] + scale * near
    return -1


@compiled
def _describe(
    sums: Floats, tip: int, terms: Floats, period: int, totals: Floats, later: int, path: int
) -> None:
    """A path's ``TripTotals``, from its sums."""
    own, row = sums[tip], totals[later, path]
    if not own[_TYPICAL] > 0:
        row[:] = 0.0
        row[EDGES], row[AGE] = own[_EDGES], np.inf
        return
    size = own[_TYPICAL]

    def variance_of(scale: int) -> float:
        squares = own[scale + _SQUARES]
        crossed = NEAR * own[scale + _PRODUCTS] + FAR * (own[scale + _SUM] ** 2 - squares) / 2
        return float((squares + 2 * max(crossed, 0.0)) / size**2)

    lasting = variance_of(_ERROR)
    variance = variance_of(_VARIATION) + lasting + 1e-12
    row[ESTIMATE], row[TYPICAL], row[SPREAD] = own[_CENTRE], size, np.sqrt(variance)
    row[EDGES], row[UNKNOWN], row[FAMILIAR] = own[_EDGES], own[_UNKNOWN], own[_FAMILIAR]
    row[UNSEEN], row[LASTING], row[AGE] = (
        own[_UNSEEN],
        lasting / variance,
        own[_AGE] / own[_PROFILE],
    )

    # Saved calibrations depend on the order of these. New ones go last.
    features, variation = row[FEATURES:], own[_VARIATION + _SUM] + 1e-12 * size
    features[0], features[1], features[2] = np.log(size), np.log(own[_EDGES]), np.log(variance)
    features[3] = lasting / variance
    for term in range(4):
        features[4 + term] = terms[period, term]
    features[8] = 1 / np.sqrt(own[_LEGS])
    features[9] = features[10] = features[11] = 0.0
    if np.isfinite(row[AGE]):
        features[9] = np.log(size / own[_PROFILE])  # How much slower these roads are today.
        features[10] = np.log(variation / (own[_PROFILE_VARIATION] + 1e-12 * size))
        features[11] = np.log1p(row[AGE] / TICK)


@compiled
def pruned(edges: Ints, before: Ints, tips: Ints) -> tuple[Ints, Ints, Ints]:
    """The arrays of ``PathTrees``, without the steps that lead to no tip."""
    needed = np.zeros(len(edges) + 1, np.bool_)
    for tip in tips:
        while tip > 0 and not needed[tip]:
            needed[tip], tip = True, before[tip - 1]
    numbers, kept = np.cumsum(needed.astype(np.int64)), np.flatnonzero(needed[1:])
    return edges[kept], numbers[before[kept]], np.where(tips > 0, numbers[tips], tips)
