from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.service.roads import Roads
from cia_graph.service.traces import matchings_of

METRES_A_DEGREE = 111_195.08


@pytest.fixture(scope="module")
def block():
    """A block 1,000 m by 400 m, whose north side runs only westwards, and a spur to the east."""
    x, y = np.array([[0, 1000, 0, 1000, 1600], [0, 0, 400, 400, 0]]) / METRES_A_DEGREE
    nodes = pd.DataFrame({"id": [1, 2, 3, 4, 5], "lon": x, "lat": y})
    ends = {"from": [1, 2, 1, 2, 4], "to": [2, 5, 3, 4, 3], "oneway": [*["no"] * 4, "yes"]}
    return Roads(Network.from_frames(pd.DataFrame(ends), nodes))


def matched(roads, metres, timestamps=None, radiuses=None, **options):
    return matchings_of(roads, np.array(metres) / METRES_A_DEGREE, timestamps, radiuses, **options)


def lengths(roads, matching):
    return [round(roads.metres[leg.edges] @ leg.portions()) for leg in matching.legs]


def rows(matchings):
    return [matching.rows.tolist() for matching in matchings]


@pytest.mark.parametrize("timestamps", [None, 1.7e9 + 19 * np.arange(7)])
def test_each_leg_starts_where_the_last_ended(block, timestamps):
    [found] = matched(block, [(200 * k + 150, 5) for k in range(7)], timestamps)
    assert found.rows.tolist() == list(range(7))
    assert lengths(block, found) == [200] * 6
    assert all((a.edges[-1], a.end) == (b.edges[0], b.start) for a, b in pairwise(found.legs))
    assert found.confidence == pytest.approx(1)


def test_two_points_against_a_one_way_street_go_round_if_there_is_time(block):
    points = [(250, 400), (750, 400)]
    [found] = matched(block, points, [0, 300])
    assert lengths(block, found) == [250 + 400 + 1000 + 400 + 250]
    assert found.confidence == pytest.approx(505 / 2305, abs=1e-3)
    assert matched(block, points, [0, 10]) == []


def test_a_trace_keeps_its_few_metres_beyond_a_junction(block):
    assert lengths(block, *matched(block, [(800, 0), (1008, 0)])) == [208]


def test_a_point_that_fits_nothing_is_left_out(block):
    [found] = matched(block, [(100, 0), (200, 0), (300, 200), (400, 0)], [0, 10, 20, 30])
    assert (found.rows.tolist(), lengths(block, found)) == ([0, 1, 3], [100, 200])
    assert found.confidence == pytest.approx(3 / 4)
    assert matched(block, [(300, 200), (400, 200), (400, 0)]) == []


def test_each_point_has_its_own_radius(block):
    points = [(200, 0), (400, -150), (600, 0)]
    assert rows(matched(block, points, None, [5, 60, 5])) == [[0, 1, 2]]
    assert rows(matched(block, points, None, [60, np.inf, 60])) == [[0, 2]]
    assert rows(matched(block, points, None, [0, 1e9, 0])) == [[0, 1, 2]]
    # It is 40 m up the side street, or 40 m off the main one.
    points = [(500, 0), (1000, 40)]
    assert lengths(block, *matched(block, points, None, [5, 5])) == [540]
    assert lengths(block, *matched(block, points, None, [5, 50])) == [500]


def test_a_silence_splits_a_trace_unless_it_is_usual(block):
    points = [(100 * k, 0) for k in range(1, 5)]
    assert rows(matched(block, points, [0, 10, 71, 81])) == [[0, 1], [2, 3]]
    assert rows(matched(block, points, [0, 10, 70, 80])) == [[0, 1, 2, 3]]
    assert rows(matched(block, points, [0, 10, 71, 81], split_at_gaps=False)) == [[0, 1, 2, 3]]
    assert rows(matched(block, points, [0, 120, 240, 360])) == [[0, 1, 2, 3]]


def test_crowded_points_are_placed_in_order_or_tidied_away(block):
    points = [(970, 1), (978, -1), (975, 1), (994, 0), (1000, 7), (1001, 30), (1000, 60)]
    [found] = matched(block, points, np.arange(7))
    assert lengths(block, found) == [8, 0, 16, 13, 23, 30]
    [tidied] = matched(block, points, np.arange(7), tidy=True)
    assert (tidied.rows.tolist(), lengths(block, tidied)) == ([0, 3, 5, 6], [24, 36, 30])


def test_a_vehicle_that_stands_still_drives_nothing(block):
    assert lengths(block, *matched(block, [(300, 2)] * 3, [0, 1, 2])) == [0, 0]


def test_threads_do_not_disturb_each_other(block):
    def driven(step):
        return sum(lengths(block, *matched(block, [(50 + step * k, 0) for k in range(30)])))

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(driven, range(21, 51))) == [29 * step for step in range(21, 51)]
