"""``compare`` against Luo and Zhou's algorithms 1 and 2, and their Theorem 4.1."""

import math
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, Network, RoutePlanner
from cia_graph.planning.evidence.labels import training
from cia_graph.synthetic.region import generate_region

CIA = ["cia-split", "cia-split-stratified", "cia-cqr", "cia-cqr-stratified"]
BASELINES = ["bonferroni-split", "bonferroni-cqr", "normal-homo", "normal-hetero"]


def calibration_set(planner):
    edges = planner._evidence.fit.symmetric.edges
    return edges[planner.network.known[edges]]


def the_papers_interval(method, sets, route_edges, y, centre, scale, calibration, unknown, alpha):
    """The sum over ``own``, which is set K + 1, from the K other ``sets``."""
    z = NormalDist().inv_cdf(1 - alpha / 2) if "cqr" in method else 0
    low, high = centre - z * scale, centre + z * scale
    parts = [part for edges in sets if (part := [i for i in edges if i in calibration])]
    test = [i for i in route_edges if i in unknown]
    if "stratified" in method:
        sizes = [
            sum(i in kind for i in s)
            for s in [*sets, route_edges]
            for kind in (calibration, unknown)
        ]
        sizes = sorted(size for size in sizes if size)
        # The paper leaves the strata open, but for a least count in each.
        least, strata = max(len(sizes) // 6, 10 * (math.ceil(1 / alpha) - 1)), [[]]
        for place, size in enumerate(sizes):
            if len(strata[-1]) >= least and size not in strata[-1] and len(sizes) - place >= least:
                strata.append([])
            strata[-1].append(size)
        stratum = next(run for run in strata if len(test) in run)
        parts = [part for part in parts if len(part) in stratum]
    scores = sorted(max(sum(low[p] - y[p]), sum(y[p] - high[p])) for p in parts)
    q = scores[math.ceil((1 + len(scores)) * (1 - alpha)) - 1]
    known = sum(y[i] for i in route_edges if i not in unknown)
    return known + sum(low[test]) - q, known + sum(high[test]) + q


@pytest.mark.slow
@pytest.mark.parametrize(("share", "method"), [(0.1, "folds"), (0.3, "folds"), (0.2, "split")])
def test_the_cia_rows_are_the_papers_algorithms(hide, share, method):
    truth, rng = replace(generate_region(300), kind="signed"), np.random.default_rng(1)
    y, n = truth.label, truth.n_edges
    centre, scale = y * rng.uniform(0.6, 1.4, n), y * rng.uniform(0.1, 0.4, n)
    network, pairs = hide(truth, share), rng.choice(truth.node_ids, (150, 2))
    model = pd.DataFrame({"estimate": centre, "scale": scale})
    planner = RoutePlanner(model=model, method=method, random_state=0).fit(network, trips=pairs)
    calibration, unknown = set(calibration_set(planner)), set(np.flatnonzero(~network.known))

    graph = nx.DiGraph()
    for i in range(n):
        cost = centre[i] if i in calibration | unknown else y[i]
        graph.add_edge(network.tail[i], network.head[i], cost=cost, edge=i)
    trips = planner._evidence.fit.trips
    walks = [
        nx.shortest_path(graph, *ends, "cost")
        for ends in set(zip(trips.sources[0], trips.targets[0], strict=True))
    ]
    sets = [[graph.edges[step]["edge"] for step in nx.utils.pairwise(walk)] for walk in walks]

    asked = (planner.route(*pair, alpha=0.25) for pair in [*pairs[:6], *pairs[:6, ::-1]])
    routes = [route for route in asked if route.unknown_edges]
    assert len(routes) > 3
    for route in routes:
        route_edges, found = (
            route.edge_positions.tolist(),
            planner.compare(route).set_index("method"),
        )
        others = [edges for edges in sets if edges != route_edges]
        for name in CIA:
            wanted = the_papers_interval(
                name, others, route_edges, y, centre, scale, calibration, unknown, 0.25
            )
            assert tuple(found.loc[name, ["lower", "upper"]]) == pytest.approx(wanted)


@pytest.mark.slow
def test_disjoint_paths_are_covered_as_the_theorem_says():
    """Errors are biased, skewed and shared along a path, which the normal baselines ignore."""
    rng, n_paths, covered = np.random.default_rng(0), 40, []
    for seed in range(30):
        path = np.repeat(np.arange(n_paths), rng.integers(4, 13, n_paths))
        tail = np.arange(len(path)) + path
        y = 1 + rng.exponential(size=n_paths)[path] + 0.2 * rng.exponential(size=len(path))
        hidden = rng.random(len(y)) < 0.3
        edges = pd.DataFrame(
            {"source": tail, "target": tail + 1, "cost": np.where(hidden, np.nan, y)}
        )
        ends = edges.groupby(path).agg({"source": "first", "target": "last"})
        planner = RoutePlanner(
            model=pd.DataFrame({"estimate": np.full(len(y), 1.5)}), n_folds=2, random_state=seed
        )
        planner.fit(Network.from_frames(edges), trips=ends)
        inside = []
        for number in np.unique(path[hidden])[:8]:
            rows = planner.compare(planner.route(*ends.loc[number], alpha=0.2)).set_index("method")
            true = y[path == number].sum()
            inside.append((rows["lower"] <= true) & (true <= rows["upper"]))
        covered.append(pd.DataFrame(inside).mean())
    coverage, error = pd.DataFrame(covered).mean(), 3 * pd.DataFrame(covered).sem()
    assert (coverage >= 0.8 - error)[CIA].all()
    assert (coverage <= 0.8 + 1 / 30 + error)[CIA].all()
    assert (coverage < 0.8 - error)["normal-hetero"]


@pytest.mark.slow
@pytest.mark.parametrize(("share", "n_models"), [(0.05, 4), (0.2, 4), (0.35, 5)])
def test_as_many_edges_calibrate_as_are_unknown_and_a_fold_serves_if_it_can(
    town, share, n_models, monkeypatch
):
    seen, fit_model = [], training.fit_model

    def recording(network, *arguments, **options):
        seen.append(network.known)
        return fit_model(network, *arguments, **options)

    monkeypatch.setattr(training, "fit_model", recording)
    hidden = np.random.default_rng(0).permutation(town.n_edges) < share * town.n_edges
    planner = RoutePlanner(model="constant", random_state=0, n_jobs=1).fit(town.hide(hidden))
    assert len(calibration_set(planner)) == hidden.sum()
    assert len(seen) == n_models
    assert not seen[0 if n_models == 4 else -1][calibration_set(planner)].any()


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.35])
def test_scrambling_the_calibration_labels_changes_no_prediction_and_no_route(town, hide, share):
    network = hide(town, share)
    first = RoutePlanner(model="kriging", random_state=0).fit(network)
    held, label = calibration_set(first), network.label.copy()
    label[held] = label[held[::-1]]
    second = RoutePlanner(model="kriging", random_state=0).fit(replace(network, label=label))
    ours, theirs = (planner._evidence for planner in (first, second))
    np.testing.assert_array_equal(
        ours.fit.symmetric.predictions.quantiles, theirs.fit.symmetric.predictions.quantiles
    )
    assert ours._paper_methods.routes == theirs._paper_methods.routes


