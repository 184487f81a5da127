import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.service.roads import Roads, Way
from cia_graph.service.steps import steps_of, summary_of

METRES_A_DEGREE = 111_195.08


def drawn(places, *streets):
    """Nodes in metres; and streets as "a-b-c" or, one way, "a>b>c", with a name and a class."""
    rows = []
    for nodes, name, *kind in streets:
        for tail, sign, head in zip(nodes[::2], nodes[1::2], nodes[2::2], strict=False):
            pairs = [(tail, head), (head, tail)][: 1 + (sign == "-")]
            rows += [(*pair, name, *(kind or ["residential"])) for pair in pairs]
    edges = pd.DataFrame(rows, columns=["from", "to", "name", "link_type"])
    x, y = np.array(list(places.values())).T / METRES_A_DEGREE
    nodes = pd.DataFrame({"id": list(places), "lon": x, "lat": y})
    network = Network.from_frames(edges.drop(columns="name"), nodes, use="all")
    return Roads(replace(network, street_names=pd.Categorical(edges["name"])))


def way(roads, nodes, start=0.0, end=1.0):
    network = roads.network
    pairs = pairwise(network.node_positions(list(nodes)))
    edges = [np.flatnonzero((network.tail == a) & (network.head == b))[0] for a, b in pairs]
    return Way(np.array(edges), start, end)


def said(roads, nodes):
    """The manoeuvres between depart and arrive."""
    steps = [step.facts for step in steps_of(roads, way(roads, nodes))[1:-1]]
    parts = (
        (*map(step["maneuver"].get, ("type", "modifier", "exit")), step["name"]) for step in steps
    )
    return [" ".join(str(part) for part in step if part) for step in parts]


@pytest.fixture(scope="module")
def town():
    r"""
    c <------- d
    |          |
    a --- m -- b --- e --- f
          |                |
          s                g
    """
    places = {"a": (0, 0), "m": (500, 0), "b": (1000, 0), "e": (1600, 0), "f": (1700, 0)}
    places |= {"c": (0, 400), "d": (1000, 400), "s": (500, -200), "g": (1700, -300)}
    streets = [("a-m-b-e", "High"), ("e-f-g", "Low"), ("b-d", "East"), ("d>c", "Mill")]
    return drawn(places, *streets, ("a-c", "West"), ("m-s", None))


def test_a_left_turn_in_full(town):
    depart, turn, arrive = steps_of(town, way(town, "ambd", 0.5, 0.5), left_hand=True)
    assert [step[:2] for step in (depart, turn, arrive)] == [(0, 2), (2, 3), (3, 3)]
    lines = [(step.points * METRES_A_DEGREE).round().tolist() for step in (depart, turn, arrive)]
    assert lines == [[[250, 0], [500, 0], [1000, 0]], [[1000, 0], [1000, 200]], [[1000, 200]] * 2]
    corner = [0.008993, 0]
    assert json.loads(json.dumps(turn.facts)) == {
        "name": "East",
        "mode": "driving",
        "driving_side": "left",
        "maneuver": {"type": "turn", "modifier": "left", "location": corner}
        | {"bearing_before": 90, "bearing_after": 0},
        "intersections": [
            {"location": corner, "bearings": [0, 90, 270], "entry": [True, True, False]}
            | {"in": 2, "out": 0}
        ],
    }
    assert [one["bearings"] for one in depart.facts["intersections"]] == [[90], [90, 180, 270]]
    assert depart.facts["maneuver"]["bearing_after"] == 90
    assert arrive.facts["intersections"][0]["bearings"] == [180]


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ("ambe", []),
        ("befg", ["new name straight Low"]),
        ("bdca", ["new name left Mill", "new name left West"]),
        ("ams", ["turn right"]),
        ("mbm", ["continue uturn High"]),
    ],
)
def test_only_a_choice_or_a_new_name_is_a_step(town, nodes, expected):
    assert said(town, nodes) == expected


def test_streets_with_no_names_have_only_their_turns(town):
    unnamed = Roads(replace(town.network, street_names=None))
    assert said(unnamed, "smbdca") == ["turn right", "turn left"]
    assert said(unnamed, "ambefg") == []
    assert summary_of(unnamed, way(town, "ambd")) == ""


def test_a_banned_turn_is_no_entry(town):
    banned = Roads(replace(town.network, banned_turns=way(town, "mbe").edges[None]))
    turn = steps_of(banned, way(town, "mbd"))[1]
    assert turn.facts["intersections"][0]["entry"] == [True, False, False]


