"""A network's roads, before they have labels: where they run, and who may take them."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.errors import DataWarning
from cia_graph.io.build import attributes
from cia_graph.io.build.edges import Edges
from cia_graph.io.build.features import feature_column
from cia_graph.io.build.headers import unit_in
from cia_graph.io.build.nodes import read_nodes
from cia_graph.io.build.options import NetworkOptions, listed
from cia_graph.io.build.places import are_degrees, between_nodes, drawn_lines, is_degrees
from cia_graph.io.build.source import Source
from cia_graph.io.build.turns import banned_turns
from cia_graph.io.build.uses import chosen_use, open_to_use
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network
from cia_graph.network.units import METRES, unit_named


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
        attributes.as_numbers(table.frame[column]),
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
