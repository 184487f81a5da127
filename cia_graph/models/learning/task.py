"""The regression problem that every learner is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.optimize import nnls

from cia_graph.arrays import Floats, Ints, Mask, Matrix
from cia_graph.models.features.edges import EdgeFeatures, extents
from cia_graph.models.features.line_graph import NeighbourLabels
from cia_graph.models.flows.volumes import NodeTotals
from cia_graph.network.network import Network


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
        return np.hstack([self.features.values, self.summaries(shown)])

    def summaries(self, shown: Mask) -> Matrix:
        """The part of that input which comes from the values around each edge."""
        nearby = self._neighbours(self.values, shown)
        if self.totals is None:
            return nearby
        return np.hstack([nearby, self.totals(self.features.graph, self.values, shown)])

    def restrict(self, edges: Ints) -> "Task":
        """The same problem on these edges alone."""
        whole = self.features
        part = EdgeFeatures(whole.values[edges], whole.graph.restrict(edges), whole.use[edges])
        totals = self.totals and replace(self.totals, offset=self.totals.offset[edges])
        by_edge = (self.values[edges], self.weight[edges], self.group[edges])
        return Task(part, *by_edge, totals, self.floor)


class Learner(Protocol):
    """A trained regressor. It can be shown more labels than it was trained on."""

    errors: Floats
    """Errors over predicted scales, on edges that it was not trained on."""

    def predict(self, task: Task) -> tuple[Floats, Floats]:
        """The centre and scale of each edge's value. Only unknown edges' are meaningful."""


Trainer = Callable[[Task], Learner]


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
