import json
import os
from pathlib import Path

import pandas as pd
import pytest

from cia_graph import RoutePlanner, generate_readings, generate_traces, write_network
from cia_graph.synthetic.region import generate_region

pytestmark = pytest.mark.slow

NOW, PAIR, FIGURES = "2025-03-17 08:00", ("--from", 1, "--to", 30), ["estimate", "lower", "upper"]
TOUR = ("tour", "week.cia", "--stops", "stops.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, town = tmp_path_factory.mktemp("live"), generate_region(100)
    write_network(town, folder / "town")
    feed = generate_readings(town, days=15, incidents=True)
    planner = RoutePlanner(model="constant", random_state=0)
    planner.fit(town, observations=feed[feed["time"] < "2025-03-17"]).save(folder / "week.cia")
    latest = feed[feed["time"].between("2025-03-17 05:00", "2025-03-17 07:00")]
    jammed = latest["edge"].isin(planner.route(1, 30, depart=NOW).edges)
    latest.assign(cost=latest["cost"] * (1 + 2 * jammed)).to_csv(folder / "live.csv", index=False)
    generate_traces(town, 150, days=7).to_csv(folder / "fixes.csv", index=False)
    files = {
        "stops.csv": "node,service_s\n1,\n30,300\n12,\n1,\n",
        "lost.csv": "node\n1\n30\nnowhere\n12\n",
        "windows.csv": "node,opens,closes,name\n1,,,depot\n30,9:30,10:00,=A1\n12,,10:30,\n1,,,\n",
        "swapped.csv": "node,opens,closes\n1,,\n30,10:00,09:30\n",
        "bare.csv": "node,closes\n1,\n30,930\n",
        "one.csv": "node\n1\n",
        "negative.csv": "node,service\n1,\n30,-5\n12,\n",
        "empty.csv": "edge,time,cost\n",
        "dates.csv": "date,name\n2025-03-05,Carnival\n2025-12-25,Christmas\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.fixture
def planner():
    return RoutePlanner.load("week.cia")


@pytest.fixture
def answer(run):
    def answer(*words):
        status, out, err = run(*words, "--format", "json")
        assert status == 0, err
        return json.loads(out)

    return answer


def test_a_tour_is_pythons_and_blank_service_times_take_the_option(answer, planner):
    options = ("--service", "10min", "--joint", "--alpha", 0.3, "--plot", "tour.svg")
    found = answer(*TOUR, "--depart", NOW, *options)
    legs = planner.tour([1, 30, 12, 1], depart=NOW, service=[0, 5, 10, 0], joint=True, alpha=0.3)
    pd.testing.assert_frame_equal(pd.DataFrame(found["legs"])[FIGURES], legs[FIGURES])
    window = f"{legs['earliest'][0]:%H:%M} to {legs['latest'][0].ceil('min'):%H:%M}"
    assert window in Path("tour.svg").read_text(encoding="utf-8")


def test_windows_come_from_the_file_and_are_drawn(answer, run, planner):
    words = ("tour", "week.cia", "--stops", "windows.csv", "--depart", NOW, "--on-time", 0.8)
    found = answer(*words, "--plot", "windows.svg")
    ends = {"opens": [None, "09:30", None, None], "closes": [None, "10:00", "10:30", None]}
    legs = planner.tour(pd.DataFrame({"node": [1, 30, 12, 1]} | ends), depart=NOW, on_time=0.8)
    columns = [*FIGURES, "wait", "probability_on_time"]
    pd.testing.assert_frame_equal(pd.DataFrame(found["legs"])[columns], legs[columns])
    assert found["tour"] == legs.attrs["tour"]
    assert "Time window" in Path("windows.svg").read_text(encoding="utf-8")
    assert f"leave by {legs['depart'][0]:%a %H:%M:%S}" in run(*words)[1]


def test_points_may_go_onto_the_road(answer, planner):
    network = planner.network
    street = int((network.through[network.tail] & network.through[network.head]).argmax())
    x, y = network.coordinates[[network.tail[street], network.head[street]]].mean(axis=0)
    Path("points.csv").write_text(f"node,x,y\n,{x},{y}\n30,,\n")
    wanted = planner.route((x, y), 30, snap="road")
    assert wanted.estimate != planner.route((x, y), 30).estimate
    (route,) = answer("route", "week.cia", f"--from={x},{y}", "--to", 30, "--snap", "road")[
        "routes"
    ]
    (leg,) = answer("tour", "week.cia", "--stops", "points.csv", "--snap", "road")["legs"]
    assert [route["estimate"], leg["estimate"]] == pytest.approx([wanted.estimate] * 2)
    assert route["start_share"] == pytest.approx(0.5)


def test_a_tour_under_way_goes_on_from_now(answer):
    words = ("--live", "live.csv", "--visited", 2, "--position", 9)
    legs = answer("tour", "week.cia", "--stops", "windows.csv", *words)["legs"]
    assert [(leg["source"], leg["target"]) for leg in legs] == [(9, 12), (12, 1)]
    assert legs[0]["depart"].startswith(NOW)


@pytest.mark.parametrize("when", [("--depart", NOW), ()])
def test_a_bad_stop_loses_only_the_legs_after_it(run, when):
    status, out, _ = run("tour", "week.cia", "--stops", "lost.csv", "--plot", "lost.png", *when)
    assert status == 0
    assert [line.split()[2] for line in out.splitlines()[1:4]] == [
        "ok",
        "unknown_node",
        "not_reached",
    ]


def test_live_readings_reach_every_command(answer, planner):
    live = planner.live("live.csv", now="2025-03-17 08:20")
    assert live.route(1, 30).estimate > 1.05 * planner.route(1, 30, depart=NOW).estimate
    asked = {
        "routes": (("route", "week.cia", *PAIR), live.routes([(1, 30)])),
        "matrix": (("matrix", "week.cia", "--sources", "stops.csv"), live.matrix([1, 30, 12, 1])),
        "edges": (("edges", "week.cia"), live.edges()),
        "legs": (TOUR, live.tour([1, 30, 12, 1], service=[5, 0])),
    }
    for key, (words, rows) in asked.items():
        found = answer(*words, "--live", "live.csv", "--now", "2025-03-17 08:20")
        assert [row["upper"] for row in found[key]] == pytest.approx(rows["upper"].tolist())
        assert found["readings_age"] == 20 * 60


def test_the_printed_answer_says_how_old_the_readings_are(run, answer):
    words = ("route", "week.cia", *PAIR, "--now", "2025-03-17 08:20", "--live")
    assert "live readings are 20 min old" in run(*words, "live.csv", "--unit", "min")[1]
    assert "no live readings, so this is the usual traffic" in run(*words, "empty.csv")[1]
    assert answer(*words, "empty.csv")["readings_age"] is None


def test_the_guarantee_is_short_unless_it_is_explained(run, planner):
    guarantee, words = planner.guarantee(depart=NOW), ("route", "week.cia", *PAIR, "--depart", NOW)
    short, full = run(*words)[1], run(*words, "--explain")[1]
    assert (guarantee.brief in short, str(guarantee) in short) == (True, False)
    assert str(guarantee) in full


@pytest.mark.parametrize(("least", "said"), [(0, True), (1.1, False)])
def test_a_large_lasting_share_is_said(run, monkeypatch, least, said):
    monkeypatch.setattr("cia_graph.planning.route.LARGE_PERSISTENT_SHARE", least)
    assert ("the same every day" in run("route", "week.cia", *PAIR)[1]) == said


def test_compare_gives_pythons_rows_and_their_picture(answer, planner):
    found = answer("route", "week.cia", *PAIR, "--depart", NOW, "--compare", "--plot", "rows.svg")
    rows = planner.compare(planner.route(1, 30, depart=NOW))
    pd.testing.assert_frame_equal(pd.DataFrame(found["methods"]), rows)
    assert rows["method"].iloc[-1] in Path("rows.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("holidays", "kept"), [("DK", "DK"), ("dates.csv", ["2025-03-05", "2025-12-25"])]
)
def test_traces_are_fitted_with_holidays(run, holidays, kept):
    words = ("--traces", "fixes.csv", "--holidays", holidays, "--model", "constant", "--jobs", 1)
    assert run("fit", "town", *words, "-o", "fleet.cia")[0] == 0
    about = RoutePlanner.load("fleet.cia").summary()
    assert (about["evidence"], about["holidays"]) == ("journeys", kept)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("tour", "week.cia", "--stops", "one.csv"), "at least two stops"),
        (("tour", "week.cia", "--stops", "negative.csv"), "row 3: the service time at stop 2"),
        (
            ("tour", "week.cia", "--stops", "swapped.csv", "--depart", NOW),
            "row 3: stop 2 (node 30)",
        ),
        (("tour", "week.cia", "--stops", "bare.csv", "--depart", NOW), "write it as 09:30"),
        (("tour", "week.cia", "--stops", "windows.csv"), "needs a time to depart"),
        ((*TOUR, "--on-time", 0.9), "a time at which it closes"),
        ((*TOUR, "--position", 12), "give --visited too"),
        ((*TOUR, "--plot", "tour.csv"), "must end in .png"),
        ((*TOUR, "--now", NOW), "--now goes with --live"),
        ((*TOUR, "--live", "gone.csv"), "there is no file gone.csv"),
        ((*TOUR, "--live", "empty.csv"), "add --now"),
        ((*TOUR, "--live", "live.csv", "-o", "live.csv"), "is an input"),
        ((*TOUR, "--holidays", "DK"), "--holidays is for fitting"),
        (("edges", "town", "--live", "live.csv"), "--live needs a model fitted with"),
        (("route", "week.cia", "--pairs", "stops.csv", "--compare"), "is for one route"),
        (("evaluate", "town", "--horizon", "60min"), "--horizon goes with"),
        (("evaluate", "town", "--observations", "live.csv", "--holidays", "XX"), "'XX'"),
        (
            ("evaluate", "town", "--observations", "live.csv", "--holidays", "2025-02-30"),
            "not a date",
        ),
        (("evaluate", "town", "--traces", "fixes.csv", "--journeys", "live.csv"), "not both"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, words, message):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(("command", "flag"), [("tour", "--stops"), ("matrix", "--sources")])
def test_stops_may_come_through_a_pipe(run, command, flag):
    reader, writer = os.pipe()
    os.write(writer, Path("stops.csv").read_bytes())
    os.close(writer)
    status, piped, _ = run(command, "week.cia", flag, f"/dev/fd/{reader}")
    os.close(reader)
    assert (status, piped) == run(command, "week.cia", flag, "stops.csv")[:2]
    assert status == 0
