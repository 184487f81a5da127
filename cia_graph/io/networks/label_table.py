"""Finding the labels: their table, their column, and in a separate table each edge's row."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.cost_column import (
    cost_column,
    default_label,
    empty_cost_column,
    unused_role,
    why_not_the_cost,
)
from cia_graph.io.networks.costs import (
    COST_NAMES,
    is_speed,
    unit_column,
)
from cia_graph.io.networks.directions import (
    holds_directions,
    may_give_direction,
    one_side,
    paired_columns,
    shared_name,
)
from cia_graph.io.networks.edges import Edges
from cia_graph.io.networks.features import names_an_id
from cia_graph.io.networks.join import EdgeFinder, LinkColumns, only
from cia_graph.io.networks.periods import time_columns
from cia_graph.io.networks.source import Source
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import (
    NOT_USED,
    all_words,
    letters,
    named_in,
    names_a_speed,
    unit_in,
)
from cia_graph.io.tables.table import Table, naming
from cia_graph.network.network import NetworkOptions
from cia_graph.network.paths import Paths

# Enough rows, from the start and from all along, to see what a column holds.
_SAMPLE = 1000
_VEHICLE_NAMES = {"vehicletype", "vehicleclass", "vehtype", "vehclass", "vtype", "vclass", "mode"}


def label_table(source: Source, given: Table | None, options: NetworkOptions) -> Table | None:
    """The separate table of labels: the user's, or the one that came with edges that have none."""
    table = source.labels if given is None else given
    if table is None:
        return None
    if given is None and len(table) and (in_edges := _label_among_edges(source.edges, options)):
        target = options.get("target")
        if target is None or table.find(target):
            warn(
                f"{source.edges.name} has its own label, {in_edges}, so {table.name} is not used;"
                " give it with --labels to use it instead"
            )
        return None
    table = _with_headers(table, options)
    return table if source.rewrite_labels is None else source.rewrite_labels(table)


def measured_columns(labels: Table, options: NetworkOptions) -> list[str]:
    """The columns of a table of labels, but for those that say which edge and which period."""
    named = named_in("labels", options.get("columns"))
    keys = {labels.role(role, named) for role in ("id", "key", "direction", "period")}
    keys |= {*(labels.ends(named) or ())}
    return [name for name in labels.headers if name not in keys]


def find_label(
    edges: Table, separate: Table | None, target: str | None, options: NetworkOptions
) -> tuple[Table, str, bool] | None:
    """The label's table and column, and whether to take its logarithm. None if there is none."""
    if target is not None:
        tables = [edges] if separate is None else [separate, edges]
        for name in (target, _without_log(target)):
            for table in tables:
                if column := table.find(name):
                    return table, column, name != target
        have = "; ".join(f"{table.name} has {table.listing()}" for table in tables)
        raise InputError(f"no column {target!r} to use as the target: {have}")
    if separate is None:
        speeds = [name for name in edges.headers if names_a_speed(name)]
        # A unit of speed is meant for the one column of speeds.
        by_unit = len(speeds) == 1 and is_speed("", options.get("unit"))
        column = speeds[0] if by_unit else default_label(edges)
        return (edges, column, False) if column else None
    measured = measured_columns(separate, options)
    if len(measured) == 1 and not why_not_the_cost(measured[0], ()):
        return separate, measured[0], False
    when = time_columns(separate, measured)
    candidates = [name for name in measured if name not in when and not names_an_id(name)]
    if column := cost_column(separate, candidates):
        return separate, column, False
    if len(separate) and (column := empty_cost_column(separate, candidates)):
        return separate, column, False
    if len(separate) and not separate.first_of(COST_NAMES):
        raise InputError(f"{separate.name} has {separate.listing()}; choose one with --target")
    return None


def _column_named_as_cost(table: Table) -> str | None:
    columns = filter(None, map(table.find, COST_NAMES))
    return next((name for name in columns if cells.filled(table.frame[name]).any()), None)


def _label_among_edges(table: Table, options: NetworkOptions) -> str | None:
    """The edge table's column for the label, if it holds anything but zeros."""
    named = named_in("network", options.get("columns"))
    if options.get("period") and not table.role("period", named):
        return None
    sides = paired_columns(table.headers)
    table, target = one_side(table, sides), options.get("target")
    column = (
        table.find(shared_name(_without_log(target), sides))
        if target
        else _column_named_as_cost(table)
    )
    if column is None:
        return None
    values, other = cells.numbers(table.frame[column])
    return column if other.any() or np.nan_to_num(values).any() else None


def _without_log(target: str) -> str:
    return re.sub(r"(?i)^log[-_]", "", target)


def _with_headers(table: Table, options: NetworkOptions) -> Table:
    """A table with no header is an id or two ends, then the label, as in routers' traffic files."""
    unnamed = [f"column {place + 1}" for place in range(len(table.headers))]
    if table.headers != unnamed or len(unnamed) < 2 or measured_columns(table, options) != unnamed:
        return table
    if not any(map(options.get, ("unit", "kind", "target"))):
        raise InputError(
            f"{table.name} has no header, so its values could be speeds or times; say which with"
            " --unit, as in --unit km/h or --unit s"
        )
    keys = ["edge_id"] if len(unnamed) == 2 else ["from", "to"]
    frame = table.frame.set_axis(keys + unnamed[len(keys) :], axis="columns")
    return replace(table, frame=frame if options.get("target") else frame.iloc[:, : len(keys) + 1])


