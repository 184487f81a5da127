"""Checks on the assumptions of the methods for sums. Each returns what it saw fail, in words."""

import numpy as np

from cia_graph.conformal.guarantee import percent
from cia_graph.conformal.methods import METHODS, padded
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
