"""Weighted sums of links: a user's own, and the total time of a demand table's trips."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arrays import Floats, Ints
from cia_graph.errors import DataWarning, InputError, warn
from cia_graph.io.formats.tntp import is_tntp
from cia_graph.io.records.link_values import links_in, numbers_in, table_of
from cia_graph.io.records.pairs import pairs_in, read_pairs
from cia_graph.io.tables.columns import EDGE_ID_NAMES
from cia_graph.io.tables.names import composed, warn_of_lookalikes
from cia_graph.io.tables.table import Table
from cia_graph.planning.engine import Engine
from cia_graph.planning.questions.answers import answered, sums_along, sums_at
from cia_graph.planning.route import with_guarantee
from cia_graph.planning.trips import demand_of, weighted_pairs
from cia_graph.planning.weighted_sums import WeightedSums

# So many pairs of a demand table are routed at a time, which bounds the memory.
BLOCK_PAIRS = 20_000
_EDGE_NAMES = tuple(name for name in EDGE_ID_NAMES if name != "id")


def total_table(engine: Engine, given: Any, alpha: float, depart: Any) -> pd.DataFrame:
    """A row for each total in a table of links, or two for a table of demand."""
    network, (asked, start) = engine.network, engine.start(depart)
    table, demand = None, None
    if isinstance(given, str) and given == "demand":
        demand = demand_of(network)
    elif isinstance(given, str | Path) and is_tntp(Path(given).expanduser()):
        demand = weighted_pairs(network, read_pairs(given), str(given))
    elif _is_demand(table := table_of(given, "the table")):
        demand = weighted_pairs(network, pairs_in(table), table.name)

    about: dict[str, float] = {}
    if demand is not None:
        names = pd.Index(["all trips", "mean trip"])
        sums, about = _of_demand(engine, *demand, start)
    else:
        assert table is not None
        names, weights = _weights(engine, table, start)
        sums = sums_at(engine, weights, start)
    n = len(names)
    frame, guarantee = answered(engine, sums, np.zeros(n, bool), alpha, asked.repeat(n))
    frame = frame.drop(columns="chance_negative").assign(**about)
    if engine.clock.is_timed:
        frame.insert(0, "depart", engine.clock.times(asked.repeat(n)))
    frame.insert(0, "total", names)
    if demand is None and engine.evidence.summary()["evidence"] == "journeys":
        failed = (*guarantee.failed_assumptions, "no journey shows the time on a single link")
        guarantee = replace(guarantee, basis="none", failed_assumptions=failed)
    return with_guarantee(frame, guarantee)


def _is_demand(table: Table) -> bool:
    """Whether its pairs of nodes are trips. Beside a column of totals or of ids, they are links."""
    has_ends = table.ends({}) is not None or table.headers[:2] == ["column 1", "column 2"]
    return has_ends and not table.first_of(("total", *_EDGE_NAMES))


def _weights(engine: Engine, table: Table, start: float) -> tuple[pd.Index, sparse.csr_array]:
    """The totals' names, in the order in which they first appear, and a row of weights for each."""
    network, name = engine.network, table.find("total")
    rows, edges = links_in(table.without([name]), network)
    weights = np.ones(len(table))
    if table.find("weight"):
        weights = numbers_in(table, ["weight"], positive=False)
    elif others := [
        column for column in table.without([name]).headers if _may_be_weights(table, column)
    ]:
        raise InputError(f"{table.name} has no column weight: if that is {others[0]}, rename it")
    codes, names = np.zeros(len(table), np.int64), pd.Index(["total"] * bool(len(table)))
    if name is not None:
        codes, names = composed(pd.Series(table.ids(name))).factorize()
        warn_of_lookalikes(pd.DataFrame({name: names}), table.name)

    unpredicted = np.zeros(network.n_edges, bool)
    if network.usable is not None and not engine.clock.is_timed:
        unpredicted = ~network.usable & ~network.known
    for lacking, cause in (
        (engine.table.factors_at(start)[1], "is closed"),
        (unpredicted, "has no label, and is not predicted since routes may not take it"),
    ):
        if (bad := lacking[edges] & (weights[rows] != 0)).any():
            edge = network.edge_ids[edges[bad]].tolist()[0]
            raise InputError(f"{table.where(rows[bad][0])}: edge {edge!r} {cause}; leave it out")
    found = sparse.csr_array((weights[rows], (codes[rows], edges)), (len(names), network.n_edges))
    found.eliminate_zeros()
    return names, found


def _may_be_weights(table: Table, column: str) -> bool:
    """Whether a column says more than which link is meant."""
    naming = (table.role("id", {}), table.role("key", {}), *(table.ends({}) or ()))
    return column not in naming and pd.to_numeric(table.frame[column], "coerce").notna().any()


def _of_demand(
    engine: Engine, ends: Ints, weight: Floats, start: float
) -> tuple[WeightedSums, dict[str, float]]:
    """The total and the mean of some trips on their cheapest routes, and how many have one."""
    rows = np.flatnonzero((weight > 0) & (ends[:, 0] != ends[:, 1]))
    parts, served = [], np.zeros(len(weight), dtype=bool)
    for block in np.array_split(rows, 1 + len(rows) // BLOCK_PAIRS):
        starts = np.full(len(block), start)
        paths = engine.chooser.choose(ends[block, 0], ends[block, 1], starts, None)
        served[block] = paths.found
        parts.append(sums_along(engine, paths, starts).combined(sparse.csr_array([weight[block]])))
    trips, stranded = weight[served].sum(), weight[rows[~served[rows]]].sum()
    if not trips:
        raise InputError("no trip of the demand has a route between two different nodes")
    if stranded:
        warn(
            f"{(~served[rows]).sum():,} pairs with {stranded:,.6g} trips have no route, and are"
            " left out of the total and the mean",
            DataWarning,
        )
    mix = sparse.csr_array(np.outer([1, 1 / trips], np.ones(len(parts))))
    sums = WeightedSums.concatenate(parts).combined(mix)
    return sums, {"trips": float(trips), "trips_without_route": float(stranded)}
