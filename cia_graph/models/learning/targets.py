"""The working scale: what the learners predict, and how that becomes the user's label."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from cia_graph.arrays import Floats
from cia_graph.models.features.edges import extents
from cia_graph.network.network import Network


@dataclass(frozen=True, eq=False)
class Ratio:
    """The label over a reference, such as free-flow time.

    A ratio and not its logarithm, so that an unbiased prediction stays unbiased in the user's
    units.
    """

    reference: Floats

    @classmethod
    def of(cls, network: Network) -> "Ratio":
        """For costs, the mix of free-flow time, length and a constant that fits the labels."""
        ones, label = np.ones(network.n_edges), network.label[network.known]
        if network.kind != "cost" or not label.any():
            return cls(ones)
        measures = np.column_stack([*extents(network), ones])
        measures /= measures.mean(axis=0)
        # Errors grow with the edge, so long edges must not set the mix for short ones.
        trust = 1 / np.sqrt(measures[network.known, 0] + 0.05)
        mix = nnls(measures[network.known] * trust[:, None], label * trust)[0]
        return cls(np.maximum(measures @ mix / label.mean(), 0.01))

    def values(self, network: Network) -> Floats:
        """Each edge's label on the working scale."""
        return network.label / self.reference
