"""Kriging: a Gaussian process over edges, which makes the most of few labels."""

import numpy as np
from scipy.linalg import lapack

from cia_graph.arrays import Floats, Ints
from cia_graph.models.features import Matrix
from cia_graph.models.kernels import Kernels
from cia_graph.models.patches import patches
from cia_graph.models.task import Task

PATCH_EDGES = 2500
MOST_TUNING_LABELS = 1400
TUNING_ROUNDS = 10
NUGGET = 2e-3


class KrigingLearner:
    """A weighted sum of kernels, with the weights that make the labels most likely."""

    def __init__(self, kernels: Kernels, task: Task, rng: np.random.Generator) -> None:
        self._kernels = kernels
        self._patches = patches(task.features.graph, PATCH_EDGES)
        # Neighbours tell the kernels apart, so the sample is taken patch by patch.
        own = [self._patches[i] for i in rng.permutation(len(self._patches))]
        edges = np.concatenate([patch.edges[: patch.n_own] for patch in own])
        edges = edges[task.known[edges]][:MOST_TUNING_LABELS]
        bases = np.array([base.ravel() for base in kernels.among(edges, task.features.values)])
        noises, values = _noises(task, edges), task.values[edges].astype(np.float32)

        weights = np.full(len(bases) + len(noises), 0.05, dtype=np.float32)
        for _ in range(TUNING_ROUNDS):
            covariance = (weights[: len(bases)] @ bases).reshape(len(edges), -1)
            precision = _inverse(covariance, weights[len(bases) :] @ noises)
            pull = precision @ values
            # At the likelihood's peak, each kernel explains as much as it is expected to.
            explained = np.append(bases @ np.outer(pull, pull).ravel(), noises @ pull**2)
            expected = np.append(bases @ precision.ravel(), noises @ np.diag(precision))
            weights *= np.clip(explained / np.maximum(expected, 1e-6), 0.1, 10)
        self._weights, self._noise_weights = weights[: len(bases)], weights[len(bases) :]
        self.errors: Floats = (pull / np.sqrt(np.diag(precision))).astype(float)

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each edge: for a known edge, as if it alone were hidden."""
        centre, variance = np.zeros(len(task.values)), np.ones(len(task.values))
        for patch in self._patches:
            shown = task.known[patch.edges]
            if not shown.any():
                continue
            edges, n = np.concatenate([patch.edges[shown], patch.edges[~shown]]), shown.sum()
            bases = self._kernels.among(edges, task.features.values)
            covariance = np.zeros((len(edges), len(edges)), dtype=np.float32)
            for weight, base in zip(self._weights, bases, strict=True):
                covariance += weight * base
            noise = self._noise_weights @ _noises(task, edges)
            precision, cross = _inverse(covariance[:n, :n], noise[:n]), covariance[n:, :n]
            values = task.values[edges[:n]]
            pull, alone = precision @ values.astype(np.float32), 1 / np.diag(precision)
            left = (np.diag(covariance) + noise)[n:] - ((cross @ precision) * cross).sum(axis=1)
            own = np.isin(edges, patch.edges[: patch.n_own])
            centre[edges[own]] = np.append(values - pull * alone, cross @ pull)[own]
            variance[edges[own]] = np.append(alone, np.maximum(left, 0) + NUGGET)[own]
        return centre, np.sqrt(variance)


def _noises(task: Task, edges: Ints) -> Matrix:
    """An edge's own variance: the same for all, or larger where the edge is short."""
    return np.array([np.ones(len(edges)), np.minimum(1 / task.weight[edges], 20)], dtype=np.float32)


def _inverse(covariance: Matrix, noise: Matrix) -> Matrix:
    # Single precision is twice as fast; more is added to the diagonal if it runs out.
    for nugget in NUGGET * 10.0 ** np.arange(8):
        padded = covariance.copy()
        padded[np.diag_indices(len(noise))] += noise + nugget
        root, failed = lapack.spotrf(padded.T, overwrite_a=True)
        if not failed:
            break
    upper = lapack.spotri(root, overwrite_c=True)[0]
    inverse: Matrix = upper + upper.T
    inverse[np.diag_indices(len(noise))] /= 2
    return inverse
