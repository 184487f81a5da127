"""A table of records in blocks of rows, so that millions of cells are never all held as text."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.evidence.options import RecordOptions
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table

Source: TypeAlias = str | Path | pd.DataFrame


def table_blocks(
    source: Source, name: str, options: RecordOptions, *, n_rows: int, verbatim: Sequence[str] = ()
) -> Iterator[Table]:
    """The rows of a file or a frame, about ``n_rows`` at a time, under the user's row numbers."""
    if isinstance(source, str | Path):
        table = load_table(
            Path(source).expanduser(),
            encoding=options.get("encoding"),
            decimal=options.get("decimal"),
            sheet=options.get("sheet"),
            verbatim=verbatim,
            roles={},
        )
    else:
        table = Table.of(source, name)
    if not len(table):
        raise InputError(f"{table.name} has no rows")
    for start in range(0, len(table), n_rows):
        yield table.take(np.arange(start, min(start + n_rows, len(table))))
