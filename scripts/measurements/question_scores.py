"""How the answers to differences and totals are judged."""

import numpy as np
import pandas as pd

HEADER = ["Answers", "Coverage", "Score over the obvious answer's", "Error of the chance"]
ALPHA = 0.1


def interval_score(lower: pd.Series, upper: pd.Series, truth: pd.Series) -> float:
    miss = np.maximum(truth - upper, 0) + np.maximum(lower - truth, 0)
    return float((upper - lower + 2 / ALPHA * miss).mean())


def scored(rows: pd.DataFrame) -> list[str]:
    """The columns of ``HEADER``, from the ``truth`` and the obvious ``least`` and ``most``.

    Coverage leaves out the answers that are right and all but exact.
    """
    rows = rows.dropna(subset="truth").reset_index(drop=True)
    lower, upper, truth = rows["lower"], rows["upper"], rows["truth"]
    size = rows.get("size", truth.abs())
    is_open = np.maximum(upper, truth) - np.minimum(lower, truth) > 1e-4 * size
    covered = truth.between(lower - 1e-9 * size, upper + 1e-9 * size)[is_open]
    ratio = interval_score(lower, upper, truth) / interval_score(rows["least"], rows["most"], truth)
    chance = ""
    if (stated := rows.get("probability_cheaper")) is not None:
        bands = (stated - (truth < 0)).groupby(np.digitize(stated, [0.1, 0.3, 0.7, 0.9]))
        chance = f"{bands.mean()[bands.size() >= 100].abs().max():.3f}"
    return [f"{len(covered):,}", f"{covered.mean():.3f}", f"{ratio:.3f}", chance]
