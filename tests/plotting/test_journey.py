import numpy as np
import pytest

from cia_graph.errors import InputError
from cia_graph.plotting import journey, plot_arrival, plot_progress


def test_the_cost_builds_up_to_the_routes_own_interval(planner, route):
    ax = plot_progress(planner, route)
    steps = planner.edges()["estimate"].to_numpy()[route.edge_positions]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.r_[0, steps.cumsum()])
    assert len(ax.lines[1].get_xdata()) == route.unknown_edges
    x, y = ax.collections[0].get_paths()[0].vertices.T
    at_end = y[x == len(steps)]
    assert (at_end.min(), at_end.max()) == pytest.approx((route.lower, route.upper))
    assert ax.get_ylabel() == "Cost so far (minutes)"


def test_a_thin_band_is_also_shown_magnified(planner, route, monkeypatch):
    share = (route.upper - route.lower) / route.estimate
    monkeypatch.setattr(journey, "THIN_BAND", share / 2)
    assert not plot_progress(planner, route).child_axes
    monkeypatch.setattr(journey, "THIN_BAND", share * 2)
    (inset,) = plot_progress(planner, route).child_axes
    x, y = inset.collections[0].get_paths()[0].vertices.T
    assert y[x == x.max()].max() == pytest.approx(route.upper - route.estimate)


def test_the_chance_rises_from_hopeless_to_safe(planner, route):
    deadlines, chances = plot_arrival(planner, route).lines[0].get_data()
    np.testing.assert_allclose(chances, route.probability_within(deadlines))
    assert chances[0] < 0.05
    assert chances[-1] > 0.95


def test_a_distant_deadline_is_on_the_chart(planner, route):
    deadline = 2 * route.upper
    ax = plot_arrival(planner, route, deadline=deadline, unit="min")
    assert ax.lines[-1].get_xydata().tolist() == [[deadline, route.probability_within(deadline)]]
    assert ax.get_xlim()[1] > deadline
    assert ax.get_xlabel() == "Deadline (min)"


def test_a_deadline_must_be_finite(planner, route):
    with pytest.raises(InputError, match="not nan"):
        plot_arrival(planner, route, deadline=np.nan)
