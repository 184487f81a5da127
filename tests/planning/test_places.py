import pandas as pd
import pytest
from sklearn.base import clone

from cia_graph import InputError, Network, RoutePlanner, UnknownNodeError


@pytest.fixture(scope="module")
def street():
    """Three nodes along the 56th parallel, 622 m apart."""
    edges = pd.DataFrame({"edge": ["a", "b"], "source": [1, 2], "target": [2, 3], "cost": [10, 20]})
    nodes = pd.DataFrame({"id": [1, 2, 3], "lon": [10.0, 10.01, 10.02], "lat": 56.0})
    return RoutePlanner().fit(Network.from_frames(edges, nodes))


def test_an_end_may_be_a_point(street):
    route = street.route((10.0, 56.001), 3)
    assert (route.nodes, route.target_distance) == ([1, 2, 3], 0)
    assert route.source_distance == pytest.approx(111.2, abs=0.5)
    with pytest.raises(UnknownNodeError, match="swapped"):
        street.route((56.0, 10.0), 3)


def test_a_far_point_is_one_rows_status(street):
    points = {"origin_x": [10.0, 11.0], "origin_y": 56, "destination_x": 10.02, "destination_y": 56}
    rows = street.routes(pd.DataFrame(points))
    assert rows["status"].tolist() == ["ok", "unknown_node"]
    assert rows["estimate"][0] == 30


def test_paths_may_be_edges_or_nodes(street):
    for paths in ({"edges": ["a b", "b"]}, {"nodes": ["1 2 3", [2, 3]]}):
        rows = street.intervals(pd.DataFrame(paths, index=["x", "y"]))
        assert rows["estimate"].to_dict() == {"x": 30, "y": 20}
    with pytest.raises(InputError, match=r"path 2: .*edge a does not follow b"):
        street.intervals(pd.DataFrame({"edges": ["a", "b a"]}))


def test_a_clone_has_the_options_and_not_the_fit(planner):
    other = clone(planner).set_params(n_folds=3)
    assert other.get_params() == planner.get_params() | {"n_folds": 3}
    assert "not fitted" in repr(other)
