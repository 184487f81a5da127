"""Live readings, the passing of time, and replacing the model's file."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from cia_graph import RoutePlanner
from cia_graph.errors import InputError
from cia_graph.service import answers, served, state
from cia_graph.service.roads import Roads

pytestmark = pytest.mark.slow

EIGHT = "2025-03-31T08:00:00"


@pytest.fixture
def clock(monkeypatch):
    """The server's stopwatch, which stands still until a test moves it."""
    stopwatch = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(state, "time", SimpleNamespace(monotonic=lambda: stopwatch.seconds))
    return stopwatch


@pytest.fixture
def fresh_server(start, fresh_file, path_of, clock):
    server = start(fresh_file)

    def route(**options):
        answer = server.get(f"/route/v1/driving/{path_of(0, 1)}", params=options)
        return answer.raise_for_status().json()["routes"][0]

    def send(rows, **options):
        return server.post("/live", params=options, content=rows.to_csv(index=False))

    server.route, server.send_readings = route, send
    server.health = lambda: server.get("/health").json()
    return server


def seconds_of(planner, stops, **options):
    return pytest.approx(60 * planner.route(*stops[0][:2], **options).estimate, abs=0.06)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_posted_readings_give_the_live_planners_answers(
    fresh_server, planner, stops, path_of, jam, form
):
    baseline = fresh_server.route(depart=EIGHT)["duration"]
    if form == "csv":
        posted = fresh_server.send_readings(jam, now=EIGHT)
    else:
        rows = jam.to_json(orient="records", date_format="iso")
        posted = fresh_server.post("/live", params={"now": EIGHT}, content=rows)
    assert posted.json()["taken"] == len(jam)
    route = fresh_server.route()
    assert (route["depart"], route["duration"]) == (
        EIGHT,
        seconds_of(planner.live(jam, now=EIGHT), stops),
    )
    assert route["duration"] > 1.1 * baseline
    assert fresh_server.route(depart="2025-03-31T07:58") == route
    late = fresh_server.get(f"/route/v1/driving/{path_of(0, 1)}?arrive_by=2025-03-31T08:01")
    assert "too late" in late.json()["message"]
    earlier = "2025-03-31T07:00"
    assert fresh_server.route(depart=earlier)["duration"] == seconds_of(
        planner, stops, depart=earlier
    )


def test_readings_age_as_time_passes(fresh_server, planner, stops, jam, clock):
    age = fresh_server.send_readings(jam, now=EIGHT).json()["live"]["age_seconds"]
    clock.seconds += 1800
    later = "2025-03-31T08:30:00"
    assert fresh_server.route()["depart"] == fresh_server.route(depart="now")["depart"] == later
    assert fresh_server.route()["duration"] == seconds_of(
        planner.live(jam, now=EIGHT), stops, depart=later
    )
    assert fresh_server.health()["live"]["age_seconds"] == age + 1800

    clock.seconds += 2 * 86_400
    assert fresh_server.route()["duration"] == seconds_of(planner, stops, depart="2025-04-02T08:30")


def test_a_stuck_feed_does_not_look_fresh(fresh_server, jam, clock):
    age = fresh_server.send_readings(jam).json()["live"]["age_seconds"]
    clock.seconds += 600
    assert fresh_server.send_readings(jam).json()["live"]["age_seconds"] == age + 600


def test_posts_add_up_and_a_later_one_corrects_an_earlier(fresh_server, planner, stops, jam):
    fresh_server.send_readings(
        jam.assign(time=jam["time"] - pd.Timedelta(days=2))
    ).raise_for_status()
    fresh_server.send_readings(
        jam.assign(cost=jam["cost"] * np.where(jam["edge"] % 2, 1, 3)), now=EIGHT
    )
    in_seconds = jam.assign(cost=60 * jam["cost"])
    fresh_server.send_readings(
        in_seconds[jam["edge"] % 2 == 0], now=EIGHT, unit="s"
    ).raise_for_status()
    assert fresh_server.health()["live"]["readings"] == len(jam)
    assert fresh_server.route()["duration"] == seconds_of(planner.live(jam, now=EIGHT), stops)


