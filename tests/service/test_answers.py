"""Through a client that was written for OSRM, the server gives what the planner gives."""

import numpy as np
import pandas as pd
import pytest

from cia_graph import RoutePlanner
from cia_graph.network.geometry import EdgeLines

pytestmark = pytest.mark.slow

EIGHT = "2025-03-31T08:00:00"
FIGURES = ["estimate", "lower", "upper"]
# Along the equator, a hundredth of a degree.
STEP_METRES = 1111.95


@pytest.fixture
def osrm(client, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    return pytest.importorskip("routingpy").OSRM(client.url)


def in_seconds(minutes):
    return pytest.approx(60 * np.asarray(minutes, dtype=float), abs=0.06)


def figures_of(route):
    return np.array([route[f"duration{end}"] for end in ("", "_lower", "_upper")])


def metres_of(village, edges):
    return 1000 * village.features["length"].to_numpy()[village.edge_positions(edges)].sum()


@pytest.mark.parametrize("geometries", ["polyline", "polyline6", "geojson"])
def test_a_route_is_the_planners(osrm, planner, village, stops, geometries):
    ids, points = stops
    wanted = planner.route(*ids[:2], depart=EIGHT, alpha=0.2)
    way = osrm.directions(points[:2], geometries=geometries, depart=EIGHT, alpha=0.2)
    route = way.raw["routes"][0]
    assert figures_of(route) == in_seconds([wanted.estimate, wanted.lower, wanted.upper])
    assert route["distance"] == pytest.approx(metres_of(village, wanted.edges), abs=0.1)
    line = village.coordinates[village.node_positions(wanted.nodes)]
    assert np.array(way.geometry) == pytest.approx(
        line, abs=1e-5 if "6" not in geometries else 1e-6
    )
    assert way.raw["guarantee"]["sentence"] == str(wanted.guarantee)
    assert [waypoint["node"] for waypoint in way.raw["waypoints"]] == ids[:2]


def test_with_no_time_a_trip_may_leave_at_any(osrm, planner, stops):
    route = osrm.directions(stops[1][:2]).raw["routes"][0]
    assert route["depart"] is None
    assert route["duration_upper"] == in_seconds(planner.route(*stops[0][:2]).upper)


@pytest.mark.parametrize(("profile", "alpha"), [("p90", 0.1), ("p97.5", 0.025)])
def test_a_profile_makes_every_duration_a_budget(osrm, planner, stops, profile, alpha):
    ids, points = stops
    wanted = planner.matrix(ids, depart=EIGHT, side="upper", alpha=alpha)["upper"]
    route = osrm.directions(points[:2], profile=profile, depart=EIGHT).raw["routes"][0]
    assert route["duration"] == route["legs"][0]["duration"] == in_seconds(wanted[1])
    assert route["duration"] > route["duration_estimate"]
    table = osrm.matrix(points, profile=profile, depart=EIGHT)
    assert np.ravel(table.durations) == in_seconds(wanted)


def test_an_unbounded_end_is_null_and_is_no_budget(client, path_of):
    assert (
        client.get(f"/route/v1/driving/{path_of(0, 1)}?alpha=0.001").json()["routes"][0][
            "duration_upper"
        ]
        is None
    )
    table = client.get(f"/table/v1/driving/{path_of(0, 1)}?alpha=0.001").json()
    assert table["durations_upper"][0][1] is None
    for service in ("route", "table"):
        refused = client.get(f"/{service}/v1/p99.9/{path_of(0, 1)}")
        assert refused.status_code == 400
        assert "unbounded" in refused.json()["message"]


def test_arrive_by_says_when_to_leave(osrm, planner, stops):
    ids, points = stops
    wanted = planner.route(*ids[:2], arrive_by=EIGHT)
    route = osrm.directions(points[:2], arrive_by=EIGHT).raw["routes"][0]
    assert route["depart"] == wanted.depart.isoformat()
    table = osrm.matrix(points[:2], profile="p90", annotations=["duration"], arrive_by=EIGHT)
    assert table.durations[0][1] == in_seconds(wanted.upper)


def test_a_tour_may_be_asked_to_arrive_by_a_time(client, path_of):
    (route,) = client.get(f"/route/v1/p90/{path_of(0, 1, 2)}?arrive_by={EIGHT}&service=60").json()[
        "routes"
    ]
    spare = pd.Timestamp(EIGHT) - pd.Timestamp(route["depart"])
    assert route["duration"] <= spare.total_seconds() + 0.1 < 1.03 * route["duration"]


def test_each_step_has_the_interval_of_the_way_to_it(client, planner, stops, path_of):
    (route,) = client.get(f"/route/v1/driving/{path_of(0, 1)}?depart={EIGHT}&steps=true").json()[
        "routes"
    ]
    so_far = planner.progress_along(planner.route(*stops[0][:2], depart=EIGHT)).set_index("node")
    steps, network = route["legs"][0]["steps"], planner.network
    places = np.array([step["maneuver"]["location"] for step in steps])
    wanted = so_far.loc[network.nearest_nodes(*places.T)[0]]
    assert len(steps) > 3
    for end in ("lower", "upper"):
        assert np.array([step[f"arrival_{end}"] for step in steps]) == in_seconds(wanted[end])


def test_alternatives_are_the_planners(osrm, planner, village):
    pairs = np.random.default_rng(0).choice(village.node_ids, (200, 2)).tolist()
    pair = next(pair for pair in pairs if len(planner.alternatives(*pair, depart=EIGHT)) > 1)
    points = village.coordinates[village.node_positions(pair)].tolist()
    found = osrm.directions(points, alternatives=3, depart=EIGHT).raw["routes"]
    wanted = [route.upper for route in planner.alternatives(*pair, depart=EIGHT)]
    assert np.array([route["duration_upper"] for route in found]) == in_seconds(wanted)
    assert len(osrm.directions(points, alternatives=0, depart=EIGHT).raw["routes"]) == 1


@pytest.mark.parametrize("joint", [False, True])
def test_several_waypoints_are_one_tour(osrm, planner, village, stops, joint):
    ids, points = stops
    options = {"depart": EIGHT, "alpha": 0.3, "joint": joint}
    wanted = planner.tour(ids, service=5, **options)
    route = osrm.directions(points, service=300, **options).raw["routes"][0]
    assert figures_of(route) == in_seconds(wanted[FIGURES].iloc[-1])
    legs = route["legs"]
    assert np.cumsum([leg["duration"] for leg in legs]) == in_seconds(wanted["estimate"])
    assert np.array([leg["arrival_upper"] for leg in legs]) == in_seconds(wanted["upper"])
    metres = [metres_of(village, edges) for edges in wanted["edges"]]
    assert [leg["distance"] for leg in legs] == pytest.approx(metres, abs=0.1)


def test_a_tours_legs_add_up_to_the_budget_of_each_stop(osrm, planner, stops):
    wanted = planner.tour(stops[0], depart=EIGHT, side="upper")["upper"]
    legs = osrm.directions(stops[1], profile="p90", depart=EIGHT).raw["routes"][0]["legs"]
    assert np.cumsum([leg["duration"] for leg in legs]) == in_seconds(wanted)


@pytest.mark.parametrize("annotations", [["duration"], ["duration", "distance"]])
def test_a_table_is_the_planners_matrix(osrm, planner, village, stops, annotations, monkeypatch):
    for size in ("MATRIX_BLOCK", "ROUTES_BLOCK"):
        monkeypatch.setattr(f"cia_graph.service.answers.{size}", 4)
    (ids, points), rows, columns = stops, [3, 0, 1], [1, 2]
    table = osrm.matrix(
        points, sources=rows, destinations=columns, annotations=annotations, depart=EIGHT
    )
    wanted = planner.matrix([ids[row] for row in rows], [ids[c] for c in columns], depart=EIGHT)
    for end, figure in zip(("", "_lower", "_upper"), FIGURES, strict=True):
        assert table.raw[f"durations{end}"] == in_seconds(wanted[figure].to_numpy().reshape(3, 2))
    assert [source["node"] for source in table.raw["sources"]] == [ids[row] for row in rows]
    if "distance" in annotations:
        edges = planner.route(ids[0], ids[2], depart=EIGHT).edges
        assert table.distances[1][1] == pytest.approx(metres_of(village, edges), abs=0.1)
    else:
        assert table.distances is None


def test_the_day_follows_the_route(client, planner, stops, path_of):
    day = client.get(f"/day/v1/driving/{path_of(0, 1)}?depart={EIGHT}").json()["departures"]
    times = [one["depart"] for one in day]
    assert (times[0], times[-1]) == ("2025-03-31T00:00:00", "2025-04-01T00:00:00")
    wanted = planner.across_day(planner.route(*stops[0][:2], depart=EIGHT), times)
    assert np.array([figures_of(one) for one in day]) == in_seconds(wanted[FIGURES])


def test_nearest_gives_the_place_and_how_far_it_is(start, save_street):
    street = start(save_street())
    (found,) = street.get("/nearest/v1/driving/0.011,0.001.json?number=1").json()["waypoints"]
    del found["hint"]
    place = {"location": [0.011, 0], "distance": 111.2, "name": ""}
    assert found == place | {"node": "B", "nodes": ["B", "C"]}
    assert street.get("/nearest/v1/driving/0.011,0.001?radiuses=112").status_code == 200
    assert street.get("/nearest/v1/driving/0.011,0.001?radiuses=110").json()["code"] == "NoSegment"


def test_a_street_worked_on_paper(start, save_street):
    """From C to B and on to A, against the way that the file lists its two-way roads."""
    street = start(save_street())
    asked = "/route/v1/car/0.03,0;0.01,0;0.01,0;0,0?geometries=geojson&annotations=true"
    (route,) = street.get(asked).json()["routes"]
    assert route["geometry"]["coordinates"] == [[0.03, 0], [0.01, 0], [0, 0]]
    assert [leg["duration"] for leg in route["legs"]] == [120, 0, 60]
    assert route["distance"] == pytest.approx(3 * STEP_METRES, abs=0.1)
    nodes = [leg["annotation"]["nodes"] for leg in route["legs"]]
    assert nodes[::2] == [["C", "B"], ["B", "A"]]

    bare = street.get("/route/v1/car/0,0;0,0?overview=false&skip_waypoints=true").json()
    assert bare["routes"][0]["duration"] == 0
    assert "geometry" not in bare["routes"][0]
    assert "waypoints" not in bare
    assert "one label" in street.get(f"/route/v1/car/0,0;0.03,0?depart={EIGHT}").text


def test_annotations_follow_a_roads_bends(start, save_street):
    network = RoutePlanner.load(save_street()).network
    ends = zip(network.coordinates[network.tail], network.coordinates[network.head], strict=True)
    bent = EdgeLines.of([[a, 0.75 * a + 0.25 * b, b] for a, b in ends])
    street = start(save_street(geometry=bent))
    (route,) = street.get("/route/v1/car/0,0;0.03,0?annotations=true").json()["routes"]
    facts = route["legs"][0]["annotation"]
    assert facts["nodes"] == ["A", "A", "B", "B", "C"]
    assert facts["duration"] == [15, 45, 30, 90]
    shares = np.array([0.25, 0.75, 0.5, 1.5])
    assert facts["distance"] == pytest.approx(STEP_METRES * shares, abs=0.01)
    assert facts["speed"] == pytest.approx([STEP_METRES / 60] * 4, abs=0.01)


def test_no_route_is_an_error_alone_and_null_in_a_table(start, save_street):
    # Through B nothing may pass, so A and C are apart.
    network = RoutePlanner.load(save_street()).network
    street = start(save_street(through=np.asarray(network.node_ids != "B")))
    for points, leg in (("0,0;0.03,0", "0 to coordinate 1"), ("0.01,0;0,0;0.03,0", "1 to")):
        refused = street.get(f"/route/v1/driving/{points}")
        assert (refused.status_code, refused.json()["code"]) == (400, "NoRoute")
        assert leg in refused.json()["message"]
    table = street.get("/table/v1/driving/0,0;0.03,0?annotations=distance,duration").json()
    assert table["durations"] == table["distances"] == [[0, None], [None, 0]]


def test_a_projected_network_is_served_in_degrees(start, save_street):
    pytest.importorskip("pyproj")
    # Web Mercator, on which a degree along the equator is 111,319.49 m.
    network = RoutePlanner.load(save_street()).network
    metres = network.coordinates * 111_319.49
    street = start(save_street(coordinates=metres, geographic=False, crs="EPSG:3857"))
    (route,) = street.get("/route/v1/car/0,0;0.03,0?geometries=geojson").json()["routes"]
    assert route["geometry"]["coordinates"] == [[0, 0], [0.01, 0], [0.03, 0]]
    assert (route["duration"], route["distance"]) == (180, pytest.approx(3 * STEP_METRES, abs=0.1))
