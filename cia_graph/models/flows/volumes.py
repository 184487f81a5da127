"""The working scale of labels that follow from volumes."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.models.features.edges import numeric_feature
from cia_graph.models.features.line_graph import LineGraph
from cia_graph.network.network import Network

# Costs may miss the function by this share of their mean: enough for rounding, not for noise.
TOLERANCE = 1e-3
# Fewer labels than this could obey the function by chance.
FEWEST_LABELS = 8
# How far a load may plausibly pass the heaviest seen, in logarithms. Less would deny real jams.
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


# Larger inputs are learned from sooner, and each of these is zero on most edges.
GAIN = 4.0


@dataclass(frozen=True, eq=False)
class NodeTotals:
    """For a task whose values stand for volumes, or their logs: ``offset + unit × value``."""

    offset: Floats
    unit: float
    logarithmic: bool

    def __call__(self, graph: LineGraph, values: Floats, shown: Mask) -> Matrix:
        """For each end, the volume left over there, apart by what else is hidden at that end."""
        labels = self.offset + self.unit * np.where(shown, values, 0)
        volume = shown * (np.exp(np.minimum(labels, 50)) if self.logarithmic else labels)
        measured, relations, columns = np.column_stack([volume, ~shown]), graph.relations, []
        for feeding, sharing in (("before", "fork"), ("after", "merge")):
            fed, feeders_hidden = (
                relations[feeding] @ measured + relations["reverse"] @ measured
            ).T
            taken, sharers_hidden = (relations[sharing] @ measured).T
            left = np.log(np.maximum(fed - taken, 1e-9)) if self.logarithmic else fed - taken
            value = np.clip((left - self.offset) / self.unit, -4, 4)
            for feeders in (feeders_hidden == 0, feeders_hidden > 0):
                for sharers in (sharers_hidden == 0, sharers_hidden > 0):
                    case = feeders & sharers & (fed > taken)
                    columns += [case, case * value]
        return np.asarray(GAIN * np.column_stack(columns), dtype=np.float32)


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
