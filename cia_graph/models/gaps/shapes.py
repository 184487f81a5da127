"""The shapes that gaps take: clusters, and the edges that no probe vehicle drove.

Clusters are two-way roads, runs along them, or districts. If whole blocks go missing, then two
edges' being unknown is correlated exactly as often as they share a block. So ``gap_blocks``
measures that correlation at many distances, and matches it by a mixture of blocks of every shape
and size.

Drivers take the roads that are fast. So an edge that would be on many routes if it were as fast as
predicted, and that nobody drove, is probably slower. ``undriven`` simulates drivers to show by how
much.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, nnls
from scipy.sparse.csgraph import dijkstra
from scipy.special import expit

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.models.features.edges import EdgeFeatures, betweenness, routing_cost
from cia_graph.models.features.line_graph import LineGraph
from cia_graph.models.gaps.measurements import joined, opposite_edges
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

# More pairs and longer walks detect fainter and larger clusters, and take longer.
MOST_PAIRS = 20_000
LONGEST_WALK = 1024
# The sizes of block that are tried, in edges. More fit the gaps more closely, and their noise too.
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


# How far a driver's idea of an edge's cost strays from it, as a deviation of the logarithm.
DRIVER_NOISE = 0.4
# Holding out more gives more scores, from a model that is less like the user's.
HELD_SHARE = 0.3
# Drivers come in cohorts that share their ideas, since each set of costs needs its own router.
MOST_COHORTS = 24
COHORT_EDGES = 500_000
# The fleet doubles until it drives enough of the labels, at most so often.
MOST_DOUBLINGS = 4
# Driven labels have fewer dead ends than this share of what chance would give them.
MOST_DEAD_ENDS = 0.65
# They must also fall short by so many standard errors: fewer false alarms, against more misses.
DEAD_END_ERRORS = 3.0
# The deviation of the logarithm by which costs are tilted towards the labels, and against them.
TILT = 0.2
# A cost per length counts up to this log ratio from the median, so that no closed road decides.
MOST_LOG_RATIO = 1.5


def is_driven(network: Network, features: EdgeFeatures) -> bool:
    """Whether labels follow trips: where they meet gaps they run on, and take the busier road."""
    known, relations = network.known, features.graph.relations
    share, seen, expected = 1 - known.mean(), 0, 0.0
    for steps in (relations["after"], relations["before"]):
        ways, labelled = steps.sum(axis=1), steps @ known.astype(float)
        at_gap = known & (labelled < ways)
        seen += int((labelled[at_gap] == 0).sum())
        expected += (share ** ways[at_gap] / (1 - (1 - share) ** ways[at_gap])).sum()
    one, other = (relations["fork"] + relations["merge"]).nonzero()
    busier = np.sign(features.use[one] - features.use[other])[known[one] & ~known[other]]
    few = min(MOST_DEAD_ENDS * expected, expected - DEAD_END_ERRORS * np.sqrt(2 * expected))
    return bool(seen < few and busier.sum() > 2 * np.sqrt(len(busier)))


def response(network: Network, features: EdgeFeatures, rng: np.random.Generator) -> float:
    """The chance that drivers steered by the labels. Buses, say, keep to their lines.

    Each labelled edge is faster or slower than others of its length and use. If drivers knew that,
    then trips that favour the fast ones fit the gaps better than trips that favour the slow ones.
    """
    known, extent = network.known, routing_cost(network)
    if network.kind != "cost":
        return 0.0
    log_ratio = np.log(network.label[known] / extent[known] + 1e-9)
    log_ratio = np.clip(log_ratio - np.median(log_ratio), -MOST_LOG_RATIO, MOST_LOG_RATIO)
    kind = np.column_stack([known, np.log(features.use + 0.02), np.log(extent)])[known]
    log_ratio -= kind @ np.linalg.lstsq(kind, log_ratio)[0]
    tilt, seed = np.zeros(network.n_edges), rng.integers(2**31)
    tilt[known] = TILT * log_ratio / (log_ratio.std() + 1e-9)
    anywhere = np.ones(network.n_nodes, dtype=bool)
    towards, against = (
        _log_likelihood(known, betweenness(network, costs, anywhere, np.random.default_rng(seed)))
        for costs in (extent * np.exp(tilt), extent * np.exp(-tilt))
    )
    gain = towards - against
    return float(expit(2 + 1.5 * gain.sum() / np.sqrt(gain @ gain + 1e-9)))


def undriven(network: Network, group: Ints, steering: float, rng: np.random.Generator) -> Mask:
    """The labelled edges that a smaller fleet would have missed.

    Args:
        network: The network, with its gaps.
        group: The code of each edge's measurement.
        steering: How far drivers go by the labels (1) and not by the edges' extents (0).
        rng: Makes the draws.
    """
    known, costs = network.known, routing_cost(network)
    if steering:
        ratio = network.label[known] / costs[known] + 1e-9
        costs[known] *= (ratio / np.median(ratio)) ** steering
    first_trip = np.full(group.max() + 1, float(MOST_DOUBLINGS))
    n_trips = max(int(known.sum() / np.sqrt(network.n_nodes)), 1)
    for doubling in range(MOST_DOUBLINGS):
        paths = _trips(network, costs, n_trips * 2**doubling, rng)
        departures = doubling + rng.random(len(paths))
        np.minimum.at(first_trip, group[paths.edges], departures[paths.rows])
        if (first_trip[group[known]] == MOST_DOUBLINGS).mean() < HELD_SHARE:
            break
    order = (first_trip + 1e-9 * rng.random(len(first_trip)))[group]
    held: Mask = known & (order > np.quantile(order[known], 1 - HELD_SHARE))
    return held


def _log_likelihood(known: Mask, uses: Floats) -> Floats:
    """Of each edge's being driven or not, by a fleet that drives as many edges as are labelled."""
    use = uses[:, 0] / (uses[:, 0].mean() + 1e-300) + 0.03
    fleet = brentq(lambda size: -np.expm1(-size * use).sum() - known.sum(), 0, 1000)
    return np.asarray(np.where(known, np.log(-np.expm1(-fleet * use)), -fleet * use))


def _trips(network: Network, costs: Floats, n_trips: int, rng: np.random.Generator) -> Paths:
    """Trips between the ends of labelled edges, by drivers who know the costs roughly."""
    n_cohorts = int(np.clip(COHORT_EDGES // network.n_edges, 1, MOST_COHORTS))
    labelled, cohorts = np.flatnonzero(network.known), []
    for _ in range(n_cohorts):
        first, last = rng.choice(labelled, (2, -(-n_trips // n_cohorts)))
        router = Router(network, costs * rng.lognormal(0, DRIVER_NOISE, len(costs)))
        cohorts.append(router.shortest_paths(network.tail[first], network.head[last]))
    return Paths.concatenate(cohorts)
