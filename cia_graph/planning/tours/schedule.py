"""One tour from one departure: its arrivals, its waits, and its chances of keeping its windows."""

import math
from functools import cached_property, partial

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.rank import rarest_tail
from cia_graph.errors import InputError
from cia_graph.planning.arrivals import LEVELS, N_DRAWS, Arrivals, LegErrors
from cia_graph.planning.compat import random_walk_alpha
from cia_graph.planning.engine import Engine
from cia_graph.planning.query import Query, RouteIntervals
from cia_graph.planning.tours.stops import Stops
from cia_graph.planning.tours.stretches import Stretches

# The latest departure is first looked for so many seconds, or grains, before the first close.
FIRST_STEP = 600


class Schedule:
    """A tour's times, in the costs' unit from its departure. There is an entry for each leg.

    Attributes:
        bounds: Those of its stretches.
    """

    def __init__(self, engine: Engine, stops: Stops, query: Query) -> None:
        self.stops, self.query, self.stretches = stops, query, Stretches(engine, stops)
        self.bounds = engine.bounds(query, self.stretches.timed)
        self._is_of_earlier_release = len(engine.table.errors.timed.lags) > 0
        self._opens = np.where(self.stretches.reached, stops.opens[1:], np.nan)
        self._quantiles = partial(self.stretches.quantiles, query=query)

    @cached_property
    def arrivals(self) -> Arrivals:
        """Draws of the whole tour. They are the same whenever the same is asked."""
        errors = LegErrors(self.stretches.covariance(), N_DRAWS, np.random.default_rng(0))
        drawn = Arrivals.drawn(self._quantiles, self._opens, errors)
        return drawn if (held := self.bounds.after_waits) is None else drawn.recalibrated(held)

    @property
    def may_wait(self) -> bool:
        """Whether an opening time could delay an arrival."""
        return not np.isnan(self._opens[:-1]).all()

    @cached_property
    def figures(self) -> RouteIntervals:
        """The figures of each arrival, before any wait there."""
        return self.figures_at(self.query.alpha)

    def figures_at(self, alpha: float) -> RouteIntervals:
        """The same at another level."""
        query = self.query._replace(alpha=alpha)
        plain = self.stretches.figures(0, query)
        if not self.may_wait:
            return plain
        shares, n_legs = self.arrivals.shares, len(self._opens)
        by_origin = [np.zeros((n_legs, n_legs), figure.dtype) for figure in plain]
        for origin in np.flatnonzero(shares.any(axis=0)).tolist():
            stretch = self.stretches.figures(origin, query) if origin else plain
            for figure, values in zip(by_origin, stretch, strict=True):
                figure[origin:, origin] = values
        likeliest = np.arange(n_legs), shares.argmax(axis=1)
        found = RouteIntervals(*(figure[likeliest] for figure in by_origin))
        for leg in np.flatnonzero(self.arrivals.mixing).tolist():
            ends = np.array([figure[leg] for figure in by_origin[:3]])
            found.estimate[leg], found.lower[leg], found.upper[leg] = self._mixture(leg, ends)
            found.exact[leg] = False
        return found._replace(unknown_edges=plain.unknown_edges)

    @cached_property
    def waits(self) -> Floats:
        """The wait that is expected after each arrival."""
        if np.isnan(self._opens).all():
            return np.zeros(len(self._opens))
        waits = np.fmax(self._opens[:, None] - self.arrivals.times, 0)
        # The draws' mean is not quite the estimate, and a sure wait must end as the stop opens.
        least = np.fmax(self._opens - self.figures.estimate, 0)
        return np.where(waits.all(axis=1), least, np.maximum(waits.mean(axis=1), least))

    @cached_property
    def chances(self) -> Floats:
        """Two rows: the chance of arriving by the close; and of that at every stop so far."""
        closes, sums = self.stops.closes[1:, None], self.bounds.sums
        chances = np.ones((2, len(closes)))
        if (has_deadline := ~np.isnan(closes[:, 0])).any():
            in_time = ~(self.arrivals.times > closes + 1e-9 * np.abs(closes))
            shares = np.mean([in_time, np.logical_and.accumulate(in_time)], axis=2)
            # As for a route's deadline, a chance allows for how few the held-out trips were.
            allowed = np.minimum(sums.unfaded.level_reaching(shares), shares)
            chances = np.where(_so_far(has_deadline & ~self.figures.exact), allowed, shares)
            if sums.is_bounded(self.query.alpha, self.query.side):
                # Nothing is known of the unmeasured links on the way.
                chances[_so_far(has_deadline & np.isinf(self.figures.upper))] = np.nan
        return np.where(self.stretches.reached, chances, np.nan)

    def joint_alpha(self) -> float:
        """The α for each stop at which all hold together with probability 1 − α.

        The rank rule's allowance for few scores is owed once, on the tour's worst stop. The
        bounds will make it at each stop's rarer level, so that is taken back here.
        """
        alpha, sums = self.query.alpha, self.bounds.sums
        n_sides = 2 if self.query.side == "both" else 1
        reached = self.stretches.reached
        if self._is_of_earlier_release and not self.stops.has_windows:
            reaches = (self.figures.upper - self.figures.estimate)[reached]
            share = random_walk_alpha(reaches, alpha, n_sides) / alpha
        else:
            share = self.arrivals.joint_alpha(alpha, n_sides, reached) / alpha
        allowance, rarest = n_sides * sums.pooled.allowance, rarest_tail(sums.unfaded.n_effective)
        # Rounding lets tours share their bounds.
        stricter = float(f"{allowance + share * (alpha - allowance):.3g}")
        return alpha if share >= 1 else min(max(stricter, n_sides * rarest), alpha)

    def _mixture(self, leg: int, stretches: Floats) -> tuple[float, float, float]:
        """An arrival's estimate and ends, from three rows with those of each stop's stretch.

        The draws are read at the levels at which the stretches' own figures stand. So they make the
        same allowance for few scores, and turn into one stretch's figures as a wait becomes sure.
        The draws' mean would not do for an estimate, since a few freak days can set it.
        """
        times, origins = self.arrivals.times[leg], np.flatnonzero(self.arrivals.shares[leg])
        figures = stretches[:, origins].T
        quantiles = np.array([self._quantiles(origin)[leg - origin] for origin in origins.tolist()])
        levels = [np.interp(*pair, LEVELS) for pair in zip(figures, quantiles, strict=True)]
        # An exact stretch stands at no level.
        weights = self.arrivals.shares[leg, origins] * (np.ptp(quantiles, axis=1) > 0) + 1e-300
        ranks = (len(times) * (weights @ levels) / weights.sum()).astype(int)
        estimate, lower, upper = np.sort(times)[ranks]
        _, floor, ceiling = figures.max(axis=0)
        if math.isinf(ceiling):
            return estimate, min(floor, estimate), math.inf
        return estimate, min(floor, upper) if self.query.side == "upper" else lower, upper


