"""Any query gets an answer or a refusal in OSRM's form, and never a fault of the server's."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cia_graph.service.options import OPTIONS

pytestmark = [pytest.mark.fuzz, pytest.mark.slow]

WORDS = "true false all default unlimited now curb opposite any geojson polyline6 full by_legs"
WORDS += " duration distance speed nodes motorway toll ferry split ignore snapped"
NUMBERS = ["0", "1", "2", "3", "-1", "0.1", "0.5", "0.999", "360", "1e8", "1e-300", "1e999", "nan"]
NUMBERS += ["999999999", "1743408000", "9999999999", "90,20", "0,0", "10.01,60.01", "٣", ""]
TIMES = [
    "2025-03-31T08:00",
    "2025-03-30T02:30",
    "1900-01-01",
    "2200-12-31T23:59",
    "2099-99-99T00:00",
]
TIMES += ["2025-03-31T08:00 02:00", "2025-03-31T08:00Z", "03/04/2025", "-"]
ITEMS = st.sampled_from([*WORDS.split(), *NUMBERS, *TIMES]) | st.text(max_size=3)
PLACES = ["0,0", "180,90", "-180,-90", "10,60", "10.01,60.01", "1e-320,1e2", "x", "polyline(??)"]


@pytest.fixture(scope="module")
def client(serve, saved):
    """A server of its own, since this runs after tests that stop any server in the process."""
    with serve(saved, None) as started:
        yield started


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


@given(st.sampled_from(list(OPTIONS)), st.sampled_from(["driving", "driving", "p90"]), st.data())
def test_every_query_is_answered_or_refused(client, path_of, service, profile, data):
    near = st.sampled_from([path_of(row) for row in range(4)])
    n_places = 1 if service == "nearest" else data.draw(st.integers(2, 4))
    places = [
        data.draw(st.one_of(near, near, near, st.sampled_from(PLACES))) for _ in range(n_places)
    ]
    options = {}
    for name in data.draw(st.sets(st.sampled_from(list(OPTIONS[service])), max_size=4)):
        # Most values are refused at once, so those that pass the first reading get more turns.
        texts = [*WORDS.split(), *NUMBERS, *TIMES]
        texts += [";".join([text] * n_places) for text in texts] + ["0;1", "1;0", "0;2", "0;3"]
        passing = [text for text in texts if reads(OPTIONS[service][name], text)]
        odd = st.lists(ITEMS, min_size=1, max_size=4).map(";".join)
        options[name] = data.draw(st.sampled_from(passing) if data.draw(st.integers(0, 4)) else odd)

    answer = client.get(f"/{service}/v1/{profile}/{';'.join(places)}", params=options)
    assert answer.status_code < 500
    body = json.loads(answer.text, parse_constant=refuse_constant)
    assert (body["code"] == "Ok") == (answer.status_code == 200)
    assert body["code"] == "Ok" or body["message"]


def reads(option, text):
    try:
        option.read(text)
    except ValueError:
        return False
    return True
