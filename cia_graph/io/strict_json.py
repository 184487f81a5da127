"""JSON that any parser accepts, from the values that numpy and pandas hold."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def to_json(value: object) -> str:
    """JSON at full precision. A frame is a list of rows; a gap or an unbounded end is ``null``.

    >>> to_json({"upper": np.inf, "nodes": np.array([7, 12])})
    '{"upper": null, "nodes": [7, 12]}\\n'
    """
    return json.dumps(plain(value), allow_nan=False) + "\n"


def plain(value: object) -> Any:
    """The value as lists, dictionaries, text, finite numbers and None."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is int else plain(item) for item in value]
    if isinstance(value, pd.DataFrame):
        names = [str(name) for name in value.columns]
        columns = [plain(column) for _, column in value.items()]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        return plain(value.tolist())
    return None if value is pd.NA or value is pd.NaT else str(value)
