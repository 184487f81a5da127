"""Labels that vehicles left behind them, as in a probe feed.

Drivers take the roads that are fast. So an edge that would be on many routes if it were as fast
as predicted, and that nobody drove, is probably slower. Simulated drivers show by how much.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.models.features.edges import EdgeFeatures, betweenness, routing_cost
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

# How far a driver's idea of an edge's cost strays from it, as a deviation of the logarithm.
DRIVER_NOISE = 0.4
HELD_SHARE = 0.3
# Drivers come in cohorts that share their ideas, since each set of costs needs its own router.
MOST_COHORTS = 24
COHORT_EDGES = 500_000
MOST_DOUBLINGS = 4
# Driven labels have fewer dead ends than this share of what chance would give them.
MOST_DEAD_ENDS = 0.65
SURPRISING = 3.0
# The deviation of the logarithm by which costs are tilted towards the labels, and against them.
TILT = 0.2
MOST_PACE = 1.5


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
    few = min(MOST_DEAD_ENDS * expected, expected - SURPRISING * np.sqrt(2 * expected))
    return bool(seen < few and busier.sum() > 2 * np.sqrt(len(busier)))


def response(network: Network, features: EdgeFeatures, rng: np.random.Generator) -> float:
    """The chance that drivers steered by the labels. Buses, say, keep to their lines.

    Each labelled edge is faster or slower than others of its length and use. If drivers knew that,
    then trips that favour the fast ones fit the gaps better than trips that favour the slow ones.
    """
    known, extent = network.known, routing_cost(network)
    if network.kind != "cost":
        return 0.0
    pace = np.log(network.label[known] / extent[known] + 1e-9)
    pace = np.clip(pace - np.median(pace), -MOST_PACE, MOST_PACE)
    kind = np.column_stack([known, np.log(features.use + 0.02), np.log(extent)])[known]
    pace -= kind @ np.linalg.lstsq(kind, pace)[0]
    tilt, seed = np.zeros(network.n_edges), rng.integers(2**31)
    tilt[known] = TILT * pace / (pace.std() + 1e-9)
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
        pace = network.label[known] / costs[known] + 1e-9
        costs[known] *= (pace / np.median(pace)) ** steering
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
