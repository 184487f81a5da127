"""The result of a backtest."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.choices import Side
from cia_graph.conformal.rank import ROUNDING

PEAK_HOURS = (6, 7, 8, 15, 16, 17)
FEWEST_TRIPS_A_PART = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """How each method's intervals did on later days. ``to_frame()`` gives the figures.

    Attributes:
        name: What the network is called.
        evidence: What was judged: ``"observations"`` or ``"journeys"``.
        label: What the costs are called.
        unit: Their unit, if it is known.
        side: Whether intervals or upper bounds were judged.
        fitted_days: How many days the fit saw.
        updated: Whether each later day was taken in, once it had been judged.
        trips: One row for each ``method``, ``alpha`` and trip, with its ``depart``, ``n_edges``,
            ``estimate``, ``lower``, ``upper`` and ``truth``. A ``stretch`` is the part of a route
            whose links all had a reading.
    """

    name: str
    evidence: str
    label: str
    unit: str | None
    side: Side
    fitted_days: int
    updated: bool
    trips: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """One row for each ``method`` and ``alpha``.

        ``coverage`` is the share of trips inside their intervals, and ``coverage_se`` its standard
        error, with days as the sample. ``worst`` is the lowest coverage among the shortest third,
        the longest third and the weekday peaks, and ``worst_part`` says which. ``width`` and
        ``score`` are shares of the mean true cost. The score is the width plus 2/α times any miss,
        so lower is better. ``mape`` is the estimate's mean absolute error, as a share of the
        truth. ``infinite_share`` of the intervals are unbounded: they count as covering, and are
        left out of the width and the score.
        """
        groups = self._judged().groupby(["method", "alpha"], sort=False)
        rows = [
            {"method": method, "alpha": alpha} | _figures(trips, alpha, self.side)
            for (method, alpha), trips in groups
        ]
        return pd.DataFrame(rows)

    def by_day(self) -> pd.DataFrame:
        """The ``coverage`` and the number of ``trips`` of each method, level and ``day``."""
        trips = self._judged().sort_values("day", kind="stable")
        groups = trips.groupby(["method", "alpha", "day"], sort=False)["covered"]
        return groups.agg(coverage="mean", trips="size").reset_index()

    def to_dict(self) -> dict[str, Any]:
        """All but the single trips, as JSON-ready values."""
        about = ("name", "evidence", "label", "unit", "side", "fitted_days", "updated")
        days, results = self.by_day(), self.to_frame()
        return {name: getattr(self, name) for name in about} | {
            "notes": self.notes,
            "days": days.assign(day=days["day"].dt.strftime("%Y-%m-%d")).to_dict("records"),
            "results": results.astype(object).where(results.notna(), None).to_dict("records"),
        }

    @property
    def notes(self) -> list[str]:
        """What was fitted and judged, and any warning about the figures, in sentences."""
        _, trips = next(iter(self.trips.groupby(["method", "alpha"], sort=False)))
        days = trips["depart"].dt.normalize()
        notes = [
            f"{self.name}: fitted on {self.fitted_days} days of {self.evidence},"
            f" {'then updated daily' if self.updated else 'and not updated'}. Judged on"
            f" {len(trips):,} trips in {days.nunique()} later days,"
            f" {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}.",
            f"Trips add up {self.label}{f' ({self.unit})' if self.unit else ''}, to"
            f" {trips['truth'].mean():,.4g} on average. Width and score are shares of that,"
            " and a lower score is better.",
        ]
        if trips["stretch"].any():
            notes.append(
                f"Few routes had a reading on every link, so {trips['stretch'].sum():,} trips"
                " are a route's longest stretch that did. Links with no reading cannot be judged."
            )
        if np.isinf(self.trips["upper"]).any():
            notes.append("Unbounded intervals count as covering, and have no width or score.")
        return notes

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=False, float_format="{:.3f}".format)
        return "\n".join([table, *self.notes])

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(index=False, float_format="{:.3f}".format, border=0)
        return f"{table}<p>{escape(' '.join(self.notes))}</p>"

    def _judged(self) -> pd.DataFrame:
        trips = self.trips
        over = (trips["truth"] - trips["upper"]).clip(lower=0)
        under = (trips["lower"] - trips["truth"]).clip(lower=0)
        miss = over if self.side == "upper" else over + under
        covered = miss <= ROUNDING * trips["truth"]
        return trips.assign(miss=miss, covered=covered, day=trips["depart"].dt.normalize())


def _figures(trips: pd.DataFrame, alpha: float, side: Side) -> dict[str, Any]:
    covered, truth = trips["covered"], trips["truth"]
    bounded = trips[np.isfinite(trips["upper"])]
    if side == "both":
        width = bounded["upper"] - bounded["lower"]
        score = width + 2 / alpha * bounded["miss"]
    else:
        width = bounded["upper"] - bounded["estimate"]
        score = bounded["upper"] - bounded["truth"] + bounded["miss"] / alpha
    worst, part = _worst_part(trips)
    return {
        "coverage": covered.mean(),
        "coverage_se": _standard_error(covered, trips["day"]),
        "worst": worst,
        "worst_part": part,
        "width": width.mean() / bounded["truth"].mean(),
        "score": score.mean() / bounded["truth"].mean(),
        "mape": ((trips["estimate"] - truth).abs() / truth).mean(),
        "infinite_share": 1 - len(bounded) / len(trips),
    }


def _worst_part(trips: pd.DataFrame) -> tuple[float, str]:
    size, clock = trips["n_edges"], trips["depart"].dt
    parts = {
        "short": size <= size.quantile(1 / 3),
        "long": size >= size.quantile(2 / 3),
        "peak": clock.hour.isin(PEAK_HOURS) & (clock.day_of_week < 5),
    }
    found = [
        (trips["covered"][rows].mean(), part)
        for part, rows in parts.items()
        if rows.sum() >= FEWEST_TRIPS_A_PART
    ]
    return min(found, default=(np.nan, ""))


def _standard_error(covered: pd.Series, day: pd.Series) -> float:
    """One day's trips meet the same weather and jams, so only the days are independent."""
    excess = (covered - covered.mean()).groupby(day).sum()
    return float(excess.std() * np.sqrt(len(excess)) / len(covered))
