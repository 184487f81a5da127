"""The turns that restrictions and barriers ban."""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from cia_graph.arrays import Ints
from cia_graph.errors import DataWarning
from cia_graph.io.build.source import Turns
from cia_graph.io.formats.osm.extract import Extract, Restriction, Tags
from cia_graph.io.formats.osm.tags import VEHICLES

_TIME_KEYS = {"time", "day_on", "hour_on"}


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
        warnings.warn(message, DataWarning, stacklevel=2)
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
