"""The script that plans a fleet's day."""

import re
import runpy

import numpy as np
import pandas as pd
import pytest

DEPART = pd.Timestamp("2025-03-25 10:00")


@pytest.fixture(scope="module")
def script(pytestconfig):
    return runpy.run_path(str(pytestconfig.rootpath / "scripts" / "plan_deliveries.py"))


@pytest.fixture
def stops(on_motorways, motorways):
    """Deadlines that one van can only just meet, by the estimates."""
    nodes = motorways.network.node_ids[[0, 20, 5, 30, 9, 14, 25]]
    arrivals = on_motorways.tour(nodes, depart=DEPART, service=300)["arrival"]
    closes = (arrivals + pd.Timedelta("2min")).dt.strftime("%H:%M")
    spare = (arrivals.iloc[0] + pd.Timedelta("1h")).strftime("%H:%M")
    columns = {"closes": [None, spare, *closes[1:]], "service": "5min", "demand": 2}
    return pd.DataFrame({"node": nodes} | columns)


def test_every_stop_reaches_the_chance_within_the_capacity(script, on_motorways, stops):
    day, fleet = script["Deliveries"](on_motorways, stops, DEPART), script["Fleet"](4, 8)
    orders, failed = script["plan_day"](day, fleet, 0.9)
    assert not failed
    assert sorted(stop for order in orders for stop in order) == [1, 2, 3, 4, 5, 6]
    assert max(map(len, orders)) <= 4
    for order in orders:
        legs = on_motorways.tour(stops.iloc[[0, *order]], depart=DEPART)
        assert legs["probability_on_time"].min() >= 0.9


def test_a_stop_at_risk_is_padded_until_it_has_another_van(script, on_motorways, stops):
    a, b, c = stops["node"][:3]
    there, on = on_motorways.tour([a, b, c], depart=DEPART, service=3 * 3600)["arrival"]
    closes = [None, there + pd.Timedelta("1h"), on + pd.Timedelta("2min")]
    # The second stop opens too late to be served first.
    opens = [None, None, closes[-1] - pd.Timedelta("10min")]
    tight = pd.DataFrame({"node": [a, b, c], "opens": opens, "closes": closes})
    day = script["Deliveries"](on_motorways, tight.assign(service=[0, "3h", 0]), DEPART)
    fleet, optimistic = script["Fleet"](2, 9), np.rint(0.9 * day.seconds()).astype(int)
    assert len(script["solve"](day, fleet, optimistic, day.closes)) == 1
    day.seconds = lambda: optimistic
    orders, failed = script["plan_day"](day, fleet, 0.9)
    assert (sorted(orders), failed) == ([[1], [2]], {})


def test_the_stops_that_cannot_be_served_are_named(script, on_motorways, stops, tmp_path, capsys):
    stops.loc[2, "closes"], stops.loc[4, "demand"] = "10:01", 50
    stops.loc[5, "node"] = 999_999
    stops.to_csv(tmp_path / "stops.csv", index=False)
    on_motorways.save(tmp_path / "model.cia")
    words = [tmp_path / "model.cia", tmp_path / "stops.csv", "--depart", DEPART]
    assert script["main"](list(map(str, words))) == 1
    named = dict(re.findall(r"Stop (\d) does not reach 90%: (.*)", capsys.readouterr().out))
    assert named.keys() == {"3", "5", "6"}
    assert "its chance is 0%" in named["3"]
    assert "the room" in named["5"]
    assert "no route" in named["6"]
