from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import (
    CiaGraphError,
    CoverageWarning,
    InputError,
    Network,
    NoRouteError,
    RoutePlanner,
    UnknownNodeError,
)
from cia_graph.planning.evidence.labels.fit import METHODS


def quick(network, **options):
    return RoutePlanner(model="constant", random_state=0, **options).fit(network)


@pytest.fixture
def chain():
    edges = {"source": list("abc"), "target": list("bcd"), "cost": [1.0, 2.0, None]}
    return Network.from_frames(pd.DataFrame(edges), target="cost")


def test_routes_are_the_cheapest_on_the_estimates(planner, pairs):
    graph = nx.from_pandas_edgelist(planner.edges(), edge_attr="estimate", create_using=nx.DiGraph)
    for route in planner.routes(pairs[:40]).itertuples():
        best = nx.shortest_path_length(graph, route.source, route.target, weight="estimate")
        assert route.estimate == pytest.approx(best)
        assert nx.path_weight(graph, route.nodes, "estimate") == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*trades coverage for width")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("side", "objective"), [("both", "cheapest"), ("upper", "reliable")])
def test_one_pair_gets_its_row_of_a_batch(town, hide, pairs, method, side, objective):
    planner = quick(hide(town, 0.2), method=method, n_folds=2)
    options = {"alpha": 0.2, "side": side, "objective": objective}
    singles = pd.concat([planner.route(*pair, **options).to_frame() for pair in pairs[:6]])
    batch = planner.routes(pairs[:6], **options)
    pd.testing.assert_frame_equal(singles.reset_index(drop=True), batch, check_dtype=False)
    assert np.isfinite(batch["upper"]).all()


def test_known_edges_are_exact_and_floor_the_interval(planner, pairs):
    routes = planner.routes(pairs, alpha=0.02)
    known_part = np.array([np.nansum(planner.network.label[edges]) for edges in routes["edges"]])
    exact = routes["unknown_edges"].to_numpy() == 0
    assert 0 < exact.sum() < len(routes)
    assert routes["lower"][exact].tolist() == routes["upper"][exact].tolist()
    assert routes["upper"][exact].to_numpy() == pytest.approx(known_part[exact])
    assert (routes["lower"] < routes["upper"])[~exact].all()
    assert planner.routes(pairs, side="upper")["lower"].to_numpy() == pytest.approx(known_part)


def test_a_wide_interval_stops_at_the_known_part_unless_labels_can_be_negative(town, hide):
    wild = hide(replace(town, label=np.random.default_rng(0).exponential(size=600) ** 2), 0.3)
    edge = int(np.argmin(wild.known))
    step = [wild.node_ids[[wild.tail[edge], wild.head[edge]]]]
    assert quick(wild).intervals(step)["lower"][0] == 0
    assert quick(replace(wild, kind="signed")).intervals(step)["lower"][0] < 0


def test_the_chance_of_meeting_an_upper_bound_is_its_level(planner):
    for alpha in (0.05, 0.1, 0.4):
        route = planner.route(1, 200, alpha=alpha, side="upper")
        assert route.probability_within(route.upper) == pytest.approx(1 - alpha, abs=0.002)
    chances = route.probability_within(np.linspace(0, 2 * route.estimate, 50))
    assert chances[0] == 0
    assert (np.diff(chances) >= 0).all()
    assert 0.98 < chances[-1] < 1
    row = planner.routes([(1, 200)], deadline=route.upper)
    assert row["probability_within"][0] == route.probability_within(route.upper)


def test_reliable_takes_a_sure_road_over_a_slightly_quicker_gamble(town, hide):
    network, rng = hide(town, 0.3), np.random.default_rng(0)
    scale = 0.4 * town.label
    guesses = pd.DataFrame({"estimate": town.label + scale * rng.normal(size=600), "scale": scale})
    planner = RoutePlanner(model=guesses, random_state=0).fit(network)
    pairs = rng.choice(town.node_ids, size=(500, 2))
    cheapest, reliable = (
        planner.routes(pairs, side="upper", objective=name) for name in ("cheapest", "reliable")
    )
    assert (reliable["estimate"] >= cheapest["estimate"] - 1e-9).all()
    assert reliable["upper"].mean() < cheapest["upper"].mean()
    differing = reliable[reliable["nodes"] != cheapest["nodes"]].iloc[0]
    options = planner.alternatives(differing["source"], differing["target"], side="upper")
    assert min(options, key=lambda route: route.upper).nodes == differing["nodes"]


