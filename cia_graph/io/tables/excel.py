"""The table on a sheet of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io import limits
from cia_graph.io.tables.columns import matching
from cia_graph.io.tables.header import table_under_header
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_bytes, suffix
from cia_graph.network.ids import spelling

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >/]")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def read_sheet(path: Path, sheet: str | None) -> Table:
    """The cells, as text, of this sheet; or of one named "edges"; or of the first table."""
    with _workbook(path) as book:
        visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        chosen = (
            matching(book.sheetnames, sheet) if sheet else matching(visible, "edges") or visible
        )
        if not chosen:
            raise InputError(f"{path} has no sheet {sheet!r}; it has {', '.join(book.sheetnames)}")
        name = next((name for name in chosen if _holds_a_table(book[name])), chosen[0])
        rows = _rows(book[name], path)
        _check_formulas(book[name], path)
    width = max(map(len, rows), default=0)
    padded = [row + [""] * (width - len(row)) for row in rows]
    grid = pd.DataFrame(padded, index=range(1, len(rows) + 1), dtype=object)
    return table_under_header(grid, str(path))


def has_sheet(path: Path, sheet: str) -> bool:
    """Whether a file is a workbook with this sheet."""
    if suffix(path) not in (".xlsx", ".xlsm"):
        return False
    with _workbook(path) as book:
        return bool(matching(book.sheetnames, sheet))


@contextmanager
def _workbook(path: Path, *, values: bool = True) -> Iterator[Any]:
    openpyxl = import_extra("openpyxl", extra="excel", purpose="Reading Excel files")
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_size(path, unpacked, packed=len(content))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which we skip.
            yield openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{path} is not a whole Excel workbook: {error}") from error


def _holds_a_table(page: Any) -> bool:
    page.reset_dimensions()
    full = (row for row in page.iter_rows(values_only=True) if sum(map(bool, map(_text, row))) > 1)
    return len(list(islice(full, 2))) == 2


def _check_formulas(page: Any, path: Path) -> None:
    """Refuse formulas that were never worked out. Libraries store nothing for them, or 0."""
    with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if not any(map(_FORMULA_TAG.search, parts)):
            return
        books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        to_recalculate = any(map(_RECALCULATE.search, books))
    with _workbook(path, values=False) as book:
        (written := book[page.title]).reset_dimensions()
        pairs = zip(chain.from_iterable(written.rows), chain.from_iterable(page.rows), strict=True)
        results = [result for formula, result in pairs if formula.data_type == "f"]
    # A formula whose result is empty text has the type "str".
    unworked = [cell for cell in results if cell.value is None and cell.data_type != "str"]
    if to_recalculate and all(cell.value == 0 for cell in results):
        unworked = results
    if unworked:
        raise InputError(
            f"{path}, sheet {page.title}, cell {unworked[0].coordinate}: a formula with no stored"
            " value; open the workbook in a spreadsheet and save it, or write values"
        )


def _rows(page: Any, path: Path) -> list[list[str]]:
    page.reset_dimensions()  # Some programs record the wrong extent.
    rows, width = [], 0
    for row in page.iter_rows(values_only=True):
        rows.append([_text(cell) for cell in row])
        width = max(width, len(row))
        limits.check_shape(path, len(rows), width)
    return rows


def _text(cell: object) -> str:
    text = "" if cell is None else spelling(cell).strip()
    # A stored number is never in doubt, so it must not look like "1.234", which can mean 1234.
    return f"{text}0" if isinstance(cell, float) and _LIKE_THOUSANDS.fullmatch(text) else text
