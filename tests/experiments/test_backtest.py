import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from cia_graph import InputError, generate_journeys, generate_readings
from cia_graph.experiments.backtest.result import Backtest
from cia_graph.experiments.backtest.run import backtest
from cia_graph.experiments.backtest.trips import ReadingIndex, _history, usual_intervals
from cia_graph.io.records.records import Observations
from cia_graph.network.paths import Paths

QUICK = {"model": "constant", "paths": 600}


def times(*texts):
    return np.array(texts, dtype="datetime64[s]")


def observed(*rows):
    edge, time, cost = zip(*rows, strict=True)
    return Observations(np.array(edge), times(*time), np.array(cost, dtype=float))


@pytest.fixture(scope="module")
def roads(town):
    return town.hide(town.known)


@pytest.fixture(scope="module")
def readings(town):
    return generate_readings(town, days=30, every=240)


@pytest.fixture(scope="module")
def result(roads, readings):
    return backtest(roads, observations=readings, alphas=[0.1, 0.3], **QUICK)


def test_a_link_costs_its_nearest_reading_within_half_an_hour():
    index = ReadingIndex(
        observed((0, "2025-01-06T08:00", 5), (1, "2025-01-06T08:05", 9), (0, "2025-01-06T08:20", 7))
    )
    asked = times("2025-01-06T07:29", "2025-01-06T08:09", "2025-01-06T08:11", "2025-01-06T08:50")
    np.testing.assert_array_equal(
        index.costs(np.array([[0], [1], [2]]), asked),
        [[np.nan, 5, 7, 7], [np.nan, 9, 9, np.nan], [np.nan] * 4],
    )


def test_a_stretch_is_the_longest_run_of_links_with_readings():
    index = ReadingIndex(observed(*((edge, "2025-01-06T08:00", 1) for edge in (0, 2, 3, 5))))
    paths = Paths.from_lists([[0, 1, 2, 3, 4, 5], [5], [1, 4], None])
    stretches = index.longest_read_stretches(paths, times("2025-01-06T08:00").repeat(4))
    assert [edges.tolist() for edges in stretches] == [[2, 3], [5], [], []]


def test_the_usual_intervals_on_a_case_worked_on_paper():
    # Monday to Wednesday at 8, when the two links are slow together; and what must not count.
    costs = {
        "06T08": (1, 10),
        "07T08": (2, 12),
        "08T08": (3, 14),
        "08T17": (50, 50),
        "11T08": (90, 90),
    }
    past = observed(
        *((edge, f"2025-01-{at}:00", both[edge]) for at, both in costs.items() for edge in (0, 1))
    )
    path = Paths.from_lists([[0, 1]])
    found = usual_intervals(_history(past, path, times("2025-01-13T08:10")), path, 0.5, "both")
    normal, bonferroni = norm.ppf(0.75) * np.sqrt(1 + 4), norm.ppf(0.875) * (1 + 2)
    assert np.ravel(found["independent-normal"]) == pytest.approx([14, 14 - normal, 14 + normal])
    assert np.ravel(found["bonferroni"]) == pytest.approx([14, 14 - bonferroni, 14 + bonferroni])
    assert np.ravel(found["historical"]) == pytest.approx([14, 11, 17])


def test_the_figures_on_a_case_worked_on_paper(result):
    trips = pd.DataFrame(
        {
            "depart": times("2025-01-06", "2025-01-06", "2025-01-07", "2025-01-07"),
            "truth": [10.0, 15.0, 5.0, 20.0],
            "upper": [12.0, 12.0, 12.0, np.inf],
        }
    ).assign(method="cia", alpha=0.5, n_edges=3, stretch=False, estimate=10.0, lower=6.0)
    both = replace(result, trips=trips).to_frame().iloc[0]
    assert (both["coverage"], both["coverage_se"], both["infinite_share"]) == (0.5, 0, 0.25)
    assert both["width"] == pytest.approx(6 / 10)
    assert both["score"] == pytest.approx((6 + 4 * (3 + 1) / 3) / 10)
    assert both["mape"] == pytest.approx((0 + 1 / 3 + 1 + 1 / 2) / 4)
    upper = replace(result, trips=trips, side="upper").to_frame().iloc[0]
    assert (upper["coverage"], upper["coverage_se"]) == pytest.approx((0.75, 0.25))
    assert upper["score"] == pytest.approx((2 + (-3 + 6) + 7) / 30)


