"""For every method and kind of evidence, the chance at an upper bound is that bound's level."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cia_graph import RoutePlanner
from cia_graph.planning.evidence.labels.fit import METHODS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")]

LABELS = [{"method": method} for method in METHODS] + [
    {"score": score, "strata": True} for score in ("plain", "scaled", "cqr")
]
TIMED = ["readings", "journeys", "updated", "live"]


@pytest.fixture(scope="module")
def planner_for(request, town, hide):
    @cache
    def fitted(case):
        if case not in TIMED:
            return RoutePlanner(model="constant", random_state=0, **LABELS[case]).fit(
                hide(town, 0.3)
            )
        planner = request.getfixturevalue("on_journeys" if case == "journeys" else "on_readings")
        day = request.getfixturevalue("readings").query("'2025-03-31' <= time < '2025-04-01'")
        if case == "live":
            return planner.live(day[day["time"] < "2025-03-31 07:00"])
        return copy.copy(planner).update(observations=day) if case == "updated" else planner

    return fitted


@pytest.mark.parametrize("case", [*range(len(LABELS)), *TIMED])
@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(8, 18), st.integers(0, 99))
def test_the_chance_at_a_bound_is_its_level(planner_for, town, case, twentieths, seed):
    planner, level = planner_for(case), twentieths / 20
    pairs = np.random.default_rng(seed).choice(town.node_ids, (8, 2))
    asked = {"depart": "2025-03-31 09:20"} if case in TIMED else {}
    bounds = planner.routes(pairs, alpha=1 - level, side="upper", **asked)
    doubted = bounds.query("lower < upper")
    at, below = (
        planner.routes(doubted[["source", "target"]], deadline=doubted["upper"] + step, **asked)
        for step in (1e-7, -1e-5)
    )
    assert len(doubted)
    # Several levels may share one bound, and then the chance jumps over them all.
    assert (below["probability_within"] <= level + 0.005).all()
    assert (at["probability_within"] >= level - 0.005).all()
    assert at["probability_within"].median() < level + 0.05


@pytest.mark.parametrize("case", [0, METHODS.index("eu-cross"), "readings", "journeys"])
def test_a_pickled_route_leaves_the_model_behind_and_keeps_its_chances(planner_for, case):
    route = planner_for(case).route(1, 90)
    assert len(pickled := pickle.dumps(route)) < 5000
    deadlines = np.linspace(route.lower, route.upper, 7)
    assert pickle.loads(pickled).probability_within(deadlines) == pytest.approx(
        route.probability_within(deadlines), abs=0.01
    )


@pytest.mark.parametrize("case", [0, "readings"])
def test_a_pickled_route_can_be_handed_back_to_its_planner(planner_for, case):
    planner = planner_for(case)
    route = planner.route(1, 90, **({"depart": "2025-03-31 09:20"} if case in TIMED else {}))
    again = pickle.loads(pickle.dumps(route))
    assert planner.progress_along(again).equals(planner.progress_along(route))
