"""Making calibration sums as long as the user's.

A fold may hold far fewer edges than are unknown, or far more. A sum of two errors is not shaped
like a sum of twenty, and bias grows faster than spread. So the held-out parts of several routes are
joined, or thinned, until each held edge appears as often as the unknown edges that it stands for.
"""

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.paths import Paths
from cia_graph.planning.spread import Correlation

# Reached only when under 2% of the edges have labels, or when few of some kind do.
MOST_PIECES = 250
ROUNDS = 3
# Partners are drawn from this share of the routes, nearest in length.
PARTNER_SHARE = 0.05


def stitched_scores(
    paths: Paths,
    errors: Floats,
    scales: Floats,
    rates: Floats,
    groups: Ints,
    correlation: Correlation,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Signed scores, and the route that each was built around.

    Args:
        paths: The calibration routes. The four arrays have one entry for each step of each.
        errors: The label less the prediction; 0 where the edge was not held out.
        scales: The predicted scale; 0 where the edge was not held out.
        rates: How many unknown edges the step stands for.
        groups: Steps of one route that share a code are thinned together.
        correlation: The correlation of errors along a route.
        rng: Makes the draws.
    """
    n_pieces = float(np.clip(rates.max(), 1, MOST_PIECES))
    by_length = np.argsort(paths.lengths, kind="stable")
    reach, n, rows = max(round(PARTNER_SHARE * len(paths) / 2), 1), len(paths), paths.rows
    scores, origins = [], []
    for _ in range(ROUNDS):
        draws = (rng.random(groups.max() + 1)[groups] + rng.random(n)[rows]) % 1
        kept = draws * n_pieces < rates
        own = paths.sum_steps(kept * errors), correlation.variances(paths, kept * scales)
        pieces = np.array(own)[:, by_length]
        joined = pieces.copy()
        for piece in range(1, int(np.ceil(n_pieces))):
            partner = np.abs(np.arange(n) + rng.integers(-reach, reach + 1, n))
            partner = np.where(partner < n, partner, np.maximum(2 * n - 2 - partner, 0))
            joined += pieces[:, partner] * (rng.random(n) < n_pieces - piece)
        error, variance = joined
        scores.append(error[variance > 0] / np.sqrt(variance[variance > 0]))
        origins.append(by_length[variance > 0])
    return np.concatenate(scores), np.concatenate(origins)
