from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from cia_graph import RoutePlanner, memory
from cia_graph.errors import CoverageWarning, InputError
from cia_graph.network.routing.search import HierarchySearch
from cia_graph.planning import matrix
from cia_graph.synthetic.traffic import generate_journeys, generate_readings

SOURCES, TARGETS = [5, 150, 5, 77, "nowhere", 31], [*range(1, 200, 4), 150, 150, -3]


@pytest.fixture(scope="module")
def awkward(town, hide):
    """With zones, banned turns, and a node that nothing reaches."""
    rng = np.random.default_rng(0)
    turns = np.argwhere(town.head[:, None] == town.tail)
    return replace(
        hide(town, 0.3),
        through=~town.node_ids.isin([5, 9, 40]),
        usable=town.node_ids[town.head] != 13,
        banned_turns=turns[rng.random(len(turns)) < 0.05],
    )


def assert_equals_routes(planner, sources, targets, **options):
    found = planner.matrix(sources, targets, **options)
    routes = planner.routes(list(product(sources, targets)), **options)
    pd.testing.assert_frame_equal(found, routes.drop(columns=["nodes", "edges"]), rtol=1e-13)
    assert found.attrs["guarantee"] == routes.attrs["guarantee"]
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("folds", {}),
        ("folds", {"side": "upper", "alpha": 0.2, "confidence": 0.8}),
        ("folds", {"objective": "reliable"}),
        ("split", {}),
        ("cv+", {"alpha": 0.3}),
    ],
)
def test_the_figures_are_those_of_routes(awkward, method, options):
    planner = RoutePlanner(model="constant", method=method, random_state=0).fit(awkward)
    found = assert_equals_routes(planner, SOURCES, TARGETS, **options)
    assert set(found["status"]) == {"ok", "no_route", "unknown_node"}
    assert np.isfinite(found["upper"][found["status"] == "ok"]).all()
    assert_equals_routes(planner, TARGETS, SOURCES, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore", category=CoverageWarning)
@pytest.mark.parametrize("evidence", ["observations", "journeys"])
def test_at_a_time_of_departure_too(town, evidence):
    if evidence == "observations":
        records = generate_readings(town, days=14, every=180)
    else:
        records = generate_journeys(town, 1_500, days=14)
    planner = RoutePlanner(model="constant", random_state=0).fit(town, **{evidence: records})
    day = pd.Timestamp(records["time"].max()).normalize() + pd.Timedelta(days=1)
    for depart in (None, day + pd.Timedelta(hours=9), day + pd.Timedelta(days=900, hours=1)):
        assert_equals_routes(planner, SOURCES, TARGETS, depart=depart)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore", category=CoverageWarning)
@pytest.mark.parametrize("snap", ["node", "road"])
def test_a_long_trip_may_take_the_route_of_a_later_hour(town, snap):
    """Every link takes ten minutes, but each hour slows another half of them."""
    rng, hours = np.random.default_rng(0), pd.date_range("2025-03-03", periods=24 * 9, freq="h")
    by_hour = 600 * rng.uniform(1, 1.1, (24, town.n_edges)) * rng.choice([1, 3], (24, town.n_edges))
    readings = pd.DataFrame(
        {
            "edge": np.tile(town.edge_ids, len(hours)),
            "time": hours.repeat(town.n_edges),
            "seconds": by_hour[hours.hour].ravel(),
        }
    )
    planner = RoutePlanner(model="constant", random_state=0)
    planner.fit(town.hide(town.known), observations=readings)
    places = list(map(tuple, town.coordinates[::9] + 0.03))
    options = {"depart": "2025-03-12 08:20", "snap": snap}
    found = planner.matrix(places, **options)
    routes = planner.routes(list(product(places, places)), **options)
    for name in ("estimate", "lower", "upper"):
        assert found[name].to_numpy() == pytest.approx(routes[name].to_numpy(), rel=1e-12)


def test_no_paths_are_built(planner, monkeypatch):
    monkeypatch.delattr(HierarchySearch, "paths")
    assert (planner.matrix(range(1, 30))["status"] == "ok").sum() == 29**2


def test_blocks_and_threads_change_nothing(planner, monkeypatch):
    expected = planner.matrix(SOURCES, TARGETS)
    monkeypatch.setattr(matrix, "BLOCK_SOURCES", 2)
    monkeypatch.setattr(planner, "n_jobs", 3)
    pd.testing.assert_frame_equal(planner.matrix(SOURCES, TARGETS), expected, check_exact=True)


def test_a_matrix_too_large_for_memory_is_refused_before_any_search(planner, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 8 * 10**9)
    monkeypatch.delattr(HierarchySearch, "trees")
    places = np.resize(planner.network.node_ids, 20_000)
    with pytest.raises(
        InputError, match=r"20,000 by 20,000 .* GB .* 8.0 GB is free.*matrix_pieces"
    ):
        planner.matrix(places)
    monkeypatch.undo()
    assert len(next(planner.matrix_pieces(places))) == matrix.PIECE_CELLS


def test_pieces_are_the_rows_of_the_whole(planner, monkeypatch):
    monkeypatch.setattr(matrix, "PIECE_CELLS", 100)
    pieces = planner.matrix_pieces(range(1, 30), range(20, 50))
    pd.testing.assert_frame_equal(
        pd.concat(pieces), planner.matrix(range(1, 30), range(20, 50)), check_exact=True
    )


def test_places_come_in_any_usual_form(planner):
    ids, network = [3, 40, 90], planner.network
    expected = planner.matrix(ids, ids)
    for places in (iter(ids), np.array(ids), ["3", "40", "90"], pd.DataFrame({"stop": ids})):
        pd.testing.assert_frame_equal(planner.matrix(places), expected)
    points = network.coordinates[network.node_positions(ids)] + [0.001, 0]
    for places in (points, points.tolist(), pd.DataFrame(points, [7, 7, 2], ["x", "y"])):
        found = planner.matrix(places)
        pd.testing.assert_frame_equal(found[expected.columns], expected)
        assert found["target_distance"].to_numpy() == pytest.approx(0.001)


def test_no_places_give_no_rows(planner):
    columns = planner.matrix([1], [2]).columns.tolist()
    for found in (planner.matrix([], range(1, 20)), planner.matrix([1], []), planner.matrix([])):
        assert (len(found), found.columns.tolist()) == (0, columns)


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ("12", {}, "the sources must be a list of nodes or points, not '12'"),
        (pd.DataFrame({"a": [1], "b": [2]}), {}, "needs columns x and y"),
        ([1], {"depart": "2024-01-01 08:00"}, "says nothing of the hour"),
    ],
)
def test_bad_questions_are_refused(planner, sources, options, message):
    with pytest.raises(InputError, match=message):
        planner.matrix(sources, [1, 2], **options)
