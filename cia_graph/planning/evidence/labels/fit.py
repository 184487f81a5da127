"""The result of a fit on labels: tables of predictions, without the trained models."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.selection import Wanted
from cia_graph.network.network import Network
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.trips import Trips

METHODS = ("folds", "split", *AGGREGATE_METHODS)
# What is assumed of the gaps, for each shape that they can be found to have.
GAP_SHAPES = {
    "scattered": "if labels are missing at random",
    "clustered": "if the gaps are like the clusters of labels that were held out",
    "undriven": "if the gaps are like the labels that simulated drivers missed",
}


@dataclass(frozen=True, eq=False)
class LabelFold:
    """Some labelled edges, and the predictions of a model that took them for unknown."""

    held: Mask
    table: EdgeTable


@dataclass(frozen=True, eq=False)
class SymmetricSplit:
    """The unknown edges and a calibration set, with the predictions of a model that saw neither.

    Attributes:
        edges: The positions of both kinds of edge, in order.
        predictions: One row for each of them.
    """

    edges: Ints
    predictions: Predictions

    @classmethod
    def of(cls, edges: Mask, found: Predictions) -> "SymmetricSplit":
        """Keep these edges' rows of the predictions for all edges."""
        return cls(np.flatnonzero(edges), found.take(edges))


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
        shape: One of ``GAP_SHAPES``.
        extra_correlation: What is added to the correlation of all errors along a route, for
            errors that no fold could show.
        advice: Where no fold resembles the unknown edges, sentences that say what to measure.
        wanted: The score and the strata that the user has fixed.
        symmetric: What the paper's methods calibrate on. Older saved models lack it.
        model: What ``model_parts`` says of the model. Older saved models lack it.
    """

    network: Network
    method: str
    routing: EdgeTable
    folds: list[LabelFold]
    trips: Trips
    odds: Floats
    label_auc: float | None
    seed: int
    shape: str = "scattered"
    extra_correlation: float = 0.0
    advice: tuple[str, ...] = ()
    wanted: Wanted = field(default_factory=Wanted)
    symmetric: SymmetricSplit | None = None
    model: Mapping[str, Any] | None = None

    @property
    def conserves(self) -> bool:
        """Whether flow is conserved if it is seen to balance, as it is by default."""
        return self.model is None or bool(self.model["conservation"])

    @cached_property
    def unknown(self) -> Mask:
        """For each edge, whether routes may take it and it lacks a label."""
        usable = self.network.usable
        return ~self.network.known if usable is None else usable & ~self.network.known

    @property
    def unknown_share(self) -> float:
        """The share of the usable edges that are unknown."""
        usable = self.network.usable
        return float(self.unknown.sum() / (len(self.unknown) if usable is None else usable.sum()))

    @cached_property
    def costs(self) -> EdgeTable:
        """The table that routes are costed on, in which every labelled edge is exact."""
        return self.with_labels(self.routing)

    def with_labels(self, table: EdgeTable) -> EdgeTable:
        """A table's predictions of the unknown edges, and the labels of the rest."""
        centre = np.where(self.network.known, self.network.label, table.centre)
        return replace(table, centre=centre, scale=table.scale * self.unknown)

    def slowed(self, factors: Floats) -> "LabelFit":
        """With each edge's label and its predictions multiplied by its factor."""
        return replace(
            self,
            network=replace(self.network, label=self.network.label * factors),
            routing=self.routing.times(factors),
            folds=[LabelFold(fold.held, fold.table.times(factors)) for fold in self.folds],
        )

    def scaled_errors(self, fold: LabelFold) -> Floats:
        """Each held-out edge's residual over its scale, and 0 for the other edges."""
        errors = self.network.label - fold.table.centre
        return np.divide(errors, fold.table.scale, out=np.zeros(len(errors)), where=fold.held)
