from dataclasses import replace

import numpy as np
import pytest

from cia_graph import RoutePlanner, generate_city
from cia_graph.models.flows.conservation import Balance, Beliefs, balance_slack
from cia_graph.models.flows.conservation import conserved as conserved_up_to
from cia_graph.models.flows.volumes import Flow, LinkCost
from cia_graph.models.gnn import training
from cia_graph.models.predict import Modelling, fit_model

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def flows():
    return generate_city(target="log-volume")


def noisy_beliefs(truth, network):
    unknown = ~network.known
    centre = truth.label[unknown] + np.random.default_rng(1).normal(0, 0.5, unknown.sum())
    return Beliefs(Flow(logarithmic=True), unknown, centre, np.full(len(centre), 0.5))


def conserved(network, beliefs):
    return conserved_up_to(network, beliefs, balance_slack(network, beliefs))


def alone_at_a_junction(network):
    ends = np.array([network.tail, network.head])[:, ~network.known]
    alone = (np.bincount(ends.ravel(), minlength=network.n_nodes) == 1) & ~network.zone
    return alone[ends].any(axis=0)


def test_a_junctions_only_unknown_edge_is_pinned(flows, hide):
    network = hide(flows, 0.3)
    found = conserved(network, noisy_beliefs(flows, network))
    pinned = alone_at_a_junction(network) & (flows.label[~network.known] > 3)
    assert pinned.sum() > 50
    assert found.centre[pinned] == pytest.approx(flows.label[~network.known][pinned], abs=0.01)
    assert found.scale[pinned].max() < 0.01


def test_a_trips_table_pins_a_zones_edges_only_if_it_is_true(flows, hide):
    network = hide(flows, 0.3)
    beliefs, unknown = noisy_beliefs(flows, network), ~network.known
    at_zone = (network.zone[network.tail] | network.zone[network.head])[unknown]
    doubled = flows.trips.assign(weight=2 * flows.trips["weight"])
    true, absent, wrong = (
        np.abs(conserved(replace(network, trips=trips), beliefs).centre - flows.label[unknown])[
            at_zone
        ].mean()
        for trips in (flows.trips, None, doubled)
    )
    assert true < absent / 2
    assert wrong < 1.2 * absent


def test_flows_that_do_not_balance_are_left_alone(flows, hide):
    truth = replace(flows, label=np.random.default_rng(0).permutation(flows.label))
    network = hide(truth, 0.3)
    beliefs = noisy_beliefs(truth, network)
    assert conserved(network, beliefs).centre == pytest.approx(beliefs.centre)


def test_an_edge_wrongly_taken_for_empty_does_not_disprove_balance(hide):
    truth = replace(generate_city(target="volume"), trips=None)
    network = hide(truth, 0.3)
    centre = np.sqrt(truth.label[~network.known])
    centre[np.argmax(alone_at_a_junction(network) & (centre**2 > truth.label.mean() / 4))] = -5
    beliefs = Beliefs(Flow(logarithmic=False), ~network.known, centre, np.ones(len(centre)))
    assert np.sqrt(balance_slack(network, beliefs).min()) < 1e-4 * truth.label.mean()


def test_more_labels_do_not_switch_conservation_on(flows, hide, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 30)
    shown = hide(flows, 0.3)
    unbalanced = replace(
        shown, label=shown.label + np.random.default_rng(0).normal(0, 1, flows.n_edges)
    )
    kept, fresh = (
        fit_model(network, Modelling(), random_state=0).predict(shown).scale[~shown.known]
        for network in (unbalanced, shown)
    )
    assert np.median(fresh) < 0.01 < kept.min()


def test_balance_can_be_tested_on_labels_that_are_not_trained_on(flows, hide, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 30)
    shown = hide(flows, 0.3)
    unbalanced = replace(flows, label=np.random.default_rng(0).permutation(flows.label))
    model = fit_model(shown, Modelling(), random_state=0, fuller=unbalanced)
    assert model.predict(shown).scale[~shown.known].min() > 0.01


def test_a_model_that_saw_every_label_can_predict(flows, hide, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 30)
    found = fit_model(flows, Modelling(), random_state=0).predict(hide(flows, 0.05))
    assert np.quantile(np.abs(found.centre - flows.label), 0.98) < 0.01


def test_implied_volumes_match_dense_conditioning(flows, hide):
    network, rng = hide(flows, 0.3), np.random.default_rng(0)
    balance = Balance.of(network, np.exp(network.label))
    n = balance.incidence.shape[1]
    mean, variance = rng.uniform(100, 900, n), rng.uniform(1e4, 9e4, n)
    slack, incidence = np.full(len(balance.owed), 1e4), balance.incidence.toarray()
    precision = np.diag(1 / variance) + incidence.T @ (incidence / slack[:, None])
    covariance = np.linalg.inv(precision)
    posterior = covariance @ (mean / variance + incidence.T @ (balance.owed / slack))
    others_mean, others_variance = balance.implied(mean, variance, slack)
    joined = 1 / (1 / variance + 1 / others_variance)
    assert joined * (mean / variance + others_mean / others_variance) == pytest.approx(posterior)
    # The variances come from 192 probes, whose relative standard error is about 0.1.
    assert np.abs(np.log(joined / np.diag(covariance))).mean() < 0.12


def test_the_link_cost_function_is_used_only_where_it_holds():
    city = generate_city()
    link_cost = LinkCost.of(city)
    assert link_cost(city.volume[:, None], np.arange(city.n_edges))[:, 0] == pytest.approx(
        city.label, rel=1e-3
    )
    assert LinkCost.of(replace(city, label=city.label * 1.1)) is None


def test_a_model_can_be_shown_a_cost_that_has_no_volume(hide, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 30)
    city = generate_city()
    network = hide(city, 0.3)
    model, edge = fit_model(network, Modelling(), random_state=0), np.argmin(network.known)
    shown = np.arange(city.n_edges) == edge
    found = model.predict(replace(network, label=np.where(shown, city.label, network.label)))
    np.testing.assert_array_equal(
        found.centre, np.where(shown, city.label, model.predict(network).centre)
    )


@pytest.mark.parametrize("target", ["cost", "log-volume"])
def test_scrambling_held_out_labels_changes_no_prediction(target, monkeypatch):
    monkeypatch.setattr(training, "STEPS", 30)
    city, rng = generate_city(target=target), np.random.default_rng(0)
    held = rng.random(city.n_edges) < 0.4
    order = np.arange(city.n_edges)
    order[held] = rng.permutation(order[held])
    volume = None if city.volume is None else city.volume[order]
    scrambled = replace(city, label=city.label[order], volume=volume)
    before, after = (Modelling().predict(network.hide(held), 0) for network in (city, scrambled))
    for name in ("centre", "scale", "quantiles"):
        np.testing.assert_array_equal(getattr(before, name), getattr(after, name))
    assert (np.abs(before.centre - city.label)[held] < 1e-3).mean() > 0.1, "conservation was idle"


@pytest.mark.parametrize("method", ["split", "folds"])
def test_only_a_split_keeps_its_held_labels_from_the_test_of_balance(
    method, flows, hide, monkeypatch
):
    monkeypatch.setattr(training, "STEPS", 30)
    network, seen = hide(flows, 0.2), []

    def spy(tested, beliefs):
        seen.append(np.array_equal(tested.known, network.known))

    monkeypatch.setattr("cia_graph.models.predict.balance_slack", spy)
    RoutePlanner(method=method, random_state=0, n_jobs=1).fit(network)
    assert set(seen) == {method == "folds"}
