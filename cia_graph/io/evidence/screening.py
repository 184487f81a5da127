"""Setting unusable rows aside: a few are counted in a warning, and many are an error."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np

from cia_graph.arrays import Mask
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.tables.table import Table, shorten

MAX_SET_ASIDE = 0.2
# However small a table is, this many rows are few.
_FEW_ROWS = 3


class Screening:
    """A count of the rows set aside for each reason, with the first of them named."""

    def __init__(self, table: Table, max_share: float | None) -> None:
        self.name, self._row_word, self._max_share = table.name, table.row_word, max_share
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._remarks: dict[str, str] = {}
        self._n_faulty = 0

    def where(self, number: int) -> str:
        """The place of the row that the user knows by this number, for a message."""
        return f"{self.name}, {self._row_word} {number}"

    def set_aside(
        self, kept: Mask, bad: Mask, reason: str, first: Callable[[int], str], *, fault: bool = True
    ) -> None:
        """Take the ``bad`` rows out of ``kept``, in place. A row counts under its first reason.

        Args:
            kept: The rows that have passed so far.
            bad: The rows that fail now.
            reason: Completes "rows set aside ...".
            first: Words the row at a position.
            fault: Whether many such rows would show that the table is misread.
        """
        if count := int(np.count_nonzero(bad := bad & kept)):
            if reason not in self._first:
                self._first[reason] = first(int(bad.argmax()))
            self._counts[reason] += count
            self._n_faulty += count * fault
            kept &= ~bad

    def remark(self, topic: str, message: str) -> None:
        """Warn of something once, however many blocks of rows show it."""
        self._remarks.setdefault(topic, message)

    def check(self, n_kept: int) -> None:
        """Refuse the table if nothing is left of it, or if too much was faulty."""
        n_rows = n_kept + self._counts.total()
        if not n_rows:
            raise InputError(f"{self.name} has no row with a measurement")
        allowed = max(_FEW_ROWS, MAX_SET_ASIDE * n_rows)
        if self._max_share is not None:
            allowed = self._max_share * n_rows
        if n_kept and self._n_faulty <= allowed:
            return
        reason, count = self._counts.most_common(1)[0]
        remedy = " Mend them, or go on without them by raising --max-set-aside" if n_kept else ""
        raise InputError(
            f"{self._first[reason]}. Of {n_rows:,} rows, {n_rows - n_kept:,} cannot be used,"
            f" {count:,} of them {reason}.{remedy}"
        )

    def report(self, n_kept: int) -> None:
        """Check, and then warn once for each reason."""
        self.check(n_kept)
        n_rows = n_kept + self._counts.total()
        messages = [
            f"{self._first[reason]}. Set aside {reason}: {count:,} of {n_rows:,} rows"
            for reason, count in self._counts.items()
        ]
        for message in (*messages, *self._remarks.values()):
            warnings.warn(message, DataWarning, stacklevel=3)


def cell_of(table: Table, column: str, problem: str = "") -> Callable[[int], str]:
    """How to word a cell of this column, given its row's position."""

    def describe(row: int) -> str:
        value = shorten(table.frame[column].iloc[row])
        return f"{table.where(row)}: {column} is {value}{problem and ', '}{problem}"

    return describe
