"""From the turns that a format lists between rows, to the pairs of edges that no route takes."""

import warnings

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import DataWarning
from cia_graph.io.build.edges import Edges
from cia_graph.io.build.source import Turns
from cia_graph.network.ids import IdFinder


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
        warnings.warn(
            f"{edges.table.name}: {n_lost:,} of {len(listed):,} listed turns cannot be obeyed, as"
            " their links are not there or do not meet at their node",
            DataWarning,
            stacklevel=2,
        )
    if turns.allowed is not None:
        every = arriving[arriving["node"].isin(found["node"])].merge(leaving)
        allowed = found[turns.allowed[found["turn"]]]
        every = every.merge(allowed, how="left")
        found = every[every["turn"].isna()]
    pairs = np.unique(found[["into", "out"]].to_numpy(dtype=np.int64), axis=0)
    return pairs if len(pairs) else None
