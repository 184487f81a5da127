"""A network's edges and nodes as frames: what every format is written from."""

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.network.network import Network


def edge_frame(network: Network, edge_values: pd.DataFrame | None = None) -> pd.DataFrame:
    """One row for each edge: its id, ends, label and features, then any ``edge_values``."""
    columns = {
        "edge_id": network.edge_ids,
        "source": network.node_ids[network.tail],
        "target": network.node_ids[network.head],
    }
    # Beside a model's estimates, an empty column of labels would only mislead.
    if edge_values is None or network.known.any():
        columns[label_header(network)] = network.label
    for name in ("volume", "group", "usable"):
        if (values := getattr(network, name)) is not None:
            columns.setdefault(name, values)
    for name, values in network.features.items():
        columns[f"{name} (feature)" if name in columns else name] = values.array
    columns |= {name: new.array for name, new in attached_columns(network, edge_values).items()}
    return pd.DataFrame(columns)


def attached_columns(network: Network, edge_values: pd.DataFrame | None) -> dict[str, pd.Series]:
    """The columns that ``edge_values`` adds, once its rows are seen to be the network's edges."""
    if edge_values is None:
        return {}
    if len(edge_values) != network.n_edges:
        raise InputError(f"{len(edge_values)} rows of values for {network.n_edges} edges")
    for end, nodes in (("source", network.tail), ("target", network.head)):
        if end in edge_values and (network.node_positions(edge_values[end]) != nodes).any():
            raise InputError("the rows of values are not in the order of the network's edges")
    own = ("edge", "edge_id", "source", "target")
    return {name: values for name, values in edge_values.items() if name not in own}


def node_frame(network: Network) -> pd.DataFrame:
    """One row for each node: its id, any coordinates, and how routes may use it."""
    columns = {"id": network.node_ids}
    if network.coordinates is not None:
        columns |= dict(zip("xy", network.coordinates.T, strict=True))
    return pd.DataFrame(columns | {"zone": network.zone, "through": network.through})


def label_header(network: Network) -> str:
    """The label's column in what is written, which must not be taken for an end."""
    return "label" if network.target in ("edge_id", "source", "target") else network.target
