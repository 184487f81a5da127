"""Every method for sums, by name."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cia_graph.arrays import Floats
from cia_graph.conformal import baselines
from cia_graph.conformal.cia import cia
from cia_graph.conformal.rank import ROUNDING
from cia_graph.conformal.split import Band, Split

METHODS: dict[str, Callable[[Split], Band]] = {
    "cia-scaled": partial(cia, score="scaled"),
    "cia-split": partial(cia, score="split"),
    "cia-cqr": partial(cia, score="cqr"),
    "cia-split-stratified": partial(cia, score="split", stratified=True),
    "cia-cqr-stratified": partial(cia, score="cqr", stratified=True),
    "group-split": partial(baselines.group_sampling, score="split"),
    "group-cqr": partial(baselines.group_sampling, score="cqr"),
    "normal-homo": baselines.normal_homoscedastic,
    "normal-hetero": baselines.normal_heteroscedastic,
    "bonferroni-split": partial(baselines.bonferroni, score="split"),
    "bonferroni-cqr": partial(baselines.bonferroni, score="cqr"),
}


def padded(bounds: Band) -> Floats:
    """The bounds at one level as an array of shape (parts, 2), widened against rounding."""
    ends = np.column_stack([bounds.low[0], bounds.high[0]])
    size = np.abs(ends).max(axis=1, keepdims=True, where=np.isfinite(ends), initial=0)
    widened: Floats = ends + ROUNDING * size * [-1, 1]
    return widened
