"""Learning edge costs from journeys, with or without paths, by ridge regression and a GNN."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from cia_graph.arrays import Floats
from cia_graph.io.records.records import Journeys
from cia_graph.memory import trim_memory
from cia_graph.models.features.edges import EdgeFeatures, extents
from cia_graph.models.features.line_graph import plane_coordinates
from cia_graph.models.journeys.costs import (
    N_PARTS,
    PART_SHARES,
    PERIODS,
    Fitted,
    JourneyCosts,
    JourneySums,
    main_patterns,
    sample_of,
)
from cia_graph.models.journeys.stretches import Stretches
from cia_graph.models.periods import Periods
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.network.routing import Router

# In the ridge regression, how far each is expected to move the logarithm of an edge's cost.
FEATURE, EDGE, ROAD, DISTRICT = 0.1, 0.25, 0.2, 0.15
# An effect on one part of the day is expected to be this many times an effect on all.
PART_WEIGHT = 1.5
# The sides of the districts, in median edges.
DISTRICT_SIDES = (4, 16)
# The optimiser's steps, and the journeys that set their sizes. More of either is slower.
ITERATIONS, SAMPLED_JOURNEYS = 100, 3000
_MIX = np.vstack([np.ones(N_PARTS), PART_WEIGHT * np.eye(N_PARTS)])

# Each model's shares of ridge and of the GNN.
SHARES = {"default": [0.75, 0.25], "ridge": [1.0], "gnn": [1.0]}
# With fewer journeys than this, nothing is learned but a speed.
FEWEST_TO_LEARN = 30
# With ends alone, how many times the paths are guessed again.
REROUTINGS = 2
# However short an edge is, it costs as much as this share of the median one: it ends at a junction.
JUNCTION = 0.25
BLOCK_EDGES = 50_000
# An edge's typical variation, as a share of its cost. Its own counts for half once it has carried
# this many whole journeys' time.
EDGE_VARIABILITY, JOURNEYS_FOR_VARIABILITY = 0.34, 1.0


@dataclass(frozen=True, eq=False)
class JourneyLearner:
    """A model's name, and the inputs to it that no journey enters."""

    network: Network
    model: str
    device: str
    extent: Floats
    features: EdgeFeatures | None

    @classmethod
    def of(cls, network: Network, model: str, device: str) -> Self:
        """Describe the edges. Any labels, in any unit, give the first guess at their own costs."""
        extent = next(iter(extents(network)), np.ones(network.n_edges))
        extent = extent + JUNCTION * np.median(extent[extent > 0])
        if (labelled := network.label > 0).any():
            cost_per_length = network.label / extent
            relative = cost_per_length / np.median(cost_per_length[labelled])
            columns = {"relative label": relative}
            network = replace(network, features=network.features.assign(**columns))
            if network.kind == "cost":
                extent = extent * np.where(labelled, np.clip(relative, 0.1, 10), 1.0)
        with threadpool_limits(1):
            features = None if model == "constant" else EdgeFeatures.of(network)
        return cls(network, model, device, extent, features)

    def learn(
        self, journeys: Journeys, seed: int, periods: Periods = PERIODS, unit_seconds: float = 1.0
    ) -> JourneyCosts:
        """Train on one thread. Every journey must have two distinct ends, or a path.

        ``periods`` has the user's holidays, and ``unit_seconds`` is the seconds in a unit of cost.
        """
        with threadpool_limits(1):
            design, features = sparse.csr_array((self.network.n_edges, 0)), self.features
            if features is None or len(journeys) < FEWEST_TO_LEARN:
                sums = self._sums(journeys, design, periods, unit_seconds)
                return _as_costs(fit_ridge(sums, design), sums)
            design = edge_design(self.network, features)
            sums = self._sums(journeys, design, periods, unit_seconds)
            fits = [fit_ridge(sums, design)] if self.model != "gnn" else []
            if self.model != "ridge":
                from cia_graph.models.journeys.gnn import fit_gnn

                trim_memory()
                middles, rng = edge_middles(self.network), np.random.default_rng(seed)
                fits.append(fit_gnn(sums, features, middles, rng, self.device))
            return JourneyCosts.blend(
                [_as_costs(fitted, sums) for fitted in fits], SHARES[self.model]
            )

    def _sums(
        self, journeys: Journeys, design: sparse.csr_array, periods: Periods, unit_seconds: float
    ) -> JourneySums:
        """With ends alone, route and fit by turns. A journey is shared among all its guesses."""

        def along(paths: Paths, costs: Floats) -> Stretches:
            return Stretches.of(journeys, paths, costs, periods, unit_seconds)

        def routed(costs: Floats) -> Stretches:
            router = Router(self.network, costs)
            return along(router.shortest_paths(*journeys.ends), costs)

        if journeys.paths is not None:
            return JourneySums(along(journeys.paths, self.extent), journeys.cost, self.extent)
        guesses = [routed(self.extent)]
        sums = JourneySums(guesses[0], journeys.cost, self.extent)
        for _round in range(REROUTINGS * (design.shape[1] > 0)):
            parts, rhythms, _ = fit_ridge(sums, design, effort=0.3)
            guesses.append(routed(parts @ rhythms[sums.stretches.period].mean(axis=0)))
            sums = replace(sums, stretches=Stretches.mean(guesses))
        return sums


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
    n_coefficients = design.shape[1] * len(_MIX)
    curvature = np.concatenate([_curvature(sums, design).ravel(), sums.shared_curvature()])
    # Busy roads and quiet ones then take about as many steps.
    unit = (1 + 0.01 * curvature) ** -0.5

    def unpacked(scaled: Floats) -> tuple[Floats, Floats, Floats]:
        coefficients, shared = np.split(scaled * unit, [n_coefficients])
        return coefficients, offset + design @ (coefficients.reshape(-1, len(_MIX)) @ _MIX), shared

    def loss(scaled: Floats) -> tuple[float, Floats]:
        coefficients, log_factors, shared = unpacked(scaled)
        value, by_edge, by_shared = sums.loss(log_factors, shared)
        by_coefficient = coefficients + (design.T @ by_edge @ _MIX.T).ravel()
        return value + float(coefficients @ coefficients) / 2, np.concatenate(
            [by_coefficient, by_shared]
        ) * unit

    options = {"maxiter": round(effort * ITERATIONS), "maxcor": 5}
    found = minimize(loss, np.zeros(len(unit)), jac=True, method="L-BFGS-B", options=options)
    return sums.fitted(*unpacked(found.x)[1:])


