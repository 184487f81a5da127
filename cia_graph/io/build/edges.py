"""The directed edges that the rows of an edge table stand for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import id_index


@dataclass(frozen=True, eq=False)
class Edges:
    """Directed edges. The two edges of a two-way row lie side by side.

    Attributes:
        table: The edge table, with each edge's row.
        row: The position of each edge's row in the table as it was given.
        ids: Each edge's id; or "from:to:key", where there are keys; or its row's position.
        node_ids: The distinct node ids.
        tail: The position of each edge's first node.
        head: The position of each edge's last node.
        two_way: Whether the edge's row runs both ways.
        roles: The columns that gave the above, by role.
    """

    table: Table
    row: Ints
    ids: pd.Index
    node_ids: pd.Index
    tail: Ints
    head: Ints
    two_way: Mask
    roles: Mapping[str, str]

    def describe(self, edge: int) -> str:
        """An edge, for a message."""
        return f"{self.node_ids[self.tail[edge]]} -> {self.node_ids[self.head[edge]]}"


def directed_edges(table: Table, named: Mapping[str, str], *, undirected: bool) -> Edges:
    """The edges of a table: one for each row, or two where the row is not directed."""
    if (ends := table.ends(named)) is None:
        raise InputError(
            f"{table.name}: cannot tell which columns hold each edge's ends among"
            f" {table.listing()}; name them with --column from=NAME --column to=NAME"
        )
    if not len(table):
        raise InputError(f"{table.name} has no edges")
    roles = {"from": ends[0], "to": ends[1]}
    roles |= {role: name for role in ("id", "key", "directed") if (name := table.role(role, named))}
    if "id" in roles and "id" not in named and table.blank(roles["id"]).all():
        del roles["id"]

    ids = table.ids(*ends)
    row_by_row = ids.take(np.arange(len(ids)).reshape(2, -1).T.ravel())
    codes, node_ids = row_by_row.factorize(sort=ids.dtype == np.int64)
    tail, head = codes.astype(np.int64).reshape(-1, 2).T

    two_way = np.full(len(table), undirected)
    if "directed" in roles and not undirected:
        directed, unreadable = cells.truths(table.frame[roles["directed"]])
        table.reject(unreadable, roles["directed"], "which is neither true nor false")
        two_way = directed == 0
    two_way &= tail != head
    row = np.repeat(np.arange(len(table)), 1 + two_way)
    backwards = np.diff(row, prepend=-1) == 0
    return Edges(
        table=table.take(row) if two_way.any() else table,
        row=row,
        ids=_row_ids(table, roles, ids).take(row),
        node_ids=node_ids,
        tail=np.where(backwards, head[row], tail[row]),
        head=np.where(backwards, tail[row], head[row]),
        two_way=two_way[row],
        roles=roles,
    )


def _row_ids(table: Table, roles: Mapping[str, str], ends: pd.Index) -> pd.Index:
    if "id" in roles:
        return table.ids(roles["id"])
    if "key" not in roles:
        return pd.Index(np.arange(len(table)))
    parts = ends[: len(table)], ends[len(table) :], cells.texts(table.frame[roles["key"]])
    return id_index(f"{tail}:{head}:{key}" for tail, head, key in zip(*parts, strict=True))
