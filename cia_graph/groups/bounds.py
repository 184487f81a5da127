"""Bounds on each group's sum over its unknown rows, from models and the rows they did not see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Side
from cia_graph.conformal.cia import stratum_of_size
from cia_graph.conformal.fold_sums import FoldSums, aggregate_sums
from cia_graph.conformal.index_sets import from_codes
from cia_graph.conformal.methods import METHODS, padded
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.rank import scores_needed
from cia_graph.conformal.split import Band, Scoring, Split
from cia_graph.conformal.stretch import at_least_normal, correlation_by_size, own_variances
from cia_graph.groups.holdout import IN_A_STRATUM, Holdout
from cia_graph.groups.table import GroupedTable


@dataclass(frozen=True, eq=False)
class GroupBounds:
    """The lower and upper end for each group, the scores in each fold, and the strata used."""

    ends: Floats
    n_scores: list[int]
    n_strata: int


def bound_sums(
    table: GroupedTable,
    plan: Holdout,
    fits: Sequence[Predictions],
    method: str,
    *,
    alpha: float,
    side: Side,
    seed: int,
) -> GroupBounds:
    """Calibrate ``fits``, one for each fold of ``plan``. A group with no unknown row gets 0."""
    strata = _strata(table, plan, method, alpha)
    splits = []
    for fit, part, (scale, rho) in zip(fits, plan.folds, _spreads(table, plan, fits), strict=True):
        sets, owner = _sets(table, part)
        scoring = Scoring(
            centre=fit.centre,
            scale=scale,
            quantile=fit.quantile,
            alphas=(alpha,),
            side=side,
            correlation=rho[owner],
        )
        items = {"calibration": part >= 0, "unknown": table.unknown}
        splits.append(Split(scoring, sets, table.label, **items, seed=seed, strata=strata[owner]))

    first = splits[0]
    # One wild label would swamp the scores' variance, though not their ranks.
    wild = table.wild(~table.unknown)
    single = METHODS[method](first) if method in METHODS else None
    if single and plan.stretched and method.startswith("cia"):
        single = single.hull(METHODS["cia-scaled"](first))
    ends = np.zeros((len(table.keys), 2))
    for stratum in np.unique(strata[first.unknown.rows]):
        asked = strata[first.unknown.rows] == stratum
        if single:
            band = Band(single.low[:, asked], single.high[:, asked])
        else:
            folds = [FoldSums.of(split, stratum) for split in splits]
            band = aggregate_sums(method, folds, [alpha], side, seed)
        if plan.stretched and (not single or method.startswith("cia")):
            tame = [FoldSums.of(split, stratum, without=wild) for split in splits]
            band = at_least_normal(band, tame, alpha, side)
        ends[first.unknown.rows[asked]] = padded(band)
    n_scores = [len(split.calibration.rows) for split in splits]
    return GroupBounds(ends, n_scores, int(strata.max()) + 1)


def _sets(table: GroupedTable, part: Ints) -> tuple[sparse.csr_array, Ints]:
    """The sets, and the group of each.

    Set g is group g's unknown rows and its first part. Each other part is a set by itself.
    """
    n_groups = len(table.keys)
    further, names = pd.factorize((part * n_groups + table.group)[part > 0])
    codes = table.group.copy()
    codes[part > 0] = n_groups + further
    owner = np.concatenate([np.arange(n_groups), names % n_groups])
    return from_codes(codes, len(owner)), owner


def _strata(table: GroupedTable, plan: Holdout, method: str, alpha: float) -> Ints:
    """Groups within a doubling of each other in size, merged until they give enough scores.

    Merging starts from the largest, which are few, so that small ones do not outnumber them.
    """
    if method != "cia-scaled" and (method != "cv+" or plan.whole_groups):
        return np.zeros(len(table.keys), np.int64)
    doublings = np.log2(table.count()).astype(np.int64)
    from_top: Ints = doublings.max() - doublings
    least = IN_A_STRATUM * (scores_needed(alpha) + 1)
    return stratum_of_size(from_top, least, plan.expected_scores * len(plan.folds)).take(from_top)


def _spreads(
    table: GroupedTable, plan: Holdout, fits: Sequence[Predictions]
) -> list[tuple[Floats, Floats]]:
    """For each fold, each row's scale and each group's correlation between two of its errors.

    The proofs allow only a fold's training rows, each under the clone that did not see it.
    Stretched parts have no proof and depend on the correlation most, so they use held-out rows.
    """

    def errors(fit: Predictions, rows: Mask) -> tuple[Floats, Ints]:
        rows = rows & ~table.wild(~table.unknown if plan.stretched else rows)
        return (table.label - fit.centre)[rows] / fit.scale[rows], table.group[rows]

    pairs, sizes = list(zip(fits, plan.folds, strict=True)), table.count()
    if plan.stretched:
        values, groups = zip(*(errors(fit, part >= 0) for fit, part in pairs), strict=True)
        parts = [group + fold * len(sizes) for fold, group in enumerate(groups)]
        error, part, group = (np.concatenate(each) for each in (values, parts, groups))
        rho = correlation_by_size(error, part, group, sizes)
        return [(fit.scale, rho) for fit in fits]
    found = []
    for fit, part in pairs:
        error, group = errors(fit, (part < 0) & ~table.unknown)
        rho = correlation_by_size(error, group, group, sizes)
        if plan.whole_groups:
            found.append((fit.scale, rho))
        else:
            apart, shared = own_variances(error, group, rho)
            found.append(
                (fit.scale * np.sqrt(apart + shared)[table.group], shared / (apart + shared))
            )
    return found
