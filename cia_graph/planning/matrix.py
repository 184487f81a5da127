"""Estimates and bounds from every source to every target, with no paths built."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.network.routing.router import in_threads
from cia_graph.planning.asked import RouteEnds, with_ends
from cia_graph.planning.finder import RouteFinder, figure_columns
from cia_graph.planning.query import Query
from cia_graph.planning.route import with_guarantee

# Sources are taken in blocks whose trees have at most about this many steps, to bound memory.
BLOCK_STEPS = 1_000_000
# Routes chosen by their bounds form no trees, and have to be built: this many at a time.
BLOCK_PAIRS = 20_000


def route_matrix(
    finder: RouteFinder,
    sources: Iterable[Any],
    targets: Iterable[Any] | None,
    query: Query,
    period: int,
    n_jobs: int | None,
) -> pd.DataFrame:
    """A row for each source and target, the first source's first. No targets means the sources."""
    sources = list(sources) if isinstance(sources, Iterator) else sources
    starts = RouteEnds.listed(finder.network, sources, "source")
    ends = RouteEnds.listed(finder.network, sources if targets is None else targets, "target")
    bounds, chooser = finder.bounds(query, period), finder.chooser(period)

    def figures(block: Ints) -> pd.DataFrame:
        paths = chooser.choose_all(block, ends.positions, bounds.aversion)
        return pd.DataFrame(figure_columns(bounds.intervals(paths), paths.found))

    n_sources, n_targets = len(starts.positions), len(ends.positions)
    size = BLOCK_STEPS // max(finder.network.n_nodes, n_targets, 1)
    if bounds.aversion is not None:
        size = BLOCK_PAIRS // max(n_targets, 1)
    cuts = np.arange(0, n_sources, max(size, 1))[1:]
    frame = pd.concat(in_threads(figures, np.split(starts.positions, cuts), n_jobs))

    rows, columns = np.indices((n_sources, n_targets)).reshape(2, -1)
    frame = with_ends(frame.reset_index(drop=True), starts.take(rows), ends.take(columns))
    return with_guarantee(frame, bounds.guarantee)
