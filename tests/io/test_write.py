import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cia_graph.io.formats.saved_folder import write_network
from cia_graph.io.frames import edge_frame, node_frame
from cia_graph.io.read import read_network
from cia_graph.network.network import Network

NAMES = ["007", "a b", "=1+1", "'=x", "-", "NA", "Zürich", 'say "x"', "a,b", "a;b", "<script>"]
NAMES += ["x\ny", "#1", "source", "Total", "1,5"]
COSTS = st.floats(0, 1e12) | st.just(np.nan)


@st.composite
def networks(draw):
    ids = draw(st.sampled_from([st.integers(-5, 2**70), st.sampled_from(NAMES)]))
    nodes = draw(st.lists(ids, min_size=1, max_size=5, unique=True))

    def column(values, size):
        return draw(st.lists(values, min_size=size, max_size=size))

    size = draw(st.integers(1, 8))
    target = draw(st.sampled_from(["cost", "Minutes", "volume", "log-volume"]))
    edges = {end: column(st.sampled_from(nodes), size) for end in ("source", "target")}
    edges |= {target: column(COSTS, size), "length": column(COSTS, size)}
    edges["surface"] = column(st.sampled_from(["1", "2", "=paved", "a, b", None]), size)
    edges["directed"] = column(st.booleans(), size)
    places = {axis: column(st.floats(-80, 80), len(nodes)) for axis in "xy"}
    places |= {role: column(st.booleans(), len(nodes)) for role in ("zone", "through")}
    frames = (pd.DataFrame(table, dtype=object) for table in (edges, {"id": nodes} | places))
    return Network.from_frames(*frames, target=target, categorical=["surface"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is exactly 0", "ignore:.*far beyond all the rest")
@settings(max_examples=40, phases=[Phase.generate])
@given(networks())
def test_writing_then_reading_gives_the_network_back(tmp_path_factory, network):
    folder = tmp_path_factory.mktemp("network")
    write_network(network, folder)
    back = read_network(folder)
    for frame in (edge_frame, node_frame):
        pd.testing.assert_frame_equal(frame(back), frame(network), check_exact=True)
    for name in ("target", "kind", "geographic"):
        assert getattr(back, name) == getattr(network, name)


def test_trips_come_back(write, tmp_path):
    write("in/trips.csv", "source,target,weight\nb,a,2.5\n")
    network = read_network(write("in/edges.csv", "source,target\na,b\nb,a\n"))
    write_network(network, tmp_path / "out")
    assert read_network(tmp_path / "out").trips.to_numpy().tolist() == [[1, 0, 2.5]]


def test_units_uses_turns_and_lines_come_back(write, tmp_path):
    links = "link_id,u,v,length_km,kph,allowed_uses,geometry\n"
    links += '7,1,2,1,36,auto,"LINESTRING (1 1, 1.5 2, 2 1)"\n8,2,3,2,,walk,\n9,2,1,1,72,auto,\n'
    write("in/movement.csv", "node_id,ib_link_id,ob_link_id\n2,7,8\n")
    write("in/config.csv", "dataset_name,crs\ntown,4326\n")
    network = read_network(write("in/link.csv", links), target="kph")
    write_network(network, tmp_path / "out")
    back = read_network(tmp_path / "out")
    np.testing.assert_array_equal(back.label, [100, np.nan, 50])
    assert (back.target, back.unit, back.length_unit) == (network.target, "s", "km")
    assert (back.usable.tolist(), back.banned_turns.tolist()) == ([True, False, True], [[0, 2]])
    assert (back.geometry[0].tolist(), back.crs) == ([[1, 1], [1.5, 2], [2, 1]], "EPSG:4326")
    assert list(back.features) == list(network.features)
    assert read_network(tmp_path / "out", use="walk").usable.tolist() == [False, True, False]


def test_labels_that_are_given_replace_those_that_were_saved(read, write, tmp_path):
    write_network(read("u,v,minutes\n1,2,3\n", target="minutes"), tmp_path / "out")
    back = read_network(tmp_path / "out", labels=write("feed.csv", "u,v,seconds\n1,2,99\n"))
    assert (back.label.tolist(), back.unit) == ([99], "s")
