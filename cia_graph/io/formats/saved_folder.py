"""The folder that ``write_network`` makes, whose ``network.json`` records what CSV cannot."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.atomic import write_text
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.frames import edge_frame, label_header, node_frame
from cia_graph.io.networks.access import CLOSED, OPEN, asked_use, chosen_use, general_access
from cia_graph.io.networks.source import TOLL_MARKS, Source, Turns
from cia_graph.io.tables import cells
from cia_graph.io.tables.delimited import to_csv
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import Network, NetworkOptions
from cia_graph.network.units import METRES

SETTINGS_FILE, TURNS_FILE = "network.json", "banned_turns.csv"
VERSION = "cia_graph network 1"
_OPTION_TYPES = {"target": str, "kind": str, "unit": str, "group": str}


def read(path: Path, request: Request) -> Source:
    """The edges, with what the settings say of them."""
    saved, edges = _settings(path), request.load(path)

    def setting(key: str, kind: type) -> Any:
        return saved.get(key) if type(saved.get(key)) is kind else None

    defaults = {key: saved[key] for key, kind in _OPTION_TYPES.items() if setting(key, kind)}
    for key in ("include", "categorical"):
        defaults[key] = [name for name in setting(key, list) or () if name in edges.headers]
    turns = None
    if setting("banned_turns", bool):
        table = request.load(path.with_name(TURNS_FILE))
        rows = (cells.numbers(table.frame[table.require(n)])[0] for n in ("first_row", "next_row"))
        turns = Turns(
            *(np.nan_to_num(row, nan=-1).clip(-1, len(edges)).astype(int) for row in rows)
        )
    computed = setting("computed_from", str)
    return Source(
        edges=_for_use(edges, request.options),
        defaults=cast(NetworkOptions, defaults),
        columns={"street_name": names} if (names := setting("street_name", str)) else {},
        set_aside=TOLL_MARKS if setting("tolled", bool) else {},
        computed={defaults.get("target", ""): computed} if computed else {},
        length_unit=setting("length_unit", str) if setting("length_unit", str) in METRES else None,
        directions="listed",
        # The edges were saved for one use, which holds unless another is asked for.
        access=None if request.options.get("use") else np.full(len(edges), OPEN),
        use=setting("use", str),
        turns=turns,
        crs=setting("crs", str),
        geographic=setting("geographic", bool),
    )


def _for_use(edges: Table, options: NetworkOptions) -> Table:
    """For a use other than cars, an edge stays closed unless it was closed for being no road."""
    if chosen_use(options, also=[asked_use(options)]) == "car":
        return edges
    if "usable" not in (edges := edges.without(["destination_only"])).headers:
        return edges
    not_for_cars = general_access(edges, {}, {})[0] == CLOSED
    usable = np.where((edges.flags("usable") != 0) | not_for_cars, "true", "false")
    return replace(edges, frame=edges.frame.assign(usable=usable))


def _settings(edges: Path) -> dict[str, Any]:
    file = edges.with_name(SETTINGS_FILE)
    saved = read_json(file) if edges.name == "edges.csv" and file.is_file() else None
    return saved if isinstance(saved, dict) and saved.get("format") == VERSION else {}


FORMAT = Format(
    suffixes=(".csv",), recognises=lambda path: bool(_settings(path)), read=read, companions="named"
)


def write_network(network: Network, folder: str | Path) -> None:
    """Write ``edges.csv``, ``nodes.csv``, any ``trips.csv``, and ``network.json``.

    The last records what CSV cannot: which column is the label, which hold categories, and the
    units. Any banned turns go in ``banned_turns.csv``.

    ``read_network`` gives it all back, but for OpenStreetMap's ids of the points inside a line.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": [4.0, None]})
        >>> with TemporaryDirectory() as folder:
        ...     write_network(Network.from_frames(roads), folder)
        ...     sorted(file.name for file in Path(folder).iterdir())
        ['edges.csv', 'network.json', 'nodes.csv']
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
    # A table in which every edge is usable is read for cars without being told.
    if network.use and (network.use != "car" or network.usable is not None):
        settings["use"] = network.use
    if network.tolled is not None and "toll" not in edges:
        edges["toll"], settings["tolled"] = network.tolled, True
    if network.street_names is not None:
        column = "street_name"
        if column in edges:  # As a feature, whose categories are not spelt as the names are.
            column = settings["street_name"] = "street_name (text)"
        edges[column] = network.street_names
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