@pytest.mark.slow
def test_with_most_edges_unknown_the_intervals_are_widened_and_say_so(town, hide, pairs):
    planner = RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.7))
    routes = [planner.route(*pair) for pair in pairs[:40] if pair[0] != pair[1]]
    rows = pd.concat(
        planner.compare(route).assign(true=town.label[route.edge_positions].sum())
        for route in routes
    ).query("method == 'cia-split' and width > 0")
    assert rows["rests_on"].str.contains("widened").all()
    assert rows["true"].between(rows["lower"], rows["upper"]).mean() > 0.8


def test_the_rows_survive_saving(planner, tmp_path):
    planner.save(tmp_path / "model.cia")
    loaded = RoutePlanner.load(tmp_path / "model.cia")
    route, frame = planner.route(1, 200), loaded.compare(loaded.route(1, 200))
    pd.testing.assert_frame_equal(frame, planner.compare(route))
    assert frame["method"].tolist() == ["default", *CIA, *BASELINES]
    assert frame["basis"].tolist() == ["measurement"] * 5 + ["none"] * 4
    assert tuple(frame.loc[0, ["lower", "upper"]]) == (route.lower, route.upper)


def test_an_upper_bound_starts_at_the_labelled_cost(planner):
    route = planner.route(1, 200, side="upper")
    one, two = planner.compare(route), planner.compare(planner.route(1, 200))
    assert one["lower"].to_numpy() == pytest.approx(route.lower)
    assert (one["upper"] < two["upper"]).iloc[-2:].all()


def test_a_labelled_route_is_exact_and_too_few_scores_are_unbounded(planner):
    network = planner.network
    edge = network.known.argmax()
    ends = network.node_ids[[network.tail[edge], network.head[edge]]]
    assert (planner.compare(planner.route(*ends))["width"] == 0).all()
    with pytest.warns(Warning, match="unbounded"):
        rows = planner.compare(planner.route(1, 200, alpha=1e-4)).set_index("method")
    assert np.isinf(rows.loc[[*CIA, *BASELINES[:2]], "upper"]).all()
    assert "needs scores from 9,999 other sets" in rows.loc["cia-split", "rests_on"]


def test_an_older_model_asks_to_be_fitted_again():
    old = RoutePlanner.load(Path(__file__).parents[2] / "saved_models" / "version-2.cia")
    with pytest.raises(InputError, match="fit again"):
        old.compare(old.route(*old.network.node_ids[[0, -1]]))


def test_what_is_not_a_route_of_this_network_is_refused(planner):
    other = RoutePlanner().fit(generate_region(200))
    with pytest.raises(InputError, match="this route is not on"):
        planner.compare(other.route(1, 60))
    with pytest.raises(InputError, match=r"needs a Route.* not a list"):
        planner.compare([1, 2])
