"""Where an error lies and how far it reaches on each side, as a function of some features.

Dividing by these makes scores alike for short and long sums, at peak and at night. Coverage does
not rest on them: the scores are calibrated afterwards.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from cia_graph.arrays import Floats

LEVELS = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
# The outer quantiles are the ones that users ask for.
EMPHASIS = np.array([1.0, 0.1, 0.15, 0.1, 1.0])
FEWEST_ERRORS = 40
# The penalty on slopes is the first figure, plus the second over the effective number of errors.
# Less would fit the errors seen more closely, and hold less well for the next.
RIDGE = (0.001, 1.0)
# The second figure for a feature that many errors share, such as the hour. A few bad afternoons
# would otherwise pass for a rule about afternoons.
SHARED_RIDGE = 60.0


@dataclass(frozen=True, eq=False)
class ErrorScale:
    """A two-piece location and scale model, in units of a spread that the caller predicts.

    Attributes:
        coefficients: Rows for the location and the logarithms of the lower and upper scale.
            The first column is the intercept.
        limits: The least and the greatest of each feature. Nothing is extrapolated past them.
    """

    coefficients: Floats
    limits: Floats

    @classmethod
    def fitted(
        cls,
        errors: Floats,
        spreads: Floats,
        features: Floats,
        weights: Floats,
        n_effective: float,
        shared: slice = slice(0),
    ) -> Self:
        """Minimise the weighted pinball loss. With few errors, the spreads stand as they are.

        ``shared`` marks the features that describe a moment, and not one sum.
        """
        from scipy.optimize import minimize

        shape = (3, features.shape[1] + 1)
        if len(errors) < FEWEST_ERRORS:
            return cls(np.zeros(shape), np.zeros((2, features.shape[1])))
        limits = np.quantile(features, [0.005, 0.995], axis=0)
        inside = np.clip(features, *limits)
        middle, unit = inside.mean(axis=0), inside.std(axis=0) + 1e-3
        design = np.column_stack([np.ones(len(errors)), (inside - middle) / unit])
        size = max(float(np.mean(np.abs(errors / spreads))), 1e-9)
        scaled, normal = errors / spreads / size, np.array([*map(NormalDist().inv_cdf, LEVELS)])
        counted = np.outer(weights * spreads / (weights @ spreads), EMPHASIS)
        doubt = np.full(features.shape[1], RIDGE[1])
        doubt[shared] = SHARED_RIDGE
        ridge = np.r_[0.0, RIDGE[0] + doubt / max(n_effective, 1)]

        def loss(flat: Floats) -> tuple[float, Floats]:
            coefficients = flat.reshape(shape)
            location, *log_scales = coefficients @ design.T
            reach = np.exp(np.clip(log_scales, -20, 20)).T[:, (normal > 0).astype(int)] * normal
            miss = (scaled - location)[:, None] - reach
            slope = counted * (LEVELS - (miss < 0))
            pulls = [
                slope.sum(axis=1),
                (slope * reach) @ (normal < 0),
                (slope * reach) @ (normal > 0),
            ]
            penalty = ridge * coefficients
            value = (slope * miss).sum() + (penalty * coefficients).sum() / 2
            return float(value), (penalty - np.array(pulls) @ design).ravel()

        start, options = np.zeros(shape).ravel(), {"maxiter": 60}
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x.reshape(shape)
        slopes = found[:, 1:] / unit
        coefficients = np.column_stack([found[:, 0] - slopes @ middle, slopes])
        coefficients[0] *= size
        coefficients[1:, 0] += np.log(size)
        return cls(coefficients, limits)

    def scores(self, errors: Floats, spreads: Floats, features: Floats) -> Floats:
        """Each error's signed score."""
        location, lower, upper = self._terms(features)
        centred = errors / spreads - location
        return np.asarray(centred / np.where(centred < 0, lower, upper))

    def errors(self, score: float, spreads: Floats, features: Floats) -> Floats:
        """The errors that would have this score."""
        location, lower, upper = self._terms(features)
        return np.asarray(spreads * (location + score * (lower if score < 0 else upper)))

    def _terms(self, features: Floats) -> tuple[Floats, Floats, Floats]:
        terms = self.coefficients[:, 1:] @ np.clip(features, *self.limits).T
        location, log_lower, log_upper = terms + self.coefficients[:, :1]
        return location, np.exp(log_lower), np.exp(log_upper)
