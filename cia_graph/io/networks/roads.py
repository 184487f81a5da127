"""A network's roads, before they have labels: where they run, and who may take them."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import DataWarning
from cia_graph.io.networks.edges import Edges
from cia_graph.io.networks.features import as_numbers, feature_column
from cia_graph.io.networks.headers import unit_in
from cia_graph.io.networks.nodes import (
    are_degrees,
    between_nodes,
    drawn_lines,
    is_degrees,
    read_nodes,
)
from cia_graph.io.networks.source import Source, Turns, listed
from cia_graph.io.networks.uses import chosen_use, open_to_use
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import IdFinder
from cia_graph.network.network import Network, NetworkOptions
from cia_graph.network.units import METRES, unit_named


def banned_turns(turns: Turns | None, edges: Edges) -> Ints | None:
    """Pairs of edge positions, one a row; None if no turn is banned."""
    if turns is None:
        return None
    position = np.arange(len(edges.row))
    arriving = pd.DataFrame({"first": edges.row, "node": edges.head, "into": position})
    leaving = pd.DataFrame({"second": edges.row, "node": edges.tail, "out": position})
    listed = pd.DataFrame({"first": turns.first, "second": turns.second}).reset_index(names="turn")
    if turns.via is not None:
        listed["node"] = IdFinder(edges.node_ids).positions(turns.via)
    found = listed.merge(arriving).merge(leaving)
    if n_lost := len(listed) - found["turn"].nunique():
        warnings.warn(
            f"{edges.table.name}: {n_lost:,} of {len(listed):,} listed turns cannot be obeyed, as"
            " their links are not there or do not meet at their node",
            DataWarning,
            stacklevel=2,
        )
    if turns.allowed is not None:
        every = arriving[arriving["node"].isin(found["node"])].merge(leaving)
        allowed = found[turns.allowed[found["turn"]]]
        every = every.merge(allowed, how="left")
        found = every[every["turn"].isna()]
    pairs = np.unique(found[["into", "out"]].to_numpy(dtype=np.int64), axis=0)
    return pairs if len(pairs) else None


def build_roads(
    source: Source, edges: Edges, named: Mapping[str, str], options: NetworkOptions, name: str
) -> Network:
    """The network with no labels, and with its lengths as the only feature."""
    lines = drawn_lines(edges.table) if source.geometry is None else None
    if source.geometry is not None:
        lines = source.geometry.take(edges.row, edges.backwards)
    elif lines is not None:
        lines = lines.take(np.arange(len(lines)), edges.backwards)
    nodes = read_nodes(source, edges, lines, named)
    places, crs = nodes.coordinates, source.crs
    if lines is not None:
        lines = between_nodes(lines, places[edges.tail], places[edges.head])

    placed, declared = not np.isnan(places).all(), source.geographic
    declared = is_degrees(crs) if declared is None else declared
    stated = declared if options.get("geographic") is None else options["geographic"]
    geographic = placed and are_degrees(places, stated, named=nodes.in_degrees, network=name)
    lengths, length_unit = _lengths(source, edges.table, named, options)
    return Network(
        node_ids=edges.node_ids,
        edge_ids=edges.ids,
        tail=edges.tail,
        head=edges.head,
        label=np.full(len(edges.tail), np.nan),
        target="cost",
        kind="cost",
        features=lengths,
        length_unit=length_unit,
        zone=nodes.zone,
        through=nodes.through,
        coordinates=places if placed else None,
        geographic=geographic,
        crs=crs if placed and declared in (None, geographic) else None,
        geometry=lines,
        usable=_usable(source, edges, named, options),
        banned_turns=banned_turns(source.turns, edges),
        name=name,
    )


def usable_column(table: Table, named: Mapping[str, str]) -> str | None:
    """The column of truth values that says whether routes may take each row, if there is one."""
    column = table.role("usable", named)
    if column and "usable" not in named and cells.truths(table.frame[column])[1].any():
        return None
    return column


def _lengths(
    source: Source, table: Table, named: Mapping[str, str], options: NetworkOptions
) -> tuple[pd.DataFrame, str | None]:
    """A frame with any lengths, and their unit if it is known."""
    excluded = {table.find(name) for name in listed(options, "exclude")}
    among = [name for name in table.headers if name not in excluded]
    if (column := feature_column(table, "length", among, named)) is None:
        return pd.DataFrame(), None
    in_header = unit_in(column) if unit_in(column) in METRES else None
    unit = unit_named(options.get("length_unit") or "") or in_header
    unit = unit or source.units.get(column) or source.length_unit
    lengths, plain = (
        as_numbers(table.frame[column]),
        cells.numbers(table.frame[column])[0],
    )
    if (np.isfinite(lengths) & np.isnan(plain)).any() and unit != "m":
        # Cells such as "1.2 km" were brought to metres, and the rest were not.
        unit = "m" if np.isnan(plain).all() else None
    return pd.DataFrame({"length": lengths}), unit


def _usable(
    source: Source, edges: Edges, named: Mapping[str, str], options: NetworkOptions
) -> Mask | None:
    table, usable = edges.table, None
    if (column := usable_column(table, named)) and not options.get("use"):
        usable = table.flags(column) != 0
    elif source.usable is not None:
        usable = source.usable[edges.row]
    elif column := table.role("uses", named):
        usable = open_to_use(table, column, options)
    else:
        chosen_use(options)
    if usable is not None and not usable.any():
        message = f"{table.name}: no edge is open to the use {options.get('use') or 'car'!r}"
        warnings.warn(f"{message}; choose another with --use", DataWarning, stacklevel=2)
    return None if usable is None or usable.all() else usable
