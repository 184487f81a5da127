"""A cell that holds a list of ids, such as a path."""

import csv
import re
from typing import Any

import pandas as pd

from cia_graph.errors import InputError

_MORE_THAN_SPACES = re.compile(r"""[\t;,|"\[>→]""")


def split_ids(cell: Any) -> Any:
    """The ids in a list, or in "1 2 3", "1,2,3", "1 -> 2 -> 3" or "[1, 2, 3]"."""
    if not isinstance(cell, str):
        return cell if pd.api.types.is_list_like(cell) else [] if pd.isna(cell) else [cell]
    if not _MORE_THAN_SPACES.search(cell):
        return cell.split()
    text = re.sub(r"->|→", "\t", cell.strip())
    quote = "'" if text.startswith("['") else '"'
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    bare = re.sub(f"{quote}[^{quote}]*{quote}", "", text)
    separator = next((mark for mark in "\t;,|" if mark in bare), " ")
    try:
        (row,) = csv.reader(
            [text.replace("\n", " ")], delimiter=separator, quotechar=quote, skipinitialspace=True
        )
    except csv.Error as error:
        raise InputError(f"cannot read the path that starts {text[:40]!r}: {error}") from error
    return list(filter(None, map(str.strip, row)))
