"""A directed road network, some of whose edges have a measured label."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask

LabelKind = Literal["cost", "volume", "log-volume", "signed"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """A directed multigraph. Nodes and edges are held by position, with the user's ids beside.

    Attributes:
        node_ids: The user's id of each node that an edge touches.
        edge_ids: The user's id of each edge, or its row number. A two-way row's edges share one.
        tail: The position of each edge's first node.
        head: The position of each edge's last node.
        label: Each edge's measured value; NaN where it is unknown.
        target: The label's name.
        kind: What the label is. A ``cost`` or ``volume`` cannot be negative; the others can.
        features: One row an edge: float columns (NaN for gaps) and categorical ones. Those that
            are recognised are named ``length``, ``free_flow_time``, ``capacity``, ``speed``,
            ``lanes``, ``b``, ``power``, ``toll`` and ``link_type``.
        zone: For each node, whether traffic starts or ends there.
        through: For each node, whether a route may pass through it.
        coordinates: x and y of each node (NaN for gaps), if there are any.
        geographic: Whether the coordinates are longitude and latitude.
        volume: The flow beside a cost label. It is an outcome: hidden whenever the label is.
        group: A code, from 0, shared by the edges that share one measurement.
        trips: Demand, as columns ``source`` and ``target`` (node positions) and ``weight``.
        set_aside: The columns that are not features, each with the reason.
        name: What to call the network.
    """

    node_ids: pd.Index
    edge_ids: pd.Index
    tail: Ints
    head: Ints
    label: Floats
    target: str
    kind: LabelKind
    features: pd.DataFrame
    zone: Mask
    through: Mask
    coordinates: Floats | None = None
    geographic: bool = False
    volume: Floats | None = None
    group: Ints | None = None
    trips: pd.DataFrame | None = None
    set_aside: Mapping[str, str] = field(default_factory=dict)
    name: str = "network"

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.node_ids)

    @property
    def n_edges(self) -> int:
        """The number of directed edges."""
        return len(self.tail)

    @property
    def known(self) -> Mask:
        """For each edge, whether it has a label."""
        return ~np.isnan(self.label)

    def hide(self, edges: Mask) -> Network:
        """A copy in which these edges have no label, and no other outcome."""
        volume = None if self.volume is None else np.where(edges, np.nan, self.volume)
        return replace(self, label=np.where(edges, np.nan, self.label), volume=volume)
