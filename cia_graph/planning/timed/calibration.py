"""From held-out trips to the ends of an interval. Readings and journeys both come through here."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.daily_scores import DailyScores
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.planning.timed.totals import TripTotals

Choice: TypeAlias = Literal["cheapest", "reliable", "given"]


class TripKind(NamedTuple):
    """Trips that are calibrated together: who chose the path, and whether the time is known."""

    choice: Choice
    timed: bool


@dataclass(frozen=True, eq=False)
class HeldOutTrips:
    """Trips that a model had not seen.

    Attributes:
        totals: What it predicted of them.
        errors: The logarithm of each one's cost over its typical cost.
        days: When they were made.
    """

    totals: TripTotals
    errors: Floats
    days: Ints

    @classmethod
    def concatenate(cls, parts: list["HeldOutTrips"]) -> "HeldOutTrips":
        """The trips of every part, in order of day."""
        errors = np.concatenate([np.empty(0), *(part.errors for part in parts)])
        days = np.concatenate([np.empty(0, int), *(part.days for part in parts)])
        joined = cls(TripTotals.concatenate([part.totals for part in parts]), errors, days)
        return joined.take(np.argsort(days, kind="stable"))

    def take(self, rows: Ints) -> "HeldOutTrips":
        """The trips at these positions."""
        return HeldOutTrips(self.totals.take(rows), self.errors[rows], self.days[rows])

    def error_scale(self, half_life: float) -> ErrorScale:
        """How the errors' size and side depend on the trip. Dear trips count a little more."""
        totals = self.totals
        raw = DailyScores(self.errors / totals.spread, self.days, half_life)
        weights = raw.weights * np.sqrt(totals.typical)
        return ErrorScale.fitted(
            self.errors, totals.spread, totals.features, weights, raw.n_effective
        )

    def scores(self, scale: ErrorScale) -> Floats:
        """The signed score of each trip."""
        return scale.scores(self.errors, self.totals.spread, self.totals.features)


@dataclass(frozen=True, eq=False)
class TripCalibration:
    """What one kind of held-out trips showed.

    Attributes:
        scale: Turns errors into scores.
        scores: The scores.
        lengths: The fewest and the most edges on a trip, leaving out freaks.
    """

    scale: ErrorScale
    scores: DailyScores
    lengths: tuple[float, float]

    @classmethod
    def of(cls, trips: HeldOutTrips, scale: ErrorScale, half_life: float) -> Self:
        """Score the trips."""
        scores = DailyScores(trips.scores(scale), trips.days, half_life)
        if not len(trips.days):
            return cls(scale, scores, (0.0, np.inf))
        fewest, most = np.quantile(trips.totals.lengths, [0.001, 0.999], method="nearest")
        return cls(scale, scores, (float(fewest), float(most)))

    def adding(self, trips: HeldOutTrips) -> Self:
        """With the trips of one new day."""
        if not len(trips.days):
            return self
        return replace(self, scores=self.scores.adding(trips.scores(self.scale), trips.days[0]))

    def cost_at(self, totals: TripTotals, score: float) -> Floats:
        """The cost at which each trip would have this score."""
        errors = self.scale.errors(score, totals.spread, totals.features)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(totals.typical > 0, totals.typical * np.exp(errors), 0.0)

    def chance_within(self, totals: TripTotals, deadline: Floats) -> Floats:
        """The calibrated chance that each trip costs at most the deadline."""
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.log(np.maximum(deadline, 0) / totals.typical)
        chance = self.scores.chance_below(self.scale.scores(errors, totals.spread, totals.features))
        return np.where(totals.typical > 0, chance * (deadline > 0), deadline >= 0)

    def is_unusual(self, lengths: Ints) -> Mask:
        """Whether trips of so many edges are far shorter or longer than these were."""
        return (lengths < self.lengths[0]) | (lengths > self.lengths[1])
