"""What every format's module provides, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from cia_graph.io.build.options import NetworkOptions
from cia_graph.io.build.source import Source
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix


@dataclass(frozen=True)
class Request:
    """How the user asked for files to be read.

    Attributes:
        options: What the user says of the network.
        encoding: The encoding of text files.
        decimal: The decimal mark.
        sheet: The sheet of a workbook.
        layer: The layer of a file that has several.
        content: What a table is wanted for: "edges", "nodes", "labels", "trips" and so on.
    """

    options: NetworkOptions = field(default_factory=NetworkOptions)
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    layer: str | None = None
    content: str = "edges"

    @property
    def named(self) -> Mapping[str, str]:
        """The columns that the user named, by role."""
        return self.options.get("columns") or {}

    def load(self, path: Path, sheet: str | None = None) -> Table:
        """A plain table, read in the way that was asked for."""
        return load_table(
            path, encoding=self.encoding, decimal=self.decimal, sheet=sheet, roles=self.named
        )


@dataclass(frozen=True, kw_only=True)
class Format:
    """A kind of file that holds a network.

    Attributes:
        suffixes: What its names end in, without any ".gz".
        read: Gives the tables in a file, and what the format says of them.
        recognises: Whether a file with one of those suffixes is of this format.
        table: Reads a file that is given as labels, nodes or observations.
        companions: Which files beside the edges hold its nodes, labels and trips: none; those
            named after it; or, if it is the only network of its format there, any of its format.
    """

    suffixes: tuple[str, ...]
    read: Callable[[Path, Request], Source]
    recognises: Callable[[Path], bool] = lambda path: True
    table: Callable[[Path, Request], Table] | None = None
    companions: Literal["none", "named", "any"] = "none"

    def holds(self, path: Path) -> bool:
        """Whether a file is of this format."""
        return suffix(path) in self.suffixes and self.recognises(path)


# A convention for columns, which any format can carry. It adds what it knows to a source whose
# columns follow it, and gives any other back as it is.
Schema = Callable[[Source, Request], Source]
