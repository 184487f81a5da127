"""Learning an ``ErrorModel`` from held-out errors, by the method of moments.

The product of two errors has their covariance as its mean, and that is linear in the parts' shares.
So the shares are a regression, kept from being negative, and drawn to a prior while in doubt.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.special import softmax

from cia_graph.arrays import Floats, Ints
from cia_graph.models.features.line_graph import LineGraph
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import PART_OF_FACTOR, PARTS, ErrorModel, link_factors

# The shares of ``PARTS`` before any error is seen, and the standard deviation of each.
PRIOR_SHARES = np.array([0.54, 0.4, 0.05, 0.01, 0.0])
PRIOR_SD = np.array([0.4, 0.4, 0.05, 0.02, 0.01])
# The prior may be far off, so it is tried with those deviations widened, and each try counts as far
# as it explains the errors.
PRIOR_SD_FACTORS = (1, 3, 9)
# Residuals are clipped at this many root mean squares, or a few outliers would set the result.
CLIP = 3.0
# So much of a link's error is always its own, which keeps the covariance positive definite.
LEAST_INDEPENDENT_SHARE = 0.01
# More pairs of errors give steadier shares, and take longer.
MOST_PAIRS = 200_000


def prior_error_model(network: Network) -> ErrorModel:
    """The error model before any residual is seen: the network's factors, and prior shares."""
    return ErrorModel(link_factors(network, _roads(network), _districts(network)), PRIOR_SHARES)


def fitted_to_links(
    prior: ErrorModel, paths: Paths, errors: Floats, weight: Floats, draws: Ints | None = None
) -> ErrorModel:
    """Fit the shares to the products of pairs of residuals that lie on one path.

    Args:
        prior: The factors, and the shares to fall back on.
        paths: The calibration routes.
        errors: For each step of each route, its edge's error over its scale.
        weight: For each step, how much it counts: 0 where its edge was not held out.
        draws: Steps with the same code show the very same error. By default none do.
    """
    first, second = _pairs(paths, np.flatnonzero(weight))
    if not len(first):
        return prior
    centred = errors - np.average(errors, weights=weight**2)
    errors = _standardised(centred, weight**2)
    counted = weight[first] * weight[second]
    if draws is not None:
        keys = draws[first] * (draws.max() + 1) + draws[second]
        _, distinct, same = np.unique(keys, return_index=True, return_inverse=True)
        first, second = first[distinct], second[distinct]
        counted = np.bincount(same, counted).astype(float)
    ours, theirs = (prior.factors[paths.edges[steps]] for steps in (first, second))
    common = (ours == theirs).astype(float)
    common[:, 1:3] = (ours[:, 1:3, None] == theirs[:, None, 1:3]).sum(axis=2) / 2
    design = common @ np.eye(len(PARTS))[PART_OF_FACTOR]
    # A link that a path takes twice is no pair. Its own share is what the others leave.
    counted = counted * (design[:, 0] == 0)
    shared = _regressed(design[:, 1:], errors[first] * errors[second], counted, prior.shares[1:])
    return _with_shares(prior, np.append(1 - shared.sum(), shared))


def fitted_to_sums(prior: ErrorModel, paths: Paths, errors: Floats, scales: Floats) -> ErrorModel:
    """Fit the shares to the squared residuals of whole paths, given each step's scale."""
    if len(paths) < 2:
        return prior
    parts = (replace(prior, shares=alone).along(paths, scales) for alone in np.eye(len(PARTS)))
    design = np.column_stack(list(parts))
    expected, even = design @ prior.shares, np.ones(len(paths))
    scores = errors / np.sqrt(expected)
    squares = _standardised(scores - scores.mean(), even) ** 2
    shares = _regressed(design / expected[:, None], squares, even, prior.shares)
    return _with_shares(prior, shares / shares.sum()) if shares.any() else prior


def clipped(errors: Floats, weight: Floats, times: float) -> Floats:
    """The residuals, clipped at a multiple of their weighted root mean square."""
    most = times * np.sqrt(np.average(errors**2, weights=weight))
    return np.asarray(np.clip(errors, -most, most))


def _standardised(errors: Floats, weight: Floats) -> Floats:
    errors = clipped(errors, weight, CLIP)
    return np.asarray(errors / (np.sqrt(np.average(errors**2, weights=weight)) or 1))


def _pairs(paths: Paths, steps: Ints) -> tuple[Ints, Ints]:
    """The pairs of these steps that lie on one path, or an even sample of them."""
    rows = paths.rows[steps]
    n_later = np.searchsorted(rows, rows, side="right") - np.arange(len(steps)) - 1
    ends, total = np.cumsum(n_later), int(n_later.sum())
    numbers = np.linspace(0, total, min(total, MOST_PAIRS), endpoint=False).round().astype(np.int64)
    first = np.searchsorted(ends, numbers, side="right")
    return steps[first], steps[first + ends[first] - numbers]


def _regressed(design: Floats, products: Floats, weight: Floats, prior: Floats) -> Floats:
    """Non-negative least squares with a normal prior. Weights are importance, not precision."""
    if not weight.any():
        return prior
    weighted = design * (weight / weight.max())[:, None]
    noise = max(float(np.average(products**2, weights=weight)), 1.0) * weighted.T @ weighted
    whiten = np.linalg.inv(np.linalg.cholesky(noise + 1e-9 * np.eye(len(prior))))
    slopes, seen = whiten @ weighted.T @ design, whiten @ (weighted.T @ products)
    found, log_likelihoods, surprise = [], [], seen - slopes @ prior
    for prior_sd in np.outer(PRIOR_SD_FACTORS, PRIOR_SD[-len(prior) :]):
        equations = np.vstack([slopes, np.diag(1 / prior_sd)])
        found.append(nnls(equations, np.append(seen, prior / prior_sd))[0])
        expected = np.eye(len(prior)) + (slopes * prior_sd**2) @ slopes.T
        distance = surprise @ np.linalg.solve(expected, surprise)
        log_likelihoods.append(-(distance + np.linalg.slogdet(expected)[1]) / 2)
    return np.asarray(softmax(log_likelihoods) @ np.array(found))


def _with_shares(prior: ErrorModel, shares: Floats) -> ErrorModel:
    independent, shared = max(shares[0], LEAST_INDEPENDENT_SHARE), shares[1:]
    return replace(
        prior, shares=np.append(independent, shared * (1 - independent) / (shared.sum() or 1))
    )


def _roads(network: Network) -> Ints:
    """A code for each run of links that best continue each other, in one direction."""
    relations = LineGraph.of(network).relations
    onward = relations["straight after"].multiply(relations["straight before"].T)
    return np.asarray(connected_components(onward, directed=False)[1], dtype=np.int64)


def _districts(network: Network) -> Ints:
    """A code for the nearest of √n random nodes: halfway between a junction and the network."""
    n = network.n_nodes
    graph = sparse.csr_array((np.ones(network.n_edges), (network.tail, network.head)), (n, n))
    centres = np.random.default_rng(0).permutation(n)[: round(np.sqrt(n))]
    nearest = dijkstra(
        graph, False, centres, return_predecessors=True, unweighted=True, min_only=True
    )[2]
    codes = np.where(nearest < 0, np.arange(n), nearest)[network.tail]
    return np.unique(codes, return_inverse=True)[1]
