"""Kriging: a Gaussian process over edges, which makes the most of few labels.

``KrigingLearner`` weights the ``Kernels``, which are the ways in which two edges' labels can be
alike, each as a covariance matrix.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.models.features.edges import EdgeFeatures, routing_cost, trip_ends
from cia_graph.models.features.line_graph import Patch, headings, patches, plane_coordinates
from cia_graph.models.learning.task import Task, Trainer
from cia_graph.network.network import Network
from cia_graph.network.routing import Router

# More labels and rounds tune the weights better. A round's time is cubic in a patch's labels.
MOST_TUNING_LABELS = 1000
TUNING_ROUNDS = 7
# The least variance of an edge. It keeps single precision stable, and blurs exact labels.
NUGGET = 2e-3
# Covariances are kept between predictions up to this many cells: time against memory.
MOST_KEPT_CELLS = 20_000_000


class KrigingLearner:
    """A weighted sum of kernels, with the weights that make the labels most likely."""

    def __init__(self, kernels: list[Kernels], task: Task, rng: np.random.Generator) -> None:
        self._kernels = kernels
        self._kept: dict[Kernels, Matrix] = {}
        samples = list(_tuning_samples(kernels, task, rng))
        weights = np.full(len(kernels[0]) + 2, 0.05, dtype=np.float32)
        for _ in range(TUNING_ROUNDS):
            explained, expected, errors = zip(
                *(each.judge(weights) for each in samples), strict=True
            )
            # At the likelihood's peak, each kernel explains as much as it is expected to.
            weights *= np.clip(sum(explained) / np.maximum(sum(expected), 1e-6), 0.1, 10)
        self._weights, self._noise_weights = weights[:-2], weights[-2:]
        self.errors: Floats = np.concatenate(errors).astype(float)

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge."""
        centre, variance = np.zeros(len(task.values)), np.ones(len(task.values))
        for kernels in self._kernels:
            patch = kernels.patch
            shown = task.known[patch.edges]
            asked = ~shown & (np.arange(len(shown)) < patch.n_core)
            if not (shown.any() and asked.any()):
                continue
            covariance = self._covariance(kernels)
            noise = self._noise_weights @ _noises(task, patch.edges)
            with_shown = covariance.compress(shown, axis=1)
            root = _root(with_shown[shown], noise[shown])
            values = task.values[patch.edges[shown]].astype(np.float32)
            both = np.vstack([values, with_shown[asked]]).T
            whitened = solve_triangular(root, both, trans="T", check_finite=False)
            left = (np.diag(covariance) + noise)[asked] - (whitened[:, 1:] ** 2).sum(axis=0)
            centre[patch.edges[asked]] = whitened[:, 0] @ whitened[:, 1:]
            variance[patch.edges[asked]] = np.maximum(left, 0) + NUGGET
        return centre, np.sqrt(variance)

    def _covariance(self, kernels: Kernels) -> Matrix:
        if kernels in self._kept:
            return self._kept[kernels]
        covariance = kernels.combined(self._weights, kernels.dense())
        if sum(kept.size for kept in self._kept.values()) < MOST_KEPT_CELLS:
            self._kept[kernels] = covariance
        return covariance


