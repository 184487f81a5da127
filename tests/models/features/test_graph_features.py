import numpy as np
import pandas as pd

from cia_graph import Network
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.features.line_graph import LineGraph, NeighbourLabels, patches


def test_relations_at_a_junction():
    steps = ["wo", "ow", "oe", "on", "so"]
    edges = pd.DataFrame([list(step) for step in steps], columns=["source", "target"])
    nodes = pd.DataFrame(
        {"id": list("owens"), "x": [0, -900, 900, 0, 0], "y": [0, 0, 0, 900, -900]}
    )
    relations = LineGraph.of(Network.from_frames(edges, nodes)).relations
    related = {name: {steps[e] for e in matrix[[0]].indices} for name, matrix in relations.items()}
    assert related == {
        "reverse": {"ow"},
        "before": set(),
        "after": {"oe", "on"},
        "straight before": set(),
        "straight after": {"oe"},
        "fork": set(),
        "merge": {"so"},
    }


def test_a_label_that_is_not_shown_enters_no_feature(town):
    features, rng = EdgeFeatures.of(town), np.random.default_rng(0)
    summaries, shown = NeighbourLabels(features.graph, features.use), rng.random(town.n_edges) < 0.5
    changed = np.where(shown, town.label, 99.0)
    np.testing.assert_array_equal(summaries(town.label, shown), summaries(changed, shown))


def test_patches_hold_each_edge_once_with_its_neighbours(town):
    graph = LineGraph.of(town)
    found = patches(graph, 100)
    cores = [patch.edges[: patch.n_core] for patch in found]
    assert sorted(np.concatenate(cores)) == list(range(town.n_edges))
    assert max(map(len, cores)) <= 100
    for patch, edges in zip(found, cores, strict=True):
        assert set(graph.touching()[edges].indices) <= set(patch.edges)
