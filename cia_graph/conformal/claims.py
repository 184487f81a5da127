"""What each method for sums promises, given the sets and the split that it met."""

import numpy as np
from scipy import sparse

from cia_graph.arrays import Ints, Mask
from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.overlap import measure_overlap
from cia_graph.conformal.rank import exact_alpha, scores_needed
from cia_graph.conformal.split import Split

# A difference of this many standard errors is taken as a failed assumption, and not as chance.
SURPRISING = 4.0

COINS = "each held-out item was as likely to be unknown as to calibrate, independently"


def sum_guarantee(method: str, split: Split, sets: sparse.csr_array) -> Guarantee:
    """The promise of ``method`` at the split's one level."""
    level = float(1 - exact_alpha(split.scoring.alphas[0]))
    covers = f"The intervals cover at least {percent(level)} of unknown sums on average"

    def promise(basis: Basis, claim: str, proven: float | None, *failed: str) -> Guarantee:
        return Guarantee(method, level, basis, claim, proven, failed_assumptions=failed)

    if method.startswith("bonferroni"):
        claim = f"{covers}, by the union bound, if items err alike whatever set they are in"
        return promise("theorem", claim, level)
    if not method.startswith("cia"):
        claim = f"The intervals aim at {percent(level)}, but {method} is a baseline with no promise"
        return promise("none", claim, None)

    held_out = sets[:, np.flatnonzero(split.calibration.items | split.unknown.items)]
    overlap = measure_overlap(held_out)
    if overlap.delta == 0 and (split.own < 0).all():
        claim = f"{covers}, by a theorem, if the labelled and the unknown sets are exchangeable"
        return promise("theorem", claim, level, *_unlike_sizes(split))
    if overlap.delta == 0:
        return promise(
            "theorem", f"{covers}, by a theorem, if {COINS}", level, *_unfair(split, sets)
        )

    # Theorem 5.2, with δ taken over the sets that are expected to give a score.
    expected_scores = float((1 - 0.5 ** np.diff(held_out.indptr)).sum())
    proven = level - overlap.delta * sets.shape[0] / expected_scores
    proves = proven > 0 and not method.endswith("stratified")
    claim = (
        f"The intervals cover about {percent(level)} of unknown sums on average if {COINS};"
        " since the sets overlap, that rests on measurement"
    )
    if proves:
        claim += f", and a theorem gives only {int(100 * proven)}%"
    return promise("measurement", claim, proven if proves else None, *_unfair(split, sets))


def shortage(method: str, split: Split, unbounded: Mask) -> str:
    """Why some intervals are unbounded, and how many scores would bound them."""
    scoring = split.scoring
    largest = int(split.unknown.sizes[unbounded].max())
    n_items, n_scores = np.count_nonzero(split.calibration.items), len(split.calibration.rows)
    alpha = exact_alpha(scoring.alphas[0])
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
    return (
        f"{np.count_nonzero(unbounded):,} of {len(unbounded):,} intervals are unbounded, since"
        f" {percent(float(1 - alpha))} coverage needs {needed}"
    )


def _unfair(split: Split, sets: sparse.csr_array) -> list[str]:
    used = np.unique(sets.indices)
    calibrating, unknown = (
        int(parts.items[used].sum()) for parts in (split.calibration, split.unknown)
    )
    if abs(calibrating - unknown) <= SURPRISING * np.sqrt(calibrating + unknown):
        return []
    return [f"{unknown:,} items are unknown against {calibrating:,} that calibrate"]


def _unlike_sizes(split: Split) -> list[str]:
    labelled, unknown = split.calibration.sizes, split.unknown.sizes
    if not differ(labelled, unknown):
        return []
    return [
        f"unknown sets hold {unknown.mean():.3g} items on average,"
        f" labelled ones {labelled.mean():.3g}"
    ]


def differ(first: Ints, second: Ints) -> bool:
    """Whether two samples' means are too far apart for the samples to be exchangeable."""
    if not len(first) or not len(second):
        return False
    variance = np.concatenate([first, second]).var() * (1 / len(first) + 1 / len(second))
    return bool(abs(first.mean() - second.mean()) > SURPRISING * np.sqrt(variance))
