"""Finding the files of one network by their names."""

from dataclasses import dataclass
from pathlib import Path

from cia_graph.errors import InputError
from cia_graph.io.tables.columns import words
from cia_graph.io.tables.load import TABLE_SUFFIXES
from cia_graph.io.tables.text import suffix

_KINDS = {
    "labels": {"flow", "flows", "performance", "label", "labels"},
    "trips": {"trip", "trips", "od", "demand"},
    "nodes": {"node", "nodes", "coordinates", "coords", "vertices"},
    "edges": {"net", "network", "edge", "edges", "edgelist", "link", "links"},
}
_FILLERS = {"table", "list", "link"}
_SUFFIXES = (".tntp", *TABLE_SUFFIXES, ".graphml")


@dataclass(frozen=True)
class NetworkFiles:
    """The file of each kind, where there is one."""

    edges: Path
    nodes: Path | None = None
    labels: Path | None = None
    trips: Path | None = None


def is_tntp(path: Path) -> bool:
    """Whether a file is TNTP text, which older collections name ".txt"."""
    if suffix(path) not in (".txt", ".dat", "") or not path.is_file():
        return suffix(path) == ".tntp"
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"").upper()
    return b"<NUMBER OF" in start or b"<END OF METADATA>" in start


def file_kind(path: Path) -> str | None:
    """What a file's name says it holds. The last telling word decides."""
    kinds = (kind for word in _words(path)[::-1] for kind in _KINDS if word in _KINDS[kind])
    return next(kinds, None)


def find_files(source: Path, *, labelled: bool = False) -> NetworkFiles:
    """The files of the network in a folder, or of the one whose edge file is ``source``.

    With ``labelled``, the user has given the labels, so they are not looked for.
    """
    folder = source if source.is_dir() else source.parent
    files = [path for path in folder.iterdir() if suffix(path) in _SUFFIXES and path.is_file()]
    files = [path for path in files if not path.name.startswith((".", "~$"))]
    files.sort(key=lambda path: (_SUFFIXES.index(suffix(path)), path.name))
    edges = _edge_file(source, files) if source.is_dir() else source
    if suffix(edges) == ".graphml" or file_kind(edges) != "edges":
        return NetworkFiles(edges)
    edge_files = [path for path in files if file_kind(path) == "edges"]
    # In a TNTP folder with one network, its other files need not be named after it.
    alone = is_tntp(edges) and sum(map(is_tntp, edge_files)) == 1
    found = {}
    for kind in ("nodes", "trips") if labelled else ("nodes", "trips", "labels"):
        of_kind = [path for path in files if file_kind(path) == kind]
        matches = [path for path in of_kind if _family(path) == _family(edges)]
        if alone and not matches:
            matches = [path for path in of_kind if suffix(path) in (".tntp", ".geojson")]
        if kind == "nodes" and not matches and all(map(_family, edge_files)):
            matches = [path for path in of_kind if not _family(path)]
        rivals = [path.name for path in matches if suffix(path) == suffix(matches[0])]
        if kind == "labels" and len(rivals) > 1:
            raise InputError(f"{folder} has {' and '.join(rivals)}; choose one with --labels")
        found[kind] = matches[0] if matches else None
    return NetworkFiles(edges, **found)


def _edge_file(folder: Path, files: list[Path]) -> Path:
    named = [path for path in files if file_kind(path) == "edges"]
    candidates = (
        [path for path in named if is_tntp(path)]
        or [path for path in named if not _family(path)]
        or named
        or [path for path in files if suffix(path) in (".graphml", ".tntp") and not file_kind(path)]
    )
    if not candidates:
        raise InputError(
            f"{folder} holds no network: expected edges.csv, link.csv, *_net.tntp or *.graphml"
        )
    if len({tuple(_words(path)) for path in candidates}) > 1:
        names = ", ".join(path.name for path in candidates)
        raise InputError(f"{folder} holds several networks; give one of {names}")
    return candidates[0]


def _words(path: Path) -> list[str]:
    return words(path.name[: path.name.lower().rfind(suffix(path))] if suffix(path) else path.name)


def _family(path: Path) -> str:
    """What is left of a name without its kind; the files of one network agree in it."""
    telling = _FILLERS.union(*_KINDS.values())
    return "".join(word for word in _words(path) if word not in telling)
