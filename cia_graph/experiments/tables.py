"""Luo and Zhou's protocol for tables: the sets are the groups, and do not overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Mask
from cia_graph.conformal.index_sets import from_codes
from cia_graph.conformal.methods import METHODS
from cia_graph.conformal.predictions import Predictions
from cia_graph.experiments.comparison import PAPER_ALPHAS, TrialPlan, compare
from cia_graph.experiments.evaluation import Evaluation
from cia_graph.experiments.methods import Methods
from cia_graph.groups.model import check_table_model, predict_rows
from cia_graph.groups.table import GroupedTable, Markers, Names, TableSource, grouped_table


def evaluate_groups(
    table: TableSource,
    *,
    target: str,
    by: Names,
    exclude: Names = (),
    missing: Markers = (),
    model: Any = "default",
    alphas: float | Sequence[float] = PAPER_ALPHAS,
    methods: Methods = tuple(METHODS),
    trials: int = 100,
    repeats: int = 1,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Evaluation:
    """Measure each method's coverage and width on group totals, by Luo and Zhou's protocol.

    A model is trained on 70% of the labelled rows. Each trial halves the other 30% into
    calibration and test rows, and asks for each group's sum over its test rows. Aggregation rules
    train fifteen more models a repeat, for six trials.

    The table's arguments are those of ``group_intervals``, and the others those of ``evaluate``.
    Here ``missing`` takes only the values that stand for an unknown label.

    Examples:
        >>> import pandas as pd
        >>> sold = np.random.default_rng(0).poisson(20.0, 400)
        >>> sales = pd.DataFrame({"shop": np.arange(400) % 40, "sold": sold})
        >>> evaluate_groups(sales, target="sold", by="shop", model="constant", trials=2).counts
        {'rows': 400, 'groups': 40}
    """
    check_table_model(model)
    grouped = grouped_table(table, target=target, by=by, exclude=exclude, markers=missing)
    options: dict[str, Any] = {"by": by, "exclude": exclude, "missing": missing}
    return compare(
        TableProblem(grouped, model),
        TrialPlan(alphas, methods, trials, repeats, random_state, n_jobs, progress),
        name=grouped.name,
        target=grouped.target,
        counts={"rows": len(grouped.label), "groups": len(grouped.keys)},
        settings={"model": model if isinstance(model, str) else repr(model)}
        | {name: np.atleast_1d(value).tolist() for name, value in options.items()},
    )


class TableProblem:
    """A table, a model of its rows, and its groups."""

    held_out_share = 0.3

    def __init__(self, table: GroupedTable, model: Any) -> None:
        self.label, self.magnitude = table.label, table.magnitude
        self.unit = np.arange(len(table.label))
        self._table = table
        self._model = model

    def predict(self, hidden: Mask, seed: int) -> Predictions:
        """Predictions from a model that never sees the labels of ``hidden``."""
        return predict_rows(self._table, ~hidden & ~self._table.unknown, self._model, seed)

    def sets(self, hidden: Mask, centre: Floats, seed: int) -> sparse.csr_array:
        """The groups, which no label and no prediction changes."""
        return from_codes(self._table.group, len(self._table.keys))
