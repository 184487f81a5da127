import copy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, InputError, RoutePlanner, UnknownNodeError
from cia_graph.planning.drawn_sums import drawn_rivals
from cia_graph.planning.evidence.labels import weighted

SAVED = Path(__file__).parents[1] / "saved_models"
FIGURES = ["estimate", "lower", "upper"]


def rival_pairs(planner, seed, n=400, depart=None):
    """Some of the planner's routes, and other ways between their ends, as tables of edges."""
    network, rng = planner.network, np.random.default_rng(seed)
    ends = rng.integers(network.n_nodes, size=(2, n))
    cheapest = planner.routes(network.node_ids.to_numpy()[ends.T], depart=depart)
    rivals = drawn_rivals(network, planner.edges()["estimate"].to_numpy(), *ends, rng)
    both = pd.DataFrame(
        {"a": cheapest["edges"], "b": [network.edge_ids[r].tolist() for r in rivals]}
    )
    both = both[both["a"] != both["b"]]
    return both["a"].to_frame("edges"), both["b"].to_frame("edges")


def cost_of(network, costs, paths):
    return np.array([costs[network.edge_positions(edges)].sum() for edges in paths["edges"]])


def test_known_costs_give_the_difference_on_paper(diamond):
    by_a, by_b = list("satu"), list("sbtu")
    found = diamond.differences([by_a, by_b, by_a], [by_b, by_a, by_a])
    assert found[FIGURES].to_numpy().tolist() == [[-3] * 3, [3] * 3, [0] * 3]
    assert found["probability_cheaper"].tolist() == [1, 0, 0]
    assert found.attrs["guarantee"]["basis"] == "theorem"


def test_shared_links_cancel(planner):
    ours, theirs = rival_pairs(planner, 0)
    whole = planner.differences(ours, theirs)
    same_start = [a[0] == b[0] for a, b in zip(ours["edges"], theirs["edges"], strict=True)]
    assert sum(same_start) > 20
    later = (paths[same_start].map(lambda edges: edges[1:]) for paths in (ours, theirs))
    pd.testing.assert_frame_equal(planner.differences(*later)[FIGURES], whole[same_start][FIGURES])
    a, b = planner.intervals(ours), planner.intervals(theirs)
    assert whole["estimate"].tolist() == pytest.approx((a["estimate"] - b["estimate"]).tolist())


def test_swapping_the_paths_turns_the_answer_round(planner):
    ours, theirs = rival_pairs(planner, 1)
    there, back = planner.differences(ours, theirs), planner.differences(theirs, ours)
    assert there["lower"].tolist() == pytest.approx((-back["upper"]).tolist())
    assert (there["probability_cheaper"] + back["probability_cheaper"]).tolist() == pytest.approx(
        [1] * len(there)
    )
    assert there.index.equals(ours.index)


def noisy(costs, rng):
    """Predictions that err at random, so that the chosen route is the one that was underrated."""
    return costs, costs * rng.lognormal(-0.18, 0.6, len(costs)), 0.6 * costs


@pytest.mark.slow
def test_a_chosen_routes_lead_is_covered_and_its_chance_is_right(world, near, monkeypatch):
    def judged(planner, truth, seed):
        planner._evidence._weighted.clear()
        ours, theirs = rival_pairs(planner, seed)
        true = cost_of(planner.network, truth, ours) - cost_of(planner.network, truth, theirs)
        rows = planner.differences(ours, theirs).assign(true=true).query("upper > lower")
        inside = rows["true"].between(rows["lower"], rows["upper"])
        gap = rows["probability_cheaper"] - (rows["true"] < 0)
        place = rows.eval("(true - lower) / (upper - lower)")
        return inside.mean(), gap.mean(), place.mean()

    def every():
        return np.array(
            [judged(planner, truth, seed) for seed, (truth, planner) in enumerate(worlds)]
        ).T

    worlds = [world(seed, noisy) for seed in range(10)]
    covered, gaps, places = every()
    assert near(covered, 0.9)
    assert near(gaps, 0)
    assert near(places, 0.5)
    # Held-out differences taken either way round would not show that the lead is overstated.
    drawn = weighted._drawn
    monkeypatch.setattr(weighted, "_drawn", lambda *arguments: flipped(drawn(*arguments)))
    assert not near(every()[2], 0.5)


def flipped(rows):
    rows.data *= np.repeat((-1.0) ** np.arange(rows.shape[0]), np.diff(rows.indptr))
    return rows


def test_differences_have_their_own_quantile(planner):
    evidence = planner._evidence
    bounds = evidence.weighted_bounds("difference", 0.1, timed=False, live=False)
    assert bounds.sums is not evidence.calibration.sums
    assert "differences between a route and a rival" in str(bounds.guarantee)
    # Paths with other ends are no rivals, and count as a total.
    apart = planner.differences([planner.route(1, 30).nodes], [planner.route(5, 60).nodes])
    assert "totals over" in apart.attrs["guarantee"]["sentence"]


@pytest.mark.parametrize("method", ["split", "cv+"])
def test_every_method_answers(town, hide, method):
    planner = RoutePlanner(model="constant", method=method, random_state=0).fit(hide(town, 0.3))
    ours, theirs = rival_pairs(planner, 0)
    found = planner.differences(ours, theirs)
    true = cost_of(town, town.label, ours) - cost_of(town, town.label, theirs)
    assert 0.8 < np.mean((found["lower"] - 1e-9 <= true) & (true <= found["upper"] + 1e-9)) < 0.99


