"""A network, with its predictions, as a torch-geometric ``Data``."""

from typing import Any

import numpy as np
import pandas as pd

from cia_graph.io.frames import attached_columns
from cia_graph.network.network import Network


class _EdgeList(list[Any]):
    """A list that a tensor can index, as the transforms that split edges expect."""

    def __getitem__(self, index: Any) -> Any:
        if getattr(index, "ndim", 0):
            return _EdgeList(np.fromiter(self, dtype=object)[index.numpy()])
        return super().__getitem__(index)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)  # So that a saved Data loads without this package.


def to_pyg(network: Network, edges: pd.DataFrame | None = None) -> Any:
    """The network as a ``torch_geometric.data.Data``.

    It has ``edge_index``; ``edge_label``, NaN where unknown; the features in ``edge_attr``, with
    categories one-hot, and their names in ``edge_attr_names``; ``pos``, ``zone`` and ``through``;
    and the user's ids in the lists ``node_id`` and ``edge_id``. ``label_name``, ``label_kind``,
    any units, ``usable`` and ``banned_turns`` let ``Network.from_pyg`` give the network back.

    Args:
        network: The network.
        edges: More attributes, with a row for each edge in order, as ``RoutePlanner.edges`` gives.

    Examples:
        >>> from cia_graph.synthetic.region import generate_region
        >>> to_pyg(generate_region(100)).edge_index.shape
        torch.Size([2, 100])
    """
    import torch
    from torch_geometric.data import Data

    data = Data(
        edge_index=torch.tensor(np.stack([network.tail, network.head])),
        edge_label=torch.tensor(network.label),
        num_nodes=network.n_nodes,
        node_id=network.node_ids.tolist(),
        edge_id=_EdgeList(network.edge_ids.tolist()),
        zone=torch.tensor(network.zone),
        through=torch.tensor(network.through),
    )
    if network.features.shape[1]:
        features = pd.get_dummies(network.features, prefix_sep="=")
        data.edge_attr = torch.tensor(features.to_numpy(dtype=np.float32))
        data.edge_attr_names = list(features.columns)
    notes = {"label_name": network.target, "label_kind": network.kind, "label_unit": network.unit}
    for name, note in (notes | {"length_unit": network.length_unit}).items():
        data[name] = note
    if network.usable is not None:
        data.usable = torch.tensor(network.usable)
    if network.destination_only is not None:
        data.destination_only = torch.tensor(network.destination_only)
    if network.banned_turns is not None:
        # In a dictionary, so that no transform takes it for an attribute of each edge.
        data.banned_turns = {"edges": network.banned_turns.tolist()}
    if network.coordinates is not None:
        data.pos = torch.tensor(network.coordinates)
    for name, column in attached_columns(network, edges).items():
        values = column.to_numpy()
        data[name] = torch.tensor(values) if values.dtype.kind in "biuf" else _EdgeList(values)
    return data
