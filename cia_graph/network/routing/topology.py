"""A network as the plain graph that is searched, with all that does not depend on its costs."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cia_graph.arrays import Ints, Mask
from cia_graph.network.compiled import Numbers
from cia_graph.network.network import Network
from cia_graph.network.paths import offsets_of, ranges

if TYPE_CHECKING:
    from cia_graph.network.routing.hierarchy import Hierarchy

_SHARED: dict[tuple[int, ...], tuple[Topology, object]] = {}


class Topology:
    """Vertices and arcs, on which every path is one that the network allows.

    Each node is a vertex, and each usable edge an arc. Further vertices carry the rules:

    - A node closed to through traffic is left from a twin, at which nothing arrives.
    - An edge after which a turn is banned leads to a vertex of its own, which only the allowed
      turns leave. Trips to its junction end at a twin, which all the junction's edges reach.
    - Streets that are only for trips that start or end there are laid out twice: among twins
      that trips start from and never come back to, and among twins that they never leave.

    Attributes:
        n_vertices: The number of vertices.
        tail: The vertex that each arc leaves.
        head: The vertex that it reaches.
        edge: The edge that it travels.
        departure: For each node, the vertex at which its trips start.
        arrival: For each node, the vertex at which trips to it end.
        after: For each edge, the vertex that it leads to.
        before: For one edge after another, the vertices from which it may be entered. Each has
            ``n_before`` of them, from ``first_before``.
        first_stage: For each of those vertices, its twin at the start of a trip, or else itself.
        last_stage: The same at the end.
        restored: Whether the order came from a saved model.
        arcs_searched: How much has been asked of it since then, while Numba was not there.
    """

    def __init__(self, network: Network) -> None:
        self.n_vertices, self.restored, self.arcs_searched = network.n_nodes, False, 0
        self.departure = self._with_twins(np.arange(network.n_nodes), ~network.through)
        usable = np.arange(network.n_edges)
        if network.usable is not None:
            usable = usable[network.usable]
        restricted, before, after = _allowed_turns(network, usable)
        reached = self._with_twins(network.head, restricted)
        junctions = np.unique(network.head[restricted])
        self.arrival = self._with_twins(np.arange(network.n_nodes), junctions)

        entered = np.r_[np.arange(network.n_edges), after]
        self.after, self.n_before = reached, np.bincount(entered)
        self.first_before = offsets_of(self.n_before)[:-1]
        self.before = np.r_[network.tail, reached[before]][np.argsort(entered, kind="stable")]
        self.first_stage = self.last_stage = np.arange(self.n_vertices)

        edge = _joined(usable, after)
        tail = _joined(self.departure[network.tail[usable]], reached[before])
        last = np.isin(network.head[edge], junctions)
        head = _joined(reached[edge], self.arrival[network.head[edge[last]]])
        tail, edge = _joined(tail, tail[last]), _joined(edge, edge[last])
        proper = tail != head
        self.tail, self.head, self.edge = tail[proper], head[proper], edge[proper]
        if (
            network.destination_only is not None
            and (local := network.destination_only[self.edge]).any()
        ):
            self._keep_through_traffic_out(local)

    @staticmethod
    def of(network: Network) -> Topology:
        """The one topology of a network and its copies, which lasts as long as their arrays do."""
        others: tuple[object, ...] = (
            network.head,
            network.through,
            network.usable,
            network.banned_turns,
        )
        others += (network.destination_only,)
        key = id(network.tail), *map(id, others)
        if key not in _SHARED:
            # Holding the other arrays keeps their ids from being used again.
            _SHARED[key] = Topology(network), others
            weakref.finalize(network.tail, _SHARED.pop, key, None)
        return _SHARED[key][0]

    @cached_property
    def order(self) -> Ints:
        """The vertices in the order of contraction; none if the graph has no small separators."""
        from cia_graph.network.routing.dissection import nested_dissection

        return nested_dissection(self.n_vertices, self.tail, self.head)

    @cached_property
    def hierarchy(self) -> Hierarchy | None:
        """The contracted graph, unless it would be too large to be of use."""
        from cia_graph.network.routing.hierarchy import contract

        return contract(self.order, self.tail, self.head) if len(self.order) else None

    def _keep_through_traffic_out(self, local: Mask) -> None:
        """Allow the ``local`` arcs only in the first and the last stage of a trip."""
        tail, head, everywhere = self.tail, self.head, np.arange(self.n_vertices)
        leaving, arriving = _first_and_last_arcs(self.n_vertices, tail, head, local)
        first, last = (
            self._with_twins(everywhere, np.union1d(tail[arcs], head[arcs]))
            for arcs in (leaving, arriving)
        )
        starts, ends = first[tail] != tail, last[head] != head
        # Every arc must travel an edge, so one stage gives way to a later one along an edge.
        stages = [
            (first, first, leaving),
            (first, everywhere, starts & (leaving | ~local)),
            (first, last, starts & ends),
            (everywhere, everywhere, ~local),
            (everywhere, last, ends),
            (last, last, arriving),
        ]
        self.tail = _joined(*(before[tail[arcs]] for before, _, arcs in stages))
        self.head = _joined(*(after[head[arcs]] for _, after, arcs in stages))
        self.edge = _joined(*(self.edge[arcs] for _, _, arcs in stages))
        self.departure, self.arrival = first[self.departure], last[self.arrival]
        self.first_stage, self.last_stage = first, last

    def _with_twins(self, vertices: Ints, chosen: Ints | Mask) -> Ints:
        """A copy of ``vertices`` with a new vertex in each of the chosen places."""
        twinned = vertices.astype(np.int64)
        count = len(twinned[chosen])
        twinned[chosen] = self.n_vertices + np.arange(count)
        self.n_vertices += count
        return twinned


def pack_order(network: Network) -> Ints:
    """The order of contraction, for a saved model. It is the slow part of setting up."""
    return Topology.of(network).order


def restore_order(network: Network, order: Ints) -> None:
    """Adopt what ``pack_order`` gave. Any permutation gives right routes, and nothing else passes.

    Raises:
        ValueError: It is not an order of this network's vertices.
    """
    topology = Topology.of(network)
    if len(order) and not np.array_equal(np.sort(order), np.arange(topology.n_vertices)):
        raise ValueError("its order of nodes does not fit the rest")
    topology.order, topology.restored = order.astype(np.int64, copy=False), True


def _joined(*parts: ArrayLike) -> Numbers:
    return np.concatenate(parts, dtype=np.int32)


def _allowed_turns(network: Network, usable: Ints) -> tuple[Ints, Ints, Ints]:
    """The edges after which a turn is banned; and the two edges of each turn that is left them."""
    if network.banned_turns is None:
        return usable[:0], usable[:0], usable[:0]
    first, second = network.banned_turns.astype(np.int64).reshape(-1, 2).T
    junction = network.head[first]
    possible = (junction == network.tail[second]) & network.through[junction]
    restricted = np.unique(first[possible & np.isin(first, usable) & np.isin(second, usable)])

    exits = usable[np.argsort(network.tail[usable], kind="stable")]
    n_exits = np.bincount(network.tail[usable], minlength=network.n_nodes)
    at = network.head[restricted]
    before = np.repeat(restricted, n_exits[at])
    after = exits[ranges(offsets_of(n_exits)[at], n_exits[at])]
    allowed = ~np.isin(before * network.n_edges + after, first * network.n_edges + second)
    return restricted, before[allowed], after[allowed]


def _first_and_last_arcs(n: int, tail: Numbers, head: Numbers, local: Mask) -> tuple[Mask, Mask]:
    """The arcs of a trip's first stage, and of its last: the local ones, and any behind them.

    An open street that can be reached only through local ones belongs with them, or no trip could
    get there. So in each piece of the graph, the largest open part is taken as the through roads.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    whole = coo_array((np.ones(len(tail)), (tail, head)), shape=(n, n))
    public = coo_array((np.ones((~local).sum()), (tail[~local], head[~local])), shape=(n, n))
    piece = connected_components(whole, directed=False)[1]

    def largest(connection: str) -> Mask:
        part = connected_components(public, connection=connection)[1]
        order = np.lexsort((-np.bincount(part)[part], piece))
        best = part[order[np.unique(piece[order], return_index=True)[1]]]
        return np.asarray(part == best[piece])

    def reached(graph: coo_array, roots: Ints) -> Mask:
        return np.asarray(np.isfinite(dijkstra(graph, indices=roots, min_only=True)))

    # Where few roads lie on a round trip, as along a corridor, direction is left aside.
    strong, weak = largest("strong"), largest("weak")
    has_core = 2 * np.bincount(piece, strong) > np.bincount(piece, weak)
    core = np.flatnonzero(np.where(has_core[piece], strong, weak))
    before = ~reached(public.T, core) & reached(public.T, np.unique(tail[local]))
    behind = ~reached(public, core) & reached(public, np.unique(head[local]))
    return local | before[head], local | behind[tail]
