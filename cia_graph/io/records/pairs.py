"""The ends of trips, as nodes or as points: pairs to route, lists of places, and demand."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.io.formats.tntp import TntpText, is_tntp
from cia_graph.io.records.time_columns import asked_times
from cia_graph.io.tables import cells
from cia_graph.io.tables.cells import split_ids
from cia_graph.io.tables.columns import PATH_NAMES, POINT_ROLES, ROLE_NAMES, letters
from cia_graph.io.tables.load import load_table
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import read_json, read_text, suffix
from cia_graph.network.ids import id_index, parse_id, parse_ids, spelling

_WEIGHT_NAMES = ("weight", "trips", "demand", "volume", "flow", "count")
_END_NAMES = ("source", "target", "origin", "destination", "sources", "targets", "nodes")
_PATH_ID_NAMES = ("path_id", "route_id", "trip_id", "path", "route", "trip")
_STEP_NAMES = {
    "nodes": ("node", "node_id"),
    "edges": tuple(name for name in ROLE_NAMES["id"] if name != "id"),
}
_ORDER_NAMES = ("order", "sequence", "seq", "step", "position")
_EDGE_WORDS = {letters(name) for name in ROLE_NAMES["edges"] + _STEP_NAMES["edges"]}
_HEADER_WORDS = _EDGE_WORDS.union(
    map(letters, PATH_NAMES + _PATH_ID_NAMES + _STEP_NAMES["nodes"] + ("depart",))
)


def read_pairs(
    path: str | Path,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    timed: bool = True,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a table of pairs of nodes or of points, or a TNTP trips file.

    The result has the ids in ``source`` and ``target``, or else the four coordinates from
    ``origin_x`` to ``destination_y``; ``weight`` if the file gives demand; and, unless ``timed`` is
    off, ``depart`` or ``arrive_by`` if it gives those.
    """
    path = Path(path).expanduser()
    if is_tntp(path):
        trips = TntpText.read(path, encoding).trips()
        return trips[trips["weight"] > 0].reset_index(drop=True)
    table = load_table(path, encoding=encoding, decimal=decimal, roles={})
    times = asked_times(table, day_first) if timed else {}
    ends = table.ends({})
    # Beside coordinates, these are as often the names of places, or times.
    if (ends is None or letters(ends[0]) in ("pickup", "orig")) and (points := table.points({})):
        pairs = pd.DataFrame(dict(zip(POINT_ROLES, _coordinates(table, points), strict=True)))
        return _weighted(pairs, table).assign(**times)
    return pairs_in(table).assign(**times)


def read_places(
    path: str | Path, *, encoding: str | None = None, decimal: str | None = None
) -> list[object]:
    """Read a list of nodes' ids, or of points, each of which is an ``(x, y)``.

    The file has a column of ids, or columns ``x`` and ``y``; or one id or point a line.
    """
    table = load_table(Path(path).expanduser(), encoding=encoding, decimal=decimal, roles={})
    return places_in(table)


def places_in(table: Table) -> list[object]:
    """The nodes' ids or the points in a table."""
    if not len(table):
        raise InputError(f"{table.name} names no node; put the header node above the ids")
    node = table.first_of(("node", "node_id", *_END_NAMES))
    axes = [column for role in ("x", "y") if (column := table.role(role, {}))]
    if table.headers == ["column 1", "column 2"]:
        axes = table.headers
    # Beside coordinates, a column called id or name is a depot's or a customer's own.
    if node is None and len(axes) == 2:
        return list(zip(*(axis.tolist() for axis in _coordinates(table, axes)), strict=True))
    node = node or table.role("node", {})
    if node is None and len(table.headers) > 1:
        raise InputError(f"{table.name} needs a column node, or x and y; it has {table.listing()}")
    if node is None and table.headers != ["column 1"]:
        raise InputError(f"{table.name}: is {table.listing()} a node? Put the header node above it")
    return list(_asked_ids(table.frame[node or "column 1"], textual=table.textual).tolist())


def pairs_in(table: Table) -> pd.DataFrame:
    """The pairs of nodes in a table, with any weights."""
    unnamed = table.headers[:2] == ["column 1", "column 2"] and len(table.headers) <= 3
    ends = ("column 1", "column 2") if unnamed else table.ends({})
    if ends is None:
        raise InputError(
            f"{table.name} needs the columns source and target, or {', '.join(POINT_ROLES)};"
            f" it has {table.listing()}"
        )
    if not len(table):
        raise InputError(f"{table.name} holds no pair")
    source, target = (_asked_ids(table.frame[end], textual=table.textual) for end in ends)
    if len(ends[0]) == 1 and all(isinstance(id_, str) and len(id_) == 1 for id_ in source):
        raise InputError(f"{table.name}: is {','.join(ends)} a pair? Put source,target above it")
    return _weighted(pd.DataFrame({"source": source, "target": target}), table)


def _coordinates(table: Table, columns: list[str]) -> list[Floats]:
    """A blank is left as NaN, so that it spoils only its own row."""
    if not len(table):
        raise InputError(f"{table.name} holds no pair")
    read = [cells.numbers(table.frame[column]) for column in columns]
    for column, (_, unreadable) in zip(columns, read, strict=True):
        table.reject(unreadable, column, "which is not a coordinate")
    return [values for values, _ in read]


def _weighted(pairs: pd.DataFrame, table: Table) -> pd.DataFrame:
    if (column := table.first_of((*_WEIGHT_NAMES, "column 3"))) and not table.blank(column).all():
        weights, unreadable = cells.numbers(table.frame[column])
        bad = unreadable | (weights < 0) | np.isinf(weights)
        table.reject(bad, column, "but a weight is a number from 0 up")
        pairs["weight"] = np.nan_to_num(weights)
    return pairs


def _asked_ids(column: pd.Series, *, textual: bool) -> pd.Index:
    """Each id is read on its own, so that a blank or mistyped one spoils only its own pair."""
    if column.dtype == np.int64:
        return pd.Index(column.to_numpy())
    codes, distinct = pd.factorize(column.astype(object).where(column.notna(), ""))
    return id_index(map(parse_id, distinct) if textual else distinct).take(codes)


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
        if column := table.first_of(ROLE_NAMES[role]):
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
