"""Finding the files of one network by their names."""

from pathlib import Path

from cia_graph.errors import InputError
from cia_graph.io.formats import gmns, saved_folder
from cia_graph.io.formats.format import (
    Format,
    family,
    file_kind,
    files_in,
    name_words,
    table_beside,
)
from cia_graph.io.formats.registry import FORMATS, format_of
from cia_graph.io.tables.load import TABLE_SUFFIXES
from cia_graph.io.tables.text import suffix


def edge_file(folder: Path) -> Path:
    """The file that holds the edges of the one network in a folder."""
    suffixes = [end for format_ in FORMATS for end in format_.suffixes if end not in TABLE_SUFFIXES]
    files = files_in(folder, [*TABLE_SUFFIXES, *suffixes])
    named = [path for path in files if file_kind(path) == "edges"]
    tables = [path for path in named if suffix(path) in TABLE_SUFFIXES]
    candidates = (
        [path for path in named if any(f.companions == "any" and f.holds(path) for f in FORMATS)]
        or [path for path in tables if not family(path)]
        or tables
        or [path for path in named if _is_network(path)]
        or [path for path in files if not file_kind(path) and _is_network(path)]
    )
    if not candidates:
        raise InputError(
            f"{folder} holds no network: expected edges.csv, link.csv, *_net.tntp, *.graphml or"
            " the like"
        )
    if len({tuple(name_words(path)) for path in candidates}) > 1:
        names = ", ".join(path.name for path in candidates)
        raise InputError(f"{folder} holds several networks; give one of {names}")
    return candidates[0]


def companion(edges: Path, format_: Format, kind: str) -> Path | None:
    """The file of "nodes", "labels" or "trips" that goes with a file of edges, if any."""
    matches = _matches(edges, format_, kind)
    rivals = [path.name for path in matches if suffix(path) == suffix(matches[0])]
    if kind == "labels" and len(rivals) > 1:
        raise InputError(f"{edges.parent} has {' and '.join(rivals)}; choose one with --labels")
    return matches[0] if matches else None


def files_of(source: Path) -> list[Path]:
    """Every file that reading the network in a file or a folder may open."""
    edges = edge_file(source) if source.is_dir() else source
    format_ = format_of(edges)
    found = [
        path for kind in ("nodes", "trips", "labels") for path in _matches(edges, format_, kind)
    ]
    found += [
        edges.with_name(name) for name in (saved_folder.SETTINGS_FILE, saved_folder.TURNS_FILE)
    ]
    found += filter(None, (table_beside(edges, name) for name in gmns.OTHER_TABLES))
    return [edges, *(path for path in found if path.is_file())]


def _matches(edges: Path, format_: Format, kind: str) -> list[Path]:
    if format_.companions == "none" or file_kind(edges) != "edges":
        return []
    loose = [end for other in FORMATS if other.companions == "any" for end in other.suffixes[:1]]
    files = files_in(edges.parent, [*loose, *TABLE_SUFFIXES, *format_.suffixes])
    networks = [path for path in files if file_kind(path) == "edges"]
    of_kind = [path for path in files if file_kind(path) == kind]
    matches = [path for path in of_kind if family(path) == family(edges)]
    if not matches and format_.companions == "any" and sum(map(format_.holds, networks)) == 1:
        matches = [path for path in of_kind if suffix(path) in (*loose, ".geojson")]
    if kind == "nodes" and not matches and all(map(family, networks)):
        matches = [path for path in of_kind if not family(path)]
    return matches


def _is_network(path: Path) -> bool:
    return any(format_.holds(path) for format_ in FORMATS)
