import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import mean_gamma_deviance, mean_pinball_loss

from cia_graph import Network
from cia_graph.io.archive import Parts
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Periods
from cia_graph.models.readings import perceptron
from cia_graph.models.readings.costs import EdgePriors, ReadingCosts
from cia_graph.models.readings.forecast import (
    HORIZONS,
    N_OUTPUTS,
    Forecaster,
    ResidualLaw,
    outputs_of,
)
from cia_graph.models.readings.forecast_sampling import Examples, later_residuals
from cia_graph.models.readings.forecast_training import ForecastExamples
from cia_graph.models.readings.profiles import Profiles, Smoothing
from cia_graph.models.readings.road_state import N_FEATURES, N_GUESSES, Residuals

MONDAY, STEP, N_EDGES = np.datetime64("2024-01-01T00:00:00"), 900, 60
NOW = MONDAY + np.timedelta64(12 * 24 + 12, "h")
FIELDS = ("centre", "typical", "variation")


def ring(n_edges=N_EDGES):
    """A one-way ring road, on which edge e leads into edge e + 1."""
    nodes = np.arange(n_edges)
    return Network.from_frames(pd.DataFrame({"from": nodes, "to": np.roll(nodes, -1)}))


def feed(residuals, start=MONDAY, step=STEP):
    """Readings of edges that usually cost 60, from a row of residuals for each step."""
    steps, edge = np.nonzero(np.isfinite(residuals))
    return Observations(edge, start + step * steps, 60 * np.exp(residuals[steps, edge]))


def traffic(n_steps, seed, n_edges=N_EDGES):
    """Jams three edges long, which fade slowly and move upstream by an edge each step."""
    rng, jams = np.random.default_rng(seed), np.zeros((n_steps, n_edges))
    for row in range(1, n_steps):
        new = rng.random(n_edges) < 0.004
        new = new | np.roll(new, 1) | np.roll(new, 2)
        jams[row] = np.maximum(0.85 * np.roll(jams[row - 1], -1), 0.7 * new)
    return jams + rng.normal(0, 0.04, jams.shape)


def learned(network, readings, seed=0):
    """Costs from the first half of the readings, and a forecaster from the second."""
    half, ones = len(readings) // 2, np.ones(network.n_edges)
    profiles = Profiles.suited_to(readings).adding(readings.take(slice(half)))
    costs = ReadingCosts(profiles, EdgePriors(60 * ones, 0 * ones, ones, ones / 10))
    examples, rng = ForecastExamples(), np.random.default_rng(seed)
    for rows in np.array_split(np.arange(half, len(readings)), 2):
        examples.add(network, costs, readings.take(rows), rng)
    return costs, examples.trained(seed)


@pytest.fixture(scope="module")
def fitted():
    network = ring()
    return network, *learned(network, feed(traffic(12 * 96, 0)))


@pytest.fixture(scope="module")
def forecast(fitted):
    """The forecast from residuals that end at ``NOW``."""
    network, costs, forecaster = fitted

    def predict(residuals, late=0):
        recent = feed(residuals, NOW - STEP * len(residuals))
        return forecaster.predict(network, costs, recent, NOW + late)

    return predict


def calm():
    return np.random.default_rng(0).normal(0, 0.04, (96, N_EDGES))


def jammed():
    """A jam that has now reached edges 30 to 32."""
    residuals = calm()
    residuals[-2, 31:34] += 0.7
    residuals[-1, 30:33] += 0.6
    return residuals


@pytest.mark.slow
def test_a_jam_spreads_upstream_and_fades(forecast):
    found = forecast(jammed()).typical
    assert found[0, 29] > 1.3
    assert found[0, [10, 34]] == pytest.approx(1, abs=0.12)
    assert found[-2] == pytest.approx(1, abs=0.15)
    assert (found[-1] == 1).all()


@pytest.mark.slow
def test_an_edge_with_no_sensor_borrows_from_its_neighbours(forecast):
    residuals = jammed()
    residuals[:, 30] = np.nan
    found = forecast(residuals)
    assert found.typical[0, 30] > 1.3
    assert found.age[30] == STEP


@pytest.mark.slow
@pytest.mark.parametrize("share", [1, 0.3])
def test_on_later_days_it_beats_the_profile_and_its_spread_is_honest(fitted, forecast, share):
    costs, residuals = fitted[1], traffic(400, 1)
    baseline, fed = costs.at(int(costs.periods.of(NOW))), residuals.copy()
    fed[:, np.random.default_rng(0).random(N_EDGES) > share] = np.nan
    errors, spreads = [], []
    for row in range(96, 400, 3):
        found = forecast(fed[row - 96 : row])
        typical = baseline.typical * found.typical[0]
        errors.append(residuals[row] - np.log(typical / 60))
        spreads.append(baseline.variation * found.variation[0] / typical)
    static = residuals[96::3] - np.log(baseline.typical / 60)
    assert np.abs(errors).mean() < 0.85 * np.abs(static).mean()
    assert np.mean(np.abs(errors) < 1.645 * np.array(spreads)) > 0.85


