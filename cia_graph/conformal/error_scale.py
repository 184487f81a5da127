"""The three scores of a sum's residual: plain, scaled by its spread, or CQR's.

CQR's comes from a quantile regression of the error's median and two ends on some features. Coverage
does not rest on that regression, since the scores are calibrated afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.choices import ScoreName

# The level that the planner is asked for by default. What has to be settled once is settled for it.
DEFAULT_ALPHA = 0.1
_LEVELS = np.array([DEFAULT_ALPHA / 2, 0.5, 1 - DEFAULT_ALPHA / 2])
_REACHES = np.array([NormalDist().inv_cdf(level) for level in _LEVELS])
# The penalty on slopes is this over the effective number of errors. Less would fit the errors seen
# more closely, and hold less well for the next.
RIDGE = 5.0


@dataclass(frozen=True, eq=False)
class ErrorScale:
    """An error is ``unit × (location + score × reach)``, with one reach below and one above.

    The unit is 1 for the plain score, and otherwise the sum's spread. The location and the
    logarithms of the reaches are linear in the features, and 0 but for CQR.

    Attributes:
        name: Which score this is.
        coefficients: Rows for those three. The first column is the intercept.
        limits: The least and the greatest of each feature. Nothing is extrapolated past them.
    """

    name: ScoreName
    coefficients: Floats
    limits: Floats

    @classmethod
    def fixed(cls, name: ScoreName, n_features: int) -> Self:
        """The plain or the scaled score, which have no coefficients to fit."""
        return cls(name, np.zeros((3, n_features + 1)), np.zeros((2, n_features)))

    @classmethod
    def mean(cls, scales: Sequence[Self]) -> Self:
        """The scale whose coefficients are the mean of these fits'."""
        coefficients = np.mean([scale.coefficients for scale in scales], axis=0)
        return cls(
            scales[0].name, coefficients, np.mean([scale.limits for scale in scales], axis=0)
        )

    @classmethod
    def fitted(
        cls, errors: Floats, spreads: Floats, features: Floats, weights: Floats, n_effective: float
    ) -> Self:
        """Fit CQR's score, by the weighted pinball loss of the residuals over their spreads."""
        from scipy.optimize import minimize

        shape = (3, features.shape[1] + 1)
        limits = np.array([features.min(axis=0), features.max(axis=0)])
        middle, unit = features.mean(axis=0), features.std(axis=0) + 1e-3
        design = np.vstack([np.ones(len(errors)), ((features - middle) / unit).T])
        size = max(float(np.mean(np.abs(errors / spreads))), 1e-9)
        scaled, weights = errors / spreads / size, weights / weights.sum()
        ridge = np.r_[0.0, np.full(len(unit), RIDGE / max(n_effective, 1))]

        def loss(flat: Floats) -> tuple[float, Floats]:
            coefficients = flat.reshape(shape)
            location, log_below, log_above = terms = coefficients @ design
            terms = np.exp(np.clip([log_below, 0 * location, log_above], -20, 20))
            reach = terms * _REACHES[:, None]
            miss = scaled - location - reach
            slope = weights * (_LEVELS[:, None] - (miss < 0))
            pulls = np.array([slope.sum(axis=0), slope[0] * reach[0], slope[2] * reach[2]])
            penalty = ridge * coefficients
            value = (slope * miss).sum() + (penalty * coefficients).sum() / 2
            return float(value), (penalty - pulls @ design.T).ravel()

        start, options = np.zeros(shape).ravel(), {"maxiter": 60, "ftol": 1e-5}
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x.reshape(shape)
        slopes = found[:, 1:] / unit
        coefficients = np.column_stack([found[:, 0] - slopes @ middle, slopes])
        coefficients[0] *= size
        coefficients[1:, 0] += np.log(size)
        return cls("cqr", coefficients, limits)

    def scores(self, errors: Floats, spreads: Floats, features: Floats) -> Floats:
        """Each error's signed score."""
        unit, location, below, above = self._terms(spreads, features)
        centred = errors / unit - location
        return np.asarray(centred / np.where(centred < 0, below, above))

    def errors(self, scores: Floats | float, spreads: Floats, features: Floats) -> Floats:
        """The errors that would have these scores, whose last axis is broadcast over the sums."""
        unit, location, below, above = self._terms(spreads, features)
        return np.asarray(unit * (location + scores * np.where(scores < 0, below, above)))

    def _terms(self, spreads: Floats, features: Floats) -> tuple[Floats | float, ...]:
        if self.name != "cqr":
            return np.ones(len(spreads)) if self.name == "plain" else spreads, 0.0, 1.0, 1.0
        terms = self.coefficients[:, 1:] @ np.clip(features, *self.limits).T
        location, log_below, log_above = terms + self.coefficients[:, :1]
        return spreads, location, np.exp(log_below), np.exp(log_above)
