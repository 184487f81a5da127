"""Traffic at user equilibrium, where no driver can gain by taking another route."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.errors import CiaGraphError
from cia_graph.network.network import Network
from cia_graph.network.routing import Router

# Traffic that has not settled by now is an error, and not a reason to wait.
MAX_STEPS = 5_000


@dataclass(frozen=True)
class DelayCurve:
    """The Bureau of Public Roads' travel time of each link, as a function of its volume."""

    free_flow_time: Floats
    capacity: Floats
    b: Floats
    power: Floats

    @classmethod
    def of(cls, features: pd.DataFrame) -> DelayCurve:
        """The curves that these link attributes describe."""
        names = ("free_flow_time", "capacity", "b", "power")
        return cls(*(features[name].to_numpy() for name in names))

    def time(self, volume: Floats) -> Floats:
        """Each link's travel time at this volume."""
        return self.free_flow_time * (1 + self.b * (volume / self.capacity) ** self.power)

    def slope(self, volume: Floats) -> Floats:
        """The derivative of ``time``."""
        rise = self.b * self.power * (volume / self.capacity) ** (self.power - 1)
        return self.free_flow_time * rise / self.capacity


def assign_traffic(network: Network, trips: pd.DataFrame, *, gap: float = 1e-4) -> Floats:
    """Each edge's volume at equilibrium, by the conjugate Frank-Wolfe method.

    It stops when all drivers together would save less than the share ``gap`` of their time, were
    each to move to the route that is quickest at present.
    """
    curve = DelayCurve.of(network.features)
    sources, targets, demand = (trips[name].to_numpy() for name in ("source", "target", "weight"))

    def all_on_quickest(time: Floats) -> Floats:
        paths = Router(network, time).shortest_paths(sources, targets)
        return np.bincount(paths.edges, demand[paths.rows], network.n_edges).astype(np.float64)

    volume = aim = all_on_quickest(curve.free_flow_time)
    for _ in range(MAX_STEPS):
        time = curve.time(volume)
        quickest = all_on_quickest(time)
        if time @ (volume - quickest) <= gap * (time @ volume):
            return volume
        aim = _conjugate_aim(volume, aim, quickest, curve.slope(volume))
        volume = volume + _best_step(curve, volume, aim - volume) * (aim - volume)
    raise CiaGraphError(f"traffic did not settle in {MAX_STEPS} steps")


def _conjugate_aim(volume: Floats, last_aim: Floats, quickest: Floats, slope: Floats) -> Floats:
    """The mix of the last aim and the new one that does not undo the last step."""
    curvature = slope * (last_aim - volume)
    denominator = curvature @ (quickest - last_aim)
    share = curvature @ (quickest - volume) / denominator if denominator else 0.0
    # At a share of 1 the new routes would be ignored, and the search would stall.
    return quickest + (share if 0 < share < 0.99 else 0.0) * (last_aim - quickest)


def _best_step(curve: DelayCurve, volume: Floats, direction: Floats) -> float:
    """How far to go, from 0 to 1, before moving more traffic stops saving time."""
    low, high = 0.0, 1.0
    for _ in range(20):
        middle = (low + high) / 2
        if curve.time(volume + middle * direction) @ direction < 0:
            low = middle
        else:
            high = middle
    return (low + high) / 2
