import json
from pathlib import Path

import pandas as pd
import pytest

from cia_graph import RoutePlanner

TNTP = Path(__file__).parents[2] / "data" / "city-tntp"
FIGURES = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def planner(town, hide):
    return RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.3))


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_model(planner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    planner.save("town.cia")


@pytest.fixture
def rows(run):
    """The rows that a command prints as JSON."""

    def printed(key, *words):
        status, out, err = run(*words, "--format", "json")
        assert status == 0, err
        return pd.DataFrame(json.loads(out)[key])

    return printed


def same(printed, frame, columns=FIGURES):
    return printed[columns].to_numpy(float) == pytest.approx(frame[columns].to_numpy(float))


def test_alternatives_and_differences_agree_with_python(planner, rows):
    target, (first, rival, *_) = next(
        (node, found)
        for node in range(150, 0, -1)
        if len(found := planner.alternatives(1, node)) > 1
    )
    listed = rows("routes", "alternatives", "town.cia", "--from", 1, "--to", target)
    assert listed["probability_cheaper"][1] == pytest.approx(rival.probability_cheaper)
    for name, route in (("a.txt", rival), ("b.txt", first)):
        Path(name).write_text(" ".join(map(str, route.nodes)))
    found = rows("differences", "differences", "town.cia", "--paths", "a.txt", "--others", "b.txt")
    expected = planner.differences([rival.nodes], [first.nodes])
    assert same(found, expected, [*FIGURES, "probability_cheaper"])


def test_totals_read_a_spreadsheets_file_and_keep_names_as_text(planner, rows, run):
    Path("links.csv").write_text("Total;Edge;Weight\n=A1;3;1,5\n=A1;4;-2,25\n007;5;1000\n")
    table = pd.DataFrame({"total": [0, 0, 1], "edge": [3, 4, 5], "weight": [1.5, -2.25, 1000]})
    found = rows("totals", "totals", "town.cia", "--table", "links.csv")
    assert found["total"].tolist() == ["=A1", "007"]
    assert same(found, planner.totals(table))
    assert "\n'=A1," in run("totals", "town.cia", "--table", "links.csv", "--format", "csv")[1]


def test_a_demands_mean_keeps_its_digits_beside_its_total(run):
    printed = run("totals", TNTP, "--table", TNTP / "Generated_trips.tntp")[1]
    assert printed == run("totals", TNTP, "--table", "demand")[1]
    total, mean = (line.split()[2:] for line in printed.splitlines()[1:3])
    assert float(mean[0]) == pytest.approx(float(total[0]) / float(total[-1]), rel=1e-3)


def test_explain_and_links_to_measure_draw(planner, rows):
    links = rows("links", "explain", "town.cia", "--from", 1, "--to", 150, "--plot", "why.svg")
    assert same(links, planner.explain(planner.route(1, 150)), ["edge", "share"])
    Path("trips.csv").write_text("source,target\n1,150\n")
    asked = "-n", 3, "--trips", "trips.csv", "--cost", "length", "--plot", "gain.svg"
    links = rows("links", "links-to-measure", "town.cia", *asked)
    assert same(
        links, planner.links_to_measure(3, trips=[(1, 150)], cost="length"), ["edge", "gain"]
    )
    assert all("<svg" in Path(name).read_text() for name in ("why.svg", "gain.svg"))


def test_with_changes_saves_a_model_that_other_commands_honour(planner, rows, run):
    first, second, third = planner.route(1, 150).edges[2:5]
    Path("closed.csv").write_text(f"edge\n{first}\n")
    typed = "--closed", "closed.csv", "--factors", f"{second}=1.5,{third}=2"
    status, _, said = run("with-changes", "town.cia", *typed, "-o", "works.cia")
    assert (status, "1 closed and 2 slowed" in said) == (0, True)
    changed = planner.with_changes(closed=[first], factors={second: 1.5, third: 2})
    found = rows("routes", "route", "works.cia", "--from", 1, "--to", 150)
    assert same(found, changed.routes([(1, 150)]))
    assert "1 closed and 2 slowed" in run("info", "works.cia")[1]


def test_a_matrix_between_zones_is_written_as_omx(run):
    omx = pytest.importorskip("openmatrix", reason="needs the omx extra")
    assert run("matrix", TNTP, "-o", "skims.omx")[0] == 0
    with omx.open_file("skims.omx") as file:
        assert sorted(file.list_matrices()) == FIGURES
        assert file.map_entries("zone")[:3] == [1, 2, 3]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("totals town.cia --table bad.csv", "bad.csv, row 3: edge 9999 is not in"),
        ("totals town.cia --table bad.csv -o bad.csv", "would be overwritten"),
        ("totals town.cia --table demand", "has no trips table"),
        ("differences town.cia --paths bad.txt --others bad.txt", "bad.txt: path 1, step 1"),
        ("links-to-measure town.cia -n 9999", "9,999 links are asked for"),
        ("with-changes town.cia -o new.cia", "--closed or --factors"),
        ("with-changes town.cia --closed 3 -o town.cia", "would be overwritten"),
        ("with-changes town.cia --closed none.csv -o new.cia", "none.csv"),
        ("with-changes town.cia --factors 3=1,4=0 -o new.cia", "--factors, row 2: factor is '0'"),
        (
            "with-changes town.cia --closed bare.csv -o new.cia",
            "bare.csv has a header, and no rows",
        ),
        ("with-changes town.cia --factors 3 -o new.cia", "is not EDGE=FACTOR"),
        ("with-changes town.cia --closed 3 --end 08:00 -o new.cia", "--end needs a model"),
        ("matrix town.cia -o skims.omx", "has no zones, so give --sources"),
        ("edges town.cia -o edges.omx", "cannot write edges.omx"),
    ],
)
def test_bad_input_is_one_line(run, command, message):
    Path("bad.csv").write_text("total,edge,weight\na,1,1\na,9999,1\n")
    Path("bare.csv").write_text("source,target\n")
    Path("bad.txt").write_text("1 150\n")
    status, _, err = run(*command.split())
    assert (status, err.count("\n")) == (2, 1)
    assert message in err
    assert not Path("new.cia").exists()
