from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text

from cia_graph.errors import CoverageWarning
from cia_graph.plotting import plot_overview


def words(figure):
    figure.canvas.draw()
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def test_every_panel_takes_the_routes_level_and_the_unit(planner, route):
    route = planner.route(route.nodes[0], route.nodes[-1], alpha=0.2)
    text = words(plot_overview(planner, route, deadline=route.upper, unit="min"))
    assert text.count("80% interval") == 3
    assert text.count("(min)") == 4
    assert "alternative: " in text


def test_an_upper_bound_is_called_one(planner, route):
    route = planner.route(route.nodes[0], route.nodes[-1], side="upper")
    text = words(plot_overview(planner, route))
    assert "90% upper bound" in text
    assert text.count("(at most ") == 1 + text.count("alternative: ")


def test_a_trip_that_goes_nowhere_is_exact(planner):
    assert "route: 0 (exact)" in words(plot_overview(planner, planner.route(5, 5)))


def test_a_network_with_every_label_has_nothing_predicted(town, quick_fit):
    planner = quick_fit(town.subnetwork(town.known))
    ends = planner.network.node_ids[[planner.network.tail[0], planner.network.head[0]]]
    text = words(plot_overview(planner, planner.route(*ends)))
    assert "predicted (0)" not in text
    assert "(exact)" in text


@pytest.mark.slow
def test_too_few_labels_are_drawn_as_unbounded(town, quick_fit):
    with pytest.warns(CoverageWarning):  # noqa: PT031
        planner = quick_fit(town.hide(np.cumsum(town.known) > 3))
        figure = plot_overview(planner, planner.route(1, town.n_nodes))
    assert "no upper bound" in words(figure)


@pytest.mark.slow
def test_dollar_signs_are_not_mathematics(town, quick_fit):
    planner = quick_fit(replace(town, name=r"$\nonsense$", target=r"$ or \nonsense $"))
    assert r"nonsense" in words(plot_overview(planner, planner.route(1, town.n_nodes)))
