import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cia_graph.io.frames import edge_frame, node_frame
from cia_graph.io.read import read_network
from cia_graph.io.write import write_network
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


@pytest.mark.filterwarnings("ignore:.*is exactly 0")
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
