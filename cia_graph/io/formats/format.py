"""What every format provides and is given, and the plainest of them: a table of edges."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables.columns import ROLE_NAMES, matching, named_in, words
from cia_graph.io.tables.excel import has_sheet
from cia_graph.io.tables.load import TABLE_SUFFIXES, dataset_parts, load_table
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix
from cia_graph.network.network import NetworkOptions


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
        """The columns that the user named, by role, for the table that is wanted."""
        file = self.content if self.content in ("labels", "observations") else "network"
        return named_in(file, self.options.get("columns"))

    def load(self, path: Path, sheet: str | None = None) -> Table:
        """A plain table, read in the way that was asked for."""
        return load_table(
            path,
            encoding=self.encoding,
            decimal=self.decimal,
            sheet=sheet,
            verbatim=self._street_columns() if self.content == "edges" and sheet != "nodes" else (),
            roles=self.named,
        )

    def _street_columns(self) -> list[str]:
        """The columns in which "1,5" is a name: not those that the user has put to another use."""
        named = dict(self.named)
        names = [named.pop("street_name")] if "street_name" in named else ROLE_NAMES["street_name"]
        used = [*named.values(), *listed(self.options, "include"), self.options.get("target") or ""]
        return [name for name in names if not matching(used, name)]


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
        return (".parquet" if path.is_dir() else suffix(path)) in self.suffixes and self.recognises(
            path
        )


# A convention for columns, which any format can carry. It adds what it knows to a source whose
# columns follow it, and gives any other back as it is.
Schema = Callable[[Source, Request], Source]


_KINDS = {
    "labels": {"flow", "flows", "performance", "label", "labels"},
    "trips": {"trip", "trips", "od", "demand"},
    "nodes": {"node", "nodes", "coordinates", "coords", "vertices"},
    "edges": {"net", "network", "edge", "edges", "edgelist", "link", "links"},
}
_TELLING = {"table", "list"}.union(*_KINDS.values())


def name_words(path: Path) -> list[str]:
    """The words of a file's name, without its suffix."""
    return words(path.name[: path.name.lower().rfind(suffix(path))] if suffix(path) else path.name)


def file_kind(path: Path) -> str | None:
    """What a file's name says it holds. The last telling word decides."""
    kinds = (kind for word in name_words(path)[::-1] for kind in _KINDS if word in _KINDS[kind])
    return next(kinds, None)


def family(path: Path) -> str:
    """What is left of a name without its kind; the files of one network agree in it."""
    return "".join(word for word in name_words(path) if word not in _TELLING)


def files_in(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """The files with these suffixes, in their order, but for hidden ones."""
    files = [path for path in folder.iterdir() if suffix(path) in suffixes]
    files = [path for path in files if path.is_file() or (suffix(path) and dataset_parts(path))]
    files = [path for path in files if not path.name.startswith((".", "~$"))]
    return sorted(files, key=lambda path: (list(suffixes).index(suffix(path)), path.name))


def table_beside(edges: Path, name: str) -> Path | None:
    """The table of this name, or its plural, that goes with a file of edges."""
    wanted = [f"{prefix}{name}{end}" for prefix in (family(edges), "") for end in ("", "s")]
    found = {family(path): path for path in reversed(files_in(edges.parent, TABLE_SUFFIXES))}
    return next((found[name] for name in wanted if name in found), None)


def read_edge_table(path: Path, request: Request) -> Source:
    """The edges, and the nodes on a sheet of that name."""
    nodes = request.load(path, "nodes") if has_sheet(path, "nodes") else None
    return Source(edges=request.load(path, request.sheet), nodes=nodes)


def read_other_table(path: Path, request: Request) -> Table:
    """A table of anything else. In a workbook, a sheet named after its content is preferred."""
    named_sheet = request.content if has_sheet(path, request.content) else None
    return request.load(path, request.sheet or named_sheet)


EDGE_TABLE = Format(
    suffixes=TABLE_SUFFIXES, read=read_edge_table, table=read_other_table, companions="named"
)
