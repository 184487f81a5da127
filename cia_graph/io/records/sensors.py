"""Faults that show only beside an edge's other readings: markers, repeats and stuck sensors."""

from collections.abc import Callable

import numpy as np

from cia_graph.arrays import Ints, Mask
from cia_graph.io.records import zones
from cia_graph.io.records.records import Observations, Times
from cia_graph.io.records.screening import Screening, screen_stray_dates

# How many times an edge's typical cost, or what fraction of it, a reading must be to be dropped.
# The worst real jams in Aarhus and on England's motorways take about 55 times as long as usual.
_WILD_RATIO, _MARKER_RATIO = 500.0, 5.0
_STUCK_READINGS, _STUCK_HOURS = 8, 12
# Rounded readings repeat by chance, so a run must also be this unlikely at the edge's usual rate.
_STUCK_CHANCE = 1e-12
_PRIOR_READINGS = 10


def screen_readings(
    readings: Observations,
    instants: Times | None,
    marker: Mask,
    screening: Screening,
    describe: Callable[[int], str],
) -> Ints:
    """The positions of the readings to keep, by edge and then by time.

    Args:
        readings: The readings, in the order of their rows.
        instants: Their times in UTC, where known. These never repeat at a change of the clocks.
        marker: Which were written with a value like 9999.
        screening: Counts what is set aside.
        describe: Words the row and the edge of the reading at a position.
    """
    kept = np.ones(len(readings), dtype=bool)
    screen_stray_dates(readings.time, screening, kept, describe)
    screening.set_aside(
        kept,
        _wild(readings, marker),
        "as markers or slips",
        lambda at: (
            f"{describe(at)} has a reading far from its others, giving the {readings.label}"
            f" {readings.cost[at]:.10g}; if it means closed or no data, give it as --missing"
        ),
    )

    time = readings.time if instants is None else instants
    order = _by_edge_and_time(readings, time, kept)
    repeated, clashing = _repeats(readings, time, order, clock_may_repeat=instants is None)

    def at_time(at: int) -> str:
        return f"{describe(at)} already has a reading at {str(readings.time[at]).replace('T', ' ')}"

    screening.set_aside(kept, repeated, "as duplicates", at_time, fault=False)
    if count := np.count_nonzero(clashing):
        screening.remark(
            "clash",
            f"{at_time(int(clashing.argmax()))}, with another value. Such duplicates are kept as"
            f" separate readings: {count:,}",
        )

    order = order[kept[order]]
    screening.set_aside(
        kept,
        _stuck(readings, order),
        f"as from a stuck sensor, with one value for {_STUCK_HOURS} hours or more",
        lambda at: f"{describe(at)} keeps giving the {readings.label} {readings.cost[at]:.6g}",
        fault=False,
    )
    return order[kept[order]]


def _wild(readings: Observations, marker: Mask) -> Mask:
    """Far from the edge's geometric mean, which a few such values hardly move."""
    edge, logs = readings.edge, np.log(readings.cost)
    counts, sums = np.bincount(edge, ~marker), np.bincount(edge, np.where(marker, 0, logs))
    overall = sums.sum() / max(counts.sum(), 1)
    logs -= np.where(counts > 0, sums / np.maximum(counts, 1), overall)[edge]
    np.abs(logs, out=logs)
    return np.asarray((logs > np.log(_WILD_RATIO)) | (marker & (logs > np.log(_MARKER_RATIO))))


def _by_edge_and_time(readings: Observations, time: Times, kept: Mask) -> Ints:
    key = (time - time.min()).view(np.int64)
    key += readings.edge * (key.max() + 1)
    order = np.argsort(key, kind="stable")
    return order[kept[order]]


def _same_as_before(values: np.ndarray, order: Ints) -> Mask:
    ordered = values[order]
    return np.append(False, ordered[1:] == ordered[:-1])[: len(order)]


def _repeats(
    readings: Observations, time: Times, order: Ints, *, clock_may_repeat: bool
) -> tuple[Mask, Mask]:
    """Second readings of an edge at one time: those with the same value, and the others."""
    again = _same_as_before(readings.edge, order) & _same_as_before(time, order)
    involved = np.flatnonzero(again | np.roll(again, -1))
    rows, again = order[involved], again[involved]
    # Within each time, equal values are brought together.
    rows = rows[np.lexsort((readings.cost[rows], np.cumsum(~again)))]
    same = again & _same_as_before(readings.cost, rows)
    if clock_may_repeat:
        second = again & ~np.roll(again, 1)
        again &= ~(second & zones.shown_twice(time[rows], readings.timezone))
    repeated, clashing = np.zeros((2, len(readings)), dtype=bool)
    repeated[rows], clashing[rows] = again & same, again & ~same
    return repeated, clashing


def _stuck(readings: Observations, order: Ints) -> Mask:
    """Long runs of one value on one edge."""
    repeats = _same_as_before(readings.edge, order) & _same_as_before(readings.cost, order)
    bounds = np.flatnonzero(np.diff(repeats, append=False)).reshape(-1, 2)
    start, end = bounds[bounds[:, 1] - bounds[:, 0] >= _STUCK_READINGS - 1].T
    long = readings.time[order[end]] - readings.time[order[start]] >= np.timedelta64(
        _STUCK_HOURS, "h"
    )
    start, end = start[long], end[long]
    stuck = np.zeros(len(readings), dtype=bool)
    if not len(start):
        return stuck

    edge, outside = readings.edge[order], ~_covered(start, end, len(order))
    n_repeats, n_outside = np.bincount(edge, repeats & outside), np.bincount(edge, outside)
    overall = n_repeats.sum() / max(n_outside.sum(), 1)
    rate = (n_repeats + _PRIOR_READINGS * overall) / (n_outside + _PRIOR_READINGS)
    unlikely = rate[edge[start]] ** (end - start) < _STUCK_CHANCE
    stuck[order] = _covered(start[unlikely], end[unlikely], len(order))
    return stuck


def _covered(start: Ints, end: Ints, size: int) -> Mask:
    """The positions from each start to its end, inclusive. The runs do not overlap."""
    steps = np.zeros(size + 1, dtype=np.int8)
    steps[start] += 1
    steps[end + 1] -= 1
    return np.asarray(np.cumsum(steps[:-1], dtype=np.int8) > 0)
