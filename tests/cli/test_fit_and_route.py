import json
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from cia_graph import RoutePlanner, read_network, write_network


@pytest.fixture(scope="module")
def folder(town, hide, tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    write_network(hide(town, 0.3), folder / "town")
    planner = RoutePlanner(model="constant", random_state=0).fit(read_network(folder / "town"))
    planner.save(folder / "town.cia")
    (folder / "pairs.csv").write_text("source,target\n1,200\n7,7\n1,nowhere\n")
    (folder / "bad paths.txt").write_text("1 200\n")
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_fit_saves_what_python_does(run, folder):
    status, out, err = run("fit", "town", "--model", "constant", "--jobs", 1, "-o", "again.cia")
    assert (status, out) == (0, "")
    assert "About 9 in 10 such answers hold" in err
    assert (folder / "again.cia").read_bytes() == (folder / "town.cia").read_bytes()


def test_a_fixed_calibration_is_said_by_fit_and_by_info(run):
    words = "the CQR score with no strata, calibrated on"
    fixed = "--score", "cqr", "--no-strata"
    assert (
        words in run("fit", "town", "--model", "constant", "--jobs", 1, *fixed, "-o", "cqr.cia")[2]
    )
    assert words in run("info", "cqr.cia")[1]
    assert "chosen and calibrated" in run("info", "town.cia")[1]
    status, _, err = run("fit", "town", "--score", "best", "-o", "none.cia")
    assert (status, "plain, scaled" in err) == (2, True)


def test_json_keeps_the_order_the_ids_and_full_precision(run):
    _, out, _ = run(
        "route", "town.cia", "--pairs", "pairs.csv", "--deadline", 12, "--format", "json"
    )
    answer, route = json.loads(out), RoutePlanner.load("town.cia").route(1, 200)
    first, stay, lost = answer["routes"]
    assert (first["source"], first["target"], first["nodes"]) == (1, 200, route.nodes)
    assert (first["lower"], first["upper"]) == pytest.approx((route.lower, route.upper), rel=1e-12)
    assert first["probability_within"] == route.probability_within(12)
    assert (stay["status"], stay["nodes"], stay["upper"]) == ("ok", [7], 0)
    assert [route["exact"] for route in (first, stay, lost)] == [False, True, False]
    assert (lost["status"], lost["target"], lost["estimate"]) == ("unknown_node", "nowhere", None)
    assert answer["guarantee"]["basis"] == "measurement"


def test_an_unbounded_end_is_null_with_a_warning(run):
    _, out, err = run(
        "route", "town.cia", "--from", 1, "--to", 200, "--alpha", 1e-4, "--format", "json"
    )
    assert json.loads(out)["routes"][0]["upper"] is None
    assert err.startswith("warning: The intervals are unbounded")


def test_a_network_a_model_and_a_path_give_one_answer(run, folder):
    pair = ("--from", 1, "--to", 200)
    expected = run("route", "town.cia", *pair)[1]
    assert run("route", "town", "--model", "constant", "--jobs", 1, *pair)[1] == expected
    run("route", "town.cia", *pair, "--format", "csv", "-o", "route.csv")
    given = run("route", "town.cia", "--paths", "route.csv", "--explain")[1]
    assert given.splitlines()[:2] == expected.splitlines()[:2]
    assert "these paths were not chosen as those routes were" in given


def test_own_predictions_and_trips_come_from_files(run, town):
    pd.DataFrame({"estimate": 2 * town.label}).to_csv("mine.csv", index=False)
    pd.DataFrame({"source": range(1, 101), "target": range(200, 100, -1)}).to_csv(
        "trips.csv", index=False
    )
    _, _, err = run(
        "fit",
        "town",
        "--model",
        "mine.csv",
        "--trips",
        "trips.csv",
        "--explain",
        "--jobs",
        1,
        "-o",
        "mine.cia",
    )
    assert "trips given" in err
    unknown = RoutePlanner.load("mine.cia").edges().query("not known")
    # Predictions that are twice too high are corrected, and only these would then be exact.
    assert unknown["estimate"].to_numpy() == pytest.approx(town.label[unknown.index])


def test_a_bad_prediction_is_named_by_its_file_and_row(run, town):
    table = pd.DataFrame({"estimate": town.label, "scale": 1.0})
    table.loc[2, "estimate"] = None
    table.to_csv("mine.csv", index=False)
    status, _, err = run("fit", "town", "--model", "mine.csv", "--jobs", 1, "-o", "mine.cia")
    assert status == 2
    assert "mine.csv, row 4: estimate is blank" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("route", "town.cia"), "give --from and --to"),
        (("route", "town.cia", "--from", 1), "give --from and --to"),
        (("route", "town.cia", "--from", 1, "--to", 999), "node 999 is not in town"),
        (("route", "town.cia", "--pairs", "pairs.csv", "--seed", 3), "--seed is for fitting"),
        (("route", "town.cia", "--pairs", "pairs.csv", "--confidence", 2), "confidence must lie"),
        (("route", "town.cia", "--pairs", "pairs.csv", "--format", "geojson"), "projected"),
        (("route", "town.cia", "--paths", "bad paths.txt"), "bad paths.txt: path 1, step 1"),
        (("route", "lost.cia", "--pairs", "pairs.csv"), "there is no file lost.cia"),
        (("fit", "town", "--jobs", 0, "-o", "m.cia"), "0 is no number of processes"),
        (("fit", "town", "-o", "nowhere/m.cia"), "there is no folder nowhere"),
        (("fit", "town", "--model", "forest", "-o", "m.cia"), "no file of predictions"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, words, message):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_an_interrupted_fit_leaves_the_earlier_model_whole(run, folder, tmp_path, monkeypatch):
    model, write = tmp_path / "m.cia", zipfile.ZipFile.writestr
    model.write_bytes(earlier := (folder / "town.cia").read_bytes())

    def write_then_stop(archive, *arguments, **options):
        write(archive, *arguments, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(zipfile.ZipFile, "writestr", write_then_stop)
    assert (
        run("fit", "town", "--model", "constant", "--seed", 1, "--jobs", 1, "-o", model)[0] == 130
    )
    assert model.read_bytes() == earlier
    assert list(tmp_path.iterdir()) == [model]


@pytest.mark.slow
@pytest.mark.parametrize("words", [["--help"], ["route", "town.cia", "--pairs", "pairs.csv"]])
def test_answering_imports_nothing_heavy(words):
    program = "from cia_graph.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", program, *words],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "sklearn", "matplotlib", "networkx", "scipy.stats"}
