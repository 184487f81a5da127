"""The table in a Parquet file."""

import io
from pathlib import Path

from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io import limits
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_bytes


def read_parquet(path: Path) -> Table:
    """The file's table, with the types that it declares."""
    arrow = import_extra("pyarrow", extra="parquet", purpose="Reading Parquet")
    from pyarrow import parquet

    content = read_bytes(path)
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        sizes = (about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check_size(path, sum(sizes))
        limits.check_shape(path, about.num_rows, about.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a whole Parquet file: {error}") from error
    arrow.default_memory_pool().release_unused()  # Arrow would keep as much again as the table.
    table = Table.of(frame, str(path))
    return Table(table.frame.set_axis(table.frame.index + 1), table.name)
