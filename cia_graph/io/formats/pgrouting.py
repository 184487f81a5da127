"""pgRouting's tables, which have a ``cost`` and a ``reverse_cost``."""

from dataclasses import replace

import numpy as np

from cia_graph.io.formats.format import Request
from cia_graph.io.networks.costs import USUAL_COSTS
from cia_graph.io.networks.directions import paired_columns, shared_name
from cia_graph.io.networks.source import Source
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters, words


def describe(source: Source, request: Request) -> Source:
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
