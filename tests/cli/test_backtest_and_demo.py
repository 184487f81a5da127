import json
import re

import pytest

from cia_graph import RoutePlanner, generate_journeys, generate_readings, write_network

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


def test_the_demo_says_when_to_leave_and_checks_it(run, tmp_path, monkeypatch):
    served = []
    monkeypatch.setattr(
        "cia_graph.cli.serve.run_server",
        lambda model, port, open_browser: served.append((RoutePlanner.load(model), open_browser)),
    )
    status, out, _ = run("demo", "--jobs", 1, "--picture", tmp_path / "demo.png", "--serve")
    assert status == 0
    assert [(own.network.n_edges, opened) for own, opened in served] == [(1500, True)]
    usual, jammed, detour = (
        [float(cell) for cell in cells.split()]
        for cells in re.findall(r"(?m)^(?:usual|detour).*(?:traffic|readings) (.*)", out)
    )
    assert usual[0] <= detour[0] < jammed[0]
    assert detour[-1] < jammed[-1]
    assert re.search(r"Leave at 0[78]:\d\d, and you are there by 09:00 nine times in ten", out)
    featured, alternative = map(float, re.findall(r"allow (\d+\.\d)", out))
    assert featured < alternative
    assert 1 < float(re.search(r"standard error of ([\d.]+) points", out)[1]) < 3
    assert 84 < float(re.search(r"([\d.]+)% were on time", out)[1]) < 97
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
