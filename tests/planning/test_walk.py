"""A trip is a walk through the table: each edge costs what it does when it is entered."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph.network.path_trees import PathTrees
from cia_graph.network.paths import Paths

TUESDAY = pd.Timestamp("2025-03-25")
MINUTE = pd.Timedelta("1min")


@pytest.mark.slow
def test_an_edge_costs_what_it_does_when_it_is_entered(chain):
    planner = chain(lambda edge, times: np.where(edge * (times.hour == 8), 3000.0, 1800.0))
    # The second road is entered at 07:30, at 08:15, and at 10:15.
    found = [planner.route(0, 2, depart=f"2025-03-18 {t}") for t in ("07:00", "07:45", "09:45")]
    assert [route.estimate for route in found] == pytest.approx([3600, 4800, 3600], rel=0.03)


@pytest.mark.slow
def test_a_jam_that_ends_at_once_lets_no_later_trip_overtake(chain):
    def seconds(edge, times):
        spread = np.random.default_rng(edge).lognormal(0, 0.3, len(times))
        return np.where(times.hour == 8, 9000.0 * spread, 300.0)

    planner, times = chain(seconds), pd.date_range("2025-03-18 07:00", periods=300, freq="min")
    route = planner.route(0, 2, depart=times[0])
    rows = planner.across_day(route, times)
    assert rows["estimate"].max() > 4000
    for column in ("estimate", "upper"):
        assert (np.diff(rows[column]) >= -60 - 1e-6).all()


@settings(max_examples=60)
@given(st.integers(0, 350), st.integers(5 * 3600, 11 * 3600), st.integers(1, 3600), st.booleans())
def test_leaving_later_never_arrives_earlier(on_motorways, motorways, trips, trip, at, wait, live):
    depart, planner = TUESDAY + pd.Timedelta(seconds=at), on_motorways
    if live:
        now = depart.floor("h")
        planner = planner.live(motorways.between(now - 60 * MINUTE, now))
    route = planner.route(*trips[trip], depart=depart, alpha=0.05)
    rows = planner.across_day(route, [depart, depart + pd.Timedelta(seconds=wait)])
    assert (rows[["estimate", "upper"]].diff().iloc[1] >= -wait - 1e-6).all()


def test_trips_are_covered_as_they_are_driven_into_a_peak(on_motorways, motorways, trips):
    days = pd.date_range("2025-03-24 06:30", periods=5)
    rows = pd.concat(on_motorways.routes(trips, depart=day) for day in days)
    truth = np.array([motorways.drive(row.edges, row.depart) for row in rows.itertuples()])
    # Five mornings are the sample, so a standard error is near 0.03.
    assert ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean() > 0.9 - 0.09
    frozen = on_motorways.edges(depart=days[0]).set_index("edge")["estimate"]
    assert truth.mean() > 1.2 * np.mean([frozen[edges].sum() for edges in rows["edges"]])


ROW = [(0, 1), (1, 2)]


def ticks(*hours):
    return (4 * np.array(hours)).astype(np.int64)


def test_each_edge_takes_the_cost_of_the_hour_in_which_it_is_entered(table_of):
    table = table_of(ROW, [1800, 600], {8: [1800, 1200]})
    totals = table.walk(
        Paths.from_lists([[0, 1], [0, 1], [0, 1], [1], []]), ticks(7, 7.5, 8.5, 8, 8)
    )
    assert totals.estimate == pytest.approx([2400, 3000, 2400, 1200, 0])
    assert totals.typical == pytest.approx([1200, 1500, 1200, 600, 0])
    assert totals.lengths.tolist() == [2, 2, 2, 1, 0]


def test_an_hour_turns_into_the_next_over_its_last_tick(table_of):
    table = table_of(ROW, [300, 600], {8: [300, 1200]})
    # The second edge is entered at 07:50, a third of the way through that tick.
    assert table.walk(Paths.from_lists([[0, 1]]), ticks(7.75)).estimate == pytest.approx(
        [300 + 800]
    )


def test_the_cost_of_a_quarter_hour_holds_at_its_middle(table_of):
    table = table_of(ROW, [450, 100], {32: [450, 300]}, n_slots=96)
    totals = table.walk(Paths.from_lists([[1], [0, 1], [1]]), ticks(8, 8, 8.25))
    assert totals.estimate == pytest.approx([200, 450 + 300, 200])


@pytest.mark.parametrize(("unit", "expected"), [("min", 30 + 20), ("s", 30 + 10), ("m", 30 + 10)])
def test_the_unit_says_how_quickly_the_clock_runs(table_of, unit, expected):
    table = table_of(ROW, [30, 10], {8: [30, 20]}, unit=unit)
    assert table.walk(Paths.from_lists([[0, 1]]), ticks(7.5)).estimate == pytest.approx([expected])


def test_a_pause_moves_the_clock_and_is_not_counted(table_of):
    table, paths = table_of(ROW, [600, 100], {8: [600, 500]}), Paths.from_lists([[0, 1], [0, 1]])
    totals = table.walk(paths, ticks(7), np.array([0.0, -1, 0, 3000]))
    assert totals.estimate == pytest.approx([700, 1100])


def test_an_edge_takes_no_longer_than_waiting_for_its_jam_to_end(table_of):
    table = table_of(ROW, [300, 300], {8: [3000, 300]})
    totals = table.walk(Paths.from_lists([[0]] * 5), ticks(8, 8.25, 8.5, 8.75, 9))
    # From 08:15 on, all arrive at 09:05.
    assert totals.estimate == pytest.approx([3000, 3000, 2100, 1200, 300])


def test_with_no_departure_an_edge_costs_its_mean(table_of):
    table = table_of(ROW, [100, 200], {8: [2500, 200]})
    assert table.walk(Paths.from_lists([[0, 1]]), None).estimate == pytest.approx([200 + 200])


def test_a_tree_gives_what_its_paths_do(table_of):
    costs = np.random.default_rng(0).uniform(300, 3000, (24, 4))
    table = table_of([(0, 1), (1, 2), (1, 3), (3, 4)], costs[0], dict(enumerate(costs)))
    trees = PathTrees(np.arange(4), np.array([0, 1, 1, 3]), np.arange(5))
    paths = Paths.from_lists([[], [0], [0, 1], [0, 2], [0, 2, 3]])
    of_trees, of_paths = (table.walk(ways, ticks(7.5)) for ways in (trees, paths))
    assert of_trees.lengths.tolist() == [0, 1, 2, 2, 3]
    assert of_trees.estimate == pytest.approx(of_paths.estimate)
    assert of_trees.typical == pytest.approx(of_paths.typical)
