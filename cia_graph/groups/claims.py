"""What the intervals for a table's groups promise. docs/groups.md has the proofs."""

import numpy as np

from cia_graph.conformal.aggregate_rules import proven_level
from cia_graph.conformal.claims import measured
from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.groups.bounds import GroupBounds
from cia_graph.groups.holdout import Holdout, unlike_columns
from cia_graph.groups.table import GroupedTable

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
    if plan.stretched:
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
