"""Matching the rows of a separate table of labels to edges."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.edges import Edges
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import letters
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import IdFinder


def choose_period(table: Table, period: str | None, named: Mapping[str, str]) -> Table:
    """The rows of one time period. Where there are several, the user must choose."""
    if (column := table.role("period", named)) is None:
        if period is not None:
            raise InputError(f"{table.name} has no time periods; it has {table.listing()}")
        return table
    codes, periods = pd.factorize(cells.texts(table.frame[column]))
    choices = ", ".join(periods[:30])
    if period is None:
        if len(periods) > 1:
            raise InputError(f"{table.name} has the periods {choices}; choose one with --period")
        return table
    chosen = [code for code, name in enumerate(periods) if letters(name) == letters(str(period))]
    if not chosen:
        raise InputError(f"{table.name} has no period {period!r}; it has {choices}")
    return table.take(np.isin(codes, chosen))


def measured_columns(labels: Table, named: Mapping[str, str]) -> list[str]:
    """The columns of a table of labels, but for those that say which edge and which period."""
    keys = {*(labels.ends(named) or ()), *(labels.role(r, named) for r in ("id", "key", "period"))}
    return [name for name in labels.headers if name not in keys]


def join_labels(edges: Edges, labels: Table, named: Mapping[str, str]) -> Ints:
    """For each edge, the position of its row in ``labels``, or -1.

    Rows are matched on all that both tables have of id, ends and key. Parallel edges that these do
    not tell apart take their rows in order, if each has one.
    """
    forwards, backwards, wanted = _keys(edges, labels, named)
    size = max(forwards.max(), backwards.max(), wanted.max(initial=0)) + 1
    n_edges, n_rows = np.bincount(forwards, minlength=size), np.bincount(wanted, minlength=size)
    # An id alone stands for both directions of a two-way row.
    shared = (n_rows == 1) & (n_edges == 2)
    shared[forwards[~edges.two_way | (forwards != backwards)]] = False

    if (repeated := (_occurrence(wanted) >= n_edges[wanted]) & (n_edges[wanted] > 0)).any():
        row = int(repeated.argmax())
        edge = edges.describe(int((forwards == wanted[row]).argmax()))
        raise InputError(f"{labels.where(row)}: a second label for the edge {edge}; keep one")
    if (stray := n_edges[wanted] == 0).any():
        message = f"{labels.where(int(stray.argmax()))} matches no edge of {edges.table.name}"
        if stray.all():
            raise InputError(f"{message}, and nor does any other row")
        warnings.warn(f"{message}; rows left unused: {stray.sum()}", DataWarning, stacklevel=2)
    if (unsure := ((n_rows < n_edges) & ~shared)[wanted]).any():
        warnings.warn(
            f"{labels.where(int(unsure.argmax()))} fits several parallel edges, which stay unknown;"
            f" tell them apart by id or key. Rows left unused: {unsure.sum()}",
            DataWarning,
            stacklevel=2,
        )

    order, first = np.argsort(wanted, kind="stable"), np.cumsum(n_rows) - n_rows
    place = np.where(shared[forwards], 0, _occurrence(forwards))
    # A two-way road that is listed in one direction only has that label in both.
    key = np.where(edges.two_way & (n_rows[forwards] == 0), backwards, forwards)
    matched = ((n_rows == n_edges) | shared)[key] & (place < n_rows[key])
    rows = np.full(len(key), -1)
    rows[matched] = order[(first[key] + place)[matched]]
    return rows


def _keys(edges: Edges, labels: Table, named: Mapping[str, str]) -> tuple[Ints, Ints, Ints]:
    """Codes that are equal where rows match: of each edge, of its reverse, and of each label."""
    parts = []
    ends = labels.ends(named)
    if ends:
        tail, head = IdFinder(edges.node_ids).positions(labels.ids(*ends)).reshape(2, -1)
        parts += [(edges.tail, edges.head, tail), (edges.head, edges.tail, head)]
    for role in ("id", "key") if ends else ("id",):
        if role in edges.roles and (column := labels.role(role, named)):
            # Beside the ends, a column called only "id" may well number the measurements.
            if (
                ends
                and role not in named
                and (letters(column) == "id" or labels.blank(column).any())
            ):
                continue
            codes, distinct = edges.table.ids(edges.roles[role]).factorize()
            parts.append((codes, codes, IdFinder(distinct).positions(labels.ids(column))))
    if not parts:
        raise InputError(
            f"{labels.name} needs each edge's two ends, or an edge id that {edges.table.name} has"
            f" too; it has {labels.listing()}"
        )
    columns = pd.DataFrame({place: np.concatenate(part) for place, part in enumerate(parts)})
    keys = columns.groupby(list(columns), sort=False).ngroup().to_numpy()
    n_edges = len(edges.tail)
    return keys[:n_edges], keys[n_edges : 2 * n_edges], keys[2 * n_edges :]


def _occurrence(keys: Ints) -> Ints:
    """How many equal keys come before each."""
    return np.asarray(pd.Series(keys).groupby(keys).cumcount(), dtype=np.int64)
