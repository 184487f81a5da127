"""A user's table, taken apart into labels, groups and features."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.predictions import working_unit
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.networks.costs import is_marker, warn_of_outliers
from cia_graph.io.tables import cells
from cia_graph.io.tables.load import load_table, typed_frame
from cia_graph.io.tables.names import composed, warn_of_lookalikes
from cia_graph.io.tables.table import Table
from cia_graph.network.outliers import outliers

Markers: TypeAlias = str | float | Sequence[str | float]
TableSource: TypeAlias = pd.DataFrame | str | Path | Table
Names: TypeAlias = str | Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedTable:
    """Rows are held by position.

    Attributes:
        name: What to call the table.
        target: The label's column.
        label: Each row's label over ``magnitude``; NaN where it is unknown.
        magnitude: 1, unless the labels are too large or too small to work with as they are.
        group: Each row's group, as a position in ``keys``.
        keys: One row for each group, in order: its values in the ``by`` columns.
        frame: The feature columns as they were given.
        features: The same, as numbers.
        set_aside: The columns that are not features, each with the reason.
    """

    name: str
    target: str
    label: Floats
    magnitude: float
    group: Ints
    keys: pd.DataFrame
    frame: pd.DataFrame
    features: Features
    set_aside: dict[str, str]

    @property
    def unknown(self) -> Mask:
        """Which rows have no label."""
        return np.isnan(self.label)

    def wild(self, rows: Mask) -> Mask:
        """Which of these rows have a label far beyond those of the others. No other is read."""
        return outliers(np.where(rows, self.label, np.nan))

    def count(self, rows: Mask | None = None) -> Ints:
        """How many of these rows, or of all, each group has."""
        return np.bincount(self.group if rows is None else self.group[rows], None, len(self.keys))


def grouped_table(
    source: TableSource, *, target: str, by: Names, exclude: Names = (), markers: Markers = ()
) -> GroupedTable:
    """Find the label, the groups and the features, or say what is wrong with the table."""
    table = _as_table(source)
    target = table.require(str(target))
    keys, excluded = _columns(table, by), _columns(table, exclude)
    if not keys:
        raise InputError("by must name at least one column to group the rows by")
    if target in keys:
        raise InputError(f"{target} is the label, so the rows cannot be grouped by it")
    label = read_labels(table, target, markers)
    unknown = np.isnan(label)
    if unknown.all():
        raise InputError(f"{table.name} has no row with a value of {target} to learn from")

    frame = typed_frame(table).drop(columns=target)
    for name in keys:
        frame[name] = composed(frame[name])
    set_aside = dict.fromkeys(excluded, "excluded by option")
    for name, column in frame.items():
        if unknown.any() and name not in set_aside and not cells.filled(column[unknown]).any():
            set_aside[name] = "blank wherever the label is"
    used = frame.drop(columns=list(set_aside), errors="ignore")
    features = encode(used)
    group, values = number_groups(frame[keys])
    warn_of_lookalikes(values, table.name)
    magnitude = working_unit(label)
    return GroupedTable(
        name=Path(table.name).name,
        target=target,
        label=label / magnitude,
        magnitude=magnitude,
        group=group,
        keys=values,
        frame=used,
        features=features,
        set_aside=set_aside | features.unused,
    )


def _as_table(source: TableSource) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, str | Path):
        return load_table(Path(source).expanduser())
    return Table.of(source, "the table")


def _columns(table: Table, names: Names) -> list[str]:
    given = names if np.iterable(names) and not isinstance(names, str) else [names]
    return list(dict.fromkeys(table.require(str(name)) for name in given))


# A column of text is taken for numbers, or for dates, if this share of its cells reads as one.
MOSTLY = 0.9
# Text gives at most so many columns, of its values or of its words. More would slow training.
MOST_INDICATORS = 20
MOST_WORDS = 40
# Trees hold their inputs in single precision.
LARGEST = 1e30


@dataclass(frozen=True, eq=False)
class Features:
    """What a model may learn from.

    Attributes:
        numbers: One row for each of the table's rows, finite throughout.
        origins: The name of the column that each column of ``numbers`` came from.
        categories: The codes of each text column with too many values for an indicator each.
        unused: The columns that gave nothing, each with the reason.
    """

    numbers: Floats
    origins: list[str]
    categories: list[Ints]
    unused: dict[str, str]


def encode(frame: pd.DataFrame) -> Features:
    """Numbers stay, dates become their parts, and text becomes indicators of values or words."""
    columns, origins, categories, unused = [], [], [], {}
    for name, column in frame.items():
        found = _measured(column)
        if found is None:
            text = cells.texts(column)
            codes, values = pd.factorize(text)
            found = _words(text) if 2 * len(values) > len(text) else _indicators(codes)
            if MOST_INDICATORS < len(values) <= len(text) / 2:
                categories.append(codes)
        found = [values for each in found for values in _filled(each) if np.ptp(values) > 0]
        if not found:
            unused[name] = "an id, or the same in every row"
        columns += found
        origins += [name] * len(found)
    numbers = np.column_stack(columns) if columns else np.empty((len(frame), 0))
    return Features(numbers, origins, categories, unused)


def _measured(column: pd.Series) -> list[Floats] | None:
    """The numbers in a column of numbers, dates or durations."""
    if pd.api.types.is_timedelta64_dtype(column):
        return [column.dt.total_seconds().to_numpy()]
    if pd.api.types.is_datetime64_any_dtype(column):
        return _date_parts(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    values, unreadable = cells.numbers(column)
    present = ~np.isnan(values) | unreadable
    if unreadable.sum() <= (1 - MOSTLY) * present.sum():
        return [values]
    dates = _dates(cells.texts(column).where(present))
    return None if dates is None else _date_parts(dates)


def _dates(text: pd.Series) -> pd.Series | None:
    present = text.dropna()
    if present.iloc[:100].str.contains(r"\d[-/.:]\d|\d{4}").mean() < MOSTLY:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns of each guess that is tried here.
        guesses = [
            pd.tseries.api.guess_datetime_format(present.iloc[0], dayfirst=dayfirst)
            for dayfirst in (False, True)
        ]
        readings = [
            pd.to_datetime(text, format=form, errors="coerce", utc=True)
            for form in dict.fromkeys(["ISO8601", *filter(None, guesses), "%H:%M", "%H:%M:%S"])
        ]
    best = max(readings, key=pd.Series.count)
    return best if best.count() >= MOSTLY * len(present) else None


def _date_parts(dates: pd.Series) -> list[Floats]:
    when = dates.dt
    elapsed = (dates - dates.min()).dt.total_seconds()
    parts = [elapsed, when.hour + when.minute / 60, when.day_of_week, when.day, when.day_of_year]
    return [part.to_numpy(dtype=float, na_value=np.nan) for part in parts]


def _indicators(codes: Ints) -> list[Floats]:
    commonest = np.argsort(-np.bincount(codes), kind="stable")[:MOST_INDICATORS]
    return [(codes == code).astype(float) for code in commonest]


def _words(text: pd.Series) -> list[Floats]:
    from sklearn.feature_extraction.text import CountVectorizer

    try:
        counts = CountVectorizer(max_features=MOST_WORDS, min_df=5, binary=True).fit_transform(text)
    except ValueError:  # No word recurs.
        return []
    return list(counts.toarray().T.astype(float))


def _filled(values: Floats) -> list[Floats]:
    """The values with their median in the gaps, and an indicator of the gaps."""
    gaps = ~np.isfinite(values)
    if gaps.all():
        return []
    filled = np.where(gaps, np.median(values[~gaps]), values)
    return [np.clip(filled, -LARGEST, LARGEST), gaps.astype(float)]


PATTERNS = ("auto", "rows", "groups")
# Numbers that are often written for a missing label.
NEGATIVE_MARKERS = (-1, -9, -99, -999, -9999)


def pattern_and_markers(missing: Markers) -> tuple[str, list[str | float]]:
    """Take the option apart: how the labels went missing, and what stands in their place."""
    given = _listed(missing)
    patterns = {value for value in given if value in PATTERNS}
    if len(patterns) > 1:
        raise InputError(f"missing can name only one of {', '.join(PATTERNS)}")
    return str(next(iter(patterns), "auto")), [value for value in given if value not in PATTERNS]


def read_labels(table: Table, target: str, markers: Markers) -> Floats:
    """The labels, with NaN for blanks and ``markers``. Others that look like markers are named."""
    label, unreadable = cells.numbers(table.frame[target])
    for marker in _listed(markers):
        marked = is_marker(table.frame[target], label, [marker])
        if not marked.any() and isinstance(marker, str) and marker.isalpha():
            raise InputError(
                f"missing must be one of {', '.join(PATTERNS)}, a number, or a word that stands"
                f" in {target} for an unknown label, not {marker!r}"
            )
        label[marked], unreadable = np.nan, unreadable & ~marked
    table.reject(unreadable, target, "not a number; leave it blank if it is unknown")
    table.reject(np.isinf(label), target, "not a finite number")
    warn_of_outliers(table, target, label)
    # A table's labels may be negative, but one negative value alone is more likely a marker.
    negative = np.unique(label[label < 0])
    if len(negative) == 1 and negative[0] in NEGATIVE_MARKERS:
        warnings.warn(
            f"{table.where(int(np.argmax(label < 0)))}: {target} is {negative[0]:g}, the only value"
            f" below 0, in {np.sum(label < 0):,} of the rows. If it means unknown, give it with"
            " --missing",
            DataWarning,
            stacklevel=4,
        )
    return label


def _listed(values: Markers) -> list[str | float]:
    return [values] if isinstance(values, str) or not np.iterable(values) else list(values)


def number_groups(keys: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each row's group, and each group's values. Blanks are one value, and come last."""
    keys = pd.DataFrame(
        {name: column.mask(cells.texts(column) == "") for name, column in keys.items()}
    )
    codes = np.column_stack([_ordered_codes(column) for _, column in keys.items()])
    _, first, group = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return group.ravel(), keys.iloc[first].reset_index(drop=True)


def _ordered_codes(column: pd.Series) -> Ints:
    try:
        codes, _ = pd.factorize(column, sort=True)
    except TypeError:  # Values that cannot be hashed or compared go by their spelling.
        codes, _ = pd.factorize(cells.texts(column).mask(column.isna()), sort=True)
    return np.where(codes < 0, len(column), codes)
