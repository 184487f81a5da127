import copy

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, Network, NoRouteError, RoutePlanner

FIGURES = ["estimate", "lower", "upper"]
DAY = "2025-03-25"


@pytest.fixture(scope="module")
def busiest(planner, pairs):
    return planner.routes(pairs)["edges"].explode().value_counts().index[:8].tolist()


def test_routes_are_networkxs_on_the_changed_costs(planner, pairs, busiest):
    before = planner.routes(pairs)
    closed, factors = busiest[:4], {busiest[4]: 3.0, busiest[5]: 0.2}
    changed = planner.with_changes(closed=closed[:2]).with_changes(
        closed=closed[2:], factors=factors
    )
    graph = nx.MultiDiGraph()
    for link in planner.edges().query("edge not in @closed").itertuples():
        graph.add_edge(link.source, link.target, weight=link.estimate * factors.get(link.edge, 1))
    routes = changed.routes(pairs)
    expected = [nx.dijkstra_path_length(graph, *pair) for pair in pairs]
    assert routes["estimate"].tolist() == pytest.approx(expected)
    assert changed.route(*pairs[0]).estimate == pytest.approx(expected[0])
    pd.testing.assert_frame_equal(planner.routes(pairs), before)
    assert "not modelled" not in str(planner.route(*pairs[0]))

    reliable = changed.routes(pairs, objective="reliable")["edges"]
    tour = changed.tour(pairs[:9, 0])["edges"]
    assert set(closed).isdisjoint(pd.concat([reliable, tour]).explode())
    matrix = changed.matrix(pairs[:12, 0])
    one_by_one = changed.routes(matrix[["source", "target"]])
    assert matrix[FIGURES].to_numpy() == pytest.approx(one_by_one[FIGURES].to_numpy())


def test_every_answer_says_that_diverted_traffic_is_not_modelled(planner, busiest):
    changed = planner.with_changes(closed=busiest[:1])
    route = changed.route(1, 150)
    frames = [
        changed.routes([(1, 150)]),
        changed.matrix([1, 150]),
        changed.tour([1, 150, 9]),
        changed.edges(),
        changed.differences([route.nodes], [route.nodes]),
        changed.totals(pd.DataFrame({"edge": route.edges})),
        changed.explain(route),
        changed.links_to_measure(1),
    ]
    said = [
        str(route),
        *(frame.attrs["guarantee"][key] for frame in frames for key in ("brief", "sentence")),
    ]
    assert all("traffic diverted onto other links is not modelled" in text for text in said)
    assert changed.edges().query("closed")["edge"].tolist() == busiest[:1]


@pytest.mark.parametrize("method", ["folds", "cv+"])
def test_doubling_every_link_doubles_every_figure(town, hide, pairs, method):
    planner = RoutePlanner(model="constant", method=method, random_state=0).fit(hide(town, 0.3))
    doubled = planner.with_changes(factors=dict.fromkeys(town.edge_ids, 2))
    table = pd.DataFrame({"edge": town.edge_ids[:30]})
    for ask in (
        lambda asked: asked.routes(pairs[:40]),
        RoutePlanner.edges,
        lambda asked: asked.totals(table),
    ):
        assert ask(doubled)[FIGURES].to_numpy() == pytest.approx(
            2 * ask(planner)[FIGURES].to_numpy()
        )


@pytest.fixture(scope="module")
def street():
    """Two parallel links from 1 to 2, and one from there to 3."""
    roads = {"id": ["quick", "slow", "on"], "from": [1, 1, 2], "to": [2, 2, 3], "cost": [1.0, 5, 2]}
    return RoutePlanner().fit(Network.from_frames(pd.DataFrame(roads)))


def test_a_closure_cuts_off_its_pairs_alone(street):
    cut = street.with_changes(closed=[(2, 3)])
    assert cut.routes([(1, 3), (1, 2)])["status"].tolist() == ["no_route", "ok"]
    assert cut.intervals([[1, 2, 3], [1, 2]])["status"].tolist() == ["no_route", "ok"]
    assert cut.differences([[1, 2, 3], [1, 2]], [[1, 2]] * 2)["status"].tolist() == [
        "no_route",
        "ok",
    ]
    assert cut.tour([1, 2, 3])["status"].tolist() == ["ok", "no_route"]
    with pytest.raises(NoRouteError):
        cut.route(1, 3)
    with pytest.raises(InputError, match="row 2: edge 'on' is closed"):
        cut.totals(pd.DataFrame({"edge": ["slow", "on"]}))
    assert street.with_changes(closed="quick").intervals([[1, 2, 3]])["estimate"].item() == 7
    slowed = street.with_changes(factors={"on": 2})
    with pytest.raises(InputError, match="takes a changed link"):
        slowed.compare(slowed.route(1, 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"closed": ["on", "off"]}, "closed, row 2: edge off is not in"),
        ({"closed": np.array([True, False, False])}, "not be a mask"),
        ({"closed": [(1, 3)]}, "closed, row 1: edge 1 -> 3 is not in"),
        ({"closed": ["on", (1, 2)]}, "both ids and pairs"),
        ({"factors": {"on": 2, "slow": 0}}, "factors, row 2: factor is '0', but .* above 0"),
        ({"factors": {"on": -1}}, "row 1: factor is '-1'"),
        ({"factors": {"on": np.inf}}, "row 1: factor is 'inf'"),
        ({"factors": ["on"]}, "must map each link to its factor"),
        ({"factors": pd.DataFrame({"edge": ["on"] * 2, "factor": 2})}, "row 2: .* already has"),
        ({"closed": ["on"], "start": "2025-03-25 08:00"}, "says nothing of the hour"),
    ],
)
def test_bad_changes_name_their_row(street, arguments, message):
    with pytest.raises(InputError, match=message):
        street.with_changes(**arguments)