def test_bad_readings_are_named_and_change_nothing(fresh_server, jam):
    before = fresh_server.served.current
    for body in (b"", b"[1, 2", b"{}", b"\xff\xfe\x00", b"edge,time\n0,2025-03-31 07:00\n"):
        refused = fresh_server.post("/live", content=body)
        assert refused.status_code == 400
        assert refused.json()["message"].startswith("the body")
    assert "'soon'" in fresh_server.send_readings(jam, now="soon").json()["message"]
    assert fresh_server.served.current is before

    stray = pd.concat([jam, jam.head(1).assign(edge=99_999)])
    assert "99999" in fresh_server.send_readings(stray, now=EIGHT).json()["warnings"][0]


def test_readings_from_the_future_have_no_age(fresh_server, jam):
    posted = fresh_server.send_readings(jam, now="2025-03-30T20:00").json()
    assert "are not used" in posted["warnings"][0]
    assert fresh_server.health()["live"]["age_seconds"] is None


def test_a_model_that_cannot_use_readings_says_so(start, save_street):
    refused = start(save_street()).post("/live", content="edge,time,cost\nde,2025-03-31 07:00,4")
    assert refused.status_code == 400
    assert "label" in refused.json()["message"]


def test_a_request_finishes_on_the_state_that_it_began_with(fresh_server, jam, monkeypatch):
    baseline, snapped = fresh_server.route(depart=EIGHT)["duration"], answers.Request
    begun, posted = threading.Event(), threading.Event()

    def held(*arguments):
        begun.set()
        posted.wait(30)
        return snapped(*arguments)

    monkeypatch.setattr(answers, "Request", held)
    with ThreadPoolExecutor(1) as pool:
        under_way = pool.submit(fresh_server.route, depart=EIGHT, alternatives="true")
        assert begun.wait(30)
        fresh_server.send_readings(jam, now=EIGHT).raise_for_status()
        posted.set()
        assert under_way.result()["duration"] == baseline
    assert fresh_server.route(depart=EIGHT)["duration"] > baseline


def test_a_new_file_is_taken_up_with_no_request_dropped(start, save_street, monkeypatch):
    monkeypatch.setattr(served, "WATCH_SECONDS", 0.01)
    street, durations = start(save_street()), []
    label = street.served.current.without_live.network.label
    with ThreadPoolExecutor(1) as pool:
        pool.submit(save_street, label=2 * label)
        deadline = time.monotonic() + 60
        while 360 not in durations and time.monotonic() < deadline:
            answer = street.get("/route/v1/driving/0,0;0.03,0").raise_for_status()
            durations.append(answer.json()["routes"][0]["duration"])
    assert durations[-1] == 360
    assert set(durations) <= {180, 360}


