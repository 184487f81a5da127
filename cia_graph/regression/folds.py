"""The folds of a regressor: which rows each holds out, its models and scores, and their sets."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn import model_selection as selection
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from cia_graph.arrays import Floats, Ints
from cia_graph.choices import Ends
from cia_graph.conformal.aggregate import aggregate_sets
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS, P_VALUE_METHODS, Vote
from cia_graph.conformal.prediction_sets import (
    PredictionSets,
    concatenate_sets,
    row_blocks,
    sets_from_bounds,
)
from cia_graph.conformal.predictions import predict_with
from cia_graph.errors import InputError

# Methods with the same scheme fit the same models.
Scheme = Literal["all rows", "one split", "leave one out", "folds", "many splits"]
SCHEMES: dict[str, Scheme] = {
    "naive": "all rows",
    "split": "one split",
    "jackknife": "leave one out",
    "jackknife+": "leave one out",
    "jackknife-minmax": "leave one out",
    "cv+": "folds",
    "full": "all rows",
    **dict.fromkeys(P_VALUE_METHODS, "folds"),
    "multi-split": "many splits",
}
# More folds or splits give steadier sets, and each costs a fit.
DEFAULT_FOLDS = 10
DEFAULT_SPLITS = 51

# These see neither features nor labels. The match is on exact type: a subclass might.
BLIND_SPLITTERS = (
    selection.KFold,
    selection.LeaveOneOut,
    selection.LeavePOut,
    selection.PredefinedSplit,
    selection.RepeatedKFold,
    selection.ShuffleSplit,
)


def choose_splitter(
    scheme: Scheme, cv: Any, calibration_size: float, *, grouped: bool, seed: int
) -> Any:
    """The user's own splitter, or the one that the method's paper uses."""
    if cv is not None and not isinstance(cv, Integral):
        if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
            raise InputError(f"cv must be a count, a splitter or (train, test) pairs, not {cv!r}")
        return selection.check_cv(cv)
    if scheme == "leave one out":
        return selection.LeaveOneGroupOut() if grouped else selection.LeaveOneOut()
    fewest = 2 if scheme == "folds" else 1
    if cv is not None and int(cv) < fewest:
        raise InputError(f"cv must be at least {fewest}, not {cv}")
    if scheme == "folds":
        k_fold = selection.GroupKFold if grouped else selection.KFold
        return k_fold(cv or DEFAULT_FOLDS, shuffle=True, random_state=seed)
    shuffle = selection.GroupShuffleSplit if grouped else selection.ShuffleSplit
    n_splits = 1 if scheme == "one split" else cv or DEFAULT_SPLITS
    return shuffle(n_splits, test_size=calibration_size, random_state=seed)


def draw_splits(
    splitter: Any, scheme: Scheme, X: Any, y: Floats, groups: Any
) -> Iterator[tuple[Ints, Ints]]:
    """Training and held-out positions, one split at a time: leave-one-out has n² of them."""
    positions = np.arange(len(y))
    try:
        splits = splitter.split(X, y, groups)
        for train, held_out in islice(splits, 1 if scheme == "one split" else None):
            yield positions[np.asarray(train)], positions[np.asarray(held_out)]
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"cannot split {len(y)} rows: {error}") from error


def splitter_doubts(cv: Any, groups: Any) -> tuple[str, ...]:
    """Why held-out rows may not be exchangeable with a new row, if there is a reason."""
    if groups is not None and len(set(np.ravel(groups))) < len(groups):
        return ("the rows come in groups, and the theorem is for exchangeable rows",)
    if isinstance(cv, selection.TimeSeriesSplit):
        return ("rows that are split by time are not exchangeable",)
    if hasattr(cv, "split") and type(cv) not in BLIND_SPLITTERS:
        return (f"{type(cv).__name__} may look at the data to choose its splits",)
    return ()


@dataclass(frozen=True, eq=False)
class FittedFold:
    """The outcome of fitting one split.

    Attributes:
        models: One model of the centre, or for CQR one of each quantile.
        held_out: The positions of the rows that were scored.
        below: The low prediction minus the label, for each of those.
        above: The label minus the high prediction.
        leaks: Whether a row was scored twice, or both trained on and scored.
        complete: Whether every other row was trained on, once.
    """

    models: tuple[Any, ...]
    held_out: Ints
    below: Floats
    above: Floats
    leaks: bool
    complete: bool


def fit_fold(
    estimators: Sequence[Any],
    X: Any,
    y: Floats,
    train: Ints,
    held_out: Ints,
    fit_params: dict[str, Any],
) -> FittedFold:
    """Fit copies of the estimators on ``train`` and score them on ``held_out``."""
    params = {
        name: take_rows(value, train) if _has_rows(value, len(y)) else value
        for name, value in fit_params.items()
    }
    rows = take_rows(X, train)
    models = tuple(clone(estimator).fit(rows, y[train], **params) for estimator in estimators)
    low, high = predict_range(models, take_rows(X, held_out))
    uses = np.bincount(np.concatenate([train, held_out]), minlength=len(y))
    labels = y[held_out]
    leaks, complete = bool((uses[held_out] > 1).any()), bool((uses == 1).all())
    return FittedFold(models, held_out, low - labels, labels - high, leaks, complete)


def predict_range(models: Sequence[Any], X: Any) -> tuple[Floats, Floats]:
    """The lowest and the highest of the models' predictions, so that quantiles never cross."""
    predictions = np.array([predict_with(model, X) for model in models])
    return predictions.min(axis=0), predictions.max(axis=0)


