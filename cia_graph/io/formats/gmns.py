"""The General Modeling Network Specification: what its columns and its other files add."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.errors import warn
from cia_graph.io.formats.format import Request, file_kind, table_beside
from cia_graph.io.networks.access import OPEN, listed_uses, open_to_use
from cia_graph.io.networks.edges import id_column
from cia_graph.io.networks.nodes import drawn_lines, marked_zones
from cia_graph.io.networks.source import Source, Turns
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.ids import IdFinder
from cia_graph.network.units import METRES, METRES_PER_SECOND, unit_named

OTHER_TABLES = CONFIG, MOVEMENTS, USE_GROUPS = "config", "movement", "usegroup"


def describe(source: Source, request: Request) -> Source:
    """Add zones, the order of lines' points, and what the files beside ``link.csv`` say."""
    if source.nodes is not None and source.nodes.role("node", request.named):
        source = _with_demand(_with_zones(source, source.nodes, request), source.nodes)
    if flag := source.edges.find("dir_flag"):
        source = replace(source, set_aside={**source.set_aside, flag: "geometry"})
        if source.geometry is None and (lines := drawn_lines(source.edges)) is not None:
            backwards = cells.numbers(source.edges.frame[flag])[0] == -1
            source = replace(source, geometry=lines.take(np.arange(len(lines)), backwards))
    link_id = id_column(source.edges, request.named)
    if source.path is None or file_kind(source.path) != "edges" or source.directions == "listed":
        return source

    if config := table_beside(source.path, CONFIG):
        source = _with_config(source, config, request)
    groups = _use_groups(source, request)
    if groups and source.access is None and (uses := source.edges.role("uses", request.named)):
        admitted = open_to_use(source.edges, uses, request.options, groups)
        source = replace(source, access=None if admitted is None else OPEN * admitted)
    if link_id and source.path and (path := table_beside(source.path, MOVEMENTS)):
        link_ids = source.edges.ids(link_id)
        source = replace(source, turns=_turns(request.load(path), link_ids, request, groups))
    return source


def _with_zones(source: Source, nodes: Table, request: Request) -> Source:
    """A centroid stands for a whole zone, so routes start and end there but never pass through."""
    zone = marked_zones(nodes, request.named)
    centroid = zone is not None and "centroid" in letters(nodes.role("zone", request.named) or "")
    if zone is None and (column := nodes.find("node_type")):
        codes, kinds = cells.coded(nodes.frame[column])
        zone = np.array(["centroid" in kind.casefold() for kind in kinds], dtype=bool)[codes]
        zone, centroid = (zone, True) if zone.any() else (None, False)
    if (zone := _zones_by_id(nodes) if zone is None else zone) is None or not len(nodes):
        return source
    ids = nodes.ids(nodes.role("node", request.named) or "")[zone]
    # Where every node is a centroid, they are the junctions too.
    blocked = centroid and not zone.all() and not nodes.role("through", request.named)
    zones = ids if source.zones is None else source.zones.append(ids)
    return replace(source, zones=zones, ends_only=ids if blocked else source.ends_only)


def _zones_by_id(nodes: Table) -> Mask | None:
    """Where nodes share a zone id, it says which zone they lie in; else that each is the zone."""
    if (column := nodes.find("zone_id")) is None:
        return None
    marked, other = cells.numbers(nodes.frame[column])
    is_zone = (marked > 0) | other
    return is_zone if not is_zone.all() and nodes.frame[column][is_zone].is_unique else None


def _with_demand(source: Source, nodes: Table) -> Source:
    """Demand is given between zones, each of which is a node."""
    trips, column = source.trips, nodes.find("zone_id")
    if trips is None or column is None or not trips.find("o_zone_id") or not trips.ends({}):
        return source
    zones = nodes.take(~nodes.blank(column) & (cells.numbers(nodes.frame[column])[0] != 0))
    zone_ids, node_ids = zones.ids(column), zones.ids(nodes.role("node", {}) or column)
    if zone_ids.has_duplicates:
        message = f"{trips.name} is between zones, but a zone has several nodes"
        warn(f"{message}; going on without trips")
        return replace(source, trips=None)
    finder, ends = IdFinder(zone_ids), trips.ends({}) or ()
    zone = {end: finder.positions(cells.texts(trips.frame[end])) for end in ends}
    found = np.all([position >= 0 for position in zone.values()], axis=0)
    frame = trips.frame[found].assign(**{end: node_ids[zone[end][found]] for end in ends})
    return replace(source, trips=replace(trips, frame=frame, textual=False))


def _with_config(source: Source, path: Path, request: Request) -> Source:
    config = request.load(path)

    def setting(name: str) -> str | None:
        column = config.find(name) if len(config) else None
        return cells.texts(config.frame[column]).iloc[-1] or None if column else None

    def unit(name: str, known: Collection[str]) -> str | None:
        text = setting(name)
        if text and unit_named(text) not in known:
            message = f"{config.where(-1)}: {name} is {shorten(text)}, which is no known unit"
            warn(message)
            return None
        return text and unit_named(text)

    crs = setting("crs")
    return replace(
        source,
        length_unit=unit("long_length", METRES) or source.length_unit,
        speed_unit=unit("speed", METRES_PER_SECOND) or source.speed_unit,
        crs=source.crs or (f"EPSG:{crs}" if crs and crs.isdigit() else crs),
    )


def _use_groups(source: Source, request: Request) -> dict[str, list[str]]:
    if source.path is None or (path := table_beside(source.path, USE_GROUPS)) is None:
        return {}
    table = request.load(path)
    names, members = (cells.texts(table.frame[table.require(n)]) for n in ("use_group", "uses"))
    return {name.casefold(): listed_uses(uses) for name, uses in zip(names, members, strict=True)}


def _turns(
    movements: Table, link_ids: pd.Index, request: Request, groups: dict[str, list[str]]
) -> Turns | None:
    """The movements. A node that has none allows every turn."""
    if not len(movements):
        return None
    if not link_ids.is_unique:
        message = f"{movements.name}: {len(movements):,} movements cannot be obeyed"
        warn(f"{message}, as link ids repeat")
        return None
    penalty = movements.find("penalty")
    if penalty and (n_costly := (cells.numbers(movements.frame[penalty])[0] > 0).sum()):
        message = f"{movements.name}: the penalties of {n_costly:,} movements are not counted"
        warn(message)
    links = [movements.ids(movements.require(name)) for name in ("ib_link_id", "ob_link_id")]
    first, second = map(IdFinder(link_ids).positions, links)
    node, uses = movements.find("node_id"), movements.find("allowed_uses")
    allowed = open_to_use(movements, uses, request.options, groups) if uses else None
    everyone = np.ones(len(movements), dtype=bool)
    via = movements.ids(node) if node else None
    return Turns(first, second, via, everyone if allowed is None else allowed)
