"""A column of link attributes as a feature: numbers, or categories."""

import re
from statistics import fmean

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.io.tables import cells
from cia_graph.network.ids import spelling

# OpenStreetMap's defaults are km/h and metres, so other units are brought to those.
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_UNITS |= {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048, "t": 1.0, "%": 1.0}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?([a-z/%]*)")
_MOSTLY = 0.5


def quantity(text: str) -> float:
    """The number in an OpenStreetMap value, the mean of several, or NaN.

    >>> quantity("70|100"), round(quantity("['40 mph', '35 mph']")), quantity("RO:urban")
    (85.0, 60, nan)
    """
    parts = cells.items(text)
    pieces = [piece.strip().casefold() for part in parts for piece in re.split(r"[|;]", part)]
    matches = [match for piece in pieces if (match := _QUANTITY.fullmatch(piece))]
    values = [float(match[1]) * _UNITS[match[2]] for match in matches if match[2] in _UNITS]
    return fmean(values) if values else np.nan


def as_numbers(column: pd.Series) -> Floats:
    """Finite numbers, with NaN for every cell that holds none."""
    values, unreadable = cells.numbers(column)
    if unreadable.any():
        codes, distinct = cells.coded(column[unreadable])
        values[unreadable] = np.array([quantity(text) for text in distinct])[codes]
    return np.where(np.isfinite(values), values, np.nan)


def as_categories(column: pd.Series) -> pd.Categorical:
    """Categories named by text. "0.00000" is the category "0"; a list counts as its least item."""
    codes, distinct = cells.coded(column)
    names = pd.Categorical(np.array([_category(text) for text in distinct], dtype=object))
    return names.take(codes)


def as_feature(column: pd.Series) -> Floats | pd.Categorical:
    """Numbers if most of the filled cells hold one, and otherwise categories."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return as_categories(column)
    values = as_numbers(column)
    n_numbers = np.isfinite(values).sum()
    if n_numbers == len(column) or n_numbers > _MOSTLY * cells.filled(column).sum():
        return values
    return as_categories(column)


def _category(text: str) -> str | None:
    text = min(cells.items(text))
    if text.casefold() in cells.MISSING - {"none"}:
        return None
    if text.casefold() in ("true", "false"):
        return text.casefold()
    return spelling(float(text)) if "." in text and cells.NUMBER.fullmatch(text) else text