def test_a_given_path_gets_the_interval_of_the_same_route(planner):
    route = planner.route(1, 200)
    pd.testing.assert_frame_equal(
        planner.intervals([route.nodes]), route.to_frame(), check_dtype=False
    )
    steps = planner.progress_along(route)
    assert steps.iloc[0].tolist() == [1, 0, 0, 0]
    assert steps.iloc[-1].tolist() == pytest.approx([200, route.estimate, route.lower, route.upper])


def test_an_edge_travelled_twice_makes_its_error_twice(planner):
    edges = planner.edges()
    back_is_known = edges.set_index(["target", "source"])["known"]
    a, b = next(
        (a, b)
        for a, b in edges.loc[~edges["known"], ["source", "target"]].to_numpy()
        if back_is_known[a, b]
    )
    once, twice = (rows := planner.intervals([[a, b], [a, b, a, b]]))["upper"] - rows["estimate"]
    assert twice >= 2 * once


def test_bad_pairs_get_a_status_and_spoil_no_other(chain):
    planner = quick(chain)
    with pytest.warns(CoverageWarning, match="unbounded, since 90% coverage needs about"):
        routes = planner.routes([("a", "c"), ("d", "a"), ("a", "z"), ("b", "b"), ("a", "d")])
    assert routes["status"].tolist() == ["ok", "no_route", "unknown_node", "ok", "ok"]
    assert routes["nodes"].tolist() == [list("abc"), [], [], ["b"], list("abcd")]
    assert routes["target"][2] == "z"
    np.testing.assert_array_equal(routes["lower"], [3, np.nan, np.nan, 0, 3])
    np.testing.assert_array_equal(routes["upper"], [3, np.nan, np.nan, 0, np.inf])
    assert routes.attrs["guarantee"]["basis"] == "none"
    assert planner.route("a", "c").probability_within([2.9, 3.0]).tolist() == [0, 1]
    with pytest.raises(NoRouteError, match="from 'd' to 'a'"):
        planner.route("d", "a")
    with pytest.raises(UnknownNodeError, match="'z'"):
        planner.route("a", "z")
    with pytest.raises(InputError, match=r"path 2, step 1 .*no edge"):
        planner.intervals([["a", "b"], ["a", "c"]])
    assert planner.routes([]).empty


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
@pytest.mark.parametrize("method", ["folds", "split", "cv+"])
@pytest.mark.parametrize("n_labels", [1, 2, 5])
def test_a_handful_of_labels_never_gives_a_bounded_edge(town, method, n_labels):
    network = town.hide(np.arange(town.n_edges) >= n_labels)
    planner = RoutePlanner(method=method, random_state=0).fit(network)
    assert np.isinf(planner.edges()["upper"][n_labels:]).all()
    assert planner.route(1, 200).upper == np.inf
    assert "unbounded" in str(planner.guarantee())


def test_a_network_with_every_label_is_exact(town):
    planner = RoutePlanner().fit(town)
    route = planner.route(1, 200)
    assert planner.edges().attrs["guarantee"]["brief"] == "These figures are exact."
    assert route.lower == route.upper == pytest.approx(town.label[route.edge_positions].sum())
    assert route.guarantee.proven_level == 1


@pytest.mark.slow
def test_calibration_follows_the_trips_given(town, hide, pairs):
    network, everywhere = hide(town, 0.3), RoutePlanner(model="constant", random_state=0)
    routes = everywhere.fit(network).routes(pairs)
    short = routes[routes["edges"].map(len).between(1, 8)]
    far = routes.loc[routes["edges"].map(len).idxmax(), ["source", "target"]]
    assert not everywhere.route(*far).unusual
    demand = short[["source", "target"]].apply(network.node_positions).assign(weight=1.0)
    for source, options, words in [
        (network, {"trips": short}, "trips given"),
        (network, {"paths": short["nodes"]}, "paths like"),
        (replace(network, trips=demand), {"trips": "demand"}, "trips table"),
    ]:
        local = RoutePlanner(model="constant", random_state=0).fit(source, **options)
        assert local.route(*far).unusual
        assert local.routes(short)["unusual"].mean() < 0.05
        assert words in str(local.guarantee())


