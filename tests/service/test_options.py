"""OSRM's options, on a map that is small enough to work out on paper.

3 <--- 80 s --- 4        Mill Lane, a one-way motorway
|               |
50 s            50 s     West Street, East Street
|               |
1 --- 100 s --- 2 --- 60 s --- 5      High Street
"""

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network, RoutePlanner

pytestmark = pytest.mark.slow

# All are just north of their roads, but for the one that is just east of East Street.
QUARTER, THREE_QUARTERS, BEYOND = "0.004,0.0001", "0.012,0.0001", "0.021,0.0001"
MILL, EAST, FAR = "0.004,0.0041", "0.0161,0.002", "0.004,0.5"


def save_block(path, **options):
    roads = [
        (1, 2, "High Street", "no", "primary", 100),
        (2, 5, "High Street", "no", "primary", 60),
        (1, 3, "West Street", "no", "primary", 50),
        (2, 4, "<East> Street", "no", "primary", 50),
        (4, 3, "Mill Lane", "yes", "motorway", 80),
    ]
    edges = pd.DataFrame(roads, columns=["source", "target", "name", "oneway", "highway", "time_s"])
    lon, lat = [0, 0.016, 0, 0.016, 0.026], [0, 0, 0.004, 0.004, 0]
    nodes = pd.DataFrame({"node": [1, 2, 3, 4, 5], "lon": lon, "lat": lat})
    network = Network.from_frames(edges, nodes, target="time_s", geographic=True, **options)
    RoutePlanner(model="constant", random_state=0).fit(network).save(path)
    return path


@pytest.fixture(scope="module")
def ask(serve, tmp_path_factory):
    with serve(save_block(tmp_path_factory.mktemp("block") / "block.cia"), None) as client:
        yield lambda service, /, *points, **options: client.get(
            f"/{service}/v1/driving/{';'.join(points)}", params=options
        ).json()


@pytest.mark.parametrize(
    ("points", "options", "legs"),
    [
        ([QUARTER, THREE_QUARTERS], {}, [50]),
        ([QUARTER, QUARTER], {}, [0]),
        ([QUARTER, BEYOND], {}, [105]),
        ([MILL, "0.012,0.0041"], {}, [240]),
        ([THREE_QUARTERS, QUARTER], {"bearings": "90,20;"}, [100]),
        ([THREE_QUARTERS, QUARTER], {"bearings": ";80,20"}, [100]),
        ([THREE_QUARTERS, QUARTER], {"bearings": "270,5;0,180"}, [50]),
        ([QUARTER, THREE_QUARTERS], {"approaches": ";curb"}, [100]),
        ([QUARTER, THREE_QUARTERS], {"approaches": "opposite;opposite"}, [50]),
        ([QUARTER, BEYOND, THREE_QUARTERS], {"continue_straight": "false"}, [105, 55]),
        ([QUARTER, BEYOND, "0.026,0"], {}, [105, 30]),
        ([QUARTER, THREE_QUARTERS, QUARTER], {"bearings": ";90,9;"}, [50, 100]),
        ([QUARTER, THREE_QUARTERS, BEYOND], {"waypoints": "0;2", "service": 7}, [105]),
        ([QUARTER, THREE_QUARTERS, BEYOND], {"service": 7}, [50, 62]),
        ([EAST, "0,0.004"], {}, [105]),
        ([EAST, "0,0.004"], {"exclude": "motorway"}, [175]),
        ([EAST, "0,0"], {"closed": QUARTER}, [155]),
    ],
)
def test_a_route_on_paper(ask, points, options, legs):
    (route,) = ask("route", *points, steps="true", annotations="true", **options)["routes"]
    assert [leg["duration"] for leg in route["legs"]] == legs
    for leg in route["legs"]:
        assert sum(step["duration"] for step in leg["steps"]) == pytest.approx(leg["duration"])
        assert sum(leg["annotation"]["distance"]) == pytest.approx(leg["distance"], abs=0.1)
        assert len(leg["annotation"]["nodes"]) == len(leg["annotation"]["datasources"]) + 1


def test_a_car_does_not_turn_round_at_a_stop_unless_it_is_allowed_to(ask):
    assert ask("route", QUARTER, BEYOND, THREE_QUARTERS)["routes"][0]["duration"] == 105 + 60 + 55


def test_steps_and_waypoints_name_their_streets(ask):
    answer = ask("route", QUARTER, EAST, steps="true", geometries="geojson", hints="a;")
    (leg,) = answer["routes"][0]["legs"]
    steps = [
        (step["maneuver"]["type"], step["name"], step["arrival_upper"]) for step in leg["steps"]
    ]
    east = "<East> Street"
    assert steps == [("depart", "High Street", 0), ("turn", east, 75), ("arrive", east, 100)]
    assert answer["routes"][0]["geometry"]["coordinates"] == [
        [0.004, 0],
        [0.016, 0],
        [0.016, 0.002],
    ]
    assert [(waypoint["name"], waypoint["distance"]) for waypoint in answer["waypoints"]] == [
        ("High Street", 11.1),
        (east, 11.1),
    ]
    assert answer["waypoints"][0]["hint"] != answer["waypoints"][1]["hint"]
    assert "hint" not in ask("nearest", QUARTER, generate_hints="false")["waypoints"][0]


