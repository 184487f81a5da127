"""Estimates and bounds from every source to every target, with no paths built."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import InputError
from cia_graph.network.routing.router import in_threads
from cia_graph.planning.engine import Engine
from cia_graph.planning.places import RouteEnds, with_ends
from cia_graph.planning.query import Query
from cia_graph.planning.route import with_guarantee

# Sources are taken in blocks whose trees have at most about this many steps, to bound memory.
BLOCK_STEPS = 1_000_000
# A walk keeps some twenty sums for each step, so its blocks are smaller.
BLOCK_WALKED_STEPS = 300_000
# Routes chosen by their bounds form no trees, and have to be built: this many at a time.
BLOCK_PAIRS = 20_000


def route_matrix(
    engine: Engine,
    sources: Iterable[Any] | None,
    targets: Iterable[Any] | None,
    query: Query,
    depart: Any,
    n_jobs: int | None,
) -> pd.DataFrame:
    """A row for each source and target, the first source's first. No targets means the sources."""
    if sources is None:
        if not (network := engine.network).zone.any():
            raise InputError(f"{network.name} has no zones, so name the matrix's sources")
        sources = network.node_ids[network.zone]
    sources = list(sources) if isinstance(sources, Iterator) else sources
    places = engine.places(query.snap)
    starts = RouteEnds.listed(places, sources, "source")
    ends = RouteEnds.listed(places, sources if targets is None else targets, "target")
    asked, start = engine.start(depart)
    bounds = engine.bounds(query, timed=not np.isnan(start))

    def figures(block: Ints) -> pd.DataFrame:
        (_, paths), *better = engine.chooser.choose_all(
            block, ends.positions, start, bounds.aversion
        )
        found = bounds.intervals(paths, np.array([start]))
        for pairs, others in better:
            for column, own in zip(found, bounds.intervals(others, np.array([start])), strict=True):
                column[pairs] = own
        return pd.DataFrame(engine.columns(found, paths.found))

    n_sources, n_targets = len(starts.positions), len(ends.positions)
    steps = BLOCK_WALKED_STEPS if engine.clock.is_timed else BLOCK_STEPS
    size = steps // max(engine.network.n_nodes, n_targets, 1)
    if bounds.aversion is not None:
        size = BLOCK_PAIRS // max(n_targets, 1)
    cuts = np.arange(0, n_sources, max(size, 1))[1:]
    frame = pd.concat(in_threads(figures, np.split(starts.positions, cuts), n_jobs))

    rows, columns = np.indices((n_sources, n_targets)).reshape(2, -1)
    frame, guarantee = engine.dated(frame.reset_index(drop=True), query, asked, asked, 0)
    frame.attrs |= {"label": engine.evidence.summary()["label"], "unit": engine.table.unit}
    return with_guarantee(with_ends(frame, starts.take(rows), ends.take(columns)), guarantee)
