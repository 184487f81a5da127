"""Cheapest paths, by a customizable contraction hierarchy (Dibbelt, Strasser and Wagner 2016).

``topology`` turns a network into a plain graph, ``dissection`` orders its vertices and
``hierarchy`` adds the shortcuts. None of that depends on the costs, so it is done once.
``hierarchy`` also weights the shortcuts under one set of costs, and ``search`` finds the paths.
Start at ``router``, which chooses between all that and a plain Dijkstra's search.
``between_spots`` extends either to trips that start or end along a road.
"""

from cia_graph.network.routing.router import Router
from cia_graph.network.routing.topology import pack_order, restore_order

__all__ = ["Router", "pack_order", "restore_order"]
