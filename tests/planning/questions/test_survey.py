from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, Network, RoutePlanner
from cia_graph.models.flows.conservation import conserving
from cia_graph.planning.evidence.labels import corrections
from cia_graph.planning.questions import survey


def mean_spread_after(planner, trips):
    """Gives the trips' mean spread once some links are known, by dense Gaussian conditioning."""
    n, scale = planner.network.n_edges, planner.edges()["scale"].to_numpy()
    covariance = planner._evidence.errors.covariance(np.eye(n), np.eye(n), scale)
    rows = np.zeros((len(trips), n))
    for row, edges in zip(rows, planner.routes(trips)["edges"], strict=True):
        row[planner.network.edge_positions(edges)] = 1
    shared = rows @ covariance

    def spread(known):
        regressed = np.linalg.solve(covariance[np.ix_(known, known)], shared[:, known].T).T
        left = (shared * rows).sum(axis=1) - (regressed * shared[:, known]).sum(axis=1)
        return np.sqrt(left.clip(0)).mean()

    return spread, rows.sum(axis=0) * scale**2


def test_the_gain_is_that_of_gaussian_conditioning_and_beats_use_times_variance(planner, pairs):
    links = planner.links_to_measure(15, trips=pairs)
    chosen, (spread, obvious) = (
        planner.network.edge_positions(links["edge"]),
        mean_spread_after(planner, pairs),
    )
    assert len(set(chosen)) == 15
    assert not planner.network.known[chosen].any()
    assert links["gain"].is_monotonic_decreasing
    assert links["total_gain"].iloc[-1] == pytest.approx(1 - spread(chosen) / spread([]))
    assert spread(chosen) < spread(np.argsort(-obvious)[:15])


def test_only_the_users_trips_count(planner):
    route = planner.route(1, 150)
    links = planner.links_to_measure(route.unknown_edges, trips=[(1, 150)])
    assert set(links["edge"]) <= set(route.edges)
    assert links["total_gain"].iloc[-1] == pytest.approx(1, abs=1e-6)


def test_a_dear_link_gives_way_and_a_closed_one_is_never_named(planner):
    best = planner.links_to_measure(3)["edge"].tolist()
    prices = dict.fromkeys(planner.network.edge_ids, 2.0) | {best[0]: 1000.0}
    links = planner.links_to_measure(3, cost=prices)
    assert best[0] not in links["edge"].tolist()
    assert links["total_cost"].tolist() == [2, 4, 6]
    by_length = planner.links_to_measure(5, cost="length")
    assert (by_length["gain"] / by_length["cost"]).round(9).is_monotonic_decreasing
    changed = planner.with_changes(closed=best[:1])
    assert best[0] not in changed.links_to_measure(90)["edge"].tolist()


def test_every_link_can_be_ranked_with_few_columns_kept(planner, monkeypatch):
    n = int((~planner.network.known).sum())
    exact = planner.links_to_measure(n)
    monkeypatch.setattr(survey, "MOST_KEPT_LINKS", 10)
    links = planner.links_to_measure(n)
    assert links["edge"][:10].tolist() == exact["edge"][:10].tolist()
    assert set(links["edge"]) == set(exact["edge"])
    assert links["total_gain"].iloc[-1] == pytest.approx(1)


@pytest.mark.slow
def test_the_fit_after_a_survey_covers_only_if_its_labels_count_for_less(town, near, monkeypatch):
    def coverage(seed):
        """The few links with large scales err less than those say, and are all measured."""
        rng, n = np.random.default_rng(seed), town.n_edges
        is_large = rng.random(n) < 0.2
        scale = town.label.mean() * np.where(is_large, 0.6, 0.1)
        centre = town.label + 4 * town.label.mean()
        truth = replace(town, label=centre + scale * rng.normal(0, np.where(is_large, 0.5, 1)))
        hidden = (rng.random(n) < 0.6) & ~is_large
        planner = RoutePlanner(
            model=pd.DataFrame({"estimate": centre, "scale": scale}), random_state=0
        )
        routes = planner.fit(truth.hide(hidden)).routes(rng.choice(town.node_ids, (300, 2)))
        true = [truth.label[town.edge_positions(edges)].sum() for edges in routes["edges"]]
        return routes.assign(true=true).query("~exact").eval("lower <= true <= upper").mean()

    assert near([coverage(seed) for seed in range(8)], 0.9)
    monkeypatch.setattr(corrections, "SURPRISING", np.inf)
    assert np.mean([coverage(seed) for seed in range(8)]) < 0.82


def test_labels_at_random_are_not_taken_for_a_survey(planner):
    fit = planner._evidence.fit
    assert np.ptp(fit.odds[fit.network.known]) == 0


def ring_roads(balanced):
    """Twelve counted rings, and one of six links that has no count. Each carries one volume."""
    rows = [
        (10 * ring + step, 10 * ring + (step + 1) % 6, 100.0 * (ring + 1 + step * (not balanced)))
        for ring in range(13)
        for step in range(6)
    ]
    roads = pd.DataFrame(rows, columns=["source", "target", "volume"])
    return Network.from_frames(roads, target="volume").hide(roads["source"].to_numpy() < 10)


@pytest.mark.filterwarnings("ignore::cia_graph.CoverageWarning")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("balanced", "model"), [(True, "default"), (False, "default"), (True, "constant")]
)
def test_one_count_tells_a_whole_ring_if_the_model_conserves_flow(balanced, model, tmp_path):
    network = ring_roads(balanced)
    assert (conserving(network, np.arange(6)) is not None) == balanced
    RoutePlanner(model=model, n_folds=2, random_state=0).fit(network).save(tmp_path / "rings.cia")
    planner = RoutePlanner.load(tmp_path / "rings.cia")
    gain = planner.links_to_measure(1, trips=[(0, 5), (3, 2)])["gain"].item()
    assert (gain > 0.99) == (balanced and model == "default")


def test_bad_surveys_are_refused(planner, diamond):
    with pytest.raises(InputError, match="1 links are asked for, and only 0 are unmeasured"):
        diamond.links_to_measure(1)
    assert diamond.links_to_measure(0).empty
    with pytest.raises(InputError, match="n must be"):
        planner.links_to_measure(2.5)
    with pytest.raises(InputError, match="cost, row 2: cost is '0', but"):
        planner.links_to_measure(1, cost={0: 1, 1: 0})
    with pytest.raises(InputError, match="is unmeasured, and has no cost"):
        planner.links_to_measure(1, cost={0: 1})
    with pytest.raises(InputError, match="no file, nor one of the features"):
        planner.links_to_measure(1, cost="price")
    with pytest.raises(InputError, match="has no trips table"):
        planner.links_to_measure(1, trips="demand")


def test_measuring_does_not_remove_a_journeys_variation(on_journeys):
    unmeasured = int((~on_journeys.edges()["known"]).sum())
    links = on_journeys.links_to_measure(unmeasured, depart="2025-04-01 08:00")
    assert 0 <= links["total_gain"].iloc[-1] < 0.1
