"""Live readings as a correction of the table, which fades as the horizon grows."""

import math

import numpy as np
import pandas as pd

from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.io.records.records import Observations
from cia_graph.models.readings.costs import ReadingCosts
from cia_graph.models.readings.forecast import HORIZONS, Forecaster
from cia_graph.planning.clock import TICK
from cia_graph.planning.evidence.later_readings import (
    check_unit,
    without_odd_sensors,
    without_rows_ahead,
)
from cia_graph.planning.route import readings_in_words
from cia_graph.planning.table import STALE_AGE, Correction, CostTable

_TICKS_AHEAD = np.arange(0, STALE_AGE + 1, TICK)
# Each tick's share of the forecast at each horizon.
_BY_HORIZON = np.array([np.interp(_TICKS_AHEAD, HORIZONS, row) for row in np.eye(len(HORIZONS))]).T


def checked_correction(
    table: CostTable, forecaster: Forecaster, readings: Observations, now: float | None
) -> Correction:
    """The correction from a user's readings, with a warning of whatever is amiss with them."""
    clock, name = table.clock, readings.name
    if now is None or math.isnan(now):
        if not len(readings):
            raise InputError(f"{name}: there are no readings to tell the time by, so give --now")
        readings = without_rows_ahead(table, readings, forecaster.step)
        now = clock.moments(readings.time[-1:]).item() + forecaster.step
    time = clock.times(np.array([now]))[0]
    if later := len(readings) - int(readings.time.searchsorted(time, "right")):
        counted = f"{later:,} of {len(readings):,} readings are later than {pd.Timestamp(time)}"
        warn(f"{name}: {counted}, which is now, and are not used", DataWarning)
        readings = readings.take(slice(len(readings) - later))
    check_unit(table, readings)
    readings = without_odd_sensors(table, readings)
    found = correction_at(table, forecaster, readings, now)
    if not found.is_fresh:
        warn(readings_in_words(found.age), DataWarning)
    return found


def correction_at(
    table: CostTable, forecaster: Forecaster, readings: Observations, now: float
) -> Correction:
    """The correction from readings that are all known by ``now``."""
    clock, costs, n = table.clock, table.costs, table.network.n_edges
    assert isinstance(costs, ReadingCosts)
    newest = clock.moments(readings.time[-1:]).item() if len(readings) else -math.inf
    age = max(now - newest - forecaster.step, 0.0)
    if age >= STALE_AGE:
        return Correction(now, age, np.full((1, n, 4), [1, 1, 1, STALE_AGE], np.float32))
    forecast = forecaster.predict(table.network, costs, readings, clock.times(np.array([now]))[0])
    values = np.empty((len(_TICKS_AHEAD), n, 4), np.float32)
    for place, factors in enumerate((forecast.centre, forecast.typical, forecast.variation)):
        values[..., place] = np.exp((_BY_HORIZON @ np.log(factors)).astype(np.float32))
    ages = np.maximum(forecast.age - forecaster.step, 0)
    values[..., 3] = np.minimum(_TICKS_AHEAD[:, None] + ages, STALE_AGE)
    values[-1, :, :3] = 1.0
    return Correction(now, age, values)
