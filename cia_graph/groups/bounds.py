"""Bounds on each group's sum over its unknown rows, and what they guarantee.

They come from models and the rows that those did not see. docs/how-sums-work.md has the proofs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.choices import Side
from cia_graph.conformal.aggregate import FoldSums, aggregate_sums
from cia_graph.conformal.aggregate_rules import proven_level
from cia_graph.conformal.claims import measured
from cia_graph.conformal.extrapolation import at_least_normal, correlation_by_size, variances_by_set
from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.index_sets import from_codes
from cia_graph.conformal.methods import METHODS, padded
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.conformal.split import Band, Scoring, Split
from cia_graph.conformal.strata import stratum_of_size
from cia_graph.groups.holdout import IN_A_STRATUM, Holdout, unlike_columns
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
    if single and plan.extrapolated and method.startswith("cia"):
        single = single.hull(METHODS["cia-scaled"](first))
    ends = np.zeros((len(table.keys), 2))
    for stratum in np.unique(strata[first.unknown.rows]):
        asked = strata[first.unknown.rows] == stratum
        if single:
            band = Band(single.low[:, asked], single.high[:, asked])
        else:
            folds = [FoldSums.of(split, stratum) for split in splits]
            band = aggregate_sums(method, folds, [alpha], side, seed)
        if plan.extrapolated and (not single or method.startswith("cia")):
            ordinary = [FoldSums.of(split, stratum, without=wild) for split in splits]
            band = at_least_normal(band, ordinary, alpha, side)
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
    Extrapolated parts have no proof and depend on the correlation most, so they use held-out rows.
    """

    def errors(fit: Predictions, rows: Mask) -> tuple[Floats, Ints]:
        rows = rows & ~table.wild(~table.unknown if plan.extrapolated else rows)
        return (table.label - fit.centre)[rows] / fit.scale[rows], table.group[rows]

    pairs, sizes = list(zip(fits, plan.folds, strict=True)), table.count()
    if plan.extrapolated:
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
            apart, shared = variances_by_set(error, group, rho)
            found.append(
                (fit.scale * np.sqrt(apart + shared)[table.group], shared / (apart + shared))
            )
    return found


# These spend the slack between the level asked for and their theorem, and so cover less.
RULES_THAT_FALL_SHORT = ("e-", "u-", "eu-")


def exact(method: str, alpha: float) -> Guarantee:
    """The promise for a table with every label."""
    claim = "Every label is known, so the figures are exact"
    return Guarantee(method, float(1 - exact_alpha(alpha)), "theorem", claim, 1.0)


def group_guarantee(
    table: GroupedTable,
    plan: Holdout,
    bounds: GroupBounds,
    method: str,
    alpha: float,
    *,
    clustered: bool,
) -> Guarantee:
    """The promise, its grounds, and each assumption that was seen to fail."""
    level = float(1 - exact_alpha(alpha))
    proven, reason = _proven(table, plan, bounds, method, alpha)
    covers = f"{percent(level)} of the groups that have unknown rows, on average"
    aims = f"The intervals aim to cover {covers}"
    given = (
        "if unknown groups are exchangeable with labelled ones"
        if plan.whole_groups
        else "if each label went missing independently and with the same chance"
    )
    basis: Basis
    if method.startswith(("group", "normal", "bonferroni")):
        basis, claim = "none", f"{aims}, but {method} is a baseline with no promise"
    elif method.startswith(RULES_THAT_FALL_SHORT):
        basis, claim = "none", f"{aims}, but {method} was measured to cover fewer"
    elif proven is not None and proven >= level:
        basis, claim = "theorem", f"By a theorem, the intervals cover at least {covers}, {given}"
    else:
        basis, grounds = measured(level, reason, proven)
        claim = f"{aims}, {given}; {grounds}"

    failed = _failed_assumptions(table, plan, clustered=clustered)
    if failed:
        basis, proven = "none", None
        claim = f"The intervals would cover about {covers}, {given}"
    failed += _shortage(table, plan, bounds, method, alpha)
    return Guarantee(method, level, basis, claim, proven, failed_assumptions=tuple(failed))


def _proven(
    table: GroupedTable, plan: Holdout, bounds: GroupBounds, method: str, alpha: float
) -> tuple[float | None, str]:
    """The level that a theorem gives, if one does, and why it is not the level asked for."""
    unknown, level = table.count(table.unknown), float(1 - exact_alpha(alpha))
    if method in METHODS and not method.startswith("cia"):
        return None, ""
    if plan.extrapolated:
        many = 3 * unknown.sum() > len(table.label)
        return None, "so many rows are unknown" if many else "there are so few groups"
    if not plan.whole_groups:
        reason = "the held-out parts have a fixed size"
        if method not in METHODS or method.endswith("stratified"):
            return None, reason
        held_out = np.count_nonzero(plan.folds[0] >= 0)
        level -= float(np.cbrt(6 * held_out * bounds.n_strata**2) / plan.expected_scores.sum())
    elif ((unknown > 0) & (unknown < table.count())).any():
        return None, "some groups are only partly unknown"
    else:
        reason = "several folds are combined"
        if method not in METHODS:
            level = proven_level(method, alpha, [max(size - 1, 0) for size in bounds.n_scores])
    return level if level > 0 else None, reason


def _failed_assumptions(table: GroupedTable, plan: Holdout, *, clustered: bool) -> list[str]:
    failed = []
    if clustered and not plan.whole_groups:
        failed.append("unknown rows cluster in some groups")
    if columns := unlike_columns(table, whole_groups=plan.whole_groups):
        listed = ", ".join(columns[:3]) + (f" and {len(columns) - 3} more" if columns[3:] else "")
        things = "groups" if plan.whole_groups else "rows"
        failed.append(f"unknown {things} differ from labelled ones in {listed}")
    return failed


def _shortage(
    table: GroupedTable, plan: Holdout, bounds: GroupBounds, method: str, alpha: float
) -> list[str]:
    unknown, unbounded = table.count(table.unknown), np.isinf(bounds.ends[:, 1])
    if not unbounded.any():
        return []
    level, have, what = exact_alpha(alpha), min(bounds.n_scores), "held-out sums"
    needed = scores_needed(level / 2 if method == "multi-split" else level) + 1
    if method.startswith("bonferroni"):
        needed = scores_needed(level / int(unknown[unbounded].max()))
        have, what = int((plan.folds[0] >= 0).sum()), "held-out rows"
    elif method not in METHODS:
        what += " in each fold"
    cause = (
        f"needs {needed:,} {what} and has {have:,}"
        if have < needed
        else f"needs more {what} of their size"
    )
    return [
        f"{unbounded.sum():,} of {np.count_nonzero(unknown):,} intervals are unbounded, since"
        f" {method} {cause}"
    ]
