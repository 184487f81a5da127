from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import DataWarning
from cia_graph.io.archive import Parts
from cia_graph.io.saved_network import pack_network, unpack_network
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import Network


@pytest.fixture
def ring():
    edges = {"id": ["p", "q", "r"], "u": [1, 2, 3], "v": [2, 3, 1], "length": [1.0, 2, 3]}
    nodes = {"id": [1, 2, 3], "lon": [10.0, 10.01, 10.01], "lat": [0.0, 0.0, 0.01]}
    network = Network.from_frames(pd.DataFrame(edges), pd.DataFrame(nodes))
    places = network.coordinates
    return replace(
        network,
        usable=np.array([True, False, True]),
        banned_turns=np.array([[0, 1], [1, 2]]),
        geometry=EdgeLines.straight(places[network.tail], places[network.head]),
        unit="s",
        length_unit="km",
        crs="EPSG:4326",
    )


def saved_and_loaded(network, **damage):
    about, arrays = pack_network(network)
    flat = {name: values.ravel() for name, values in arrays.items() if values is not None}
    return unpack_network(about, Parts(flat | damage))


def test_a_subnetwork_keeps_its_own_uses_turns_and_lines(ring):
    part = ring.subnetwork(np.array([False, True, True]))
    assert part.usable.tolist() == [False, True]
    assert part.banned_turns.tolist() == [[0, 1]]
    assert part.geometry[0].tolist() == [[10.01, 0], [10.01, 0.01]]
    assert ring.subnetwork(np.array([True, False, True])).banned_turns is None


def test_lengths_in_metres_never_guess_a_unit(ring):
    assert ring.lengths_in_metres().tolist() == [1000, 2000, 3000]
    by_lines = replace(ring, length_unit=None)
    assert by_lines.lengths_in_metres()[0] == pytest.approx(40_030_000 / 36_000, rel=1e-3)
    assert replace(by_lines, geometry=None).lengths_in_metres() is None


def test_an_id_of_two_edges_finds_the_first():
    edges = pd.DataFrame({"id": [7, 9], "u": [1, 2], "v": [2, 3], "directed": [False, True]})
    network = Network.from_frames(edges)
    assert network.edge_positions(np.array([9, 7, 8])).tolist() == [2, 0, -1]
    assert network.edge_positions(["9", "x"]).tolist() == [2, -1]


def test_nearest_nodes(ring):
    ids, metres = replace(ring, usable=None).nearest_nodes([10.0101], [0.0])
    assert (ids.tolist(), round(metres[0])) == ([2], 11)


def test_everything_is_saved(ring):
    back = saved_and_loaded(ring)
    assert (back.unit, back.length_unit, back.crs) == ("s", "km", "EPSG:4326")
    assert back.usable.tolist() == [True, False, True]
    assert back.banned_turns.tolist() == [[0, 1], [1, 2]]
    np.testing.assert_array_equal(back.geometry.ends(), ring.geometry.ends())


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("network/banned_turns", [0, 3]),
        ("network/usable", [True]),
        ("geometry/offsets", [0, 4, 2, 6]),
        ("geometry/points", [0.5, 0.5]),
    ],
)
def test_saved_parts_that_do_not_fit(ring, name, values):
    with pytest.raises(ValueError, match="does not fit"):
        saved_and_loaded(ring, **{name: np.array(values)})


def test_a_computed_label_is_still_called_so_once_saved(ring):
    with pytest.warns(DataWarning, match="just length over maxspeed"):
        saved_and_loaded(replace(ring, computed_from="length over maxspeed"))


@pytest.fixture
def named(ring):
    names = pd.Categorical(["007", None, "NA"])
    return replace(ring, street_names=names, use="bike", tolled=np.array([False, False, True]))


def test_a_subnetwork_keeps_its_own_names_and_tolls(named):
    part = named.subnetwork(np.array([True, False, True]))
    assert (list(part.street_names), part.tolled.tolist()) == (["007", "NA"], [False, True])
    assert named.subnetwork(np.array([False, True, False])).street_names is None


def test_names_tolls_and_the_use_are_saved(named):
    again = saved_and_loaded(named)
    assert again.street_names.equals(named.street_names)
    assert (again.use, again.tolled.tolist()) == ("bike", [False, False, True])
    with pytest.raises(ValueError, match="codes"):
        saved_and_loaded(named, **{"network/street_names": np.array([0, 1, 2])})


def test_an_older_file_has_no_names_and_no_use(ring):
    about, arrays = pack_network(ring)
    del about["use"]
    flat = {name: values.ravel() for name, values in arrays.items() if values is not None}
    again = unpack_network(about, Parts(flat))
    assert (again.street_names, again.use, again.tolled) == (None, None, None)