def is_partition(folds: Sequence[FittedFold], n_rows: int) -> bool:
    """Whether each row was held out once, from a model that saw all other folds."""
    held_out = np.sort(np.concatenate([fold.held_out for fold in folds]))
    return all(fold.complete for fold in folds) and np.array_equal(held_out, np.arange(n_rows))


def count_rows(X: Any) -> int:
    """The rows of an array, a frame, a sparse matrix or a list."""
    return int(X.shape[0]) if hasattr(X, "shape") else len(X)


def take_rows(X: Any, positions: Ints | list[int]) -> Any:
    """Those rows, in the same kind of container."""
    # Finding out the kind of container takes longer than fitting a small model.
    return X[positions] if type(X) is np.ndarray else _safe_indexing(X, positions)


def fold_estimators(estimator: Any, quantile: float | None) -> list[Any]:
    """What one split fits: the estimator, or for CQR its copies for a low and a high quantile."""
    if quantile is None:
        return [estimator]
    return [at_quantile(estimator, level) for level in (quantile, 1 - quantile)]


def at_quantile(estimator: Any, level: float) -> Any:
    """A copy of a quantile regressor, or of a pipeline that holds one, aimed at ``level``."""
    params = estimator.get_params()
    for name in params:
        last = name.rpartition("__")[2]
        step = name.removesuffix(last)
        loss = params.get(f"{step}loss", params.get(f"{step}strategy"))
        if (last == "quantile" and loss in (None, "quantile")) or (
            last == "alpha" and "quantile" in (loss, params.get(f"{step}objective"))
        ):
            return clone(estimator).set_params(**{name: level})
    raise InputError(
        "cqr_quantile needs a quantile regressor, such as QuantileRegressor() or "
        f"HistGradientBoostingRegressor(loss='quantile'), not {type(estimator).__name__}"
    )


def _has_rows(value: Any, n_rows: int) -> bool:
    is_array = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
    return is_array and count_rows(value) == n_rows


# How many predictions are held at once. Leave-one-out makes n of them for each new row.
BLOCK_CELLS = 2**22


class SetOptions(NamedTuple):
    """The regressor's settings that shape a set, and can change with no new fit."""

    smoothed: bool
    vote: Vote
    epsilon: float
    seed: int


def fold_sets(
    method: str,
    folds: Sequence[FittedFold],
    whole_model: Any,
    X: Any,
    alphas: dict[Ends, Fraction],
    options: SetOptions,
) -> PredictionSets:
    """The set for each row of ``X``: symmetric, or else cut by one bound for each side asked."""
    smoothed, vote, epsilon, seed = options
    scores = {side: [_scores(fold, side) + epsilon for fold in folds] for side in alphas}
    models = [(whole_model,)] if method == "jackknife" else [fold.models for fold in folds]
    pooled = method in ("jackknife", "jackknife-minmax")
    if pooled:
        scores = {side: [np.concatenate(scores[side])] for side in alphas}

    positions = np.arange(count_rows(X))
    parts = []
    for block in row_blocks(len(positions), len(models), BLOCK_CELLS):
        rows = take_rows(X, positions[block])
        low, high = np.stack([predict_range(pair, rows) for pair in models], axis=-1)
        if pooled:
            low, high = low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
        draws = _draws(seed, block.start, low)
        sets = [
            aggregate_sets(
                # Barber's intervals all take the same ranks of centre ± score as CV+ does.
                method if method in AGGREGATE_METHODS else "cv+",
                low,
                scores[side],
                alpha,
                upper_centres=high,
                side=side,
                smoothed=smoothed,
                vote=vote,
                draws=draws,
                random_state=seed,
            )
            for side, alpha in alphas.items()
        ]
        parts.append(sets[0] if len(sets) == 1 else _between(sets))
    return concatenate_sets(parts)


def _draws(seed: int, first_row: int, centres: Floats) -> Floats:
    """Each row's two uniform draws. The same call repeats them, and other rows get others.

    From the seed alone, rows that are asked for one at a time would all share one U.
    """
    # Single precision, because threads may add up a model's prediction in any order.
    with np.errstate(over="ignore"):
        checksum = zlib.crc32(centres.astype(np.float32).tobytes())
    return np.random.default_rng([seed, first_row, checksum]).random((len(centres), 2))


def _scores(fold: FittedFold, side: Ends) -> Floats:
    if side == "both":
        return np.maximum(fold.below, fold.above)
    return fold.above if side == "upper" else fold.below


def _between(half_lines: Sequence[PredictionSets]) -> PredictionSets:
    ends = np.array([sets.hull() for sets in half_lines])
    return sets_from_bounds(ends[:, :, 0].max(axis=0), ends[:, :, 1].min(axis=0))
