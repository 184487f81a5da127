"""A directed road network, some of whose edges have a measured label."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.ids import IdFinder
from cia_graph.network.units import METRES

LabelKind = Literal["cost", "volume", "log-volume", "signed"]
NON_NEGATIVE_KINDS = ("cost", "volume")
# Among a network's ``column_roles``.
EMPTY_LABEL = "the label, but empty"
# What starts the role of a column that would be the label, but that others could be too.
DOUBTED_LABEL = "not the label: "
Missing = Sequence[str | float] | str | float | None


class NetworkOptions(TypedDict, total=False):
    """The keywords that every way of making a network takes.

    Attributes:
        target: The label's column. ``log-NAME`` takes the logarithm of a column, and drops the
            edges where it is zero. By default, a column with a name like ``cost``.
        kind: What the label is, where its name misleads.
        columns: Columns whose names are not recognised, by role, as ``{"from": "A", "to": "B"}``.
            A role such as ``"labels.id"`` or ``"network.id"`` is for that file alone.
        period: The time period to use, where the labels have several.
        group: A column shared by edges that share one measurement, or ``"both-directions"``.
        undirected: Whether every row runs both ways.
        exclude: Columns that must not be features.
        include: Columns that are features, although they look like ids or outcomes.
        categorical: Columns whose numbers are codes.
        geographic: Whether the coordinates are longitude and latitude. Inferred by default.
        unit: The label's unit, where its header gives none. Speeds are turned into seconds.
        length_unit: The unit of lengths, where their header gives none.
        missing: Values of the label that mean "unknown", such as -1 or 9999.
        use: Whose roads routes may take: ``"car"`` (the default), ``"truck"``, ``"bus"``,
            ``"bike"``, ``"walk"`` or ``"all"``.
    """

    target: str | None
    kind: LabelKind | None
    columns: Mapping[str, str] | None
    period: str | None
    group: str | None
    undirected: bool
    exclude: Sequence[str]
    include: Sequence[str]
    categorical: Sequence[str]
    geographic: bool | None
    unit: str | None
    length_unit: str | None
    missing: Missing
    use: str | None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Network:
    """A directed multigraph. Nodes and edges are held by position, with the user's ids beside.

    Attributes:
        node_ids: The user's id of each node that an edge touches.
        edge_ids: The user's id of each edge; or "from:to:key" in a multigraph; or its row number,
            from 0. A two-way row's edges share one.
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
        column_roles: For each table that was read, what each of its columns was taken for.
        name: What to call the network.
        unit: The label's unit, where it is known: ``"s"`` for seconds.
        usable: For each edge, whether routes may take it; None if they may take all.
        destination_only: For each edge, whether it is open only to trips that start or end among
            such edges, as a street for residents is; None if there are none.
        off_ground: For each edge, whether it is a tunnel or a bridge, to which a point is less
            readily moved; None if none is known to be.
        tolled: For each edge, whether it has a toll; None if the data does not say.
        backwards: For each edge, whether it runs against the direction of its link, to which a
            feed's "F" and "T" refer; None if none is known to.
        banned_turns: Pairs of edge positions, one a row: no route takes the second straight
            after the first.
        length_unit: The unit of the ``length`` feature, where it is known: ``"m"``, ``"km"``,
            ``"mi"``, ``"ft"`` or ``"yd"``.
        geometry: The line that each edge follows, in the same system as ``coordinates``.
        crs: The coordinate reference system, where one was declared.
        computed_from: What the labels were worked out from, where they are seen not to be
            measurements: ``"length over maxspeed"``.
        street_names: Each edge's street, as text, and missing where it has no name; None if no
            edge has one.
        use: Whose roads ``usable`` describes, such as ``"car"`` or ``"bike"``; None if unknown.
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
    column_roles: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    name: str = "network"
    unit: str | None = None
    usable: Mask | None = None
    destination_only: Mask | None = None
    off_ground: Mask | None = None
    tolled: Mask | None = None
    backwards: Mask | None = None
    banned_turns: Ints | None = None
    length_unit: str | None = None
    geometry: EdgeLines | None = None
    crs: str | None = None
    computed_from: str | None = None
    street_names: pd.Categorical | None = None
    use: str | None = None

    @staticmethod
    def from_frames(
        edges: pd.DataFrame,
        nodes: pd.DataFrame | None = None,
        *,
        labels: pd.DataFrame | None = None,
        **options: Unpack[NetworkOptions],
    ) -> Network:
        """The network in pandas frames, whose columns are understood as a file's are.

        Args:
            edges: One row an edge, with its two ends, any label, and any attributes.
            nodes: One row a node, with its id and any coordinates.
            labels: Labels, matched to the edges by id or by ends.
            **options: ``target``, which names the label, and the rest of ``NetworkOptions``.

        Examples:
            >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "minutes": [4.0, None]})
            >>> Network.from_frames(roads, target="minutes")
            <Network 'network': 3 nodes, 2 edges, 1 labelled with minutes>
        """
        from cia_graph.io.read import read_frames

        return read_frames(edges, nodes, labels, options)

    @staticmethod
    def from_networkx(
        graph: Any, *, labels: pd.DataFrame | None = None, **options: Unpack[NetworkOptions]
    ) -> Network:
        """The network in any networkx graph. An undirected edge runs both ways.

        Edge attributes are the columns; coordinates come from ``x`` and ``y``, or from ``pos``.

        Examples:
            >>> import networkx as nx
            >>> Network.from_networkx(nx.Graph([(1, 2, {"cost": 4.0})])).label.tolist()
            [4.0, 4.0]
        """
        from cia_graph.io.read import read_networkx

        return read_networkx(graph, labels, options)

    @staticmethod
    def from_pyg(
        data: Any, *, labels: pd.DataFrame | None = None, **options: Unpack[NetworkOptions]
    ) -> Network:
        """The network in a torch-geometric ``Data``.

        Each attribute with a row for each edge is a column, or several: ``edge_attr_0`` and so on.
        The label is ``edge_label``, ``edge_weight`` or ``y``, and coordinates come from ``pos``.
        Labels with an ``edge_label_index``, as ``RandomLinkSplit`` writes them, go to those edges.

        Examples:
            >>> import torch
            >>> from torch_geometric.data import Data
            >>> data = Data(edge_index=torch.tensor([[0], [1]]), y=torch.ones(1), num_nodes=2)
            >>> Network.from_pyg(data).label.tolist()
            [1.0]
        """
        from cia_graph.io.read import read_pyg

        return read_pyg(data, labels, options)

    def __repr__(self) -> str:
        return (
            f"<Network {self.name!r}: {self.n_nodes:,} nodes, {self.n_edges:,} edges,"
            f" {self.known.sum():,} labelled with {self.target}>"
        )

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
        """A copy in which these edges have no label, and no other outcome.

        Examples:
            >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": [4.0, None]})
            >>> network = Network.from_frames(roads)
            >>> network.hide(np.array([True, False])).known.tolist()
            [False, False]
        """
        volume = None if self.volume is None else np.where(edges, np.nan, self.volume)
        return replace(self, label=np.where(edges, np.nan, self.label), volume=volume)

    def node_positions(self, ids: Iterable[object]) -> Ints:
        """The position of each of these nodes, or -1 for one that is not in the network.

        Ids are compared as they are written: "7" finds the node 7, and "007" only finds "007".

        Examples:
            >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": [4.0, None]})
            >>> network = Network.from_frames(roads)
            >>> network.node_positions([3, "1", 9]).tolist()
            [2, 0, -1]
        """
        return self._node_finder.positions(ids)

    @cached_property
    def _node_finder(self) -> IdFinder:
        return IdFinder(self.node_ids)

    def edge_positions(self, ids: Iterable[object]) -> Ints:
        """The position of each of these edges, or -1. Of edges that share an id, the first.

        Examples:
            >>> roads = pd.DataFrame({"id": ["A1", "A2"], "from": [1, 2], "to": [2, 3]})
            >>> Network.from_frames(roads).edge_positions(["A2", "B7"]).tolist()
            [1, -1]
        """
        return self._edge_finder.positions(ids)

    @cached_property
    def _edge_finder(self) -> IdFinder:
        return IdFinder(self.edge_ids)

    def nearest_nodes(
        self, x: ArrayLike, y: ArrayLike, *, end: Literal["source", "target", "both"] = "both"
    ) -> tuple[pd.Index, Floats]:
        """For each point, the id of the nearer end of its nearest road, and the distance to it.

        Only nodes that routes can leave, reach, or both are taken. Distances are in metres where
        the network's place on the Earth is known, and otherwise in the coordinates' own unit.

        Raises:
            InputError: If the network has no coordinates, or a point is far from it.

        Examples:
            >>> roads = pd.DataFrame({"from": [1], "to": [2]})
            >>> nodes = pd.DataFrame({"id": [1, 2], "x": [0, 100], "y": [0, 0]})
            >>> ids, distances = Network.from_frames(roads, nodes).nearest_nodes(96, 3)
            >>> ids.tolist(), distances.tolist()
            ([2], [5.0])
        """
        from cia_graph.network.nearest import nearest_nodes

        return nearest_nodes(self, x, y, end=end)

    def lengths_in_metres(self) -> Floats | None:
        """Each edge's length (NaN for gaps), or None where that would take a guess at a unit.

        Examples:
            >>> roads = pd.DataFrame({"from": [1], "to": [2], "length_km": [1.5]})
            >>> Network.from_frames(roads).lengths_in_metres().tolist()
            [1500.0]
        """
        if "length" in self.features and self.length_unit is not None:
            return np.asarray(self.features["length"].to_numpy(float) * METRES[self.length_unit])
        if self.geometry is not None and self.geographic:
            return self.geometry.lengths(geographic=True)
        return None

    def subnetwork(self, edges: Mask) -> Network:
        """The network of these edges, and of the nodes that they touch.

        Examples:
            >>> roads = pd.DataFrame({"from": [1, 2], "to": [2, 3], "cost": [4.0, None]})
            >>> network = Network.from_frames(roads)
            >>> network.subnetwork(network.known).node_ids.tolist()
            [1, 2]
        """
        nodes = np.zeros(self.n_nodes, dtype=bool)
        nodes[self.tail[edges]] = nodes[self.head[edges]] = True
        position = np.cumsum(nodes) - 1
        trips = self.trips
        if trips is not None:
            trips = trips[nodes[trips["source"]] & nodes[trips["target"]]].reset_index(drop=True)
            trips = trips.assign(source=position[trips["source"]], target=position[trips["target"]])
        turns = self.banned_turns
        if turns is not None:
            turns = (np.cumsum(edges) - 1)[turns[edges[turns].all(axis=1)]]
        names = self.street_names
        if names is not None:
            names = names[edges].remove_unused_categories()

        def of_edges(flags: Mask | None) -> Mask | None:
            return None if flags is None else flags[edges]

        return replace(
            self,
            node_ids=self.node_ids[nodes],
            edge_ids=self.edge_ids[edges],
            tail=position[self.tail[edges]],
            head=position[self.head[edges]],
            label=self.label[edges],
            features=self.features[edges].reset_index(drop=True),
            zone=self.zone[nodes],
            through=self.through[nodes],
            coordinates=None if self.coordinates is None else self.coordinates[nodes],
            volume=None if self.volume is None else self.volume[edges],
            group=None if self.group is None else pd.factorize(self.group[edges])[0],
            trips=trips if trips is not None and len(trips) else None,
            usable=of_edges(self.usable),
            destination_only=of_edges(self.destination_only),
            off_ground=of_edges(self.off_ground),
            tolled=of_edges(self.tolled),
            backwards=of_edges(self.backwards),
            banned_turns=turns if turns is not None and len(turns) else None,
            geometry=None if self.geometry is None else self.geometry.take(edges),
            street_names=names if names is not None and len(names.categories) else None,
        )
