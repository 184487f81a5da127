"""Checks on what the regressor is given. The features are left for the estimator to judge."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.utils import column_or_1d, indexable
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from cia_graph.arrays import Floats
from cia_graph.errors import InputError
from cia_graph.regression.claims import UNDER_STABILITY


def as_learners(estimator: Any) -> list[Any]:
    """The one estimator, or the several that ``multi-split`` takes in turn."""
    return list(estimator) if isinstance(estimator, list | tuple) else [estimator]


def checked_learners(estimator: Any, method: str) -> list[Any]:
    """The learners, each a scikit-learn regressor."""
    learners = as_learners(estimator)
    if not learners:
        raise InputError("estimator must be a regressor, or a list of one or more")
    if len(learners) > 1 and method != "multi-split":
        raise InputError(f"only multi-split takes several estimators, not {method}")
    for learner in learners:
        _check_regressor(learner)
    return learners


def check_epsilon(epsilon: Any, method: str) -> None:
    """Refuse an inflation that is not a distance, or that Barber et al. do not define."""
    if not isinstance(epsilon, Real) or not 0 <= float(epsilon) < np.inf:
        raise InputError(f"epsilon must be a finite number, 0 or more, not {epsilon!r}")
    if epsilon and method not in UNDER_STABILITY:
        raise InputError(f"only {', '.join(UNDER_STABILITY)} take an epsilon, not {method}")


def _check_regressor(estimator: Any) -> None:
    if isinstance(estimator, type):
        raise InputError(f"estimator must be an instance: write {estimator.__name__}()")
    name = type(estimator).__name__
    for needed in ("fit", "predict", "get_params"):
        if not hasattr(estimator, needed):
            raise InputError(f"estimator must be a regressor, but {name} has no {needed} method")
    if hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator):
        raise InputError(f"estimator must be a regressor, but {name} is a classifier")


def checked_data(X: Any, y: Any, groups: Any) -> tuple[Any, Floats, Any]:
    """Rows that can be taken by position, a copy of the labels as floats, and the groups."""
    if y is None:
        raise InputError("fitting requires y to be passed, but the target y is None")
    try:
        labels = column_or_1d(y, warn=True).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"y must be one number for each row: {error}") from error
    if not len(labels):
        raise InputError("there are no rows to fit on")
    if len(missing := np.flatnonzero(~np.isfinite(labels))):
        raise InputError(f"y is NaN or infinite in row {missing[0]}, counting from 0")
    try:
        X, labels, groups = indexable(X, labels, groups)
    except ValueError as error:
        raise InputError(f"X, y and groups must have the same rows: {error}") from error
    return X, labels, groups


def checked_quantiles(cqr_quantile: Any, method: str) -> list[float]:
    """The lower quantile of each CQR score in turn, or none for absolute residuals."""
    if cqr_quantile is None:
        return []
    if method in ("naive", "jackknife", "full"):
        raise InputError(f"{method} has no CQR form: leave cqr_quantile unset")
    levels = np.ravel(cqr_quantile).tolist()
    if not levels or not all(isinstance(level, float) and 0 < level < 0.5 for level in levels):
        raise InputError(f"cqr_quantile must lie strictly between 0 and 0.5, not {cqr_quantile!r}")
    if len(levels) > 1 and method != "multi-split":
        raise InputError(f"only multi-split takes several values of cqr_quantile, not {method}")
    return list(levels)


Params = dict[str, Any]


def metadata_router(owner: Any, learners: Sequence[Any], cv: Any) -> Any:
    """scikit-learn's description of who may ask ``owner`` for what."""
    router = MetadataRouter(owner=type(owner).__name__).add_self_request(owner)
    to_fit = MethodMapping().add(caller="fit", callee="fit")
    router.add(method_mapping=to_fit, **dict(zip(_names(learners), learners, strict=True)))
    return router.add(splitter=cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))


def route(
    owner: Any, learners: Sequence[Any], groups: Any, params: Params
) -> tuple[list[Params], Any]:
    """Each learner's arguments, and the groups to split by.

    Without metadata routing, every learner gets all of ``params``, and none gets the groups.
    """
    if not get_config()["enable_metadata_routing"]:
        return [params] * len(learners), groups
    routed = process_routing(
        owner, "fit", **params, **({} if groups is None else {"groups": groups})
    )
    each = [dict(routed[name]["fit"]) for name in _names(learners)]
    return each, routed["splitter"]["split"].get("groups", groups)


def _names(learners: Sequence[Any]) -> list[str]:
    return ["estimator", *(f"estimator_{number}" for number in range(1, len(learners)))]
