"""Matching the rows of a separate table of labels to edges."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.networks.directions import BACKWARD, FORWARD, stated_ways
from cia_graph.io.networks.edges import Edges
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import IdFinder


@dataclass(frozen=True, eq=False)
class _Match:
    """Each edge's row or -1, and the rows that fit no edge, or fit several."""

    rows: Ints
    stray: Mask
    unsure: Mask


def key_columns(labels: Table, named: Mapping[str, str]) -> dict[str, str]:
    """The columns of a table of labels that say which edge a row is for, by role."""
    keys = dict(zip(("from", "to"), labels.ends(named) or (), strict=False))
    roles = ("id", "key", "direction")
    return keys | {role: name for role in roles if (name := labels.role(role, named))}


def join_labels(
    edges: Edges, labels: Table, named: Mapping[str, str], *, either_way: bool = False
) -> tuple[Ints, Mask]:
    """For each edge, the position of its row in ``labels`` or -1; and whether it runs against it.

    Rows are matched on all that both tables have of id, ends and key. Parallel edges that these do
    not tell apart take their rows in order, if each has one. With ``either_way``, every row speaks
    for both directions.
    """
    parts = _key_parts(edges, labels, named)
    two_way = edges.two_way | either_way
    match = _match(edges, labels, two_way, *_codes(list(parts.values())))
    if match.stray.any() and parts.keys() >= {"id", "from"}:
        match = _match_by_ends(edges, labels, two_way, parts, match)
    if match.stray.any():
        message = f"{labels.where(int(match.stray.argmax()))} matches no edge of {edges.table.name}"
        if match.stray.all():
            raise InputError(f"{message}, and nor does any other row")
        message += f"; rows left unused: {match.stray.sum()}"
        warnings.warn(message, DataWarning, stacklevel=2)
    if match.unsure.any():
        warnings.warn(
            f"{labels.where(int(match.unsure.argmax()))} fits several parallel edges, which stay"
            f" unknown; tell them apart by id or key. Rows left unused: {match.unsure.sum()}",
            DataWarning,
            stacklevel=2,
        )
    if "from" not in parts:
        return match.rows, edges.backwards
    return match.rows, np.append(parts["from"][2], -1)[match.rows] != edges.tail


def _match(
    edges: Edges, labels: Table, two_way: Mask, forwards: Ints, backwards: Ints, wanted: Ints
) -> _Match:
    """Match codes: of each edge, of its reverse, and of each row."""
    size = max(forwards.max(), backwards.max(), wanted.max(initial=0)) + 1
    n_rows = np.bincount(wanted, minlength=size)
    # A two-way road that is listed in one direction only has that label in both.
    borrows = two_way & (n_rows[forwards] == 0)
    key = np.where(borrows, backwards, forwards)
    n_edges = np.bincount(forwards, minlength=size)
    n_edges = np.where(n_edges > 0, n_edges, np.bincount(key, minlength=size))
    # An id alone stands for both directions of a two-way row.
    shared = (n_rows == 1) & (n_edges == 2)
    shared[forwards[~edges.two_way | (forwards != backwards)]] = False

    if (repeated := (_occurrence(wanted) >= n_edges[wanted]) & (n_edges[wanted] > 0)).any():
        row = int(repeated.argmax())
        edge = edges.describe(int((key == wanted[row]).argmax()))
        raise InputError(
            f"{labels.where(row)}: a second label for the edge {edge}; keep one, or give readings"
            " over time with --observations"
        )
    order, first = np.argsort(wanted, kind="stable"), np.cumsum(n_rows) - n_rows
    place = np.where(shared[forwards], 0, _occurrence(forwards))
    matched = ((n_rows == n_edges) | shared)[key] & (place < n_rows[key])
    rows = np.full(len(key), -1)
    rows[matched] = order[(first[key] + place)[matched]]
    return _Match(rows, n_edges[wanted] == 0, ((n_rows < n_edges) & ~shared)[wanted])


def _match_by_ends(
    edges: Edges, labels: Table, two_way: Mask, parts: Mapping[str, list[Ints]], first: _Match
) -> _Match:
    """Give the rows whose ids fit nothing to the edges that are left, by their ends alone."""
    left = np.where(first.rows < 0, 0, 1), np.where(first.stray, 0, 2 + np.arange(len(labels)))
    by_ends = [part for role, part in parts.items() if role != "id"]
    second = _match(edges, labels, two_way, *_codes([*by_ends, [left[0], left[0], left[1]]]))
    if (renumbered := first.stray & ~second.stray & ~second.unsure).any():
        warnings.warn(
            f"{labels.where(int(renumbered.argmax()))}: its id is not that of the edge with those"
            f" ends in {edges.table.name}; is it from an older map? Rows matched by their ends"
            f" alone: {renumbered.sum()}",
            DataWarning,
            stacklevel=3,
        )
    rows = np.maximum(first.rows, second.rows)
    return _Match(rows, first.stray & second.stray, first.unsure | second.unsure)


def _key_parts(edges: Edges, labels: Table, named: Mapping[str, str]) -> dict[str, list[Ints]]:
    """For each role that both tables have: its value on each edge, its reverse and each row."""
    parts = {}
    ends = labels.ends(named)
    if ends:
        tail, head = IdFinder(edges.node_ids).positions(labels.ids(*ends)).reshape(2, -1)
        parts = {"from": [edges.tail, edges.head, tail], "to": [edges.head, edges.tail, head]}
    for role in ("id", "key") if ends else ("id",):
        if role in edges.roles and (column := labels.role(role, named)):
            # Beside the ends, a column called only "id" may well number the measurements.
            doubtful = letters(column) == "id" or labels.blank(column).any()
            if not (ends and role not in named and doubtful):
                codes, distinct = edges.table.ids(edges.roles[role]).factorize()
                parts[role] = [codes, codes, IdFinder(distinct).positions(labels.ids(column))]
    if not parts:
        raise InputError(
            f"{labels.name} needs each edge's two ends, or an edge id that {edges.table.name} has"
            f" too; it has {labels.listing()}"
        )
    if not ends and edges.backwards.any() and (column := labels.role("direction", named)):
        ways = stated_ways(labels, "direction", column, strict=False)
        if ways is not None and np.isin(ways, (FORWARD, BACKWARD)).all():
            parts["direction"] = [1 * edges.backwards, 1 * ~edges.backwards, 1 * (ways == BACKWARD)]
    return parts


def _codes(parts: list[list[Ints]]) -> list[Ints]:
    """Codes that are equal where every part is: of each edge, of its reverse, and of each row."""
    columns = pd.DataFrame({place: np.concatenate(part) for place, part in enumerate(parts)})
    codes = columns.groupby(list(columns), sort=False).ngroup().to_numpy()
    n_edges = len(parts[0][0])
    return np.split(codes, [n_edges, 2 * n_edges])


def _occurrence(keys: Ints) -> Ints:
    """How many equal keys come before each."""
    return np.asarray(pd.Series(keys).groupby(keys).cumcount(), dtype=np.int64)
