"""The state folder: restarts, several servers, damage and a full disk."""

import json
import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.service import served, state_format, store
from cia_graph.service.served import ServedModel
from cia_graph.service.state_format import StateFormat

pytestmark = pytest.mark.slow

EIGHT = datetime(2025, 3, 31, 8)
SLOWED = json.dumps({"factors": {"ab": 2}}).encode()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "a state?"


@pytest.fixture
def street(save_street, folder):
    """The file of a model whose state has one closure."""
    ServedModel(model := save_street(), folder).add_closure(SLOWED)
    return model


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def post(model, rows, now=EIGHT):
    return model.take_readings(rows.to_csv(index=False).encode(), ".csv", now.isoformat())


def test_a_restart_has_the_readings_at_their_age_and_the_closures(
    fresh_file, folder, stops, jam, monkeypatch
):
    first = ServedModel(fresh_file, folder)
    age = post(first, jam)["live"]["age_seconds"]
    link = first.current.planner_at(None).route(*stops[0][:2]).edges[1]
    first.add_closure(json.dumps({"factors": {link: 1.2}}).encode())
    wanted = first.current.planner_at(None).route(*stops[0][:2])

    later = SimpleNamespace(monotonic=time.monotonic, time=lambda: time.time() + 3600)
    monkeypatch.setattr(state_format, "time", later)
    again = ServedModel(fresh_file, folder).latest()
    found = again.planner_at(None).route(*stops[0][:2])
    assert (found.estimate, found.upper) == (wanted.estimate, wanted.upper)
    assert again.closures == first.current.closures
    assert timedelta(hours=1) <= again.now() - EIGHT < timedelta(hours=2)
    assert again.live_summary()["age_seconds"] >= age + 3600

    # Readings that are over a day old leave the disk too.
    size = (folder / store.FILE).stat().st_size
    post(first, jam.head(1).assign(time=EIGHT + timedelta(days=2)), EIGHT + timedelta(days=2))
    assert (folder / store.FILE).stat().st_size < size / 2


def test_servers_that_take_updates_at_once_lose_none_and_see_all(start, saved, folder, jam):
    servers = [start(saved, state=folder) for _ in range(2)]
    shares = [jam[jam["edge"] % 4 == share] for share in range(4)]

    def update(share):
        fresh_server, other = servers[share % 2], servers[1 - share % 2]
        rows = shares[share].to_csv(index=False)
        fresh_server.post(
            "/live", params={"now": EIGHT.isoformat()}, content=rows
        ).raise_for_status()
        closure = fresh_server.post("/closures", json={"factors": {share: 2}}).json()["closure"]
        return closure in other.get("/closures").json()["closures"]

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(update, range(4)))
    for health in (fresh_server.get("/health").json() for fresh_server in servers):
        assert (health["live"]["readings"], health["closures"]) == (len(jam), 4)
        assert (health["status"], health["state"]) == ("ok", "on disk")


def test_a_route_has_the_update_that_another_process_took(start, save_street, folder, monkeypatch):
    monkeypatch.setattr(served, "WATCH_SECONDS", 3600)
    fresh_server = start(model := save_street(), state=folder)
    ServedModel(model, folder).add_closure(SLOWED)
    assert fresh_server.get("/route/v1/driving/0,0;0.03,0").json()["routes"][0]["duration"] == 240


@pytest.mark.parametrize("damage", ["empty", "cut short", "not a database", "one value", "no file"])
def test_a_damaged_folder_is_refused_and_left_as_it_is(street, folder, damage):
    whole = (file := folder / store.FILE).read_bytes()
    if damage == "no file":
        file.rename(f"{file}-journal")
    else:
        contents = {"empty": b"", "cut short": whole[:-4096], "not a database": b"words" * 999}
        file.write_bytes(contents.get(damage, whole.replace(b'"ab": 2', b'"ab": 3')))
    before = files_in(folder)
    with pytest.raises(InputError, match=r"state folder is damaged.*left as it is"):
        ServedModel(street, folder)
    assert files_in(folder) == before


def test_an_update_that_a_crash_cut_short_is_undone_by_its_own_model_alone(
    street, saved, folder, tmp_path
):
    with closing(sqlite3.connect(folder / store.FILE)) as database:
        database.execute("PRAGMA cache_size = 1")  # So that it writes before the commit.
        database.execute("UPDATE parts SET content = zeroblob(100000)")
        crashed = shutil.copytree(folder, tmp_path / "crashed")
    before = files_in(crashed)
    assert before[store.FILE] != files_in(folder)[store.FILE]
    with pytest.raises(InputError, match="belongs to another model: the links are not the same"):
        ServedModel(saved, crashed)
    assert files_in(crashed) == before

    again = ServedModel(street, crashed)
    again.add_closure(SLOWED)
    assert (len(again.latest().closures), again.fault) == (2, None)


def test_a_refit_keeps_the_state_and_another_network_is_not_taken_up(street, save_street, folder):
    fresh_server, before = ServedModel(street, folder), files_in(folder)
    network = fresh_server.current.without_live.network
    save_street(label=2 * network.label)
    fresh_server.refresh()
    for model in (fresh_server, ServedModel(street, folder)):
        assert model.latest().without_live.route("A", "C").estimate == 8

    save_street(edge_ids=network.edge_ids.str.replace("de", "ed"))
    fresh_server.refresh()
    assert "belongs to another model" in fresh_server.fault
    assert fresh_server.latest().without_live.route("A", "C").estimate == 8
    assert files_in(folder) == before


def test_links_may_come_in_another_order_but_the_clock_must_be_the_same(saved, folder, jam):
    post(fresh_server := ServedModel(saved, folder), jam)
    snapshot, parts = fresh_server.current, store.Store(folder).read().parts
    network = snapshot.roads.network
    rolled = {name: np.roll(getattr(network, name), 7) for name in ("tail", "head", "edge_ids")}
    other = replace(network, **rolled | {"edge_ids": pd.Index(rolled["edge_ids"])})
    moved = StateFormat(replace(snapshot, roads=SimpleNamespace(network=other)))
    edges = moved.unpack(parts, snapshot).live.readings.edge
    assert other.edge_ids[edges].equals(network.edge_ids[snapshot.live.readings.edge])

    in_oslo = replace(snapshot, about={"timezone": "Europe/Oslo"})
    with pytest.raises(InputError, match="not known there, and Europe/Oslo here"):
        StateFormat(in_oslo).unpack(parts, in_oslo)


def test_a_full_disk_fails_the_update_and_changes_nothing(start, saved, folder, jam, monkeypatch):
    fresh_server, connect = start(saved, state=folder), sqlite3.connect
    before, rows = files_in(folder), jam.to_csv(index=False)

    def with_no_room(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 1")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", with_no_room)
        refused = fresh_server.post("/live", content=rows)
    assert (refused.status_code, refused.json()["code"]) == (507, "DiskFull")
    health = fresh_server.get("/health").json()
    assert (health["status"], health["live"], files_in(folder)) == ("degraded", None, before)
    fresh_server.post("/live", content=rows).raise_for_status()
    assert fresh_server.get("/health").json()["status"] == "ok"


def test_a_server_whose_folder_has_gone_answers_but_takes_no_update(start, street, folder):
    fresh_server = start(street, state=folder)
    shutil.rmtree(folder)
    assert fresh_server.get("/route/v1/driving/0,0;0.03,0").json()["routes"][0]["duration"] == 240
    assert fresh_server.get("/health").json()["status"] == "degraded"
    refused = fresh_server.post("/closures", content=SLOWED)
    assert (refused.status_code, refused.json()["code"]) == (503, "StateUnavailable")