def test_no_turn_is_made_at_a_junction_where_the_way_starts_or_ends(town):
    depart, arrive = steps_of(town, way(town, "smbd", 1.0, 0.0))
    assert (depart[:2], depart.facts["name"], arrive.facts["name"]) == ((0, 3), "High", "High")
    depart, arrive = steps_of(town, way(town, "ma", 0.5, 0.5))
    assert len(depart.points) == 2
    assert depart.facts["maneuver"]["bearing_after"] == 270


def test_the_summary_has_the_two_longest_streets_in_order(town):
    assert summary_of(town, way(town, "smbdca")) == "High, Mill"
    assert summary_of(town, way(town, "mbdca", 0.5, 0.5)) == "East, Mill"
    assert summary_of(town, way(town, "smbd", 0.0, 0.0)) == "High"


def test_a_fork_and_the_end_of_a_road():
    places = {"a": (0, 0), "b": (0, 100), "c": (0, 200), "s": (90, 100)}
    places |= {"l": (-30, 300), "r": (30, 300), "w": (-100, 0), "e": (100, 0)}
    streets = [("a-b-c", "Stem"), ("c-l", "Elm"), ("c-r", "Oak"), ("w-a-e", "Bar"), ("b-s", "Side")]
    roads = drawn(places, *streets)
    assert said(roads, "bcl") == ["fork slight left Elm"]
    assert said(roads, "bcr") == ["fork slight right Oak"]
    assert said(roads, "cbae") == ["end of road left Bar"]
    assert said(roads, "bae") == ["turn left Bar"]


def test_joining_and_leaving_a_motorway():
    places = {"a": (0, 0), "b": (500, 0), "c": (1500, 0), "d": (2000, 0)}
    places |= {"p": (200, -300), "q": (200, -60), "r": (200, 200), "x": (1800, -60)}
    ramps = [("q>b", None, "motorway_link"), ("c>x", None, "motorway_link")]
    roads = drawn(places, ("a>b>c>d", "M1", "motorway"), ("p-q-r", "Lane"), *ramps)
    assert said(roads, "pqbcx") == [
        "on ramp right",
        "merge slight left M1",
        "off ramp slight right",
    ]
    assert said(roads, "abcd") == []


def test_crossing_to_the_other_carriageway_is_one_u_turn():
    places = {"a": (0, 0), "b": (100, 0), "c": (200, 0), "d": (200, 15), "e": (100, 15)}
    streets = [("a>b>c", "Dual"), ("d>e>f", "Dual"), ("b-e", None)]
    assert said(drawn(places | {"f": (0, 15)}, *streets), "abef") == ["continue uturn Dual"]


@pytest.mark.parametrize(("mirror", "side"), [(1, "right"), (-1, "left")])
def test_a_roundabout_is_known_by_its_shape_and_its_exits_are_counted(mirror, side):
    angles = np.radians(45 * np.arange(8) - 90)
    ring = np.column_stack([mirror * np.cos(angles), np.sin(angles)])
    places = dict(zip("01234567", 20 * ring, strict=True))
    places |= dict(zip("senw", 200 * ring[::2], strict=True))
    arms = [("s-0", "South"), ("e>2", "East"), ("n-4", "North"), ("w-6", "West")]
    roads = drawn(places, ("0>1>2>3>4>5>6>7>0", None), *arms)
    # East Street only leads in, so it is not counted.
    expected = [f"roundabout {side} 2 West", f"exit roundabout {side} 2 West"]
    assert said(roads, "s0123456w") == expected
    assert said(roads, "s012") == [f"roundabout {side}"]


def test_a_block_of_one_way_streets_is_no_roundabout():
    places = {"a": (0, 0), "b": (50, 0), "c": (50, 50), "d": (0, 50), "s": (-90, 0)}
    assert said(drawn(places, ("a>b>c>d>a", None), ("s-a", None)), "sabc") == []


def test_a_bridge_is_too_brief_to_be_announced():
    places = {"a": (0, 0), "b": (200, 0), "c": (250, 0), "d": (500, 0)}
    roads = drawn(places, ("a-b", "High"), ("b-c", "Bridge"), ("c-d", "High"))
    assert said(roads, "abcd") == []
    assert said(roads, "abc") == ["new name straight Bridge"]


def test_a_slip_into_a_street_that_goes_by_is_a_turn():
    places = {"a": (0, 0), "b": (200, 0), "c": (400, 0), "s": (100, -60)}
    roads = drawn(places, ("a-b-c", "High"), ("s-b", "Slip"))
    assert said(roads, "sbc") == ["turn slight right High"]
