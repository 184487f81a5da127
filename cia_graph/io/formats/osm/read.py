"""An extract's ways, cut at their junctions into edges, with the rules that their tags give."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import InputError, warn
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.formats.osm.extract import Extract, Restriction, Tags, read_extract
from cia_graph.io.formats.osm.feeds import Streets, edge_ids
from cia_graph.io.formats.xml import root_tag
from cia_graph.io.networks.access import (
    CLOSED,
    DESTINATION,
    MOTOR,
    OPEN,
    SIZE_LIMITS,
    VEHICLES,
    chosen_use,
    stated_access,
    way_access,
)
from cia_graph.io.networks.features import quantity, speed_limit
from cia_graph.io.networks.osm_values import crossing_seconds, too_tight_for_a_car
from cia_graph.io.networks.source import TOLL_MARKS, Source, Turns
from cia_graph.io.tables.table import Table
from cia_graph.io.tables.text import suffix
from cia_graph.network.geometry import WGS84, EdgeLines
from cia_graph.network.paths import offsets_of, ranges

_ONE_WAY = dict.fromkeys(("yes", "true", "1"), (True, False))
_ONE_WAY |= dict.fromkeys(("-1", "reverse"), (False, True))
# Who passes each barrier that has no access tags. As in OSRM, any other stops motor traffic.
_PASSED_BY = dict.fromkeys(
    ("gate", "lift_gate", "cattle_grid", "toll_booth", "border_control"), MOTOR
)
_PASSED_BY |= dict.fromkeys(("sally_port", "entrance", "arch", "no"), MOTOR)
_PASSED_BY |= {"height_restrictor": {"car"}, "bus_trap": {"bus"}, "sump_buster": {"bus", "truck"}}
_LOWERED = {("bollard", "rising"), ("kerb", "lowered"), ("kerb", "flush"), ("kerb", "no")}
_LOWERED |= {("sensory", "audible"), ("sensory", "audio")}  # A fence of sound, for livestock.
_STOPPING_ALL = {"wall", "fence", "yes"}
_TIME_KEYS = {"time", "day_on", "hour_on"}


def read(path: Path, request: Request) -> Source:
    """An edge for each direction in which a way runs between two junctions."""
    use, extract = chosen_use(request.options), read_extract(path)
    passages = {node: _passage(tags, use) for node, tags in extract.barriers.items()}
    closed, guarded = (
        [node for node in passages if passages[node] == level] for level in (CLOSED, DESTINATION)
    )
    streets, way = _streets(extract.lines, closed + guarded)
    if not len(streets):
        raise InputError(f"{path} has no roads: no way has a highway tag and two of its nodes")
    rows = _sides(extract.tags, use).iloc[(2 * way[:, None] + [0, 1]).ravel()]
    street, backwards = np.divmod(np.flatnonzero(rows["exists"]), 2)
    rows = rows[rows["exists"]]
    lines = streets.take(street, backwards == 1)
    nodes = _across_180(np.asarray(lines.point_ids), lines.points)
    links = Links(
        extract.way_ids[way[street]],
        nodes[lines.offsets[:-1]],
        nodes[lines.offsets[1:] - 1],
        street,
    )
    ids = edge_ids(links.way, street - np.searchsorted(way, way)[street], backwards == 1)
    frame = rows.drop(columns=["exists", "access"]).set_axis(links.way)
    frame = frame.assign(
        edge_id=ids,
        from_node_id=links.tail,
        to_node_id=links.head,
        length=lines.lengths(geographic=True),
    )
    stated = [
        np.nan if "highway" in tags else crossing_seconds(tags.get("duration", ""))
        for tags in extract.tags
    ]
    lengths = streets.lengths(geographic=True)
    seconds = (np.array(stated)[way] * lengths / np.bincount(way, lengths)[way].clip(1e-9))[street]
    frame["maxspeed"] = np.where(
        seconds > 0, 3.6 * frame["length"] / seconds.clip(1e-9), frame["maxspeed"]
    )
    # A gate for residents makes its own street theirs, but not the others at a junction.
    ends = np.concatenate([links.tail, links.head])
    gated = np.isin(ends, guarded)
    gated[gated] = (
        pd.Series(np.tile(street, 2)[gated]).groupby(ends[gated]).transform("nunique") <= 2
    )
    gated = gated[: len(street)] | gated[len(street) :]
    access = np.minimum(rows["access"].to_numpy(), np.where(gated, DESTINATION, OPEN))
    _warn_of_conditions(extract, use, str(path))
    return Source(
        edges=Table(frame, str(path), row_word="way"),
        set_aside=TOLL_MARKS,
        units={"length": "m", "maxspeed": "km/h"},
        directions="listed",
        access=access,
        timetabled=seconds,
        turns=banned_turns(extract, links, closed, use, str(path)),
        geometry=lines,
        crs=WGS84,
        rewrite_labels=partial(
            Streets(ids, lines, access > CLOSED).by_edge, options=request.options
        ),
    )


@dataclass(frozen=True)
class Side:
    """One direction of a way: whether it exists, the use's level of access, and its features."""

    exists: bool
    access: int
    highway: str
    maxspeed: float
    lanes: float
    oneway: bool
    off_ground: bool
    toll: bool
    name: str


