"""Features for flows: the shown totals into and out of each end of an edge."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.models.features.edges import Matrix
from cia_graph.models.features.line_graph import LineGraph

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
        own, relations, columns = np.column_stack([volume, ~shown]), graph.relations, []
        for feeding, sharing in (("before", "fork"), ("after", "merge")):
            fed, feeders_hidden = (relations[feeding] @ own + relations["reverse"] @ own).T
            taken, sharers_hidden = (relations[sharing] @ own).T
            left = np.log(np.maximum(fed - taken, 1e-9)) if self.logarithmic else fed - taken
            value = np.clip((left - self.offset) / self.unit, -4, 4)
            for feeders in (feeders_hidden == 0, feeders_hidden > 0):
                for sharers in (sharers_hidden == 0, sharers_hidden > 0):
                    case = feeders & sharers & (fed > taken)
                    columns += [case, case * value]
        return np.asarray(GAIN * np.column_stack(columns), dtype=np.float32)
