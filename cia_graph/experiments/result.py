"""The result of a comparison of methods."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

import pandas as pd

from cia_graph.conformal.overlap import Overlap


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """Coverage and width of each method at each level. ``to_frame()`` gives the figures.

    Attributes:
        name: What the data is called.
        target: The label's name. Widths and ``rmse`` are in its units.
        counts: ``nodes`` and ``edges`` of a network, or ``rows`` and ``groups`` of a table.
        rmse: The model's error on held-out items, averaged over the repeats.
        overlap: How much the sets' held-out parts overlap, averaged over the repeats.
    """

    name: str
    target: str
    counts: Mapping[str, int]
    rmse: float
    overlap: Overlap
    _results: pd.DataFrame = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """One row for each ``method`` and ``alpha``.

        ``coverage`` is the mean over trials of the share of sums inside their intervals. ``width``
        is upper minus lower, averaged over the finite intervals; it is NaN if there are none.
        ``infinite_share`` is the share of intervals that are unbounded, and so count as covering.
        ``coverage_sd`` and ``width_sd`` are standard deviations between the ``trials``.
        """
        return self._results.copy()

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON-ready values."""
        results = self._results.astype(object).where(self._results.notna(), None)
        return {
            "name": self.name,
            "target": self.target,
            **self.counts,
            "rmse": self.rmse,
            "overlap": asdict(self.overlap),
            "results": results.to_dict("records"),
        }

    @property
    def notes(self) -> list[str]:
        """The data, the model's error and any warning about the figures, in sentences."""
        counts = ", ".join(f"{count:,} {what}" for what, count in self.counts.items())
        notes = [f"{self.name}: {counts}; the held-out RMSE of {self.target} is {self.rmse:.4g}."]
        if self.overlap.delta:
            notes.append(
                f"The sets overlap: Theorem 5.2's delta is {self.overlap.delta:.2g},"
                f" and the mean Jaccard index is {self.overlap.jaccard:.2g}."
            )
        if self._results["infinite_share"].any():
            notes.append("Unbounded intervals count as covering, and are left out of the width.")
        return notes

    def __repr__(self) -> str:
        return "\n".join([self._results.to_string(index=False, float_format=_figure), *self.notes])

    def _repr_html_(self) -> str:
        table = self._results.pivot(index="method", columns="alpha")
        table = table.loc[self._results["method"].unique()]
        parts = [
            table[[measure]].to_html(float_format=_figure, na_rep="", border=0)
            for measure in ("coverage", "width", "infinite_share")
            if measure != "infinite_share" or table[measure].any(axis=None)
        ]
        return f"<p>{escape(' '.join(self.notes))}</p>{''.join(parts)}"


def _figure(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:,.0f}"
