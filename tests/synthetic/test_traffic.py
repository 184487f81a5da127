from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.network.routing import Router
from cia_graph.synthetic.traffic import TrafficProcess, generate_journeys, generate_readings


@pytest.fixture(scope="module")
def ratios(town):
    """Cost over label, with a row for each time and a column for each link."""
    readings = generate_readings(town, days=70)
    return readings.pivot(index="time", columns="edge", values="cost") / town.label


def at(ratios, hour, *, weekend=False):
    return ratios[(ratios.index.hour == hour) & ((ratios.index.day_of_week >= 5) == weekend)]


def test_nights_cost_the_label_and_weekday_peaks_cost_more(ratios):
    assert at(ratios, 2).mean().mean() == pytest.approx(1, abs=0.03)
    assert at(ratios, 8).mean().mean() > 1.3 > 1.15 > at(ratios, 8, weekend=True).mean().mean()


def test_a_street_is_slow_one_way_in_the_morning_and_the_other_in_the_evening(ratios):
    tide = (at(ratios, 8).median() - at(ratios, 17).median()).to_numpy()
    assert np.corrcoef(tide[::2], tide[1::2])[0, 1] < -0.5


def test_links_are_slow_together_and_delays_are_skewed(ratios):
    peak = at(ratios, 8)
    assert peak.sum(axis=1).var() > 10 * peak.var().sum()
    assert peak.skew().median() > 0.5


def test_the_least_reliable_roads_are_fast_ones(town, ratios):
    speed = town.features["length"].to_numpy() / town.label
    assert speed[at(ratios, 8).std().nlargest(10).index].min() > np.quantile(speed, 0.8)


def test_a_later_start_continues_the_same_traffic(town):
    whole = generate_readings(town, days=3, start="2025-01-01", measured=0.5, every=120)
    last = generate_readings(town, days=1, start="2025-01-03", measured=0.5, every=120)
    assert len(last) == 300 * 12
    pd.testing.assert_frame_equal(whole.tail(len(last)).reset_index(drop=True), last)
    other = generate_readings(town, days=1, start="2025-01-03", random_state=1)
    assert not np.isin(other["cost"], last["cost"]).any()


def test_irregular_rounds_fall_anywhere_in_their_intervals(town):
    times = generate_readings(town, days=2, every=30, regular=False)["time"].drop_duplicates()
    assert times.dt.floor("30min").tolist() == list(
        pd.date_range("2025-03-03", periods=96, freq="30min")
    )
    assert times.dt.minute.nunique() > 30


def test_links_that_share_an_id_are_named_by_their_ends(town):
    two_way = replace(town, edge_ids=town.edge_ids // 2)
    assert list(generate_readings(two_way, days=1)) == ["source", "target", "time", "cost"]


def test_every_record_tells_of_the_same_journeys(town):
    edges, nodes, ends, places = (
        generate_journeys(town, 200, record=record)
        for record in ("edges", "nodes", "ends", "coordinates")
    )
    assert len(edges) == 200
    assert edges["time"].is_monotonic_increasing
    for row in range(200):
        path = np.array(edges["edges"][row].split(), dtype=int)
        walk = [int(node) for node in nodes["nodes"][row].split()]
        assert walk[:-1] == town.node_ids[town.tail[path]].tolist()
        assert walk[1:] == town.node_ids[town.head[path]].tolist()
        assert (walk[0], walk[-1]) == (ends["source"][row], ends["target"][row])
        assert places["destination_y"][row] == town.coordinates[town.head[path[-1]], 1]


def test_journeys_meet_the_traffic_that_the_readings_show(town, ratios):
    journeys = generate_journeys(town, 1500, days=69)
    paths = [np.array(text.split(), dtype=int) for text in journeys["edges"]]
    costs = ratios.loc[journeys["time"].dt.round("h")].to_numpy() * town.label
    read = np.array([costs[row, path].sum() for row, path in enumerate(paths)])
    light = np.array([town.label[path].sum() for path in paths])
    assert np.median(journeys["cost"] / read) == pytest.approx(1, abs=0.02)
    assert np.corrcoef(journeys["cost"] / light, read / light)[0, 1] > 0.75

    ends = [town.tail[path[0]] for path in paths], [town.head[path[-1]] for path in paths]
    detour = light / Router(town, town.label).shortest_paths(*ends).sum(town.label)
    assert 1.005 < detour.mean() < 1.15


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"days": 0}, "days"), ({"start": "soon"}, "start"), ({"measured": 0}, "measured")],
)
def test_bad_arguments_are_named(town, options, cause):
    with pytest.raises(InputError, match=cause):
        generate_readings(town, **options)


def test_traffic_needs_every_label(town, hide):
    with pytest.raises(InputError, match="a cost on every link"):
        generate_journeys(hide(town, 0.1), 10)


def test_incidents_last_a_while_spread_upstream_and_change_nothing_else(town):
    plain, blocked = (
        generate_readings(town, days=1, every=5, incidents=on) for on in (False, True)
    )
    slower = (blocked["cost"] / plain["cost"]).to_numpy().reshape(-1, town.n_edges)
    hours = np.arange(len(slower)) / 12
    incidents = TrafficProcess.of(town, 0, incidents=True).incidents(plain["time"][0])
    during = np.zeros(slower.shape, bool)
    for edges, _, starts, end in incidents:
        during[:, edges] |= (hours[:, None] > starts) & (hours[:, None] < end)
        assert (slower[:, edges[0]] > 1.5).sum() >= 12
        for place in range(1, len(edges)):
            ahead = town.tail[edges[:place]] == town.head[edges[place]]
            assert (starts[:place][ahead] < starts[place]).any()
    assert max(len(incident.edges) for incident in incidents) > 3
    np.testing.assert_array_equal(slower > 1, during)
