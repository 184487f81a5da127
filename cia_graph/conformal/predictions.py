"""A model's predictions for each item: a centre, a scale and quantiles."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError

LEVELS = (0.005, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 0.995)
NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])


@dataclass(frozen=True, eq=False)
class Predictions:
    """One row for each edge or table row, in the label's own units.

    Attributes:
        centre: The expected label.
        scale: The standard deviation of the error, up to a factor that calibration finds.
        quantiles: One column for each of ``LEVELS``, not crossing.
    """

    centre: Floats
    scale: Floats
    quantiles: Floats

    @classmethod
    def normal(cls, centre: Floats, scale: Floats) -> "Predictions":
        """Predictions whose quantiles are those of a normal distribution."""
        return cls(centre, scale, centre[:, None] + scale[:, None] * NORMAL_SCORES)

    @classmethod
    def exact(cls, values: Floats) -> "Predictions":
        """Predictions with a scale of 0, in new arrays."""
        return cls(values.copy(), np.zeros(len(values)), values[:, None].repeat(len(LEVELS), 1))

    def take(self, rows: Mask) -> "Predictions":
        """The predictions under this mask."""
        return Predictions(self.centre[rows], self.scale[rows], self.quantiles[rows])

    def quantile(self, level: float) -> Floats:
        """Any quantile: linear in the normal score between ``LEVELS``, and beyond them."""
        score = NormalDist().inv_cdf(level)
        right = int(np.clip(np.searchsorted(NORMAL_SCORES, score), 1, len(LEVELS) - 1))
        low, high = NORMAL_SCORES[right - 1 : right + 1]
        share = float((score - low) / (high - low))
        return (1 - share) * self.quantiles[:, right - 1] + share * self.quantiles[:, right]


# Trees hold numbers in single precision, which ends at 3e38.
LARGEST_ORDINARY = 1e18


def as_numbers(name: str, values: ArrayLike) -> Floats:
    """A copy of ``values``, as one number an item."""
    try:
        numbers = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} must hold one number an item, but has shape {numbers.shape}")
    return numbers


def as_predicted(name: str, values: ArrayLike, needed: Mask) -> Floats:
    """Predictions that are finite for the ``needed`` items. Those of other items are never used."""
    numbers = as_numbers(name, values)
    if len(numbers) != len(needed):
        raise InputError(f"{name} has {len(numbers):,} items, but y has {len(needed):,}")
    refuse_items(needed & ~np.isfinite(numbers), f"{name} is not a finite number")
    return np.where(needed, numbers, 0.0)


def predict_with(model: Any, rows: Any) -> Floats:
    """A fitted regressor's predictions, which must be one finite number for each row."""
    name, given = type(model).__name__, model.predict(rows)
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}.predict must give one number a row: {error}") from None
    n_rows = rows.shape[0] if hasattr(rows, "shape") else len(np.asarray(rows, dtype=object))
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise InputError(
            f"{name}.predict gave shape {values.shape} for {n_rows:,} rows, but must give one"
            " column, with one number a row"
        )
    if wrong := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"{name}.predict gave a value that is not finite (NaN or infinite) for {wrong:,} of"
            f" {n_rows:,} rows"
        )
    return values.ravel()


def working_unit(values: Floats) -> float:
    """What to divide by so that squares neither overflow nor vanish: 1 for ordinary numbers.

    It is a power of two, so dividing by it and multiplying back changes no digit.

    >>> working_unit(np.array([3.0, np.nan])), 1 <= 1e300 / working_unit(np.array([1e300])) < 2
    (1.0, True)
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    typical = np.quantile(sizes, 0.5, method="lower") if len(sizes) else 1
    ordinary = 1 / LARGEST_ORDINARY < typical < LARGEST_ORDINARY
    return 1.0 if ordinary else float(np.ldexp(0.5, np.frexp(typical)[1]))


def refuse_items(wrong: Mask, cause: str) -> None:
    """Raise an error that names the first wrong item, if there is one."""
    if wrong.any():
        raise InputError(f"{cause} at item {np.argmax(wrong)}")


class QuantileCurves:
    """Each item's quantile at any level: linear in the normal score between and past those given.

    Where an item's quantiles cross, they are put in order.
    """

    def __init__(self, quantiles: Mapping[float, ArrayLike], needed: Mask) -> None:
        if not isinstance(quantiles, Mapping) or len(quantiles) < 2:
            raise InputError("quantiles must map two or more levels to arrays: {0.05: a, 0.95: b}")
        levels = sorted(quantiles)
        if levels[0] <= 0 or levels[-1] >= 1:
            raise InputError(f"quantile levels must lie strictly between 0 and 1, not {levels}")
        self._scores = np.array([NormalDist().inv_cdf(level) for level in levels])
        given = [as_predicted(f"quantile {level}", quantiles[level], needed) for level in levels]
        self._values = np.sort(given, axis=0)

    def __call__(self, level: float) -> Floats:
        score = NormalDist().inv_cdf(level)
        left = int(np.searchsorted(self._scores[1:-1], score))
        slope = np.diff(self._values[left : left + 2], axis=0)[0] / np.diff(self._scores)[left]
        values: Floats = self._values[left] + slope * (score - self._scores[left])
        return values
