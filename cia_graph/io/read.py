"""Reading a network from a file, a folder or a public name."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from cia_graph.errors import DataWarning, InputError
from cia_graph.io import datasets
from cia_graph.io.build.network import build_network
from cia_graph.io.build.options import NetworkOptions
from cia_graph.io.files import find_files, is_tntp
from cia_graph.io.formats import tntp
from cia_graph.io.formats.tntp_text import FLOW_COLUMNS, NODE_COLUMNS, TntpText
from cia_graph.io.pairs import demand_between_nodes
from cia_graph.io.tables.excel import has_sheet
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix
from cia_graph.io.write import saved_options
from cia_graph.network.network import Network


def read_network(
    source: str | Path,
    *,
    labels: str | Path | pd.DataFrame | None = None,
    nodes: str | Path | pd.DataFrame | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Unpack[NetworkOptions],
) -> Network:
    """Read a network. Edges without a label are the unknown ones.

    Args:
        source: A TNTP or GMNS folder, a folder with ``edges.csv``, a table of edges, a GraphML
            file, or the name of a public network such as ``"anaheim"``.
        labels: A table of labels, matched to the edges by id or by ends.
        nodes: A table of nodes, where it does not lie beside the edges under a usual name.
        encoding: The files' encoding, where it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, where the files leave it in doubt.
        sheet: The sheet of a workbook that holds the edges.
        **options: ``target``, which names the label, and the rest of ``NetworkOptions``.

    Raises:
        InputError: If a file cannot be used. The message names the file, the row and the cause.
    """
    path, public = _locate(source)
    if public in datasets.PAPER_CUTS:
        options["target"] = options.get("target") or "log-volume"
    files = find_files(path, labelled=labels is not None)
    if has_sheet(files.edges, "nodes"):
        files = replace(files, nodes=files.edges)
    reader = _Reader(encoding, decimal, options.get("columns") or {})
    node_table = reader.table(files.nodes if nodes is None else nodes, "nodes", NODE_COLUMNS)
    label_table = reader.table(files.labels if labels is None else labels, "labels", FLOW_COLUMNS)
    trips = reader.trips(files.trips, node_table)
    name = public or (path.resolve().name if path.is_dir() else path.name.partition(".")[0])

    if is_tntp(files.edges):
        net, links = tntp.read_links(files.edges, encoding)
        if label_table is None and not links.find(options.get("target") or "cost"):
            label_table = tntp.no_flows()
        with warnings.catch_warnings():
            if public in datasets.PAPER_CUTS:  # Leaving out empty links is part of the cut.
                warnings.filterwarnings("ignore", ".*has no logarithm", DataWarning)
            network = build_network(links, node_table, label_table, options, name=name)
        network = tntp.mark_zones(network, net, trips)
    elif suffix(files.edges) in (".graphml", ".xml"):
        from cia_graph.io.formats.graphml import read_graphml

        edges, own_nodes, in_degrees = read_graphml(files.edges, encoding)
        if options.get("geographic") is None and node_table is None:
            options["geographic"] = in_degrees
        network = build_network(edges, node_table or own_nodes, label_table, options, name=name)
    else:
        edges = reader.load(files.edges, sheet)
        options = saved_options(files.edges, edges, options)
        network = build_network(edges, node_table, label_table, options, name=name)

    network = _with_trips(network, trips)
    return datasets.paper_cut(network, public) if public in datasets.PAPER_CUTS else network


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


@dataclass(frozen=True)
class _Reader:
    """Reads one network's files, all in the same way."""

    encoding: str | None
    decimal: str | None
    roles: Mapping[str, str]

    def load(self, path: Path, sheet: str | None = None) -> Table:
        return load_table(
            path, encoding=self.encoding, decimal=self.decimal, sheet=sheet, roles=self.roles
        )

    def table(
        self, source: str | Path | pd.DataFrame | None, name: str, tntp_columns: list[str]
    ) -> Table | None:
        if source is None:
            return None
        if not isinstance(source, str | Path):
            return Table.of(source, name)
        path = Path(source).expanduser()
        if is_tntp(path):
            return TntpText.read(path, self.encoding).table(tntp_columns)
        return self.load(path, name if has_sheet(path, name) else None)

    def trips(self, path: Path | None, nodes: Table | None) -> pd.DataFrame | None:
        if path is None:
            return None
        try:
            if is_tntp(path):  # Its zeros still say which nodes are zones.
                return TntpText.read(path, self.encoding).trips()
            return demand_between_nodes(self.load(path), nodes)
        except InputError as error:
            warnings.warn(f"{error}; going on without trips", DataWarning, stacklevel=3)
            return None


def _with_trips(network: Network, pairs: pd.DataFrame | None) -> Network:
    if pairs is None:
        return network
    source, target = (network.node_positions(pairs[end]) for end in ("source", "target"))
    trips = pd.DataFrame({"source": source, "target": target, "weight": pairs.get("weight", 1.0)})
    trips = trips[(source >= 0) & (target >= 0) & (source != target) & (trips["weight"] > 0)]
    return replace(network, trips=trips.reset_index(drop=True) if len(trips) else None)
