"""Writing a table that comes in pieces, as CSV or Parquet, whole or not at all."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from cia_graph.extras import import_extra
from cia_graph.io.atomic import atomic_write
from cia_graph.io.tables.delimited import to_csv

# Text takes several times the memory of the numbers, so it is made so many rows at a time.
CSV_ROWS = 200_000


def csv_texts(pieces: Iterable[pd.DataFrame]) -> Iterator[str]:
    """The text of one CSV file, some rows at a time."""
    for place, piece in enumerate(pieces):
        for top in range(0, max(len(piece), 1), CSV_ROWS):
            yield to_csv(piece.iloc[top : top + CSV_ROWS], header=not place and not top)


def write_csv(pieces: Iterable[pd.DataFrame], path: str | Path) -> None:
    """Write the pieces one after another, under one header."""
    options = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    with atomic_write(path) as temporary, temporary.open("w", -1, **options) as file:
        file.writelines(csv_texts(pieces))


def write_parquet(
    pieces: Iterable[pd.DataFrame], path: str | Path, about: Mapping[str, object] | None = None
) -> None:
    """The same as Parquet. ``about`` stands in for the first piece's ``attrs``.

    A column has one type, so ids of several, as where one was mistyped, become text.
    """
    parquet = import_extra("pyarrow.parquet", extra="parquet", purpose="Writing Parquet")
    import pyarrow as pa

    with atomic_write(path) as temporary, ExitStack() as opened:
        writer = None
        for piece in pieces:
            mixed = [
                column
                for column in piece
                if pd.api.types.infer_dtype(piece[column]) == "mixed-integer"
            ]
            table = pa.Table.from_pandas(_bare(piece, mixed), preserve_index=False)
            if writer is None:
                # This is where pandas keeps a frame's attrs.
                attrs = {b"PANDAS_ATTRS": json.dumps(dict(piece.attrs if about is None else about))}
                schema = table.schema.with_metadata(table.schema.metadata | attrs)
                writer = opened.enter_context(parquet.ParquetWriter(temporary, schema))
            writer.write_table(table)


def _bare(frame: pd.DataFrame, as_text: list[str]) -> pd.DataFrame:
    frame = frame.astype(dict.fromkeys(as_text, str)) if as_text else frame.copy(deep=False)
    frame.attrs = {}
    return frame
