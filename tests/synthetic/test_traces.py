from dataclasses import replace

import numpy as np
import pytest

from cia_graph import InputError, generate_journeys, generate_traces


def test_a_trace_runs_between_its_journeys_ends_in_its_time(town):
    journeys = generate_journeys(town, 20, record="coordinates")
    trips = generate_traces(town, 20, noise=0).groupby("trip")
    first, last = trips.first(), trips.last()
    ends = np.hstack([first[["x", "y"]], last[["x", "y"]]])
    assert ends == pytest.approx(journeys.iloc[:, 2:].to_numpy())
    assert first["time"].tolist() == journeys["time"].tolist()
    seconds = (last["time"] - first["time"]).dt.total_seconds().to_numpy()
    assert seconds == pytest.approx(60 * journeys["cost"], abs=0.5)


def test_the_noise_is_in_metres(town):
    exact, noisy = (generate_traces(town, 40, noise=noise)[["x", "y"]] for noise in (0, 20))
    assert 1000 * (noisy - exact).std().to_numpy() == pytest.approx(20, rel=0.1)


def test_labels_that_are_no_times_are_refused(town):
    with pytest.raises(InputError, match="from travel times"):
        generate_traces(replace(town, unit=None), 5)
