"""Conventions for columns that any format can carry: OSMnx's, Overture's and pgRouting's."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cia_graph.errors import InputError, warn
from cia_graph.io.formats.format import Request
from cia_graph.io.networks.access import (
    ACCESS_TAGS,
    CLOSED,
    DESTINATION,
    MOTOR,
    OPEN,
    VEHICLES,
    chosen_use,
    general_access,
)
from cia_graph.io.networks.costs import COST_NAMES
from cia_graph.io.networks.directions import paired_columns, shared_name
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters, words

_ROUTING_TAGS = ACCESS_TAGS | {"junction", "maxspeed", "lanes", "bridge", "tunnel", "toll", "name"}
_TAG = re.compile(
    r"""(?<![\w:])([\w:]+)(?:["']\s*(?:=>|:)|=>?)\s*(?:"((?:[^"\\]|\\.)*)"|'?([^,;'{}]*))"""
)
_HEADINGS = ("forward", "backward")
# Overture's reasons for travel that end on the segment itself.
_ENDING_THERE = {"at_destination", "as_customer"}


def describe_packed_tags(source: Source, request: Request) -> Source:
    """Give a column to each tag that routing needs, where they are all in one, as GDAL has them."""
    table, excluded = source.edges, listed(request.options, "exclude")
    column = table.first_of(("other_tags", "all_tags", "tags", "osm_tags"))
    if column is None or column in map(table.find, excluded):
        return source
    packed = [_tags_in(cell) for cell in table.frame[column]]
    if not (keys := _ROUTING_TAGS.intersection(set().union(*packed))):
        return source
    frame, added = table.frame.copy(deep=False), []
    for key in sorted(keys | ({"oneway"} if "highway" in {*keys, *table.headers} else set())):
        values = np.array([tags.get(key, "") for tags in packed], dtype=object)
        if existing := table.find(key):
            values = np.where(table.blank(existing), values, frame[existing].to_numpy(dtype=object))
        frame[existing or key] = values
        added += [] if existing else [key]
    return replace(
        source,
        edges=replace(table, frame=frame),
        set_aside={**source.set_aside, column: f"tags, unpacked: {', '.join(sorted(keys))}"},
        units={"maxspeed": "km/h", **source.units},
        added=(*source.added, *added),
    )


def _tags_in(cell: Any) -> dict[str, str]:
    """The tags in a mapping, in a list of pairs, or in text as hstore, JSON or key=value."""
    if isinstance(cell, str):
        return {key: quoted or bare.strip() for key, quoted, bare in _TAG.findall(cell)}
    try:
        return {str(key): str(value) for key, value in dict(cell).items() if value is not None}
    except (TypeError, ValueError):
        return {}


def describe_osm_tags(source: Source, request: Request) -> Source:
    """Add which of OpenStreetMap's ways are one-way without saying so, and OSMnx's units."""
    table = source.edges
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
        if name == target or {*COST_NAMES, "length"}.intersection(words(name))
    ]
    if not pairs or source.directions == "listed":
        return source
    costs = np.array([[cells.numbers(table.frame[name])[0] for name in pair] for pair in pairs])
    closed = (costs < 0) & (options.get("kind") != "signed")
    forward, backward = np.asarray(~closed.any(axis=0))
    # In the tables of osm2pgrouting, the column named just "length" is in degrees.
    metres = {"length": "length_m"} if "length_m" in table.headers else {}
    return replace(source, ways=(forward, backward), columns=metres | dict(source.columns))


def describe_overture(source: Source, request: Request) -> Source:
    """Obey ``access_restrictions``, which say who may take a segment, and in which direction."""
    table = source.edges
    column = table.first_of(["access_restrictions"])
    if column is None or column in map(table.find, listed(request.options, "exclude")):
        return source
    use = chosen_use(request.options)
    levels = np.tile(general_access(table, request.named, request.options)[0], (2, 1))
    written, unobeyed = table.frame[column].to_numpy(dtype=object), []
    for row in np.flatnonzero(table.frame[column].notna()).tolist():
        try:
            rules = [rule for rule in cells.parsed(written[row]) if _is_for(rule, use)]
            steady = [rule for rule in rules if not _scope(rule).keys() & {"during", "vehicle"}]
            levels[:, row] = [
                _level(steady, way, at) for way, at in zip(_HEADINGS, levels[:, row], strict=True)
            ]
        except (
            ValueError,
            SyntaxError,
            TypeError,
            LookupError,
            AttributeError,
            RecursionError,
        ) as error:
            raise InputError(
                f"{table.cell(row, column)}, which is not a list of Overture's rules; have the"
                f" column ignored with --exclude {column}"
            ) from error
        unobeyed += [row] * (len(steady) < len(rules))
    if unobeyed:
        warn(
            f"{table.where(unobeyed[0])}: a rule in {column} depends on the time or the vehicle's"
            f" size, and is not obeyed; segments like it: {len(unobeyed):,}"
        )
    if use not in MOTOR:
        levels[levels == DESTINATION] = OPEN
    source = replace(source, set_aside={**source.set_aside, column: "access rules"})
    if source.directions == "listed":
        return replace(source, access=levels[0])
    # A segment that is closed both ways is kept, as edges that no route takes.
    runs = (levels > CLOSED) | (levels == CLOSED).all(axis=0)
    access = np.where(runs, levels, OPEN).min(axis=0)
    return replace(source, access=access, ways=(runs[0], runs[1]), directions="two-way")


def _scope(rule: Mapping[str, Any]) -> dict[str, Any]:
    """The conditions of a rule. Parquet writes those that it lacks as nulls."""
    when = rule.get("when") or {}
    return {key: value for key, value in when.items() if value is not None and len(value)}


def _is_for(rule: Mapping[str, Any], use: str) -> bool:
    scope = _scope(rule)
    if "mode" in scope:
        return bool({use, *VEHICLES[use]}.intersection(scope["mode"]))
    is_one_way = scope.keys() == {"heading"}
    if use == "all":
        return is_one_way
    return not (use == "walk" and is_one_way) and (use in MOTOR or "vehicle" not in scope)


def _level(rules: list[Mapping[str, Any]], heading: str, level: int) -> int:
    """The level in one direction. Each rule overrules those before it."""
    by_class, for_some = level, CLOSED
    for rule in rules:
        scope, denied = _scope(rule), rule["access_type"] == "denied"
        if scope.get("heading", heading) != heading:
            continue
        widest = OPEN if "mode" in scope else by_class
        if scope.keys() & {"using", "recognized"}:
            # Leave that is given only to some, as to a private road's owners, keeps the rest out.
            if _ENDING_THERE.intersection(scope.get("using", ())):
                for_some = min(DESTINATION, widest)
            level = level if denied else for_some
        elif denied:
            level = CLOSED
        elif rule.get("between") is None:  # An open stretch does not open the whole.
            level = widest
    return level
