"""The roads, barriers and turn restrictions in an OpenStreetMap file, through pyosmium."""

import bz2
import re
from array import array
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from cia_graph.arrays import Ints
from cia_graph.errors import InputError
from cia_graph.extras import import_extra
from cia_graph.io import limits
from cia_graph.io.networks.access import is_crossing
from cia_graph.io.tables.text import read_bytes, suffix
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.paths import offsets_of

Tags = dict[str, str]

# Values of `highway` for what is not, or not yet, or no longer, a way to travel.
_NOT_WAYS = {"abandoned", "construction", "dismantled", "disused", "no", "planned", "platform"}
_NOT_WAYS |= {"proposed", "razed", "rest_area", "services"}
_UNITS_IN_A_DEGREE = 1e7
_BARRIER_KEYS = ("barrier", "access", "vehicle", "motor_vehicle", "motorcar")
_CHUNK = 1 << 24


@dataclass(frozen=True)
class Restriction:
    """A relation of type ``restriction``, with the ids of its members."""

    id: int
    tags: Tags
    from_ways: list[int]
    to_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]


@dataclass(frozen=True, eq=False)
class Extract:
    """What routing needs of a file.

    Attributes:
        way_ids: The id of each way.
        tags: The tags of each way.
        lines: The nodes of each way, with NaN for the place of one that the file leaves out.
        barriers: The tags of each node that is a barrier or limits access, by its id.
        restrictions: The turn restrictions.
    """

    way_ids: Ints
    tags: list[Tags]
    lines: EdgeLines
    barriers: dict[int, Tags]
    restrictions: list[Restriction]


def read_extract(path: Path) -> Extract:
    """Read a ``.pbf`` file, or XML that may be packed with gzip or bzip2."""
    osmium = import_extra("osmium", extra="osm", purpose="Reading OpenStreetMap")
    content = _unpacked(path)
    deleted = set() if is_pbf(path) else _deleted(content)
    try:
        return _read(
            osmium, osmium.io.FileBuffer(content, "pbf" if is_pbf(path) else "osm"), path, deleted
        )
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path} is not a whole OpenStreetMap file: {error}") from error


def is_pbf(path: Path) -> bool:
    """Whether a file is named as the binary format is."""
    return suffix(path) == ".pbf"


def _deleted(content: bytes) -> set[tuple[str, int]]:
    """The objects that an editor's file keeps but marks as gone. pyosmium passes over the mark."""
    found: set[tuple[str, int]] = set()
    if not re.search(rb"""action=["']delete|visible=["']false""", content):
        return found

    def start(kind: str, marks: dict[str, str]) -> None:
        if marks.get("action") == "delete" or marks.get("visible") == "false":
            found.add((kind, int(marks.get("id", 0))))

    def refuse(*_: object) -> None:
        raise ValueError("it defines XML entities")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse
    with suppress(expat.ExpatError, ValueError):  # pyosmium will say what is wrong.
        parser.Parse(content, True)
    return found


def _read(osmium: Any, file: Any, path: Path, deleted: set[tuple[str, int]]) -> Extract:
    def objects(kind: Any, keys: tuple[str, ...], *then: Any) -> Any:
        found = osmium.FileProcessor(file, kind)
        for step in (*then, osmium.filter.KeyFilter(*keys)):
            found = found.with_filter(step)
        return found

    # Nodes have a pass of their own, since Overpass writes them after their ways.
    store = osmium.index.create_map("flex_mem")
    locator = osmium.NodeLocationsForWays(store)
    locator.ignore_errors()
    barriers = {
        node.id: dict(node.tags)
        for node in objects(osmium.osm.NODE, _BARRIER_KEYS, locator)
        if ("node", node.id) not in deleted
    }
    # A file with no nodes may have their places in its ways, which the locator would blank.
    has_nodes = any(True for _ in osmium.FileProcessor(file, osmium.osm.NODE))

    tags: dict[int, Tags] = {}
    sizes, nodes = array("q"), array("q")
    for way in objects(osmium.osm.WAY, ("highway", "route"), *[locator] * has_nodes):
        is_new = way.visible and way.id not in tags and ("way", way.id) not in deleted
        if is_new and _is_travelled(way_tags := dict(way.tags)):
            tags[way.id] = way_tags
            sizes.append(len(way.nodes))
            for node in way.nodes:
                nodes.extend((node.ref, node.x, node.y))
            limits.check_shape(path, len(nodes) // 3, 3)
    ids, x, y = np.array(nodes, dtype=np.int64).reshape(-1, 3).T
    if (ids < 0).any():  # An editor's unsaved nodes, which the locator does not hold.
        every = osmium.FileProcessor(file, osmium.osm.NODE)
        new = {node.id: (node.location.x, node.location.y) for node in every if node.id < 0}
        for point in np.flatnonzero(ids < 0):
            x[point], y[point] = new.get(ids[point], (x[point], y[point]))
    points = np.column_stack([x, y]) / _UNITS_IN_A_DEGREE
    points[(np.abs(points) > (180, 90)).any(axis=1)] = np.nan
    points[np.isin(ids, [id_ for kind, id_ in deleted if kind == "node"])] = np.nan

    restrictions = [
        _restriction(relation)
        for relation in objects(osmium.osm.RELATION, ("type",))
        if relation.tags["type"].startswith("restriction")
        and ("relation", relation.id) not in deleted
    ]
    lines = EdgeLines(points, offsets_of(np.array(sizes, dtype=np.int64)), ids)
    return Extract(np.array(list(tags), np.int64), [*tags.values()], lines, barriers, restrictions)


def _is_travelled(tags: Tags) -> bool:
    if "highway" not in tags:
        return is_crossing(tags, "car")
    return tags["highway"] not in _NOT_WAYS and tags.get("area") != "yes"


def _restriction(relation: Any) -> Restriction:
    members = [(member.role, member.type, member.ref) for member in relation.members]
    wanted = ("from", "w"), ("to", "w"), ("via", "n"), ("via", "w")
    ids = ([member[2] for member in members if member[:2] == kind] for kind in wanted)
    return Restriction(relation.id, dict(relation.tags), *ids)


def _unpacked(path: Path) -> bytes:
    if path.suffix.lower() != ".bz2":
        return read_bytes(path)
    content = bytearray()
    try:
        with bz2.open(path) as file:
            while chunk := file.read(_CHUNK):
                content += chunk
                limits.check_size(path, len(content), packed=path.stat().st_size)
    except (OSError, EOFError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return bytes(content)
