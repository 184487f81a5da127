"""An extract's ways, cut at their junctions into edges."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import InputError
from cia_graph.io.build.source import Source
from cia_graph.io.build.uses import chosen_use
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.osm.extract import Tags, read_extract
from cia_graph.io.formats.osm.feeds import Streets, edge_ids
from cia_graph.io.formats.osm.tags import blocks, sides
from cia_graph.io.formats.osm.turns import Links, banned_turns
from cia_graph.io.formats.xml import root_tag
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix
from cia_graph.network.geometry import WGS84, EdgeLines
from cia_graph.network.paths import offsets_of, ranges


def read(path: Path, request: Request) -> Source:
    """An edge for each direction in which a way runs between two junctions."""
    use, extract = chosen_use(request.options), read_extract(path)
    closed = [node for node, tags in extract.barriers.items() if blocks(tags, use)]
    streets, way = _streets(extract.lines, closed)
    if not len(streets):
        raise InputError(f"{path} has no roads: no way has a highway tag and two of its nodes")
    rows = _sides(extract.tags, use).iloc[(2 * way[:, None] + [0, 1]).ravel()]
    street, backwards = np.divmod(np.flatnonzero(rows["exists"]), 2)
    rows = rows[rows["exists"]]
    lines = streets.take(street, backwards == 1)
    nodes = np.asarray(lines.point_ids)
    links = Links(
        extract.way_ids[way[street]],
        nodes[lines.offsets[:-1]],
        nodes[lines.offsets[1:] - 1],
        street,
    )
    ids = edge_ids(links.way, street - np.searchsorted(way, way)[street], backwards == 1)
    frame = rows.drop(columns=["exists", "usable"]).set_axis(links.way)
    frame = frame.assign(
        edge_id=ids,
        from_node_id=links.tail,
        to_node_id=links.head,
        length=lines.lengths(geographic=True),
    )
    usable = rows["usable"].to_numpy()
    return Source(
        edges=Table(frame, str(path), row_word="way"),
        units={"length": "m", "maxspeed": "km/h"},
        directions="listed",
        usable=usable,
        turns=banned_turns(extract, links, closed, use, str(path)),
        geometry=lines,
        crs=WGS84,
        rewrite_labels=partial(Streets(ids, lines, usable).by_edge, options=request.options),
    )


def _streets(ways: EdgeLines, closed: list[int]) -> tuple[EdgeLines, Ints]:
    """The stretches between junctions, barriers and missing nodes; and the way of each."""
    nodes, way = np.asarray(ways.point_ids), ways.owner
    kept = (np.diff(nodes, prepend=0) != 0) | (np.diff(way, prepend=-1) != 0)
    nodes, way, points = nodes[kept], way[kept], ways.points[kept]
    placed = ~np.isnan(points[:, 0])
    onward = np.append((way[1:] == way[:-1]) & placed[1:], False) & placed
    inward = np.roll(onward, 1)
    stop = pd.Index(nodes).duplicated(keep=False) | np.isin(nodes, closed) | (onward != inward)
    first, last = np.flatnonzero(stop & onward), np.flatnonzero(stop & inward)
    chosen = ranges(first, last - first + 1)
    return EdgeLines(points[chosen], offsets_of(last - first + 1), nodes[chosen]), way[first]


def _sides(ways: list[Tags], use: str) -> pd.DataFrame:
    """Two rows for each way: forwards, then backwards."""
    frame = pd.DataFrame([vars(side) for tags in ways for side in sides(tags, use)])
    return frame.astype({"highway": "category"})


def _is_osm(path: Path) -> bool:
    if suffix(path) == ".bz2":
        return path.name.lower().endswith(".osm.bz2")
    return suffix(path) != ".xml" or root_tag(path) == "osm"


FORMAT = Format(suffixes=(".pbf", ".osm", ".xml", ".bz2"), read=read, recognises=_is_osm)
