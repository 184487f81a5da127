"""A bad request gets OSRM's code and a message that names the cause."""

import numpy as np
import pytest

from cia_graph.service.protocol import read_question
from cia_graph.service.refusal import Refusal

pytestmark = pytest.mark.slow

MANY = ";".join(["10,60"] * 1001)


@pytest.mark.parametrize(
    ("url", "code", "words"),
    [
        ("nothing", "InvalidUrl", "has the form"),
        ("trip/v1/driving/AB", "InvalidService", "route, table"),
        ("route/v2/driving/AB", "InvalidVersion", "v1"),
        ("route/v1/boat/AB", "InvalidUrl", "no profile 'boat'"),
        ("route/v1/p100/AB", "InvalidUrl", "p50 to p99.9"),
        ("route/v1/driving/10,60", "InvalidOptions", "at least 2"),
        ("nearest/v1/driving/AB", "InvalidOptions", "at most 1 coordinate"),
        ("route/v1/driving/AB;ten,60", "InvalidQuery", "'ten,60'"),
        ("route/v1/driving/AB;nan,nan", "InvalidQuery", "'nan,nan'"),
        ("route/v1/driving/AB;1e999,0", "InvalidValue", "not a longitude"),
        ("route/v1/driving/AB;10,91", "InvalidValue", "not a longitude"),
        ("route/v1/driving/AB;60,10", "NoSegment", "coordinate 2"),
        ("route/v1/driving/AB;60,10", "NoSegment", "swapped"),
        ("route/v1/driving/polyline(_p~iF)", "InvalidQuery", "polyline"),
        ("route/v1/driving/AB.flatbuffers", "InvalidQuery", "flatbuffers"),
        ("route/v1/driving/AB?alpha=2", "InvalidQuery", "between 0 and 1"),
        ("route/v1/driving/AB?alpha=0.12345", "InvalidQuery", "multiple of 0.001"),
        ("route/v1/driving/AB?alpha=0.1&alpha=0.2", "InvalidQuery", "twice"),
        ("route/v1/p90/AB?alpha=0.2", "InvalidOptions", "alpha"),
        ("route/v1/driving/AB?departure=now", "InvalidQuery", "no option 'departure'"),
        ("route/v1/driving/AB?depart=soon", "InvalidValue", "'soon'"),
        ("route/v1/driving/AB?depart=", "InvalidValue", "blank"),
        ("route/v1/driving/AB?depart=2025-02-30T08:00", "InvalidValue", "not a date"),
        ("route/v1/driving/AB?depart=2025-03-31T08:00Z", "InvalidValue", "time zone"),
        ("route/v1/driving/AB?depart=now&arrive_by=now", "InvalidOptions", "not both"),
        ("route/v1/driving/AB?geometries=wkt", "InvalidQuery", "polyline6"),
        ("route/v1/driving/AB?annotations=colour", "InvalidQuery", "datasources"),
        ("route/v1/driving/AB?radiuses=5", "InvalidOptions", "2 values"),
        ("route/v1/driving/AB?service=-1", "InvalidQuery", "from 0 up"),
        ("table/v1/driving/AB?sources=2", "InvalidOptions", "0 to 1"),
        ("table/v1/driving/AB?destinations=-1", "InvalidQuery", "destinations"),
        ("day/v1/driving/AB", "InvalidOptions", "depart"),
        ("route/v1/driving/MANY", "TooBig", "500"),
        ("table/v1/driving/MANY", "TooBig", "1,002,001 cells"),
    ],
)
def test_a_bad_request_is_refused(client, path_of, url, code, words):
    answer = client.get(url.replace("AB", path_of(0, 1)).replace("MANY", MANY))
    assert (answer.status_code, answer.json()["code"]) == (400, code)
    assert words in answer.json()["message"]


@pytest.mark.parametrize(
    ("name", "idle", "asking"),
    [
        ("steps", "false", "true"),
        ("continue_straight", "default", "true"),
        ("waypoints", "", "0;1"),
        ("scale_factor", "1.0", "1.2"),
        ("fallback_speed", "", "10"),
    ],
)
def test_another_services_option_is_taken_only_where_it_asks_for_nothing(name, idle, asking):
    read_question("nearest", "driving", "1,2", [(name, idle)])
    with pytest.raises(Refusal, match=f"no option '{name}'"):
        read_question("nearest", "driving", "1,2", [(name, asking)])


def test_coordinates_may_be_a_polyline():
    """The example in Google's description of the format."""
    wanted = np.array([[-120.2, 38.5], [-120.95, 40.7], [-126.453, 43.252]])
    for name, scale in (("polyline", 1), ("polyline6", 10)):
        asked = read_question("route", "driving", f"{name}(_p~iF~ps|U_ulLnnqC_mqNvxq`@)", [])
        assert asked.points == pytest.approx(wanted / scale)
