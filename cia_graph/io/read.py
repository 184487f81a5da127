"""Reading a network from a file and those beside it, a public name or another library's object."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.io import datasets
from cia_graph.io.formats import gmns, saved_folder
from cia_graph.io.formats.format import (
    Format,
    Request,
    family,
    file_kind,
    files_in,
    name_words,
    table_beside,
)
from cia_graph.io.formats.networkx import read_graph
from cia_graph.io.formats.pyg import read_data
from cia_graph.io.formats.registry import FORMATS, SCHEMAS, format_of, open_table
from cia_graph.io.networks.assembly import build_network
from cia_graph.io.networks.source import Source, check_options
from cia_graph.io.records.pairs import pairs_in
from cia_graph.io.tables.load import TABLE_SUFFIXES, dataset_parts
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix
from cia_graph.network.network import Network, NetworkOptions

_Given: TypeAlias = str | Path | pd.DataFrame | None


def read_network(
    source: str | Path,
    *,
    labels: str | Path | pd.DataFrame | None = None,
    nodes: str | Path | pd.DataFrame | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    **options: Unpack[NetworkOptions],
) -> Network:
    """Read a network. Edges without a label are the unknown ones.

    Args:
        source: A TNTP or GMNS folder, a folder with ``edges.csv``, a table of edges, a line
            layer, a GraphML, OpenStreetMap or SUMO file, or the name of a public network such as
            ``"anaheim"``.
        labels: A table of labels, matched to the edges by id or by ends.
        nodes: A table of nodes, where it does not lie beside the edges under a known name.
        encoding: The files' encoding, where it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, where the files leave it in doubt.
        sheet: The sheet of a workbook that holds the edges.
        layer: The layer that holds the edges, in a file that has several.
        **options: ``target``, which names the label, and the rest of ``NetworkOptions``.

    Raises:
        InputError: If a file cannot be used. The message names the file, the row and the cause.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "edges.csv").write_text("from,to,minutes\\n1,2,4\\n2,3,\\n")
        ...     read_network(folder, target="minutes").label.tolist()
        [4.0, nan]
    """
    check_options(options)
    path, public = _locate(source)
    if public in datasets.PAPER_CUTS:
        options["target"] = options.get("target") or "log-volume"
    name = public or (path.resolve().name if path.is_dir() else path.name.partition(".")[0])
    request = Request(options, encoding, decimal, sheet, layer)
    tables = _read_files(edge_file(path) if path.is_dir() else path, nodes, labels, request)
    if public not in datasets.PAPER_CUTS:
        return _network(tables, labels, request, name)
    with warnings.catch_warnings():  # Leaving out empty links is part of the cut.
        warnings.filterwarnings("ignore", ".*has no logarithm", DataWarning)
        return datasets.paper_cut(_network(tables, labels, request, name), public)


def read_frames(
    edges: pd.DataFrame, nodes: pd.DataFrame | None, labels: _Given, options: NetworkOptions
) -> Network:
    """See ``Network.from_frames``."""
    node_table = None if nodes is None else Table.of(nodes, "nodes")
    return _network(
        Source(edges=Table.of(edges, "edges"), nodes=node_table), labels, Request(options)
    )


def read_networkx(graph: Any, labels: _Given, options: NetworkOptions) -> Network:
    """See ``Network.from_networkx``."""
    return _network(read_graph(graph), labels, Request(options))


def read_pyg(data: Any, labels: _Given, options: NetworkOptions) -> Network:
    """See ``Network.from_pyg``."""
    request = Request(options)
    return _network(read_data(data, request), labels, request)


def _locate(source: str | Path) -> tuple[Path, str | None]:
    """The file or folder to read, and its public name if it was asked for by one."""
    if not isinstance(source, str | Path):
        raise InputError(
            f"expected a path or a name, not {type(source).__name__}; for objects, use"
            " Network.from_frames, Network.from_networkx or Network.from_pyg"
        )
    path = Path(source).expanduser()
    if str(source) and path.exists():
        return path, None
    if name := datasets.public_name(str(source)):
        return datasets.public_folder(name), name
    if path.name == str(source) and (folder := datasets.local_folder(path.name)):
        return folder, None
    raise InputError(
        f"there is no file or folder {str(source)!r}, nor a public network of that name"
        f" ({', '.join(datasets.FOLDERS)})"
    )


def _read_files(path: Path, nodes: _Given, labels: _Given, request: Request) -> Source:
    """What a file of edges holds, with the tables that are given or that lie beside it."""
    format_ = format_of(path)
    source = replace(format_.read(path, request), path=path)
    request = replace(request, sheet=None, layer=None)
    if nodes is not None:  # The format's coordinate system is not that of the user's table.
        source = replace(source, nodes=open_table(nodes, "nodes", request))
        source = source if source.geometry is not None else replace(source, crs=None)
    elif source.nodes is None and (found := companion(path, format_, "nodes")):
        source = replace(source, nodes=open_table(found, "nodes", request))
    if labels is None and (found := companion(path, format_, "labels")):
        source = replace(source, labels=open_table(found, "labels", request))
    if found := companion(path, format_, "trips"):
        with _trips_are_optional():
            source = replace(source, trips=open_table(found, "trips", request))
    return source


def _network(source: Source, labels: _Given, request: Request, name: str = "network") -> Network:
    check_options(request.options)
    for describe in SCHEMAS:
        source = describe(source, request)
    plain = replace(request, sheet=None, layer=None)
    label_table = None if labels is None else open_table(labels, "labels", plain)
    network = build_network(source, label_table, request.options, name=name)
    if source.trips is not None:
        with _trips_are_optional():
            pairs = pairs_in(source.trips)
            network = _with_trips(network, pairs, mark_zones=source.trips_mark_zones)
    return network


@contextmanager
def _trips_are_optional() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warn(f"{error}; going on without trips")


def _with_trips(network: Network, pairs: pd.DataFrame, *, mark_zones: bool) -> Network:
    source, target = (network.node_positions(pairs[end]) for end in ("source", "target"))
    trips = pd.DataFrame({"source": source, "target": target, "weight": pairs.get("weight", 1.0)})
    trips = trips[(source >= 0) & (target >= 0) & (source != target) & (trips["weight"] > 0)]
    is_end = np.isin(np.arange(network.n_nodes), [source, target])
    return replace(
        network,
        trips=trips.reset_index(drop=True) if len(trips) else None,
        zone=network.zone | (is_end & mark_zones),
    )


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
    if dataset_parts(folder) and (suffix(folder) in TABLE_SUFFIXES or not named):
        return folder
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
    return [edges, *(path for path in found if path.is_file()), *dataset_parts(edges)]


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
