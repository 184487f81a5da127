import json
import re

import pytest

EDGES = """way_id,von,nach,length,surface,minutes
7,1,2,10,paved,1.5
8,1,2,20,gravel,
9,2,1,,paved,4
6,3,3,40,paved,2
"""
OPTIONS = ["--column", "from=von,to=nach", "--target", "minutes"]


@pytest.fixture
def edges(tmp_path):
    (tmp_path / "edges.csv").write_text(EDGES)
    return tmp_path / "edges.csv"


def test_json_says_what_was_understood(run, edges):
    status, out, err = run("info", edges, *OPTIONS, "--format", "json")
    assert (status, err) == (0, "")
    expected = {
        "nodes": 3,
        "edges": 4,
        "labelled": 3,
        "label": {"name": "minutes", "kind": "cost", "min": 1.5, "median": 2, "max": 4}
        | {"unit": "min", "computed_from": None},
        "features": {
            "length": {"min": 10, "max": 40, "missing": 1},
            "surface": {"categories": 2, "missing": 0},
        },
        "set_aside": {"way_id": "an id"},
        "components": 2,
        "largest_strong_component": 2,
        "parallel_edges": 1,
        "self_loops": 1,
        "zones": 0,
    }
    assert {key: json.loads(out)[key] for key in expected} == expected


def test_csv_to_a_file(run, edges, tmp_path):
    assert run("info", edges, *OPTIONS, "--format", "csv", "-o", tmp_path / "o.csv") == (0, "", "")
    assert {"edges,4", "labelled,3"} <= set((tmp_path / "o.csv").read_text().splitlines())


def test_a_network_with_no_labels(run, edges):
    status, out, _ = run("info", edges, *OPTIONS[:2])
    assert status == 0
    assert "--target" in out
    assert "--labels" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "name them with --column"),
        ([*OPTIONS[:2], "--target", "hours"], "no column 'hours'"),
        (["--column", "von"], "not ROLE=NAME"),
        (["--column", "begin=von"], "the roles are from, to"),
        (["--format", "xml"], "'xml'"),
        (["--colour"], "--colour"),
        ([*OPTIONS, "--labels", "absent.csv"], "cannot read absent.csv"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, edges, options, message):
    status, out, err = run("info", edges, *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ")
    assert message in err


def test_a_warning_is_one_plain_line(run, edges):
    edges.write_text("u,v,time\n1,2,0\n2,3,0\n3,1,0\n")
    status, _, err = run("info", edges)
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith(f"warning: {edges}: time is exactly 0")


def test_a_header_cannot_redraw_the_terminal(run, edges):
    edges.write_text("u,v,\x1b[2J{x}\n1,2,5\n2,1,6\n")
    assert "\\x1b[2J{x}" in run("info", edges)[1]


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes files of a header and rows, which are parted by a bar, in the working folder."""
    monkeypatch.chdir(tmp_path)

    def files(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text.replace("|", "\n"))

    return files


NOON = "2024-03-04 12:00"


def test_what_each_column_of_each_file_was_taken_for(run, files):
    files(
        net="link_id,from,to,dir_travel,length_m,AR_AUTO,name|7,1,2,B,1000,Y,High St",
        feed=f"link_id,dir,time,speed_kph,samples|7,T,{NOON},36,4",
        trips=f"pickup,dropoff,origin,destination,fare|{NOON},{NOON}:50,1,2,9",
    )
    words = "info", "net.csv", "--observations", "feed.csv", "--journeys", "trips.csv"
    summary = json.loads(run(*words, "--format", "json")[1])
    assert {file: list(roles.values()) for file, roles in summary["columns"].items()} == {
        "net.csv": ["id", "from", "to", "direction", "length", "access", "street name"],
        "feed.csv": ["id", "direction", "time", "cost", "not used"],
        "trips.csv": ["time", "arrival", "from", "to", "not used"],
    }
    assert (summary["observations"]["median"], summary["journeys"]["median"]) == (100, 50)
    assert re.search(r"Columns of feed.csv\n(.*\n){4} +samples +not used", run(*words)[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("net", "flag", "feed", "names"),
    [
        # The network has a column called name too, which is not its id.
        ("id,from,to,name|7,1,2,A1", "--observations", f"name,time,cost|7,{NOON},5", ["name"]),
        ("id,from,to,name|7,1,2,A1", "--labels", "name,cost|7,5", ["name"]),
        ("code,from,to|X7,1,2", "--observations", f"Site,time,cost|X7,{NOON},5", ["Site", "code"]),
        ("code,from,to|X7,1,2", "--labels", "Site,cost|X7,5", ["Site", "code"]),
        ("id,von,nach|7,1,2", "--observations", f"id,time,cost|7,{NOON},5", ["von", "nach"]),
        ("id,from,to|7,1,2", "--journeys", f"Weg,time,cost|7,{NOON},5", ["Weg"]),
        ("id,from,to|7,1,2", "--observations", f"id,am,seen,cost|7,{NOON},{NOON},5", ["seen"]),
    ],
)
def test_the_advice_in_an_error_works_when_it_is_followed(run, files, net, flag, feed, names):
    files(net=net, feed=feed)
    words, names = ["info", "net.csv", flag, "feed.csv"], list(names)
    while names:
        status, _, err = run(*words)
        advice = re.findall(r"--column\s+(\S+)=NAME", err)
        assert (status, bool(advice)) == (2, True)
        for role in advice[: len(names)]:
            words += ["--column", f"{role}={names.pop(0)}"]
    status, out, err = run(*words)
    assert (status, err) == (0, "")
    assert "median 5" in out


def test_a_name_with_no_file_holds_where_it_is_found(run, files):
    files(net="id,from,to|7,1,2", feed=f"Site,time,cost|7,{NOON},5")
    words = "info", "net.csv", "--observations", "feed.csv", "--column"
    assert run(*words, "id=Site")[0] == 0
    for wrong in ("id=Sight", "network.id=Site", "feed.id=Site", "id=Site,id=id"):
        assert run(*words, wrong)[0] == 2


def test_an_empty_column_of_labels_is_called_empty(run, files):
    files(net="from,to,travel_time|1,2,|2,3,")
    assert "travel_time is empty" in run("info", "net.csv")[2]
