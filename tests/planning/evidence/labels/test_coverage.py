"""Simulations in which the truth is known. Tolerances are three standard errors over masks."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, RoutePlanner
from cia_graph.planning import error_fitting, trips
from cia_graph.planning.evidence.labels import corrections
from cia_graph.synthetic.gaps import GAPS
from cia_graph.synthetic.region import generate_region

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def fewer_trips(monkeypatch):
    monkeypatch.setattr(trips, "TRIPS_A_FOLD", 400)


@pytest.fixture(scope="module")
def region():
    return generate_region(1500, random_state=1)


def covered(routes, truth):
    routes = routes[routes["unknown_edges"] > 0]
    costs = pd.Series([truth.label[edges].sum() for edges in routes["edges"]], routes.index)
    return costs.between(routes["lower"], routes["upper"]).mean()


def margin(values):
    return 3 * np.std(values, axis=0, ddof=1) / np.sqrt(len(values))


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_coverage_holds_however_many_edges_are_unknown(region, hide, share):
    """A constant speed errs alike on nearby links, which is the hard case for a sum."""
    found = []
    for seed in range(15):
        network = hide(region, share, seed)
        planner = RoutePlanner(model="constant", random_state=seed).fit(network)
        pairs = np.random.default_rng(seed).choice(region.node_ids, size=(400, 2))
        edges = planner.edges()[~network.known]
        found.append(
            [
                covered(planner.routes(pairs), region),
                covered(planner.routes(pairs, side="upper"), region),
                covered(planner.routes(pairs, side="upper", objective="reliable"), region),
                pd.Series(region.label)[edges.index].between(edges["lower"], edges["upper"]).mean(),
            ]
        )
    assert (np.mean(found, axis=0) >= 0.9 - margin(found)).all()
    assert (np.mean(found, axis=0) <= 0.94 + margin(found)).all()


def test_errors_that_run_along_whole_roads_overturn_the_prior(region, hide, monkeypatch):
    def coverages():
        planners = (
            RoutePlanner(model="constant", random_state=seed).fit(hide(region, 0.5, seed))
            for seed in range(8)
        )
        pairs = np.random.default_rng(0).choice(region.node_ids, size=(400, 2))
        return np.array([covered(planner.routes(pairs), region) for planner in planners])

    assert_about_nine_in_ten(learned := coverages())
    monkeypatch.setattr(error_fitting, "PRIOR_SD_FACTORS", (1,))
    assert np.mean(learned - coverages()) > 0.02


def test_a_confidence_is_met_with_few_unknown_edges(region, hide):
    guesses = pd.DataFrame({"estimate": region.label + 5})
    coverages, widths = [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        truth = replace(region, label=region.label + 5 + rng.normal(size=1500))
        planner = RoutePlanner(model=guesses, n_folds=2, random_state=seed)
        routes = planner.fit(hide(truth, 0.04, seed)).routes(
            rng.choice(region.node_ids, size=(300, 2)), confidence=0.9
        )
        assert np.isfinite(routes["upper"].dropna()).all()
        coverages.append(covered(routes, truth))
        n_unknown = routes["unknown_edges"].where(routes["unknown_edges"] > 0).astype(float)
        widths.append((routes.eval("upper - lower") / (2 * 1.645 * np.sqrt(n_unknown))).median())
    reached = np.array(coverages) >= 0.9
    assert 0.9 - 3 * np.sqrt(0.9 * 0.1 / len(reached)) <= np.mean(reached)
    # With so few it has to cover nearly all routes, so the upper limit is on its width instead,
    # against the interval of one who knew the noise.
    assert np.mean(widths) < 2 + margin(widths)


def test_the_largest_of_m_sets_covers_with_chance_m_over_m_plus_one(town, hide):
    reached = []
    for seed in range(100):
        planner = RoutePlanner(model="constant", method="split", n_folds=3, random_state=seed)
        drawn = planner.fit(hide(town, 0.1, seed))._evidence.fit.trips
        pairs = town.node_ids.to_numpy()[np.column_stack([drawn.sources[0], drawn.targets[0]])]
        routes = planner.routes(pairs, confidence=0.75)
        assert routes.attrs["guarantee"]["basis"] == "theorem"
        reached.append(covered(routes, town) >= 0.9)
    assert np.mean(reached) == pytest.approx(0.75, abs=3 * np.sqrt(0.75 * 0.25 / len(reached)))


def test_reweighting_restores_coverage_when_labels_sit_on_the_easy_roads(region):
    local = (region.features["link_type"] == "local").to_numpy()
    guesses = pd.DataFrame({"estimate": region.label + 5})
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        truth = replace(
            region, label=region.label + 5 + rng.normal(size=1500) * np.where(local, 0.6, 0.1)
        )
        network = truth.hide(rng.random(1500) < np.where(local, 0.8, 0.1))
        pairs = rng.choice(region.node_ids, size=(400, 2))
        with pytest.warns(CoverageWarning, match="labelled edges are unlike the unknown ones"):
            planner = RoutePlanner(model=guesses, random_state=seed).fit(network)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("cia_graph.models.gaps.folds.LEAST_AUC", 2)
            unweighted = RoutePlanner(model=guesses, random_state=seed).fit(network)
        found.append([covered(each.routes(pairs), truth) for each in (planner, unweighted)])
    weighted, plain = np.transpose(found)
    assert_about_nine_in_ten(weighted)
    assert plain.mean() < 0.8


def noisy(region, rng, noise, bias=1.0):
    """Costs, and predictions of them that are ``bias`` times too high on average."""
    truth = replace(region, label=region.label * rng.lognormal(-(noise**2) / 2, noise, 1500))
    return truth, pd.DataFrame({"estimate": bias * region.label, "scale": noise * region.label})


def assert_about_nine_in_ten(found):
    assert 0.9 - margin(found) <= np.mean(found) <= 0.94 + margin(found)


@pytest.fixture(scope="module")
def on_probes(region):
    """Gives the upper bounds' coverage and the estimates' total error, on each of some masks."""
    cases = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        truth, _ = noisy(region, rng, 0.4)
        network = truth.hide(GAPS["probes"](truth, 0.5, rng))
        cases.append((truth, network, rng.choice(region.node_ids, size=(400, 2))))

    def measure():
        found = []
        for seed, (truth, network, pairs) in enumerate(cases):
            with warnings.catch_warnings(action="ignore"):
                planner = RoutePlanner(model="constant", random_state=seed).fit(network)
            error = abs((truth.label - planner.edges()["estimate"]).sum())
            found.append([covered(planner.routes(pairs, side="upper"), truth), error])
        return np.transpose(found)

    return measure


def assert_clearly_above(higher, lower):
    assert np.mean(higher - lower) > margin(higher - lower)


def test_coverage_holds_where_only_driven_edges_have_labels(on_probes, monkeypatch):
    coverage, error = on_probes()
    assert_about_nine_in_ten(coverage)
    monkeypatch.setattr(corrections, "UNSEEN_SCALE", 0.0)
    assert_clearly_above(coverage, on_probes()[0])
    monkeypatch.setattr(corrections, "UNSEEN_BIAS", 0.0)
    assert_clearly_above(on_probes()[1], error)
    monkeypatch.setattr("cia_graph.models.gaps.folds.gap_blocks", lambda *_: None)
    at_random = on_probes()
    assert_clearly_above(coverage, at_random[0])
    assert error.mean() < at_random[1].mean() / 2


def test_predictions_that_run_high_are_corrected(region, hide):
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        truth, guesses = noisy(region, rng, 0.15, bias=1.2)
        planner = RoutePlanner(model=guesses[["estimate"]], random_state=seed)
        planner.fit(hide(truth, 0.8, seed))
        assert planner.edges()["estimate"].sum() == pytest.approx(truth.label.sum(), rel=0.04)
        found.append(covered(planner.routes(rng.choice(region.node_ids, (400, 2))), truth))
    # These errors are independent, and so few labels cannot show it: the intervals err wide.
    assert_about_nine_in_ten(found)


def test_joining_parts_does_not_multiply_a_bias(region, hide, monkeypatch):
    monkeypatch.setattr(corrections, "CLEAR", np.inf)
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        truth, guesses = noisy(region, rng, 0.1, bias=1.2)
        planner = RoutePlanner(model=guesses, random_state=seed).fit(hide(truth, 0.8, seed))
        routes = planner.routes(rng.choice(region.node_ids, (400, 2)), side="upper")
        found.append(covered(routes, truth))
    assert_about_nine_in_ten(found)


def test_chosen_routes_are_covered_after_calibrating_on_paths(region, hide):
    pairs = np.random.default_rng(0).choice(region.node_ids, size=(400, 2))
    paths = RoutePlanner().fit(region).routes(pairs)["nodes"]
    found = []
    for seed in range(8):
        guesses = noisy(region, np.random.default_rng(seed), 0.5)[0].label
        planner = RoutePlanner(model=pd.DataFrame({"estimate": guesses}), random_state=seed)
        planner.fit(hide(region, 0.5, seed), paths=paths)
        chosen, given = planner.routes(pairs, side="upper"), planner.intervals(paths, side="upper")
        found.append([covered(chosen, region), covered(given, region)])
    for coverages in np.transpose(found):
        assert_about_nine_in_ten(coverages)


def test_chances_are_met_at_every_tenth(region, hide):
    tenths, found = np.arange(1, 10) / 10, []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        truth, guesses = noisy(region, rng, 0.4)
        planner = RoutePlanner(model=guesses, random_state=seed).fit(hide(truth, 0.5, seed))
        pairs = rng.choice(region.node_ids, size=(400, 2))
        costs = [truth.label[edges].sum() for edges in planner.routes(pairs)["edges"]]
        routes = planner.routes(pairs, deadline=costs)
        routes = routes[routes["unknown_edges"] > 0]
        found.append((routes[["probability_within"]].to_numpy() <= tenths).mean(axis=0))
    assert (np.abs(np.mean(found, axis=0) - tenths) <= margin(found)).all()


def test_widening_covers_a_kind_of_road_that_has_no_label(region, monkeypatch):
    local = (region.features["link_type"] == "local").to_numpy()

    def coverage(seed):
        truth, guesses = noisy(region, rng := np.random.default_rng(seed), 0.2)
        # They are all slower than predicted, by 0.4 of their scale.
        truth = replace(truth, label=truth.label * np.where(local, 1.08, 1))
        with pytest.warns(CoverageWarning, match=r"measure some edges of those kinds, such as \d"):
            planner = RoutePlanner(model=guesses, random_state=seed).fit(truth.hide(local))
        return covered(planner.routes(rng.choice(region.node_ids, size=(400, 2))), truth)

    assert_about_nine_in_ten(widened := np.array([coverage(seed) for seed in range(8)]))
    monkeypatch.setattr(corrections, "UNRESEMBLED", 0.0)
    assert_clearly_above(widened, np.array([coverage(seed) for seed in range(8)]))
