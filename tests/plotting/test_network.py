from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from cia_graph.errors import InputError
from cia_graph.plotting import plot_network, plot_route, style


def layers(ax):
    return {collection.get_label(): collection for collection in ax.collections}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_edges_are_coloured_by_cost_and_predicted_ones_are_dashed(planner, town):
    given = pyplot.subplots()[1]
    ax = plot_network(planner, ax=given)
    measured, predicted = layers(ax)["measured"], layers(ax)["predicted"]
    assert ax is given
    np.testing.assert_array_equal(measured.get_array(), town.label[town.known])
    np.testing.assert_array_equal(predicted.get_array(), planner.edges()["estimate"][~town.known])
    assert measured.get_linestyle()[0][1] is None
    assert predicted.get_linestyle()[0][1] is not None
    assert ax.child_axes[0].get_ylabel() == "Edge cost (minutes)"


def test_uncertainty_is_the_width_at_the_level_asked(planner, town):
    ax = plot_network(planner, by="uncertainty", alpha=0.2, unit="min")
    edges = planner.edges(alpha=0.2)[~town.known]
    np.testing.assert_allclose(layers(ax)["predicted"].get_array(), edges["upper"] - edges["lower"])
    assert layers(ax)["measured"].get_array() is None
    assert ax.child_axes[0].get_ylabel() == "Width of an edge's 80% interval (min)"


def test_an_unknown_colouring_is_refused(planner):
    with pytest.raises(InputError, match="not 'speed'"):
        plot_network(planner, by="speed")


def test_a_route_follows_its_nodes_and_is_not_its_own_alternative(planner, town, route):
    others = planner.alternatives(route.nodes[0], route.nodes[-1])
    ax = plot_route(planner, route, alternatives=[route, *others])
    stops = town.coordinates[town.node_positions(route.nodes)]
    np.testing.assert_array_equal(ax.lines[0].get_xydata()[::2], stops[:-1])
    assert len(ax.collections[1].get_segments()) == route.unknown_edges > 0
    assert legend(ax)[0].endswith(style.cost_in_words(route.estimate, route.lower, route.upper))
    different = sum(other.nodes != route.nodes for other in others)
    assert sum(text.startswith("alternative") for text in legend(ax)) == different > 0


def test_degrees_of_longitude_are_half_as_long_at_sixty_north(planner, town, quick_fit):
    centred = town.coordinates - town.coordinates.mean(axis=0)
    north = replace(town, coordinates=centred / 100 + [10, 60], geographic=True)
    assert plot_network(quick_fit(north)).get_aspect() == pytest.approx(2)
    assert plot_network(planner).get_aspect() == 1


def test_a_bare_network_is_drawn_as_a_schematic(town, quick_fit):
    bare = replace(town, coordinates=None, features=pd.DataFrame(index=range(town.n_edges)))
    ax = plot_network(quick_fit(bare))
    assert "schematic" in ax.get_title("right")
    assert np.isfinite(layers(ax)["measured"].get_segments()).all()
