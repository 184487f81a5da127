"""Each edge's street name, as text, from whichever columns hold one.

So a road's ``ref`` stands in where it has no ``name``, and OSMnx's list for merged ways becomes
"High St / Mill Lane". Names such as 007 and 1.50 stay as written, and never change the features.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import ROLE_NAMES
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import spelling

_PRINTED_STARTS = ("['", '["', "{'", '{"', "[]", "{}")


def read_street_names(
    table: Table, named: Mapping[str, str], taken: Collection[str | None]
) -> tuple[pd.Categorical | None, list[str]]:
    """Each row's name, from the first column that gives it one; and the columns that gave any.

    The columns that are ``taken``, as ids or as the label, are read only if the user names them.
    """
    if "street_name" in named:
        columns = [table.require(named["street_name"])]
    else:
        found = (table.first_of([name]) for name in ROLE_NAMES["street_name"])
        columns = [name for name in found if name and name not in taken]
    names, used = np.full(len(table), "", dtype=object), []
    for column in columns:
        in_column = _names(table.frame[column])
        if (new := (names == "") & (in_column != "")).any():
            names[new] = in_column[new]
            used.append(column)
    names[names == ""] = None
    return pd.Categorical(names) if used else None, used


def _names(column: pd.Series) -> np.ndarray:
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # Lists cannot be hashed.
        codes, distinct = np.arange(len(column)), column
    names = np.array([_name(cell) for cell in distinct.tolist()], dtype=object)
    return np.asarray(names[codes])


def _name(cell: object) -> str:
    """The name in a cell, or "". "NA" is a name, but "nan" is how Python writes a gap."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str) and cell.startswith(_PRINTED_STARTS):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            cell = cells.parsed(cell)
    if isinstance(cell, Mapping):  # Overture's
        return _name(cell.get("primary"))
    if isinstance(cell, list | tuple | set | np.ndarray):
        # OSMnx lists the names of merged ways in any order, and both directions must agree.
        return " / ".join(sorted({*map(_name, cell)} - {""}))
    if isinstance(cell, bool | np.bool_) or pd.isna(cell) or cell == "nan":
        return ""
    # JSON can hold half of a surrogate pair, which nothing can print.
    return spelling(cell).strip().encode(errors="replace").decode()
