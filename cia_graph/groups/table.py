"""A user's table, taken apart into labels, groups and features."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.groups.features import Features, encode
from cia_graph.io.tables import cells
from cia_graph.io.tables.load import load_table, typed_frame
from cia_graph.io.tables.table import Table

TableSource: TypeAlias = pd.DataFrame | str | Path | Table
Names: TypeAlias = str | Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedTable:
    """Rows are held by position.

    Attributes:
        name: What to call the table.
        target: The label's column.
        label: Each row's label; NaN where it is unknown.
        group: Each row's group, as a position in ``keys``.
        keys: One row for each group, in order: its values in the ``by`` columns.
        frame: The feature columns as they were given.
        features: The same, as numbers.
        set_aside: The columns that are not features, each with the reason.
    """

    name: str
    target: str
    label: Floats
    group: Ints
    keys: pd.DataFrame
    frame: pd.DataFrame
    features: Features
    set_aside: dict[str, str]

    @property
    def unknown(self) -> Mask:
        """Which rows have no label."""
        return np.isnan(self.label)

    def count(self, rows: Mask | None = None) -> Ints:
        """How many of these rows, or of all, each group has."""
        return np.bincount(self.group if rows is None else self.group[rows], None, len(self.keys))


def grouped_table(
    source: TableSource, *, target: str, by: Names, exclude: Names = ()
) -> GroupedTable:
    """Find the label, the groups and the features, or say what is wrong with the table."""
    table = _as_table(source)
    target = table.require(str(target))
    keys, excluded = _columns(table, by), _columns(table, exclude)
    if not keys:
        raise InputError("by must name at least one column to group the rows by")
    if target in keys:
        raise InputError(f"{target} is the label, so the rows cannot be grouped by it")
    label, unreadable = cells.numbers(table.frame[target])
    table.reject(unreadable, target, "not a number; leave it blank if it is unknown")
    table.reject(np.isinf(label), target, "not a finite number")
    unknown = np.isnan(label)
    if unknown.all():
        raise InputError(f"{table.name} has no row with a value of {target} to learn from")

    frame = typed_frame(table).drop(columns=target)
    set_aside = dict.fromkeys(excluded, "excluded by option")
    for name, column in frame.items():
        if unknown.any() and name not in set_aside and not cells.filled(column[unknown]).any():
            set_aside[name] = "blank wherever the label is"
    used = frame.drop(columns=list(set_aside), errors="ignore")
    features = encode(used)
    group, values = _groups(frame[keys])
    return GroupedTable(
        name=Path(table.name).name,
        target=target,
        label=label,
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


def _groups(keys: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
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
