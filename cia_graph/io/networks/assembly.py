"""From a format's tables and facts to a Network. Every format comes through here."""

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.networks.computed import computed_from, warn_if_computed
from cia_graph.io.networks.directions import paired_columns, shared_name
from cia_graph.io.networks.edges import Edges, directed_edges, edge_roles
from cia_graph.io.networks.features import choose_features
from cia_graph.io.networks.labels import Labels, label_table, measured_columns, read_labels
from cia_graph.io.networks.periods import check_one_row_a_link, rows_of_period
from cia_graph.io.networks.roads import build_roads, usable_column
from cia_graph.io.networks.source import BOTH_DIRECTIONS, Source, listed, with_defaults
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network, NetworkOptions


def measurement_groups(
    edges: Edges, labels: Labels, group: str | None
) -> tuple[Ints | None, str | None]:
    """Codes for the edges that share a measurement, and the column that says so."""
    n_edges, column = len(edges.tail), None
    # The edges of one row share its label without being told to.
    own = np.where(labels.measurement >= 0, labels.measurement, -1 - edges.row)
    keys = [own] if edges.two_way.any() or pd.Index(own).has_duplicates else []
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


def build_network(
    source: Source, labels: Table | None, options: NetworkOptions, *, name: str = "network"
) -> Network:
    """The network that ``source`` describes, with any ``labels`` that the user gave."""
    options = _with_stated_options(source, options, labelled=labels is not None)
    separate = label_table(source, labels, options)
    _check_named([source.edges, source.nodes, labels or source.labels], options)
    edges = _edges(source, separate, options)
    options = _by_shared_names(options, edges)
    named = {**source.columns, **(options.get("columns") or {})}

    roads = build_roads(source, edges, named, options, name)
    found = read_labels(source, edges, separate, roads.lengths_in_metres(), options)
    group, group_column = measurement_groups(edges, found, options.get("group"))
    own = found.header if found.in_edge_table else None
    if own in [edges.table.require(name) for name in listed(options, "include")]:
        raise InputError(f"{own} is the label, so it cannot be a feature too")
    taken = [*edges.roles.values(), own, group_column, usable_column(edges.table, named)]
    features, set_aside = choose_features(
        edges.table,
        found.values,
        set(filter(None, taken)),
        source.set_aside,
        options | {"columns": named},
    )
    if separate and not own:
        beside = measured_columns(separate, options.get("columns") or {})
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
        set_aside=set_aside,
        computed_from=source.computed.get(own or "") or computed_from(edges.table, found, roads),
    )
    warn_if_computed(network)
    return _where_log_exists(network, found.has_log)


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


def _edges(source: Source, separate: Table | None, options: NetworkOptions) -> Edges:
    table, named = source.edges, {**source.columns, **(options.get("columns") or {})}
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


def _check_named(given: list[Table | None], options: NetworkOptions) -> None:
    tables = [table for table in given if table]
    for role, name in (options.get("columns") or {}).items():
        if not any(table.find(name) or name in paired_columns(table.headers) for table in tables):
            have = "; ".join(f"{table.name} has {table.listing()}" for table in tables)
            raise InputError(f"no column {name!r} to use as {role}: {have}")


def _where_log_exists(network: Network, has_log: Mask) -> Network:
    if not has_log.any():
        raise InputError(f"{network.name}: {network.target} leaves no edge, as every value is 0")
    if has_log.all():
        return network
    message = f"{network.name}: 0 has no logarithm; edges left out: {(~has_log).sum():,}"
    warnings.warn(message, DataWarning, stacklevel=2)
    return network.subnetwork(has_log)
