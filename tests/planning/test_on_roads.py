"""Trips that start and end part of the way along a link."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, Network, RoutePlanner, read_journeys
from cia_graph.io.frames import route_lines

FIGURES, NOW = ["estimate", "lower", "upper"], "2025-03-25 11:00"
ROAD = {"snap": "road"}


@pytest.fixture(scope="module")
def block():
    """A block of 1,000 by 500 metres. Its top runs one way, from right to left."""
    roads = {"source": [1, 1, 2, 4], "target": [2, 3, 4, 3], "seconds": [100, 50, 50, 80]}
    roads["oneway"] = ["no", "no", "no", "yes"]
    nodes = pd.DataFrame({"id": [1, 2, 3, 4], "x": [0, 1000, 0, 1000], "y": [0, 0, 500, 500]})
    network = Network.from_frames(pd.DataFrame(roads), nodes, target="seconds")
    names = pd.Categorical(np.where(network.label == 100, "<High>", None))
    return RoutePlanner(model="constant").fit(replace(network, street_names=names))


def test_trips_worked_out_on_paper(block):
    route = block.route((250, 10), (750, -5), **ROAD)
    assert (route.estimate, route.source_distance, route.nodes) == (50, 10, [1, 2])
    assert block.route((250, 10), (750, -5)).estimate == 100
    back = block.route((250, 500), (750, 500), **ROAD)
    assert (back.estimate, back.portions.tolist()) == (240, [0.25, 1, 1, 1, 0.25])
    assert block.progress_along(back)["estimate"].tolist() == [0, 20, 70, 170, 220, 240]
    assert back.streets == pickle.loads(pickle.dumps(back)).streets == ["<High>"]
    assert "By &lt;High&gt;." in back._repr_html_()
    legs = block.tour([(250, 0), (1000, 250), (750, 0), 1], service=7, **ROAD)
    assert legs["estimate"].tolist() == [100, 157, 239]
    assert legs[["start_share", "end_share"]].to_numpy().tolist() == [
        [0.25, 0.5],
        [0.5, 0.25],
        [0.25, 1],
    ]
    drawn = route_lines(
        block.network, pd.concat([route.to_frame(), legs]), block.network.coordinates
    )
    assert drawn[0].tolist() == [[250, 0], [750, 0]]
    assert drawn[1].tolist() == [[250, 0], [1000, 0], [1000, 250]]


def test_a_point_goes_to_a_road_that_is_open(block):
    closed = block.with_changes(closed=[0])
    assert closed.route((100, 10), 3, **ROAD).estimate == pytest.approx(49)


def test_what_cannot_be_done_is_refused(block):
    with pytest.raises(InputError, match="snap must be one of node, road"):
        block.route(1, 2, snap="link")
    with pytest.raises(InputError, match="whole links"):
        block.compare(block.route((250, 0), 2, **ROAD))
    with pytest.raises(InputError, match="for the ends of journeys"):
        RoutePlanner().fit(block.network, **ROAD)
    assert block.routes([((250, 0), (9e6, 0))], **ROAD)["status"][0] == "unknown_node"


def along(town, edges, shares):
    tails, heads = (town.coordinates[ends[edges]] for ends in (town.tail, town.head))
    return list(map(tuple, tails + np.reshape(shares, (-1, 1)) * (heads - tails)))


def streets(town):
    return np.flatnonzero(town.through[town.tail] & town.through[town.head])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["planner", "on_readings", "on_journeys"])
def test_every_way_of_asking_gives_the_same_figures(name, request, town):
    planner, rng = request.getfixturevalue(name), np.random.default_rng(0)
    options = ROAD | ({} if name == "planner" else {"depart": NOW})
    points = along(town, rng.choice(streets(town), 9), rng.random(9))
    pairs = [(a, b) for a in points for b in points if a != b]
    routes, cells = planner.routes(pairs, **options), planner.matrix(points, **options)
    assert cells[FIGURES][~np.eye(9, dtype=bool).ravel()].to_numpy() == pytest.approx(
        routes[FIGURES].to_numpy()
    )
    for row in (0, 30, 50):
        route, leg = planner.route(*pairs[row], **options), planner.tour(pairs[row], **options)
        for found in (route.to_frame(), leg, planner.progress_along(route).tail(1)):
            assert found[FIGURES].iloc[0].tolist() == pytest.approx(
                routes.loc[row, FIGURES].tolist()
            )
        assert route.nodes == routes["nodes"][row]
        assert planner.alternatives(*pairs[row], **options)[0].estimate == route.estimate
        assert route.exact or planner.explain(route)["share"].sum() == pytest.approx(1)


def test_a_part_of_a_link_has_that_part_of_its_doubt(planner, town):
    edge = np.intersect1d(streets(town), np.flatnonzero(~planner.network.known))[:1]
    start, middle, end = along(town, edge.repeat(3), [0.1, 0.3, 0.9])
    short, long = (planner.route(start, target, **ROAD) for target in (middle, end))
    assert long.upper > long.estimate
    assert [long.estimate, long.lower, long.upper] == pytest.approx(
        4 * np.array([short.estimate, short.lower, short.upper])
    )


def test_a_walk_pays_for_the_portions_that_it_drives(on_readings, town):
    edge = streets(town)[:1]
    start, middle, end = along(town, edge.repeat(3), [0.1, 0.3, 0.9])
    short, long = (on_readings.route(start, target, depart=NOW, **ROAD) for target in (middle, end))
    assert long.estimate == pytest.approx(4 * short.estimate)
    assert long.upper - long.lower > 3 * (short.upper - short.lower)


@pytest.mark.slow
def test_short_journeys_are_learned_better_from_the_road(town, bare, tmp_path):
    rng, n = np.random.default_rng(0), 1500
    first = rng.choice(streets(town), n)
    last = np.array(
        [
            rng.choice(np.intersect1d(streets(town), np.flatnonzero(town.tail == node)))
            for node in town.head[first]
        ]
    )
    origins, destinations = (along(town, edges, rng.random(n)) for edges in (first, last))
    ends = pd.DataFrame(
        np.hstack([origins, destinations]),
        columns=["origin_x", "origin_y", "destination_x", "destination_y"],
    )
    truth = RoutePlanner(model="constant").fit(town).routes(ends, **ROAD)["estimate"]
    times = pd.Timestamp("2025-03-03") + pd.to_timedelta(
        np.sort(rng.integers(15 * 1440, size=n)), "min"
    )
    trips = ends.assign(time=times, cost=(0.3 + truth) * rng.lognormal(0, 0.05, n))
    past, later, errors = trips[:1200], trips[1200:], {}
    for snap in ("node", "road"):
        planner = RoutePlanner(model="ridge", random_state=0).fit(bare, journeys=past, snap=snap)
        found = planner.routes(later, snap=snap)
        errors[snap] = (found["estimate"] - later["cost"]).abs().mean()
        # Asked in the other way, it is calibrated in that way too.
        other = planner.routes(later, snap={"node": "road", "road": "node"}[snap])
        held = later["cost"].between(other["lower"], other["upper"])[other["edges"].map(len) > 0]
        assert held.mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(held)))
    assert errors["road"] < 0.6 * errors["node"]
    assert later["cost"].between(found["lower"], found["upper"]).mean() == pytest.approx(
        0.9, abs=3 * np.sqrt(0.09 / 300)
    )

    planner.save(tmp_path / "model.cia")
    loaded = RoutePlanner.load(tmp_path / "model.cia").update(journeys=later)
    planner.update(journeys=read_journeys(later, bare, **ROAD))
    pd.testing.assert_frame_equal(loaded.routes(ends[:5], **ROAD), planner.routes(ends[:5], **ROAD))
