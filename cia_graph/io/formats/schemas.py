"""OpenStreetMap's tags as columns, as OSMnx and other tools write them in any format."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice, product

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.io.formats.format import Request
from cia_graph.io.networks.costs import USUAL_COSTS
from cia_graph.io.networks.directions import paired_columns, shared_name
from cia_graph.io.networks.source import Source
from cia_graph.io.networks.uses import chosen_use
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters, words
from cia_graph.io.tables.table import Table

# The tags that speak for each use, from the most particular.
_ACCESS_TAGS = {
    "car": ("motorcar", "motor_vehicle", "vehicle", "access"),
    "truck": ("hgv", "motor_vehicle", "vehicle", "access"),
    "bus": ("bus", "psv", "motor_vehicle", "vehicle", "access"),
    "bike": ("bicycle", "vehicle", "access"),
    "walk": ("foot", "access"),
}
_OPEN = {"yes", "designated", "permissive", "destination", "customers", "official"}
_CLOSED = {"no", "private", "agricultural", "forestry", "delivery", "emergency", "military"}
_CLOSED |= {"permit", "psv", "bus", "use_sidepath"}
# Who may take each kind of way unless its tags say otherwise. Any other kind is open to all.
_OPEN_TO = {
    kind: set(uses.split())
    for kinds, uses in {
        "motorway motorway_link": "car truck bus",
        "footway footpath sidewalk pedestrian steps corridor elevator platform": "walk",
        "cycleway path track bridleway": "bike walk",
        "busway bus_guideway": "bus",
        "construction proposed planned abandoned razed disused raceway": "",
    }.items()
    for kind in kinds.split()
}
_KIND_COLUMNS = ("highway", "fclass", "facility_type", "road_type", "link_type")
_MOST_PARTS = 1000


def permits(tags: Mapping[str, str], use: str) -> bool:
    """Whether a way with these tags is open to a use.

    >>> permits({"highway": "footway"}, "bike"), permits({"highway": "path", "psv": "yes"}, "bus")
    (False, True)
    """
    if use == "all":
        return True
    by_kind = use in _OPEN_TO.get(tags.get("highway", ""), (use,))
    for key in _ACCESS_TAGS[use]:
        values = set(tags.get(key, "").split(";"))
        if values & _OPEN or use in values:
            # A footway that is open to the public is still not open to cars.
            return by_kind or key != "access"
        if values & _CLOSED:
            return False
    return by_kind


def describe_osm_tags(source: Source, request: Request) -> Source:
    """Add who may take each way, which are one-way without saying so, and OSMnx's units."""
    table = source.edges
    if source.usable is None and not table.role("uses", request.named):
        source = replace(source, usable=_usable(table, chosen_use(request.options)))
    is_tagged = table.first_of(["highway", "oneway"]) is not None
    if table.find("osmid") or (is_tagged and {"u", "v", "key"} <= {*table.headers}):
        added = {"travel_time": "s"} if {"travel_time", "speed_kph"} <= {*table.headers} else {}
        source = replace(
            source,
            length_unit=source.length_unit or "m",
            units={"maxspeed": "km/h"} | added | dict(source.units),
        )
        if {"from", "to", "oneway", "directed"} <= {*table.headers}:
            # An undirected graph has lost the order of its ends, which OSMnx notes in these.
            frame = table.frame.drop(
                columns=["directed", "from_node_id", "to_node_id"], errors="ignore"
            )
            source = replace(source, edges=replace(table, frame=frame), directions="as-given")
    return source if source.directions == "listed" else _with_implied_one_ways(source)


def _usable(table: Table, use: str) -> Mask | None:
    columns = {key: table.first_of([key]) for key in _ACCESS_TAGS.get(use, ())}
    columns["highway"] = table.first_of(_KIND_COLUMNS)
    if not table.first_of(["highway", "osmid", "osm_id"]):  # Elsewhere, "bus" could mean anything.
        columns = {key: columns.get(key) for key in ("highway", "access")}
    coded = {key: cells.coded(table.frame[name]) for key, name in columns.items() if name}
    if not coded or not len(table):
        return None
    codes = pd.DataFrame({key: codes for key, (codes, _) in coded.items()})
    verdicts = []
    for _, row in codes.drop_duplicates().iterrows():
        # Streets that were merged have lists, and are open only if every part is.
        lists = {key: cells.items(coded[key][1][code].casefold()) for key, code in row.items()}
        parts = islice(product(*lists.values()), _MOST_PARTS)
        verdicts.append(all(permits(dict(zip(lists, part, strict=True)), use) for part in parts))
    return np.asarray(np.take(verdicts, codes.groupby(list(codes), sort=False).ngroup()))


def _with_implied_one_ways(source: Source) -> Source:
    """Motorways and roundabouts are one-way unless they say that they are not."""
    table = source.edges
    if "oneway" not in table.headers or "highway" not in table.headers:
        return source
    implied = table.frame["highway"].astype(object) == "motorway"
    if "junction" in table.headers:
        implied |= table.frame["junction"].astype(str).isin(["roundabout", "circular"])
    if not (implied := implied.to_numpy() & table.blank("oneway")).any():
        return source
    oneway = table.frame["oneway"].astype(object).mask(implied, "yes")
    return replace(source, edges=replace(table, frame=table.frame.assign(oneway=oneway)))


def describe_pgrouting(source: Source, request: Request) -> Source:
    """A negative cost means that there is no such direction."""
    table, options = source.edges, request.options
    sides = paired_columns(table.headers)
    target = shared_name(options.get("target") or "", sides)
    pairs = [
        pair
        for name, pair in sides.items()
        if "rev" in letters(pair[1]) or letters(pair[1]) == "rcost"
        if name == target or {*USUAL_COSTS, "length"}.intersection(words(name))
    ]
    if not pairs or source.directions == "listed":
        return source
    costs = np.array([[cells.numbers(table.frame[name])[0] for name in pair] for pair in pairs])
    closed = (costs < 0) & (options.get("kind") != "signed")
    forward, backward = np.asarray(~closed.any(axis=0))
    # In the tables of osm2pgrouting, the column named just "length" is in degrees.
    metres = {"length": "length_m"} if "length_m" in table.headers else {}
    return replace(source, ways=(forward, backward), columns=metres | dict(source.columns))