def sides(tags: Tags, use: str) -> tuple[Side, Side]:
    """The way in the direction that it is drawn in, and against it."""
    ways = _directions(tags, use)
    off_ground = tags.get("tunnel", "no") != "no" or tags.get("bridge", "no") != "no"
    off_ground |= tags.get("layer", "0") != "0"

    def side(name: str, exists: bool) -> Side:
        suffix = f":{name}"
        directional = {
            key.removesuffix(suffix): text for key, text in tags.items() if key.endswith(suffix)
        }
        seen = tags | directional
        lanes = quantity(seen.get("lanes", ""))
        if "lanes" not in directional and all(
            _directions(tags, "car")
        ):  # It counts both directions.
            lanes = max(lanes / 2, 1.0)
        speed = speed_limit(seen.get("maxspeed", ""))
        access = way_access(seen, use)
        tolls = (seen.get(f"toll:{vehicle}") for vehicle in VEHICLES[use])
        toll = next(filter(None, tolls), seen.get("toll")) == "yes"
        street = seen.get("name") or seen.get("ref", "")
        return Side(
            exists,
            access,
            tags.get("highway", "ferry"),
            speed,
            lanes,
            not all(ways),
            off_ground,
            toll,
            street,
        )

    return side("forward", ways[0]), side("backward", ways[1])


def _passage(tags: Tags, use: str) -> int:
    """The level of access through a node. A gate opens, unless it is locked or its tags bar it."""
    barrier, (stated, _) = tags.get("barrier"), stated_access(tags, use)
    if use == "all" or (barrier is None and (use not in MOTOR or "private" in tags.values())):
        return OPEN
    if tags.get("locked") == "yes" and stated != OPEN:
        return CLOSED
    if use in MOTOR and barrier == "height_restrictor" and too_tight_for_a_car(tags):
        return CLOSED
    if stated is not None:
        return stated
    if barrier is None or use not in MOTOR:
        return CLOSED if barrier in _STOPPING_ALL else OPEN
    at_a_crossing = barrier == "kerb" and tags.get("highway") == "crossing"
    passed = use in _PASSED_BY.get(barrier, ()) or _LOWERED & tags.items() or at_a_crossing
    return OPEN if passed else CLOSED


def _warn_of_conditions(extract: Extract, use: str, name: str) -> None:
    keys = {f"{key}:conditional" for key in (*VEHICLES[use], "access", "oneway") if use != "all"}
    keys |= SIZE_LIMITS if use in ("truck", "bus") else set()
    if ways := [way for way, tags in enumerate(extract.tags) if not keys.isdisjoint(tags)]:
        warn(
            f"{name}, way {extract.way_ids[ways[0]]}: {min(keys & extract.tags[ways[0]].keys())}"
            f" depends on the time or the vehicle's size, and is not obeyed; ways like it:"
            f" {len(ways):,}"
        )


def _across_180(nodes: Ints, points: Floats) -> Ints:
    """The nodes, with each at longitude -180 replaced by any at 180 on the same latitude."""
    east = {
        y: node
        for node, y in zip(nodes[points[:, 0] == 180], points[points[:, 0] == 180, 1], strict=True)
    }
    joined = nodes.copy()
    for point in np.flatnonzero(points[:, 0] == -180):
        joined[point] = east.get(points[point, 1], nodes[point])
    return joined


def _directions(tags: Tags, use: str) -> tuple[bool, bool]:
    keys = [key for name in VEHICLES[use] for key in (f"oneway:{name}", f"{name}:oneway")]
    stated = next((tags[key] for key in keys if key in tags), None)
    if stated is None and use != "walk" and not _has_contraflow(tags, use):
        implied = tags.get("highway") == "motorway" or tags.get("junction") in (
            "roundabout",
            "circular",
        )
        stated = tags.get("oneway", "yes" if implied else "no")
    return _ONE_WAY.get((stated or "no").casefold(), (True, True))


