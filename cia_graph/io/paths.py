"""Files of whole paths, each a list of node ids or of edge ids."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.evidence.columns import PATH_NAMES, RECORD_NAMES
from cia_graph.io.evidence.time_columns import asked_times
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.lists import split_ids
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json, read_text, suffix
from cia_graph.network.ids import id_index, parse_ids, spelling

_PATH_ID_NAMES = ("path_id", "route_id", "trip_id", "path", "route", "trip")
_STEP_NAMES = {"nodes": ("node", "node_id"), "edges": ("edge", "edge_id", "link", "link_id")}
_ORDER_NAMES = ("order", "sequence", "seq", "step", "position")
_EDGE_WORDS = {letters(name) for name in RECORD_NAMES["edges"] + _STEP_NAMES["edges"]}
_HEADER_WORDS = _EDGE_WORDS.union(
    map(letters, PATH_NAMES + _PATH_ID_NAMES + _STEP_NAMES["nodes"] + ("depart",))
)


def read_path_table(
    path: str | Path,
    *,
    encoding: str | None = None,
    timed: bool = True,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read paths, as lists of ids in travel order under ``nodes`` or under ``edges``.

    The file has one path of nodes a line; or a column ``nodes`` or ``edges``; or one row for each
    step, under ``path`` and ``node`` or ``edge``; or it is JSON, with a list of lists or what
    ``route`` printed. Unless ``timed`` is off, a ``depart`` or ``arrive_by`` in it is kept.
    """
    path = Path(path).expanduser()
    table: Table | None
    if suffix(path) == ".json":
        table, noun, paths = _json_paths(path, encoding)
    else:
        table, noun, texts = _written_paths(path, encoding)
        if not texts:
            raise InputError(f"{path} holds no path")
        ids = iter(parse_ids(id_ for steps in texts for id_ in steps).tolist())
        paths = [[next(ids) for _ in steps] for steps in texts]
    times = asked_times(table, day_first) if timed and table is not None else {}
    return pd.DataFrame({noun: pd.Series(paths, dtype=object), **times})


def read_paths(path: str | Path, *, encoding: str | None = None) -> list[list[object]]:
    """Read paths of node ids, from any file that ``read_path_table`` reads."""
    paths = read_path_table(path, encoding=encoding, timed=False)
    if "nodes" not in paths:
        raise InputError(f"{path} lists edges, but these paths must be lists of nodes")
    return list(paths["nodes"])


def _written_paths(path: Path, encoding: str | None) -> tuple[Table | None, str, list[list[str]]]:
    """The table with one row a path, if the file is one; what the paths list; and the paths."""
    if suffix(path) in (".xlsx", ".xlsm", ".parquet", ".pq", ".geojson"):
        return _table_paths(path, encoding)
    text, header = read_text(path, encoding), ""
    lines = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] != "#"]
    if lines and letters(lines[0]) in _HEADER_WORDS and '"' not in text:
        header = letters(lines.pop(0))  # Under a header of one word, every separator parts ids.
    headers = (cell for line in lines[:20] for cell in re.split(r"[,;\t|]", line))
    if any(letters(cell) in _HEADER_WORDS for cell in headers):
        return _table_paths(path, encoding)
    paths = [ids for line in lines if (ids := split_ids(line))]
    return None, "edges" if header in _EDGE_WORDS else "nodes", paths


def _table_paths(path: Path, encoding: str | None) -> tuple[Table, str, list[list[str]]]:
    # The path "1 117" is not the number 1117.
    table = load_table(path, encoding=encoding, verbatim=PATH_NAMES)
    for noun, names in _STEP_NAMES.items():
        if (path_id := table.first_of(_PATH_ID_NAMES)) and (step := table.first_of(names)):
            return _gathered_steps(table, noun, path_id, step)
    for role in ("nodes", "edges", "path"):
        if column := table.first_of(RECORD_NAMES[role]):
            noun = "edges" if role == "edges" else "nodes"
            paths = [list(map(spelling, split_ids(cell))) for cell in table.frame[column]]
            table.reject(
                np.array([not ids for ids in paths]), column, f"which names no {noun[:-1]}"
            )
            return table, noun, paths
    raise InputError(
        f"{table.name} needs a column nodes or edges, or columns path and node;"
        f" it has {table.listing()}"
    )


def _gathered_steps(
    table: Table, noun: str, path_id: str, step: str
) -> tuple[Table, str, list[list[str]]]:
    """Paths from one row a step. Each path's first row stands for it in the table."""
    steps = pd.DataFrame({"path": table.ids(path_id).factorize()[0], "id": table.ids(step)})
    if order := table.first_of(_ORDER_NAMES):
        steps["order"] = cells.numbers(table.frame[order])[0]
        table.reject(steps["order"].isna().to_numpy(), order, "which is not a number")
        steps = steps.sort_values("order", kind="stable")
    runs = [ids for _, ids in steps.groupby("path")["id"]]
    firsts = np.array([ids.index[0] for ids in runs], dtype=np.int64)
    return table.take(firsts), noun, [list(map(str, ids)) for ids in runs]


def _json_paths(path: Path, encoding: str | None) -> tuple[Table, str, list[list[object]]]:
    document = read_json(path, encoding)
    if isinstance(document, dict):
        document = document.get("routes", document.get("paths"))
    if not isinstance(document, list) or not document:
        raise InputError(f"{path} holds no list of paths")
    items = [item if isinstance(item, dict) else {"nodes": item} for item in document]
    noun = "edges" if "edges" in items[0] and "nodes" not in items[0] else "nodes"
    paths: list[Any] = [item.get(noun) for item in items]
    for number, ids in enumerate(paths, 1):
        if not (ids and isinstance(ids, list) and all(type(n) in (int, float, str) for n in ids)):
            raise InputError(f"{path}, path {number}: expected a list of {noun[:-1]} ids")
    times = {key: [str(item.get(key) or "") for item in items] for key in ("depart", "arrive_by")}
    table = Table(pd.DataFrame(times, index=range(1, len(items) + 1)), str(path), row_word="path")
    return table, noun, [id_index(ids).tolist() for ids in paths]
