"""Intervals for sums over index sets, from any model's predictions."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arguments import Parameters, check_choice
from cia_graph.arrays import Floats, Mask
from cia_graph.choices import Side
from cia_graph.conformal.claims import (
    failed_assumptions,
    needs_extrapolation,
    shortage,
    sum_guarantee,
)
from cia_graph.conformal.extrapolation import extrapolated
from cia_graph.conformal.guarantee import Guarantee
from cia_graph.conformal.index_sets import as_matrix
from cia_graph.conformal.methods import METHODS, padded
from cia_graph.conformal.predictions import (
    Predictions,
    QuantileCurves,
    as_numbers,
    as_predicted,
    refuse_items,
    working_unit,
)
from cia_graph.conformal.split import Scoring, Split, check_level
from cia_graph.errors import CiaGraphError, CoverageWarning, InputError


class SumCalibrator(Parameters):
    """Conformalized interval arithmetic (Luo and Zhou, 2024), and its baselines, on plain arrays.

    Each set's error over its calibration items is a score, and a quantile of the other sets'
    scores bounds its error over its unknown items. Hold out about as many labelled items as there
    are unknown ones; with fewer, the intervals are widened and no theorem applies. If instead
    every set is wholly labelled or wholly unknown, the labelled sets calibrate the unknown ones,
    and their numbers need not match.

    Args:
        method: ``cia-scaled``, ``cia-split``, ``cia-cqr``, ``cia-split-stratified``,
            ``cia-cqr-stratified``, ``group-split``, ``group-cqr``, ``normal-homo``,
            ``normal-hetero``, ``bonferroni-split`` or ``bonferroni-cqr``. The default is
            ``cia-scaled`` when ``fit`` is given scales, and ``cia-split`` otherwise.
        correlation: For ``cia-scaled``, the correlation between two errors in a set, from 0 to 1.
            Any value keeps the guarantee, if it is chosen without the calibration labels.
        random_state: The seed for ``group-split`` and ``group-cqr``.

    Examples:
        Ten sets of two items, of which the second is unknown:

        >>> sets = [[k, 10 + k] for k in range(10)]
        >>> y = [4, 5, 6, 5, 4, 7, 5, 6, 3, 5] + [np.nan] * 10
        >>> calibrator = SumCalibrator().fit(sets, y, centre=[5] * 20)
        >>> calibrator.predict_interval(alpha=0.1)[:2].round(6)
        array([[ 7., 11.],
               [ 8., 12.]])
        >>> calibrator.guarantee(alpha=0.1).basis
        'theorem'
    """

    def __init__(
        self, *, method: str | None = None, correlation: float = 0.0, random_state: int = 0
    ) -> None:
        if method is not None:
            check_choice("method", method, METHODS)
        if not 0 <= correlation <= 1:
            raise InputError(f"correlation must lie between 0 and 1, not {correlation}")
        self.method = method
        self.correlation = correlation
        self.random_state = random_state
        self._scoring: Scoring | None = None

    def fit(
        self,
        sets: Any,
        y: ArrayLike,
        centre: ArrayLike,
        *,
        scale: ArrayLike | None = None,
        quantiles: Mapping[float, ArrayLike] | None = None,
        calibration: ArrayLike | None = None,
    ) -> Self:
        """Take the sets, the labels and a model's predictions.

        Args:
            sets: A sparse matrix or boolean array with one row a set and one column an item, or
                a list of lists of item positions. An item listed twice counts twice.
            y: Each item's label; NaN where it is unknown.
            centre: Each item's predicted label.
            scale: The standard deviation of each item's error, up to a common factor. It may be 0.
            quantiles: Predicted quantiles by level, as in ``{0.05: low, 0.95: high}``, for the CQR
                methods and ``normal-hetero``. By default, normal ones from ``scale``.
            calibration: True for the labelled items that the model, and whatever chose the sets,
                never saw. By default, every labelled item. The others need no predictions.

        Raises:
            InputError: An array has the wrong shape or a wrong value, or the method needs more.

        Examples:
            >>> sets, y = [[k, 10 + k] for k in range(10)], [4, 6] * 5 + [np.nan] * 10
            >>> calibrator = SumCalibrator().fit(sets, y, centre=[5] * 20)
        """
        label = as_numbers("y", y)
        if not len(label):
            raise InputError("y has no items")
        refuse_items(np.isinf(label), "y is infinite")
        matrix = as_matrix(sets, len(label))
        calibrating = _calibrating(calibration, label)
        held_out = calibrating | np.isnan(label)
        method = self.method or ("cia-split" if scale is None else "cia-scaled")
        if scale is None and method == "cia-scaled":
            raise InputError("cia-scaled needs `scale`; pass ones if all items are alike")
        if scale is None and quantiles is None and ("cqr" in method or "hetero" in method):
            raise InputError(f"{method} needs `quantiles` or `scale`")

        centres = as_predicted("centre", centre, held_out)
        scales = np.ones(len(label)) if scale is None else as_predicted("scale", scale, held_out)
        refuse_items(scales < 0, "scale is negative")
        quantile: Callable[[float], Floats]
        if quantiles is None:
            quantile = Predictions.normal(centres, scales).quantile
        else:
            quantile = QuantileCurves(quantiles, held_out)

        unit = working_unit(np.concatenate([label[calibrating], centres]))
        scale_unit = working_unit(scales)
        self._method, self._sets, self._seed = method, matrix, self.random_state
        self._label, self._calibrating, self._unit = label, calibrating, unit
        self._scoring = Scoring(
            centre=centres / unit,
            scale=scales / scale_unit,
            quantile=partial(_in_unit, quantile, unit),
            alphas=(),
            correlation=self.correlation,
        )
        return self

    def predict(self, *, unknown_only: bool = False) -> Floats:
        """Each set's estimated sum: its labels, plus the centres of its unknown items.

        Examples:
            >>> sets, y = [[k, 10 + k] for k in range(10)], [4, 6] * 5 + [np.nan] * 10
            >>> SumCalibrator().fit(sets, y, centre=[5] * 20).predict()[:2]
            array([ 9., 11.])
        """
        unknown = self._fitted().centre * self._unit * np.isnan(self._label)
        sums: Floats = self._sets @ unknown + self._known_sums(unknown_only)
        return sums

    def predict_interval(
        self, *, alpha: float = 0.1, side: Side = "both", unknown_only: bool = False
    ) -> Floats:
        """Lower and upper bounds on each set's sum, as an array of shape (sets, 2).

        Args:
            alpha: The share of sums that may fall outside.
            side: ``both``, or ``upper`` for a bound from above alone.
            unknown_only: Bound the sum over the unknown items, without adding the labels.

        Warns:
            CoverageWarning: There are too few scores for this level, so an interval is unbounded;
                or an assumption of the method is seen to fail.

        Examples:
            >>> sets, y = [[k, 10 + k] for k in range(10)], [4, 6] * 5 + [np.nan] * 10
            >>> SumCalibrator().fit(sets, y, centre=[5] * 20).predict_interval()[0].round(6)
            array([ 8., 10.])
        """
        split = self._split(alpha, side)
        found = self._bounds(split)
        for cause in failed_assumptions(self._method, split) + self._shortages(split, found):
            warnings.warn(cause, CoverageWarning, stacklevel=2)
        bounds = np.zeros((self._sets.shape[0], 2))
        bounds[split.unknown.rows] = found
        return bounds + self._known_sums(unknown_only)[:, None]

    def guarantee(self, *, alpha: float = 0.1, side: Side = "both") -> Guarantee:
        """What the intervals promise at this level, and any assumption that was seen to fail.

        Examples:
            >>> sets, y = [[k, 10 + k] for k in range(10)], [4, 6] * 5 + [np.nan] * 10
            >>> SumCalibrator().fit(sets, y, centre=[5] * 20).guarantee().proven_level
            0.9
        """
        split = self._split(alpha, side)
        found = sum_guarantee(self._method, split)
        shortages = self._shortages(split, self._bounds(split))
        return replace(found, failed_assumptions=(*found.failed_assumptions, *shortages))

    def _fitted(self) -> Scoring:
        if self._scoring is None:
            raise CiaGraphError("this SumCalibrator is not fitted yet: call `fit` first")
        return self._scoring

    def _split(self, alpha: float, side: Side) -> Split:
        check_level(alpha, side)
        return Split(
            replace(self._fitted(), alphas=(alpha,), side=side),
            self._sets,
            self._label / self._unit,
            calibration=self._calibrating,
            unknown=np.isnan(self._label),
            seed=self._seed,
        )

    def _bounds(self, split: Split) -> Floats:
        band = METHODS[self._method](split)
        if needs_extrapolation(self._method, split):
            band = extrapolated(band, split)
        return padded(band) * self._unit

    def _shortages(self, split: Split, bounds: Floats) -> list[str]:
        unbounded = np.isinf(bounds[:, 1])
        return [shortage(self._method, split, unbounded)] if unbounded.any() else []

    def _known_sums(self, unknown_only: bool) -> Floats:
        sums: Floats = self._sets @ np.nan_to_num(self._label)
        return np.zeros_like(sums) if unknown_only else sums


def _in_unit(quantile: Callable[[float], Floats], unit: float, level: float) -> Floats:
    return quantile(level) / unit


def _calibrating(calibration: ArrayLike | None, label: Floats) -> Mask:
    if calibration is None:
        return ~np.isnan(label)
    chosen = np.array(calibration)
    if chosen.dtype != bool or chosen.shape != label.shape:
        raise InputError(f"calibration must be True or False for each of the {len(label):,} items")
    refuse_items(chosen & np.isnan(label), "calibration is True where y is unknown")
    return chosen
