"""From the ids in a table's rows to the network's nodes and edges."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.network.ids import IdFinder, parse_id
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, offsets_of, ranges


class EdgeGroups:
    """The edges that have each value of a key, such as an id or a pair of ends."""

    def __init__(self, keys: Ints, preference: Floats | None = None) -> None:
        self._edges = np.lexsort((keys,) if preference is None else (preference, keys))
        distinct, self._starts, sizes = np.unique(
            keys[self._edges], return_index=True, return_counts=True
        )
        self._keys = pd.Index(distinct)
        # The last entries are for a key that no edge has.
        self._sizes, self._firsts = np.append(sizes, 0), np.append(self._edges[self._starts], -1)

    def first(self, keys: Ints) -> Ints:
        """The preferred edge with each key, or -1."""
        return np.asarray(self._firsts[self._keys.get_indexer(keys)])

    def all(self, keys: Ints) -> Paths:
        """Every edge with each key, as one run a key."""
        groups = self._keys.get_indexer(keys)
        sizes = self._sizes[groups]
        return Paths(self._edges[ranges(self._starts[groups], sizes)], offsets_of(sizes), sizes > 0)


class EdgeFinder:
    """Finds a network's edges by id or by ends. Several edges may have the same of either.

    An id is handled as its code, which is its position among the distinct ids, or -1.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.id_codes, distinct = network.edge_ids.factorize()
        self._edge_ids, self._node_ids = IdFinder(distinct), IdFinder(network.node_ids)

    @property
    def has_ids(self) -> bool:
        """Whether the edges have ids of their own, and not just the numbers of their rows."""
        return not np.array_equal(self.network.edge_ids, self.id_codes)

    def codes(self, ids: pd.Series | np.ndarray) -> Ints:
        """The code of each edge id."""
        return _positions(self._edge_ids, ids)

    def nodes(self, ids: pd.Series | np.ndarray) -> Ints:
        """The position of each node, or -1."""
        return _positions(self._node_ids, ids)

    def key(self, first: Ints, node: Ints) -> Ints:
        """One number for a node or a code, and a node; -1 if either is missing."""
        return np.where((first < 0) | (node < 0), -1, first * self.network.n_nodes + node)

    @cached_property
    def by_id(self) -> EdgeGroups:
        """Edges by their id's code."""
        return EdgeGroups(self.id_codes)

    @cached_property
    def by_id_and_tail(self) -> EdgeGroups:
        """Edges by the ``key`` of their id's code and their first node."""
        return EdgeGroups(self.key(self.id_codes, self.network.tail))

    @cached_property
    def by_ends(self) -> EdgeGroups:
        """Edges by the ``key`` of their ends. Of parallel ones, the shortest usable is first."""
        network = self.network
        length = np.asarray(network.features.get("length", np.zeros(network.n_edges)), dtype=float)
        if network.usable is not None:
            length = np.where(network.usable, np.nan_to_num(length), np.inf)
        return EdgeGroups(self.key(network.tail, network.head), length)


def count_before(flags: Mask, offsets: Ints) -> Ints:
    """How many flags are set before each offset: the offsets of the runs once the rest are gone."""
    return np.append(0, np.cumsum(flags))[offsets]


def _positions(finder: IdFinder, ids: pd.Series | np.ndarray) -> Ints:
    """Each id is looked for as it is written, and then as the number that it spells."""
    codes, distinct = pd.factorize(ids)
    found = finder.positions(distinct)
    if (lost := np.flatnonzero(found < 0)).size:
        found[lost] = finder.positions([parse_id(str(id_).strip()) for id_ in distinct[lost]])
    return np.asarray(np.append(found, -1)[codes])
