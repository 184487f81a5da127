"""The working scale of labels that follow from volumes."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.models.flows.link_cost import LinkCost
from cia_graph.network.network import Network


@dataclass(frozen=True, eq=False)
class Flow:
    """A label that is a function of the edge's volume, which is learned as its root or its log."""

    logarithmic: bool
    link_cost: LinkCost | None = None

    @classmethod
    def of(cls, network: Network) -> "Flow | None":
        """The label's tie to volume, if it has one."""
        if network.kind == "log-volume":
            # Beyond this, the label is no natural logarithm of a flow.
            return cls(logarithmic=True) if np.nanmax(np.abs(network.label)) < 40 else None
        if network.kind == "volume":
            return cls(logarithmic=False)
        link_cost = LinkCost.of(network)
        return None if link_cost is None else cls(logarithmic=False, link_cost=link_cost)

    def values(self, network: Network) -> Floats:
        """Each labelled edge's volume on the working scale."""
        if self.logarithmic:
            return network.label
        if self.link_cost is None or network.volume is None:
            return np.sqrt(network.label)
        return np.sqrt(np.where(network.known, network.volume, np.nan))

    def volume(self, values: Floats) -> Floats:
        """From the working scale to volumes."""
        return np.exp(np.minimum(values, 50)) if self.logarithmic else np.maximum(values, 0) ** 2

    def working(self, volume: Floats) -> Floats:
        """From volumes to the working scale."""
        positive = np.maximum(volume, 1e-12)
        return np.log(positive) if self.logarithmic else np.sqrt(positive)

    def label(self, values: Floats, edges: Ints) -> Floats:
        """From the working scale to labels, with one row of values for each of ``edges``."""
        if self.logarithmic:
            return values
        volume = self.volume(values)
        return volume if self.link_cost is None else self.link_cost(volume, edges)
