"""Whether labels are missing at random, and how to weight them if they are not."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.gaps.measurements import measurements, random_parts
from cia_graph.network.network import Network

PARTS = 3
MOST_TRAINING_ROWS = 20_000
FEWEST_OF_EACH = 15
# The classifier must beat chance by this many standard errors, and by enough to matter.
SURPRISING = 4.0
LEAST_AUC = 0.56
# Beyond this many times the mean odds, a few labels would stand for the whole network.
MOST_RELATIVE_ODDS = 8.0


@dataclass(frozen=True, eq=False)
class Missingness:
    """How the unknown edges differ from the labelled ones.

    Attributes:
        odds: For each labelled edge, how many unknown edges it stands for.
        auc: How well the features tell the two apart; None if no better than chance.
    """

    odds: Floats
    auc: float | None = None

    @classmethod
    def at_random(cls, network: Network) -> "Missingness":
        """Every label stands for as many unknown edges as any other."""
        return cls(network.known * (~network.known).sum() / max(network.known.sum(), 1))

    @classmethod
    def of(
        cls, network: Network, features: EdgeFeatures | None, rng: np.random.Generator
    ) -> "Missingness":
        """Test the labels with a cross-validated classifier. No label's value enters it."""
        from sklearn.metrics import roc_auc_score

        known, group = network.known, measurements(network)
        sizes = np.array([len(np.unique(group[edges])) for edges in (known, ~known)])
        if sizes.min() < FEWEST_OF_EACH:
            return cls.at_random(network)
        chance = _chance_unknown(network, features or EdgeFeatures.of(network), rng)
        auc = float(roc_auc_score(~known, chance))
        standard_error = np.sqrt((sizes.sum() + 1) / (12.0 * sizes.prod()))
        if auc < max(0.5 + SURPRISING * standard_error, LEAST_AUC):
            return cls.at_random(network)
        odds = known * np.maximum(chance, 0.01) / np.maximum(1 - chance, 0.01)
        odds = np.minimum(odds, MOST_RELATIVE_ODDS * odds[known].mean())
        return cls(odds * (~known).sum() / odds.sum(), auc)


def _chance_unknown(network: Network, features: EdgeFeatures, rng: np.random.Generator) -> Floats:
    from sklearn.ensemble import ExtraTreesRegressor

    everything = np.ones(network.n_edges, dtype=bool)
    part = random_parts(measurements(network), everything, PARTS, rng)
    chance = np.zeros(network.n_edges)
    for blind in range(PARTS):
        rows = rng.permutation(np.flatnonzero(part != blind))[:MOST_TRAINING_ROWS]
        trees = ExtraTreesRegressor(
            30, min_samples_leaf=8, max_features=0.33, n_jobs=1, random_state=rng.integers(2**31)
        ).fit(features.values[rows], ~network.known[rows])
        chance[part == blind] = trees.predict(features.values[part == blind])
    return chance
