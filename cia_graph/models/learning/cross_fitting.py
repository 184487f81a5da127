"""Cross-fitting a scikit-learn regressor: clones that are each blind to a part of the labels.

Every label then has a prediction from a model that never saw it, and a forest learns the size of
those errors. ``RegressorLearner`` does this for edges, and ``groups.model`` for a table's rows.
"""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.utils.validation import has_fit_parameter

from cia_graph.arrays import Floats, Ints, Matrix
from cia_graph.conformal.predictions import predict_with
from cia_graph.models.gaps.measurements import random_parts
from cia_graph.models.learning.task import Task

# A normal error's standard deviation is this many times its mean size.
DEVIATION_PER_MEAN_ERROR = 1.25


class CrossFit:
    """A clone of a regressor for each part of the rows, trained on the other parts.

    Attributes:
        out_of_fold: Each row's prediction by the clone that did not see it.
    """

    def __init__(
        self,
        regressor: Any,
        inputs: Any,
        labels: Floats,
        part: Ints,
        rng: np.random.Generator,
        weight: Floats | None = None,
    ) -> None:
        self.out_of_fold: Floats = np.zeros(len(labels))
        self._clones = []
        for blind in np.unique(part):
            seen, model, options = part != blind, _seeded(regressor, rng), {}
            if weight is not None and has_fit_parameter(model, "sample_weight"):
                options["sample_weight"] = weight[seen]
            model.fit(inputs[seen], labels[seen], **options)
            self.out_of_fold[~seen] = predict_with(model, inputs[~seen])
            self._clones.append(model)

    def predict(self, inputs: Any) -> Floats:
        """The clones' mean prediction for new rows."""
        return np.asarray(np.mean([predict_with(model, inputs) for model in self._clones], axis=0))


class ScaleForest:
    """A forest that predicts the size of an error from a row's inputs and its prediction.

    ``floor`` is added to every size, so that a few lucky errors make no row look certain.
    """

    def __init__(
        self,
        forest: Any,
        inputs: Floats | Matrix,
        centre: Floats,
        error: Floats,
        floor: float,
        rng: np.random.Generator,
    ) -> None:
        self._forest = _seeded(forest, rng).fit(np.column_stack([inputs, centre]), np.abs(error))
        self._floor = floor

    def predict(self, inputs: Floats | Matrix, centre: Floats) -> Floats:
        """The standard deviation of each row's error."""
        size: Floats = self._forest.predict(np.column_stack([inputs, centre]))
        return DEVIATION_PER_MEAN_ERROR * (size + self._floor)


def _seeded(model: Any, rng: np.random.Generator) -> Any:
    """A fresh copy, with a seed in every step that has none."""
    fresh = clone(model)
    unset = [
        name
        for name, value in fresh.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    return fresh.set_params(**{name: int(rng.integers(2**31)) for name in unset})


# With more clones each sees more of the labels, and each costs a fit.
CLONES = 5
# An edge's inputs are made with one label in so many hidden. More masks leave its neighbours more
# as they will be, and each takes a pass over the network.
MASKS = 8
# More rows than this add time and little accuracy.
MOST_ROWS = 30_000
# With few labels, each is seen again under other masks, until there are about this many rows.
ENOUGH_ROWS = 2_000


def default_trees() -> Any:
    """The regressor behind ``model="trees"``; ``CLONES`` of them are averaged."""
    return ExtraTreesRegressor(n_estimators=16, min_samples_leaf=3, max_features=0.33)


class RegressorLearner:
    """A regressor cross-fitted on the edges' features and their neighbours' labels."""

    def __init__(self, regressor: Any, task: Task, rng: np.random.Generator) -> None:
        inputs, edges = _training_rows(task, rng)
        values, weight = task.values[edges], task.weight[edges]
        part = random_parts(task.group, task.known, CLONES, rng)[edges]
        self._clones = CrossFit(regressor, inputs, values, part, rng, weight)
        centre = self._clones.out_of_fold
        self._bias = np.average(values - centre, weights=weight)
        error = values - centre - self._bias
        leaf = 5 * round(len(edges) / len(np.unique(edges)))
        forest = ExtraTreesRegressor(30, min_samples_leaf=leaf, max_features=0.33)
        floor = 0.1 * float(np.abs(error).mean()) + 1e-9
        self._scale = ScaleForest(forest, inputs, centre, error, floor, rng)
        self.errors: Floats = error / self._scale.predict(inputs, centre)

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge."""
        centre, scale = np.zeros(len(task.values)), np.ones(len(task.values))
        if (unknown := ~task.known).any():
            inputs = task.inputs(task.known)[unknown]
            mean = self._clones.predict(inputs)
            centre[unknown], scale[unknown] = mean + self._bias, self._scale.predict(inputs, mean)
        return centre, scale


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
