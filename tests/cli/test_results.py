"""What is printed, and where it is written, on a street whose answers are known."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

from cia_graph import write_network
from cia_graph.cli.help import EXAMPLES

ROUTE = ("route", "street", "--from", 1, "--to", 13)


@pytest.fixture(autouse=True)
def street(tmp_path, monkeypatch):
    """Thirteen nodes going east in Porto, 70 seconds apart."""
    monkeypatch.chdir(tmp_path)
    Path("street").mkdir()
    edges = pd.DataFrame({"source": range(1, 13), "target": range(2, 14), "travel_time_s": 70})
    nodes = pd.DataFrame(
        {"id": range(1, 14), "lon": [-8.6 + 0.01 * i for i in range(13)], "lat": 41.1}
    )
    edges.to_csv("street/edges.csv", index=False)
    nodes.to_csv("street/nodes.csv", index=False)
    Path("pairs.csv").write_text("source,target\n1,13\n2,4\n1,nowhere\n")


def test_one_route_is_whole_and_reads_as_a_time(run):
    out = run(*ROUTE)[1]
    assert "14 min 00 s" in out
    assert "1 2 3 4 5 6 7 8 9 10 11 12 13" in out
    assert 'The label is "travel_time_s"' in out


def test_a_list_of_routes_says_what_it_leaves_out(run):
    out = run("route", "street", "--pairs", "pairs.csv", "--side", "upper")[1]
    assert "1 2 3 … 7 more … 11 12 13" in out
    assert "--format csv or json has them whole" in out
    assert "lower" not in out.splitlines()[0]
    assert "is not in the network, or is a point far from it (x comes first): 1 of 3" in out


def test_a_point_with_a_negative_longitude_is_moved_to_a_node(run):
    out = run("route", "street", "--from", "-8.59,41.101", "--to", 4, "--format", "json")[1]
    (row,) = json.loads(out)["routes"]
    assert (row["nodes"], row["target_distance"], row["depart"]) == ([2, 3, 4], 0, None)
    assert row["source_distance"] == pytest.approx(111.2, abs=0.5)  # A thousandth of a degree.
    assert "swapped" in run("route", "street", "--from", "41.1,-8.59", "--to", 4)[2]


def test_a_node_with_the_name_of_a_point_is_that_node(run):
    Path("grid.csv").write_text('source,target,cost\n"(0, 1)","(1, 1)",5\n')
    out = run("route", "grid.csv", "--from", "(0, 1)", "--to", "(1, 1)", "--format", "json")[1]
    assert json.loads(out)["routes"][0]["estimate"] == 5


@pytest.mark.parametrize(
    ("name", "estimate"),
    [
        ("out.csv", lambda path: pd.read_csv(path)["estimate"][0]),
        ("out.parquet", lambda path: pd.read_parquet(path)["estimate"][0]),
        ("out.JSON", lambda path: json.loads(path.read_text())["routes"][0]["estimate"]),
        (
            "out.geojson",
            lambda path: json.loads(path.read_text())["features"][0]["properties"]["estimate"],
        ),
    ],
)
def test_the_suffix_chooses_the_format(run, name, estimate):
    assert run("route", "street", "--pairs", "pairs.csv", "-o", name)[:2] == (0, "")
    assert estimate(Path(name)) == 840


def test_a_format_that_is_asked_for_overrules_the_suffix(run):
    run(*ROUTE, "--format", "json", "-o", "out.csv")
    assert json.loads(Path("out.csv").read_text())["unit"] == "s"


def test_edges_as_a_geopackage(run):
    pyogrio = pytest.importorskip("pyogrio")
    assert run("edges", "street", "-o", "out.gpkg")[0] == 0
    assert pyogrio.read_dataframe("out.gpkg")["upper"].tolist() == [70] * 12


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*ROUTE, "-o", "street/nodes.csv"), "is an input"),
        ((*ROUTE, "--map", "street/../street/edges.csv"), "is an input"),
        (("route", "street", "--pairs", "pairs.csv", "-o", "pairs.csv"), "is an input"),
        (("info", "street/edges.csv", "-o", "street/nodes.csv"), "is an input"),
        (("groups", "pairs.csv", "--target", "a", "--by", "b", "-o", "pairs.csv"), "is an input"),
        (("evaluate", "street", "-o", "street/edges.csv"), "is an input"),
        ((*ROUTE, "-o", "m.txt", "--map", "m.txt"), "two outputs"),
        ((*ROUTE, "-o", "out.xlsx"), "end its name in .csv"),
        ((*ROUTE, "--format", "parquet"), "needs a file"),
        (("info", "street", "-o", "out.geojson"), "end its name in .csv, .json or .txt"),
        (("fit", "street", "-o", "model.csv"), "end its name in .cia"),
    ],
)
def test_a_bad_output_is_refused_and_nothing_is_written(run, words, message):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = files()
    status, _, err = run(*words)
    assert (status, files()) == (2, before)
    assert message in err


def test_hidden_labels_are_judged_against_their_true_values(run, town):
    write_network(town, "town")
    out = run(
        "route", "town", "--hide", 0.4, "--model", "constant", "--jobs", 1, "--format", "json"
    )[1]
    answer, label = json.loads(out), dict(zip(town.edge_ids, town.label, strict=True))
    routes = [row for row in answer["routes"] if row["unknown_edges"]]
    true = [sum(map(label.get, row["edges"])) for row in routes]
    inside = [row["lower"] <= cost <= row["upper"] for row, cost in zip(routes, true, strict=True)]
    assert [row["true"] for row in routes] == pytest.approx(true)
    assert answer["hidden"] == {
        "edges": round(0.4 * town.n_edges),
        "routes": len(routes),
        "coverage": pytest.approx(sum(inside) / len(routes)),
        "open_routes": len(routes),
        "open_coverage": pytest.approx(sum(inside) / len(routes)),
    }
    assert not all(inside)


@pytest.mark.parametrize("command", EXAMPLES)
def test_help_has_examples_that_use_its_own_options(run, command):
    status, out, _ = run(command, "--help")
    options = out.split("\n\n", 3)[3]
    assert status == 0
    assert f"Examples:\n  cia-graph {command}" in out
    assert "--help" in options
    flags = [word for line in EXAMPLES[command] for word in shlex.split(line) if word[0] == "-"]
    assert [flag for flag in flags if flag not in options] == []