def _has_contraflow(tags: Tags, use: str) -> bool:
    lane = {"bike": "cycleway", "bus": "busway"}.get(use)
    keys = (lane, f"{lane}:left", f"{lane}:right")
    return any(tags.get(key or "", "").startswith("opposite") for key in keys)


@dataclass(frozen=True, eq=False)
class Links:
    """For each edge: the ids of its way and of its nodes, and a code shared with its reverse."""

    way: Ints
    tail: Ints
    head: Ints
    street: Ints


def banned_turns(extract: Extract, links: Links, closed: list[int], use: str, name: str) -> Turns:
    """The turns that this use may not make, including all those through the ``closed`` nodes."""
    nodes = [*closed, *(node for rule in extract.restrictions for node in rule.via_nodes)]
    into, out_of = _edges_at(links.head, nodes), _edges_at(links.tail, nodes)
    banned = [
        (first, second)
        for node in closed
        for first, second in product(into[node], out_of[node])
        if links.street[first] != links.street[second]
    ]
    ways = set(links.way.tolist())
    doubts = defaultdict(list)
    for rule in extract.restrictions:
        kind, timed = _kind(rule.tags, use)
        # At an extract's border, a rule may be about a road that was cut off.
        if not kind or (rule.from_ways and ways.isdisjoint(rule.from_ways)):
            continue
        if rule.via_ways:
            doubts["cannot be obeyed, as they run through a way"].append(rule.id)
        elif (turns := _turns(rule, kind, links, into, out_of)) is None:
            doubts["cannot be obeyed, as their roads are missing or do not meet"].append(rule.id)
        else:
            banned += turns
            if timed:
                doubts["hold only at some times, and are obeyed at all"].append(rule.id)
    if doubts:
        counts = (f"{len(ids):,} {why} (first: relation {ids[0]})" for why, ids in doubts.items())
        message = f"{name}: of {len(extract.restrictions):,} turn restrictions, {'; '.join(counts)}"
        warn(message)
    return Turns(*np.array(banned, dtype=np.int64).reshape(-1, 2).T)


def _edges_at(ends: Ints, nodes: list[int]) -> dict[int, list[int]]:
    edges = defaultdict(list)
    for edge in np.flatnonzero(np.isin(ends, nodes)):
        edges[int(ends[edge])].append(int(edge))
    return edges


def _kind(tags: Tags, use: str) -> tuple[str, bool]:
    """The rule for this use, such as "no_left_turn" or none; and whether it depends on the time."""
    names = VEHICLES[use]
    exempt = {name.strip() for name in tags.get("except", "").split(";")}
    only_for = tags["type"].partition(":")[2]
    if exempt.intersection(names) or (only_for and only_for not in names):
        return "", False
    keys = [f"restriction:{name}" for name in names]
    for key in keys if use == "walk" and not only_for else [*keys, "restriction"]:
        if (kind := tags.get(key, "none")) != "none":
            return kind, bool(_TIME_KEYS & tags.keys()) or f"{key}:conditional" in tags
        if (kind := tags.get(f"{key}:conditional", "none").partition("@")[0].strip()) != "none":
            return kind, True
        if key in tags:
            break
    return "", False


def _turns(
    rule: Restriction,
    kind: str,
    links: Links,
    into: dict[int, list[int]],
    out_of: dict[int, list[int]],
) -> list[tuple[int, int]] | None:
    """The pairs of edges that a rule bans; None if it does not say which they are."""
    if kind.endswith("_on_red"):
        return []
    if len(rule.via_nodes) != 1 or not kind.startswith(("no_", "only_")):
        return None
    leaving = out_of[rule.via_nodes[0]]
    firsts = [edge for edge in into[rule.via_nodes[0]] if links.way[edge] in rule.from_ways]
    named = [pair for pair in product(firsts, leaving) if links.way[pair[1]] in rule.to_ways]
    if rule.from_ways == rule.to_ways:
        back = kind.endswith("u_turn")
        named = [(a, b) for a, b in named if (links.street[a] == links.street[b]) == back]
    # A way that runs through the node, and does not end there, could be meant from either side.
    elif len(named) > len(rule.from_ways) * len(rule.to_ways):
        return None
    if not named:
        return None
    return named if kind.startswith("no_") else list({*product(firsts, leaving)} - {*named})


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