def _so_far(flags: Mask) -> Mask:
    """Two rows: the flags, and whether any up to each is set."""
    return np.array([flags, np.logical_or.accumulate(flags)])


def latest_schedule(
    engine: Engine, stops: Stops, query: Query, chance: float
) -> tuple[Schedule, float | None]:
    """The tour that leaves as late as keeps every window with this chance, and how much later.

    If none does, it is the tour that leaves as early as it may, and None.
    """
    if np.isnan(stops.closes[1:]).all():
        raise InputError("--on-time needs a stop with a time at which it closes")
    is_on_clock, unit_seconds = not math.isnan(stops.departure), engine.table.unit_seconds
    latest = max(float(np.nanmin(stops.closes)), 0.0)
    grain = (1 / unit_seconds if is_on_clock else latest / N_DRAWS) or 1.0

    def tried(n_grains: int) -> tuple[Schedule, bool]:
        schedule = Schedule(engine, stops.delayed(n_grains * grain, unit_seconds), query)
        # The draws are not exact, and an upper bound at that level must not pass a close.
        is_promised = query.side == "upper" and query.level <= chance
        passes = is_promised and (schedule.figures.upper > schedule.stops.closes[1:]).any()
        return schedule, bool(schedule.chances[1, -1] >= chance and not passes)

    # Going back in growing steps finds the latest departure even if the earliest ones fail, as
    # they may in hours with no data.
    early, step = int(latest / grain + 1e-6), FIRST_STEP
    late = early + 1
    while not (found := tried(early))[1]:
        if not early:
            return found[0], None
        early, late, step = max(early - step, 0), early, 2 * step
    while late - early > 1:
        if (middle := tried((early + late) // 2))[1]:
            early, found = (early + late) // 2, middle
        else:
            late = (early + late) // 2
    return found[0], early * grain
