"""Kriging: a Gaussian process over edges, which makes the most of few labels."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from cia_graph.arrays import Floats, Ints
from cia_graph.models.features.edges import Matrix
from cia_graph.models.gnn.patches import Patch, patches
from cia_graph.models.kriging.kernels import Kernels
from cia_graph.models.learning.task import Task

PATCH_EDGES = 2200
MOST_TUNING_LABELS = 1000
TUNING_ROUNDS = 7
NUGGET = 2e-3
MOST_KEPT_PATCHES = 4


class KrigingLearner:
    """A weighted sum of kernels, with the weights that make the labels most likely."""

    def __init__(self, kernels: Kernels, task: Task, rng: np.random.Generator) -> None:
        self._kernels = kernels
        self._kept: dict[Patch, Matrix] = {}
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
        """The centre and scale of each unknown edge."""
        centre, variance = np.zeros(len(task.values)), np.ones(len(task.values))
        for patch in self._patches:
            shown = task.known[patch.edges]
            asked = ~shown & (np.arange(len(shown)) < patch.n_own)
            if not (shown.any() and asked.any()):
                continue
            covariance = self._covariance(patch, task)
            noise = self._noise_weights @ _noises(task, patch.edges)
            root = _root(covariance[shown][:, shown], noise[shown])
            values = task.values[patch.edges[shown]].astype(np.float32)
            both = np.vstack([values, covariance[asked][:, shown]]).T
            whitened = solve_triangular(root, both, trans="T", check_finite=False)
            left = (np.diag(covariance) + noise)[asked] - (whitened[:, 1:] ** 2).sum(axis=0)
            centre[patch.edges[asked]] = whitened[:, 0] @ whitened[:, 1:]
            variance[patch.edges[asked]] = np.maximum(left, 0) + NUGGET
        return centre, np.sqrt(variance)

    def _covariance(self, patch: Patch, task: Task) -> Matrix:
        if patch in self._kept:
            return self._kept[patch]
        covariance = np.zeros((len(patch.edges), len(patch.edges)), dtype=np.float32)
        bases = self._kernels.among(patch.edges, task.features.values)
        for weight, base in zip(self._weights, bases, strict=True):
            blas.saxpy(base.ravel(), covariance.ravel(), a=weight)
        if len(self._patches) <= MOST_KEPT_PATCHES:
            self._kept[patch] = covariance
        return covariance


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
    inverse: Matrix = upper + upper.T
    inverse[np.diag_indices(len(noise))] /= 2
    return inverse
