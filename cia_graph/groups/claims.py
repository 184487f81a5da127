"""What the intervals for a table's groups promise. docs/groups.md has the proofs."""

import math
from collections.abc import Sequence

import numpy as np

from cia_graph.conformal.aggregate_levels import proven_level
from cia_graph.conformal.aggregate_rules import MOD_CROSS_METHODS
from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.groups.bounds import GroupBounds
from cia_graph.groups.holdout import Holdout
from cia_graph.groups.missing import unlike_columns
from cia_graph.groups.table import GroupedTable

# The other rules weigh folds by their numbers of scores, which depend on the rows held out.
RULES_THAT_CARRY_OVER = (*MOD_CROSS_METHODS, "multi-split")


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
    proven, reason = _proven(table, plan, bounds.n_scores, method, alpha)
    covers = f"{percent(level)} of the groups that have unknown rows, on average"
    aims = f"aim to cover {covers}"
    given = (
        "if unknown groups are exchangeable with labelled ones"
        if plan.whole_groups
        else "if each label went missing independently and with the same chance"
    )
    basis: Basis
    if method.startswith(("group", "normal")):
        basis, claim = "none", f"The intervals {aims}, but {method} promises nothing"
    elif proven is not None and proven >= level:
        basis, claim = "theorem", f"By a theorem, the intervals cover at least {covers}, {given}"
    else:
        if proven is not None:
            reason = f"a theorem gives only {math.floor(100 * proven + 1e-9)}%"
        basis = "measurement"
        claim = f"The intervals {aims}, {given}; that rests on measurement, since {reason}"

    failed = _failed_assumptions(table, plan, clustered=clustered)
    if failed:
        basis, proven = "none", None
        claim = f"The intervals would cover about {covers}, {given}"
    failed += _shortage(table, plan, bounds, method, alpha)
    return Guarantee(method, level, basis, claim, proven, failed_assumptions=tuple(failed))


def _proven(
    table: GroupedTable, plan: Holdout, n_scores: Sequence[int], method: str, alpha: float
) -> tuple[float | None, str]:
    """The level that a theorem gives, or else why none does."""
    unknown = table.count(table.unknown)
    if method.startswith(("group", "normal")):
        return None, ""
    if method.startswith("bonferroni"):
        return None, "its union bound needs a row to err alike whatever the size of its group"
    if plan.stretched:
        many = 3 * unknown.sum() > len(table.label)
        cause = "too many rows are unknown" if many else "there are too few groups"
        return None, f"{cause} for the theorem"
    if plan.whole_groups and ((unknown > 0) & (unknown < table.count())).any():
        return None, "some groups are only partly unknown"
    if method in METHODS:
        return float(1 - exact_alpha(alpha)), ""
    if plan.whole_groups or method in RULES_THAT_CARRY_OVER:
        proven = proven_level(method, alpha, [max(size - 1, 0) for size in n_scores])
        return (proven, "") if proven > 0 else (None, "there are too few scores for the theorem")
    return None, f"the theorem for {method} does not carry over to sums"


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
    level, have, what = exact_alpha(alpha) / plan.pieces, min(bounds.n_scores), "held-out sums"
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