@pytest.mark.slow
def test_a_feed_that_goes_stale_returns_smoothly_to_the_profile(forecast):
    lates = np.arange(0, HORIZONS[-1] + 1, 300)
    found = np.array([forecast(jammed(), late).centre[0, 30] for late in lates])
    assert found[0] > 1.3
    assert found[-1] == 1
    assert np.abs(np.diff(found)).max() < 0.4 * (found[0] - 1)


@pytest.mark.slow
def test_where_nothing_informs_an_edge_its_factors_are_one(forecast):
    residuals = np.where(np.arange(N_EDGES) == 31, jammed(), np.nan)
    found, far = forecast(residuals), np.abs(np.arange(N_EDGES) - 31) > 2
    assert all((getattr(found, name)[:, far] == 1).all() for name in FIELDS)
    assert (np.isinf(found.age) == far).all()
    empty = forecast(residuals * np.nan)
    assert (empty.centre == 1).all()
    assert np.isinf(empty.age).all()


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.001, 0.45, 3.5, 1000])
def test_one_wild_reading_widens_the_spread_over_the_usual_cost(fitted, forecast, factor):
    residuals, baseline = calm(), fitted[1].at(int(fitted[1].periods.of(NOW)))
    before = forecast(residuals)
    residuals[-1, 30] = np.log(factor)
    after = forecast(residuals)
    spread = baseline.variation / baseline.typical * after.variation[0] / after.typical[0]
    assert after.variation[0, 30] > 2 * before.variation[0, 30]
    moved = np.abs(np.log(after.typical[0] / before.typical[0]))
    assert (moved < 1.645 * spread + 0.1).all()


@pytest.mark.slow
def test_a_first_jam_is_heeded_by_a_forecaster_that_learned_to_ignore_readings(fitted):
    network, costs, trained = fitted
    deaf, residuals = Forecaster(tuple(0 * layer for layer in trained.layers), STEP), calm()
    residuals[-2:, 30] = residuals[-1, 10] = np.log(3)
    found = deaf.predict(network, costs, feed(residuals, NOW - 96 * STEP), NOW)
    baseline = costs.at(int(costs.periods.of(NOW)))
    spread = baseline.variation / baseline.typical * found.variation[0] / found.typical[0]
    assert found.typical[0, 30] == pytest.approx(np.sqrt(3), rel=0.05)
    assert found.typical[0, 30] * np.exp(1.645 * spread[30]) == pytest.approx(3, rel=0.1)
    assert found.typical[-2, 30] == pytest.approx(1, abs=0.02)
    assert found.typical[0, 10] == 1  # One reading may be a fault.


@pytest.mark.slow
def test_a_feed_that_carries_on_is_not_refused_for_some_calm_held_out_moments(monkeypatch):
    monkeypatch.setattr("cia_graph.models.readings.forecast_training._foretells", lambda *_: False)
    assert learned(ring(), feed(traffic(4 * 96, 0)))[1] is not None


@pytest.mark.slow
def test_readings_after_now_change_nothing(fitted, forecast):
    network, costs, forecaster = fitted
    residuals = np.vstack([jammed(), np.full((1, N_EDGES), np.nan), np.ones((8, N_EDGES))])
    found = forecaster.predict(network, costs, feed(residuals, NOW - 96 * STEP), NOW)
    np.testing.assert_equal(vars(found), vars(forecast(jammed())))


def test_a_training_example_sees_the_past_and_is_scored_on_the_future():
    seconds = np.arange(0, 10 * 3600, 3600)
    hourly = Residuals(np.zeros(10, int), seconds, seconds / 3600)
    assert later_residuals(hourly, 7200, 3600, 1).ravel().tolist() == [2, 2, 2, 3, 4, 6]
    assert hourly.between(0, 7200).value.tolist() == [0, 1]


@pytest.mark.slow
def test_a_saved_forecaster_is_the_same(fitted, forecast):
    network, costs, forecaster = fitted
    about, arrays = forecaster.pack()
    parts = Parts({name: values.astype(float).ravel() for name, values in arrays.items()})
    recent, expected = feed(jammed(), NOW - 96 * STEP), vars(forecast(jammed()))
    opened = Forecaster.unpack(json.loads(json.dumps(about)), parts)
    for again in (opened, pickle.loads(pickle.dumps(forecaster))):
        np.testing.assert_equal(vars(again.predict(network, costs, recent, NOW)), expected)
    with pytest.raises(ValueError, match="does not fit"):
        Forecaster.unpack(about | {"widths": [3]}, parts)


