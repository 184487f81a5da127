"""Signs that a table's labels are not missing at random. No label's value is read here."""

import numpy as np
from scipy import stats

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.groups.table import GroupedTable

DRAWS = 200
# Each check raises a false alarm on at most about this share of tables.
FALSE_ALARMS = 0.01


def clustered(table: GroupedTable) -> bool:
    """Whether unknown rows share groups far more than rows drawn at random do."""
    sizes = table.count()

    def sharing(rows: Ints) -> float:
        counts = np.bincount(table.group[rows], minlength=len(sizes))
        return float((counts * (counts - 1) / sizes).sum())

    # Labelled rows cluster when unknown ones do, and the rarer kind is quicker to draw.
    rarer = np.flatnonzero(table.unknown if table.unknown.mean() <= 0.5 else ~table.unknown)
    rng = np.random.default_rng(0)
    chance = [sharing(rng.choice(len(table.group), len(rarer), False)) for _ in range(DRAWS)]
    return bool(sharing(rarer) > max(*chance, np.mean(chance) + 4 * np.std(chance)) + 1e-9)


def mostly_whole_groups(table: GroupedTable) -> bool:
    """Whether most unknown rows are in groups with no label, beside groups with every label."""
    unknown, sizes = table.count(table.unknown), table.count()
    return bool(2 * unknown[unknown == sizes].sum() > unknown.sum() and (unknown == 0).sum() >= 2)


def unlike_columns(table: GroupedTable, *, whole_groups: bool) -> list[str]:
    """The columns in which the unknown rows, or groups, differ from the labelled ones."""
    values, names, unknown = table.features.numbers, table.features.origins, table.unknown
    if whole_groups:
        sizes = table.count()
        means = [np.bincount(table.group, column) / sizes for column in values.T]
        values, names = np.column_stack([*means, sizes]), [*names, "size"]
        unknown = table.count(unknown) > 0
    chances = [_chance_of_difference(column, unknown) for column in values.T]
    order = np.argsort(chances, kind="stable")
    return list(dict.fromkeys(names[k] for k in order if chances[k] < FALSE_ALARMS / len(names)))


def _chance_of_difference(values: Floats, chosen: Mask) -> float:
    """Bernstein's bound on a random sample's mean rank lying so far out. Rare values obey it."""
    ranks = stats.rankdata(values) / len(values)
    sample = ranks[chosen if chosen.mean() <= 0.5 else ~chosen]
    if not len(sample) or not np.ptp(ranks):
        return 1.0
    gap = abs(sample.mean() - ranks.mean())
    return float(
        2 * np.exp(-len(sample) * gap**2 / (2 * ranks.var() + 2 * np.ptp(ranks) * gap / 3))
    )
