from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network
from cia_graph.network.geometry import EdgeLines
from cia_graph.service.roads import Roads, Way


def roads_through(longitudes, **changes):
    """One-way links along the equator, from each longitude to the next."""
    ids = np.arange(len(longitudes))
    nodes = pd.DataFrame({"id": ids, "lon": longitudes, "lat": 0 * np.array(longitudes)})
    network = Network.from_frames(pd.DataFrame({"from": ids[:-1], "to": ids[1:]}), nodes)
    return Roads(replace(network, **changes))


@pytest.fixture(scope="module")
def shaped():
    """Two links. The map's points lie at the longitudes 0, 1, 4, 5 and 8, and have those ids."""
    ids = np.array([0, 1, 4, 4, 5, 8])
    lines = EdgeLines(np.column_stack([ids, 0.0 * ids]), np.array([0, 3, 6]), ids)
    return roads_through([0, 4, 8], geometry=lines)


@pytest.mark.parametrize(
    ("edges", "start", "end", "longitudes", "ids", "portions"),
    [
        ([0, 1], 0, 1, [[0, 1, 4], [4, 5, 8]], [0, 1, 4, 4, 5, 8], [1, 1]),
        ([0, 1], 0.5, 0.5, [[2, 4], [4, 5, 6]], [1, 4, 4, 5, 8], [0.5, 0.5]),
        ([0, 1], 0.25, 0.25, [[1, 4], [4, 5]], [1, 4, 4, 5], [0.75, 0.25]),
        ([0, 1], 1, 0, [[4, 4], [4, 4]], [1, 4, 4, 5], [0, 0]),
        ([0], 0.125, 0.75, [[0.5, 1, 3]], [0, 1, 4], [0.625]),
        ([0], 0.5, 0.5, [[2, 2]], [1, 4], [0]),
        ([0], 0.25, 0.25, [[1, 1]], [1, 4], [0]),
        ([0], 0, 0, [[0, 0]], [0, 1], [0]),
        ([0], 1, 1, [[4, 4]], [1, 4], [0]),
    ],
)
def test_a_way_is_cut_to_what_is_driven(shaped, edges, start, end, longitudes, ids, portions):
    way = Way(np.array(edges), start, end)
    lines = shaped.lines_of(way)
    assert [line[:, 0].round(9).tolist() for line in lines] == longitudes
    assert lines.point_ids.tolist() == ids
    assert way.portions().tolist() == portions


def test_a_cut_across_the_180th_meridian_stays_beside_it():
    [line] = roads_through([179.0, -179.0]).lines_of(Way(np.array([0]), 0.25, 0.75))
    assert line[:, 0] == pytest.approx([179.5, -179.5])


def test_an_edge_with_no_place_is_a_dot_where_the_line_breaks_off():
    lines = roads_through([1, 2, np.nan, 4, 5]).lines_of(Way(np.arange(4), 0.0, 1.0))
    assert [line[:, 0].tolist() for line in lines] == [[1, 2], [2, 2], [2, 2], [4, 5]]


def test_a_street_with_no_name_has_an_empty_one():
    assert roads_through([1, 2, 3]).names.tolist() == ["", ""]
    named = roads_through([1, 2, 3], street_names=pd.Categorical([None, "007"]))
    assert named.names.tolist() == ["", "007"]