def test_nearest_gives_road_after_road(ask):
    found = ask("nearest", QUARTER, number=9)["waypoints"]
    assert [waypoint["distance"] for waypoint in found] == sorted(
        waypoint["distance"] for waypoint in found
    )
    assert [waypoint["name"] for waypoint in found[:3]] == [
        "High Street",
        "Mill Lane",
        "West Street",
    ]
    assert (len(found), found[0]["location"], found[0]["nodes"]) == (5, [0.004, 0], [1, 2])
    assert len(ask("nearest", QUARTER, number=9, radiuses=440)["waypoints"]) == 2
    assert ask("nearest", QUARTER, bearings="0,10")["waypoints"][0]["name"] == "West Street"


def test_a_table_takes_a_far_point_and_fills_what_has_no_route(ask):
    table = ask("table", QUARTER, BEYOND, FAR, annotations="duration,distance", scale_factor=2)
    assert table["durations"][0] == [0, 210, 2 * (75 + 50 + 60)]
    assert table["distances"][0][1] == pytest.approx(0.017 * 111_195, abs=0.1)
    apart = {"closed": f"{THREE_QUARTERS};{MILL}", "fallback_speed": 10}
    table = ask("table", "0,0.002", BEYOND, fallback_coordinate="snapped", **apart)
    assert table["fallback_speed_cells"] == [[0, 1], [1, 0]]
    assert table["durations"][0][1] == pytest.approx(np.hypot(0.021, 0.002) * 11_119.5, abs=0.1)
    assert table["durations_upper"][0][1] is None


def test_a_trace_is_matched_and_timed(ask):
    fixes = [f"{0.002 + 0.003 * k:.3f},0.00005" for k in range(7)]
    fixes[2] = "0.008,0.03"
    stamps = ";".join(str(1_700_000_000 + 19 * k) for k in range(7))
    answer = ask("match", *fixes, timestamps=stamps, steps="true")
    (matching,) = answer["matchings"]
    assert (matching["duration"], len(matching["legs"])) == (87.5 + 24, 5)
    assert [point and point["waypoint_index"] for point in answer["tracepoints"]] == [
        0,
        1,
        None,
        2,
        3,
        4,
        5,
    ]
    (whole,) = ask("match", *fixes, waypoints="0;6")["matchings"]
    assert [leg["distance"] for leg in whole["legs"]] == [pytest.approx(0.018 * 111_195, abs=0.2)]


@pytest.mark.parametrize(
    ("service", "points", "options", "code"),
    [
        ("route", [QUARTER, BEYOND], {"radiuses": "5;"}, "NoSegment"),
        ("route", [QUARTER, BEYOND], {"bearings": "45,10;"}, "NoSegment"),
        ("route", [MILL, BEYOND], {"bearings": "90,10;", "radiuses": "50;"}, "NoSegment"),
        ("route", [QUARTER, BEYOND], {"bearings": "400,10;"}, "InvalidOptions"),
        ("route", [QUARTER, BEYOND], {"approaches": "curb"}, "InvalidOptions"),
        ("route", [QUARTER, BEYOND], {"exclude": "toll"}, "InvalidValue"),
        ("route", [QUARTER, BEYOND], {"closed": FAR}, "NoSegment"),
        ("route", ["0,0.002", BEYOND], {"closed": f"{QUARTER};{MILL}"}, "NoRoute"),
        ("route", [QUARTER, EAST, BEYOND], {"waypoints": "0;1"}, "InvalidValue"),
        ("table", [QUARTER, BEYOND], {"fallback_speed": "0"}, "InvalidOptions"),
        ("table", [QUARTER, BEYOND], {"steps": "true"}, "InvalidQuery"),
        ("nearest", [QUARTER], {"number": 101}, "TooBig"),
        ("match", [FAR, "0.005,0.5"], {}, "NoMatch"),
        ("match", [QUARTER, BEYOND], {"timestamps": "9;5"}, "InvalidValue"),
        ("match", [QUARTER, BEYOND], {"bearings": "90,9;"}, "InvalidOptions"),
        ("match", [QUARTER] * 2001, {}, "TooBig"),
    ],
)
def test_what_cannot_be_honoured_gets_its_code(ask, service, points, options, code):
    assert ask(service, *points, **options)["code"] == code


def test_a_profile_needs_a_model_of_its_use(start, tmp_path):
    client = start(save_block(tmp_path / "bike.cia", use="bike"))
    asked = f"{QUARTER};{BEYOND};{THREE_QUARTERS}?steps=true"
    (route,) = client.get(f"/route/v1/bike/{asked}").json()["routes"]
    assert (route["duration"], route["legs"][0]["steps"][0]["mode"]) == (160, "cycling")
    assert "use='walk'" in client.get(f"/route/v1/foot/{asked}").json()["message"]
