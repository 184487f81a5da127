"""A tour of several stops, with a window for the arrival at each.

The way to a stop is one set of edges, and is bounded as one: the legs' own bounds would add up to
far too much.
"""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.conformal.cia import SumCalibration
from cia_graph.conformal.guarantee import percent
from cia_graph.conformal.rank import rarest_tail
from cia_graph.errors import CoverageWarning, InputError, warn
from cia_graph.network.paths import Paths, PathTrees
from cia_graph.network.units import SECONDS
from cia_graph.planning.choice import to_each_stop
from cia_graph.planning.clock import LONGEST_TRIP
from cia_graph.planning.engine import Engine
from cia_graph.planning.places import RouteEnds, with_ends
from cia_graph.planning.query import Query, RouteIntervals
from cia_graph.planning.route import with_guarantee

# So many tours are simulated for a joint level, which is then good to about a fiftieth of itself.
N_SIMULATED = 20_000

_NOT_DRIVEN = Paths.from_lists([None])


def tour_table(
    engine: Engine, stops: Any, query: Query, depart: Any, service: Any, *, joint: bool
) -> pd.DataFrame:
    """A row for each leg, with the figures from the tour's departure to the arrival at its end."""
    if isinstance(stops, pd.DataFrame) and "service" in stops:
        service = stops["service"] if service is None else service
        stops = stops.drop(columns="service")
    stops = list(stops) if isinstance(stops, Iterator) else stops
    sources, targets = (
        RouteEnds.listed(engine.network, stops, end) for end in ("source", "target")
    )
    if (n_legs := len(sources.positions) - 1) < 1:
        raise InputError(f"a tour needs at least two stops, and there are {n_legs + 1}")
    targets = targets.take(np.arange(n_legs) + 1)
    # A point between two legs is left from where it was reached.
    sources = RouteEnds.concatenate(sources.take(np.arange(1)), targets.take(np.arange(n_legs - 1)))
    waits, (asked, start) = _waits(engine, service, n_legs), engine.start(depart)
    timed, pace = not math.isnan(start), engine.table.pace
    if timed and waits.sum() * pace > LONGEST_TRIP:
        raise InputError("the service times add up to over a week: plan a tour for each part")

    visited = np.r_[sources.positions[0], targets.positions][None]
    legs = engine.chooser.choose_legs(visited, np.array([start]), waits[None] * pace)
    paths, pauses = to_each_stop(legs, waits[None] * pace)

    ways: Paths | PathTrees = paths
    if engine.clock.is_timed:
        # As a tree with one branch, the tour is walked once for all its stops.
        edges = paths[-1]
        ways = PathTrees(edges, np.arange(len(edges)), paths.lengths)
        pauses = pauses[paths.offsets[-2] :]

    def figures_at(alpha: float) -> RouteIntervals:
        own, starts = query._replace(alpha=alpha), np.array([start])
        first = engine.bounds(own._replace(tour=False), timed).intervals(legs[0], starts)
        whole = engine.bounds(own, timed).intervals(ways, starts, pauses)
        return RouteIntervals(*(np.r_[a, b[1:]] for a, b in zip(first, whole, strict=True)))

    figures, alpha = figures_at(query.alpha), query.alpha
    if joint:
        reaches = (figures.upper - figures.estimate)[paths.found]
        alpha = joint_alpha(reaches, query, engine.bounds(query, timed).sums)
        figures = figures_at(alpha)
    lower, upper, served = figures.lower, figures.upper, np.cumsum(waits)
    if engine.clock.is_timed:
        # No stop is reached before the one before it is left.
        lower = np.minimum(np.maximum.accumulate(lower), figures.estimate)
        upper = np.maximum.accumulate(upper)
    figures = figures._replace(
        estimate=figures.estimate + served,
        lower=lower + served,
        upper=upper + served,
    )
    driven = Paths.concatenate(
        [leg if own else _NOT_DRIVEN for leg, own in zip(legs, paths.found, strict=True)]
    )
    frame = engine.frame(sources.positions, driven, figures)

    arrivals = frame[["estimate", "lower", "upper"]].to_numpy(float).T * pace + asked
    leaves = np.r_[asked, arrivals[0, :-1] + waits[1:] * pace]
    frame, guarantee = engine.dated(frame, query._replace(alpha=alpha), asked, leaves, 0)
    if not np.isnan(asked).all():
        engine.table.seconds_per_unit()  # It refuses costs that are not times.
        for name, moments in zip(("arrival", "earliest", "latest"), arrivals, strict=True):
            frame[name] = engine.clock.times(moments)
    failed = guarantee.failed_assumptions
    if timed and (outruns := engine.clock.lacks_data(arrivals[0])).any():
        frame["unusual"] |= np.logical_or.accumulate(outruns) & paths.found
        failed += (f"from leg {outruns.argmax() + 1} on, the tour outruns the hours with data",)
        warn(f"coverage may fall short: {failed[-1]}", CoverageWarning)

    with_ends(frame, sources, targets)
    frame["status"] = frame["status"].mask(np.cumsum(~paths.found) > 1, "not_reached")
    guarantee = replace(guarantee.unproved(), level=query.level, failed_assumptions=failed)
    if guarantee.basis == "measurement":
        held = (
            "All of a tour's windows hold together" if joint else "Each window, taken alone, holds"
        )
        claim = f"{held} on about {percent(query.level)} of tours; that is measured, not proved"
        remarks = engine.bounds(query, timed).sums.remarks(alpha, query.side)
        claim = "; ".join([claim, *remarks])
        guarantee = replace(guarantee, claim=claim, proven_level=None)
    return with_guarantee(frame, guarantee)


