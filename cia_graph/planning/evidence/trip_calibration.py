"""From held-out trips to the ends of an interval. Readings and journeys both come through here."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.daily_scores import TAILS, DailyScores
from cia_graph.conformal.error_scale import ErrorScale
from cia_graph.errors import InputError
from cia_graph.io.archive import Parts
from cia_graph.planning.walk import CLOCK_FEATURES, N_FEATURES, TripTotals

Choice: TypeAlias = Literal["cheapest", "reliable", "given", "tour"]


class TripKind(NamedTuple):
    """Trips that are calibrated together: how the path was chosen, and what was known."""

    choice: Choice
    timed: bool
    live: bool = False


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
            self.errors, totals.spread, totals.features, weights, raw.n_effective, CLOCK_FEATURES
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

    def adding(self, trips: HeldOutTrips, share: float) -> Self:
        """With the trips of one new day, or of a share of one."""
        if not len(trips.days):
            return self
        scores = self.scores.adding(trips.scores(self.scale), trips.days[0], share)
        return replace(self, scores=scores)

    def pack(self, arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
        """Add to a saved model's arrays, and give what goes in its manifest."""
        named = vars(self.scale) | {"lengths": np.array(self.lengths)}
        named |= {name: getattr(self.scores, name) for name in ("scores", "days", "margins")}
        arrays |= {prefix + name: values for name, values in named.items()}
        half_life = self.scores.half_life
        return {"half_life": half_life if math.isfinite(half_life) else None}

    @classmethod
    def unpack(cls, about: dict[str, Any], parts: Parts, prefix: str) -> Self:
        """The calibration that ``pack`` described. Features that a file lacks have no effect."""

        def take(name: str, *shape: int, kind: str = "f") -> Any:
            return parts.take(prefix + name, kind).reshape(shape)

        limits = take("limits", 2, -1)
        lacking = (0, 0), (0, N_FEATURES - limits.shape[1])
        coefficients = take("coefficients", 3, limits.shape[1] + 1)
        scores, (fewest, most) = take("scores", -1), take("lengths", 2)
        half_life = math.inf if about["half_life"] is None else float(about["half_life"])
        days, margins = take("days", len(scores), kind="i"), take("margins", 2, len(TAILS))
        return cls(
            ErrorScale(np.pad(coefficients, lacking), np.pad(limits, lacking)),
            DailyScores(scores, days, half_life, margins),
            (float(fewest), float(most)),
        )


def check_same_scale(name: str, errors: Floats) -> None:
    """Refuse new records that look to be in another unit, by the logarithms of their errors."""
    if len(errors) and not 0.1 < (ratio := float(np.exp(np.median(errors)))) < 10:
        raise InputError(
            f"{name}: the costs are typically {ratio:.3g} times what the model expects."
            " If they are in another unit, name it; if traffic has changed so much, fit again"
        )
