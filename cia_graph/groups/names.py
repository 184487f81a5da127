"""The values that make a group, and the ones that look like two spellings of one name."""

import unicodedata
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import DataWarning
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import shorten

MOST_SHOWN = 3


def composed(column: pd.Series) -> pd.Series:
    """The column with its text in Unicode's composed form: é is é however it was typed."""
    changes = {name: unicodedata.normalize("NFC", name) for name in _names(column)}
    if all(before == after for before, after in changes.items()):
        return column
    found = column.astype(object).map(lambda cell: changes[cell] if isinstance(cell, str) else cell)
    return found.astype("category") if column.dtype == "category" else found


def warn_of_lookalikes(keys: pd.DataFrame, table_name: str) -> None:
    """Warn of names that differ only in case or spacing. They may be meant, so they stay apart."""
    for header, column in keys.items():
        spellings = defaultdict(list)
        for name in _names(column):
            plain = unicodedata.normalize("NFKC", name).casefold()
            visible = (c for c in plain if not c.isspace() and unicodedata.category(c) != "Cf")
            spellings["".join(visible)].append(name)
        alike = [names for names in spellings.values() if len(names) > 1]
        if alike:
            shown = [" and ".join(map(shorten, names[:MOST_SHOWN])) for names in alike[:MOST_SHOWN]]
            more = f"; and {len(alike) - MOST_SHOWN:,} more" if alike[MOST_SHOWN:] else ""
            warnings.warn(
                f"{table_name}: {header} has names that differ only in case or spacing, and are"
                f" kept as separate groups: {'; '.join(shown)}{more}",
                DataWarning,
                stacklevel=4,
            )


def number_groups(keys: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each row's group, and each group's values. Blanks are one value, and come last."""
    keys = pd.DataFrame(
        {name: column.mask(cells.texts(column) == "") for name, column in keys.items()}
    )
    codes = np.column_stack([_ordered_codes(column) for _, column in keys.items()])
    _, first, group = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return group.ravel(), keys.iloc[first].reset_index(drop=True)


def _ordered_codes(column: pd.Series) -> Ints:
    try:
        codes, _ = pd.factorize(column, sort=True)
    except TypeError:  # Values that cannot be hashed or compared go by their spelling.
        codes, _ = pd.factorize(cells.texts(column).mask(column.isna()), sort=True)
    return np.where(codes < 0, len(column), codes)


def _names(column: pd.Series) -> list[str]:
    if column.dtype.kind in "biufmM":
        return []
    return list(dict.fromkeys(cell for cell in column.tolist() if isinstance(cell, str)))