def test_the_worst_part_is_named(result):
    trips = result.trips.query("method == 'cia' and alpha == 0.1").assign(lower=0.0, upper=1e9)
    trips.loc[trips["n_edges"] >= trips["n_edges"].quantile(2 / 3), "upper"] = 0.0
    figures = replace(result, trips=trips).to_frame().iloc[0]
    assert (figures["worst"], figures["worst_part"]) == (0, "long")


def test_on_readings_only_the_independent_normal_falls_short(result):
    assert isinstance(result, Backtest)
    assert result.trips["depart"].min() >= pd.Timestamp("2025-03-24")
    figures = result.to_frame().query("alpha == 0.1").set_index("method")
    least = 0.9 - 3 * figures.loc["cia", "coverage_se"]
    assert figures.loc["cia", "coverage"] > least > figures.loc["independent-normal", "coverage"]
    assert figures.loc["cia", "score"] < figures.loc["bonferroni", "score"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fitted_days"] == 21


def test_no_day_is_seen_before_it_is_judged(roads, readings):
    doubled = readings["cost"].mask(readings["time"] >= "2025-03-31", 2 * readings["cost"])
    plain, changed = (
        backtest(roads, observations=table, past=0.9, update=True, **QUICK).trips
        for table in (readings, readings.assign(cost=doubled))
    )
    before, on_the_day = plain["depart"] < "2025-03-31", plain["depart"].dt.day == 31
    told = ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(
        plain.loc[before | on_the_day, told], changed.loc[before | on_the_day, told]
    )
    np.testing.assert_allclose(changed["truth"][on_the_day], 2 * plain["truth"][on_the_day])
    # The day after, every method has learned from it.
    last = [
        trips[trips["depart"] >= "2025-04-01"].groupby("method")["estimate"].mean()
        for trips in (plain, changed)
    ]
    assert (last[1] > 1.01 * last[0]).all()


@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
def test_with_few_sensors_stretches_are_judged(roads, readings):
    found = backtest(roads, observations=readings[readings["edge"] % 3 == 0], **QUICK)
    assert found.trips["stretch"].all()
    assert "longest stretch" in repr(found)


@pytest.mark.filterwarnings("ignore:.*no data for departures")
@pytest.mark.parametrize("record", ["edges", "ends"])
def test_every_later_journey_is_judged_by_its_own_cost(town, roads, record):
    journeys = generate_journeys(town, 1500, days=20, record=record)
    found = backtest(roads, journeys=journeys, side="upper", model="ridge")
    later = journeys[journeys["time"] >= "2025-03-17"]
    np.testing.assert_allclose(found.trips.query("method == 'cia'")["truth"], later["cost"])
    figures = found.to_frame().set_index("method")
    assert (abs(figures["coverage"] - 0.9) < 4 * np.fmax(figures["coverage_se"], 0.015)).all()
    assert figures["score"].idxmax() == "constant-speed"


def test_too_little_data_is_an_error(town, roads, readings):
    with pytest.raises(InputError, match=r"at least 3 days to fit on .* of the 4 with records"):
        backtest(roads, observations=readings[readings["time"] < "2025-03-07"])
    with pytest.raises(InputError, match="only 10 trips"):
        backtest(roads, observations=readings, model="constant", paths=10)
    with pytest.raises(InputError, match="needs observations or journeys"):
        backtest(town)
    with pytest.raises(InputError, match="past is a share"):
        backtest(roads, observations=readings, past=14)
