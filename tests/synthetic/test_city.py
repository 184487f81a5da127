import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.synthetic.city import _remembered, generate_city

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def city():
    return generate_city()


def test_it_has_a_hierarchy_and_zones_on_connectors(city):
    kind = city.features["link_type"]
    assert 1400 <= city.n_edges <= 1600
    assert set(kind) == {"local", "arterial", "motorway", "ramp", "connector"}
    np.testing.assert_array_equal(kind == "connector", city.zone[city.tail] | city.zone[city.head])
    assert not city.features.isna().any(axis=None)


def test_times_follow_from_volumes_and_are_congested(city):
    links = city.features
    delay = 1 + links["b"] * (city.volume / links["capacity"]) ** links["power"]
    np.testing.assert_allclose(city.label, links["free_flow_time"] * delay)
    assert city.volume @ city.label > 1.2 * (city.volume @ links["free_flow_time"])


def test_no_driver_gains_by_another_route(city):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(zip(city.tail, city.head, city.label, strict=True))
    least = 0.0
    for source, trips in city.trips.groupby("source"):

        def time(tail, _, edge, source=source):
            return edge["weight"] if city.through[tail] or tail == source else None

        times = nx.single_source_dijkstra_path_length(graph, source, weight=time)
        least += trips["weight"] @ trips["target"].map(times)
    assert 0 <= 1 - least / (city.volume @ city.label) <= 1e-4


def test_traffic_is_conserved(city):
    def total(nodes, amounts):
        return np.bincount(nodes, amounts, city.n_nodes)

    leaving, arriving = total(city.tail, city.volume), total(city.head, city.volume)
    np.testing.assert_allclose(leaving[~city.zone], arriving[~city.zone], atol=1e-6)
    for end, flow in (("source", leaving), ("target", arriving)):
        demand = total(city.trips[end], city.trips["weight"])
        np.testing.assert_allclose(flow[city.zone], demand[city.zone])


def test_one_seed_gives_one_city_under_any_target(city):
    _remembered.cache_clear()
    volumes = generate_city(target="volume")
    np.testing.assert_array_equal(volumes.label, city.volume)
    assert (volumes.kind, volumes.volume) == ("volume", None)
    logs = generate_city(target="log-volume")
    np.testing.assert_allclose(np.exp(logs.label), city.volume[city.volume >= 0.01])


def test_another_seed_gives_another_city(city):
    assert not np.array_equal(generate_city(random_state=1).tail, city.tail)


def test_an_unknown_target_is_refused():
    with pytest.raises(InputError, match="not 'speed'"):
        generate_city(target="speed")


def test_changing_a_city_does_not_change_the_next():
    city = generate_city()
    volume, length = city.volume.copy(), city.features["length"].copy()
    city.volume[:], city.features["length"] = 0, 0.0
    again = generate_city()
    assert again.volume.tolist() == volume.tolist()
    assert again.features["length"].equals(length)


def test_streets_run_across_and_avenues_up_and_only_connectors_are_unnamed():
    city = generate_city()
    names = pd.Series(city.street_names)
    assert names.isna().equals(city.features["link_type"] == "connector")
    east, north = np.abs(city.coordinates[city.head] - city.coordinates[city.tail]).T
    assert (east > north)[names.str.endswith("Street", na=False)].mean() > 0.9
    assert (east < north)[names.str.endswith("Avenue", na=False)].mean() > 0.7
    assert {"1st Street", "2nd Avenue", "3rd Street", "11th Street", "Exit 10"} <= {*names}
