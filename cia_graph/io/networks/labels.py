"""The label of each edge, its kind and unit, and whether it was measured or only computed."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.costs import (
    impossible_speed,
    is_speed,
    read_costs,
    unit_column,
    warn_of_zeros,
)
from cia_graph.io.networks.directions import one_side, paired_columns, shared_name
from cia_graph.io.networks.edges import Edges
from cia_graph.io.networks.features import as_numbers
from cia_graph.io.networks.join import EdgeFinder, LinkColumns
from cia_graph.io.networks.label_table import find_label, join_labels, measurement_roles
from cia_graph.io.networks.periods import check_one_row_a_link, rows_of_period
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.choosing import RivalColumnsError
from cia_graph.io.tables.columns import all_words, named_in, names_a_speed, unit_in, words
from cia_graph.io.tables.table import Table
from cia_graph.network.network import NON_NEGATIVE_KINDS, LabelKind, Network, NetworkOptions
from cia_graph.network.outliers import SMALLEST
from cia_graph.network.units import METRES, METRES_PER_SECOND, SECONDS, unit_named

_VOLUME_WORDS = {"volume", "volumes", "vol", "flow", "flows", "count", "counts", "aadt"}
_LIMIT_WORDS = {"limit", "maxspeed", "max", "speedlimit", "posted", "free", "freeflow", "freespeed"}
_MEASURED_WORDS = {"avg", "average", "mean", "median", "observed", "measured", "actual", "current"}
# With fewer edges than this, any ratio could be chance, so it must be one that units explain.
_ENOUGH_EDGES = 5
_UNIT_RATIOS = [
    METRES[length] / METRES_PER_SECOND[speed] / SECONDS[time]
    for length in ("m", "km", "mi")
    for speed in ("km/h", "mph", "m/s")
    for time in ("s", "min", "h")
]
# OSRM's traffic files have no header, and close a segment by a speed of 0 in this column.
TRAFFIC_FILE_SPEED = "column 3"
_TOLERANCE, _MOST_ROUNDING = 0.002, 0.1


@dataclass(frozen=True, eq=False)
class Labels:
    """What was measured on each edge.

    Attributes:
        values: The label of each edge; NaN where it is unknown.
        target: The label's name.
        kind: What the label is.
        measurement: A code that edges share if one cell gave their labels; -1 if none did.
        has_log: False where the label would be the logarithm of zero.
        header: The column that gave the label, if any did.
        in_edge_table: Whether that is a column of the edge table.
        unit: The label's unit, if it is known.
        volume: The flow beside a cost.
        column_roles: For a separate table, under its name, what each column was taken for.
        doubt: Why there is no label, if several columns could be it.
        closed: The edges that a router's traffic file closes.
    """

    values: Floats
    target: str
    kind: LabelKind
    measurement: Ints
    has_log: Mask
    header: str | None = None
    in_edge_table: bool = False
    unit: str | None = None
    volume: Floats | None = None
    column_roles: dict[str, dict[str, str]] = field(default_factory=dict)
    doubt: str | None = None
    closed: Mask | None = None


def label_kind(target: str) -> LabelKind:
    """What a label is, going by its name.

    >>> [label_kind(name) for name in ("free_flow_time", "Flow", "log-volume", "log_time")]
    ['cost', 'volume', 'log-volume', 'signed']
    """
    parts = set(words(target))
    is_volume = bool(parts & _VOLUME_WORDS) and not parts & {"time", "cost", "free", "speed"}
    if parts & {"log", "ln"}:
        return "log-volume" if is_volume else "signed"
    return "volume" if is_volume else "cost"


def read_labels(
    source: Source,
    edges: Edges,
    separate: Table | None,
    roads: Network,
    options: NetworkOptions,
) -> Labels:
    """The labels of ``edges``. The lengths of their ``roads`` turn any speeds into seconds."""
    n_edges, metres = roads.n_edges, roads.lengths_in_metres()
    sides = {} if separate is None else paired_columns(separate.headers)
    target = options.get("target") and shared_name(
        options["target"] or "", {**edges.sides, **sides}
    )
    doubt = None
    try:
        found = find_label(edges.table, separate and one_side(separate, sides), target, options)
    except RivalColumnsError as error:
        if separate is not None:
            raise
        # A network needs no label if it is to be fitted on records, so only a fit on it refuses.
        found, doubt = None, error.args[0].removeprefix(f"{edges.table.name}: ")
    if found is None:
        unknown, kind = np.full(n_edges, np.nan), options.get("kind") or "cost"
        return Labels(unknown, "cost", kind, edges.row, np.ones(n_edges, dtype=bool), doubt=doubt)

    table, column, take_log = found
    is_edge_table, rows, labelled = table is edges.table, edges.row, np.arange(n_edges)
    named = named_in("network" if is_edge_table else "labels", options.get("columns"))
    column_roles, shares = {}, None
    if (
        is_edge_table and EdgeFinder(roads).uncut is not None
    ):  # A line's pieces are one measurement.
        rows = pd.factorize(edges.table.frame.index)[0]
    if separate is not None and not is_edge_table:
        table = separate.take(rows_of_period(separate, options.get("period"), named))
        finder = EdgeFinder(roads, edges.table.frame.get(edges.roles.get("key")))
        link = LinkColumns.find(table, finder, named)
        check_one_row_a_link(table, link.roles, [column, *listed(options, "exclude")])
        rows, against = join_labels(table, link, edges, finder, either_way=column in sides)
        if not link.ends and (lines := finder.by_line(table.frame[link.id])):
            shares = lines.shares
        used = {name: role for role, name in link.roles.items()} | {column: "label"}
        used |= {
            name: role
            for role in ("period", "volume")
            if (name := table.role(role, named)) and name != column
        }
        column_roles[table.name] = measurement_roles(table, column, used, "labels")
        labelled = np.flatnonzero(rows >= 0)
        table = one_side(table.take(rows[labelled]), sides, against[labelled])
        # A format may have made several rows of one, which keep its number.
        rows[labelled] = pd.factorize(table.frame.index)[0]
    if (
        separate is not None
        and not is_edge_table
        and len(table)
        and not cells.filled(table.frame[column]).any()
    ):
        raise InputError(f"{separate.name}: {column} is empty, so no edge has a label")
    target = target or (column.lower() if column.isalpha() else column)
    kind = options.get("kind") or label_kind(target)
    closed = None
    if column == TRAFFIC_FILE_SPEED and is_speed(column, options.get("unit")):
        closed = np.zeros(n_edges, dtype=bool)
        closed[labelled] = cells.numbers(table.frame[column])[0] == 0
        table, labelled = table.take(~closed[labelled]), labelled[~closed[labelled]]
    costs = read_costs(
        table,
        column,
        unit=_unit(source, table, column, options.get("unit"), is_edge_table=is_edge_table),
        missing=options.get("missing"),
        metres=None if metres is None else metres[labelled],
        signed=not take_log and kind not in NON_NEGATIVE_KINDS,
        owner=lambda row: f" of the edge {edges.describe(labelled[row])}",
    )
    if shares is not None and costs.name == column and kind == "cost":
        costs = replace(costs, values=costs.values * shares[labelled])
    if costs.name != column:
        target = f"log-{costs.name}" if take_log else costs.name
    if kind == "cost" and not take_log:
        warn_of_zeros(table, column, costs.values)
        if costs.name == column and (
            fault := impossible_speed(costs, None if metres is None else metres[labelled])
        ):
            warn(f"{table.name}: {fault}")

    def on_edges(values: Floats) -> Floats:
        spread = np.full(n_edges, np.nan)
        spread[labelled] = values
        return spread

    values, has_log, volume = on_edges(costs.values), np.ones(n_edges, dtype=bool), None
    if source.timetabled is not None and kind == "cost" and costs.unit in SECONDS:
        values = np.where(
            np.isnan(values), source.timetabled[edges.row] / SECONDS[costs.unit], values
        )
    if take_log:
        has_log = values != 0
        values = np.log(np.where(has_log, values, np.nan))
    if kind == "cost" and (beside := table.role("volume", named)) and beside != column:
        volume = on_edges(cells.numbers(table.frame[beside])[0])
        volume[np.isnan(values) | np.isinf(volume) | (volume < 0)] = np.nan
    if column in (
        edges.sides if is_edge_table else sides
    ):  # Equal sides are one measurement, copied.
        rows = np.where(rows < 0, -1, rows * (n_edges + 1) + pd.factorize(values)[0] + 1)
    unit = None if take_log else costs.unit
    return Labels(
        values,
        target,
        kind,
        rows,
        has_log,
        column,
        is_edge_table,
        unit,
        volume,
        column_roles,
        closed=closed,
    )


def _unit(
    source: Source, table: Table, column: str, given: str | None, *, is_edge_table: bool
) -> str | None:
    """The unit that the user or the format gives the label. None leaves it to the header."""
    in_header = unit_in(column, table.headers)
    if given and in_header and unit_named(given) not in (None, in_header):
        message = f"{table.name}: {column} is taken to be in {given}, though its header says"
        warn(f"{message} {in_header}; nothing is converted")
    # A format speaks for the files of its own folder, and not for a feed from elsewhere.
    beside = source.path and Path(table.name).resolve().parent == source.path.resolve().parent
    if given or in_header or unit_column(table, column) or not (is_edge_table or beside):
        return given
    if names_a_speed(column):
        return source.units.get(column, source.speed_unit)
    return source.units.get(column) if is_edge_table else None


def computed_from(table: Table, labels: Labels, roads: Network) -> str | None:
    """What the labels were worked out from, if most are just length over a speed limit."""
    length = roads.features["length"].to_numpy() if "length" in roads.features else None
    length = roads.lengths_in_metres() if length is None else length
    if labels.header is None or labels.kind != "cost" or length is None:
        return None
    if names_a_speed(labels.header):
        is_limit = _LIMIT_WORDS.intersection(all_words(labels.header))
        return f"length over {labels.header}" if is_limit else None
    if labels.volume is not None and not labels.in_edge_table:
        return None  # A model's loaded times, which on empty roads are the free-flow ones.
    for column in filter(names_a_speed, table.headers):
        speed = as_numbers(table.frame[column])
        compared = (labels.values > 0) & (length > SMALLEST) & (speed > SMALLEST)
        if compared.sum() > 1 and _are_limits(column, speed[compared]):
            n_equal = _n_proportional(labels.values[compared], length[compared] / speed[compared])
            n_known = int((labels.values > 0).sum())
            if n_equal == n_known:
                return f"length over {column}"
            if n_equal >= _ENOUGH_EDGES and 2 * n_equal > compared.sum():
                return f"length over {column} on {n_equal:,} of {n_known:,} labelled edges"
    return None


def warn_if_computed(network: Network) -> None:
    """Say so, wherever such a network is read: its routes would otherwise be called exact."""
    if network.computed_from is not None:
        warn(
            f"{network.name}: {network.target} is just {network.computed_from}. It was computed"
            " and not measured, so no interval allows for traffic; give measured times with"
            " --labels, --observations or --journeys"
        )


def _are_limits(column: str, speed: Floats) -> bool:
    """A bare "speed" may be a measurement. Limits are round, in km/h or in mph, or few."""
    parts = set(all_words(column))
    if parts & (_LIMIT_WORDS | _MEASURED_WORDS):
        return not parts & _MEASURED_WORDS
    in_fives = speed[:, None] / (5, 5 * METRES["mi"] / METRES["km"])
    is_round = (np.abs(in_fives - in_fives.round()) < 0.01).any(axis=1)
    return bool(is_round.mean() > 0.5 or len(np.unique(speed)) <= min(30, len(speed) / 4))


def _n_proportional(times: Floats, free_flow: Floats) -> int:
    """How many times are one multiple of the free-flow ones, to within their own rounding."""
    step = next((10.0**-n for n in range(5) if np.allclose(times, times.round(n), rtol=0)), 0.0)
    allowed = _TOLERANCE * times + np.minimum(step / 2, _MOST_ROUNDING * times)
    ratios = _UNIT_RATIOS + ([np.median(times / free_flow)] if len(times) >= _ENOUGH_EDGES else [])
    return max(int((np.abs(times - ratio * free_flow) <= allowed).sum()) for ratio in ratios)