def test_a_frame_keeps_its_promise_through_parquet(planner, tmp_path):
    planner.routes([(1, 200)]).to_parquet(tmp_path / "routes.parquet")
    promise = pd.read_parquet(tmp_path / "routes.parquet").attrs["guarantee"]
    assert promise == planner.guarantee().to_dict()


def test_a_stricter_promise_is_wider(planner):
    uppers = [planner.route(1, 200, confidence=p).upper for p in (None, 0.8, 0.95)]
    assert uppers[0] < uppers[1] < uppers[2]


def test_a_split_that_cannot_be_symmetric_says_so(town, hide):
    with pytest.warns(CoverageWarning, match="a calibration set has .* against .* unknown"):
        planner = quick(hide(town, 0.8), method="split")
    assert planner.guarantee().failed_assumptions
    with pytest.warns(CoverageWarning, match="needs 9 calibration sets"):
        assert planner.route(1, 200, confidence=0.9).upper == np.inf


def test_names_stay_text_in_a_notebook():
    edges = pd.DataFrame({"source": ["<b>"], "target": ["&"], "cost": [1.0]})
    route = RoutePlanner().fit(Network.from_frames(edges, target="cost")).route("<b>", "&")
    assert "&lt;b&gt; → &amp;: exactly 1" in route._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.route(1, 2, alpha=90), "alpha must lie"),
        (lambda p: p.route(1, 2, side="lower"), "side must be one of both, upper"),
        (lambda p: p.route(1, 2, objective="fast"), "objective must be"),
        (lambda p: p.route(1, 2, confidence=1), "confidence must lie"),
        (lambda p: p.routes([(1, 2, 3)]), "pair 1 is"),
        (lambda p: p.intervals([1, 2]), "a path is a list"),
        (lambda p: RoutePlanner().route(1, 2), "not fitted"),
        (lambda p: RoutePlanner().fit("anaheim"), "see read_network"),
        (lambda p: RoutePlanner(method="bootstrap").fit(p.network), "method must be one of"),
        (lambda p: RoutePlanner(model="forest").fit(p.network), "model must be one of"),
        (lambda p: RoutePlanner(random_state=-1).fit(p.network), "random_state must be"),
        (
            lambda p: RoutePlanner(n_folds=1).fit(p.network),
            "n_folds must be a whole number of at least 2",
        ),
        (lambda p: RoutePlanner().fit(p.network, trips="demand"), "no trips table"),
        (lambda p: RoutePlanner().fit(p.network, trips=[(1, 0)]), "trip 1: node 0"),
        (lambda p: RoutePlanner().fit(p.network.hide(p.network.known)), "no labelled edge"),
    ],
)
def test_bad_arguments_are_explained(planner, call, message):
    with pytest.raises(CiaGraphError, match=message):
        call(planner)


@pytest.mark.slow
def test_a_tour_on_labels_is_covered_over_many_masks(town, hide):
    rng, held = np.random.default_rng(0), []
    for seed in range(8):
        planner = RoutePlanner(model="constant", random_state=seed).fit(hide(town, 0.3, seed))
        found = []
        for stops in rng.choice(town.node_ids, (25, 5)):
            legs = planner.tour(stops, service=2, joint=True)
            driven = np.cumsum(
                [town.label[town.edge_positions(edges)].sum() for edges in legs["edges"]]
            )
            truth = driven + 2 * np.arange(4)
            found.append(((legs["lower"] - 1e-9 <= truth) & (truth <= legs["upper"] + 1e-9)).all())
        held.append(np.mean(found))
    assert np.mean(held) > 0.9 - 3 * np.std(held, ddof=1) / np.sqrt(len(held))


def test_evidence_takes_the_shortest_of_parallel_edges_and_a_question_the_cheapest():
    edges = {"edge": ["long", "short"], "source": 1, "target": 2, "length": [9, 4], "cost": [1, 5]}
    planner = RoutePlanner().fit(Network.from_frames(pd.DataFrame(edges)), paths=[[1, 2]])
    assert planner._evidence.fit.trips.paths[0].tolist() == [1]
    assert planner.intervals([[1, 2]])["edges"][0] == ["long"]
