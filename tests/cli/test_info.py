import json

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
