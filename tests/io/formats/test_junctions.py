"""Lines on a plane in metres, whose costs are worked out on paper."""

import json

import pandas as pd
import pytest

from cia_graph import RoutePlanner, read_journeys, read_network, read_observations

pytestmark = pytest.mark.filterwarnings("ignore")

MAIN, SIDE = [[0, 0], [100, 0], [400, 0]], [[100, 0], [100, 300]]
ACROSS = [[100, -100], [100, 0], [100, 300]]


@pytest.fixture
def layer(write):
    def read(*lines, **options):
        features = [
            {
                "type": "Feature",
                "properties": {"id": place, "seconds": 40, **properties},
                "geometry": {"type": "LineString", "coordinates": points},
            }
            for place, (points, properties) in enumerate(lines, 1)
        ]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        options = {"target": "seconds", "geographic": False, "length_unit": "m"} | options
        return read_network(write("roads.geojson", text), **options)

    return read


def seconds_between(network, start, end):
    pair = [
        [network.node_ids[(network.coordinates == point).all(axis=1)][0] for point in (start, end)]
    ]
    return RoutePlanner(model="constant").fit(network).routes(pair)["estimate"].fillna(-1).item()


def test_a_line_is_cut_where_another_starts_and_shares_out_its_label(layer):
    network = layer((MAIN, {}), (SIDE, {}))
    assert network.edge_ids.unique().tolist() == ["1~1", "1~2", "2"]
    assert network.label[::2].tolist() == [10, 30, 40]
    assert network.group.tolist() == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("other", "seconds"),
    [
        ((ACROSS, {}), 10 + 30),
        ((ACROSS, {"bridge": "yes"}), -1),
        (([[100, -100], [100, 300]], {}), -1),
        ((SIDE, {"F_ZLEV": 1, "T_ZLEV": 0}), -1),
        ((SIDE, {"F_ZLEV": 0, "T_ZLEV": 1}), 10 + 40),
    ],
    ids=["shared vertex", "bridge", "crossing", "a level up", "ramp"],
)
def test_lines_join_only_on_the_ground(layer, other, seconds):
    assert seconds_between(layer((MAIN, {}), other), [0, 0], [100, 300]) == pytest.approx(seconds)


def test_a_road_that_is_drawn_twice_is_not_cut(layer):
    assert layer((MAIN, {"oneway": "yes"}), (MAIN[::-1], {"oneway": "yes"})).n_edges == 2


def test_connectors_say_where_lines_join(layer):
    def joined(*places):
        return {"connectors": [{"connector_id": name, "at": at} for name, at in places]}

    main = [[0, 0], [400, 0]], joined(("a", 0), ("b", 0.25), ("c", 1))
    for name, seconds in (("b", 50), ("another", -1)):
        network = layer(main, (SIDE, joined((name, 0), ("d", 1))))
        assert seconds_between(network, [0, 0], [100, 300]) == pytest.approx(seconds)


def test_feeds_may_still_name_the_whole_line(layer):
    lines = (MAIN, {}), (SIDE, {}), ([[400, 0], [500, 0]], {})
    network = layer(*lines, labels=pd.DataFrame({"id": [1], "time_s": [80]}), target="time_s")
    assert network.label[:4].tolist() == [20, 20, 60, 60]
    row = {"time": ["2024-03-04 08:00"], "seconds": 80}
    readings = read_observations(pd.DataFrame({"edge": [1], **row}), network)
    assert readings.cost.tolist() == [20, 20, 60, 60]
    (path,) = read_journeys(pd.DataFrame({"edges": ["3 1"], **row}), network).paths
    assert network.edge_ids[path].tolist() == ["3", "1~2", "1~1"]
    assert network.coordinates[network.head[path[-1]]].tolist() == [0, 0]
