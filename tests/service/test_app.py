"""The token, the limits, the threads, and the command."""

import http.client
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from cia_graph.cli.main import main
from cia_graph.service import answers, app

pytestmark = pytest.mark.slow


def test_readings_need_the_token(client, start, fresh_file):
    assert client.post("/live", headers={"Authorization": "Bearer"}).status_code == 403
    fresh_server = start(fresh_file)
    right = fresh_server.headers.pop("Authorization")
    for wrong in (
        "",
        "Bearer",
        right[:-1],
        f"{right}x",
        right.replace("Bearer", "Basic"),
        "Bearer é",
    ):
        refused = fresh_server.post("/live", headers={"Authorization": wrong.encode()})
        assert (refused.status_code, refused.json()["code"]) == (401, "Unauthorized")
    assert fresh_server.post("/live", headers={"Authorization": right}).status_code == 400
    assert fresh_server.get("/live").status_code == 405


def test_a_large_body_is_refused_before_it_is_read(start, fresh_file, monkeypatch):
    fresh_server = start(fresh_file)
    connection = http.client.HTTPConnection("127.0.0.1", fresh_server.base_url.port, timeout=30)
    headers = {"Authorization": fresh_server.headers["Authorization"]}
    connection.request("POST", "/live", headers=headers | {"Content-Length": str(10**10)})
    assert connection.getresponse().status == 413
    connection.close()

    monkeypatch.setattr(app, "MOST_BODY_BYTES", 1000)
    of_unstated_size = iter([b"x" * 600] * 2)
    assert fresh_server.post("/live", content=of_unstated_size).json()["code"] == "TooBig"


def test_large_tables_do_not_hold_up_small_requests(client, path_of, monkeypatch):
    begun, released = threading.Semaphore(0), threading.Event()

    def endless(*_):
        begun.release()
        return {"was_released": released.wait(30)}

    monkeypatch.setattr(answers, "table", endless)
    n_tables = app.SMALL_THREADS + app.LARGE_THREADS
    with ThreadPoolExecutor(n_tables) as pool:
        url = f"/table/v1/driving/{path_of(*[0, 1] * 50)}"
        tables = [pool.submit(client.get, url) for _ in range(n_tables)]
        assert all(begun.acquire(timeout=30) for _ in range(app.LARGE_THREADS))
        assert client.get(f"/route/v1/driving/{path_of(0, 1)}").status_code == 200
        assert not begun.acquire(blocking=False)
        released.set()
        assert all(table.result().json()["was_released"] for table in tables)


def test_a_table_stops_when_its_client_has_gone(client, path_of, monkeypatch):
    monkeypatch.setattr(answers, "MATRIX_BLOCK", 2)
    question = app.read_question("table", "driving", path_of(0, 1), [])
    with pytest.raises(app.Refusal, match="gone"):
        answers.table(client.served.current, question, lambda: True)


def test_the_schema_describes_every_service(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert {"/health", "/live", "/closures", "/closures/{id}"} < set(paths)
    options = paths["/table/v1/{profile}/{coordinates}"]["get"]["parameters"]
    assert {"profile", "sources", "depart", "alpha"} < {option["name"] for option in options}


@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl+C as a signal")
def test_the_command_serves_on_the_loopback_and_logs_no_token(saved, jam, path_of, tmp_path):
    import httpx

    program = "from cia_graph.cli.main import main; main()"
    server = subprocess.Popen(
        [sys.executable, "-c", program, "serve", saved, "--port", "0", "--state", tmp_path],
        env=os.environ | {"CIA_GRAPH_TOKEN": "open-sesame"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        said = next(line for line in server.stdout if "Serving" in line)
        url = re.search(r"http://127\.0\.0\.1:\d+", said)[0]
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            for token, status in (("open-sesame!", 401), ("open-sesame", 200)):
                headers = {"Authorization": f"Bearer {token}"}
                assert (
                    client.post("/live", content=jam.to_csv(), headers=headers).status_code
                    == status
                )
            far = client.get(f"/route/v1/driving/{path_of(0, 1)}?depart=2031-01-01T08:00").json()
            assert "days from the data" in far["guarantee"]["sentence"]
        assert len(app.ServedModel(saved, tmp_path).current.live.readings) == len(jam)
        server.send_signal(signal.SIGINT)
        rest = server.communicate(timeout=30)[0]
    finally:
        server.kill()
    assert "sesame" not in said
    assert rest.strip() == ""


def test_the_command_passes_on_that_traffic_keeps_left(save_street, monkeypatch):
    seen = []

    def stop(served, token):
        seen.append(served.current.left_hand)
        raise SystemExit

    monkeypatch.setattr(app, "configure", stop)
    for flags in ([], ["--left-hand"]):
        with pytest.raises(SystemExit):
            main(["serve", str(save_street()), "--port", "0", *flags])
    assert seen == [False, True]


def test_a_port_in_use_and_a_missing_model_are_plain_errors(client, saved, capsys):
    for words, cause in (
        ([saved, "--port", client.base_url.port], "cannot listen on 127.0.0.1"),
        (["nowhere.cia", "--port", 0], "no file nowhere.cia"),
        ([saved, "--port", 0, "--state", saved], "the state folder is a file"),
    ):
        with pytest.raises(SystemExit) as stop:
            main(["serve", *map(str, words)])
        assert stop.value.code == 2
        assert cause in capsys.readouterr().err
