from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import RoutePlanner
from cia_graph.planning.evidence.labels import evidence


@pytest.mark.slow
def test_reliable_routes_have_no_higher_mean_bound(town, hide, pairs):
    for seed in range(6):
        planner = RoutePlanner(model="constant", random_state=seed).fit(hide(town, 0.8, seed))
        cheapest, reliable = (
            planner.routes(pairs, side="upper", objective=name) for name in ("cheapest", "reliable")
        )
        assert reliable["upper"].mean() <= cheapest["upper"].mean()


def test_a_choice_that_costs_more_than_it_gains_is_not_made(town, hide, pairs, monkeypatch):
    planner = RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.5))
    calibrate = evidence.calibrate

    def dearer(*arguments, **options):
        calibration = calibrate(*arguments, **options)
        return replace(calibration, by_length=np.full(1, 2.0))

    monkeypatch.setattr(evidence, "calibrate", dearer)
    pd.testing.assert_frame_equal(
        planner.routes(pairs, side="upper", objective="reliable"),
        planner.routes(pairs, side="upper"),
    )
