"""Features of each edge that use no label: attributes, geometry and topology."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.special import ndtri

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.models.features.line_graph import LineGraph, headings, plane_coordinates
from cia_graph.network.network import Network

# Use is counted on shortest-path trees, in rounds of fresh noise. More trees give a steadier count,
# and a large network gets fewer, to bound the time.
ROUNDS = 8
MOST_TREES = 320
MOST_TREE_NODES = 3_000_000
# Drivers do not all see the same costs; the noise spreads them over near-equal routes.
COST_NOISE = 0.2
# Trips of any length, then ever more local ones, as rates of decay over the median distance.
DECAYS = (0.0, 3.0, 8.0)


def betweenness(network: Network, cost: Floats, ends: Mask, rng: np.random.Generator) -> Floats:
    """For each edge and each of ``DECAYS``, the use by trips between the nodes in ``ends``."""
    n = network.n_nodes
    # A node that cannot be passed through is left by a copy of itself.
    exit_of = np.where(network.through, np.arange(n), n + np.cumsum(~network.through) - 1)
    size = n + int((~network.through).sum())
    keys, first, link = np.unique(
        exit_of[network.tail] * size + network.head, return_index=True, return_inverse=True
    )
    tails, heads = np.divmod(keys, size)
    attraction = np.zeros(size)
    attraction[:n] = ends
    trees = int(np.clip(MOST_TREE_NODES // size, ROUNDS, MOST_TREES))
    sources = np.resize(rng.permutation(exit_of[ends]), trees)

    use = np.zeros((len(keys), len(DECAYS)))
    for block in np.array_split(sources, ROUNDS):
        noisy = cost[first] * rng.lognormal(0, COST_NOISE, len(keys))
        graph = sparse.csr_array((noisy, (tails, heads)), shape=(size, size))
        distance, parent = dijkstra(graph, indices=block, return_predecessors=True)
        reached = parent >= 0
        if not reached.any():
            continue
        relative = np.where(reached, distance, 0) / np.median(distance[reached])
        on_tree = parent[:, heads] == tails
        for column, decay in enumerate(DECAYS):
            trips = reached * attraction * np.exp(-decay * relative)
            trips /= np.maximum(trips.sum(axis=1, keepdims=True), 1e-300)
            use[:, column] += (_subtree_sums(parent, trips)[:, heads] * on_tree).sum(axis=0)
    return use[link]


def _subtree_sums(parent: Ints, weight: Floats) -> Floats:
    """Each node's weight plus its descendants', for one tree a row, by pointer doubling."""
    beyond = parent.size
    flat = parent + np.arange(len(parent))[:, None] * parent.shape[1]
    ancestor = np.append(np.where(parent >= 0, flat, beyond), beyond)
    total = np.append(weight, 0.0)
    while (ancestor < beyond).any():
        total += np.bincount(ancestor, total, minlength=beyond + 1)
        ancestor = ancestor[ancestor]
    return total[:-1].reshape(weight.shape)


# Only the commonest values of a text feature get a column. Rarer ones would be overfitted.
MOST_CATEGORIES = 12


@dataclass(frozen=True, eq=False)
class EdgeFeatures:
    """The part of a model's input that no label enters, so that every fold can share it.

    Attributes:
        values: One row an edge; every column is standardised and has no gaps.
        graph: The edges' neighbours.
        use: How much shortest paths use each edge, with mean 1.
    """

    values: Matrix
    graph: LineGraph
    use: Floats

    @classmethod
    def of(cls, network: Network) -> "EdgeFeatures":
        """Describe the edges of a network."""
        graph = LineGraph.of(network)
        uses = _uses(network)
        raw = (*_attributes(network), *_geometry(network), *_topology(network, graph))
        columns = [part for values in raw for part in _encoded(values)]
        columns += [_standardised(np.log(use + 0.02)) for use in uses.T]
        return cls(np.column_stack(columns), graph, uses[:, 1])


def numeric_feature(network: Network, name: str) -> Floats:
    """A numeric feature; NaN where it is absent or not finite."""
    if name not in network.features or network.features[name].dtype.kind not in "fiub":
        return np.full(network.n_edges, np.nan)
    values = network.features[name].to_numpy(dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def extents(network: Network) -> list[Floats]:
    """The measures of how long each edge is, best first, with typical values in their gaps."""
    length, speed = numeric_feature(network, "length"), numeric_feature(network, "speed")
    time = numeric_feature(network, "free_flow_time")
    if np.isnan(time).all():
        time = length / np.where(speed > 0, speed, np.nan)
    if np.isnan(length).all():
        length = _straight_length(network)
    usable = [values for values in (time, length) if (values > 0).any()]
    return [np.where(values >= 0, values, np.median(values[values > 0])) for values in usable]


def routing_cost(network: Network) -> Floats:
    """A positive cost for each edge that needs no label."""
    cost = next(iter(extents(network)), np.ones(network.n_edges))
    return cost + 0.01 * float(cost.mean())


def trip_ends(network: Network) -> list[Mask]:
    """Where trips may start and end: the zones, if there are any, and then every node."""
    anywhere = np.ones(network.n_nodes, dtype=bool)
    return [network.zone, anywhere] if 2 <= network.zone.sum() < network.n_nodes else [anywhere]


def _straight_length(network: Network) -> Floats:
    place = plane_coordinates(network)
    length: Floats = np.hypot(*(place[network.head] - place[network.tail]).T)
    return length


def _attributes(network: Network) -> Iterator[Floats]:
    for name, column in network.features.items():
        if column.dtype.kind in "fiub":
            yield numeric_feature(network, name)
            continue
        codes = column.factorize(use_na_sentinel=False)[0]
        counts = np.bincount(codes)
        for code in np.argsort(-counts, kind="stable")[:MOST_CATEGORIES]:
            if counts[code] >= 5:
                yield (codes == code).astype(float)
    time = numeric_feature(network, "free_flow_time")
    yield numeric_feature(network, "length") / np.where(time > 0, time, np.nan)


def _geometry(network: Network) -> Iterator[Floats]:
    place = plane_coordinates(network)
    if np.isnan(place).all():
        return
    middle = (place[network.head] + place[network.tail]) / 2 - np.nanmedian(place, axis=0)
    radius, heading = np.hypot(*middle.T), headings(network)
    yield from (*middle.T, *heading.T, radius, _straight_length(network))
    yield (heading * middle).sum(axis=1) / np.where(radius > 0, radius, np.nan)


def _topology(network: Network, graph: LineGraph) -> Iterator[Floats]:
    for name in ("reverse", "before", "after", "fork", "merge"):
        yield graph.relations[name].sum(axis=1).astype(float)
    yield network.zone[network.tail].astype(float)
    yield network.zone[network.head].astype(float)


def _uses(network: Network) -> Floats:
    cost, rng = routing_cost(network), np.random.default_rng(0)
    uses = np.hstack([betweenness(network, cost, ends, rng) for ends in trip_ends(network)])
    relative: Floats = uses / np.maximum(uses.mean(axis=0), 1e-300)
    return relative


def _encoded(values: Floats) -> Iterator[Matrix]:
    """Normal scores of the ranks, which no unit or outlier can upset, and a flag for gaps."""
    gaps = np.isnan(values)
    if gaps.all():
        return
    if gaps.any():
        yield _standardised(gaps.astype(float))
    if np.nanmin(values) < np.nanmax(values):
        share = pd.Series(values).rank().to_numpy() / ((~gaps).sum() + 1)
        yield _standardised(np.nan_to_num(ndtri(share)))


def _standardised(values: Floats) -> Matrix:
    spread = max(float(values.std()), 1e-9)
    return np.asarray(np.clip((values - values.mean()) / spread, -4, 4), dtype=np.float32)
