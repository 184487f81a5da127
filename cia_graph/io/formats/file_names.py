"""What a file's name says it holds, and which network it belongs to."""

from collections.abc import Collection
from pathlib import Path

from cia_graph.io.tables.columns import words
from cia_graph.io.tables.load import TABLE_SUFFIXES
from cia_graph.io.tables.text import suffix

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
    files = [path for path in folder.iterdir() if suffix(path) in suffixes and path.is_file()]
    files = [path for path in files if not path.name.startswith((".", "~$"))]
    return sorted(files, key=lambda path: (list(suffixes).index(suffix(path)), path.name))


def table_beside(edges: Path, name: str) -> Path | None:
    """The table of this name, or its plural, that goes with a file of edges."""
    wanted = [f"{own}{name}{end}" for own in (family(edges), "") for end in ("", "s")]
    found = {family(path): path for path in reversed(files_in(edges.parent, TABLE_SUFFIXES))}
    return next((found[name] for name in wanted if name in found), None)
