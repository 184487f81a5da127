"""Checks on readings that arrive after a fit, live or in an update."""

import math
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.errors import DataWarning, EmptyTableError, as_arguments_of, warn
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import Observations
from cia_graph.io.records.screening import ahead_of_the_rest
from cia_graph.io.records.sensors import OFF_SCALE_RATIO, edges_in_words
from cia_graph.network.network import Network
from cia_graph.planning.clock import TICK
from cia_graph.planning.evidence.trip_calibration import check_same_scale
from cia_graph.planning.table import CostTable

# Readings that are mostly this many times the baseline, on so many edges, may be in another unit:
# miles are 1.6 kilometres. A lower ratio would warn at every snowfall.
SUSPECT_RATIO, SUSPECT_EDGES = 1.5, 10
# Readings are far ahead of the rest after a gap of so many seconds, if they are at most this share.
LEAST_GAP, MOST_AHEAD = 3600, 0.25
# Sensors that are all out of scale are in another unit, and not in a jam, once they are so many
# and this share. Lower figures would set aside a blocked motorway.
FEWEST_SLOW, MOST_AT_A_STANDSTILL = 3, 0.05
LONGEST_STANDSTILL = np.timedelta64(6, "h")


def read_latest(readings: Any, network: Network, timezone: str | None) -> Observations:
    """Readings in any form that ``fit`` takes. A feed may be empty."""
    none = Observations(np.empty(0, np.int64), np.empty(0, "datetime64[s]"), np.empty(0))
    if isinstance(readings, pd.DataFrame) and readings.empty:
        return none
    try:
        with as_arguments_of("read_observations"):
            return read_observations(readings, network, timezone=timezone)
    except EmptyTableError:
        return none


def rows_ahead(readings: Observations, step: float = TICK) -> Mask:
    """The few readings so far ahead of the rest that they would become the present."""
    return ahead_of_the_rest(readings.time, int(max(3 * step, LEAST_GAP)), MOST_AHEAD)


def without_rows_ahead(table: CostTable, readings: Observations, step: float) -> Observations:
    if not (ahead := rows_ahead(readings, step)).any():
        return readings
    warn_of_rows_ahead(table.network, readings, ahead)
    return readings.take(~ahead)


def warn_of_rows_ahead(network: Network, readings: Observations, ahead: Mask) -> None:
    """Name the first of these readings, which are set aside."""
    first = int(ahead.argmax())
    warn(
        f"{readings.name}: edge {network.edge_ids[readings.edge[first]]} is dated"
        f" {pd.Timestamp(readings.time[first])}. Set aside as dated far ahead of the rest:"
        f" {ahead.sum():,} of {len(readings):,} readings"
    )


def without_odd_sensors(table: CostTable, readings: Observations) -> Observations:
    """Without the sensors whose every reading is out of scale with what the model knows.

    A few that are very slow may be at a standstill, so are kept unless it lasts for hours.
    """
    ratios = readings.cost / table.any_time.typical[readings.edge]
    counts = np.bincount(readings.edge)

    def always(marked: Mask) -> Mask:
        return np.asarray(
            (np.bincount(readings.edge[marked], minlength=len(counts)) == counts) & (counts > 0)
        )

    slow, odd = always(ratios > OFF_SCALE_RATIO), always(ratios < 1 / OFF_SCALE_RATIO)
    if slow.sum() >= max(FEWEST_SLOW, MOST_AT_A_STANDSTILL * np.count_nonzero(counts)):
        slow, odd = np.zeros_like(slow), odd | slow
    elif slow.any():
        times = (
            pd.Series(readings.time)
            .groupby(readings.edge)
            .agg(["min", "max"])
            .reindex(range(len(slow)))
        )
        for_hours = slow & (times["max"] - times["min"] >= LONGEST_STANDSTILL).to_numpy()
        slow, odd = slow & ~for_hours, odd | for_hours
    if 2 * odd.sum() >= np.count_nonzero(counts):
        return readings  # Then the whole feed is out of scale, which its own check says.
    for edges, fate in ((odd, "Set aside"), (slow, "Taken as a standstill")):
        if edges.any():
            ratio = np.median(ratios[readings.edge == edges.argmax()])
            warn(
                f"{readings.name}: edge {table.network.edge_ids[edges.argmax()]} takes {ratio:.3g}"
                f" times the usual in every reading; is it in another unit? {fate}:"
                f" {edges_in_words(table.network, np.flatnonzero(edges))}"
            )
    return readings.take(~odd[readings.edge]) if odd.any() else readings


def check_unit(table: CostTable, readings: Observations) -> None:
    sample = readings.take(slice(None, None, 1 + len(readings) // 10_000))
    errors = np.log(sample.cost / table.any_time.typical[sample.edge])
    if len(np.unique(sample.edge)) < SUSPECT_EDGES:
        # One road may well be at a standstill, but none is ten times as quick as usual.
        errors = np.minimum(errors, 0)
    check_same_scale(readings.name, errors)
    if len(errors) and abs(middle := float(np.median(errors))) > math.log(SUSPECT_RATIO):
        warn(
            f"{readings.name}: the costs are typically {math.exp(middle):.2g} times the usual ones,"
            " and are taken as traffic. If they are in another unit, name it",
            DataWarning,
        )
