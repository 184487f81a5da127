"""The one reader of tables: CSV and its relatives, Excel, Parquet and GeoJSON."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io import limits
from cia_graph.io.decimals import plain_numbers
from cia_graph.io.delimited import parse_delimited
from cia_graph.io.geojson import read_features
from cia_graph.io.header import table_under_header
from cia_graph.io.text import check_size, read_bytes, read_text, suffix
from cia_graph.network.ids import parse_ids, spelling
from cia_graph.network.tabular import cells
from cia_graph.network.tabular.columns import matching
from cia_graph.network.tabular.table import Table

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", ".xlsx", ".xlsm", ".txt", ".geojson")


def read_table(
    path: str | Path,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table, finding its encoding, separator, decimal mark and header.

    Columns of numbers become numbers, with NaN for a blank, ``NA`` or ``?``. Codes such as ``007``,
    and integers too long for a float, stay exact. The rest is text, with NaN for a blank.
    """
    table = load_table(Path(path).expanduser(), encoding=encoding, decimal=decimal, sheet=sheet)
    frame = table.frame.reset_index(drop=True)
    if not table.textual:
        return frame
    return pd.DataFrame({name: _typed(column) for name, column in frame.items()})


def load_table(
    path: Path, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """A file's table, with its cells as they were written and its rows numbered."""
    match suffix(path):
        case ".parquet" | ".pq":
            return _parquet(path)
        case ".xlsx" | ".xlsm":
            return plain_numbers(_excel(path, sheet), decimal, semicolons=False)
        case ".geojson" | ".json":
            return read_features(path, encoding)
        case ".xls" | ".ods" | ".shp" | ".dbf" | ".gpkg" | ".zip" | ".pkl" | ".pickle" | ".pt":
            raise InputError(f"{path}: {suffix(path)} is not read; use CSV, xlsx or Parquet")
    return parse_delimited(read_text(path, encoding), str(path), decimal=decimal)


def _typed(column: pd.Series) -> pd.Series:
    values, unreadable = cells.numbers(column)
    present = ~np.isnan(values)
    if unreadable.any():
        return column.mask(column == "").infer_objects()
    joined = "\n" + "\n".join(column.to_numpy()[present])
    if not present.any() or any(mark in joined for mark in ".eEiI+"):
        return pd.Series(values)
    whole = parse_ids(column.to_numpy()[present])
    if present.all():
        return pd.Series(whole).infer_objects()
    typed = pd.Series(whole, index=column.index[present])
    return (typed.astype("Int64") if whole.dtype == np.int64 else typed).reindex(column.index)


def _parquet(path: Path) -> Table:
    arrow = import_extra("pyarrow", extra="parquet", purpose="Reading Parquet")
    from pyarrow import parquet

    content = read_bytes(path)
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_size(
            path, sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        )
        if about.num_rows * about.num_columns > limits.MAX_CELLS:
            raise InputError(f"{path} has more than the limit of {limits.MAX_CELLS:,} cells")
        frame = file.read().to_pandas(integer_object_nulls=True)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a whole Parquet file: {error}") from error
    table = Table.of(frame, str(path))
    return Table(table.frame.set_axis(table.frame.index + 1), table.name)


def _excel(path: Path, sheet: str | None) -> Table:
    openpyxl = import_extra("openpyxl", extra="excel", purpose="Reading Excel files")
    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        names = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        chosen = matching(book.sheetnames, sheet) if sheet else matching(names, "edges") or names
        if not chosen:
            raise InputError(f"{path} has no sheet {sheet!r}; it has {', '.join(book.sheetnames)}")
        page = book[chosen[0]]
        page.reset_dimensions()  # Some programs record the wrong extent.
        rows = [
            ["" if cell is None else spelling(cell).strip() for cell in row]
            for row in page.iter_rows(values_only=True)
        ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{path} is not a whole Excel workbook: {error}") from error
    width = max(map(len, rows), default=0)
    if width * len(rows) > limits.MAX_CELLS:
        raise InputError(f"{path} has more than the limit of {limits.MAX_CELLS:,} cells")
    padded = [row + [""] * (width - len(row)) for row in rows]
    grid = pd.DataFrame(padded, index=range(1, len(rows) + 1), dtype=object)
    return table_under_header(grid, str(path))