def join_labels(
    labels: Table, link: LinkColumns, edges: Edges, finder: EdgeFinder, *, either_way: bool
) -> tuple[Ints, Mask]:
    """For each edge, the position of its row in ``labels`` or -1; and whether it runs against it.

    Parallel edges that nothing tells apart take their rows in order, if each has one. With
    ``either_way``, every row speaks for both directions.
    """
    if not (link.ends or (link.id and {"id", "key"} & {*edges.roles})):
        remedies = [] if link.id else ["--column labels.id=NAME"]
        remedies += [] if "id" in edges.roles else ["--column network.id=NAME"]
        raise InputError(
            f"{labels.name} needs each edge's two ends, or an edge id that {edges.table.name} has"
            f" too; it has {labels.listing()}. Name the id with {' '.join(remedies)}, or the ends"
            " with --column labels.from=NAME --column labels.to=NAME"
        )
    labels.ids(*(link.ends or [link.id or ""]))  # This refuses a blank or a rounded id.
    match, rows = link.match(labels, finder), np.full(len(edges.tail), -1)
    found, stale = match.edges, match.stale
    # A row whose id fits no edge goes by its ends, but only to an edge that no other row names.
    is_named = np.isin(found.edges, found.edges[~stale[found.rows]])
    found = only(found, ~(stale[found.rows] & is_named))
    unsure, stray = _deal(labels, found, match.two_way, edges, rows), ~found.found

    if link.ends and (two_way := edges.two_way | either_way).any():
        # A two-way road that is listed in one direction only has that label in both.
        reverse = link.match(labels, finder, reverse=True)
        back = reverse.edges
        speaks = (either_way | ~match.one_way) & (stale | stray | ~reverse.stale)
        back = only(
            back, two_way[back.edges] & ~np.isin(back.edges, found.edges) & speaks[back.rows]
        )
        unsure |= _deal(labels, back, reverse.two_way, edges, rows) & stray
        stale, stray = stale | (stray & reverse.stale), stray & ~back.found

    unmatched = f"matches no edge of {edges.table.name}"
    if len(labels) and stray.all():
        raise InputError(f"{labels.where(0)} {unmatched}, and nor does any other row")
    problems = {
        f": its id is not that of the edge with those ends in {edges.table.name}; is it from an"
        " older map? Rows matched by their ends alone": stale & ~stray & ~unsure,
        f" {unmatched}; rows left unused": stray,
        " fits several parallel edges, which stay unknown; tell them apart by id or key. Rows left"
        " unused": unsure,
    }
    for problem, marked in problems.items():
        if marked.any():
            warn(f"{labels.where(int(marked.argmax()))}{problem}: {marked.sum()}")
    if link.ends is None:
        return rows, finder.backwards
    return rows, np.append(finder.nodes(labels.frame[link.ends[0]]), -1)[rows] != edges.tail


def _deal(labels: Table, found: Paths, two_way: Mask, edges: Edges, rows: Ints) -> Mask:
    """Put into ``rows`` the row of each edge ``found``. Gives the rows that fit too many."""
    sizes, first = found.lengths, np.append(found.edges, -1)[found.offsets[:-1]]
    alike = pd.Series(first).groupby([first, sizes])
    n_alike, place = alike.transform("size").to_numpy(), alike.cumcount().to_numpy()
    shared = two_way & (n_alike == 1)
    in_turn = found.found & (n_alike >= sizes)
    in_order = found.edges[np.lexsort((found.edges, found.rows))]
    step = np.arange(len(in_order)) - found.offsets[found.rows]
    dealt = shared[found.rows] | (
        in_turn[found.rows] & (step == (place % sizes.clip(1))[found.rows])
    )
    edge, row = in_order[dealt], found.rows[dealt]
    if (again := pd.Index(edge).duplicated()).any():
        raise InputError(
            f"{labels.where(row[again][0])}: a second label for the edge"
            f" {edges.describe(edge[again][0])}; keep one, or give readings over time with"
            " --observations"
        )
    rows[edge] = row
    return np.asarray(found.found & ~shared & ~in_turn)


def measurement_roles(
    table: Table, measured: str, used: Mapping[str, str], file: str
) -> dict[str, str]:
    """What each column of a table of measurements was taken for, given those that are ``used``.

    A column that is left, and looks as if it says what the measurements are, draws a warning.
    """
    sides = paired_columns(table.headers)
    used = {unit_column(table, measured) or "": "unit", **used}
    roles = {name: used.get(shared_name(name, sides), NOT_USED) for name in table.headers}
    spread = np.union1d(
        np.arange(min(len(table), _SAMPLE)), np.arange(0, len(table), 1 + len(table) // _SAMPLE)
    )
    for name in [name for name, role in roles.items() if role == NOT_USED]:
        roles[name] = unused_role(name, measured, table.headers)
        parts, sample = set(all_words(name)), table.frame[name].iloc[spread]
        if not {"direction", "from"} & {*roles.values()} and (
            may_give_direction(name) or holds_directions(sample)
        ):
            looks, remedy = "gives a direction", f"if so, give {naming(f'{file}.direction', name)}"
        elif parts <= {"unit", "units", "uom"} and parts and not unit_in(measured):
            looks, remedy = "gives a unit", "give the unit with --unit, or in the header"
        elif letters(name) in _VEHICLE_NAMES and len(cells.coded(sample)[1]) > 1:
            looks, remedy = "tells vehicles apart", "keep one kind's rows, or they are pooled"
        else:
            continue
        if cells.filled(sample).any():
            warn(f"{table.name}: {name} looks as if it {looks}, and is not used; {remedy}")
    return roles
