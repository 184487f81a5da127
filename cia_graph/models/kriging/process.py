"""Kriging: a Gaussian process over edges, which makes the most of few labels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from cia_graph.arrays import Floats, Ints, Matrix
from cia_graph.models.kriging.kernels import Kernels
from cia_graph.models.learning.task import Task, Trainer

MOST_TUNING_LABELS = 1000
TUNING_ROUNDS = 7
NUGGET = 2e-3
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
            asked = ~shown & (np.arange(len(shown)) < patch.n_own)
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
        chosen[each.patch.n_own :] = False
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


# Slow roads vary more than fast ones. On the root scale they vary more nearly alike, as kriging
# assumes.


class RootLearner:
    """Another learner, on the root scale if the task has a floor. It answers on the task's own."""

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
