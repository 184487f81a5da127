"""Which rows each method holds out, and whether a user's splitter leaves the theorems standing."""

from collections.abc import Iterator
from itertools import islice
from numbers import Integral
from typing import Any, Literal

import numpy as np
from sklearn import model_selection as selection

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.aggregate_rules import P_VALUE_METHODS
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
