"""Simulations in which the truth is known. Tolerances are three standard errors over masks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, RoutePlanner
from cia_graph.network.region import generate_region
from cia_graph.planning import trips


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


def test_the_stricter_promise_holds_with_few_unknown_edges(region, hide):
    guesses, reached = pd.DataFrame({"estimate": region.label + 5}), []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        truth = replace(region, label=region.label + 5 + rng.normal(size=1500))
        planner = RoutePlanner(model=guesses, n_folds=2, random_state=seed)
        routes = planner.fit(hide(truth, 0.04, seed)).routes(
            rng.choice(region.node_ids, size=(300, 2)), confidence=0.9
        )
        assert np.isfinite(routes["upper"].dropna()).all()
        reached.append(covered(routes, truth) >= 0.9)
    assert np.mean(reached) >= 0.9 - 3 * np.sqrt(0.9 * 0.1 / len(reached))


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
            patch.setattr("cia_graph.models.gaps.missingness.LEAST_AUC", 2)
            unweighted = RoutePlanner(model=guesses, random_state=seed).fit(network)
        found.append([covered(each.routes(pairs), truth) for each in (planner, unweighted)])
    (weighted, plain), (slack, _) = np.mean(found, axis=0), margin(found)
    assert weighted >= 0.9 - slack
    assert plain < 0.8
