"""The one reader of tables: CSV and its relatives, Excel, Parquet and GeoJSON."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError, warn
from cia_graph.extras import import_extra
from cia_graph.io import limits
from cia_graph.io.tables import cells
from cia_graph.io.tables.decimals import are_numerals, plain_numbers
from cia_graph.io.tables.delimited import parse_delimited
from cia_graph.io.tables.excel import read_sheet
from cia_graph.io.tables.header import data_rows
from cia_graph.io.tables.table import Table, shorten
from cia_graph.io.tables.text import read_bytes, read_json, read_start, read_text, suffix
from cia_graph.network.ids import parse_ids

_MOSTLY_NUMBERS = 0.75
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
    return typed_frame(table)


def typed_frame(table: Table) -> pd.DataFrame:
    """A table's cells, with the types that ``read_table`` describes."""
    if not table.textual:
        return table.frame.reset_index(drop=True)
    return pd.DataFrame({name: _typed(table, name) for name in table.headers})


def load_table(
    path: Path,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    verbatim: Sequence[str] = (),
    roles: Mapping[str, str] | None = None,
) -> Table:
    """A file's table, with its rows numbered and, outside ``verbatim``, its numbers made plain.

    ``roles``, the columns that the user named, marks a table of a network, whose ids are names.
    """
    if path.is_dir() and not dataset_parts(path):
        raise InputError(f"{path} is a folder, and not one of Parquet files alone; give a file")
    match ".parquet" if path.is_dir() else suffix(path):
        case ".parquet" | ".pq":
            return read_parquet(path)
        case ".geojson" | ".json":
            return read_json_rows(path, encoding)
        case ".xls" | ".ods" | ".shp" | ".dbf" | ".gpkg" | ".zip" | ".pkl" | ".pickle" | ".pt":
            raise InputError(f"{path}: {suffix(path)} is not read; use CSV, xlsx or Parquet")
        case ".xlsx" | ".xlsm":
            return _cleaned(read_sheet(path, sheet), None, decimal, verbatim, roles)
    text = read_text(path, encoding)
    return table_in_text(text, str(path), decimal=decimal, verbatim=verbatim, roles=roles)


def table_in_text(
    text: str,
    name: str,
    *,
    decimal: str | None = None,
    verbatim: Sequence[str] = (),
    roles: Mapping[str, str] | None = None,
) -> Table:
    """The table in the text of a CSV file or one of its relatives, as ``load_table`` gives it."""
    return _cleaned(*parse_delimited(text, name), decimal, verbatim, roles)


def _cleaned(
    table: Table,
    separator: str | None,
    decimal: str | None,
    verbatim: Sequence[str],
    roles: Mapping[str, str] | None,
) -> Table:
    if roles is not None and not are_numerals(table, ids := _id_columns(table, roles)):
        verbatim = [*verbatim, *ids]
    table = plain_numbers(table, decimal, semicolons=separator == ";", verbatim=verbatim)
    return data_rows(table)


def _id_columns(table: Table, roles: Mapping[str, str]) -> list[str]:
    nodes = table.ends(roles) or [table.role("node", roles)]
    return [name for name in (*nodes, table.role("id", roles)) if name]


def _typed(table: Table, name: str) -> pd.Series:
    column = table.frame[name].reset_index(drop=True)
    values, unreadable = cells.numbers(column)
    present = ~np.isnan(values)
    if unreadable.any():
        if present.sum() >= _MOSTLY_NUMBERS * (present | unreadable).sum():
            row = int(unreadable.argmax())
            message = f"{table.where(row)}: {name} is {shorten(column[row])}"
            warn(f"{message}, so the whole column is text")
        return column.mask(column == "").infer_objects()
    joined = "\n" + "\n".join(column.to_numpy()[present])
    if not present.any() or any(mark in joined for mark in ".．eEiI+"):
        return pd.Series(values)
    whole = parse_ids(column.to_numpy()[present])
    if present.all():
        return pd.Series(whole).infer_objects()
    typed = pd.Series(whole, index=column.index[present])
    return (typed.astype("Int64") if whole.dtype == np.int64 else typed).reindex(column.index)


def read_json_rows(path: Path, encoding: str | None = None) -> Table:
    """A row for each feature, with its properties and its place; or for each object in a list."""
    document = read_json(path, encoding)
    try:
        if isinstance(document, list):
            rows = [dict(row) for row in document]
        else:
            rows = [_row(feature) for feature in document["features"]]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is neither a GeoJSON FeatureCollection nor a list of rows"
        ) from error
    limits.check_shape(path, len(rows), len(set().union(*rows)))
    frame = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    return Table(frame, str(path), row_word="feature")


def _row(feature: Any) -> dict[str, Any]:
    row = dict(feature.get("properties") or {})
    if "id" in feature:
        row.setdefault("id", feature["id"])
    geometry = feature.get("geometry") or {}
    kind, points = geometry.get("type"), geometry.get("coordinates")
    if kind in ("Point", "MultiPoint") and points:
        row["x"], row["y"] = (points if kind == "Point" else points[0])[:2]
    elif kind in ("LineString", "MultiLineString") and points:
        parts = [points] if kind == "LineString" else points
        line = ", ".join(f"{point[0]} {point[1]}" for part in parts for point in part)
        row["geometry"] = f"LINESTRING ({line})"
    return row


def dataset_parts(folder: Path) -> list[Path]:
    """The files of a Parquet dataset, as Spark or pandas write one; none for anything else."""
    parts = []
    for root, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name[0] not in "._"]
        for part in (Path(root, name) for name in names if name[0] not in "._"):
            if not read_start(part, 4).startswith("PAR1"):
                return []
            parts.append(part)
    return sorted(parts)


def read_parquet(path: Path) -> Table:
    """The table in a file, or in a folder of them, with the types that it declares."""
    arrow = import_extra("pyarrow", extra="parquet", purpose="Reading Parquet")
    from pyarrow import dataset, parquet

    try:
        if parts := dataset_parts(path):
            about = [parquet.read_metadata(part) for part in parts]
            # Folders named like "day=2024-03-04" give a column.
            files = {"source": [*map(str, parts)], "partition_base_dir": str(path)}
            whole = dataset.dataset(**files, partitioning="hive")
            schemas = [whole.schema, *(part.schema.to_arrow_schema() for part in about)]
            schema = arrow.unify_schemas(schemas, promote_options="permissive")
            read = dataset.dataset(**files, schema=schema, partitioning="hive").to_table
        else:
            file = parquet.ParquetFile(io.BytesIO(read_bytes(path)))
            about, read = [file.metadata], file.read
        groups = (part.row_group(n) for part in about for n in range(part.num_row_groups))
        limits.check_size(path, sum(group.total_byte_size for group in groups))
        limits.check_shape(path, sum(part.num_rows for part in about), about[0].num_columns)
        frame = read().to_pandas(integer_object_nulls=True)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a whole Parquet file: {error}") from error
    arrow.default_memory_pool().release_unused()  # Arrow would keep as much again as the table.
    table = Table.of(frame, str(path))
    return Table(table.frame.set_axis(table.frame.index + 1), table.name)
