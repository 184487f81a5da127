"""The ways in which two edges' labels can be alike, each as a covariance matrix."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from cia_graph.arrays import Floats, Ints
from cia_graph.models.features.edges import EdgeFeatures, Matrix, routing_cost, trip_ends
from cia_graph.models.features.line_graph import headings, plane_coordinates
from cia_graph.network.network import Network
from cia_graph.network.routing import Router

ROAD_HOPS = 12
ROAD_FADES = (0.5, 0.85)
WIDE_REACH = 10
MOST_USE = 4.0
KIND_REACH = 1.5
TRIP_ROUNDS = 4
TRIP_SOURCES = 100
TRIPS_A_ROUND = 6_000
TRIP_DECAYS = (0.0, 5.0)


@dataclass(frozen=True, eq=False)
class Kernels:
    """Everything that the kernels are made from. No label enters it.

    Attributes:
        roads: Sparse matrices A, one row an edge, each giving the kernel A Aᵀ.
        trips: More such matrices.
        traffic: The root of each edge's use by shortest paths.
        kind: Each edge's use and extent, as standardised logarithms.
        middle: Each edge's midpoint, in typical edge lengths, if the network has coordinates.
        heading: Each edge's direction.
    """

    roads: list[sparse.csr_array]
    trips: list[sparse.csr_array]
    traffic: Matrix
    kind: Matrix
    middle: Matrix | None
    heading: Matrix

    @classmethod
    def of(cls, network: Network, features: EdgeFeatures) -> "Kernels":
        """Prepare the kernels of a network."""
        roads, trips = (list(map(_unit_rows, each)) for each in (_roads(features), _trips(network)))
        traffic = np.sqrt(np.minimum(features.use, MOST_USE)).astype(np.float32)
        logs = np.log(np.column_stack([features.use + 0.02, routing_cost(network)]))
        kind = ((logs - logs.mean(axis=0)) / (logs.std(axis=0) + 1e-9)).astype(np.float32)
        place = plane_coordinates(network)
        lengths = np.hypot(*(place[network.head] - place[network.tail]).T)
        middle = None
        if (lengths > 0).any():
            centred = (place[network.head] + place[network.tail]) / 2 - np.nanmedian(place, axis=0)
            middle = (np.nan_to_num(centred) / np.median(lengths[lengths > 0])).astype(np.float32)
        return cls(roads, trips, traffic, kind, middle, headings(network).astype(np.float32))

    def among(self, edges: Ints, values: Matrix) -> Iterator[Matrix]:
        """Each kernel on these edges. ``values`` are all the edges' features."""
        traffic, kind = self.traffic[edges], self.kind[edges]
        for factor in self.roads:
            rows = factor[edges]
            same_road = (rows @ rows.T).tocoo()
            yield same_road.toarray()
            # A road's parts are more alike where it is busy, and where it keeps its kind.
            a, b = same_road.coords
            unlike = np.square(kind[a] - kind[b]).sum(axis=1) / KIND_REACH**2
            for weight in (traffic[a] * traffic[b], np.exp(-unlike / 2)):
                yield sparse.coo_array((same_road.data * weight, (a, b)), same_road.shape).toarray()
        for factor in self.trips:
            rows = factor[edges]
            yield (rows @ rows.T).toarray()
        own = values[edges] / np.float32(np.sqrt(values.shape[1]))
        linear = own @ own.T
        yield linear
        half = np.diag(linear) / 2
        yield np.exp(linear - half - half[:, None])
        if self.middle is None:
            return
        places = self.middle[edges] / WIDE_REACH
        wide = np.exp(-cdist(places, places).astype(np.float32))
        near = np.square(np.square(np.maximum(wide, 1e-3)))
        agreement = self.heading[edges] @ self.heading[edges].T
        yield wide
        yield near
        # Traffic that flows one way across an area, and traffic shared by parallel roads.
        yield wide * agreement
        yield near * agreement**2


def _roads(features: EdgeFeatures) -> Iterator[sparse.csr_array]:
    """Edges that are one road, share a stretch of road, or meet."""
    relations = features.graph.relations
    itself = sparse.eye_array(len(features.use), format="csr", dtype=np.float32)
    both_ways = itself + relations["reverse"]
    yield both_ways
    for fade in ROAD_FADES:
        ahead = itself
        for _ in range(ROAD_HOPS):
            ahead = itself + fade * relations["straight after"] @ ahead
        yield ahead
        yield both_ways @ ahead
    yield itself + features.graph.touching()


def _trips(network: Network) -> Iterator[sparse.csr_array]:
    """Edges that carry the same trips: all trips, then mostly short ones."""
    rng, cost = np.random.default_rng(0), routing_cost(network)
    ends = np.flatnonzero(trip_ends(network)[0])
    matrices, durations = [], []
    for sources in np.resize(rng.permutation(ends), (TRIP_ROUNDS, TRIP_SOURCES)):
        router = Router(network, cost * rng.lognormal(0, 0.2, len(cost)))
        paths = router.shortest_paths(
            np.resize(sources, TRIPS_A_ROUND), rng.choice(ends, TRIPS_A_ROUND)
        )
        matrices.append(paths.matrix(network.n_edges))
        durations.append(paths.sum(cost))
    duration: Floats = np.concatenate(durations)
    if duration.any():
        for decay in TRIP_DECAYS:
            share = np.exp(-decay / 2 * duration / np.median(duration[duration > 0]))
            yield sparse.vstack(matrices).T @ sparse.diags_array(share)


def _unit_rows(factor: sparse.csr_array) -> sparse.csr_array:
    norm = np.sqrt(factor.multiply(factor).sum(axis=1))
    scaled = sparse.diags_array(1 / np.maximum(norm, 1e-12)) @ factor
    return sparse.csr_array(scaled, dtype=np.float32)
