"""Models that learn next to nothing: a constant, and a user's own table."""

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.errors import InputError
from cia_graph.models.learning.task import Ratio
from cia_graph.network.network import Network

CENTRE_NAMES = ("estimate", "prediction", "centre", "center")


class ConstantModel:
    """The labels' mean; for costs, a constant speed."""

    def __init__(self, network: Network) -> None:
        target = Ratio.of(network)
        ratios = target.values(network)[network.known]
        self._reference = target.reference
        self._mean = np.average(ratios, weights=target.reference[network.known])
        self._spread, self._quantiles = ratios.std(), np.quantile(ratios, LEVELS)

    def predict(self, network: Network) -> Predictions:
        """Predictions for the unknown edges, in order."""
        size = self._reference[~network.known]
        return Predictions(size * self._mean, size * self._spread, np.outer(size, self._quantiles))


class TableModel:
    """A user's predictions for every edge: a column ``estimate``, and perhaps ``scale``.

    Rows are matched by ``edge``, or by ``source`` and ``target``, or else taken in order. A table
    from a file has its name in ``attrs["file"]``, and the file's row numbers as its index.
    """

    def __init__(self, network: Network, table: pd.DataFrame) -> None:
        table = table.rename(columns=lambda name: str(name).strip().lower())
        name = next((name for name in CENTRE_NAMES if name in table), None)
        if name is None:
            found = ", ".join(table.columns)
            raise InputError(f"{_name(table)}: no column 'estimate' among {found}")
        rows = _row_of_each_edge(network, table)
        self._centre = _numbers(table, name, rows, least=-np.inf)
        if "scale" in table:
            self._scale = _numbers(table, "scale", rows, least=0.0)
        else:
            self._scale = np.ones(network.n_edges)

    def predict(self, network: Network) -> Predictions:
        """Predictions for the unknown edges, in order."""
        return Predictions.normal(self._centre[~network.known], self._scale[~network.known])


def _name(table: pd.DataFrame) -> str:
    return str(table.attrs.get("file", "the predictions"))


def _row_of_each_edge(network: Network, table: pd.DataFrame) -> Ints:
    if "edge" in table and network.edge_ids.is_unique:
        given, wanted = [table["edge"].astype(str)], [network.edge_ids.astype(str)]
    elif "source" in table and "target" in table:
        given = [network.node_positions(table[end]) for end in ("source", "target")]
        wanted = [network.tail, network.head]
    elif len(table) == network.n_edges:
        return np.arange(network.n_edges)
    else:
        raise InputError(
            f"{_name(table)}: {len(table)} rows for {network.n_edges} edges;"
            " give one row an edge, or add columns 'source' and 'target'"
        )
    rows: Ints = _numbered(given).get_indexer(_numbered(wanted))
    if (rows < 0).any():
        edge = int(np.argmax(rows < 0))
        source, target = network.node_ids[[network.tail[edge], network.head[edge]]]
        raise InputError(
            f"{_name(table)}: no row for the edge {source} → {target};"
            " labelled edges need one too, since they calibrate the intervals"
        )
    return rows


def _numbered(columns: list[Ints]) -> pd.MultiIndex:
    """Keys made unique by counting repeats, so that parallel edges match in order."""
    keys = pd.DataFrame({place: np.asarray(column) for place, column in enumerate(columns)})
    return pd.MultiIndex.from_frame(keys.assign(repeat=keys.groupby(list(keys)).cumcount()))


def _numbers(table: pd.DataFrame, name: str, rows: Ints, *, least: float) -> Floats:
    values: Floats = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float)[rows]
    bad = ~(np.isfinite(values) & (values >= least))
    if bad.any():
        row = int(rows[bad.argmax()])
        wanted = "a finite number" + (" of at least 0" if least == 0 else "")
        number, cell = table.index[row] if "file" in table.attrs else row + 1, table[name].iloc[row]
        shown = "blank" if pd.isna(cell) else cell
        raise InputError(f"{_name(table)}, row {number}: {name} is {shown}, not {wanted}")
    return values
