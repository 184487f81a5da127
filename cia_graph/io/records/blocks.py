"""A table of records in blocks of rows, so that millions of cells are never all held as text."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import EmptyTableError, InputError
from cia_graph.io.formats.format import Request, files_in
from cia_graph.io.formats.registry import open_table
from cia_graph.io.records.records import RecordOptions
from cia_graph.io.records.screening import Screening
from cia_graph.io.records.times import Timestamps
from cia_graph.io.tables.load import TABLE_SUFFIXES, dataset_parts, load_table, table_in_text
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_text, suffix
from cia_graph.network.paths import Paths

RecordSource: TypeAlias = str | Path | pd.DataFrame

_BLOCK_CHARACTERS = 1 << 24
_DELIMITED = (".csv", ".tsv", ".txt")


def table_blocks(
    source: RecordSource,
    name: str,
    options: RecordOptions,
    *,
    n_rows: int,
    verbatim: Sequence[str] = (),
) -> Iterator[Table]:
    """The rows of a file or a frame, at most ``n_rows`` at a time, under the user's row numbers.

    ``name`` is what to call a frame, and ``verbatim`` the columns that hold lists and not numbers.
    """
    files, first = files_in_folder(source), None
    sources: list[RecordSource] = [*files] or [source]
    for file in sources:
        try:
            for table in _tables(file, name, options, verbatim):
                if not len(table):
                    raise EmptyTableError(f"{table.name} has no rows")
                first = first or table
                if files and table.headers != first.headers:
                    raise InputError(
                        f"{table.name} has {table.listing()}, but {first.name} beside it has"
                        f" {first.listing()}; a folder's files need the same columns"
                    )
                for start in range(0, len(table), n_rows):
                    yield replace(table, frame=table.frame.iloc[start : start + n_rows])
        except EmptyTableError:
            # In a folder, a vehicle or a day may well have nothing.
            if not files or (file == files[-1] and first is None):
                raise


def files_in_folder(source: RecordSource) -> list[Path]:
    """The tables in a folder; none for anything else, nor for a Parquet dataset, which is one."""
    if not isinstance(source, str | Path) or not (folder := Path(source).expanduser()).is_dir():
        return []
    return [] if dataset_parts(folder) else files_in(folder, TABLE_SUFFIXES)


class Block(NamedTuple):
    """What was read of some rows. ``rows`` has the position of each record's row among them."""

    rows: Ints
    n_kept: int
    fields: dict[str, Any]


def read_blocks(
    tables: Iterable[Table], read: Callable[[Table], Block], screening: Screening
) -> dict[str, Any]:
    """The fields of all the blocks laid end to end, and each record's ``row`` number.

    Raises:
        InputError: Too many rows were set aside.
    """
    parts, n_kept = defaultdict(list), 0
    for table in tables:
        block = read(table)
        n_kept += block.n_kept
        for name, values in block.fields.items():
            parts[name].append(values)
        parts["row"].append(screening.numbers(table)[block.rows].astype(np.int32))
    screening.check(n_kept)
    # Millions of rows fill hundreds of megabytes a field, so each is let go once it is joined.
    return {name: _end_to_end(parts.pop(name), screening.name) for name in list(parts)}


def _end_to_end(parts: list[Any], name: str) -> Any:
    match parts[0]:
        case np.ndarray():
            return np.concatenate(parts)
        case Paths() | Timestamps():
            return type(parts[0]).concatenate(parts)
        case pd.DataFrame():
            return pd.concat(parts, ignore_index=True)
    # The rest are names and units, which differ only if just some blocks hold clock times.
    if len(set(parts)) > 1:
        raise InputError(f"{name} mixes plain numbers with clock times; write all in one way")
    return parts[0]


def joined(blocks: Sequence[Table]) -> Table:
    """Blocks of rows as one table again."""
    return replace(blocks[0], frame=pd.concat([block.frame for block in blocks]))


def _tables(
    source: RecordSource, name: str, options: RecordOptions, verbatim: Sequence[str]
) -> Iterator[Table]:
    if not isinstance(source, str | Path):
        unnamed = isinstance(source, pd.DataFrame) and len(source) and not any(source.index.names)
        if unnamed and re.match(r"\d{4}-\d\d-\d\d", str(source.index[0])):
            source = source.rename_axis(index="timestamp")
        yield Table.of(source, name)
        return
    path = Path(source).expanduser()
    encoding, decimal, sheet = options.get("encoding"), options.get("decimal"), options.get("sheet")
    if suffix(path) in _DELIMITED:
        parse = partial(table_in_text, name=str(path), decimal=decimal, verbatim=verbatim, roles={})
        yield from _pieces(read_text(path, encoding), parse)
    elif suffix(path) in TABLE_SUFFIXES or path.is_dir():
        yield load_table(
            path, encoding=encoding, decimal=decimal, sheet=sheet, verbatim=verbatim, roles={}
        )
    else:
        yield open_table(path, "observations", Request({"target": options.get("target")}, encoding))


def _pieces(text: str, parse: Callable[[str], Table]) -> Iterator[Table]:
    """The tables in successive pieces of a text, each read under the lines that head the file."""
    end = _end_of_piece(text, 0)
    yield (first := parse(text[:end]))
    if not len(first):
        return
    n_above = first.frame.index[0] - 1
    heading = "".join(f"{line}\n" for line in text[:end].split("\n", n_above)[:n_above])
    skipped = text.count("\n", len(heading), end)
    while end < len(text):
        start, end = end, _end_of_piece(text, end)
        try:
            table = parse(heading + text[start:end])
        except InputError:
            # Blank lines in place of the rows before make the message name the right row.
            parse(heading + "\n" * skipped + text[start:end])
            raise
        if len(table):
            yield replace(table, frame=table.frame.set_axis(table.frame.index + skipped))
        skipped += text.count("\n", start, end)


def _end_of_piece(text: str, start: int) -> int:
    """The first end of a line, a block further on, that is not inside quotes."""
    end, quotes = start + _BLOCK_CHARACTERS, 0
    while end := text.find("\n", end) + 1:
        quotes += text.count('"', start, end)
        if quotes % 2 == 0:
            return end
        start = end
    return len(text)
