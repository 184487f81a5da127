"""Coverage and width, trial by trial, and their summary."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.conformal.rank import ROUNDING
from cia_graph.conformal.split import Band
from cia_graph.errors import InputError


class Tally:
    """For each method, a record of each trial: one column a level."""

    def __init__(self) -> None:
        self.trials: dict[str, list[Floats]] = defaultdict(list)

    def add(self, method: str, bounds: Band, truth: Floats) -> None:
        """Record one trial's intervals against the true sums."""
        slack = ROUNDING * np.abs(truth).max()
        covered = bounds.low <= truth + slack
        covered &= bounds.high >= truth - slack
        width = bounds.high - bounds.low
        total = width.sum(axis=1)
        infinite = np.zeros(len(total))
        for level in np.flatnonzero(np.isinf(total)):
            finite = width[level][np.isfinite(width[level])]
            total[level], infinite[level] = finite.sum(), len(truth) - len(finite)
        self.trials[method].append(np.array([covered.sum(axis=1), infinite, total]) / len(truth))


def summarise(
    tallies: Iterable[Tally], methods: Sequence[str], alphas: Sequence[float]
) -> pd.DataFrame:
    """One row for each method and level, over the trials of every tally."""
    tallies = list(tallies)
    tables = []
    for method in methods:
        trials = np.array([trial for tally in tallies for trial in tally.trials[method]])
        if not len(trials):
            raise InputError("no set held a test item in any trial: use more sets or more labels")
        coverage, infinite, width = (pd.DataFrame(trials[:, measure]) for measure in range(3))
        finite = 1 - infinite
        columns = {
            "method": method,
            "alpha": alphas,
            "coverage": coverage.mean(),
            "coverage_sd": coverage.std(ddof=0),
            "width": width.sum() / finite.sum(),
            "width_sd": (width / finite).std(ddof=0),
            "infinite_share": infinite.mean(),
            "trials": len(trials),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
