"""From paths and weights to ``WeightedSums``, and from those to intervals with a guarantee."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.rank import exact_alpha
from cia_graph.errors import CoverageWarning, InputError, warn
from cia_graph.network.paths import Paths
from cia_graph.planning.clock import TICK, nearest_ticks
from cia_graph.planning.engine import Engine
from cia_graph.planning.weighted_sums import SumFigures, SumKind, WeightedSums


class NotCalibratedError(InputError):
    """A saved model of readings or journeys is older than these questions."""


def steps_along(engine: Engine, paths: Paths, starts: Floats) -> tuple[Floats, Floats]:
    """Each path's estimate; and each step's variation and persistent error, as two rows."""
    table, timed = engine.costing, ~np.isnan(starts)
    if not engine.clock.is_timed:
        centre, _, *scales = table.figures_at(np.nan)
        return paths.sum(centre), paths.of_steps(np.array(scales)[:, paths.edges])
    estimate, steps = np.zeros(len(paths)), np.zeros((2, len(paths.edges)))
    if not timed.all():
        totals, steps[:, ~timed[paths.rows]] = table.walk_steps(paths.take(~timed), None)
        estimate[~timed] = totals.estimate
    if timed.any():
        timed_paths, (ticks, share) = paths.take(timed), np.divmod(starts[timed] / TICK, 1)
        before, after = (table.estimates(timed_paths, ticks.astype(np.int64) + n) for n in (0, 1))
        estimate[timed] = before + share * (after - before)
        steps[:, timed[paths.rows]] = table.walk_steps(timed_paths, nearest_ticks(starts[timed]))[1]
    return estimate, steps


def sums_along(engine: Engine, paths: Paths, starts: Floats) -> WeightedSums:
    """The paths as sums, if they leave at these moments."""
    return WeightedSums.of_paths(paths, *steps_along(engine, paths, starts), engine.network.n_edges)


def sums_at(engine: Engine, weights: sparse.csr_array, start: float) -> WeightedSums:
    """Rows of weights as sums, with every link costed at one moment."""
    return WeightedSums.of_rows(weights, engine.costing.figures_at(start)[[0, 2, 3]])


def figures_of(
    engine: Engine, sums: WeightedSums, are_rivals: Mask, alpha: float, asked: Floats
) -> tuple[pd.DataFrame, Guarantee]:
    """The columns of ``SumFigures`` for each sum, and the weakest of their guarantees.

    Args:
        are_rivals: Whether each is a difference between two paths with the same ends.
        asked: The moment of each, or NaN for any time.
    """
    exact_alpha(alpha)
    table, starts = engine.table, engine.table.costed_at(asked)
    is_live = np.zeros(len(sums), dtype=bool)
    if (live := table.correction) is not None and live.is_fresh:
        is_live = starts - live.now + live.age <= table.errors.fades_from
    if engine.clock.periods.calendar.holidays:
        on_holiday = engine.clock.periods.is_holiday(engine.clock.times(starts))
        sums = sums.widened(np.where(on_holiday & ~np.isnan(starts), table.errors.holiday, 1.0))

    columns, claimed = np.empty((len(SumFigures._fields), len(sums))), []
    cases = np.column_stack([are_rivals, ~np.isnan(starts), is_live])
    for case in np.unique(cases, axis=0).tolist() or [[True, False, False]]:
        kind: SumKind = "difference" if case[0] else "total"
        bounds = engine.evidence.weighted_bounds(kind, alpha, timed=case[1], live=case[2])
        if bounds is None:
            raise NotCalibratedError(
                f"this model was saved by an earlier release, which calibrated no {kind}s:"
                " fit it again"
            )
        rows = np.flatnonzero((cases == case).all(axis=1))
        columns[:, rows] = bounds.figures(sums.take(rows))
        claimed.append(bounds.guarantee)

    guarantee = next((guarantee for guarantee in claimed if guarantee.basis == "none"), claimed[-1])
    return pd.DataFrame(dict(zip(SumFigures._fields, columns, strict=True))), guarantee


def answered(
    engine: Engine, sums: WeightedSums, are_rivals: Mask, alpha: float, asked: Floats
) -> tuple[pd.DataFrame, Guarantee]:
    """``figures_of``, with a warning for sums that are too large, which are marked ``unusual``."""
    frame, guarantee = figures_of(engine, sums, are_rivals, alpha, asked)
    too_large = frame.pop("too_large").to_numpy() > 0
    if not guarantee.bounded and np.isinf(frame["upper"] - frame["lower"]).any():
        warn(str(guarantee), CoverageWarning)
    if too_large.any():
        failure = (
            f"{too_large.sum():,} of {len(sums):,} sums are too large for the held-out data to"
            " speak for, since a fold or a day shows their shared error only once"
        )
        warn(f"coverage may fall short: {failure}", CoverageWarning)
        guarantee = replace(guarantee, failed_assumptions=(*guarantee.failed_assumptions, failure))
    guarantee, at_odd_times = engine.at_times(guarantee, asked)
    return frame.assign(unusual=too_large | at_odd_times), engine.with_changes(guarantee)
