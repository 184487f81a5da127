"""Faults that show only beside an edge's other readings: markers, repeats and stuck sensors."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.io.records import zones
from cia_graph.io.records.records import Observations, Times
from cia_graph.io.records.screening import Screening, screen_dates_ahead, screen_stray_dates
from cia_graph.network.network import Network

# How many times an edge's typical cost, or what fraction of it, a reading must be to be dropped.
# The worst real jams in Aarhus and on England's motorways take about 55 times as long as usual.
_WILD_RATIO, _MARKER_RATIO = 500.0, 5.0
_STUCK_READINGS, _STUCK_HOURS = 8, 12
# Rounded readings repeat by chance, so a run must also be this unlikely at the edge's typical rate.
_STUCK_CHANCE = 1e-12
_PRIOR_READINGS = 10
# A sensor is out of scale if, over half a day, it is this many times slower or quicker than the
# median one. Minutes taken for seconds are 60 times, and no sensor in the public data is set aside.
OFF_SCALE_RATIO, _OFF_SCALE_HOURS = 15.0, 12
# With fewer sensors than this, there is no telling which are the odd ones.
_FEWEST_SENSORS = 5


def screen_readings(
    readings: Observations,
    instants: Times | None,
    marker: Mask,
    screening: Screening,
    describe: Callable[[int], str],
    network: Network,
) -> Ints:
    """The positions of the readings to keep, by edge and then by time.

    Args:
        readings: The readings, in the order of their rows.
        instants: Their times in UTC, where known. These never repeat at a change of the clocks.
        marker: Which were written with a value like 9999.
        screening: Counts what is set aside.
        describe: Words the row and the edge of the reading at a position.
        network: Its lengths show which sensors are out of line with the others.
    """
    kept = np.ones(len(readings), dtype=bool)
    screen_stray_dates(readings.time, screening, kept, describe)
    screen_dates_ahead(readings.time, screening, kept, describe)
    levels, wild = _levels_and_wild(readings, marker)
    screening.set_aside(
        kept,
        wild,
        "as markers or slips",
        lambda at: (
            f"{describe(at)} has a reading far from its others, giving the {readings.label}"
            f" {readings.cost[at]:.10g}; if it means closed or no data, give it as --missing"
        ),
    )

    if (ratios := _off_scale(readings, levels, network)).any():
        named = edges_in_words(network, np.flatnonzero(ratios))
        screening.set_aside(
            kept,
            ratios[readings.edge] > 0,
            "as from sensors out of scale with the rest",
            lambda at: (
                f"{describe(at)} takes {ratios[readings.edge[at]]:.3g} times what others of its"
                f" length do, all day; is it in another unit? Such edges: {named}"
            ),
            fault=False,
        )

    time = readings.time if instants is None else instants
    order = _by_edge_and_time(readings, time, kept)
    repeated, clashing = _repeats(readings, time, order, clock_may_repeat=instants is None)

    def at_time(at: int) -> str:
        return f"{describe(at)} already has a reading at {str(readings.time[at]).replace('T', ' ')}"

    screening.set_aside(kept, repeated, "as duplicates", at_time, fault=False)
    if count := np.count_nonzero(clashing):
        second = int(clashing.argmax())
        edge = readings.edge[second]
        alike = np.flatnonzero((readings.edge == edge) & (time == time[second]) & kept)[::-1]
        odd = alike[np.abs(np.log(readings.cost[alike]) - levels[edge]).round(9).argmax()]
        screening.remark(
            "clash",
            f"{at_time(int(odd))}, with another value. Such duplicates are kept as separate"
            f" readings: {count:,}",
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


def edges_in_words(network: Network, edges: Ints, most: int = 5) -> str:
    """The first few of these edges' ids, and how many more there are."""
    more = f" and {len(edges) - most:,} more" if len(edges) > most else ""
    return ", ".join(map(str, network.edge_ids[edges[:most]])) + more


def _levels_and_wild(readings: Observations, marker: Mask) -> tuple[Floats, Mask]:
    """The log of each edge's geometric mean, which a few wild values hardly move; and those."""
    edge, logs = readings.edge, np.log(readings.cost)
    counts, sums = np.bincount(edge, ~marker), np.bincount(edge, np.where(marker, 0, logs))
    # Two readings are equally far from their mean, so the whole network's says which is odd.
    vote = (counts == 0) | (counts == 2)
    levels = (sums + vote * sums.sum() / max(counts.sum(), 1)) / (counts + vote)
    logs -= levels[edge]
    np.abs(logs, out=logs)
    return levels, (logs > np.log(_WILD_RATIO)) | (marker & (logs > np.log(_MARKER_RATIO)))


def _off_scale(readings: Observations, levels: Floats, network: Network) -> Floats:
    """For each sensor that is out of scale, its ratio to the median one; and 0 for the others."""
    ratios = np.zeros(len(levels))
    if "length" not in network.features:
        return ratios
    length = network.features["length"].to_numpy(dtype=float)[: len(levels)]
    read = np.flatnonzero((np.bincount(readings.edge) > 2) & (length > 0))
    if len(read) < _FEWEST_SENSORS:
        return ratios
    cost, length = np.exp(levels[read]), length[read]
    cost_per_length = np.median(cost / length)
    # However short a link is, it may end at a red light.
    apart = np.maximum(
        cost / cost_per_length / (length + np.median(length) / 4), cost_per_length * length / cost
    )
    odd = apart > OFF_SCALE_RATIO
    if odd.sum() >= _FEWEST_SENSORS:  # There are two kinds, and each goes with the nearer.
        odd = apart > np.sqrt(np.median(apart[odd])).clip(OFF_SCALE_RATIO / 3, OFF_SCALE_RATIO)
    if odd.any():
        of_suspects = np.isin(readings.edge, read[odd])
        times = pd.Series(readings.time[of_suspects]).groupby(readings.edge[of_suspects])
        odd[odd] = times.max() - times.min() >= pd.Timedelta(hours=_OFF_SCALE_HOURS)
        ratios[read[odd]] = (cost / length / cost_per_length)[odd]
    return ratios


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
