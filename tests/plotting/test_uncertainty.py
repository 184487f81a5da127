import numpy as np
import pytest

from cia_graph import InputError
from cia_graph.plotting import plot_explanation, plot_survey


def test_the_link_with_the_largest_share_is_the_darkest(planner, route):
    shares = planner.explain(route).query("share > 0")["share"].to_numpy()
    ax = plot_explanation(planner, route)
    brightness = ax.collections[-1].get_colors()[:, :3].sum(axis=1)
    assert len(brightness) == len(shares)
    assert brightness.argmin() == shares.argmax()
    assert "measuring would help: 100%" in ax.get_legend().get_texts()[-1].get_text()


def test_an_empty_route_is_drawn(planner):
    assert not plot_explanation(planner, planner.route(1, 1)).collections[-1].get_segments()


def test_the_gain_is_charted_against_the_budget(planner):
    links = planner.links_to_measure(6, cost="length")
    ax = plot_survey(links)
    np.testing.assert_allclose(ax.lines[0].get_xydata()[1:], links[["total_cost", "total_gain"]])
    assert ax.get_xlabel() == "Cost of the links measured"
    assert plot_survey(planner.links_to_measure(2)).get_xlabel() == "Links measured"
    with pytest.raises(InputError, match="links_to_measure"):
        plot_survey(planner.edges())
