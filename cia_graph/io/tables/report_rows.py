"""The rows that a report puts among its data: repeated headers, units, and a total."""

import re
import warnings

import numpy as np
import pandas as pd

from cia_graph.errors import DataWarning
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import UNITS
from cia_graph.io.tables.table import Table

_UNIT = re.compile(
    rf"|-|\(.*\)|\[.*\]|[%$€£°]|kg|deg|veh|(?:{UNITS})|\w+/(?:{UNITS})", re.IGNORECASE
)
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.IGNORECASE)


def data_rows(table: Table) -> Table:
    """The table's rows of data. A row that could be data is only left out with a warning."""
    frame = table.frame
    # Files that were joined end to end repeat their header.
    repeated = frame.iloc[:, 0].to_numpy() == frame.columns[0]
    if repeated.any():
        repeated[repeated] = (frame[repeated].to_numpy() == frame.columns.to_numpy()).all(axis=1)
        table = table.take(~repeated)
    for row, what, fits in ((0, "units", _starts_with_units), (-1, "totals", _ends_with_totals)):
        if len(table) > 2 and fits(table.frame):
            message = f"{table.where(row)} holds {what}, so it is left out"
            warnings.warn(message, DataWarning, stacklevel=2)
            table = table.take(np.delete(np.arange(len(table)), row))
    return table


def _starts_with_units(frame: pd.DataFrame) -> bool:
    first, second = frame.iloc[0], frame.iloc[1]
    pairs = zip(first, second, strict=True)
    over_a_number = any(unit and cells.NUMBER.fullmatch(cell) for unit, cell in pairs)
    return over_a_number and all(map(_UNIT.fullmatch, first))


def _ends_with_totals(frame: pd.DataFrame) -> bool:
    if not _TOTAL.fullmatch(next(filter(None, frame.iloc[-1]))):
        return False
    columns = (cells.numbers(column)[0] for _, column in frame.items())
    return any(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3) for values in columns)
