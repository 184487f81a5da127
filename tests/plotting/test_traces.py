import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, Network
from cia_graph.plotting.traces import plot_match

NODES = pd.DataFrame({"id": [1, 2, 3], "x": [0, 1000, 1000], "y": [0, 0, 1000]})
CORNER = Network.from_frames(pd.DataFrame({"u": [1, 2], "v": [2, 3]}), NODES)
FIXES = pd.DataFrame(
    {
        "trip": ["good"] * 2 + ["$bad$"] * 3,
        "time": pd.date_range("2024-03-05 10:00", periods=5, freq="min"),
        "x": [100, 900, 250, 600, 1000],
        "y": [0, 0, 0, 500, 400],
    }
)


def test_the_worst_match_is_drawn_as_far_as_it_was_driven():
    ax = plot_match(CORNER, FIXES)
    (path,) = (line for line in ax.lines if line.get_label() == "path")
    (crosses,) = (line for line in ax.lines if line.get_marker() == "x")
    assert path.get_xydata() == pytest.approx(np.array([[250, 0], [1000, 0], [1000, 400]]))
    assert crosses.get_xydata().tolist() == [[600, 500]]
    assert ax.get_title(loc="left").startswith(r"Trip \$bad\$: 1.1 km")


def test_a_trip_is_chosen_by_name():
    assert plot_match(CORNER, FIXES, "good").get_title(loc="left").startswith("Trip good: 0.8 km")
    with pytest.raises(InputError, match="no trip or vehicle 'other'"):
        plot_match(CORNER, FIXES, "other")
