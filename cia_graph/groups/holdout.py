"""Which labelled rows calibrate: they should be picked the way the unknown rows were."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.groups.table import GroupedTable

# A single split holds out about this share of the labelled rows, or of the labelled groups.
HELD_OUT_SHARE = 0.2
# It holds out more, up to half, to have this many times the fewest scores that give a bound.
AMPLE = 5
# A stratum of group sizes expects at least this many times the fewest scores.
IN_A_STRATUM = 4
# A group is large if the largest has at most this many times its rows.
LARGE = 4


@dataclass(frozen=True, eq=False)
class Holdout:
    """The rows that each model is blind to.

    Attributes:
        folds: For each model, the part that each held-out row is in; -1 for the other rows.
            Each group gives one score for each part.
        expected_scores: How many scores each group is expected to give in one fold.
        whole_groups: Whether whole groups are held out.
        extrapolated: Whether parts are smaller than the unknown rows.
    """

    folds: list[Ints]
    expected_scores: Floats
    whole_groups: bool = False
    extrapolated: bool = False


def one_split_is_enough(table: GroupedTable, needed: int) -> bool:
    """Whether one split mirrors the unknown rows, and gives the largest groups a stratum."""
    if not _can_mirror(table, needed):
        return False
    n_unknown, _ = _counts(table)
    n_parts = _parts_wanted(table, n_unknown, HELD_OUT_SHARE, needed)
    large = LARGE * table.count() >= table.count().max()
    return bool(
        n_parts * _chance_of_touching(table, n_unknown)[large].sum() >= IN_A_STRATUM * needed
    )


def _can_mirror(table: GroupedTable, needed: int) -> bool:
    """Whether half the labelled rows make parts like the unknown rows, with scores to spare."""
    n_unknown, n_labelled = _counts(table)
    return (n_labelled // 2 // n_unknown) * _scores_per_part(table, n_unknown) >= 2 * needed


def single_split(table: GroupedTable, needed: int, rng: np.random.Generator) -> Holdout:
    """Parts the size of the unknown rows, or else one part with half of the labelled rows."""
    n_unknown, n_labelled = _counts(table)
    size = min(n_unknown, n_labelled // 2)
    n_parts = _parts_wanted(table, size, HELD_OUT_SHARE, needed) if size else 0
    return _deal(table, 1, n_parts, size, rng, extrapolated=size < n_unknown)


def row_folds(table: GroupedTable, n_folds: int, needed: int, rng: np.random.Generator) -> Holdout:
    """Folds of parts the size of the unknown rows if that can be, and else of smaller parts."""
    n_unknown, n_labelled = _counts(table)
    if _can_mirror(table, needed):
        n_parts = _parts_wanted(table, n_unknown, min(1 / n_folds, HELD_OUT_SHARE), needed)
        return _deal(table, n_folds, n_parts, n_unknown, rng, extrapolated=False)
    held = n_labelled // n_folds
    # The largest parts that give ample scores, since small ones must be extrapolated the most.
    n_parts = max(1, held // n_unknown)
    while n_parts < held and n_parts * _scores_per_part(table, held // n_parts) < AMPLE * needed:
        n_parts = min(held, n_parts + 1 + n_parts // 4)
    return _deal(table, n_folds, n_parts, held // n_parts, rng, extrapolated=True)


def group_folds(
    table: GroupedTable, n_folds: int, needed: int, rng: np.random.Generator
) -> Holdout:
    """Folds of wholly labelled groups, for unknown rows that come as whole groups."""
    complete = rng.permutation(np.flatnonzero(table.count(table.unknown) == 0))
    if n_folds == 1:
        held = max(round(HELD_OUT_SHARE * len(complete)), AMPLE * needed)
        hands = [complete[: min(held, len(complete) // 2)]]
    else:
        hands = np.array_split(complete, min(n_folds, len(complete)))
    folds = [np.isin(table.group, hand).astype(np.int64) - 1 for hand in hands]
    expected_scores = np.full(len(table.keys), len(hands[0]) / len(table.keys))
    return Holdout(folds, expected_scores, whole_groups=True)


def _counts(table: GroupedTable) -> tuple[int, int]:
    n_unknown = int(table.unknown.sum())
    return n_unknown, len(table.label) - n_unknown


def _scores_per_part(table: GroupedTable, size: int) -> float:
    """The number of groups that so many random rows are expected to touch."""
    return float(_chance_of_touching(table, size).sum())


def _chance_of_touching(table: GroupedTable, size: int) -> Floats:
    """For rows drawn independently. Rows drawn without replacement touch a few more groups."""
    return np.asarray(1 - (1 - size / len(table.label)) ** table.count())


def _parts_wanted(table: GroupedTable, size: int, share: float, needed: int) -> int:
    _, n_labelled = _counts(table)
    for_scores = math.ceil(AMPLE * needed / _scores_per_part(table, size))
    return min(max(1, int(share * n_labelled / size), for_scores), n_labelled // 2 // size)


def _deal(
    table: GroupedTable,
    n_folds: int,
    n_parts: int,
    size: int,
    rng: np.random.Generator,
    *,
    extrapolated: bool,
) -> Holdout:
    """Folds that share no row until the labelled rows run out, and are then shuffled again."""
    held, left, folds = n_parts * size, np.empty(0, np.int64), []
    for _ in range(n_folds):
        if len(left) < held:
            left = rng.permutation(np.flatnonzero(~table.unknown))
        part = np.full(len(table.label), -1)
        part[left[:held]] = np.repeat(np.arange(n_parts), size)
        folds.append(part)
        left = left[held:]
    # In random order, the folds are exchangeable.
    folds = [folds[number] for number in rng.permutation(n_folds)]
    return Holdout(folds, n_parts * _chance_of_touching(table, size), extrapolated=extrapolated)


# More random draws make a false alarm rarer, and take longer.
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
