"""What a model says of each item: a centre, a scale and quantiles."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cia_graph.arrays import Floats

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

    def quantile(self, level: float) -> Floats:
        """Any quantile: linear in the normal score between ``LEVELS``, and beyond them."""
        score = NormalDist().inv_cdf(level)
        right = int(np.clip(np.searchsorted(NORMAL_SCORES, score), 1, len(LEVELS) - 1))
        low, high = NORMAL_SCORES[right - 1 : right + 1]
        share = float((score - low) / (high - low))
        return (1 - share) * self.quantiles[:, right - 1] + share * self.quantiles[:, right]
