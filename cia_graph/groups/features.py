"""A table's columns as numbers that any regressor can take. No label is read here."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.io.tables import cells

# A column of text is taken for numbers, or for dates, if this share of its cells reads as one.
MOSTLY = 0.9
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
