"""A table's labels, without the values that stand for "no data"."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.costs import is_marker, warn_of_outliers
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table

Markers: TypeAlias = str | float | Sequence[str | float]

PATTERNS = ("auto", "rows", "groups")
NEGATIVE_MARKERS = (-1, -9, -99, -999, -9999)


def pattern_and_markers(missing: Markers) -> tuple[str, list[str | float]]:
    """Take the option apart: how the labels went missing, and what stands in their place."""
    given = _listed(missing)
    patterns = {value for value in given if value in PATTERNS}
    if len(patterns) > 1:
        raise InputError(f"missing can name only one of {', '.join(PATTERNS)}")
    return str(next(iter(patterns), "auto")), [value for value in given if value not in PATTERNS]


def read_labels(table: Table, target: str, markers: Markers) -> Floats:
    """The labels, with NaN for blanks and ``markers``. Others that look like markers are named."""
    label, unreadable = cells.numbers(table.frame[target])
    for marker in _listed(markers):
        marked = is_marker(table.frame[target], label, [marker])
        if not marked.any() and isinstance(marker, str) and marker.isalpha():
            raise InputError(
                f"missing must be one of {', '.join(PATTERNS)}, a number, or a word that stands"
                f" in {target} for an unknown label, not {marker!r}"
            )
        label[marked], unreadable = np.nan, unreadable & ~marked
    table.reject(unreadable, target, "not a number; leave it blank if it is unknown")
    table.reject(np.isinf(label), target, "not a finite number")
    warn_of_outliers(table, target, label)
    # A table's labels may be negative, but one negative value alone is more likely a marker.
    negative = np.unique(label[label < 0])
    if len(negative) == 1 and negative[0] in NEGATIVE_MARKERS:
        warnings.warn(
            f"{table.where(int(np.argmax(label < 0)))}: {target} is {negative[0]:g}, the only value"
            f" below 0, in {np.sum(label < 0):,} of the rows. If it means unknown, give it with"
            " --missing",
            DataWarning,
            stacklevel=4,
        )
    return label


def _listed(values: Markers) -> list[str | float]:
    return [values] if isinstance(values, str) or not np.iterable(values) else list(values)
