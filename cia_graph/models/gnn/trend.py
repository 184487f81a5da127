"""A linear trend in the edges' features, taken out so that a network learns only what is left.

A neighbour's label says more once it is known to be high or low for a road of its kind.
"""

from dataclasses import dataclass, replace

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.models.learning.task import Task


@dataclass(frozen=True, eq=False)
class Trend:
    """Each edge's value by ridge regression, and the typical size of what that misses."""

    values: Floats
    unit: float

    @classmethod
    def of(cls, task: Task, ridge: float) -> "Trend":
        """Fit the trend to the known edges."""
        inputs, known = task.features.values, task.known
        weighted = inputs[known].T * task.weight[known]
        gram = weighted @ inputs[known] + ridge * np.eye(inputs.shape[1])
        values = inputs @ np.linalg.solve(gram, weighted @ task.values[known])
        return cls(values, float(np.nanstd(task.values - values)) + 1e-6)

    def removed_from(self, task: Task) -> Task:
        """The task of predicting what the trend misses, with the trend as one more feature."""
        inputs = np.column_stack([task.features.values, self.values.astype(np.float32)])
        features = replace(task.features, values=inputs)
        values, totals = (task.values - self.values) / self.unit, task.totals
        if totals is not None:
            offset = totals.offset + totals.unit * self.values
            totals = replace(totals, offset=offset, unit=totals.unit * self.unit)
        return replace(task, features=features, values=values, totals=totals, floor=None)
