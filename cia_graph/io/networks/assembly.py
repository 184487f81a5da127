"""From a format's tables and facts to a Network. Every format comes through here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.access import (
    CLOSED,
    DESTINATION,
    described_use,
    edge_access,
    may_limit,
    usable_column,
)
from cia_graph.io.networks.cost_column import empty_cost_column
from cia_graph.io.networks.costs import COST_NAMES, names_a_measurement, unit_in_column
from cia_graph.io.networks.directions import (
    BACKWARD,
    may_give_direction,
    paired_columns,
    shared_name,
    worded_ways,
)
from cia_graph.io.networks.edges import Edges, directed_edges, edge_roles
from cia_graph.io.networks.features import as_numbers, choose_features, feature_column
from cia_graph.io.networks.label_table import label_table, measured_columns
from cia_graph.io.networks.labels import Labels, computed_from, read_labels, warn_if_computed
from cia_graph.io.networks.nodes import (
    are_degrees,
    between_nodes,
    drawn_lines,
    is_degrees,
    read_nodes,
)
from cia_graph.io.networks.periods import check_one_row_a_link, rows_of_period
from cia_graph.io.networks.source import (
    BOTH_DIRECTIONS,
    TOLL_MARKS,
    Source,
    Turns,
    listed,
    with_defaults,
)
from cia_graph.io.networks.streets import read_street_names
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import EDGE_ID_NAMES, NOT_USED, OFF_GROUND_NAMES, named_in, unit_in
from cia_graph.io.tables.table import Table, check_named, naming
from cia_graph.network.ids import IdFinder
from cia_graph.network.network import DOUBTED_LABEL, EMPTY_LABEL, Network, NetworkOptions
from cia_graph.network.units import METRES, unit_named


def build_network(
    source: Source, labels: Table | None, options: NetworkOptions, *, name: str = "network"
) -> Network:
    """The network that ``source`` describes, with any ``labels`` that the user gave."""
    options = _with_stated_options(source, options, labelled=labels is not None)
    separate = label_table(source, labels, options)
    _check_named(source, labels, options)
    edges = _edges(source, separate, options)
    options = _by_shared_names(options, edges)
    named = _named(source, edges.table, options)

    access, obeyed = edge_access(source, edges, named, options)
    roads = build_roads(source, edges, access, named, options, name)
    found = read_labels(source, edges, separate, roads, options)
    if found.closed is not None and found.closed.any():
        roads = replace(roads, usable=(access > CLOSED) & ~found.closed)
    group, group_column = measurement_groups(edges, found, options.get("group"))
    label_column = found.header if found.in_edge_table else None
    if label_column in [edges.table.require(name) for name in listed(options, "include")]:
        raise InputError(f"{label_column} is the label, so it cannot be a feature too")
    taken = [*edges.roles.values(), label_column, group_column, usable_column(edges.table, named)]
    taken += [name for name in obeyed if name == "destination_only"] + ["off_ground"]
    features, set_aside, as_features = choose_features(
        edges.table,
        found.values,
        set(filter(None, taken)),
        source.set_aside,
        options | {"columns": named},
    )
    roles = {name: f"not used: {reason}" for name, reason in set_aside.items()} | as_features
    roles |= source.set_aside
    known = {column: role for role, column in edges.roles.items()} | dict.fromkeys(obeyed, "access")
    uses = [(edges.direction, "direction"), (group_column, "group"), (label_column, "label")]
    known |= {column: role for column, role in uses if column}
    if not np.isfinite(found.values).any():
        free = [
            name
            for name in edges.table.headers
            if name == label_column or names_a_measurement(name)
        ]
        free = [name for name in free if name == label_column or name in set_aside]
        if empty := empty_cost_column(edges.table, free):
            known[empty] = EMPTY_LABEL
    if found.doubt:
        known[edges.table.first_of(COST_NAMES) or ""] = f"{DOUBTED_LABEL}{found.doubt}"
    _warn_of_unobeyed(source, edges, {*known, *source.set_aside}, options)
    street_names, naming_streets = read_street_names(
        edges.table, named, [*edges.roles.values(), label_column]
    )
    for column in naming_streets:
        roles[column] = "street name, and a feature" if column in as_features else "street name"
    tolled, toll_column = _tolled(edges.table, named)
    if toll_column and toll_column not in as_features:
        roles[toll_column] = TOLL_MARKS["toll"]
    roles |= known
    if (ids := edges.roles.get("id")) and ids not in (
        named.get("id"),
        edges.table.first_of(EDGE_ID_NAMES),
    ):
        set_aside[ids] = "an id"
    if separate and not label_column:
        beside = measured_columns(separate, options)
        beside = [name for name in beside if name not in (*features, found.header)]
        set_aside |= dict.fromkeys(beside, "an outcome: given with the labels")
    network = replace(
        roads,
        label=found.values,
        target=found.target,
        kind=found.kind,
        unit=found.unit,
        volume=found.volume,
        group=group,
        features=features,
        street_names=street_names,
        tolled=tolled,
        set_aside=set_aside,
        column_roles=_column_roles(source, edges, found, roles, named),
        computed_from=source.computed.get(label_column or "")
        or computed_from(edges.table, found, roads),
    )
    warn_if_computed(network)
    return _where_log_exists(network, found.has_log)


def banned_turns(turns: Turns | None, edges: Edges) -> Ints | None:
    """Pairs of edge positions, one a row; None if no turn is banned."""
    if turns is None:
        return None
    position = np.arange(len(edges.row))
    arriving = pd.DataFrame({"first": edges.row, "node": edges.head, "into": position})
    leaving = pd.DataFrame({"second": edges.row, "node": edges.tail, "out": position})
    listed = pd.DataFrame({"first": turns.first, "second": turns.second}).reset_index(names="turn")
    if turns.via is not None:
        listed["node"] = IdFinder(edges.node_ids).positions(turns.via)
    found = listed.merge(arriving).merge(leaving)
    if n_lost := len(listed) - found["turn"].nunique():
        warn(
            f"{edges.table.name}: {n_lost:,} of {len(listed):,} listed turns cannot be obeyed, as"
            " their links are not there or do not meet at their node"
        )
    if turns.allowed is not None:
        every = arriving[arriving["node"].isin(found["node"])].merge(leaving)
        allowed = found[turns.allowed[found["turn"]]]
        every = every.merge(allowed, how="left")
        found = every[every["turn"].isna()]
    pairs = np.unique(found[["into", "out"]].to_numpy(dtype=np.int64), axis=0)
    return pairs if len(pairs) else None


def build_roads(
    source: Source,
    edges: Edges,
    access: Ints,
    named: Mapping[str, str],
    options: NetworkOptions,
    name: str,
) -> Network:
    """The network with no labels, and with its lengths as the only feature."""
    lines = drawn_lines(edges.table) if source.geometry is None else None
    if source.geometry is not None:
        lines = source.geometry.take(edges.row, edges.backwards)
    elif lines is not None:
        lines = lines.take(np.arange(len(lines)), edges.backwards)
    nodes = read_nodes(source, edges, lines, named)
    places, crs = nodes.coordinates, source.crs
    if lines is not None:
        lines = between_nodes(lines, places[edges.tail], places[edges.head])

    placed, declared = not np.isnan(places).all(), source.geographic
    declared = is_degrees(crs) if declared is None else declared
    stated = declared if options.get("geographic") is None else options["geographic"]
    geographic = placed and are_degrees(places, stated, named=nodes.in_degrees, network=name)
    lengths, length_unit = _lengths(source, edges.table, named, options)
    return Network(
        node_ids=edges.node_ids,
        edge_ids=edges.ids,
        tail=edges.tail,
        head=edges.head,
        label=np.full(len(edges.tail), np.nan),
        target="cost",
        kind="cost",
        features=lengths,
        length_unit=length_unit,
        zone=nodes.zone,
        through=nodes.through,
        coordinates=places if placed else None,
        geographic=geographic,
        crs=crs if placed and declared in (None, geographic) else None,
        geometry=lines,
        usable=access > CLOSED if CLOSED in access else None,
        use=described_use(source, edges.table, named, options),
        destination_only=access == DESTINATION if DESTINATION in access else None,
        off_ground=_off_ground(edges.table),
        backwards=_backwards(edges, named),
        banned_turns=banned_turns(source.turns, edges),
        name=name,
    )


def _off_ground(table: Table) -> Mask | None:
    """The tunnels and bridges, by any column that marks them."""
    found = np.zeros(len(table), dtype=bool)
    for column in filter(None, (table.first_of([name]) for name in OFF_GROUND_NAMES)):
        codes, texts = cells.coded(table.frame[column])
        if "flags" in column.casefold():  # Overture's
            marked = np.array(["is_tunnel" in text or "is_bridge" in text for text in texts])
        else:
            unset = cells.truths(pd.Series(texts, dtype=object))[0] == 0
            marked = np.array([text.casefold() not in cells.MISSING for text in texts]) & ~unset
        found |= marked[codes]
    return found if found.any() else None


def _tolled(table: Table, named: Mapping[str, str]) -> tuple[Mask | None, str | None]:
    """The toll roads, and their column. It may hold amounts, or "yes", which is no feature."""
    if (column := feature_column(table, "toll", table.headers, named)) is None:
        return None, None
    codes, texts = cells.coded(table.frame[column])
    # Ways that were merged have a list, and a toll if any of them has.
    items = pd.Series([cells.items(text) for text in texts], dtype=object).explode()
    amounts, (truths, unreadable) = as_numbers(items), cells.truths(items)
    if (unreadable & np.isnan(amounts)).any() and not ((amounts > 0) | (truths == 1)).any():
        return None, None
    paid = np.bincount(items.index, (amounts > 0) | (truths == 1)) > 0
    return paid[codes], column


def _backwards(edges: Edges, named: Mapping[str, str]) -> Mask | None:
    """The edges that run against their links, even if their rows have their ends turned."""
    backwards = edges.backwards
    if column := edges.table.role("direction", named):
        backwards = (
            backwards | (worded_ways(edges.table.frame[column]) == BACKWARD) & ~edges.two_way
        )
    return backwards if backwards.any() else None


def _lengths(
    source: Source, table: Table, named: Mapping[str, str], options: NetworkOptions
) -> tuple[pd.DataFrame, str | None]:
    """A frame with any lengths, and their unit if it is known."""
    excluded = {table.find(name) for name in listed(options, "exclude")}
    among = [name for name in table.headers if name not in excluded]
    if (column := feature_column(table, "length", among, named)) is None:
        return pd.DataFrame(), None
    in_header = unit_in(column) if unit_in(column) in METRES else None
    unit = unit_named(options.get("length_unit") or "") or in_header
    unit = (
        unit
        or unit_in_column(table, column, METRES)
        or source.units.get(column)
        or source.length_unit
    )
    lengths = as_numbers(table.frame[column])
    plain = cells.numbers(table.frame[column])[0]
    if (np.isfinite(lengths) & np.isnan(plain)).any() and unit != "m":
        # Cells such as "1.2 km" were brought to metres, and the rest were not.
        unit = "m" if np.isnan(plain).all() else None
    return pd.DataFrame({"length": lengths}), unit


def measurement_groups(
    edges: Edges, labels: Labels, group: str | None
) -> tuple[Ints | None, str | None]:
    """Codes for the edges that share a measurement, and the column that says so."""
    n_edges, column = len(edges.tail), None
    # The edges of one row share its label without being told to.
    measured_as = np.where(labels.measurement >= 0, labels.measurement, -1 - edges.row)
    keys = [measured_as] if edges.two_way.any() or pd.Index(measured_as).has_duplicates else []
    if group == BOTH_DIRECTIONS:
        low, high = np.minimum(edges.tail, edges.head), np.maximum(edges.tail, edges.head)
        keys.append(low * len(edges.node_ids) + high)
    elif group is not None:
        column = edges.table.require(group)
        values = edges.table.frame[column]
        alone = -1 - np.arange(n_edges)
        keys.append(np.where(cells.filled(values), pd.factorize(cells.texts(values))[0], alone))
    if not keys:
        return None, None
    return _merge(keys), column


def _merge(keys: list[Ints]) -> Ints:
    """Codes from 0 that are equal wherever a chain of equal keys joins two edges."""
    n_edges = len(keys[0])
    firsts = []
    for key in keys:
        _, first, code = np.unique(key, return_index=True, return_inverse=True)
        firsts.append(first[code])
    pairs = np.tile(np.arange(n_edges), len(keys)), np.concatenate(firsts)
    links = sparse.coo_array((np.ones(len(pairs[0])), pairs), shape=(n_edges, n_edges))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def _with_stated_options(
    source: Source, options: NetworkOptions, *, labelled: bool
) -> NetworkOptions:
    """What a format says of its own label holds only if that is the label in use."""
    defaults, target = source.defaults, options.get("target")
    label = source.edges.find(target) if target else None if labelled else defaults.get("target")
    stated: dict[str, Any] = dict(defaults)
    if label != defaults.get("target"):
        stated = {key: stated[key] for key in stated.keys() - {"target", "kind", "unit"}}
    for key in ("include", "categorical"):
        stated[key] = [name for name in listed(defaults, key) if name != label]
    return with_defaults(options, cast(NetworkOptions, stated))


def _named(source: Source, edges: Table, options: NetworkOptions) -> dict[str, str]:
    """The columns named for the network, but for those that only another file has."""
    tables, sides = [edges, source.nodes or edges], paired_columns(edges.headers)
    named = named_in("network", options.get("columns")).items()
    applicable = {
        role: name for role, name in named if name in sides or any(t.find(name) for t in tables)
    }
    return {**source.columns, **applicable}


def _edges(source: Source, separate: Table | None, options: NetworkOptions) -> Edges:
    table, named = source.edges, _named(source, source.edges, options)
    kept = np.arange(len(table))
    if separate is None:
        kept = rows_of_period(table, options.get("period"), named)
    if source.directions != "listed":
        ignored = [table.find(name) or "" for name in listed(options, "exclude")]
        check_one_row_a_link(table.take(kept), edge_roles(table, named), ignored)
    return directed_edges(source, kept, named, options)


def _by_shared_names(options: NetworkOptions, edges: Edges) -> NetworkOptions:
    """The options, in which either column of a pair now stands for the pair."""
    renamed = options.copy()
    for key in ("exclude", "include", "categorical"):
        renamed[key] = [shared_name(name, edges.sides) for name in listed(options, key)]
    roles = options.get("columns") or {}
    renamed["columns"] = {role: shared_name(name, edges.sides) for role, name in roles.items()}
    return renamed


def _check_named(source: Source, labels: Table | None, options: NetworkOptions) -> None:
    tables = {"network": [source.edges, source.nodes], "labels": [labels or source.labels]}
    given = {file: [table for table in of_file if table] for file, of_file in tables.items()}
    pairs = {
        name for of_file in given.values() for t in of_file for name in paired_columns(t.headers)
    }
    columns = options.get("columns") or {}
    check_named({key: name for key, name in columns.items() if name not in pairs}, given)


def _warn_of_unobeyed(
    source: Source, edges: Edges, known: set[str], options: NetworkOptions
) -> None:
    """A column that looks as if it limits travel must not pass for just another feature."""
    table = edges.table
    chosen = listed(options, "exclude") + listed(options, "include")
    known = known | {table.find(name) or "" for name in chosen}
    for column in (name for name in table.headers if name not in known):
        if may_limit(table, column, options):
            looks = "limits access"
            remedy = f"if it is yes where routes may go, give {naming('usable', column)}"
        elif may_give_direction(column) and source.directions != "listed" and not edges.direction:
            looks = "gives a direction"
            remedy = f"if it holds F, T and B, give {naming('network.direction', column)}"
        else:
            continue
        if cells.filled(table.frame[column]).any():
            warn(
                f"{table.name}: {column} looks as if it {looks}, and is not obeyed; {remedy}, and"
                f" otherwise name it in --include or --exclude"
            )


def _column_roles(
    source: Source, edges: Edges, labels: Labels, roles: Mapping[str, str], named: Mapping[str, str]
) -> dict[str, dict[str, str]]:
    """What each column of each table was taken for. ``roles`` has those of the edges' table."""
    headers = source.edges.without(source.added).headers
    shared = {name: roles.get(shared_name(name, edges.sides), NOT_USED) for name in headers}
    found = {source.edges.name: shared}
    if (nodes := source.nodes) is not None and len(nodes):
        by_column = {
            nodes.role(role, named): role for role in ("through", "zone", "y", "x", "node")
        }
        title = nodes.name if nodes.name not in found else f"{nodes.name}, nodes"
        found[title] = {name: by_column.get(name, NOT_USED) for name in nodes.headers}
    return found | labels.column_roles


def _where_log_exists(network: Network, has_log: Mask) -> Network:
    if not has_log.any():
        raise InputError(f"{network.name}: {network.target} leaves no edge, as every value is 0")
    if has_log.all():
        return network
    message = f"{network.name}: 0 has no logarithm; edges left out: {(~has_log).sum():,}"
    warn(message)
    return network.subnetwork(has_log)
