"""Which labelled rows calibrate: they should be picked the way the unknown rows were."""

import math
from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Ints
from cia_graph.groups.table import GroupedTable

# A single split holds out about this share of the labelled rows, or of the labelled groups.
USUAL_SHARE = 0.2
# It holds out more, up to half, to have this many times the fewest scores that give a bound.
AMPLE = 5


@dataclass(frozen=True, eq=False)
class Holdout:
    """The rows that each model is blind to.

    Attributes:
        folds: For each model, the part that each held-out row is in; -1 for the other rows.
            Each group gives one score for each part.
        whole_groups: Whether whole groups are held out.
        pieces: The unknown rows are bounded in this many random pieces, each the size of a part.
        stretched: Whether parts are smaller than the unknown rows, with no pieces to make up.
    """

    folds: list[Ints]
    whole_groups: bool = False
    pieces: int = 1
    stretched: bool = False


def can_mirror(table: GroupedTable, needed: int) -> bool:
    """Whether half the labelled rows make parts like the unknown rows, with scores to spare."""
    n_unknown, n_labelled = _counts(table)
    return (n_labelled // 2 // n_unknown) * _scores_per_part(table, n_unknown) >= 2 * needed


def single_split(
    table: GroupedTable, needed: int, rng: np.random.Generator, *, cut: bool
) -> Holdout:
    """Parts the size of the unknown rows. If those are too many, ``cut`` them into pieces."""
    n_unknown, n_labelled = _counts(table)
    most = n_labelled // 2
    pieces = math.ceil(n_unknown / most) if cut and most else 1
    size = min(math.ceil(n_unknown / pieces), most)
    n_parts = _parts_wanted(table, size, USUAL_SHARE, needed) if size else 0
    return Holdout(_deal(table, 1, n_parts, size, rng), pieces=pieces)


def row_folds(table: GroupedTable, n_folds: int, needed: int, rng: np.random.Generator) -> Holdout:
    """Folds of parts the size of the unknown rows if that can be, and else of smaller parts."""
    n_unknown, n_labelled = _counts(table)
    if can_mirror(table, needed):
        n_parts = _parts_wanted(table, n_unknown, min(1 / n_folds, USUAL_SHARE), needed)
        return Holdout(_deal(table, n_folds, n_parts, n_unknown, rng))
    held = n_labelled // n_folds
    # The largest parts that give ample scores, since small ones must be stretched the most.
    n_parts = max(1, held // n_unknown)
    while n_parts < held and n_parts * _scores_per_part(table, held // n_parts) < AMPLE * needed:
        n_parts = min(held, n_parts + 1 + n_parts // 4)
    return Holdout(_deal(table, n_folds, n_parts, held // n_parts, rng), stretched=True)


def group_folds(
    table: GroupedTable, n_folds: int, needed: int, rng: np.random.Generator
) -> Holdout:
    """Folds of wholly labelled groups, for unknown rows that come as whole groups."""
    complete = rng.permutation(np.flatnonzero(table.count(table.unknown) == 0))
    if n_folds == 1:
        held = max(round(USUAL_SHARE * len(complete)), AMPLE * needed)
        hands = [complete[: min(held, len(complete) // 2)]]
    else:
        hands = np.array_split(complete, min(n_folds, len(complete)))
    return Holdout([np.isin(table.group, hand).astype(np.int64) - 1 for hand in hands], True)


def _counts(table: GroupedTable) -> tuple[int, int]:
    n_unknown = int(table.unknown.sum())
    return n_unknown, len(table.label) - n_unknown


def _scores_per_part(table: GroupedTable, size: int) -> float:
    """The number of groups that so many random rows are expected to touch."""
    return float((1 - (1 - size / len(table.label)) ** table.count()).sum())


def _parts_wanted(table: GroupedTable, size: int, share: float, needed: int) -> int:
    _, n_labelled = _counts(table)
    for_scores = math.ceil(AMPLE * needed / _scores_per_part(table, size))
    return min(max(1, int(share * n_labelled / size), for_scores), n_labelled // 2 // size)


def _deal(
    table: GroupedTable, n_folds: int, n_parts: int, size: int, rng: np.random.Generator
) -> list[Ints]:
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
    return [folds[number] for number in rng.permutation(n_folds)]
