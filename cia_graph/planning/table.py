"""What is predicted of every edge."""

from dataclasses import dataclass

from cia_graph.arrays import Floats


@dataclass(frozen=True, eq=False)
class EdgeTable:
    """A centre and a scale for each edge. An edge whose label was shown has it, with scale 0."""

    centre: Floats
    scale: Floats