def test_alternatives_carry_the_chance(planner, pairs):
    first, *rivals = next(
        found for found in (planner.alternatives(*pair) for pair in pairs) if len(found) > 1
    )
    found = planner.differences([rival.nodes for rival in rivals], [first.nodes] * len(rivals))
    assert [rival.probability_cheaper for rival in rivals] == found["probability_cheaper"].tolist()
    assert np.isnan(first.probability_cheaper)
    assert "cheaper than the first route with probability 0." in str(rivals[0])


@pytest.mark.filterwarnings("ignore:coverage may fall short")
def test_too_few_labels_give_no_bound(town, hide):
    with warnings.catch_warnings(action="ignore"):
        planner = RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.99))
        ours, theirs = rival_pairs(planner, 0, n=20)
    with pytest.warns(CoverageWarning, match="unbounded"):
        found = planner.differences(ours, theirs)
    assert np.isinf(found["upper"] - found["lower"]).all()
    assert found["probability_cheaper"].isna().all()


def test_bad_paths_are_named(diamond):
    with pytest.raises(InputError, match=r"row 2: .* 2 paths and 1 others"):
        diamond.differences([list("sat")] * 2, [list("sbt")])
    with pytest.raises(InputError, match=r"others: path 2, step 1 .* from 's' to 't'"):
        diamond.differences([list("sat")] * 2, [list("sbt"), list("st")])
    with pytest.raises(UnknownNodeError, match="paths: path 1: node 'x'"):
        diamond.differences([list("sx")], [list("sa")])
    with pytest.raises(InputError, match="says nothing of the hour"):
        diamond.differences([list("sat")], [list("sbt")], depart="2025-03-25 08:00")
    assert diamond.differences([], []).empty


def test_driven_differences_are_covered_on_later_days(on_motorways, motorways, later_times, covers):
    ours, theirs = rival_pairs(on_motorways, 0, n=2500)
    times = later_times(len(ours))
    rows = on_motorways.differences(ours, theirs, depart=times)
    driven = zip(ours["edges"], theirs["edges"], times, strict=True)
    true = np.array([motorways.drive(a, time) - motorways.drive(b, time) for a, b, time in driven])
    assert covers(rows.assign(day=times.day, covered=(rows.lower <= true) & (true <= rows.upper)))
    a, b = (on_motorways.intervals(paths, depart=times) for paths in (ours, theirs))
    assert rows["estimate"].tolist() == pytest.approx((a.estimate - b.estimate).tolist())
    assert (rows.upper - rows.lower).mean() < 0.6 * (a.upper - a.lower + b.upper - b.lower).mean()


def test_live_readings_and_holidays_set_the_width(on_motorways, motorways):
    ours, theirs = rival_pairs(on_motorways, 0)
    now = pd.Timestamp("2025-03-25 12:00")
    live = on_motorways.live(motorways.between("2025-03-25", now), now=now)

    def width(planner, depart):
        return planner.differences(ours, theirs, depart=depart).eval("upper - lower").mean()

    assert width(live, None) < 0.95 * width(on_motorways, now)
    assert width(live, "2025-03-26 12:00") == pytest.approx(width(on_motorways, "2025-03-26 12:00"))
    sunday, holiday = (width(on_motorways, f"2025-04-{day} 12:00") for day in (13, 18))
    assert holiday / sunday == pytest.approx(on_motorways._evidence.errors.holiday, rel=0.02)
    assert holiday > 1.02 * sunday


def test_two_later_journeys_are_covered(on_journeys, journeys, split_in_time, covers):
    later = split_in_time(journeys)[1].sort_values("time")
    ours, theirs = later[:-1], later[1:]
    rows = on_journeys.differences(ours[["edges"]], theirs[["edges"]], depart=ours["time"])
    true = ours["cost"].to_numpy() - theirs["cost"].to_numpy()
    rows = rows.assign(day=ours["time"].dt.day, covered=(rows.lower <= true) & (true <= rows.upper))
    assert covers(rows)


def test_new_days_and_saving_keep_the_calibration(timed, request, split_in_time, tmp_path):
    name = {"observations": "readings", "journeys": "journeys"}[timed.evidence]
    later = split_in_time(request.getfixturevalue(name))[1]
    paths, depart = rival_pairs(timed, 0, n=50), "2025-04-02 08:00"
    updated = copy.copy(timed).update(**{timed.evidence: later[later["time"] < "2025-04-01"]})
    for kind in (("difference", True, False), ("total", True, False)):
        before, after = (
            planner._evidence.calibrations[kind].sums.pooled for planner in (timed, updated)
        )
        assert len(after) > len(before)
    updated.save(tmp_path / "model.cia")
    loaded = RoutePlanner.load(tmp_path / "model.cia")
    pd.testing.assert_frame_equal(
        *(p.differences(*paths, depart=depart) for p in (updated, loaded))
    )


@pytest.mark.slow
def test_old_models_of_labels_answer_and_others_say_to_fit_again():
    labels = RoutePlanner.load(SAVED / "version-1.cia")
    found = labels.differences(*rival_pairs(labels, 0))
    assert 0 < found.eval("upper - lower").mean() < np.inf
    readings = RoutePlanner.load(SAVED / "version-3-observations.cia")
    with pytest.raises(InputError, match="calibrated no differences: fit it again"):
        readings.differences(*rival_pairs(readings, 0, n=50))
    ids = readings.network.node_ids
    rivals = next(found for node in ids if len(found := readings.alternatives(ids[0], node)) > 1)
    assert np.isnan(rivals[1].probability_cheaper)
