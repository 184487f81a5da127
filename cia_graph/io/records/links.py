"""From lists of ids, as journeys and given paths have them, to the edges that they stand for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.io.networks.directions import BACKWARD, BOTH
from cia_graph.io.networks.join import EdgeFinder as EdgeFinder
from cia_graph.io.networks.join import count_before
from cia_graph.io.tables.cells import split_ids
from cia_graph.network.paths import Paths, offsets_of


@dataclass(frozen=True, eq=False)
class Walks:
    """Paths of ids, and the edges that they stand for.

    Attributes:
        paths: The edges of each. One that is not ``found`` has none that mean anything.
        unknown: Which name a node or an edge that the network lacks.
        ids: Every id as it was written, one path after another.
        offsets: Where each path's ids start.
        faults: For each id, whether it is unknown or cannot follow the one before.
        noun: ``"edge"`` or ``"node"``.
    """

    paths: Paths
    unknown: Mask
    ids: np.ndarray
    offsets: Ints
    faults: Mask
    noun: str

    def fault(self, row: int) -> str:
        """What is wrong with a path that is not ``found``."""
        start, end = self.offsets[row : row + 2]
        if not self.faults[start:end].any():
            return "the path has no edge"
        at = start + self.faults[start:end].argmax()
        if self.unknown[row]:
            return f"{self.noun} {self.ids[at]} is not in the network"
        before, after = self.ids[at - 1 : at + 1]
        if self.noun == "node":
            return f"the path breaks at step {at - start}: no edge leads from {before} to {after}"
        return f"the path breaks at step {at - start + 1}: edge {after} does not follow {before}"


def walks_by_edges(
    finder: EdgeFinder, cells: Iterable[object], starts: Ints | None = None
) -> Walks:
    """Paths of edge ids, each a list or a text.

    An id that several edges share, as a two-way row's do, stands for the one that continues the
    path. A path that can be taken either way goes as its first id says, if that is like 101T;
    or begins at ``starts``; or else runs as its first row does.
    """
    ids, offsets = _flattened(cells)
    if lines := finder.by_line(ids):
        ids, offsets = _flattened(_in_pieces(finder, lines, np.split(ids, offsets[1:-1])))
    network, (codes, ways) = finder.network, finder.directed_codes(ids)
    edges = finder.by_id.first(codes)
    if finder.id_codes.max() + 1 < network.n_edges:
        _orient(finder, codes, ways, offsets, edges, starts)
    breaks = np.zeros(len(edges), dtype=bool)
    breaks[1:] = network.head[edges[:-1]] != network.tail[edges[1:]]
    breaks[offsets[:-1][np.diff(offsets) > 0]] = False
    unknown, faults = _faults(codes < 0, breaks, offsets)
    found = (np.diff(offsets) > 0) & ~_any_in(faults, offsets)
    return Walks(Paths(edges, offsets, found), unknown, ids, offsets, faults, "edge")


def walks_by_nodes(finder: EdgeFinder, cells: Iterable[object]) -> Walks:
    """Paths of node ids, each a list or a text. Between parallel edges the shortest is taken."""
    ids, offsets = _flattened(cells)
    nodes = finder.nodes(ids)
    before = np.roll(nodes, 1)
    steps = nodes != before  # A map matcher repeats the node at which a vehicle waits.
    steps[offsets[:-1][np.diff(offsets) > 0]] = False
    edges = finder.by_ends.first(finder.key(before, nodes))
    unknown, faults = _faults(nodes < 0, steps & (edges < 0), offsets)
    step_offsets = count_before(steps, offsets)
    found = (np.diff(step_offsets) > 0) & ~_any_in(faults, offsets)
    return Walks(Paths(edges[steps], step_offsets, found), unknown, ids, offsets, faults, "node")


def _in_pieces(
    finder: EdgeFinder, lines: EdgeFinder, paths: list[np.ndarray]
) -> Iterator[list[object]]:
    """Paths of whole lines, as the ids of their pieces in the order of travel."""
    network, ids = finder.network, finder.network.edge_ids.to_numpy(dtype=object)
    for path in paths:
        ways = [
            [
                way
                for way in (edges[~lines.backwards[edges]], edges[lines.backwards[edges]][::-1])
                if len(way)
            ]
            for edges in lines.by_id.all(lines.codes(path))
        ]
        pieces, at = list[object](), None
        for place, (id_, choices) in enumerate(zip(path, ways, strict=True)):
            onward = [network.tail[way[0]] for after in ways[place + 1 :][:1] for way in after]
            # The way that starts where the last line ended, or else that leads to the next.
            fits = [
                (network.tail[way[0]] == at, network.head[way[-1]] in onward) for way in choices
            ]
            taken = choices[fits.index(max(fits))] if choices else None
            pieces += [id_] if taken is None else list(ids[taken])
            at = None if taken is None else network.head[taken[-1]]
        yield pieces


def _flattened(cells: Iterable[object]) -> tuple[np.ndarray, Ints]:
    lists = [split_ids(cell) for cell in cells]
    offsets = offsets_of(np.fromiter(map(len, lists), np.int64, len(lists)))
    if lists and all(isinstance(ids, np.ndarray) and ids.dtype.kind == "i" for ids in lists):
        return np.concatenate(lists), offsets
    return np.fromiter(chain.from_iterable(lists), object, offsets[-1]), offsets


def _any_in(flags: Mask, offsets: Ints) -> Mask:
    return np.diff(count_before(flags, offsets)) > 0


def _faults(unknown: Mask, breaks: Mask, offsets: Ints) -> tuple[Mask, Mask]:
    """Which paths have an unknown id; and the ids to blame, which in those are the unknown ones."""
    has_unknown = _any_in(unknown, offsets)
    return has_unknown, np.where(np.repeat(has_unknown, np.diff(offsets)), unknown, breaks)


def _orient(
    finder: EdgeFinder,
    codes: Ints,
    ways: Ints | None,
    offsets: Ints,
    edges: Ints,
    starts: Ints | None,
) -> None:
    """Put into ``edges`` the longest unbroken walk from any edge that has a path's first id.

    The first edge decides the rest, so all the walks advance together, a step at a time.
    """
    network, lengths = finder.network, np.diff(offsets)
    rows = np.flatnonzero(lengths > 0)
    openings = finder.by_id.all(codes[offsets[rows]])
    row, first = rows[openings.rows], openings.edges

    def walk(row: Ints, edge: Ints, *, record: bool) -> Ints:
        """How many steps each walk lasts."""
        lasted, going, step = np.zeros(len(row), np.int64), np.arange(len(row)), 0
        while going.size:
            if record:
                edges[offsets[row[going]] + step] = edge
            lasted[going] = step = step + 1
            more = lengths[row[going]] > step
            going, at = going[more], network.head[edge[more]]
            edge = finder.by_id_and_tail.first(finder.key(codes[offsets[row[going]] + step], at))
            going, edge = going[edge >= 0], edge[edge >= 0]
        return lasted

    elsewhere = np.zeros(len(row)) if starts is None else network.tail[first] != starts[row]
    if ways is not None:
        way = ways[offsets[row]]
        elsewhere = np.where(way == BOTH, elsewhere, finder.backwards[first] != (way == BACKWARD))
    order = np.lexsort((elsewhere, -walk(row, first, record=False), row))
    best = order[~pd.Index(row[order]).duplicated()]
    walk(row[best], first[best], record=True)
