"""The guarantee of each method for sums, given the sets and the split."""

import numpy as np

from cia_graph.arrays import Mask
from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.index_sets import measure_overlap
from cia_graph.conformal.methods import METHODS, padded
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.conformal.split import Split

# At so many standard errors a theorem is no longer claimed, and an assumption is said to fail.
DOUBTFUL, SURPRISING = 2.0, 4.0


def excess_unknown(split: Split) -> float:
    """By how many standard errors of a fair coin the unknown items outnumber the others."""
    calibrating, unknown = _counts(split)
    return float((unknown - calibrating) / np.sqrt(max(unknown + calibrating, 1)))


def unfair_coin(split: Split) -> list[str]:
    """Whether one kind of item is far commoner than the other."""
    if abs(excess_unknown(split)) <= SURPRISING:
        return []
    return ["{1:,} items are unknown against {0:,} that calibrate".format(*_counts(split))]


def clustering(split: Split) -> list[str]:
    """Whether disjoint sets differ in their shares of unknown items more than coins would."""
    member = split.sets.sign()
    unknown, calibrating = member @ split.unknown.items, member @ split.calibration.items
    held_out = unknown + calibrating
    unknown, held_out = unknown[held_out > 1], held_out[held_out > 1]
    share = unknown.sum() / max(held_out.sum(), 1)
    if not 0 < share < 1:
        return []
    # Pearson's statistic, against its mean and variance under the binomial law.
    coin = share * (1 - share)
    excess = ((unknown - share * held_out) ** 2 / (held_out * coin) - 1).sum()
    variance = (2 + (1 / coin - 6) / held_out).sum()
    return ["unknown items cluster in some sets"] if excess > SURPRISING * variance**0.5 else []


def unlike_sizes(split: Split, limit: float = SURPRISING) -> list[str]:
    """Whether the two kinds of set differ too much in mean size to be exchangeable."""
    labelled, unknown = split.calibration.sizes, split.unknown.sizes
    if not len(labelled) or not len(unknown):
        return []
    variance = np.concatenate([labelled, unknown]).var() * (1 / len(labelled) + 1 / len(unknown))
    if abs(labelled.mean() - unknown.mean()) <= limit * np.sqrt(variance):
        return []
    return [
        f"unknown sets hold {unknown.mean():.3g} items on average,"
        f" labelled ones {labelled.mean():.3g}"
    ]


def misses_known_sums(method: str, split: Split) -> list[str]:
    """Whether a method that calibrates on single items misses the calibration parts' own sums."""
    items = split.calibration.items
    trial = Split(split.scoring, split.sets, split.label, calibration=items, unknown=items)
    lower, upper = padded(METHODS[method](trial)).T
    sums, alpha = trial.unknown.sum(split.label), split.scoring.alphas[0]
    missed = np.count_nonzero((sums < lower) | (sums > upper))
    if missed <= alpha * len(sums) + SURPRISING * np.sqrt(len(sums) * alpha * (1 - alpha)):
        return []
    return [f"the same intervals miss {percent(missed / len(sums), digits=2)} of the known sums"]


def _counts(split: Split) -> tuple[int, int]:
    used = np.unique(split.sets.indices)
    return int(split.calibration.items[used].sum()), int(split.unknown.items[used].sum())


# The lowest and the highest level at which scripts/measurements/sums.py measures coverage.
MEASURED_LEVELS = (0.8, 0.99)

COINS = "each held-out item was as likely to be unknown as to calibrate, independently"
# The proofs bound expected misses over expected sums, and not the mean of the share missed.
POOLED = "counted over all the ways that the items could have been split"


def measured(level: float, reason: str, proven: float | None = None) -> tuple[Basis, str]:
    """The basis of a level that no theorem reaches, and the clause that says so."""
    low, high = MEASURED_LEVELS
    if proven is not None:
        reason += f", and a theorem gives only {int(100 * proven + 1e-9)}%"
    if low <= level <= high:
        return "measurement", f"that rests on measurement, since {reason}"
    return "none", f"only {percent(low)} to {percent(high)} was measured, {reason}"


def needs_extrapolation(method: str, split: Split) -> bool:
    """Whether the unknown parts may be longer than the parts that calibrate them."""
    if not method.startswith("cia"):
        return False
    if _exchangeable_sets(split):
        unlike = unlike_sizes(split, DOUBTFUL)
        return bool(unlike and split.unknown.sizes.mean() > split.calibration.sizes.mean())
    return excess_unknown(split) > DOUBTFUL


