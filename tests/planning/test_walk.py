"""A trip is a walk through the table: each edge costs what it does when it is entered."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

TUESDAY = pd.Timestamp("2025-03-25")
MINUTE = pd.Timedelta("1min")


def test_an_edge_costs_what_it_does_when_it_is_entered(chain):
    planner = chain(lambda edge, times: np.where(edge * (times.hour == 8), 3000.0, 1800.0))
    # The second road is entered at 07:30, at 08:15, and at 10:15.
    found = [planner.route(0, 2, depart=f"2025-03-18 {t}") for t in ("07:00", "07:45", "09:45")]
    assert [own.estimate for own in found] == pytest.approx([3600, 4800, 3600], rel=0.03)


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
