import numpy as np
import pytest

from cia_graph import InputError
from cia_graph.network.paths import Paths
from cia_graph.planning.error_model import ErrorModel, link_factors


def test_shares_are_the_rows_of_the_dense_covariance(planner):
    route = planner.route(1, 150)
    links, edges = planner.explain(route), route.edge_positions
    picks = np.eye(planner.network.n_edges)[edges]
    dense = planner._evidence.errors.covariance(picks, picks, planner.edges()["scale"].to_numpy())
    assert links["share"].tolist() == pytest.approx(dense.sum(axis=1) / dense.sum())
    assert links["edge"].tolist() == route.edges
    assert links["removable"].tolist() == (~planner.network.known[edges]).tolist()
    assert 0 < links["removable"].sum() < len(links)


def test_an_old_models_lags_are_shared_out_too(town):
    model = ErrorModel(link_factors(town), np.array([0, 0, 0, 0, 0.1]), np.array([0.9, 0.2, 0.1]))
    for scales in (np.array([1.0, 2, 0, 3]), np.array([2.0])):
        edges = np.arange(len(scales))
        assert model.contributions(edges, scales).sum() == pytest.approx(
            model.along(Paths.from_lists([edges]), scales)[0]
        )


def test_an_exact_route_has_nothing_to_explain(diamond):
    assert diamond.explain(diamond.route("s", "u"))["share"].tolist() == [0, 0, 0]
    assert diamond.explain(diamond.route("s", "s")).empty


def test_only_a_route_of_this_network_is_explained(diamond, planner):
    with pytest.raises(InputError, match="explain needs a Route"):
        diamond.explain(list("sat"))
    with pytest.raises(InputError, match="not on"):
        diamond.explain(planner.route(1, 150))


def test_a_timed_routes_lasting_share_is_that_of_its_links(timed):
    route = timed.route(1, 150, depart="2025-04-01 08:00")
    links = timed.explain(route)
    assert links["share"].sum() == pytest.approx(1)
    assert links["lasting_share"].sum() == pytest.approx(route.lasting_share, abs=1e-6)
    assert not links["removable"].all()