def joint_alpha(reaches: Floats, query: Query, sums: SumCalibration) -> float:
    """The α for each stop at which all hold together with probability 1 − α.

    A tour is scored by its worst stop, each in units of its own spread. A delay is carried to all
    later stops, so the errors are simulated as a random walk whose spread follows ``reaches``. Legs
    that are slow together make the stops more alike than that, which is on the safe side.

    The rank rule's allowance for few scores is owed once, on the tour's worst stop. The
    bounds will make it at each stop's rarer level, so that is taken back here.
    """
    spreads = np.unique(np.maximum.accumulate(reaches[np.isfinite(reaches) & (reaches > 0)]))
    if len(spreads) < 2:
        return query.alpha
    draws = np.random.default_rng(0).standard_normal((N_SIMULATED, len(spreads)))
    errors = np.cumsum(draws * np.sqrt(np.diff(spreads**2, prepend=0)), axis=1) / spreads
    n_sides = 2 if query.side == "both" else 1
    worst = (np.abs(errors) if n_sides == 2 else errors).max(axis=1)
    alpha = n_sides * NormalDist().cdf(-float(np.quantile(worst, query.level)))
    share = max(alpha / query.alpha, 1 / len(spreads))  # Bonferroni's is always enough.
    allowance, rarest = n_sides * sums.pooled.allowance, rarest_tail(sums.unfaded.n_effective)
    # Rounding lets tours share their bounds.
    alpha = float(f"{allowance + share * (query.alpha - allowance):.3g}")
    return min(max(alpha, n_sides * rarest), query.alpha)


def _waits(engine: Engine, service: Any, n_legs: int) -> Floats:
    """The time spent at a stop before each leg, in the costs' unit. The first leg has none."""
    listed = list(service) if pd.api.types.is_list_like(service) else [service] * (n_legs + 1)
    if len(listed) not in (n_legs - 1, n_legs, n_legs + 1):
        raise InputError(f"service has {len(listed)} times for {n_legs + 1} stops")
    skipped = n_legs + 1 - len(listed) > 0
    waits = [_duration(engine, own, place + 1 + skipped) for place, own in enumerate(listed)]
    return np.array([0.0, *waits[1 - skipped :][: n_legs - 1]])


def _duration(engine: Engine, written: Any, stop: int) -> float:
    """A number in the costs' unit, or a length of time such as "10min"."""
    if written is None or pd.isna(written) or written == "":
        return 0.0
    is_span = isinstance(written, np.timedelta64 | dt.timedelta) or not _is_number(written)
    try:
        amount = pd.Timedelta(written).total_seconds() if is_span else float(written)
    except (ValueError, OverflowError):
        amount = math.nan
    if is_span and not math.isnan(amount):
        if not engine.clock.is_timed and engine.table.unit not in SECONDS:
            raise InputError("the label is not known to be a time: give service in its unit")
        amount /= engine.table.seconds_per_unit()
    if not 0 <= amount < math.inf:
        raise InputError(
            f"the service time at stop {stop} is {written!r}, but must be a number from 0 up, or a"
            " length of time such as 10min"
        )
    return float(amount)


def _is_number(written: Any) -> bool:
    return isinstance(written, Real) or not math.isnan(pd.to_numeric(written, errors="coerce"))