@pytest.mark.slow
def test_other_costs_are_not_answered_from_what_was_kept(fitted, forecast):
    network, costs, forecaster = fitted
    slow = feed(np.full((96, N_EDGES), 1.0))
    other = replace(costs, profiles=costs.profiles.adding(slow))
    recent, first = feed(jammed(), NOW - 96 * STEP), forecast(jammed())
    kept, fresh = (
        model.predict(network, other, recent, NOW) for model in (forecaster, replace(forecaster))
    )
    np.testing.assert_equal(vars(kept), vars(fresh))
    assert not np.allclose(kept.centre, first.centre)


@pytest.mark.slow
def test_the_seed_settles_the_forecaster_whatever_the_state_of_torch():
    network, readings = ring(), feed(traffic(2 * 96, 0))
    first, other = (learned(network, readings, seed)[1] for seed in (0, 1))
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    try:
        torch.set_num_threads(2)
        torch.set_default_dtype(torch.float64)
        with torch.random.fork_rng([]), torch.inference_mode():
            state = torch.manual_seed(7).get_state()
            second = learned(network, readings)[1]
            assert torch.equal(torch.get_rng_state(), state)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
    np.testing.assert_equal(first.layers, second.layers)
    assert not np.allclose(first.layers[0], other.layers[0])


@pytest.mark.slow
def test_training_goes_on_from_the_last_forecaster_and_leaves_it_alone(fitted, monkeypatch):
    network, costs, _ = fitted
    examples, rng = ForecastExamples(), np.random.default_rng(0)
    examples.add(network, costs, feed(traffic(96, 0)), rng)
    first = examples.trained(0)
    kept = [layer.copy() for layer in first.layers]
    # Wilder days, so that the inputs are standardised differently.
    examples.add(network, costs, feed(3 * traffic(96, 1), NOW), rng)
    with monkeypatch.context() as patch:
        patch.setattr(perceptron, "LEARNING_RATE", 0.0)
        for before, after in zip(kept, examples.trained(0).layers, strict=True):
            np.testing.assert_allclose(after, before, atol=1e-4)
    assert not np.allclose(examples.trained(0).layers[1], kept[1], atol=1e-3)
    np.testing.assert_equal(first.layers, kept)


def test_a_first_block_is_not_made_easy_by_profiles_that_have_seen_it():
    readings, ones = (
        feed(np.random.default_rng(0).normal(0, 0.1, (7 * 24, N_EDGES)), step=3600),
        np.ones(N_EDGES),
    )
    by_heart = Smoothing(weekday_prior=0.01, weekday_hours=0.1)
    profiles = Profiles.empty(Periods(7, 24), by_heart).adding(readings)
    costs = ReadingCosts(profiles, EdgePriors(60 * ones, 0 * ones, ones, ones / 10))
    sizes = []
    for in_sample in (False, True):
        examples = ForecastExamples()
        examples.add(ring(), costs, readings, np.random.default_rng(0), in_sample=in_sample)
        sizes.append(np.nanstd(examples.examples.residual))
    assert sizes[0] < 0.01 < 0.1 < sizes[1]


@pytest.mark.slow
def test_noise_and_coarse_feeds_get_no_forecaster():
    noise = np.random.default_rng(0).normal(0, 0.1, (30 * 24, N_EDGES))
    assert learned(ring(), feed(noise, step=3600))[1] is None
    assert learned(ring(), feed(traffic(200, 0), step=6 * 3600))[1] is None
    assert ForecastExamples().trained(0) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("in_sample", [False, True])
@pytest.mark.parametrize(("n_edges", "n_steps"), [(2, 1), (40, 60)])
def test_tiny_irregular_and_constant_feeds_do_no_harm(n_edges, n_steps, in_sample):
    rng, network, ones = np.random.default_rng(0), ring(n_edges), np.ones(n_edges)
    for residuals in (traffic(n_steps, 0, n_edges), np.zeros((n_steps, n_edges))):
        readings = feed(residuals)
        time = readings.time + rng.integers(STEP, size=len(readings))
        readings = replace(readings, time=time).take(np.argsort(time))
        profiles = Profiles.suited_to(readings).adding(readings)
        costs = ReadingCosts(profiles, EdgePriors(60 * ones, 0 * ones, ones, ones / 10))
        examples = ForecastExamples()
        examples.add(network, costs, readings, rng, in_sample=in_sample)
        forecaster = examples.trained(0)
        assert (forecaster is None) == (n_steps == 1 or not residuals.any())
        if forecaster:
            found = forecaster.predict(network, costs, readings, readings.time[-1])
            assert all(np.isfinite(np.log(getattr(found, name))).all() for name in FIELDS)