def test_changes_are_saved_and_a_new_fit_drops_them(street, tmp_path):
    street.with_changes(closed=["quick"], factors={"on": 1.5}).save(tmp_path / "works.cia")
    loaded = RoutePlanner.load(tmp_path / "works.cia")
    assert loaded.route(1, 3).estimate == 8
    assert loaded.summary()["changes"] == [{"closed": 1, "slowed": 1, "start": None, "end": None}]
    assert loaded.fit(street.network).route(1, 3).estimate == 3


@pytest.fixture(scope="module")
def fork():
    """An hour to node 1, then 10 minutes to node 2, or 30 by node 3. Nights have no readings."""
    minutes = {(0, 1): 60, (1, 2): 10, (1, 3): 15, (3, 2): 15}
    times = pd.date_range("2025-03-03", periods=24 * 14, freq="h")
    readings = pd.DataFrame(
        [
            (edge, time, link_minutes)
            for time in times[times.hour >= 5]
            for edge, link_minutes in enumerate(minutes.values())
        ],
        columns=["edge", "time", "minutes"],
    )
    readings["minutes"] *= np.random.default_rng(0).lognormal(0, 0.01, len(readings))
    roads = Network.from_frames(pd.DataFrame(list(minutes), columns=["source", "target"]))
    return RoutePlanner(random_state=0).fit(roads, observations=readings)


def minutes_at(planner, *times, ends=(0, 2)):
    """The estimates of a batch, which one route and a matrix must agree with."""
    departs = [f"{DAY} {time}" for time in times]
    batch = planner.routes([ends] * len(times), depart=departs)["estimate"].tolist()
    assert [planner.route(*ends, depart=depart).estimate for depart in departs] == pytest.approx(
        batch
    )
    matrices = (planner.matrix(ends[:1], ends[1:], depart=depart) for depart in departs)
    assert [matrix["estimate"].item() for matrix in matrices] == pytest.approx(batch)
    return [round(estimate) for estimate in batch]


@pytest.mark.slow
def test_a_dated_closure_holds_when_the_link_is_reached(fork, tmp_path):
    fork.with_changes(closed=[1], start=f"{DAY} 10:00", end=f"{DAY} 12:00").save(tmp_path / "m.cia")
    works = RoutePlanner.load(tmp_path / "m.cia")
    assert minutes_at(works, "08:45", "09:15", "10:45", "11:15") == [70, 90, 90, 70]
    # A trip that is due there just before the closure may well be caught by it.
    assert works.route(0, 2, depart=f"{DAY} 08:59:40").nodes == [0, 1, 3, 2]
    assert works.route(0, 2).nodes == [0, 1, 2]
    assert works.tour([0, 1, 2], depart=f"{DAY} 08:00", service=90)["nodes"][1] == [1, 3, 2]
    assert [route.nodes for route in works.alternatives(0, 2, depart=f"{DAY} 10:00")] == [
        [0, 1, 3, 2]
    ]
    direct = works.intervals([[0, 1, 2]] * 2, depart=[f"{DAY} 08:00", f"{DAY} 10:00"])
    assert direct["status"].tolist() == ["ok", "no_route"]
    cut = works.with_changes(closed=[2], start=f"{DAY} 11:00")
    both = cut.routes([(0, 2)] * 2, depart=[f"{DAY} 09:15", f"{DAY} 10:30"])
    assert both["status"].tolist() == ["ok", "no_route"]
    with pytest.raises(InputError, match="before it starts"):
        fork.with_changes(closed=[1], start=f"{DAY} 10:00", end=f"{DAY} 09:00")


@pytest.mark.slow
def test_dated_factors_are_weighed_against_the_detour(fork):
    when = {"start": f"{DAY} 10:00", "end": f"{DAY} 12:00"}
    for factors, during in (({1: 2}, 80), ({1: 5}, 90), ({2: 0.2, 3: 0.2}, 66)):
        changed = fork.with_changes(factors=factors, **when)
        assert minutes_at(changed, "08:00", "10:00", "12:00") == [70, during, 70]
    # Leaving later never arrives earlier: the van may wait for the works to end.
    crawl = fork.with_changes(factors={0: 10}, **when)
    assert minutes_at(crawl, "11:00", ends=(0, 1)) == [120]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
def test_a_closure_holds_in_hours_with_no_records(fork):
    works = fork.with_changes(closed=[1], start=f"{DAY} 01:00", end=f"{DAY} 04:00")
    assert minutes_at(works, "01:30") == [90]


def test_live_readings_and_new_days_keep_the_changes(on_motorways, motorways):
    now = pd.Timestamp(f"{DAY} 08:00")
    latest, route = motorways.between(DAY, now), on_motorways.route(1, 20, depart=now)
    changes = {"closed": route.edges[:1], "factors": dict.fromkeys(route.edges[1:], 1.1)}
    changed = on_motorways.with_changes(**changes)
    first, second = (
        changed.live(latest, now),
        on_motorways.live(latest, now).with_changes(**changes),
    )
    assert str(first.route(1, 20)) == str(second.route(1, 20))
    assert route.edges[0] not in first.route(1, 20).edges

    day = motorways.between("2025-03-24", DAY)
    updated, baseline = (
        copy.copy(planner).update(observations=day) for planner in (changed, on_motorways)
    )
    # The new day is scored on the roads as they were.
    assert str(updated.route(1, 20)) == str(baseline.with_changes(**changes).route(1, 20))
