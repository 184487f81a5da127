"""Why more than nine in ten of Taiwan's later trips are covered: from calibration to the road."""

import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from cia_graph.conformal.error_scale import DEFAULT_ALPHA
from cia_graph.planning.evidence import trip_bounds
from cia_graph.planning.evidence.timed import TimedEvidence
from cia_graph.planning.evidence.trip_calibration import TripKind
from cia_graph.planning.planner import engine_of
from scripts.manual.reporting import parse_options, write_table
from scripts.measurements.driving import LaterDays
from scripts.measurements.later_trips import coverage

KINDS = {"Trips": TripKind("cheapest", timed=True), "Tours": TripKind("tour", timed=True)}


def replayed(later: LaterDays, n_moments: int) -> list[list[float]]:
    """The coverage of the sums that calibrated, and of later days' sums that are made alike."""
    evidence = engine_of(later.planner).evidence
    assert isinstance(evidence, TimedEvidence)
    readings = later.feed.take(later.feed.time >= later.times.min())
    as_many = n_moments / evidence.model.moments_a_day  # type: ignore[attr-defined]
    held_out, found = evidence.model.held_out(evidence.table, readings, as_many), []
    for kind in KINDS.values():
        calibration = evidence.calibrations[kind].sums
        ends, scores = calibration.ends(DEFAULT_ALPHA, "both"), calibration.pooled
        assert len(ends) == 1, "this takes no account of strata"
        new = held_out[kind].scored_by(calibration.scale)
        seen, to_come = (pd.Series(values).between(*ends[0]) for values in (scores.values, new))
        found.append([np.average(seen, weights=scores.weights), to_come.mean()])
    return found


def driven(later: LaterDays, n_moments: int) -> list[float]:
    trips = pd.concat(later.trips(None, n_moments)).dropna(subset="truth")
    return [coverage(trips).mean(), pd.DataFrame(later.tours(3 * n_moments))["last"].mean()]


def main() -> None:
    options = parse_options(__doc__, trials=400)
    warnings.simplefilter("ignore")
    later, costs_at = LaterDays("taiwan", options.jobs), trip_bounds.costs_at

    def overtaking(totals: Any, shares: Any, unit_seconds: float, *rest: Any) -> Any:
        return costs_at(totals, shares, 0.0, *rest)  # If no time passes, waiting never pays.

    with patch.object(trip_bounds, "costs_at", overtaking):
        without = driven(later, options.trials)
    found = np.column_stack(
        [replayed(later, options.trials), without, driven(later, options.trials)]
    )
    header = ["Taiwan", "Calibration days", "Later days, replayed alike", "Driven and fully read"]
    rows = [
        [name, *(f"{n:.3f}" for n in figures)] for name, figures in zip(KINDS, found, strict=True)
    ]
    write_table("excess", [*header, "With first in, first out"], rows, "", options.docs)


if __name__ == "__main__":
    main()