@pytest.mark.slow
def test_a_large_network_is_learned_from_patches():
    network = ring(2000)
    costs, forecaster = learned(network, feed(traffic(3 * 96, 0, 2000)))
    later = traffic(97, 1, 2000)
    found = forecaster.predict(network, costs, feed(later[:-1], NOW - 96 * STEP), NOW)
    assert np.corrcoef(np.log(found.typical[0]), later[-1])[0, 1] > 0.6


@pytest.fixture
def batch():
    """Examples of which some were not read, and outputs for them."""
    rng, shape = np.random.default_rng(0), (40, len(HORIZONS) - 1)
    read = rng.random(shape) < 0.8
    examples = Examples(
        rng.normal(size=(40, N_FEATURES)),
        rng.normal(0, 0.3, (40, N_GUESSES)),
        rng.uniform(0.1, 0.3, shape),
        np.where(read, rng.normal(0, 0.4, shape), np.nan),
        rng.uniform(0, 1, shape) * read,
        np.zeros(40, int),
    )
    return examples, rng.normal(0, 0.3, (N_OUTPUTS, 40))


def reference_losses(outputs, examples):
    """By scikit-learn, the loss of the quantiles and that of the mean."""
    law = ResidualLaw.of(outputs, examples.guesses.T, examples.variability.T)
    read = np.isfinite(examples.residual.T)
    cost, weight = np.exp(examples.residual.T[read]), examples.weight.T[read]
    middle, below, above, skew = (values[read] for values in vars(law).values())
    lower, median, upper = (
        weight.sum() * mean_pinball_loss(cost, np.exp(logs), sample_weight=weight, alpha=level)
        for logs, level in [(middle - below, 0.05), (middle, 0.5), (middle + above, 0.95)]
    )
    weight = weight * 1.6448536 / np.sqrt(below * above)
    deviance = weight.sum() * mean_gamma_deviance(cost, np.exp(middle + skew), sample_weight=weight)
    return np.array([lower + median / 2 + upper, 0.05 * deviance / 2])


def slopes(outputs, examples):
    outputs = torch.tensor(outputs, requires_grad=True)
    return torch.autograd.grad(perceptron.loss(outputs, examples), outputs)[0].numpy()


def test_the_loss_is_the_pinball_loss_and_the_gamma_deviance(batch):
    examples, outputs = batch
    found = perceptron.loss(torch.from_numpy(outputs), examples).item()
    assert found == pytest.approx(reference_losses(outputs, examples).sum())


@pytest.mark.parametrize("of_mean", [0, 1])
def test_the_deviance_moves_the_skew_and_the_pinball_loss_moves_the_rest(batch, of_mean):
    examples, outputs = batch
    is_skew = np.arange(N_OUTPUTS)[:, None] // (len(HORIZONS) - 1) == 3
    nudge = np.random.default_rng(1).normal(0, 1e-7, outputs.shape) * (is_skew == of_mean)
    change = reference_losses(outputs + nudge, examples) - reference_losses(outputs, examples)
    assert (slopes(outputs, examples) * nudge).sum() == pytest.approx(change[of_mean], rel=1e-3)


@pytest.mark.parametrize("shift", [-1000, 1000])
def test_a_wild_forecast_is_pulled_back_with_a_bounded_force(batch, shift):
    examples, outputs = batch
    outputs[0] = shift
    found = slopes(outputs, examples)
    assert np.abs(found).max() < 100
    # Far too high, the median is pulled down. Far too low, its cost is flat and the mean rises.
    pulled = found[0] if shift > 0 else -found[3 * (len(HORIZONS) - 1)]
    assert (pulled[examples.weight[:, 0] > 0] > 0).all()


@pytest.mark.slow
def test_numpy_forecasts_what_torch_trains(fitted, batch):
    layers, features = fitted[2].layers, batch[0].features.T.astype(np.float32)
    in_torch = perceptron.Perceptron(layers)(torch.from_numpy(features)).detach()
    np.testing.assert_allclose(outputs_of(layers, features), in_torch, atol=1e-4)


@pytest.mark.slow
def test_forecasting_imports_neither_torch_nor_scikit_learn():
    code = (
        "import sys; from cia_graph.models.readings.forecast_training import ForecastExamples;"
        "ForecastExamples().trained(0);"
        "sys.exit(bool({'torch', 'sklearn', 'cia_graph.models.predict'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
