"""The result of a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.choices import Side
from cia_graph.conformal.rank import ROUNDING
from cia_graph.errors import InputError
from cia_graph.experiments.reporting import latex_table

PEAK_HOURS = (6, 7, 8, 15, 16, 17)
FEWEST_TRIPS_A_PART = 20
JAMMED_SHARE = 0.1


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
            whose links all had a reading. With a horizon, ``slowness`` is what the route's links
            had last cost when the trip was planned, over what they usually do.
        horizon: How many minutes before leaving ``cia-live`` planned each trip, if it was judged.
        settings: The other options, the seed and the ``versions`` that repeat it.

    Examples:
        >>> from cia_graph import backtest, generate_journeys
        >>> from cia_graph.synthetic.region import generate_region
        >>> town = generate_region(100)
        >>> result = backtest(town, journeys=generate_journeys(town, 500), model="constant")
        >>> len(result.to_frame()), result.by_day()["day"].nunique()
        (3, 9)
    """

    name: str
    evidence: str
    label: str
    unit: str | None
    side: Side
    fitted_days: int
    updated: bool
    trips: pd.DataFrame
    horizon: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """One row for each ``method`` and ``alpha``.

        ``coverage`` is the share of trips inside their intervals, and ``coverage_se`` its standard
        error, with days as the sample. ``worst`` is the lowest coverage among the shortest third,
        the longest third, the weekday peaks and any jammed tenth, and ``worst_part`` says which.
        ``width`` and ``score`` are shares of the mean true cost. The score is the width plus 2/α
        times any miss, so lower is better. ``mape`` is the estimate's mean absolute error, as a
        share of the truth. ``infinite_share`` of the intervals are unbounded: they count as
        covering, and are left out of the width and the score.

        Examples:
            >>> from cia_graph import backtest, generate_city, generate_journeys
            >>> city = generate_city()
            >>> result = backtest(city, journeys=generate_journeys(city, 300), model="constant")
            >>> result.to_frame()["method"].tolist()
            ['cia', 'constant-speed', 'similar-journeys']
        """
        return self._table(self._judged())

    def jammed(self) -> pd.DataFrame:
        """The figures for the tenth of the trips whose links had just been slowest.

        Raises:
            InputError: The backtest had no horizon.

        Examples:
            >>> from cia_graph import backtest, generate_city, generate_readings
            >>> city = generate_city()
            >>> readings = generate_readings(city, days=9)
            >>> result = backtest(city, observations=readings, horizon=0, paths=200)
            >>> "cia-live" in result.jammed()["method"].tolist()
            True
        """
        if self.horizon is None:
            raise InputError(
                "jams are found from live readings, so run the backtest with a horizon"
            )
        return self._table(self._judged().query("jammed")).drop(columns=["worst", "worst_part"])

    def by_part(self) -> pd.DataFrame:
        """The rows of ``to_frame()`` and, with a horizon, of ``jammed()``, named by ``part``.

        Examples:
            >>> from cia_graph import backtest, generate_city, generate_journeys
            >>> city = generate_city()
            >>> result = backtest(city, journeys=generate_journeys(city, 300), model="constant")
            >>> len(result.by_part())
            3
        """
        if self.horizon is None:
            return self.to_frame()
        parts = pd.concat({"all": self.to_frame(), "jammed": self.jammed()}, names=["part"])
        return parts.reset_index("part").reset_index(drop=True).fillna({"worst_part": ""})

    def by_day(self) -> pd.DataFrame:
        """The ``coverage`` and the number of ``trips`` of each method, level and ``day``.

        Examples:
            >>> from cia_graph import backtest, generate_city, generate_journeys
            >>> city = generate_city()
            >>> result = backtest(city, journeys=generate_journeys(city, 300), model="constant")
            >>> "coverage" in result.by_day()
            True
        """
        trips = self._judged().sort_values("day", kind="stable")
        groups = trips.groupby(["method", "alpha", "day"], sort=False)["covered"]
        return groups.agg(coverage="mean", trips="size").reset_index()

    def to_latex(self) -> str:
        """The coverage, width and score of ``by_part()``, as a table for the package booktabs.

        Examples:
            >>> from cia_graph import backtest, generate_city, generate_journeys
            >>> city = generate_city()
            >>> result = backtest(city, journeys=generate_journeys(city, 300), model="constant")
            >>> "tabular" in result.to_latex()
            True
        """
        return latex_table(
            self.by_part(), ["coverage", "width", "score"], self.notes, self.settings
        )

    def to_dict(self) -> dict[str, Any]:
        """All but the single trips, as JSON-ready values.

        Examples:
            >>> from cia_graph import backtest, generate_city, generate_journeys
            >>> city = generate_city()
            >>> result = backtest(city, journeys=generate_journeys(city, 300), model="constant")
            >>> result.to_dict()["evidence"]
            'journeys'
        """
        about = ("name", "evidence", "label", "unit", "side", "fitted_days", "updated")
        days, live = self.by_day(), {}
        if self.horizon is not None:
            live = {"horizon": self.horizon, "jammed": _records(self.jammed())}
        return (
            {name: getattr(self, name) for name in about}
            | live
            | {
                "notes": self.notes,
                "settings": dict(self.settings),
                "days": days.assign(day=days["day"].dt.strftime("%Y-%m-%d")).to_dict("records"),
                "results": _records(self.to_frame()),
            }
        )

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
            f"The mean true cost is {trips['truth'].mean():,.4g} {self.unit or 'units'}, and the"
            f' label is "{self.label}". Width and score are shares of that cost, and a lower score'
            " is better.",
        ]
        if self.horizon is not None:
            when = f"{self.horizon:g} minutes before" if self.horizon else "as"
            notes.append(
                f"cia-live planned each trip {when} it left, with the readings so far. The jammed"
                " trips are the tenth whose links had then been slowest."
            )
        if trips["stretch"].any():
            notes.append(
                f"Few routes had a reading on every link, so {trips['stretch'].sum():,} trips"
                " are a route's longest stretch that did. Links with no reading cannot be judged."
            )
        if np.isinf(self.trips["upper"]).any():
            notes.append("Unbounded intervals count as covering, and have no width or score.")
        return notes

    def __repr__(self) -> str:
        table = self.by_part().to_string(index=False, na_rep="", float_format="{:.3f}".format)
        return "\n".join([table, *self.notes])

    def _repr_html_(self) -> str:
        table = self.by_part().to_html(
            index=False, na_rep="", float_format="{:.3f}".format, border=0
        )
        return f"{table}<p>{escape(' '.join(self.notes))}</p>"

    def _table(self, judged: pd.DataFrame) -> pd.DataFrame:
        groups = judged.groupby(["method", "alpha"], sort=False)
        rows = [
            {"method": method, "alpha": alpha} | _figures(trips, alpha, self.side)
            for (method, alpha), trips in groups
        ]
        return pd.DataFrame(rows)

    def _judged(self) -> pd.DataFrame:
        trips = self.trips
        over = (trips["truth"] - trips["upper"]).clip(lower=0)
        under = (trips["lower"] - trips["truth"]).clip(lower=0)
        miss = over if self.side == "upper" else over + under
        covered = miss <= ROUNDING * trips["truth"]
        slowness = trips.get("slowness", pd.Series(np.nan, trips.index))
        jammed = slowness >= slowness.quantile(1 - JAMMED_SHARE)
        day = trips["depart"].dt.normalize()
        return trips.assign(miss=miss, covered=covered, jammed=jammed, day=day)


def _records(table: pd.DataFrame) -> Any:
    return table.astype(object).where(table.notna(), None).to_dict("records")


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
        "coverage_se": standard_error_by_day(covered, trips["day"]),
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
        "jammed": trips["jammed"],
    }
    found = [
        (trips["covered"][rows].mean(), part)
        for part, rows in parts.items()
        if rows.sum() >= FEWEST_TRIPS_A_PART
    ]
    return min(found, default=(np.nan, ""))


def standard_error_by_day(covered: pd.Series, day: pd.Series) -> float:
    """One day's trips meet the same weather and jams, so only the days are independent."""
    excess = (covered - covered.mean()).groupby(day).sum()
    return float(excess.std() * np.sqrt(len(excess)) / len(covered))
