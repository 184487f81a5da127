"""Journeys cut into stretches, so that each edge is costed in the period in which it is entered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from cia_graph.arrays import Floats, Ints
from cia_graph.io.records.records import Journeys
from cia_graph.io.records.traces import Timings, TracedJourneys
from cia_graph.models.periods import Periods
from cia_graph.network.paths import Paths, offsets_of, ranges

# A trace is timed about this often. Shorter legs cost more to fit, and their ends are less sure.
LEG_SECONDS = 30
# A vehicle that stands still is taken to be on this share of its edge.
LEAST_SHARE = 0.02
# About so many steps are timed at once, which bounds the memory.
BLOCK_STEPS = 1_000_000


class Legs(NamedTuple):
    """The parts of traced journeys from one timed fix to the next.

    Attributes:
        of_stretch: The leg that each stretch is in.
        journey: The journey that each leg is in.
        cost: How long each took.
    """

    of_stretch: Ints
    journey: Ints
    cost: Floats


@dataclass(frozen=True, eq=False)
class Stretches:
    """Runs of edges that a journey entered in one period, and in one leg if it has legs.

    Attributes:
        travelled: How many times each stretch (a row) took each edge, or what share of it.
        period: The period of each.
        journey: The journey that it is part of.
        overhead: The share of that journey's overhead that it bears.
        legs: The legs, where the journeys come from traces.
    """

    travelled: csr_array
    period: Ints
    journey: Ints
    overhead: Floats
    legs: Legs | None = None

    @classmethod
    def of(
        cls, journeys: Journeys, paths: Paths, guess: Floats, periods: Periods, unit_seconds: float
    ) -> Self:
        """Cut journeys along these paths, none of which is empty; or along their own traces.

        Between two known times, a journey's edges share the time by their ``guess``ed costs.
        ``unit_seconds`` is the seconds in a unit of cost.
        """
        journey = np.arange(len(journeys))
        start = journeys.time.astype("datetime64[s]").astype(float)
        cost, shares = journeys.cost, paths.of_steps(np.ones(len(paths.edges)))
        if isinstance(journeys, TracedJourneys):
            paths, shares, journey, since, cost = _legs(journeys.timings)
            start = start[journey] + since
            cost *= (journeys.cost / journeys.timings.durations)[journey]  # In the model's unit.

        def cut(legs: Ints) -> tuple[Ints, Ints, Floats]:
            """The first step, the leg and the slot of each stretch in some consecutive legs."""
            offsets, leg = paths.offsets[legs], np.repeat(legs, paths.lengths[legs])
            steps = offsets[0] + np.arange(len(leg))
            spent = shares[steps] * guess[paths.edges[steps]]
            entered, within = np.cumsum(spent) - spent, leg - legs[0]
            entered -= entered[offsets - offsets[0]][within]
            entered *= (unit_seconds * cost[legs] / np.bincount(within, spent))[within]
            slot = (start[leg] + entered) // periods.slot_seconds
            opens = (np.diff(slot, prepend=np.inf) != 0) | (np.diff(leg, prepend=-1) != 0)
            return steps[opens], leg[opens], slot[opens]

        n_blocks = min(1 + len(shares) // BLOCK_STEPS, len(paths))
        blocks = map(cut, np.array_split(np.arange(len(paths)), n_blocks))
        firsts, leg, slot = map(np.concatenate, zip(*blocks, strict=True))
        index = np.int32 if len(shares) < 2**31 else np.int64
        cells = (
            paths.edges.astype(index, copy=False).view(),
            np.r_[firsts, len(shares)].astype(index),
        )
        cells[0].flags.writeable = False  # They are the paths' own, which scipy must not sort.
        travelled = csr_array((shares, *cells), (len(firsts), len(guess)))
        period = periods.of((slot * periods.slot_seconds).astype("datetime64[s]"))

        # Half of the overhead is pulling out, and half is stopping.
        of_stretch = journey[leg]
        overhead = 0.5 * (np.diff(of_stretch, prepend=-1) != 0) + 0.5 * (
            np.diff(of_stretch, append=-1) != 0
        )
        legs = Legs(leg, journey, cost) if isinstance(journeys, TracedJourneys) else None
        return cls(travelled, period, of_stretch, overhead, legs)

    @classmethod
    def mean(cls, guesses: Sequence[Self]) -> Self:
        """The same journeys, each shared equally among several guesses at its path."""
        period, journey, overhead = (
            np.concatenate([getattr(guess, name) for guess in guesses])
            for name in ("period", "journey", "overhead")
        )
        key = journey * (period.max() + 1) + period
        _, first, merged = np.unique(key, return_index=True, return_inverse=True)
        merge = csr_array((np.full(len(key), 1 / len(guesses)), (merged, np.arange(len(key)))))
        travelled = merge @ vstack([guess.travelled for guess in guesses], format="csr")
        return cls(travelled, period[first], journey[first], merge @ overhead)

    def totals(self, values: Floats) -> Floats:
        """Each journey's sum of a value of its stretches."""
        return np.asarray(np.bincount(self.journey, values), dtype=float)

    def by_journey(self, values: csr_array, every: int = 1) -> csr_array:
        """The same for a matrix with a row for each stretch, of one journey in ``every``."""
        rows = np.flatnonzero(self.journey % every == 0)
        cells = self.journey[rows] // every, np.arange(len(rows))
        return csr_array((np.ones(len(rows)), cells)) @ values[rows]


def _legs(timings: Timings) -> tuple[Paths, Floats, Ints, Floats, Floats]:
    """The legs' edges, and the share driven of each; each leg's journey, start and duration."""
    journey = np.repeat(np.arange(len(timings.paths)), np.diff(timings.offsets))
    timed = np.diff(timings.seconds // LEG_SECONDS, prepend=-1) != 0
    timed[timings.offsets[:-1]] = timed[timings.offsets[1:] - 1] = True
    marks = np.flatnonzero(timed)
    within = np.diff(journey[marks]) == 0
    before, after = marks[:-1][within], marks[1:][within]
    journey = journey[before]

    start = np.minimum(timings.places[before], timings.paths.lengths[journey] - LEAST_SHARE)
    end = np.maximum(timings.places[after], start + LEAST_SHARE / 2)
    first = start.astype(np.int64)
    sizes = np.ceil(end).astype(np.int64) - first
    step, leg = ranges(first, sizes), np.repeat(np.arange(len(sizes)), sizes)
    shares = np.minimum(end[leg], step + 1) - np.maximum(start[leg], step)
    edges = timings.paths.edges[timings.paths.offsets[journey][leg] + step]
    since = timings.seconds[before]
    return (
        Paths(edges, offsets_of(sizes), sizes > 0),
        shares,
        journey,
        since,
        timings.seconds[after] - since,
    )
