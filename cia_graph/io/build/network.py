"""From tables of edges, nodes and labels to a Network. Every format comes through here."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cia_graph.arrays import Ints
from cia_graph.errors import DataWarning, InputError
from cia_graph.io.build.edges import Edges, directed_edges
from cia_graph.io.build.features import choose_features
from cia_graph.io.build.join import choose_period, measured_columns
from cia_graph.io.build.labels import Labels, read_labels
from cia_graph.io.build.nodes import looks_geographic, read_nodes
from cia_graph.io.build.options import BOTH_DIRECTIONS, NetworkOptions, check_options
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table
from cia_graph.network.network import Network


def build_network(
    edge_table: Table,
    node_table: Table | None,
    label_table: Table | None,
    options: NetworkOptions,
    *,
    name: str = "network",
) -> Network:
    """The network that these tables describe."""
    check_options(options)
    named = options.get("columns") or {}
    _check_named([table for table in (edge_table, node_table, label_table) if table], options)
    if label_table is None:
        edge_table = choose_period(edge_table, options.get("period"), named)
    edges = directed_edges(edge_table, named, undirected=options.get("undirected", False))
    labels = read_labels(edges, label_table, options)
    nodes = read_nodes(node_table, edges, named)
    group, group_column = _groups(edges, labels, options.get("group"))

    taken = [*edges.roles.values(), labels.column, group_column]
    features, set_aside = choose_features(edges.table, labels, set(filter(None, taken)), options)
    if label_table and labels.column is None:
        beside = [name for name in measured_columns(label_table, named) if name not in features]
        beside = [name for name in beside if name != label_table.find(labels.target)]
        set_aside |= dict.fromkeys(beside, "an outcome: given with the labels")

    placed = not np.isnan(nodes.coordinates).all()
    geographic = options.get("geographic")
    if geographic is None:
        geographic = placed and looks_geographic(nodes.coordinates, declared=nodes.in_degrees)
    elif geographic and (np.abs(nodes.coordinates) > (180, 90)).any():
        message = f"{name}: the coordinates are too large to be longitude and latitude"
        warnings.warn(f"{message}, so they are taken as projected", DataWarning, stacklevel=2)
        geographic = False
    network = Network(
        node_ids=edges.node_ids,
        edge_ids=edges.ids,
        tail=edges.tail,
        head=edges.head,
        label=labels.values,
        target=labels.target,
        kind=labels.kind,
        features=features,
        zone=nodes.zone,
        through=nodes.through,
        coordinates=nodes.coordinates if placed else None,
        geographic=placed and geographic,
        volume=labels.volume,
        group=group,
        set_aside=set_aside,
        name=name,
    )
    if not labels.usable.any():
        raise InputError(f"{name}: {labels.target} leaves no edge, as every value is 0")
    if labels.usable.all():
        return network
    message = f"{name}: 0 has no logarithm; edges left out: {(~labels.usable).sum():,}"
    warnings.warn(message, DataWarning, stacklevel=2)
    return network.subnetwork(labels.usable)


def _check_named(tables: list[Table], options: NetworkOptions) -> None:
    for role, name in (options.get("columns") or {}).items():
        if not any(table.find(name) for table in tables):
            have = "; ".join(f"{table.name} has {table.listing()}" for table in tables)
            raise InputError(f"no column {name!r} to use as {role}: {have}")


def _groups(edges: Edges, labels: Labels, group: str | None) -> tuple[Ints | None, str | None]:
    """Codes for the edges that share a measurement, and the column that says so."""
    n_edges, column = len(edges.tail), None
    # The two edges of one row share its label without being told to.
    keys = [np.where(labels.row >= 0, labels.row, -1 - edges.row)] if edges.two_way.any() else []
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