@pytest.mark.parametrize("damage", ["cut short", "no file", "not a time"])
def test_a_damaged_file_leaves_the_old_model_serving(fresh_server, fresh_file, save_street, damage):
    before, whole = fresh_server.route(), fresh_file.read_bytes()
    if damage == "cut short":
        fresh_file.write_bytes(whole[: len(whole) // 2])
    elif damage == "no file":
        fresh_file.unlink()
    else:
        save_street(unit="km").replace(fresh_file)
    fresh_server.served.refresh()
    assert fresh_server.route() == before
    assert fresh_server.health()["status"] == "degraded"
    assert damage in fresh_server.health()["error"]

    fresh_file.write_bytes(whole)
    fresh_server.served.refresh()
    assert (fresh_server.health()["status"], fresh_server.health()["error"]) == ("ok", None)


def test_live_readings_outlast_a_swap_at_their_age(
    fresh_server, fresh_file, village, readings, stops, jam, clock
):
    """The new network lacks the first link, so every other has moved."""
    age = fresh_server.send_readings(jam, now=EIGHT).json()["live"]["age_seconds"]
    smaller = village.subnetwork(np.arange(village.n_edges) > 0)
    past = readings[(readings["edge"] > 0) & readings["time"].between("2025-03-20", "2025-03-30")]
    new = RoutePlanner(model="constant", random_state=0).fit(smaller, observations=past)
    new.save(fresh_file)
    clock.seconds += 600
    fresh_server.served.refresh()
    assert fresh_server.health()["live"]["age_seconds"] == age + 600
    wanted = new.live(jam[jam["edge"] > 0], now=EIGHT)
    assert fresh_server.route()["duration"] == seconds_of(wanted, stops, depart="2025-03-31T08:10")


def test_live_readings_are_dropped_if_the_new_model_cannot_use_them(
    fresh_server, fresh_file, save_street, jam
):
    fresh_server.send_readings(jam, now=EIGHT)
    save_street().replace(fresh_file)
    fresh_server.served.refresh()
    health = fresh_server.health()
    assert (health["status"], health["model"]["evidence"], health["live"]) == ("ok", "labels", None)


def test_times_are_put_on_the_models_clock(client, clock):
    snapshot = replace(client.served.current, about={"timezone": "Europe/Oslo"})
    for text in ("2025-03-31T06:00Z", "2025-03-31T07:00 01:00", "1743400800", "31/03/2025 08:00"):
        assert snapshot.read_time(text, "depart") == datetime(2025, 3, 31, 8)
    in_oslo = datetime.now(ZoneInfo("Europe/Oslo")).replace(tzinfo=None)
    assert abs(snapshot.read_time("now", "depart") - in_oslo) < timedelta(minutes=10)

    # The clocks go forward at two.
    snapshot = replace(snapshot, live=state.Live(None, None, datetime(2025, 3, 30, 1, 30), 0.0))
    clock.seconds = 3600
    assert snapshot.now() == datetime(2025, 3, 30, 3, 30)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"coordinates": None, "geographic": False}, "has no coordinates"),
        ({"geographic": False}, "no CRS"),
        ({"unit": "km", "target": "length"}, "length, is in km and not a time"),
        ({"unit": None, "target": "toll"}, "toll, is not known to be a time"),
    ],
)
def test_a_model_that_cannot_answer_in_degrees_and_seconds_is_refused(save_street, changes, reason):
    with pytest.raises(InputError, match=f"street.cia cannot be served: .*{reason}"):
        served.ServedModel(save_street(**changes))


@pytest.mark.parametrize("metres", [1, 1000, 1609.344, 0.3048])
def test_lengths_with_no_unit_take_the_one_that_fits_the_map(village, metres):
    stated = 1000 * village.features["length"]
    bare = replace(village, features=pd.DataFrame({"length": stated / metres}), length_unit=None)
    assert Roads(bare).metres == pytest.approx(stated.to_numpy())


def test_a_closure_is_served_and_outlasts_a_post(planner, start, tmp_path, stops, path_of, jam):
    baseline = planner.route(*stops[0][:2], depart="2025-03-31 08:00")
    planner.with_changes(closed=baseline.edges[2:3], start="2025-03-31").save(
        tmp_path / "works.cia"
    )
    client, asked = start(tmp_path / "works.cia"), f"/route/v1/p90/{path_of(0, 1)}"

    def takes_it(**options):
        answer = client.get(asked, params={"annotations": "nodes", **options}).json()
        assert "not modelled" in answer["guarantee"]["brief"]
        nodes = answer["routes"][0]["legs"][0]["annotation"]["nodes"]
        return tuple(baseline.nodes[2:4]) in pairwise(nodes)

    assert takes_it(depart="2025-03-24T08:00")
    # A client that gives no time leaves now.
    assert not takes_it()
    assert client.post("/live", content=jam.to_csv(index=False)).status_code == 200
    assert not takes_it()


def test_a_posted_row_that_is_ahead_does_not_become_now(start, saved, jam):
    client = start(saved)

    def post(rows):
        headers = {"Content-Type": "text/csv"}
        return client.post("/live", content=rows.to_csv(index=False), headers=headers).json()

    post(jam[jam["time"] < "2025-03-31 06:00"])
    answer = post(jam[-1:].assign(time="2025-04-01 06:00"))
    assert "dated far ahead" in answer["warnings"][0]
    assert post(jam)["live"]["now"].startswith("2025-03-31T08:00")
