"""A link's time as a function of its volume, where the labels bear that function out."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.models.features.edges import numeric_feature
from cia_graph.network.network import Network

TOLERANCE = 1e-3
FEWEST_LABELS = 8
OVERLOAD_SPREAD = 0.3


@dataclass(frozen=True, eq=False)
class LinkCost:
    """The Bureau of Public Roads function: ``fixed + delay · (volume / capacity) ** power``."""

    fixed: Floats
    delay: Floats
    capacity: Floats
    power: Floats
    mismatch: float
    heavy_load: float

    @classmethod
    def of(cls, network: Network) -> "LinkCost | None":
        """The network's function, if every labelled edge has a volume and obeys it."""
        known = network.known
        if network.volume is None or known.sum() < FEWEST_LABELS:
            return None
        time, b, capacity, power = (
            numeric_feature(network, name) for name in ("free_flow_time", "b", "capacity", "power")
        )
        capacity = np.where(time * b == 0, 1.0, capacity)
        volume, label = network.volume[known], network.label[known]
        if not ((time * b >= 0) & (capacity > 0) & (power >= 0)).all() or not (volume >= 0).all():
            return None
        # Generalised costs add so much a mile and so much a cent, at rates that no file states.
        extras = np.nan_to_num([numeric_feature(network, name) for name in ("length", "toll")]).T
        surplus = label - time[known] * (1 + b[known] * (volume / capacity[known]) ** power[known])
        rates = np.linalg.lstsq(extras[known], surplus)[0]
        mismatch = float(np.abs(surplus - extras[known] @ rates).max())
        if not mismatch <= TOLERANCE * label.mean():
            return None
        loads = np.where((time * b)[known] > 0, volume / capacity[known], 0.0)
        heavy_load = max(float(np.quantile(loads, 0.98)), 1.0)
        return cls(time + extras @ rates, time * b, capacity, power, mismatch, heavy_load)

    def log_plausibility(self, volume: Floats, edges: Ints) -> Floats:
        """Drivers avoid an overloaded link. Without this, absurd delays would swamp the mean."""
        overload = np.maximum(volume / (self.heavy_load * self.capacity[edges, None]), 1.0)
        return np.where(
            self.delay[edges, None] > 0, -((np.log(overload) / OVERLOAD_SPREAD) ** 2) / 2, 0
        )

    def __call__(self, volume: Floats, edges: Ints) -> Floats:
        """The cost at each volume, with one row of volumes for each of ``edges``."""
        load = volume / self.capacity[edges, None]
        return self.fixed[edges, None] + self.delay[edges, None] * load ** self.power[edges, None]
