"""A user's table, taken apart into labels, groups and features."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.conformal.model_output import working_unit
from cia_graph.errors import InputError
from cia_graph.groups.features import Features, encode
from cia_graph.groups.markers import Markers, read_labels
from cia_graph.groups.names import composed, number_groups, warn_of_lookalikes
from cia_graph.io.tables import cells
from cia_graph.io.tables.load import load_table, typed_frame
from cia_graph.io.tables.table import Table
from cia_graph.network.outliers import outliers

TableSource: TypeAlias = pd.DataFrame | str | Path | Table
Names: TypeAlias = str | Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedTable:
    """Rows are held by position.

    Attributes:
        name: What to call the table.
        target: The label's column.
        label: Each row's label over ``magnitude``; NaN where it is unknown.
        magnitude: 1, unless the labels are too large or too small to work with as they are.
        group: Each row's group, as a position in ``keys``.
        keys: One row for each group, in order: its values in the ``by`` columns.
        frame: The feature columns as they were given.
        features: The same, as numbers.
        set_aside: The columns that are not features, each with the reason.
    """

    name: str
    target: str
    label: Floats
    magnitude: float
    group: Ints
    keys: pd.DataFrame
    frame: pd.DataFrame
    features: Features
    set_aside: dict[str, str]

    @property
    def unknown(self) -> Mask:
        """Which rows have no label."""
        return np.isnan(self.label)

    def wild(self, rows: Mask) -> Mask:
        """Which of these rows have a label far beyond those of the others. No other is read."""
        return outliers(np.where(rows, self.label, np.nan))

    def count(self, rows: Mask | None = None) -> Ints:
        """How many of these rows, or of all, each group has."""
        return np.bincount(self.group if rows is None else self.group[rows], None, len(self.keys))


def grouped_table(
    source: TableSource, *, target: str, by: Names, exclude: Names = (), markers: Markers = ()
) -> GroupedTable:
    """Find the label, the groups and the features, or say what is wrong with the table."""
    table = _as_table(source)
    target = table.require(str(target))
    keys, excluded = _columns(table, by), _columns(table, exclude)
    if not keys:
        raise InputError("by must name at least one column to group the rows by")
    if target in keys:
        raise InputError(f"{target} is the label, so the rows cannot be grouped by it")
    label = read_labels(table, target, markers)
    unknown = np.isnan(label)
    if unknown.all():
        raise InputError(f"{table.name} has no row with a value of {target} to learn from")

    frame = typed_frame(table).drop(columns=target)
    for name in keys:
        frame[name] = composed(frame[name])
    set_aside = dict.fromkeys(excluded, "excluded by option")
    for name, column in frame.items():
        if unknown.any() and name not in set_aside and not cells.filled(column[unknown]).any():
            set_aside[name] = "blank wherever the label is"
    used = frame.drop(columns=list(set_aside), errors="ignore")
    features = encode(used)
    group, values = number_groups(frame[keys])
    warn_of_lookalikes(values, table.name)
    magnitude = working_unit(label)
    return GroupedTable(
        name=Path(table.name).name,
        target=target,
        label=label / magnitude,
        magnitude=magnitude,
        group=group,
        keys=values,
        frame=used,
        features=features,
        set_aside=set_aside | features.unused,
    )


def _as_table(source: TableSource) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, str | Path):
        return load_table(Path(source).expanduser())
    return Table.of(source, "the table")


def _columns(table: Table, names: Names) -> list[str]:
    given = names if np.iterable(names) and not isinstance(names, str) else [names]
    return list(dict.fromkeys(table.require(str(name)) for name in given))
