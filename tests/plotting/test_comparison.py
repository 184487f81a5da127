import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from cia_graph.conformal.index_sets import Overlap
from cia_graph.errors import InputError
from cia_graph.experiments.evaluation import Evaluation
from cia_graph.plotting.comparison import plot_comparison, plot_methods, plot_overlap


def evaluation(coverage=0.88, jaccard=0.01):
    columns = ["method", "alpha", "coverage", "width", "infinite_share"]
    rows = [["cia-split", 0.1, coverage, 3.0, 0.0], ["cia-split", 0.01, 1.0, 2.0, 0.5]]
    return Evaluation(
        name="$a$",
        target="cost",
        counts={},
        rmse=1.0,
        overlap=Overlap(0.2, jaccard),
        _results=pd.DataFrame(rows, columns=columns),
    )


def test_coverage_and_width_are_drawn_without_mostly_unbounded_levels():
    left, right = plot_comparison(evaluation(), axes=Figure().subplots(1, 2))
    assert left.lines[0].get_xydata().tolist() == [[0.01, 1.0], [0.1, 0.88]]
    assert right.lines[0].get_xydata().tolist() == [[0.88, 3.0]]
    assert "cost" in right.get_ylabel()
    assert "unbounded" in right.get_title("right")


def test_the_gap_is_drawn_in_order_of_overlap():
    ax = plot_overlap([evaluation(0.87, 0.02), evaluation(0.89, 0.01)], ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0.01, 0.01], [0.02, 0.03]])


def test_what_was_not_evaluated_is_refused():
    with pytest.raises(InputError, match="'cv\\+' was not evaluated"):
        plot_comparison(evaluation(), methods=["cv+"])
    with pytest.raises(InputError, match=r"alpha=0\.2"):
        plot_overlap([evaluation()], alpha=0.2)


def test_each_methods_interval_is_drawn_with_its_width(planner, route):
    rows = planner.compare(route)
    rows.loc[1, "upper"] = np.inf
    ax = plot_methods(rows, truth=1.0, ax=Figure().subplots())
    drawn = {line.get_label(): tuple(line.get_xdata()) for line in ax.lines}
    assert drawn["default"] == (route.lower, route.upper)
    assert drawn["cia-split"][1] == ax.get_xlim()[1]
    assert ax.get_xlim()[0] < drawn["True cost"][0] == 1
    widths = [label.get_text() for label in ax.child_axes[0].get_yticklabels()]
    assert float(widths[0]) == pytest.approx(route.upper - route.lower, rel=0.01)
    assert widths[1] == "unbounded"
    with pytest.raises(InputError, match="needs rows of the table"):
        plot_methods(route)
