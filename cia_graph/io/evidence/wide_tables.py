"""Tables with several readings in a row: a column for each edge, or for each direction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.io.build.sides import one_side, paired_columns
from cia_graph.io.evidence.columns import find_column, find_ends, without
from cia_graph.io.evidence.links import EdgeFinder
from cia_graph.io.evidence.measurements import cost_name
from cia_graph.io.evidence.options import RecordOptions
from cia_graph.io.tables.table import Table


def one_reading_a_row(
    table: Table, time: Sequence[str], finder: EdgeFinder, options: RecordOptions
) -> Table:
    """The table in long form. Each reading keeps the number of the row that it came from."""
    rest, named = without(table, time), options.get("columns") or {}
    ends = find_ends(rest, named)
    if ends or find_column(rest, "id", named):
        return _by_direction(table, ends)
    n_edges = (finder.codes(np.array(rest.headers, dtype=object)) >= 0).sum()
    if 2 * n_edges <= len(rest.headers):
        return table
    value = cost_name(options) or "cost"
    frame = table.frame.melt(list(time), var_name="edge", value_name=value, ignore_index=False)
    return replace(table, frame=frame)


def _by_direction(table: Table, ends: tuple[str, str] | None) -> Table:
    if not (sides := paired_columns(table.headers)):
        return table
    there, back = (one_side(table, sides, backwards).frame for backwards in (False, True))
    if ends:
        back = back.rename(columns=dict(zip(ends, ends[::-1], strict=True)))
    return replace(
        table, frame=pd.concat([there.assign(direction="AB"), back.assign(direction="BA")])
    )
