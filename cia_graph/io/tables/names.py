"""Names of groups or totals that are typed in more than one way."""

import unicodedata
from collections import defaultdict

import pandas as pd

from cia_graph.errors import warn
from cia_graph.io.tables.table import shorten

# A warning gives so many examples.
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
            warn(
                f"{table_name}: {header} has names that differ only in case or spacing, and are"
                f" kept as separate groups: {'; '.join(shown)}{more}",
            )


def _names(column: pd.Series) -> list[str]:
    if column.dtype.kind in "biufmM":
        return []
    return list(dict.fromkeys(cell for cell in column.tolist() if isinstance(cell, str)))
