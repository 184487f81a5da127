import json
import re
import socket
import sys
import threading

import pytest

from cia_graph import generate_journeys, generate_readings, write_network

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    write_network(town.hide(town.known), folder / "roads")
    generate_readings(town, days=20, every=360).to_csv(folder / "observations.csv", index=False)
    generate_journeys(town, 800, days=20).to_csv(folder / "journeys.csv", index=False)
    return folder


@pytest.mark.parametrize(
    ("kind", "rival"), [("observations", "historical"), ("journeys", "constant-speed")]
)
def test_evaluate_runs_a_backtest_and_draws_it(run, folder, kind, rival):
    status, out, _ = run(
        *("evaluate", folder / "roads", f"--{kind}", folder / f"{kind}.csv", "--model", "constant"),
        *("--update", "--past", 0.9, "--side", "upper", "--alpha", 0.2, "--paths", 200),
        *("--plot", folder / f"{kind}.svg", "--format", "json"),
    )
    answer = json.loads(out)
    assert status == 0
    assert [answer[key] for key in ("evidence", "fitted_days", "updated", "side")] == [
        kind,
        18,
        True,
        "upper",
    ]
    assert {("cia", 0.2), (rival, 0.2)} <= {
        (row["method"], row["alpha"]) for row in answer["results"]
    }
    assert "Coverage on later days" in (folder / f"{kind}.svg").read_text(encoding="utf-8")


def test_options_of_the_other_kind_of_evaluation_are_refused(run, folder):
    status, _, err = run(
        "evaluate", folder / "roads", "--journeys", folder / "journeys.csv", "--trials", 5
    )
    assert status
    assert "--trials does not go with" in err
    status, _, err = run("evaluate", folder / "roads", "--update")
    assert status
    assert "--update goes with" in err


@pytest.fixture
def browser(monkeypatch):
    """In place of the user's: it asks the real server for its page and a route, and stops it."""
    httpx, uvicorn = map(pytest.importorskip, ("httpx", "uvicorn"))
    seen, done = {}, threading.Event()

    def visit(url):
        try:
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
                route = client.get("/route/v1/p90/-35.03,40.02;-34.97,39.98").json()
                seen.update(url=url, page=client.get("/").text, route=route)
        finally:
            done.set()

    async def is_time_to_stop(server, counter):
        return done.is_set()

    monkeypatch.setattr("webbrowser.open", visit)
    monkeypatch.setattr(uvicorn.Server, "on_tick", is_time_to_stop)
    # These would outlast the test.
    monkeypatch.setattr(sys, "setswitchinterval", lambda seconds: None)
    monkeypatch.setattr("logging.basicConfig", lambda **options: None)
    return seen


def test_the_demo_refuses_a_port_that_it_cannot_use(run):
    pytest.importorskip("uvicorn")
    assert "--port goes with --serve" in run("demo", "--port", 8000)[2]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, out, err = run("demo", "--serve", "--port", taken.getsockname()[1])
    assert (status, out) == (2, "")
    assert "cannot listen" in err


def test_the_demo_says_when_to_leave_checks_it_and_serves_its_city(run, tmp_path, browser):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    picture = "--picture", tmp_path / "demo.png"
    status, out, _ = run("demo", "--jobs", 1, *picture, "--serve", "--port", port)
    assert status == 0
    assert browser["url"] == f"http://127.0.0.1:{port}"
    assert "page.js" in browser["page"]
    assert browser["route"]["routes"][0]["duration"] > 0
    baseline, jammed, detour = (
        [float(cell) for cell in cells.split()]
        for cells in re.findall(r"(?m)^(?:usual|detour).*(?:traffic|readings) (.*)", out)
    )
    assert baseline[0] <= detour[0] < jammed[0]
    assert detour[-1] < jammed[-1]
    assert re.search(r"Leave at 0[78]:\d\d, and you are there by 09:00 nine times in ten", out)
    featured, alternative = map(float, re.findall(r"allow (\d+\.\d)", out))
    assert featured < alternative
    assert 1 < float(re.search(r"standard error of ([\d.]+) points", out)[1]) < 3
    assert 84 < float(re.search(r"([\d.]+)% were on time", out)[1]) < 97
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
