"""The one rule for choosing among columns that could play the same role.

Columns that say the same thing are no rivals, and a reader may know a layout that settles the
matter. Otherwise it is an error that names them all: the first that fits is never taken.
"""

import shlex
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table, naming

_SAMPLE = 2000

# Whether two columns' cells say the same thing.
Agreement = Callable[[pd.Series, pd.Series], bool]


class RivalColumnsError(InputError):
    """Several columns could play a role."""


def only_one(table: Table, rivals: Sequence[str], role: str, agree: Agreement) -> str | None:
    """The first of the ``rivals``, provided that the others agree with it."""
    rivals = list(dict.fromkeys(rivals))
    if len(rivals) > 1:
        some = table.frame.iloc[:: 1 + len(table) // _SAMPLE]
        if not all(agree(some[rivals[0]], some[other]) for other in rivals[1:]):
            option = (
                f"--target {shlex.quote(rivals[0])}" if role == "cost" else naming(role, rivals[0])
            )
            raise RivalColumnsError(
                f"{table.name}: {', '.join(rivals[:-1])} and {rivals[-1]} could each be the {role};"
                f" choose one, as in {option}"
            )
    return rivals[0] if rivals else None


def group_alike(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns of ids put the rows into the same groups."""
    return bool(np.array_equal(cells.coded(first)[0], cells.coded(second)[0]))
