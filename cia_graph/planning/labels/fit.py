"""What fitting leaves behind: tables of predictions, and no model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.network.network import Network
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.trips import Trips

METHODS = ("folds", "split", *AGGREGATE_METHODS)


@dataclass(frozen=True, eq=False)
class LabelFold:
    """Some labelled edges, and the predictions of a model that took them for unknown."""

    held: Mask
    table: EdgeTable


@dataclass(frozen=True, eq=False)
class LabelFit:
    """Everything that routes and intervals are made from.

    Attributes:
        network: The network, with the labels that the user has.
        method: One of ``METHODS``.
        routing: The table on which the user's routes are chosen.
        folds: The calibration sets.
        trips: The trips to calibrate on.
        odds: For each labelled edge, how many unknown edges it stands for.
        label_auc: How well features tell labelled edges from unknown ones, if better than chance.
        seed: Seeds the draws of calibration.
    """

    network: Network
    method: str
    routing: EdgeTable
    folds: list[LabelFold]
    trips: Trips
    odds: Floats
    label_auc: float | None
    seed: int

    @cached_property
    def unknown(self) -> Mask:
        """For each edge, whether it lacks a label."""
        return ~self.network.known

    @cached_property
    def costs(self) -> EdgeTable:
        """The table that routes are costed on, in which every labelled edge is exact."""
        return self.with_labels(self.routing)

    def with_labels(self, table: EdgeTable) -> EdgeTable:
        """A table's predictions of the unknown edges, and the labels of the rest."""
        centre = np.where(self.unknown, table.centre, self.network.label)
        return EdgeTable(centre, table.scale * self.unknown)

    def scaled_errors(self, fold: LabelFold) -> Floats:
        """Each held edge's error over its scale, and 0 for the other edges."""
        errors = self.network.label - fold.table.centre
        return np.divide(errors, fold.table.scale, out=np.zeros(len(errors)), where=fold.held)
