"""A network as a folder of CSV files, which ``read_network`` gives back."""

import json
from pathlib import Path

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.atomic import write_text
from cia_graph.io.formats.saved_folder import SETTINGS_FILE, TURNS_FILE, VERSION
from cia_graph.io.frames import edge_frame, label_header, node_frame
from cia_graph.io.tables.delimited import to_csv
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import Network


def write_network(network: Network, folder: str | Path) -> None:
    """Write ``edges.csv``, ``nodes.csv``, any ``trips.csv``, and ``network.json``.

    The last records what CSV cannot: which column is the label, which hold categories, and the
    units. Any banned turns go in ``banned_turns.csv``.
    """
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    edges = edge_frame(network)
    features = list(edges.columns[len(edges.columns) - network.features.shape[1] :])
    settings = {
        "format": VERSION,
        "target": label_header(network),
        "kind": network.kind,
        "geographic": network.geographic,
        "include": features,
        "categorical": [name for name in features if edges[name].dtype == "category"],
    }
    for name in ("unit", "length_unit", "crs", "computed_from"):
        if getattr(network, name) is not None:
            settings[name] = getattr(network, name)
    if network.usable is not None:
        edges["usable"] = network.usable
    if network.geometry is not None:
        edges["geometry"] = _as_text(network.geometry)
    if network.group is not None:
        settings["group"] = "group"
    files = {"edges.csv": to_csv(edges), "nodes.csv": to_csv(node_frame(network))}
    if network.trips is not None:
        ends = {end: network.node_ids[network.trips[end]] for end in ("source", "target")}
        files["trips.csv"] = to_csv(network.trips.assign(**ends))
    if network.banned_turns is not None:
        settings["banned_turns"] = True
        turns = pd.DataFrame(network.banned_turns, columns=["first_row", "next_row"])
        files[TURNS_FILE] = to_csv(turns)
    files[SETTINGS_FILE] = json.dumps(settings, indent=2) + "\n"
    for name, text in files.items():
        write_text(folder / name, text)


def _as_text(lines: EdgeLines) -> list[str]:
    """Each line in well-known text."""
    points = (", ".join(f"{x} {y}" for x, y in lines[edge].tolist()) for edge in range(len(lines)))
    return [text and f"LINESTRING ({text})" for text in points]
