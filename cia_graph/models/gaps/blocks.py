"""Blocks of edges that are as clustered as the gaps: two-way roads, runs along them, districts.

If whole blocks go missing, then two edges' being unknown is correlated exactly as often as they
share a block. So the correlation of the gaps is measured between edges at many distances, and
matched by a mixture of blocks of every shape and size.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import dijkstra

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.models.features.line_graph import LineGraph
from cia_graph.models.gaps.measurements import joined, opposite_edges
from cia_graph.network.network import Network

MOST_PAIRS = 20_000
LONGEST_WALK = 1024
RUN_LENGTHS = (3, 10)
SMALLEST_DISTRICT = 12
# A correlation counts when it is this many standard errors above 0, and large enough to matter.
SURPRISING = 4.0
LEAST_CORRELATION = 0.05


def gap_blocks(
    network: Network, graph: LineGraph, group: Ints, largest: float, rng: np.random.Generator
) -> Ints | None:
    """A code for each edge's block; None if labels go missing one measurement at a time.

    Args:
        network: The network, with its gaps.
        graph: Its edges' neighbours.
        group: The code of each edge's measurement. No block splits one.
        largest: The most edges that a typical district may have.
        rng: Makes the draws.
    """
    pairs = [
        (a[apart], b[apart]) for a, b in _pairs(graph, rng) if (apart := group[a] != group[b]).any()
    ]
    seen = np.array([_correlation(network.known, a, b) for a, b in pairs])
    # A pair of edges may be met from both ends, and a group's edges go missing together.
    counts = np.array([len(np.unique(np.minimum(group[a], group[b]))) for a, b in pairs])
    if not (seen > np.maximum(SURPRISING / np.sqrt(counts), LEAST_CORRELATION)).any():
        return None
    shapes = [*_districts(network, largest, rng), *_runs(network, graph, group, rng), group]
    shared = np.array([[np.mean(shape[a] == shape[b]) for shape in shapes] for a, b in pairs])
    # The last row makes the shares add up to 1.
    shares = nnls(np.vstack([shared, np.full(len(shapes), 10.0)]), np.append(seen, 10.0))[0]
    return _mixed(shapes, shares, group, rng)


def block_parts(blocks: Ints, among: Mask, n_parts: int, rng: np.random.Generator) -> Ints:
    """Deal these edges into parts of nearly equal size, a block at a time. Others get -1."""
    sizes = np.bincount(blocks[among], minlength=blocks.max() + 1)
    order, part = rng.permutation(len(sizes)), np.empty(len(sizes), dtype=np.int64)
    part[order] = (np.cumsum(sizes[order]) - sizes[order] / 2) * n_parts // among.sum()
    return np.where(among, part[blocks], -1)


def depths(network: Network, labelled: Mask) -> Floats:
    """How many hops lie between each edge and the nearest of these."""
    ends = np.union1d(network.tail[labelled], network.head[labelled])
    hops = dijkstra(_node_graph(network), False, ends, unweighted=True, min_only=True)
    return np.asarray(np.minimum(hops[network.tail], hops[network.head]))


def _node_graph(network: Network) -> sparse.csr_array:
    ends, n = (network.tail, network.head), network.n_nodes
    return sparse.csr_array((np.ones(network.n_edges), ends), shape=(n, n))


def _pairs(graph: LineGraph, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of edges: opposite, in line, at a junction, and ever further apart."""
    touching = graph.touching()
    starts = rng.permutation(touching.shape[0])[:MOST_PAIRS]

    def walks(steps: sparse.csr_array, lengths: list[int]) -> Iterator[tuple[Ints, Ints]]:
        first, here, choices = starts, starts, np.diff(steps.indptr)
        for length in range(1, lengths[-1] + 1):
            first, here = first[choices[here] > 0], here[choices[here] > 0]
            here = steps.indices[steps.indptr[here] + rng.integers(choices[here])]
            if length in lengths:
                yield first, here

    for name in ("reverse", "after", "fork"):
        yield from walks(graph.relations[name], [1])
    yield from walks(graph.relations["straight after"], [1, 2, 4])
    longest = min(LONGEST_WALK, max(len(starts) // 8, 4))
    yield from walks(touching, [4**k for k in range(1, 6) if 4**k <= longest])


def _correlation(known: Mask, first: Ints, second: Ints) -> float:
    a, b = (known[edges] - known[edges].mean() for edges in (first, second))
    return float(a @ b / max(np.sqrt((a @ a) * (b @ b)), 1e-9))


def _districts(network: Network, largest: float, rng: np.random.Generator) -> Iterator[Ints]:
    """The edges nearest to each of some random nodes: the largest districts first."""
    graph, size = _node_graph(network), largest
    while size >= SMALLEST_DISTRICT:
        centres = rng.permutation(network.n_nodes)[: round(network.n_edges / size)]
        hops, _, nearest = dijkstra(
            graph, False, centres, return_predecessors=True, unweighted=True, min_only=True
        )
        nearest = np.where(nearest < 0, np.arange(network.n_nodes), nearest)
        low, high = np.sort([network.tail, network.head], axis=0)
        yield nearest[np.where(hops[low] <= hops[high], low, high)]
        size /= 3


def _runs(
    network: Network, graph: LineGraph, group: Ints, rng: np.random.Generator
) -> Iterator[Ints]:
    """Roads cut at random junctions, both ways together and then each way alone."""
    ahead, behind = graph.relations["straight after"], graph.relations["straight before"]
    edge, onward = ahead.multiply(behind.T).nonzero()
    roads = joined(group, *opposite_edges(network))
    for codes in (roads, group):
        for length in reversed(RUN_LENGTHS):
            uncut = (rng.random(network.n_nodes) > 1 / length)[network.head[edge]]
            yield joined(codes, edge[uncut], onward[uncut])
    yield roads


def _mixed(shapes: list[Ints], shares: Floats, group: Ints, rng: np.random.Generator) -> Ints:
    """Keep enough of each shape's blocks whole to hold its share of the edges; split the rest."""
    blocks, n = np.full(len(group), -1), len(group)
    for place, (shape, wanted) in enumerate(zip(shapes, np.cumsum(shares) * n, strict=True)):
        free = blocks < 0
        sizes = np.bincount(shape[free], minlength=shape.max() + 1)
        order = rng.permutation(len(sizes))
        whole = np.empty(len(sizes), dtype=bool)
        whole[order] = np.cumsum(sizes[order]) - sizes[order] / 2 < wanted - (~free).sum()
        taken = free & (whole[shape] | (shape is group))
        blocks[taken] = shape[taken].astype(np.int64) * len(shapes) + place
    _, first, member = np.unique(group, return_index=True, return_inverse=True)
    return np.unique(blocks[first][member], return_inverse=True)[1]
