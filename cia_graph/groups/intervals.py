"""Each group's total or average, with an interval, from a table with some labels blank."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from cia_graph.arguments import check_choice, check_count, check_jobs
from cia_graph.arrays import Floats
from cia_graph.choices import Side
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.rank import scores_needed
from cia_graph.conformal.split import check_level
from cia_graph.errors import CoverageWarning, InputError
from cia_graph.groups import holdout
from cia_graph.groups.bounds import bound_sums, exact, group_guarantee
from cia_graph.groups.holdout import clustered, mostly_whole_groups
from cia_graph.groups.model import check_table_model, predict_rows
from cia_graph.groups.table import (
    GroupedTable,
    Markers,
    Names,
    TableSource,
    grouped_table,
    pattern_and_markers,
)
from cia_graph.jobs import job, run_jobs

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

        Examples:
            >>> sales = pd.DataFrame({"shop": ["a", "a", "b"], "sold": [3, 4, 5]})
            >>> group_intervals(sales, target="sold", by="shop").to_frame()["estimate"].tolist()
            [7.0, 5.0]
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


FIGURES = ("estimate", "lower", "upper", "rows", "unknown_rows")


def group_intervals(
    table: TableSource,
    *,
    target: str,
    by: Names,
    statistic: Literal["sum", "mean"] = "sum",
    alpha: float = 0.1,
    side: Side = "both",
    exclude: Names = (),
    minimum: float | None = None,
    model: Any = "default",
    method: str = "auto",
    missing: Markers = "auto",
    folds: int = 5,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> GroupIntervals:
    """Estimate each group's total or average, with an interval, where some labels are blank.

    Args:
        table: A data frame, or a CSV, Excel or Parquet file.
        target: The label's column. A blank is an unknown label.
        by: The columns whose values make a group. A blank is a value like any other.
        statistic: ``sum`` or ``mean``, over all of a group's rows.
        alpha: The share of groups whose interval may miss.
        side: ``both``, or ``upper`` for a bound from above alone.
        exclude: Columns that the model must not use. It uses all others, of any type.
        minimum: The least that a label can be, such as 0 for counts. It raises lower bounds.
        model: ``default``, ``trees``, ``constant`` or a scikit-learn regressor. A pipeline gets
            the columns as they are, and any other regressor gets them as numbers.
        method: A method of ``SumCalibrator``, for one split, or an aggregation rule such as
            ``cv+`` or ``multi-split``. ``auto`` is ``cia-scaled`` where one split gives
            scores enough for each size of group, and ``cv+`` elsewhere.
        missing: Whether labels went missing as single ``rows`` or as whole ``groups``; or a
            number that stands for an unknown label, such as 9999; or a list with both.
        folds: The number of models that an aggregation rule trains.
        random_state: The seed.
        n_jobs: The number of joblib workers for the folds. It does not change the result.
        progress: Whether to show a progress bar.

    Raises:
        InputError: The table or an option cannot be used.

    Warns:
        CoverageWarning: An interval is unbounded, or an assumption is seen to fail.
        DataWarning: A label looks like a marker, or two groups like spellings of one name.

    Examples:
        >>> import pandas as pd
        >>> rng = np.random.default_rng(0)
        >>> sales = pd.DataFrame({"shop": np.arange(400) % 40, "sold": rng.poisson(20.0, 400)})
        >>> sales["sold"] = sales["sold"].mask(rng.random(400) < 0.2)
        >>> totals = group_intervals(sales, target="sold", by="shop", model="constant")
        >>> list(totals.to_frame()), totals.guarantee.basis
        (['shop', 'estimate', 'lower', 'upper', 'rows', 'unknown_rows'], 'measurement')
    """
    check_level(alpha, side)
    check_choice("method", method, ("auto", *METHODS, *AGGREGATE_METHODS))
    check_table_model(model)
    check_choice("statistic", statistic, ("sum", "mean"))
    pattern, markers = pattern_and_markers(missing)
    check_count("folds", folds, least=2)
    check_count("random_state", random_state, least=0)
    check_jobs(n_jobs)
    grouped = grouped_table(table, target=target, by=by, exclude=exclude, markers=markers)
    _check_table(grouped, minimum)

    unknown = grouped.unknown
    figures = np.zeros((len(grouped.keys), 3))
    guarantee = exact(method, alpha)
    if unknown.any():
        rng = np.random.default_rng(random_state)
        is_clustered = clustered(grouped)
        whole = pattern == "groups" or (
            pattern == "auto" and is_clustered and mostly_whole_groups(grouped)
        )
        method, plan = _plan(grouped, method, alpha, folds, rng, whole_groups=whole)
        jobs = [
            job(predict_rows, grouped, ~unknown & (part < 0), model, seed, whole_groups=whole)
            for part, seed in zip(
                plan.folds, rng.integers(2**31, size=len(plan.folds)), strict=True
            )
        ]
        fits = run_jobs(jobs, n_jobs, description="Training", progress=progress)
        seed = int(rng.integers(2**31))
        bounds = bound_sums(grouped, plan, fits, method, alpha=alpha, side=side, seed=seed)
        centre = np.mean([fit.centre for fit in fits], axis=0)
        figures = np.column_stack([np.bincount(grouped.group, centre * unknown), bounds.ends])
        guarantee = group_guarantee(grouped, plan, bounds, method, alpha, clustered=is_clustered)
    for failure in guarantee.failed_assumptions:
        warnings.warn(failure, CoverageWarning, stacklevel=2)
    return _with_known_rows(grouped, figures, statistic, minimum, guarantee)


def _plan(
    table: GroupedTable,
    method: str,
    alpha: float,
    folds: int,
    rng: np.random.Generator,
    *,
    whole_groups: bool,
) -> tuple[str, holdout.Holdout]:
    """The method that ``auto`` stands for, and the rows to hold out for it."""
    needed = scores_needed(alpha / 2 if method == "multi-split" else alpha) + 1
    if whole_groups:
        n_complete = np.count_nonzero(table.count(table.unknown) == 0)
        if n_complete < 2:
            raise InputError(
                f"missing='groups' needs two or more groups with every label, and {table.name}"
                f" has {n_complete}"
            )
        if method == "auto":
            method = "cia-scaled" if n_complete // 2 >= 2 * needed else "cv+"
        return method, holdout.group_folds(table, 1 if method in METHODS else folds, needed, rng)
    if method == "auto":
        method = "cia-scaled" if holdout.one_split_is_enough(table, needed) else "cv+"
    if method in METHODS:
        return method, holdout.single_split(table, needed, rng)
    return method, holdout.row_folds(table, folds, needed, rng)


def _with_known_rows(
    table: GroupedTable,
    figures: Floats,
    statistic: str,
    minimum: float | None,
    guarantee: Guarantee,
) -> GroupIntervals:
    """Add the known labels to the estimate and the bounds of each group's unknown rows."""
    rows, unknown_rows = table.count(), table.count(table.unknown)
    figures = figures * table.magnitude
    if minimum is not None:
        figures = np.maximum(figures, minimum * unknown_rows[:, None])
    figures = (
        figures + np.bincount(table.group, np.nan_to_num(table.label))[:, None] * table.magnitude
    )
    if statistic == "mean":
        figures /= rows[:, None]
    columns = dict(zip(FIGURES, [*figures.T, rows, unknown_rows], strict=True))
    return GroupIntervals(
        target=table.target,
        statistic=statistic,
        guarantee=guarantee,
        set_aside=table.set_aside,
        _groups=table.keys.assign(**columns),
    )


def _check_table(table: GroupedTable, minimum: float | None) -> None:
    if taken := [name for name in FIGURES if name in table.keys]:
        raise InputError(f"the result has its own column {taken[0]!r}: rename that of the table")
    if minimum is None:
        return
    if not isinstance(minimum, Real) or not math.isfinite(minimum):
        raise InputError(f"minimum must be a finite number, not {minimum!r}")
    if (lowest := np.nanmin(table.label) * table.magnitude) < minimum:
        raise InputError(f"{table.name}: {table.target} goes down to {lowest:g}, below the minimum")
