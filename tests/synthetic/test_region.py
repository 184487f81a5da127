import networkx as nx
import numpy as np
import pytest

from cia_graph.errors import InputError
from cia_graph.synthetic.region import generate_region


@pytest.mark.parametrize("n_edges", [100, 110, 1_234, 10_000])
def test_it_is_connected_and_of_the_size_asked(n_edges):
    region = generate_region(n_edges)
    graph = nx.DiGraph(zip(region.tail, region.head, strict=True))
    assert (len(graph), len(graph.edges)) == (region.n_nodes, n_edges)
    assert nx.is_strongly_connected(graph)


def test_congestion_is_alike_on_links_that_meet():
    region = generate_region(10_000)
    delay = np.log(region.label / region.features["free_flow_time"].to_numpy())
    leaving = np.empty(region.n_nodes)
    leaving[region.tail] = delay
    assert delay.min() >= 0
    assert np.corrcoef(delay, leaving[region.head])[0, 1] > 0.4


@pytest.mark.parametrize("n_edges", [10, 1_001])
def test_impossible_sizes_are_refused(n_edges):
    with pytest.raises(InputError, match="even and at least 100"):
        generate_region(n_edges)
