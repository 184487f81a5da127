"""CSV and its relatives, in and out."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io import limits
from cia_graph.io.tables.cells import NUMBER
from cia_graph.io.tables.header import table_under_header
from cia_graph.io.tables.table import Table

# Commas come late, as they also turn up inside the numbers of files with other separators.
_SEPARATORS = "\t;|,"
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 1 << 17
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NEEDS_QUOTES = re.compile(r'[\s,;|"]')
# Tabs and line feeds are left, as CSV holds them safely between quotes.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_SPARE_COLUMNS = 2


def parse_delimited(text: str, name: str) -> tuple[Table, str]:
    """The table in a text with any common separator, as trimmed text; and the separator."""
    if text.startswith("```"):  # Pasted from Markdown.
        text = re.sub(r"(?m)^```\w*$", "", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text)
    width = max(map(len, _sample(text, separator)), default=1) + _SPARE_COLUMNS
    limits.check_shape(name, text.count("\n"), width)
    try:
        # A first row of known width keeps pandas from guessing at an index.
        grid = pd.read_csv(
            io.BytesIO((separator.join(['""'] * width) + "\n" + text).encode()),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise InputError(_explain(str(error), name)) from error
    grid = pd.DataFrame({place: _trimmed(cells) for place, cells in grid.items()}, dtype=object)
    return table_under_header(grid, name), separator


def to_csv(frame: pd.DataFrame, *, header: bool = True) -> str:
    """CSV at full precision, in which no text is taken for a formula by a spreadsheet.

    Control characters, which a terminal would obey, are spelled out.
    A list, such as a route's nodes, is written with spaces between its items.
    """
    safe = frame.rename(columns=_defused)
    for place, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = _cells(frame.iloc[:, place])
            safe.isetitem(place, pd.Series(cells, index=frame.index, dtype=object))
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def _cells(column: pd.Series) -> Any:
    if column.dtype == object:
        return [_defused(_joined(cell)) for cell in column]
    # A matrix has the same few statuses and times in millions of rows.
    codes, distinct = pd.factorize(column)
    return np.array([*(str(_defused(cell)) for cell in distinct), None], dtype=object)[codes]


def _joined(cell: object) -> object:
    if not isinstance(cell, list | tuple | np.ndarray):
        return cell
    texts = (str(item) for item in cell)
    quoted = ('"' + t.replace('"', '""') + '"' if _NEEDS_QUOTES.search(t) else t for t in texts)
    return " ".join(quoted)


def _defused(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], cell)
    return f"'{text}" if _FORMULA.match(cell) and not NUMBER.fullmatch(cell) else text


def _trimmed(column: pd.Series) -> np.ndarray:
    """Cells without the spaces around them, or the apostrophe that ``to_csv`` puts before some."""
    cells = column.to_numpy()
    joined = "".join(cells)
    if joined.isascii() and not any(mark in joined for mark in " \t\n'"):
        return np.asarray(cells)
    texts = [cell.strip().strip("\ufeff\u200b") for cell in cells]
    texts = [text[1:] if text[:1] == "'" and _FORMULA.match(text) else text for text in texts]
    return np.array(texts, dtype=object)


def _sample(text: str, separator: str) -> list[list[str]]:
    lines = io.StringIO(text[: _SAMPLE_CHARACTERS - 1])
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return list(islice(filter(None, rows), _SAMPLE_ROWS))


def _separator(text: str) -> str:
    """The separator that cuts the most rows into the same number of cells."""

    def agreement(separator: str) -> float:
        widths = [len(row) for row in _sample(text, separator)]
        counts = Counter(width for width in widths if width > 1)
        return max(counts.values()) / len(widths) if counts else 0.0

    best = max(_SEPARATORS, key=agreement)
    if agreement(best) < 0.25 and agreement(" ") > 0.75:
        return " "
    return best if agreement(best) else ","


def _explain(message: str, name: str) -> str:
    if found := re.search(r"in line (\d+), saw (\d+)", message):
        return f"{name}, row {int(found[1]) - 1}: {found[2]} cells, more than the header has"
    if found := re.search(r"inside string starting at row (\d+)", message):
        return f"{name}, row {found[1]}: a quote is never closed; is the file cut short?"
    return f"{name} cannot be read as a table: {message.strip()}"
