"""A network as a folder of CSV files, which ``read_network`` gives back."""

import json
from pathlib import Path
from typing import cast

from cia_graph.errors import InputError
from cia_graph.io.atomic import write_text
from cia_graph.io.build.options import NetworkOptions, listed
from cia_graph.io.frames import edge_frame, label_header, node_frame
from cia_graph.io.tables.delimited import to_csv
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json
from cia_graph.network.network import Network

_SETTINGS_FILE = "network.json"
_FORMAT = "cia_graph network 1"
_SAVED_TYPES = {"target": str, "kind": str, "group": str, "geographic": bool}


def write_network(network: Network, folder: str | Path) -> None:
    """Write ``edges.csv``, ``nodes.csv``, any ``trips.csv``, and ``network.json``.

    The last records what CSV cannot: which column is the label, and which hold categories.
    """
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    edges = edge_frame(network)
    features = list(edges.columns[len(edges.columns) - network.features.shape[1] :])
    settings = {
        "format": _FORMAT,
        "target": label_header(network),
        "kind": network.kind,
        "geographic": network.geographic,
        "include": features,
        "categorical": [name for name in features if edges[name].dtype == "category"],
    }
    if network.group is not None:
        settings["group"] = "group"
    files = {"edges.csv": to_csv(edges), "nodes.csv": to_csv(node_frame(network))}
    if network.trips is not None:
        ends = {end: network.node_ids[network.trips[end]] for end in ("source", "target")}
        files["trips.csv"] = to_csv(network.trips.assign(**ends))
    files[_SETTINGS_FILE] = json.dumps(settings, indent=2) + "\n"
    for name, text in files.items():
        write_text(folder / name, text)


def saved_options(path: Path, edges: Table, options: NetworkOptions) -> NetworkOptions:
    """``options``, filled in from what ``write_network`` left beside the edges at ``path``."""
    file = path.with_name(_SETTINGS_FILE)
    saved = read_json(file) if path.name == "edges.csv" and file.is_file() else None
    if not isinstance(saved, dict) or saved.get("format") != _FORMAT:
        return options
    merged = {key: saved[key] for key, kind in _SAVED_TYPES.items() if type(saved.get(key)) is kind}
    label = edges.find(options.get("target") or merged.get("target", ""))
    if label != merged.get("target"):
        merged.pop("kind", None)
    given = {key: value for key, value in options.items() if value not in (None, (), [])}
    for key in ("include", "categorical"):
        if isinstance(saved.get(key), list):
            kept = [name for name in saved[key] if name in edges.headers and name != label]
            given[key] = kept + listed(options, key)
    return cast(NetworkOptions, merged | given)
