"""Finding the header in a grid of text, below any title, and naming the columns by it."""

import re

import numpy as np
import pandas as pd

from cia_graph.errors import EmptyTableError, InputError, warn
from cia_graph.io.tables import cells
from cia_graph.io.tables.cells import NUMBER
from cia_graph.io.tables.columns import UNITS
from cia_graph.io.tables.table import Table, shorten

_ROWS_SEARCHED = 50
_STAMP = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d|\d{10}|\d{5}\.\d|.*\d.* \d\d?:\d\d")
_UNIT = re.compile(
    rf"|-|\(.*\)|\[.*\]|[%$€£°]|kg|deg|veh|(?:{UNITS})|\w+/(?:{UNITS})", re.IGNORECASE
)
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.IGNORECASE)


def table_under_header(grid: pd.DataFrame, name: str) -> Table:
    """The table in a grid of trimmed text whose index numbers the rows. Empty rows are dropped."""
    filled = grid.to_numpy() != ""
    occupied = filled.any(axis=1)
    if not occupied.any():
        raise EmptyTableError(f"{name} is empty")
    top = np.flatnonzero(occupied)[:_ROWS_SEARCHED]
    gap_below = np.append(~occupied, False)[top + 1].tolist()
    rows = grid.iloc[top].to_numpy().tolist()
    corner = _row_with_blank_corner(rows)
    header_at = top[_header_row(rows, gap_below) if corner is None else corner]
    headers = [" ".join(cell.split()) for cell in grid.iloc[header_at]]
    if corner is None and _is_data(headers, grid.iloc[header_at + 1 : header_at + 2]):
        headers = [header and f"column {place + 1}" for place, header in enumerate(headers)]
        header_at -= 1
    occupied[: header_at + 1] = False
    body, filled = grid[occupied], filled[occupied]

    width = max(place for place, header in enumerate(headers) if header) + 1
    if (overflowing := filled[:, width:].any(axis=1)).any():
        raise InputError(
            f"{name}, row {body.index[overflowing.argmax()]}: more cells than the {width} in the"
            " header; is a separator or a decimal comma left unquoted?"
        )
    kept = [place for place in range(width) if headers[place] or filled[:, place].any()]
    names = pd.Index([headers[place] or f"unnamed {place + 1}" for place in kept], dtype=object)
    if names.has_duplicates:
        raise InputError(f"{name} has two columns named {shorten(names[names.duplicated()][0])}")
    body = body.iloc[:, kept].set_axis(names, axis="columns")
    return Table(body, name, textual=True)


def _is_data(first: list[str], below: pd.DataFrame) -> bool:
    """Whether a row is all numbers, or has its stamps and numbers where the next row does."""

    def kinds(row: list[str]) -> list[str]:
        return [
            "number" if NUMBER.fullmatch(cell) else "stamp" if _STAMP.match(cell) else ""
            for cell in row
        ]

    is_timed = {"number", "stamp"} <= set(first_kinds := kinds(first))
    alike = is_timed and (below.empty or first_kinds == kinds(below.iloc[0].tolist()))
    return alike or all(NUMBER.fullmatch(cell) for cell in first if cell)


def _row_with_blank_corner(rows: list[list[str]]) -> int | None:
    """The header over an index of times, which pandas leaves unnamed. The rest may be numbers."""
    sizes = [sum(map(bool, row)) for row in rows]
    for place in range(1, len(rows)):
        if _STAMP.match(rows[place][0]) and sizes[place] > 1:
            is_fullest = sizes[place - 1] >= max(sizes[:place])
            return place - 1 if is_fullest and not rows[place - 1][0] else None
    return None


def _header_row(rows: list[list[str]], gap_below: list[bool]) -> int:
    """The fullest row of words that comes before the data, or else the first full row."""
    sizes = [sum(map(bool, row)) for row in rows]
    wide = [place for place, size in enumerate(sizes) if 2 * size > max(sizes)]
    wordy = []
    for place in wide:
        if not any(map(NUMBER.fullmatch, rows[place])):
            wordy.append(place)
        elif sizes[place] == max(sizes) or wordy:
            break
    if not wordy:
        return wide[0]
    if len(wordy) == len(wide):  # The data is all words too, so only a remark can be told from it.
        remark = [rows[place][0].startswith("#") for place in wordy]
        return max(wordy, key=lambda place: (sizes[place], not remark[wordy.index(place)]))
    return max(
        wordy,
        key=lambda place: (sizes[place], not rows[place][0].startswith("#"), not gap_below[place]),
    )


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
            warn(message)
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