class _Sample:
    """Labelled edges of one patch, on which the weights are tuned."""

    def __init__(self, kernels: Kernels, task: Task) -> None:
        self._kernels, self._dense = kernels, list(kernels.dense())
        self._noises = _noises(task, kernels.patch.edges)
        self._values = task.values[kernels.patch.edges].astype(np.float32)

    def judge(self, weights: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """What each kernel and noise explains and is expected to, and the leave-one-out errors."""
        covariance = self._kernels.combined(weights[:-2], self._dense)
        precision = _inverse(covariance, weights[-2:] @ self._noises)
        pull = precision @ self._values
        errors = pull / np.sqrt(np.diag(precision))
        return self._traces(np.outer(pull, pull)), self._traces(precision), errors

    def _traces(self, matrix: Matrix) -> Matrix:
        of_kernels = self._kernels.inner_products(matrix, self._dense)
        return np.append(of_kernels, self._noises @ np.diag(matrix))


def _tuning_samples(
    kernels: list[Kernels], task: Task, rng: np.random.Generator
) -> Iterator[_Sample]:
    """Neighbours tell the kernels apart, so the labels are taken patch by patch."""
    wanted = MOST_TUNING_LABELS
    for each in (kernels[i] for i in rng.permutation(len(kernels))):
        chosen = task.known[each.patch.edges]
        chosen[each.patch.n_core :] = False
        chosen &= np.cumsum(chosen) <= wanted
        if chosen.any():
            wanted -= int(chosen.sum())
            yield _Sample(each.among(chosen), task)


def _noises(task: Task, edges: Ints) -> Matrix:
    """An edge's own variance: the same for all, or larger where the edge is short."""
    return np.array([np.ones(len(edges)), np.minimum(1 / task.weight[edges], 20)], dtype=np.float32)


def _root(covariance: Matrix, noise: Matrix) -> Matrix:
    """The upper Cholesky factor. Single precision is twice as fast, but may need more nugget."""
    root: Matrix
    for nugget in NUGGET * 10.0 ** np.arange(8):
        padded = covariance.copy()
        padded[np.diag_indices(len(noise))] += noise + nugget
        root, failed = lapack.spotrf(padded.T, overwrite_a=True)
        if not failed:
            break
    return root


def _inverse(covariance: Matrix, noise: Matrix) -> Matrix:
    upper = lapack.spotri(_root(covariance, noise), overwrite_c=True)[0]
    inverse: Matrix = np.add(upper, upper.T, order="C")
    inverse[np.diag_indices(len(noise))] /= 2
    return inverse


class RootLearner:
    """Another learner, on the root scale if the task has a floor. It answers on the task's own.

    Slow roads vary more than fast ones. Their roots vary more nearly alike, as kriging assumes.
    """

    def __init__(self, train: Trainer, task: Task) -> None:
        self._mean, self._unit = 0.0, 1.0
        if task.floor is not None:
            roots = _roots(task.values, task.floor)
            self._mean, self._unit = float(np.nanmean(roots)), float(np.nanstd(roots)) + 1e-9
        self._learner = train(self._rooted(task))
        self.errors = self._learner.errors

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge."""
        centre, scale = self._learner.predict(self._rooted(task))
        if task.floor is None:
            return centre, scale
        square, variance = (self._mean + self._unit * centre) ** 2, (self._unit * scale) ** 2
        # The mean and deviation of a normal variable's square.
        return task.floor + square + variance, np.sqrt(4 * square * variance + 2 * variance**2)

    def _rooted(self, task: Task) -> Task:
        if task.floor is None:
            return task
        roots = _roots(task.values, task.floor)
        return replace(task, values=(roots - self._mean) / self._unit, floor=None)


def _roots(values: Floats, floor: float) -> Floats:
    return np.sqrt(np.maximum(values - floor, 0))


# A larger patch lets labels reach further, in time that is cubic in its size.
PATCH_EDGES = 1100
# A label reaches this many edges along its road, fading quickly in one kernel and slowly in
# another. A longer reach makes the kernels denser.
ROAD_HOPS = 12
ROAD_FADES = (0.5, 0.85)
# Likeness across an area fades over this many median edges: longer is smoother, and less local.
WIDE_REACH = 10
# Use counts up to this many times the mean, or a few main roads would set the weights.
MOST_USE = 4.0
# Edges are of one kind within this many deviations of use and length: wider pools more edges.
KIND_REACH = 1.5
# Simulated trips show which edges share traffic. More give steadier kernels, and take longer.
TRIP_ROUNDS = 4
TRIP_SOURCES = 100
TRIPS_A_ROUND = 6_000
# One kernel counts all trips, and one mostly short ones.
TRIP_DECAYS = (0.0, 5.0)


@dataclass(frozen=True, eq=False)
class Kernels:
    """The kernels among the edges of one patch. No label enters them, so folds share them.

    Attributes:
        patch: The edges.
        pairs: The pairs of edges that share a road, as places in a flattened kernel.
        roads: Kernels that are zero elsewhere, by their values on those pairs.
        emphases: Factors on the same pairs. Each of ``roads`` times each of these is a kernel.
        trips: Kernels of the trips that two edges share.
        values: Each edge's features, scaled to about unit length.
        middle: Each edge's midpoint, in units of ``WIDE_REACH``, if the network has coordinates.
        heading: Each edge's direction.
    """

    patch: Patch
    pairs: Ints
    roads: Matrix
    emphases: Matrix
    trips: list[Matrix]
    values: Matrix
    middle: Matrix | None
    heading: Matrix

    def __len__(self) -> int:
        return self._n_sparse + len(self.trips) + (2 if self.middle is None else 6)

    @property
    def _n_sparse(self) -> int:
        return len(self.emphases) * len(self.roads)

    def among(self, chosen: Mask) -> Kernels:
        """The kernels among some of the patch's edges."""
        a, b = np.divmod(self.pairs, len(chosen))
        kept, place = chosen[a] & chosen[b], np.cumsum(chosen) - 1
        return Kernels(
            Patch(self.patch.edges[chosen], int(chosen[: self.patch.n_core].sum())),
            place[a[kept]] * chosen.sum() + place[b[kept]],
            self.roads.compress(kept, axis=1),
            self.emphases.compress(kept, axis=1),
            [kernel[chosen][:, chosen] for kernel in self.trips],
            self.values[chosen],
            None if self.middle is None else self.middle[chosen],
            self.heading[chosen],
        )

    def dense(self) -> Iterator[Matrix]:
        """The kernels other than the roads'. Most take less time to make than memory to keep."""
        yield from self.trips
        linear = self.values @ self.values.T.copy()
        yield linear
        half = np.diag(linear) / 2
        yield np.exp(linear - half - half[:, None])
        if self.middle is None:
            return
        x, y = self.middle.T.copy()
        wide = np.exp(-np.sqrt(np.square(x - x[:, None]) + np.square(y - y[:, None])))
        near = np.square(np.square(np.maximum(wide, 1e-3)))
        agreement = self.heading @ self.heading.T.copy()
        yield wide
        yield near
        # Traffic that flows one way across an area, and traffic shared by parallel roads.
        yield wide * agreement
        yield near * agreement**2

    def combined(self, weights: Matrix, dense: Iterable[Matrix]) -> Matrix:
        """The weighted sum of all the kernels. ``dense`` is what that method gave."""
        total = np.zeros((len(self.values), len(self.values)), dtype=np.float32)
        on_roads = weights[: self._n_sparse].reshape(len(self.emphases), -1) @ self.roads
        total.put(self.pairs, (self.emphases * on_roads).sum(axis=0))
        for weight, kernel in zip(weights[self._n_sparse :], dense, strict=True):
            blas.saxpy(kernel.ravel(), total.ravel(), a=weight)
        return total

    def inner_products(self, matrix: Matrix, dense: Iterable[Matrix]) -> Matrix:
        """Each kernel's inner product with a matrix."""
        on_roads = (self.emphases * matrix.take(self.pairs)) @ self.roads.T
        return np.append(on_roads, np.array([np.vdot(kernel, matrix) for kernel in dense]))


def patch_kernels(network: Network, features: EdgeFeatures) -> list[Kernels]:
    """The kernels of each patch of a network."""
    roads, trips = (list(map(_unit_rows, each)) for each in (_roads(features), _trips(network)))
    traffic = np.sqrt(np.minimum(features.use, MOST_USE)).astype(np.float32)
    logs = np.log(np.column_stack([features.use + 0.02, routing_cost(network)]))
    kind = ((logs - logs.mean(axis=0)) / (logs.std(axis=0) + 1e-9) / KIND_REACH).astype(np.float32)
    values = features.values / np.float32(np.sqrt(features.values.shape[1]))
    middle, heading = _midpoints(network), headings(network).astype(np.float32)
    found = []
    for patch in patches(features.graph, PATCH_EDGES):
        edges = patch.edges
        pairs, on_pairs = _on_shared_pairs([_gram(factor[edges]).tocoo() for factor in roads])
        a, b = (edges[end] for end in np.divmod(pairs, len(edges)))
        # A road's parts are more alike where it is busy, and where it keeps its kind.
        alike = np.exp(-sum(np.square(measure[a] - measure[b]) for measure in kind.T) / 2)
        found.append(
            Kernels(
                patch,
                pairs,
                on_pairs,
                np.array([np.ones_like(alike), traffic[a] * traffic[b], alike]),
                [_gram(factor[edges]).toarray() for factor in trips],
                values[edges],
                None if middle is None else middle[edges],
                heading[edges],
            )
        )
    return found


def _gram(rows: sparse.csr_array) -> sparse.csr_array:
    return rows @ rows.T


def _on_shared_pairs(kernels: list[sparse.coo_array]) -> tuple[Ints, Matrix]:
    """The flat places where any of the kernels is not zero, and each one's values there."""
    size = kernels[0].shape[0]
    places = [kernel.row.astype(np.int64) * size + kernel.col for kernel in kernels]
    used = np.zeros(size * size, dtype=bool)
    used[np.concatenate(places)] = True
    pairs, column = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
    values = np.zeros((len(kernels), len(pairs)), dtype=np.float32)
    for row, place, kernel in zip(values, places, kernels, strict=True):
        row[column[place]] = kernel.data
    return pairs, values


def _midpoints(network: Network) -> Matrix | None:
    place = plane_coordinates(network)
    lengths = np.hypot(*(place[network.head] - place[network.tail]).T)
    if not (lengths > 0).any():
        return None
    centred = (place[network.head] + place[network.tail]) / 2 - np.nanmedian(place, axis=0)
    reach = WIDE_REACH * np.median(lengths[lengths > 0])
    return np.asarray(np.nan_to_num(centred) / reach, dtype=np.float32)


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