def _curvature(sums: JourneySums, design: sparse.csr_array) -> Floats:
    """Roughly, the loss's second derivative in each coefficient, from a sample of the journeys."""
    every = max(len(sums.cost) // SAMPLED_JOURNEYS, 1)
    shares = sums.stretches.by_journey(sums.stretches.travelled, every) @ sparse.diags_array(
        sums.reference
    )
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


def _as_costs(fitted: Fitted, sums: JourneySums) -> JourneyCosts:
    """The fitted parts as weekly patterns, with a variability estimated from the residuals."""
    parts, rhythms, overhead = fitted
    sampled = np.log(rhythms @ parts[sample_of(len(parts))].T)
    patterns = main_patterns(sampled - sampled.mean(axis=0))
    level, loadings = np.empty(len(parts)), np.empty((len(parts), patterns.shape[1]))
    for start in range(0, len(parts), BLOCK_EDGES):
        block = slice(start, start + BLOCK_EDGES)
        logs = np.log(parts[block] @ rhythms.T)
        level[block] = logs.mean(axis=1)
        loadings[block] = (logs - level[block, None]) @ patterns

    overheads = overhead * rhythms.sum(axis=1)
    variability = _variability(fitted, sums, np.exp(level))
    return JourneyCosts(level, patterns, loadings, overheads, variability, sums.driven)


def _variability(fitted: Fitted, sums: JourneySums, typical_cost: Floats) -> Floats:
    """Each edge's variability, from journeys' residuals shared out by cost."""
    totals = sums.stretches.totals(sums.terms(fitted).sum(axis=1))
    miss = np.abs(np.log(sums.cost / totals)) * np.sqrt(sums.weight) + 1e-9
    seen, carried = (
        JOURNEYS_FOR_VARIABILITY + typical_cost * sums.by_edge(each / totals)
        for each in (miss / miss.mean(), 1.0)
    )
    return np.asarray(EDGE_VARIABILITY * seen / carried)
