"""From the files that users have, through ``fit``, to ``route``."""

import json
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest

QUICK = ("--model", "constant", "--jobs", "1")


@pytest.fixture
def run(run, tmp_path, monkeypatch):
    """Runs in a new folder, and gives the JSON printed, or the error that was expected."""
    monkeypatch.chdir(tmp_path)

    def checked(*words, status=0):
        code, out, err = run(*words)
        assert code == status, err
        return err if status else out and json.loads(out)

    return checked


@pytest.fixture
def ladder(tmp_path):
    """Fully labelled: parallel edges, a free edge, a loop, and a node that nothing leaves."""
    rows = ["slow,007,b,5", "fast,007,b,2", "free,b,c,0", "back,c,007,1", "loop,c,c,1"]
    rows += ["out,c,=end,4", *(f"far{n},x{n},x{n + 1},{n + 1}" for n in range(30))]
    (tmp_path / "edges.csv").write_text("\n".join(["id,source,target,cost", *rows]))
    return "edges.csv"


def test_one_bad_pair_does_not_stop_a_batch(run, ladder, tmp_path):
    (tmp_path / "p.csv").write_text("from;to\n007;=end\n=end;b\n7;b\nb;\nb;b\n")
    routes = run("route", ladder, *QUICK, "--pairs", "p.csv", "--format", "json")["routes"]
    statuses = [route["status"] for route in routes]
    assert statuses == ["ok", "no_route", "unknown_node", "unknown_node", "ok"]
    assert routes[0]["nodes"] == ["007", "b", "c", "=end"]
    assert routes[0]["edges"] == ["fast", "free", "out"]
    assert [routes[0][key] for key in ("lower", "estimate", "upper")] == [6, 6, 6]
    assert (routes[4]["edges"], routes[4]["upper"]) == ([], 0)


def test_an_edge_travelled_twice_counts_twice(run, ladder, tmp_path):
    (tmp_path / "p.txt").write_text("007 b c 007 b\n")
    (route,) = run("route", ladder, *QUICK, "--paths", "p.txt", "--format", "json")["routes"]
    assert route["estimate"] == 2 + 0 + 1 + 2


@pytest.mark.parametrize("path", ["007 b b c", "007 b 007"])
def test_a_step_that_is_no_edge_is_named(run, ladder, tmp_path, path):
    (tmp_path / "p.txt").write_text(path)
    assert "step 2" in run("route", ladder, *QUICK, "--paths", "p.txt", status=2)


def test_without_labels_fit_says_where_they_come_from(run, tmp_path):
    (tmp_path / "edges.csv").write_text("u,v,length\n1,2,5\n")
    assert "file of --labels" in run("fit", "edges.csv", "-o", "m.cia", status=2)


def test_gmns(run, real_data):
    folder = real_data / "gmns" / "lima-dtalite"
    run("fit", folder, "--target", "travel_time", *QUICK, "-o", "m.cia")
    (route,) = run("route", "m.cia", "--from", 1, "--to", 200, "--format", "json")["routes"]
    links = pd.read_csv(folder / "link_performance.csv")
    graph = nx.from_pandas_edgelist(
        links, "from_node_id", "to_node_id", "travel_time", nx.MultiDiGraph
    )
    assert route["estimate"] == pytest.approx(nx.dijkstra_path_length(graph, 1, 200, "travel_time"))


def test_osmnx_with_labels_on_part_of_its_edges(run, real_data):
    path = real_data / "osmnx" / "piedmont.graphml"
    graph = nx.read_graphml(path, node_type=int, force_multigraph=True)
    edges = pd.DataFrame(graph.edges(keys=True, data="length"), columns=["u", "v", "key", "time"])
    edges["time"] = edges["time"].astype(float) / 10
    measured = edges.sample(frac=0.6, random_state=0)
    measured.to_csv("probes.csv", index=False)
    pairs = np.random.default_rng(0).choice(list(graph), (50, 2))
    pd.DataFrame(pairs, columns=["source", "target"]).to_csv("pairs.csv", index=False)

    run("fit", path, "--labels", "probes.csv", *QUICK, "-o", "m.cia")
    features = run("route", "m.cia", "--pairs", "pairs.csv", "--format", "geojson")["features"]
    routes = [feature["properties"] for feature in features if feature["geometry"]]
    known = {f"{u}:{v}:{key}" for u, v, key, _ in measured.itertuples(index=False)}
    assert len(routes) > 40
    for route in routes:
        assert all(graph.has_edge(*step) for step in pairwise(route["nodes"]))
        assert route["unknown_edges"] == len(set(route["edges"]) - known)
        assert route["lower"] <= route["estimate"] <= route["upper"]
