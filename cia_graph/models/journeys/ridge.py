"""Ridge regression through the sums, on each edge, its road, its district and its features."""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from cia_graph.arrays import Floats
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.features.line_graph import plane_coordinates
from cia_graph.models.journeys.sums import N_PARTS, PART_SHARES, Fitted, JourneySums
from cia_graph.network.network import Network

# How far each is expected to move the logarithm of an edge's cost.
FEATURE, EDGE, ROAD, DISTRICT = 0.1, 0.25, 0.2, 0.15
# An effect on one part of the day is expected to be this many times an effect on all.
OWN_PART = 1.5
# The sides of the districts, in median edges.
DISTRICT_SIDES = (4, 16)
ITERATIONS = 100
SAMPLED_JOURNEYS = 3000
_MIX = np.vstack([np.ones(N_PARTS), OWN_PART * np.eye(N_PARTS)])


def edge_design(network: Network, features: EdgeFeatures) -> sparse.csr_array:
    """One row an edge, scaled so that each column's coefficient has a standard normal prior."""
    itself = sparse.eye_array(network.n_edges, format="csr")
    relations = features.graph.relations
    step = itself + relations["straight before"] + relations["straight after"]
    road = step @ step @ step
    road = sparse.diags_array(1 / np.sqrt((road * road).sum(axis=1))) @ road
    blocks = [FEATURE * sparse.csr_array(features.values), EDGE * itself, ROAD * road]
    middles = edge_middles(network)
    if middles is not None:
        blocks += [DISTRICT * _between_grid_points(middles / side) for side in DISTRICT_SIDES]
    return sparse.hstack(blocks, format="csr")


def edge_middles(network: Network) -> Floats | None:
    """Where each edge is, in median edges from the network's centre; None if that is unknown."""
    place = plane_coordinates(network)
    start, end = place[network.tail], place[network.head]
    spans = np.hypot(*(end - start).T)
    if not (spans > 0).any():
        return None
    middles = (start + end) / 2 - np.nanmedian(place, axis=0)
    return np.asarray(np.nan_to_num(middles) / np.median(spans[spans > 0]))


def fit_ridge(
    sums: JourneySums, design: sparse.csr_array, *, effort: float = 1.0, offset: Floats | float = 0
) -> Fitted:
    """The most probable costs. With a design of no columns, every edge has the same speed."""
    n_own = design.shape[1] * len(_MIX)
    curvature = np.concatenate([_curvature(sums, design).ravel(), sums.shared_curvature()])
    # Busy roads and quiet ones then take about as many steps.
    unit = (1 + 0.01 * curvature) ** -0.5

    def unpacked(scaled: Floats) -> tuple[Floats, Floats, Floats]:
        own, shared = np.split(scaled * unit, [n_own])
        return own, offset + design @ (own.reshape(-1, len(_MIX)) @ _MIX), shared

    def loss(scaled: Floats) -> tuple[float, Floats]:
        own, log_factors, shared = unpacked(scaled)
        value, by_edge, by_shared = sums.loss(log_factors, shared)
        by_own = own + (design.T @ by_edge @ _MIX.T).ravel()
        return value + float(own @ own) / 2, np.concatenate([by_own, by_shared]) * unit

    options = {"maxiter": round(effort * ITERATIONS), "maxcor": 5}
    found = minimize(loss, np.zeros(len(unit)), jac=True, method="L-BFGS-B", options=options)
    return sums.fitted(*unpacked(found.x)[1:])


def _curvature(sums: JourneySums, design: sparse.csr_array) -> Floats:
    """Roughly, the loss's second derivative in each coefficient, from a sample of the journeys."""
    every = max(len(sums.cost) // SAMPLED_JOURNEYS, 1)
    shares = sums.travelled[::every] @ sparse.diags_array(sums.reference)
    slopes = (
        sparse.diags_array(np.sqrt(sums.weight[::every]) / shares.sum(axis=1)) @ shares @ design
    )
    return np.outer(every * (slopes * slopes).sum(axis=0), (_MIX @ PART_SHARES) ** 2)


def _between_grid_points(points: Floats) -> sparse.csr_array:
    """Each point's weights on the four grid points around it."""
    cell, within = np.divmod(points, 1)
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]
    weights = np.where(corners, within, 1 - within).prod(axis=2).ravel()
    column = np.unique((cell + corners) @ np.array([1, 1j]), return_inverse=True)[1].ravel()
    return sparse.csr_array((weights, (np.tile(np.arange(len(points)), 4), column)))
