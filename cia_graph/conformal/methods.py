"""Every method for sums, by name."""

from collections.abc import Callable
from functools import partial

from cia_graph.conformal import baselines
from cia_graph.conformal.cia import cia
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
