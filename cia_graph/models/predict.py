"""From a network with some labels to predictions for every edge."""

import numpy as np

from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.network.network import Network


def predict_edges(
    network: Network, *, model: object = "default", random_state: int = 0, device: str = "cpu"
) -> Predictions:
    """The labels' mean, spread and quantiles, for every edge."""
    labels, ones = network.label[network.known], np.ones(network.n_edges)
    quantiles = np.outer(ones, np.quantile(labels, LEVELS))
    return Predictions(labels.mean() * ones, labels.std() * ones, quantiles)
