"""Features made from the labels that are shown: what an edge's neighbours say of it."""

import numpy as np
from scipy import sparse

from cia_graph.arrays import Floats, Mask
from cia_graph.models.features.edges import Matrix
from cia_graph.models.features.line_graph import LineGraph

ROAD_HOPS = 4
AREA_HOPS = (2, 6)


class NeighbourLabels:
    """Summaries of the shown labels around each edge. A label not shown enters none of them."""

    def __init__(self, graph: LineGraph, use: Floats) -> None:
        self._relations = graph.relations
        self._log_use = np.log(use + 0.02).astype(np.float32)
        touching = graph.touching()
        share = 1 / np.maximum(touching.sum(axis=1), 1)
        self._diffusion = (sparse.diags_array(share) @ touching).astype(np.float32)

    def __call__(self, values: Floats, shown: Mask) -> Matrix:
        """One row an edge. ``values`` are standardised labels."""
        # A weighted sum of these columns, over its last one, is a mean of the shown edges.
        own = np.zeros((len(values), 3), dtype=np.float32)
        own[shown, 0] = np.clip(values[shown], -6, 6)
        own[shown, 1] = self._log_use[shown]
        own[shown, 2] = 1
        sums = {name: matrix @ own for name, matrix in self._relations.items()}
        for name in ("straight before", "straight after"):
            sums[name] = self._nearest_along(self._relations[name], own)
        road = sums["straight before"] + sums["straight after"]
        sums["opposite road"] = self._relations["reverse"] @ road
        spread = own
        for hop in range(1, AREA_HOPS[-1] + 1):
            spread = self._diffusion @ spread
            if hop in AREA_HOPS:
                sums[f"area {hop}"] = spread

        columns = []
        for total in sums.values():
            weight = total[:, 2]
            inverse = 1 / (weight + np.float32(1e-3))
            busier = (self._log_use * weight - total[:, 1]) * inverse
            columns += [total[:, 0] * inverse, busier / 2, np.sqrt(weight)]
        return np.column_stack(columns)

    @staticmethod
    def _nearest_along(step: sparse.csr_array, own: Matrix) -> Matrix:
        """The first shown edge along the road, weighted down by its distance."""
        found: Matrix = step @ own
        fade = (1 - own[:, 2:]) / 2
        for _ in range(ROAD_HOPS - 1):
            found = step @ (own + fade * found)
        return found
