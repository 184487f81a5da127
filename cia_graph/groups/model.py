"""From the labels of some rows to a centre, a scale and quantiles for every row."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from threadpoolctl import threadpool_limits

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.errors import InputError
from cia_graph.groups.table import GroupedTable
from cia_graph.models.learning.cross_fitting import CrossFit, ScaleForest

TABLE_MODELS = ("default", "trees", "constant")
# With more clones each sees more of the labels, and each costs a fit.
CLONES = 4
# With fewer labels than this, a model would do worse than their mean.
FEWEST_TO_LEARN = 20
# A category's mean label is drawn towards the overall mean, as if by this many more rows.
PRIOR_ROWS = 5
# Forests grow each tree on a sample of at most this many rows.
MOST_TREE_ROWS = 50_000


def check_table_model(model: Any) -> None:
    """Refuse what is not a model, before any long work starts."""
    named = isinstance(model, str) and model in TABLE_MODELS
    if not named and not all(hasattr(model, name) for name in ("fit", "predict", "get_params")):
        given = repr(model) if isinstance(model, str) else f"a {type(model).__name__}"
        raise InputError(
            f"for a table the model must be one of {', '.join(TABLE_MODELS)},"
            f" or a scikit-learn regressor, not {given}"
        )


def predict_rows(
    table: GroupedTable, training: Mask, model: Any, seed: int, *, whole_groups: bool = False
) -> Predictions:
    """Train on the labels of ``training`` alone, and predict every row.

    Clones of the model are each blind to one part of the training rows, or of their groups. A
    training row's centre comes from the clone that did not see it, and other rows get the mean.
    A label far beyond all others is left out, so that it moves no prediction.
    """
    rng = np.random.default_rng(seed)
    unit = table.group[training] if whole_groups else np.arange(training.sum())
    units, unit = np.unique(unit, return_inverse=True)
    part = np.full(len(training), -1)
    part[training] = rng.permutation(len(units))[unit] % CLONES
    part[table.wild(training)] = -1
    training = part >= 0
    label = table.label[training]
    few = len(label) < FEWEST_TO_LEARN or len(units) < CLONES or np.ptp(label) == 0
    if few or (isinstance(model, str) and model == "constant"):
        return _constant(label, len(training))

    inputs = _inputs(table, part)
    with threadpool_limits(1):
        if isinstance(model, str):
            # In units of their own spread, since the learners' tolerances are absolute.
            size = label.std()
            learners = _learners(model, label)
            each = [_cross_predict(one, inputs, label / size, part, rng) for one in learners]
            centre = size * _blend(np.column_stack(each), label / size, training)
        else:
            centre = _users_model(model, table.frame, inputs, label, part, rng)
        error = label - centre[training]
        scale = _scale(inputs, centre, error, training, rng)
    shape = np.quantile(error / scale[training], LEVELS)
    return Predictions(centre, scale, centre[:, None] + np.outer(scale, shape))


def _constant(label: Floats, n_rows: int) -> Predictions:
    quantiles = np.tile(np.quantile(label, LEVELS), (n_rows, 1))
    return Predictions(np.full(n_rows, label.mean()), np.full(n_rows, label.std() or 1), quantiles)


def _inputs(table: GroupedTable, part: Ints) -> Floats:
    """The features, and the mean label of each row's group and categories in the other parts."""
    means = []
    label = table.label[part >= 0]
    for codes in (table.group, *table.features.categories):
        mean = np.empty(len(part))
        for fold in range(-1, CLONES):
            others = (part >= 0) & (part != fold)
            totals = np.bincount(codes[others], table.label[others] - label.mean(), len(part))
            counts = np.bincount(codes[others], minlength=len(part))
            mean[part == fold] = (totals / (counts + PRIOR_ROWS))[codes[part == fold]]
        means.append(mean / label.std())
    return np.column_stack([table.features.numbers, *means])


def _learners(model: str, label: Floats) -> list[Any]:
    forest = _forest(16, 3, len(label) // 2)
    if model == "trees":
        return [forest]
    # Counts and amounts tend to be products of effects, which the Poisson loss fits.
    counts = label.min() >= 0 and np.mean(label > 0) > 0.05 and np.count_nonzero(label) > 50
    boosted = HistGradientBoostingRegressor(
        loss="poisson" if counts else "squared_error",
        max_iter=int(np.clip(len(label) // 25, 40, 300)),
        max_leaf_nodes=int(np.clip(len(label) // 200, 6, 31)),
        min_samples_leaf=10,
        max_features=0.5,
        early_stopping=False,
    )
    clip = FunctionTransformer(np.clip, kw_args={"a_min": -5, "a_max": 5})
    return [forest, boosted, make_pipeline(StandardScaler(), clip, RidgeCV(np.logspace(-1, 4, 11)))]


def _forest(n_trees: int, leaf: int, n_rows: int) -> Any:
    sample = {"bootstrap": True, "max_samples": MOST_TREE_ROWS} if n_rows > MOST_TREE_ROWS else {}
    return ExtraTreesRegressor(n_trees, min_samples_leaf=leaf, max_features=0.5, **sample)


def _cross_predict(
    model: Any, inputs: Floats | pd.DataFrame, label: Floats, part: Ints, rng: np.random.Generator
) -> Floats:
    centre, training = np.zeros(len(part)), part >= 0
    clones = CrossFit(model, inputs[training], label, part[training], rng)
    centre[training] = clones.out_of_fold
    if not training.all():
        centre[~training] = clones.predict(inputs[~training])
    return centre


def _users_model(
    model: Any,
    frame: pd.DataFrame,
    inputs: Floats,
    label: Floats,
    part: Ints,
    rng: np.random.Generator,
) -> Floats:
    """A pipeline prepares the columns itself, so it gets them as they were given."""
    try:
        return _cross_predict(
            model, frame if isinstance(model, Pipeline) else inputs, label, part, rng
        )
    except ValueError as error:
        raise InputError(f"the {type(model).__name__} failed on this table: {error}") from error


def _blend(centres: Floats, label: Floats, training: Mask) -> Floats:
    """The best mix of the learners, with no bias: bias adds up over a group."""
    means = centres[training].mean(axis=0)
    weights, _ = nnls(centres[training] - means, label - label.mean())
    blended: Floats = label.mean() + (centres - means) @ weights
    return blended


def _scale(
    inputs: Floats, centre: Floats, error: Floats, training: Mask, rng: np.random.Generator
) -> Floats:
    """Nine parts the forest's, and one part the typical error."""
    typical, trees = np.abs(error).mean() or 1.0, _forest(24, 10, len(error))
    forest = ScaleForest(trees, inputs[training], centre[training], error / typical, 1 / 9, rng)
    return np.asarray(0.9 * typical * forest.predict(inputs, centre))
