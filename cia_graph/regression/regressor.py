"""The scikit-learn estimator that offers every method."""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from itertools import cycle
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils import check_random_state, get_tags, indexable
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats
from cia_graph.conformal.aggregate_rules import Vote
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.prediction_sets import PredictionSets
from cia_graph.conformal.predictions import predict_with
from cia_graph.errors import CoverageWarning, InputError
from cia_graph.regression.checks import (
    Params,
    as_learners,
    check_epsilon,
    checked_data,
    checked_learners,
    checked_quantiles,
    metadata_router,
    route,
)
from cia_graph.regression.claims import Alpha, FitConditions
from cia_graph.regression.folds import (
    SCHEMES,
    FittedFold,
    SetOptions,
    at_quantile,
    choose_splitter,
    draw_splits,
    fit_fold,
    fold_estimators,
    fold_sets,
    is_partition,
    splitter_doubts,
)
from cia_graph.regression.full import grid_points, grid_sets, is_ridge, ridge_sets


class ConformalRegressor(MetaEstimatorMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Prediction sets around any scikit-learn regressor or pipeline.

    The level is chosen when asking. After fitting, ``set_params`` may change ``tau``, ``lam``,
    ``left_skewed``, ``smoothed``, ``epsilon``, and ``method`` among those that fit the same models.

    Args:
        estimator: The regressor. It is cloned, and is given rows of ``X`` just as they came.
            ``multi-split`` may take a list of them, and uses them in turn.
        method: ``naive``, ``split``, ``jackknife``, ``jackknife+``, ``jackknife-minmax``,
            ``cv+``, ``full``, ``multi-split``, or ``cross`` and ``mod-cross``, each of which may
            start with ``e-``, ``u-`` or ``eu-``.
        cv: The number of folds (10), or of splits for ``multi-split`` (51); other methods
            ignore a number. A splitter or a list of (train, test) pairs replaces the method's own
            splits, and ``split`` takes the first.
        calibration_size: The share or number of rows that ``split`` and ``multi-split`` hold out.
        cqr_quantile: γ, for CQR scores around the γ and 1−γ quantiles of a quantile regressor.
            ``multi-split`` may take several, and uses them in turn.
        smoothed: Whether the cross-conformal methods smooth their p-values.
        tau: ``multi-split`` keeps a label that more than this share of the splits' intervals hold.
        lam: The λ of ``multi-split``. Above 0, sets are smaller and the proven level is lower.
        left_skewed: Replaces ``tau`` and ``lam`` by a majority vote of intervals at level 1−α.
        epsilon: Moves both ends of ``naive``, ``jackknife`` or ``jackknife+`` out by this much,
            in the label's units. Around a stable model, that gives nearly 1−α.
        grid: The labels that ``full`` refits at, or how many. By default 100, or none at all
            for ``Ridge`` and ``LinearRegression``, which are solved exactly.
        n_jobs: How many fits run at once, through joblib. It never changes the result.
        random_state: Seeds the splits and the randomised rules, but not the estimator.

    Attributes:
        estimator_: The model behind :meth:`predict`, fitted on all rows; for ``split`` with
            plain scores, the one fitted on the training part. Of several estimators, the first.

    Examples:
        >>> from sklearn.datasets import make_regression
        >>> from sklearn.linear_model import Ridge
        >>> X, y = make_regression(600, 5, noise=10, random_state=0)
        >>> model = ConformalRegressor(Ridge(), method="mod-cross", random_state=0)
        >>> model.fit(X[:500], y[:500]).predict_interval(X[500:], alpha=0.1).shape
        (100, 2)
        >>> model.guarantee(0.1).proven_level, model.guarantee(0.1, proven=True).proven_level
        (0.8, 0.9)
    """

    # Like a group splitter, it takes ``groups`` without being asked.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        estimator: Any,
        *,
        method: str = "cv+",
        cv: Any = None,
        calibration_size: float = 0.5,
        cqr_quantile: float | Sequence[float] | None = None,
        smoothed: bool = False,
        tau: float = 0.5,
        lam: int = 0,
        left_skewed: bool = False,
        epsilon: float = 0.0,
        grid: int | ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.cv = cv
        self.calibration_size = calibration_size
        self.cqr_quantile = cqr_quantile
        self.smoothed = smoothed
        self.tau = tau
        self.lam = lam
        self.left_skewed = left_skewed
        self.epsilon = epsilon
        self.grid = grid
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: ArrayLike, *, groups: Any = None, **fit_params: Any) -> Self:
        """Fit the models and score their held-out rows.

        ``groups`` goes to the splitter, and keeps each group on one side of every split.
        ``fit_params`` go to the estimator, cut to the training rows if they have one value a row.
        Under scikit-learn's metadata routing, the estimator and the splitter get what they request.
        A ``sample_weight`` shapes the model and not the scores: coverage counts all rows alike.
        A :class:`CoverageWarning` says when the splits void the method's theorem.

        Examples:
            >>> from sklearn.linear_model import LinearRegression
            >>> X, y = np.arange(40.0)[:, None], np.arange(40.0) + np.tile([-1, 1], 20)
            >>> model = ConformalRegressor(LinearRegression(), random_state=0).fit(X, y)
        """
        learners = checked_learners(self.estimator, self.method)
        check_choice("method", self.method, SCHEMES)
        Vote(self.tau, self.lam)
        check_epsilon(self.epsilon, self.method)
        params, groups = route(self, learners, groups, fit_params)
        X, labels, groups = checked_data(X, y, groups)
        quantiles = checked_quantiles(self.cqr_quantile, self.method)
        if self.method == "full" and params[0]:
            raise InputError(f"full conformal refits on new rows, which have no {min(params[0])}")
        on_grid = self.method == "full" and not (self.grid is None and is_ridge(learners[0]))
        grid = grid_points(self.grid, labels) if on_grid else None
        seeds = check_random_state(self.random_state).randint(2**31 - 1, size=3).tolist()
        split_seed, order_seed, self._seed = seeds
        # If a refit fails part-way, the old model must not be used with the new scores.
        self.__dict__.pop("estimator_", None)
        self._scheme = SCHEMES[self.method]
        self._folds = self._fit_folds(X, labels, groups, quantiles, split_seed, params)
        self._partition = is_partition(self._folds, len(labels))
        if not self._partition:
            # Splits that were not made alike give exchangeable p-values only in a random order.
            np.random.default_rng(order_seed).shuffle(self._folds)

        if self._scheme == "all rows":
            self._doubts = splitter_doubts(None, groups)
        else:
            self._doubts = splitter_doubts(self.cv, groups)
            if any(fold.leaks for fold in self._folds):
                self._doubts += ("a held-out row is also trained on, or is scored twice",)
        if self._scheme in ("all rows", "one split") and not quantiles:
            self.estimator_ = self._folds[0].models[0]
        else:
            central = at_quantile(learners[0], 0.5) if quantiles else clone(learners[0])
            self.estimator_ = central.fit(X, labels, **params[0])

        self._training = (deepcopy(X), labels) if self.method == "full" else None
        self._grid = grid
        self._grid_from_labels = on_grid and np.ndim(np.asarray(self.grid)) == 0
        self._fitted_method = self.method
        self._weighted = any(name.endswith("sample_weight") for each in params for name in each)
        if failures := self._conditions().failures:
            message = f"{self.method} has no proven coverage here: {', and '.join(failures)}"
            warnings.warn(message, CoverageWarning, stacklevel=2)
        return self

    def predict(self, X: Any) -> Floats:
        """The point prediction for each row: for CQR, the median.

        Examples:
            >>> from sklearn.linear_model import LinearRegression
            >>> X, y = np.arange(40.0)[:, None], np.arange(40.0) + np.tile([-1, 1], 20)
            >>> model = ConformalRegressor(LinearRegression(), random_state=0).fit(X, y)
            >>> model.predict([[20.0]]).round()
            array([20.])
        """
        check_is_fitted(self)
        return predict_with(self.estimator_, X)

    def predict_set(self, X: Any, alpha: Alpha = 0.1, *, proven: bool = False) -> PredictionSets:
        """Each row's set, which may be empty, unbounded or a union of intervals.

        Args:
            X: The new rows.
            alpha: The miscoverage. A pair (below, above) gives the asymmetric form, from signed
                residuals; ``(0, 0.1)`` gives an upper bound alone.
            proven: Whether to widen the sets until a theorem gives 1−α itself.

        Raises:
            InputError: If ``proven`` is asked for and no theorem can give it.

        Examples:
            >>> from sklearn.linear_model import LinearRegression
            >>> X, y = np.arange(40.0)[:, None], np.arange(40.0) + np.tile([-1, 1], 20)
            >>> model = ConformalRegressor(LinearRegression(), random_state=0).fit(X, y)
            >>> model.predict_set([[20.0], [20.0]]).contains([20.5, 25.0]).tolist()
            [True, False]
        """
        conditions = self._conditions()
        alphas = conditions.working_alphas(alpha, proven=proven)
        [X] = indexable(X)
        if self._training is None:
            options = SetOptions(self.smoothed, conditions.vote, self.epsilon, self._seed)
            sets = fold_sets(self.method, self._folds, self.estimator_, X, alphas, options)
        elif self._grid is None:
            sets = ridge_sets(self.estimator_, *self._training, X, alphas["both"])
        else:
            sets = grid_sets(
                self.estimator_, *self._training, X, alphas["both"], self._grid, self.n_jobs
            )
        asked_ends = [set(alphas) != {"upper"}, set(alphas) != {"lower"}]
        if unbounded := (np.isinf(sets.hull()) & asked_ends).any(axis=1).sum():
            cause = conditions.why_unbounded(min(alphas.values()))
            message = f"{unbounded} of {len(sets)} sets are unbounded: {cause}"
            warnings.warn(message, CoverageWarning, stacklevel=2)
        return sets

    def predict_interval(self, X: Any, alpha: Alpha = 0.1, *, proven: bool = False) -> Floats:
        """The smallest interval around each :meth:`predict_set`, as (rows, 2); NaNs if empty.

        Examples:
            >>> from sklearn.linear_model import LinearRegression
            >>> X, y = np.arange(40.0)[:, None], np.arange(40.0) + np.tile([-1, 1], 20)
            >>> model = ConformalRegressor(LinearRegression(), random_state=0).fit(X, y)
            >>> model.predict_interval([[20.0]]).round()
            array([[19., 21.]])
        """
        return self.predict_set(X, alpha, proven=proven).hull()

    def guarantee(self, alpha: Alpha = 0.1, *, proven: bool = False) -> Guarantee:
        """What is promised of sets asked for with the same arguments, and on what grounds.

        Examples:
            >>> from sklearn.linear_model import LinearRegression
            >>> X, y = np.arange(40.0)[:, None], np.arange(40.0) + np.tile([-1, 1], 20)
            >>> model = ConformalRegressor(LinearRegression(), random_state=0).fit(X, y)
            >>> model.guarantee(0.1).basis
            'theorem'
        """
        return self._conditions().guarantee(alpha, proven=proven)

    def get_metadata_routing(self) -> Any:
        """Where the arguments of ``fit`` go under scikit-learn's metadata routing.

        Examples:
            >>> from sklearn.linear_model import Ridge
            >>> type(ConformalRegressor(Ridge()).get_metadata_routing()).__name__
            'MetadataRouter'
        """
        return metadata_router(self, as_learners(self.estimator), self.cv)

    @property
    def n_features_in_(self) -> int:
        """The number of features that the estimator saw."""
        return int(self.estimator_.n_features_in_)

    @property
    def feature_names_in_(self) -> Any:
        """The names of the features that the estimator saw."""
        return self.estimator_.feature_names_in_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inner = get_tags(as_learners(self.estimator)[0]).input_tags
        tags.input_tags.sparse, tags.input_tags.allow_nan = inner.sparse, inner.allow_nan
        return tags

    def _fit_folds(
        self,
        X: Any,
        y: Floats,
        groups: Any,
        quantiles: list[float],
        seed: int,
        params: list[Params],
    ) -> list[FittedFold]:
        learners = as_learners(self.estimator)
        if self._scheme == "all rows":
            every_row = np.arange(len(y))
            return [fit_fold(learners, X, y, every_row, every_row, params[0])]
        splitter = choose_splitter(
            self._scheme, self.cv, self.calibration_size, grouped=groups is not None, seed=seed
        )
        splits = draw_splits(splitter, self._scheme, X, y, groups)
        turns = zip(splits, cycle(zip(learners, params, strict=True)), cycle(quantiles or [None]))
        folds: list[FittedFold] = Parallel(n_jobs=self.n_jobs)(
            delayed(fit_fold)(fold_estimators(learner, quantile), X, y, *split, arguments)
            for split, (learner, arguments), quantile in turns
        )
        if not folds:
            raise InputError("cv gave no splits")
        return folds

    def _conditions(self) -> FitConditions:
        check_is_fitted(self)
        check_choice("method", self.method, SCHEMES)
        if self.method != self._fitted_method and (
            SCHEMES[self.method] != self._scheme or self._scheme == "all rows"
        ):
            raise InputError(f"{self.method} cannot use the fits of {self._fitted_method}: refit")
        checked_quantiles(self.cqr_quantile, self.method)
        check_epsilon(self.epsilon, self.method)
        sizes = [len(fold.held_out) for fold in self._folds]
        vote = Vote.left_skewed(len(sizes)) if self.left_skewed else Vote(self.tau, self.lam)
        return FitConditions(
            self.method,
            sizes,
            self._partition,
            vote,
            self._doubts,
            self._grid_from_labels,
            self._weighted,
            self.epsilon,
        )
