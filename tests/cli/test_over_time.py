import json
from pathlib import Path

import pandas as pd
import pytest

from cia_graph import (
    RoutePlanner,
    generate_journeys,
    generate_readings,
    read_network,
    write_network,
)
from cia_graph.cli.main import main

MORNING, PAIR = "2025-03-18 08:00", ("--from", 1, "--to", 200)


@pytest.fixture(scope="module")
def folder(town, tmp_path_factory):
    """Generated readings whose dates have the day first, under a header that names nothing."""
    folder = tmp_path_factory.mktemp("timed")
    write_network(town, folder / "town")
    readings = generate_readings(town, days=15, start="2025-03-03").set_axis(
        ["edge", "seen", "t"], axis=1
    )
    readings = readings[readings["seen"].dt.hour.isin([3, 8])].assign(lanes=2)
    last = readings["seen"] >= "2025-03-17"
    for name, rows in (("past.csv", ~last), ("last.csv", last)):
        readings[rows].to_csv(folder / name, index=False, date_format="%d/%m/%Y %H:%M")
    words = [
        "fit",
        folder / "town",
        "--observations",
        folder / "past.csv",
        "-o",
        folder / "week.cia",
    ]
    words += [
        "--target",
        "t",
        "--unit",
        "min",
        "--timezone",
        "CET",
        "--model",
        "constant",
        "--jobs",
        1,
    ]
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, words)))
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.fixture
def answer(run):
    def answer(*words):
        status, out, err = run(*words, "--format", "json")
        assert status == 0, err
        return json.loads(out)

    return answer


def test_a_departure_in_any_spelling_is_pythons(answer):
    route = RoutePlanner.load("week.cia").route(1, 200, depart=MORNING)
    for depart in (MORNING, "18/03/2025 8:00", "2025-03-18T07:00Z"):
        found = answer("route", "week.cia", *PAIR, "--depart", depart, "--deadline", "1h 30s")
        (row,) = found["routes"]
        assert (found["label"], found["unit"], row["depart"]) == ("t", "min", f"{MORNING}:00")
        assert row["upper"] == pytest.approx(route.upper)
        assert row["probability_within"] == pytest.approx(route.probability_within(60.5))


def test_each_pair_and_path_has_its_own_departure(answer):
    Path("pairs.csv").write_text(
        f"source,target,depart\n1,200,{MORNING}\n1,200,2025-03-18 03:00\n1,200,\n"
    )
    peak, night, any_time = routes = answer("route", "week.cia", "--pairs", "pairs.csv")["routes"]
    assert peak["estimate"] > night["estimate"]
    assert any_time["depart"] is None
    paths = [{"depart": row["depart"], "edges": " ".join(map(str, row["edges"]))} for row in routes]
    pd.DataFrame(paths).to_csv("paths.csv", index=False)
    again = answer("route", "week.cia", "--paths", "paths.csv")["routes"]
    assert [row["nodes"] for row in again] == [row["nodes"] for row in routes]
    assert [row["estimate"] for row in again] == pytest.approx([row["estimate"] for row in routes])


def test_arriving_by_leaves_time_for_the_upper_bound(run, answer):
    words = ("route", "week.cia", *PAIR, "--arrive-by", "2025-03-18 08:55")
    (row,) = answer(*words)["routes"]
    allowed = pd.Timestamp("2025-03-18 08:55") - pd.Timestamp(row["depart"])
    assert allowed.total_seconds() == pytest.approx(60 * row["upper"], abs=1)
    header, cells = run(*words)[1].splitlines()[:2]
    assert "lower" not in header
    assert "Tue 2025-03-18 08:" in cells


def test_update_adds_days_in_place_and_a_failure_changes_nothing(run, answer, tmp_path):
    model = tmp_path / "week.cia"
    model.write_bytes(before := Path("week.cia").read_bytes())
    update = ("update", model, "--target", "t", "-o", model, "--observations")
    status, _, err = run(*update, "past.csv")
    assert (status, model.read_bytes()) == (2, before)
    assert "nothing is later" in err
    assert run(*update, "last.csv")[0] == 0
    assert [answer("info", name)["model"]["days"] for name in ("week.cia", model)] == [14, 15]
    assert "observations on" in run("info", model)[1]


def test_the_matrix_has_the_figures_of_route(answer):
    Path("stops.csv").write_text("node\n1\n200\n")
    rows = answer("matrix", "week.cia", "--sources", "stops.csv", "--depart", MORNING)["matrix"]
    (route,) = answer("route", "week.cia", *PAIR, "--depart", MORNING)["routes"]
    assert [(row["source"], row["target"]) for row in rows] == [
        (1, 1),
        (1, 200),
        (200, 1),
        (200, 200),
    ]
    figures = ("estimate", "lower", "upper")
    assert [rows[1][name] for name in figures] == pytest.approx([route[name] for name in figures])


def test_edges_follow_the_hour(answer, town):
    peak, night = (
        pd.DataFrame(answer("edges", "week.cia", "--depart", time)["edges"])
        for time in (MORNING, "2025-03-18 03:00")
    )
    assert len(peak) == town.n_edges
    assert peak["estimate"].sum() > night["estimate"].sum()


@pytest.mark.slow
def test_journeys_are_fitted_on_the_way(answer):
    generate_journeys(read_network("town"), 600, days=7, start="2025-03-10").to_csv(
        "trips.csv", index=False
    )
    found = answer(
        "route", "town", "--journeys", "trips.csv", "--model", "ridge", "--jobs", 1, *PAIR
    )
    (row,) = found["routes"]
    assert found["evidence"] == "journeys"
    assert 0 < row["lower"] < row["estimate"] < row["upper"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ("route", "week.cia", *PAIR, "--depart", "8:00"),
            "--depart is '8:00', which is not a date",
        ),
        (("route", "week.cia", *PAIR, "--depart", "03/04/2025 8:00"), "--day-first"),
        (("route", "week.cia", *PAIR, "--depart", MORNING, "--arrive-by", MORNING), "not both"),
        (("route", "week.cia", *PAIR, "--deadline", "soon"), "a time such as 25min"),
        (("route", "week.cia", *PAIR, "--observations", "last.csv"), "see cia-graph update"),
        (("route", "week.cia", "--hide", 0.5), "--hide is for labels"),
        (("route", "town", *PAIR, "--depart", MORNING), "needs a model fitted with --observations"),
        (("route", "town", *PAIR, "--timezone", "CET"), "--timezone goes with --observations"),
        (("fit", "town", "--journeys", "lost.csv", "-o", "m.cia"), "there is no file lost.csv"),
        (("fit", "week.cia", "--observations", "last.csv", "-o", "m.cia"), "run cia-graph update"),
        (("update", "week.cia", "-o", "m.cia"), "give the new days"),
        (("update", "week.cia", "--observations", "last.csv", "-o", "last.csv"), "is an input"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, words, message):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
