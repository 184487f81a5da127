"""A table of records in blocks of rows, so that millions of cells are never all held as text."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from cia_graph.errors import EmptyTableError, InputError
from cia_graph.io.formats.format import Request
from cia_graph.io.formats.registry import open_table
from cia_graph.io.records.records import RecordOptions
from cia_graph.io.tables.load import TABLE_SUFFIXES, load_table, table_in_text
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_text, suffix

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
    for table in _tables(source, name, options, verbatim):
        if not len(table):
            raise EmptyTableError(f"{table.name} has no rows")
        for start in range(0, len(table), n_rows):
            yield replace(table, frame=table.frame.iloc[start : start + n_rows])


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
