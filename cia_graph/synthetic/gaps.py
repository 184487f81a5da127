"""Gaps of known shapes, to hide from a network whose labels are all known."""

from collections.abc import Callable, Iterator

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.models.features.edges import EdgeFeatures, routing_cost
from cia_graph.models.gaps.measurements import joined, opposite_edges
from cia_graph.models.gaps.shapes import depths
from cia_graph.network.network import Network
from cia_graph.network.routing import Router

Rng = np.random.Generator
RUN_EDGES = 6
N_DISTRICTS = 4
DRIVER_NOISE = 0.5
MOST_TRIPS = 20_000


def scattered(network: Network, share: float, rng: Rng) -> Mask:
    """Each edge alone."""
    return rng.random(network.n_edges) < share


def roads(network: Network, share: float, rng: Rng) -> Mask:
    """Both directions of a road together."""
    return scattered(network, share, rng)[_road_codes(network)]


def stretches(network: Network, share: float, rng: Rng) -> Mask:
    """Runs of edges along routes, both ways, as where detectors have failed."""
    road, failed = _road_codes(network), np.zeros(network.n_edges, dtype=bool)
    routes = _routes(network, np.ones(network.n_edges), rng)
    while failed[road].mean() < share:
        route = next(routes)
        failed[road[route[rng.integers(max(len(route) - RUN_EDGES, 1)) :][:RUN_EDGES]]] = 1
    return failed[road]


def districts(network: Network, share: float, rng: Rng) -> Mask:
    """A few whole neighbourhoods."""
    centres = rng.permutation(network.n_edges) < N_DISTRICTS
    return _lowest(depths(network, centres) + rng.random(network.n_edges), share)


def one_side(network: Network, share: float, rng: Rng) -> Mask:
    """Everything beyond a straight line."""
    assert network.coordinates is not None
    return _lowest(network.coordinates[network.tail] @ rng.normal(size=2), share)


def minor_roads(network: Network, share: float, rng: Rng) -> Mask:
    """The edges that shortest paths use least, give or take a little."""
    use = EdgeFeatures.of(network).use + 0.02
    return _lowest(use * rng.lognormal(0, 0.2, network.n_edges), share)


def probes(network: Network, share: float, rng: Rng) -> Mask:
    """All but the edges driven by vehicles that know the true costs roughly."""
    return _not_driven(network, share, _routes(network, network.label, rng))


def buses(network: Network, share: float, rng: Rng) -> Mask:
    """All but the edges driven by vehicles that go by distance or free-flow time."""
    return _not_driven(network, share, _routes(network, routing_cost(network), rng))


GAPS: dict[str, Callable[[Network, float, Rng], Mask]] = {
    shape.__name__.replace("_", " "): shape
    for shape in (scattered, roads, stretches, districts, one_side, minor_roads, probes, buses)
}


def _road_codes(network: Network) -> Ints:
    return joined(np.arange(network.n_edges), *opposite_edges(network))


def _lowest(values: Floats, share: float) -> Mask:
    return np.asarray(values <= np.quantile(values, share))


def _not_driven(network: Network, share: float, routes: Iterator[Ints]) -> Mask:
    missed = np.ones(network.n_edges, dtype=bool)
    while missed.mean() > share:
        missed[next(routes)] = False
    return missed


def _routes(network: Network, costs: Floats, rng: Rng) -> Iterator[Ints]:
    for source, target in rng.integers(network.n_nodes, size=(MOST_TRIPS, 2)).tolist():
        router = Router(network, costs * rng.lognormal(0, DRIVER_NOISE, network.n_edges))
        if (route := router.shortest_path(source, target)) is not None:
            yield route
    raise InputError(f"{MOST_TRIPS:,} routes cover too little of {network.name}")
