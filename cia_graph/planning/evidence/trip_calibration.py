"""Held-out trips, as sums to calibrate on. Readings and journeys both come through here."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.cia import HeldOutSums, SumCalibration
from cia_graph.conformal.error_scale import DEFAULT_ALPHA
from cia_graph.conformal.rank import scores_needed
from cia_graph.errors import InputError
from cia_graph.network.paths import Paths, ranges
from cia_graph.planning.error_model import TripErrors
from cia_graph.planning.table import CostTable
from cia_graph.planning.walk import HOLIDAY, TripTotals
from cia_graph.planning.weighted_sums import SumKind

Choice: TypeAlias = Literal["cheapest", "reliable", "given", "tour", "other snap"]


class TripKind(NamedTuple):
    """Sums that are calibrated together: how their links were chosen, and what was known."""

    choice: Choice | SumKind | Literal["waiting"]
    timed: bool
    live: bool = False


# Its scores are the ranks of true arrivals among a tour's draws.
WAITING = TripKind("waiting", timed=True)


@dataclass(frozen=True, eq=False)
class HeldOutTrips:
    """Trips that a model had not seen.

    Attributes:
        paths: The way that each went.
        totals: What was predicted of each.
        scales: For each step, two rows: its predicted variation, and its persistent error's scale.
        days: When each was made.
        errors: The logarithm of each one's cost over its typical cost.
    """

    paths: Paths
    totals: TripTotals
    scales: Floats
    days: Ints
    errors: Floats

    @classmethod
    def predicted(
        cls,
        table: CostTable,
        paths: Paths,
        ticks: Ints | None,
        days: Ints,
        pauses: Floats | None = None,
    ) -> Self:
        """Trips as the table predicts them, with NaN for residuals that are not yet known."""
        totals, scales = table.walk_steps(paths, ticks, pauses)
        return cls(paths, totals, scales.astype(np.float32), days, np.full(len(paths), np.nan))

    @classmethod
    def concatenate(cls, parts: list["HeldOutTrips"]) -> "HeldOutTrips":
        """The trips of each part, one part after another."""
        return cls(
            Paths.concatenate([part.paths for part in parts]),
            TripTotals.concatenate([part.totals for part in parts]),
            np.hstack([np.empty((2, 0), np.float32), *(part.scales for part in parts)]),
            np.concatenate([np.empty(0, int), *(part.days for part in parts)]),
            np.concatenate([np.empty(0), *(part.errors for part in parts)]),
        )

    def take(self, rows: Ints) -> "HeldOutTrips":
        """The trips at these positions."""
        paths = self.paths.take(rows)
        scales = self.scales[:, ranges(self.paths.offsets[rows], paths.lengths)]
        return HeldOutTrips(
            paths, self.totals.take(rows), scales, self.days[rows], self.errors[rows]
        )

    def under(self, errors: TripErrors, *, timed: bool) -> Self:
        """The trips with their spreads worked out again, under a newly fitted error model."""
        models = errors.of_variation(timed), errors.persistent
        varying, persistent = (
            model.along(self.paths, by_step)
            for model, by_step in zip(models, self.scales, strict=True)
        )
        return replace(self, totals=self.totals.with_variances(varying, persistent, errors.holiday))

    def sums(self, half_life: float = np.inf) -> HeldOutSums:
        """The trips that have a residual, as held-out sums in order of day."""
        totals, sizes = self.totals, self.totals.lengths.astype(np.int64)
        described = totals.spread, totals.features, sizes, self.days, totals.typical
        order = np.argsort(self.days, kind="stable")
        sums = HeldOutSums(self.errors, *described).take(order[~np.isnan(self.errors[order])])
        return replace(sums, half_life=half_life)

    def holiday_spread(self) -> float:
        """The factor on a trip's spread on a holiday.

        It is the mean over the holidays seen and the worst day seen, so with no holiday among these
        trips, one is taken to be as erratic as that day.
        """
        seen = ~np.isnan(self.errors)
        scores = (self.errors / self.totals.spread)[seen]
        if not len(scores) or not (sizes := np.abs(scores - np.median(scores))).any():
            return 1.0
        day = np.unique(self.days[seen], return_inverse=True)[1]
        counts, holiday = np.bincount(day), np.bincount(day, self.totals.columns[seen, HOLIDAY])
        # Some average trips are counted into each day, so that a day of two trips is not the worst.
        prior_trips = scores_needed(DEFAULT_ALPHA / 2)
        ratios = (np.bincount(day, sizes / sizes.mean()) + prior_trips) / (counts + prior_trips)
        return max(float(np.append(ratios[2 * holiday > counts], ratios.max()).mean()), 1.0)


@dataclass(frozen=True, eq=False)
class TripCalibration:
    """The calibration of one kind of trip, and the range of lengths that it saw.

    Attributes:
        sums: The calibration of their log ratios.
        lengths: The fewest and the most edges on a trip, leaving out freaks.
    """

    sums: SumCalibration
    lengths: tuple[float, float]

    @classmethod
    def of(cls, sums: SumCalibration, lengths: Ints) -> Self:
        """The calibration of trips with so many edges."""
        if not len(lengths):
            return cls(sums, (0.0, np.inf))
        fewest, most = np.quantile(lengths, [0.001, 0.999], method="nearest")
        return cls(sums, (float(fewest), float(most)))

    def adding(self, sums: HeldOutSums, share: float) -> Self:
        """The calibration with one more day's held-out sums, or those of part of a day."""
        return replace(self, sums=self.sums.adding(sums, share))


def check_same_scale(name: str, errors: Floats) -> None:
    """Refuse new records whose log ratios to the model suggest another unit."""
    if len(errors) and not 0.1 < (ratio := float(np.exp(np.median(errors)))) < 10:
        raise InputError(
            f"{name}: the costs are typically {ratio:.3g} times what the model expects."
            " If they are in another unit, name it; if traffic has changed so much, fit again"
        )
