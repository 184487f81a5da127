"""Any scikit-learn regressor, on edge features and neighbours' labels."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.utils.validation import has_fit_parameter

from cia_graph.arrays import Floats, Ints, Matrix
from cia_graph.errors import InputError
from cia_graph.models.gaps.measurements import random_parts
from cia_graph.models.learning.task import Task


def seeded(model: Any, rng: np.random.Generator) -> Any:
    """A fresh copy, with a seed in every step that has none."""
    fresh = clone(model)
    unset = [
        name
        for name, value in fresh.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    return fresh.set_params(**{name: int(rng.integers(2**31)) for name in unset})


MASKS = 8
CLONES = 5
MOST_ROWS = 30_000
# With few labels, each is seen again under other masks, until there are about this many rows.
ENOUGH_ROWS = 2_000


def default_trees() -> Any:
    """The regressor behind ``model="trees"``; ``CLONES`` of them are averaged."""
    return ExtraTreesRegressor(n_estimators=16, min_samples_leaf=3, max_features=0.33)


class RegressorLearner:
    """Clones of a regressor, each blind to one part of the labels, and trees for their error."""

    def __init__(self, regressor: Any, task: Task, rng: np.random.Generator) -> None:
        inputs, edges = _training_rows(task, rng)
        values, weight = task.values[edges], task.weight[edges]
        part = random_parts(task.group, task.known, CLONES, rng)[edges]
        unseen = np.zeros(len(edges))
        self._clones = []
        for blind in np.unique(part):
            rows = part != blind
            model = seeded(regressor, rng)
            weighted = has_fit_parameter(model, "sample_weight")
            options = {"sample_weight": weight[rows]} if weighted else {}
            model.fit(inputs[rows], values[rows], **options)
            unseen[~rows] = _predicted(model, inputs[~rows])
            self._clones.append(model)

        self._bias = np.average(values - unseen, weights=weight)
        error = values - unseen - self._bias
        self._floor = 0.1 * float(np.abs(error).mean()) + 1e-9
        leaf = 5 * round(len(edges) / len(np.unique(edges)))
        self._spread = seeded(
            ExtraTreesRegressor(30, min_samples_leaf=leaf, max_features=0.33), rng
        ).fit(np.column_stack([inputs, unseen]), np.abs(error))
        self.errors: Floats = error / self._scale(inputs, unseen)

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge."""
        centre, scale = np.zeros(len(task.values)), np.ones(len(task.values))
        if not task.known.all():
            inputs = task.inputs(task.known)[~task.known]
            mean = np.mean([_predicted(model, inputs) for model in self._clones], axis=0)
            centre[~task.known], scale[~task.known] = mean + self._bias, self._scale(inputs, mean)
        return centre, scale

    def _scale(self, inputs: Matrix, centre: Floats) -> Floats:
        mean_error: Floats = self._spread.predict(np.column_stack([inputs, centre]))
        return 1.25 * (mean_error + self._floor)


def _predicted(model: Any, inputs: Matrix) -> Floats:
    found, name = np.asarray(model.predict(inputs)), type(model).__name__
    if found.shape not in {(len(inputs),), (len(inputs), 1)}:
        raise InputError(
            f"{name}.predict must give one number an edge, not shape {found.shape}"
            f" for {len(inputs)} edges"
        )
    if found.dtype.kind not in "fiub" or not np.isfinite(found).all():
        raise InputError(f"{name}.predict gave values that are not finite numbers")
    return found.astype(float).ravel()


def _training_rows(task: Task, rng: np.random.Generator) -> tuple[Matrix, Ints]:
    """Each labelled edge's inputs as they look while its own label is hidden."""
    n_known = int(task.known.sum())
    blocks, edges = [], []
    for _ in range(int(np.clip(ENOUGH_ROWS // n_known, 1, 3))):
        part = random_parts(task.group, task.known, MASKS, rng)
        for hidden in np.unique(part[task.known]):
            rows = rng.permutation(np.flatnonzero(part == hidden))[: MOST_ROWS // MASKS]
            blocks.append(task.inputs(task.known & (part != hidden))[rows])
            edges.append(rows)
    return np.vstack(blocks), np.concatenate(edges)
