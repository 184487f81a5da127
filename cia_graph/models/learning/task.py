"""The regression problem that every learner is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.models.features.edges import EdgeFeatures, Matrix
from cia_graph.models.features.neighbours import NeighbourLabels
from cia_graph.models.flows.node_totals import NodeTotals


@dataclass(frozen=True, eq=False)
class Task:
    """Edges, and the values to learn.

    Attributes:
        features: What is known of each edge without labels.
        values: Standardised labels on the working scale; NaN where unknown.
        weight: How much each edge's error counts, with mean 1.
        group: Edges with one code are always hidden together.
        totals: For volumes, the maker of features from their sums at each node.
        floor: The value that stands for a label of 0, if no label can be lower.
    """

    features: EdgeFeatures
    values: Floats
    weight: Floats
    group: Ints
    totals: NodeTotals | None = None
    floor: float | None = None

    @cached_property
    def known(self) -> Mask:
        """For each edge, whether it has a value."""
        return ~np.isnan(self.values)

    @cached_property
    def _neighbours(self) -> NeighbourLabels:
        return NeighbourLabels(self.features.graph, self.features.use)

    def inputs(self, shown: Mask) -> Matrix:
        """A model's input for each edge, when only these edges' values may be seen."""
        blocks = [self.features.values, self._neighbours(self.values, shown)]
        if self.totals is not None:
            blocks.append(self.totals(self.features.graph, self.values, shown))
        return np.hstack(blocks)

    def restrict(self, edges: Ints) -> "Task":
        """The same problem on these edges alone."""
        whole = self.features
        part = EdgeFeatures(whole.values[edges], whole.graph.restrict(edges), whole.use[edges])
        totals = self.totals and replace(self.totals, offset=self.totals.offset[edges])
        own = (self.values[edges], self.weight[edges], self.group[edges])
        return Task(part, *own, totals, self.floor)


class Learner(Protocol):
    """A trained regressor. It can be shown more labels than it was trained on."""

    errors: Floats
    """Errors over predicted scales, on edges that it was not trained on."""

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each edge's value. Only unknown edges' are meaningful."""


Trainer = Callable[[Task], Learner]
