"""The totals or averages of a table's groups, with their intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from cia_graph.conformal.guarantee import Guarantee

MOST_ROWS_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupIntervals:
    """An estimate and an interval for each group. ``to_frame()`` gives the figures.

    Attributes:
        target: The label's name.
        statistic: ``sum`` or ``mean``.
        guarantee: What the intervals promise, and on what grounds.
        set_aside: The columns that the model did not use, each with the reason.
    """

    target: str
    statistic: str
    guarantee: Guarantee
    set_aside: Mapping[str, str]
    _groups: pd.DataFrame = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """The ``by`` columns, ``estimate``, ``lower``, ``upper``, ``rows`` and ``unknown_rows``.

        There is one row a group, and its figures are for the whole group, known labels included.
        """
        return self._groups.copy()

    def __repr__(self) -> str:
        table = self._groups.to_string(index=False, max_rows=MOST_ROWS_SHOWN)
        return f"{self._heading}\n{table}\n{self.guarantee}"

    def _repr_html_(self) -> str:
        table = self._groups.to_html(index=False, max_rows=MOST_ROWS_SHOWN, border=0, na_rep="")
        return f"<p>{escape(self._heading)}</p>{table}<p>{escape(str(self.guarantee))}</p>"

    @property
    def _heading(self) -> str:
        return f"The {self.statistic} of {self.target} in {len(self._groups):,} groups"
