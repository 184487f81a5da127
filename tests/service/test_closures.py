"""Closing and slowing links over HTTP."""

from itertools import pairwise

import pytest

from cia_graph.service import served

pytestmark = pytest.mark.slow

EIGHT = "2025-03-31T08:00:00"


def along_the_street(street):
    """The seconds from A to C, or the code of the refusal."""
    answer = street.get("/route/v1/driving/0,0;0.03,0").json()
    return answer["routes"][0]["duration"] if answer["code"] == "Ok" else answer["code"]


def test_closures_are_added_listed_and_removed(start, save_street):
    street = start(save_street())
    bodies = [
        ({"factors": {"ab": 2}}, 240),
        ({"factors": [{"source": "B", "target": "C", "factor": 1.5}]}, 300),
        ({"closed": [["B", "C"]], "end": None}, "NoRoute"),
    ]
    added = []
    for body, wanted in bodies:
        added.append(street.post("/closures", json=body).json()["closure"])
        assert along_the_street(street) == wanted
    assert street.get("/closures").json()["closures"] == added
    health = street.get("/health").json()
    assert (health["closures"], health["state"]) == (3, "in memory only")

    for place, wanted in ((2, 300), (0, 240), (1, 180)):
        street.delete(f"/closures/{added[place]['id']}").raise_for_status()
        assert along_the_street(street) == wanted
    again = street.delete(f"/closures/{added[0]['id']}")
    assert (again.status_code, again.json()["code"]) == (404, "NoClosure")


def test_bad_closures_are_named_and_change_nothing(start, save_street, monkeypatch):
    street = start(save_street())
    before = street.served.current
    for body, cause in (
        ("closed=ab", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ('["ab"]', "JSON object"),
        ("{}", "names no link"),
        ('{"closed": ["ab"], "until": "9:00"}', "no 'until'"),
        ('{"closed": "ab"}', "closed must list"),
        ('{"closed": [true]}', "closed must list"),
        ('{"closed": ["ax"]}', "is not in"),
        ('{"factors": "links.csv"}', "factors must be"),
        ('{"factors": [{"edge": "ab"}]}', "factors must be"),
        ('{"factors": {"ab": 0}}', "above 0"),
        ('{"factors": {"ab": NaN}}', "finite"),
        ('{"closed": ["ab"], "end": 9}', "time in quotes"),
        ('{"closed": ["ab"], "end": "2025-03-31T09:00"}', "says nothing of the hour"),
    ):
        refused = street.post("/closures", content=body)
        assert refused.status_code == 400
        assert cause in refused.json()["message"]
    assert street.post("/closures?end=now", json={"closed": ["ab"]}).status_code == 400
    assert street.post("/closures", content=" " * 2**21).status_code == 413
    monkeypatch.setattr(served, "MOST_CLOSURES", 0)
    assert street.post("/closures", json={"closed": ["ab"]}).json()["code"] == "TooBig"
    del street.headers["Authorization"]
    for method, url in (("POST", "/closures"), ("GET", "/closures"), ("DELETE", "/closures/1")):
        assert street.request(method, url).status_code == 401
    assert street.served.current is before


def test_a_dated_closure_holds_on_top_of_live_readings(start, saved, planner, stops, path_of, jam):
    fresh_server, ends = start(saved), stops[0][:2]
    baseline = planner.live(jam, now=EIGHT).route(*ends)
    link = baseline.nodes[len(baseline.nodes) // 2 :][:2]

    def takes_it(depart):
        options = {"annotations": "nodes", "depart": depart}
        route = fresh_server.get(f"/route/v1/driving/{path_of(0, 1)}", params=options).json()[
            "routes"
        ][0]
        return tuple(link) in pairwise(route["legs"][0]["annotation"]["nodes"])

    body = {"closed": [list(link)], "start": "31/03/2025 06:00", "end": "2025-03-31T12:00"}
    closure = fresh_server.post("/closures", json=body).json()["closure"]
    assert closure["start"] == "2025-03-31T06:00:00"
    assert fresh_server.served.current.has_dated_changes
    fresh_server.post(
        "/live", params={"now": EIGHT}, content=jam.to_csv(index=False)
    ).raise_for_status()
    # The first is before the readings, and the last is a week later.
    departures = "2025-03-31T07:00", EIGHT, "2025-04-07T08:00"
    assert [takes_it(depart) for depart in departures] == [False, False, True]

    fresh_server.delete(f"/closures/{closure['id']}").raise_for_status()
    snapshot = fresh_server.served.current
    assert not snapshot.has_dated_changes
    assert snapshot.planner_at(None).route(*ends).estimate == pytest.approx(baseline.estimate)


def test_closures_outlast_a_swap_and_keep_out_a_model_that_lacks_their_links(start, save_street):
    street = start(save_street(), left_hand=True)
    network = street.served.current.without_live.network
    closure = street.post("/closures", json={"factors": {"ab": 2}}).json()["closure"]
    save_street(label=2 * network.label)
    street.served.refresh()
    assert along_the_street(street) == 480
    assert street.served.current.left_hand

    save_street(edge_ids=network.edge_ids.str.upper())
    street.served.refresh()
    assert along_the_street(street) == 480
    assert f"closure {closure['id']}" in street.get("/health").json()["error"]
    street.delete(f"/closures/{closure['id']}")
    street.served.refresh()
    assert (along_the_street(street), street.get("/health").json()["status"]) == (180, "ok")