def failed_assumptions(method: str, split: Split) -> list[str]:
    """Each assumption of ``method`` that is seen to fail."""
    if not len(split.unknown.rows) or not len(split.calibration.rows):
        return []
    if method.startswith("bonferroni"):
        return misses_known_sums(method, split)
    if not method.startswith("cia"):
        return []
    if _exchangeable_sets(split):
        return unlike_sizes(split)
    return unfair_coin(split) + (clustering(split) if _disjoint(split) else [])


def sum_guarantee(method: str, split: Split) -> Guarantee:
    """The promise of ``method`` at the split's one level."""
    level = float(1 - exact_alpha(split.scoring.alphas[0]))
    basis, claim, proven = _grounds(method, split, level)
    if failed := failed_assumptions(method, split):
        # Too many unknown items is the one failure that extrapolation is measured to make up for.
        if failed != unfair_coin(split) or not needs_extrapolation(method, split):
            basis, claim = "none", f"The intervals aim to cover {percent(level)} of unknown sums"
        proven = None
    return Guarantee(method, level, basis, claim, proven, failed_assumptions=tuple(failed))


def _grounds(method: str, split: Split, level: float) -> tuple[Basis, str, float | None]:
    aim = f"The intervals aim to cover {percent(level)} of unknown sums"
    theorem = f"By a theorem, the intervals cover at least {percent(level)} of unknown sums"
    if method.startswith("bonferroni"):
        given = "items err alike whatever set they are in, which cannot be checked in full"
        return "none", f"{aim}, and do so by the union bound only if {given}", None
    if not method.startswith("cia"):
        return "none", f"{aim}, but {method} is a baseline with no promise", None
    if _exchangeable_sets(split):
        given = "if the labelled and the unknown sets are exchangeable"
        if unlike_sizes(split, DOUBTFUL):
            return "none", f"{aim}, {given}, which their sizes put in doubt", None
        return "theorem", f"{theorem} on average, {given}", level

    proven = None
    if abs(excess := excess_unknown(split)) > DOUBTFUL:
        given = "labels are missing at random"
        kind = "more items are unknown" if excess > 0 else "fewer items are unknown"
        reason = f"{kind} than calibrate" + (", for which they were widened" if excess > 0 else "")
    elif _disjoint(split):
        return "theorem", f"{theorem}, {POOLED}, if {COINS}", level
    else:
        given, reason = COINS, "the sets overlap"
        proven = None if method.endswith("stratified") else _under_overlap(split, level)
    basis, grounds = measured(level, reason, proven)
    return basis, f"{aim} on average, if {given}; {grounds}", proven


def _under_overlap(split: Split, level: float) -> float | None:
    """Theorem 5.2, with δ taken over the sets that are expected to give a score."""
    held_out = split.sets[:, np.flatnonzero(split.calibration.items | split.unknown.items)]
    expected_scores = float((1 - 0.5 ** np.diff(held_out.indptr)).sum())
    proven = level - measure_overlap(held_out).delta * held_out.shape[0] / expected_scores
    return proven if proven > 0 else None


def _disjoint(split: Split) -> bool:
    uses = np.bincount(split.sets.indices, minlength=len(split.label))
    return bool((uses[split.calibration.items | split.unknown.items] <= 1).all())


def _exchangeable_sets(split: Split) -> bool:
    """Whether this is the layout of Luo and Zhou's section 3: no set holds both kinds of item."""
    return bool((split.score_position < 0).all()) and _disjoint(split)


def shortage(method: str, split: Split, unbounded: Mask) -> str:
    """Why some intervals are unbounded, and how many scores would bound them."""
    cause = lacking(method, split, int(split.unknown.sizes[unbounded].max()))
    return f"{unbounded.sum():,} of {len(unbounded):,} intervals are unbounded, since {cause}"


def lacking(method: str, split: Split, largest: int) -> str:
    """The scores that a method would need, to bound a sum of ``largest`` unknown items."""
    n_items, n_scores = np.count_nonzero(split.calibration.items), len(split.calibration.rows)
    alpha = exact_alpha(split.scoring.alphas[0])
    if method.startswith("bonferroni"):
        needed = f"{scores_needed(alpha / largest):,} calibration items, and has {n_items:,}"
    elif method.startswith("normal"):
        needed = f"2 calibration items, and has {n_items}"
    elif method.startswith("group") and largest > n_items:
        needed = f"{largest:,} calibration items, and has {n_items:,}"
    elif method.endswith("stratified") and n_scores > scores_needed(alpha):
        needed = f"scores from {scores_needed(alpha):,} other sets of about the same size"
    else:
        needed = f"scores from {scores_needed(alpha):,} other sets, and has {n_scores:,} in all"
    return f"{percent(float(1 - alpha))} coverage needs {needed}"
