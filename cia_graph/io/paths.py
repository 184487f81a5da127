"""Files of whole paths, each a list of node ids."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.text import read_json, read_text, suffix
from cia_graph.network.ids import id_index, parse_ids

_WHOLE_PATH_NAMES = ("nodes", "node_sequence", "node_ids")
_PATH_ID_NAMES = ("path_id", "route_id", "trip_id", "path", "route", "trip")
_NODE_NAMES = ("node", "node_id")
_ORDER_NAMES = ("order", "sequence", "seq", "step", "position")
_HEADER_WORDS = {letters(name) for name in _WHOLE_PATH_NAMES + _PATH_ID_NAMES + _NODE_NAMES}


def read_paths(path: str | Path, *, encoding: str | None = None) -> list[list[object]]:
    """Read paths, each a list of node ids in travel order.

    The file has one path a line; or a ``nodes`` column; or one row for each node, under ``path``
    and ``node``; or it is JSON, with a list of lists or what ``route`` printed.
    """
    path = Path(path).expanduser()
    if suffix(path) == ".json":
        return _json_paths(path, encoding)
    if suffix(path) in (".xlsx", ".xlsm", ".parquet", ".pq", ".geojson"):
        paths = _table_paths(path, encoding)
    else:
        text = read_text(path, encoding)
        lines = [line for line in text.split("\n") if not line.lstrip().startswith("#")]
        if lines and lines[0].strip().casefold() in _HEADER_WORDS and '"' not in text:
            del lines[0]  # Under a header of one word, every separator parts nodes.
        headers = (cell for line in lines[:20] for cell in re.split(r"[,;\t|]", line))
        if any(letters(cell) in _HEADER_WORDS for cell in headers):
            paths = _table_paths(path, encoding)
        else:
            paths = [nodes for line in lines if (nodes := _split(line))]
    if not paths:
        raise InputError(f"{path} holds no path")
    ids = iter(parse_ids(node for nodes in paths for node in nodes).tolist())
    return [[next(ids) for _ in nodes] for nodes in paths]


def _split(text: str) -> list[str]:
    """The ids in "1 2 3", "1,2,3", "1 -> 2 -> 3" or "[1, 2, 3]"."""
    text = re.sub(r"->|→", "\t", text.strip())
    quote = "'" if text.startswith("['") else '"'
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    bare = re.sub(f"{quote}[^{quote}]*{quote}", "", text)
    separator = next((mark for mark in "\t;,|" if mark in bare), " ")
    try:
        (row,) = csv.reader([text], delimiter=separator, quotechar=quote, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"cannot read the path that starts {text[:40]!r}: {error}") from error
    return [node.strip() for node in row if node.strip()]


def _table_paths(path: Path, encoding: str | None) -> list[list[str]]:
    # The path "1 117" is not the number 1117.
    whole_path_names = (*_WHOLE_PATH_NAMES, "path", "route")
    table = load_table(path, encoding=encoding, verbatim=whole_path_names)
    path_id, node = table.first_of(_PATH_ID_NAMES), table.first_of(_NODE_NAMES)
    if path_id and node:
        steps = pd.DataFrame({"path": table.ids(path_id).factorize()[0], "node": table.ids(node)})
        if order := table.first_of(_ORDER_NAMES):
            steps["order"] = cells.numbers(table.frame[order])[0]
            table.reject(steps["order"].isna().to_numpy(), order, "which is not a number")
            steps = steps.sort_values("order", kind="stable")
        return [list(map(str, nodes)) for _, nodes in steps.groupby("path")["node"]]
    if (column := table.first_of(whole_path_names)) is None:
        raise InputError(
            f"{table.name} needs a column nodes, or columns path and node; it has {table.listing()}"
        )
    paths = [
        list(map(str, cell)) if pd.api.types.is_list_like(cell) else _split(text)
        for cell, text in zip(table.frame[column], cells.texts(table.frame[column]), strict=True)
    ]
    table.reject(np.array([not nodes for nodes in paths]), column, "which names no node")
    return paths


def _json_paths(path: Path, encoding: str | None) -> list[list[object]]:
    document = read_json(path, encoding)
    if isinstance(document, dict):
        document = document.get("routes", document.get("paths"))
    if not isinstance(document, list) or not document:
        raise InputError(f"{path} holds no list of paths")
    paths: list[Any] = [item.get("nodes") if isinstance(item, dict) else item for item in document]
    for number, nodes in enumerate(paths, 1):
        if not (
            nodes and isinstance(nodes, list) and all(type(n) in (int, float, str) for n in nodes)
        ):
            raise InputError(f"{path}, path {number}: expected a list of node ids")
    return [id_index(nodes).tolist() for nodes in paths]
