import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph.conformal.split import Band
from cia_graph.errors import InputError
from cia_graph.experiments.evaluation import summarised
from cia_graph.experiments.roads import RoadProblem, evaluate
from cia_graph.experiments.tables import evaluate_groups
from cia_graph.experiments.trials import Lengths, Tally, deal, tabulated
from cia_graph.io.read import read_network
from cia_graph.models.predict import Modelling
from cia_graph.network.network import Network

QUICK = {"model": "constant", "paths": 150, "trials": 5, "alphas": [0.2]}


@pytest.fixture(scope="module")
def grid():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9).to_directed())
    edges = nx.to_pandas_edgelist(graph)
    edges["cost"] = np.random.default_rng(0).uniform(1, 3, len(edges))
    return Network.from_frames(edges, target="cost")


def test_the_tally_of_a_case_worked_on_paper():
    tally, truth = Tally(), np.array([1.0, 5.0])
    lengths = Lengths(np.array([3, 1]))
    tally.add("m", 0, Band(np.array([[0.0, 0.0]]), np.array([[1.0, 3.0]])), truth, lengths)
    tally.add("m", 1, Band(np.array([[0.0, -np.inf]]), np.array([[8.0, np.inf]])), truth, lengths)
    row = summarised(tabulated([(0, tally)], ["m"], [0.1])[0]).iloc[0]
    assert row[["coverage", "coverage_sd", "width", "infinite_share"]].tolist() == [
        0.75,
        0.25,
        4,
        0.25,
    ]


def test_items_that_share_a_measurement_are_dealt_together():
    unit = np.arange(100) // 2
    first, second = deal(unit, unit < 40, [0.25, 0.75], np.random.default_rng(0))
    assert (first.sum(), second.sum(), (first & second).sum()) == (20, 60, 0)
    assert (first[::2] == first[1::2]).all()


def test_held_out_labels_change_neither_predictions_nor_routes(grid):
    hidden = np.arange(grid.n_edges) % 3 == 0
    found = []
    for network in (grid, replace(grid, label=np.where(hidden, 99.0, grid.label))):
        problem = RoadProblem(network, Modelling("constant"), n_paths=50, least_edges=6)
        centre = problem.predict(hidden, 0).centre
        found.append(np.vstack([centre, problem.sets(hidden, centre, 0).toarray()]))
    np.testing.assert_array_equal(*found)
    assert found[0][1:].sum(axis=1).min() >= 6


@pytest.mark.slow
def test_figures_depend_on_neither_n_jobs_nor_the_other_methods(grid):
    methods = ["cv+", "group-split", "cia-cqr"]
    together = evaluate(grid, methods=methods, repeats=2, n_jobs=2, **QUICK).to_frame()
    alone = [evaluate(grid, methods=method, repeats=2, **QUICK).to_frame() for method in methods]
    assert together.equals(pd.concat(alone, ignore_index=True))
    assert together["trials"].tolist() == [10, 10, 10]


def test_a_table_of_predictions_is_a_model_and_unknown_edges_are_not_scored(grid):
    predictions = pd.DataFrame({"estimate": grid.label + 0.5})
    partial = grid.hide(np.arange(grid.n_edges) % 5 == 0)
    result = evaluate(partial, **QUICK | {"model": predictions})
    assert result.rmse == pytest.approx(0.5)
    assert result.to_frame()["width"].notna().all()


def test_unbounded_intervals_are_reported_as_such(grid):
    result = evaluate(replace(grid, name="<b>"), methods="cia-split", **QUICK | {"alphas": 0.001})
    (row,) = json.loads(json.dumps(result.to_dict(), allow_nan=False))["results"]
    assert (row["coverage"], row["width"], row["infinite_share"]) == (1, None, 1)
    assert "Unbounded" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": []}, "one or more numbers"),
        ({"alphas": [1]}, "between 0 and 1"),
        ({"methods": ["cia"]}, "method must be one of"),
        ({"trials": 0}, "trials must be"),
        ({"paths": 1.5}, "paths must be"),
        ({"model": "forest"}, "the model must be"),
        ({"least_edges": 99, "paths": 2}, "99 or more edges"),
    ],
)
def test_bad_options_are_named(grid, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(grid, **QUICK | options)


def test_on_tables_cia_covers_shared_errors_and_the_normal_baseline_does_not():
    rng = np.random.default_rng(0)
    group = rng.integers(200, size=6000)
    frame = pd.DataFrame({"g": group, "y": rng.normal(size=200)[group] + rng.normal(size=6000)})
    methods = ["cia-scaled", "normal-homo", "mod-cross", "multi-split"]
    result = evaluate_groups(
        frame, target="y", by="g", model="constant", alphas=0.1, methods=methods
    )
    coverage = result.to_frame().set_index("method")["coverage"]
    assert coverage["cia-scaled"] == pytest.approx(0.9, abs=0.012)
    assert coverage["mod-cross"] == pytest.approx(0.91, abs=0.03)
    assert coverage["normal-homo"] < 0.8 < 0.93 < coverage["multi-split"]
    assert (result.counts, result.overlap.delta) == ({"rows": 6000, "groups": 200}, 0)


@pytest.mark.parametrize(("name", "short"), [("anaheim-paper", 0.82), ("chicago-paper", 0.75)])
def test_the_constant_model_agrees_with_the_paper(real_data, name, short):
    result = evaluate(
        read_network(name), model="constant", alphas=[0.1, 0.05, 0.01], repeats=5, trials=20
    )
    coverage = result.to_frame().pivot(index="method", columns="alpha", values="coverage")
    cia = coverage.filter(like="cia", axis=0)
    assert cia[0.1].between(0.87, 0.92).all()
    assert cia[0.05].between(0.925, 0.965).all()
    assert (cia[0.01] >= 0.97).all()
    assert (coverage.filter(like="bonferroni", axis=0)[0.1] >= 0.94).all()
    assert coverage.loc[["group-split", "normal-homo"], 0.1].tolist() == pytest.approx(
        [short] * 2, abs=0.03
    )


def test_the_rules_route_over_unknown_edges_at_their_predicted_cost(grid, monkeypatch):
    partial, seen, sets = grid.hide(np.arange(grid.n_edges) % 5 == 0), [], RoadProblem.sets

    def recorded(problem, hidden, centre, seed):
        seen.append(centre[~partial.known])
        return sets(problem, hidden, centre, seed)

    monkeypatch.setattr(RoadProblem, "sets", recorded)
    evaluate(partial, methods="cv+", **QUICK | {"model": pd.DataFrame({"estimate": grid.label})})
    np.testing.assert_allclose(seen, np.broadcast_to(grid.label[~partial.known], np.shape(seen)))


def test_edges_that_are_not_usable_are_neither_routed_over_nor_scored(grid):
    usable = (grid.tail >= 27) & (grid.head >= 27)
    network = replace(grid, usable=usable)
    problem = RoadProblem(network, Modelling("constant"), n_paths=50)
    uses = problem.sets(~network.known, grid.label, 0).sum(axis=0)
    assert uses[~usable].sum() == 0 < uses[usable].sum()
    predictions = pd.DataFrame({"estimate": grid.label + np.where(usable, 0.5, 100)})
    assert evaluate(network, **QUICK | {"model": predictions}).rmse == pytest.approx(0.5)
