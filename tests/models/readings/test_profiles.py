from dataclasses import replace

import numpy as np
import pytest

from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Calendar
from cia_graph.models.readings.profiles import Profiles, Smoothing

MONDAY = np.datetime64("2024-01-01T00:00:00")


def readings(days=28, every=60, n_edges=6, noise=0.1):
    """Edge e costs 10(e + 1). Edge 0 alone doubles from 8 to 9 on working days."""
    minutes = np.repeat(np.arange(0, days * 1440, every), n_edges)
    edge = np.resize(np.arange(n_edges), len(minutes))
    jammed = (edge == 0) & (minutes // 60 % 24 == 8) & (minutes // 1440 % 7 < 5)
    spread = np.where(edge == 1, 3 * noise, noise)
    cost = 10 * (edge + 1) * (1 + jammed) * np.random.default_rng(0).lognormal(0, spread)
    return Observations(edge, MONDAY + minutes * 60, cost)


def profiles_of(records):
    return Profiles.suited_to(records).adding(records)


def test_an_edges_own_peak_and_variability_are_found():
    profiles = profiles_of(readings(days=56))
    tuesday, sunday = profiles.mean[1], profiles.mean[6]
    assert tuesday[8, 0] == pytest.approx(20, rel=0.15)
    assert [tuesday[14, 0], sunday[8, 0], tuesday[8, 2]] == pytest.approx([10, 10, 30], rel=0.08)
    assert profiles.variability.mean(axis=(0, 1))[1:3] == pytest.approx([0.3, 0.1], rel=0.15)


def test_days_added_apart_give_the_same_sums():
    records = readings()
    half = len(records) // 2
    apart = Profiles.suited_to(records).adding(records.take(slice(half)))
    apart = apart.adding(records.take(slice(half, None)))
    assert apart.expected_log == pytest.approx(profiles_of(records).expected_log, abs=1e-5)


def test_a_silent_sensor_is_remembered():
    records = readings(days=140)
    early = records.time < MONDAY + np.timedelta64(28, "D")
    profiles = profiles_of(records.take(early | (records.edge > 0)))
    assert profiles.mean[1, 8, 0] > 1.5 * profiles.mean[1, 14, 0]


def test_recent_days_count_for_more():
    records = readings(days=120)
    later = records.time >= MONDAY + np.timedelta64(60, "D")
    slower = Observations(records.edge, records.time, records.cost * np.where(later, 2, 1))
    assert profiles_of(slower).mean[1, 14, 2] > 0.9 * 60


def test_one_wild_reading_hardly_moves_the_mean():
    records = readings()
    records.cost[-4] = 1e6
    assert profiles_of(records).mean[..., 2].max() < 2.5 * 30


@pytest.mark.parametrize(
    ("days", "every", "n_slots"), [(28, 5, 96), (2, 5, 48), (1, 5, 24), (200, 60, 24), (28, 180, 8)]
)
def test_the_resolution_is_what_the_readings_can_bear(days, every, n_slots):
    assert Profiles.suited_to(readings(days, every)).periods.n_slots == n_slots


def test_a_sharp_regular_peak_is_shrunk_less_than_by_default():
    records = readings(noise=0.02)
    empty = Profiles.suited_to(records)
    chosen, default = (
        profiles.adding(records).mean[1, 8, 0]
        for profiles in (empty, replace(empty, smoothing=Smoothing()))
    )
    assert abs(chosen - 20) < abs(default - 20) / 2


def test_noise_is_shrunk_more_than_a_regular_peak():
    records = readings(noise=0.02)
    noise = replace(records, cost=np.random.default_rng(1).lognormal(3, 0.3, len(records)))
    regular, noisy = (Profiles.suited_to(readings).smoothing for readings in (records, noise))
    assert noisy.sharp_prior > regular.sharp_prior


def test_few_days_keep_the_defaults():
    assert Profiles.suited_to(readings(days=7, noise=0.02)).smoothing == Smoothing()


def test_holidays_stay_out_of_the_working_days():
    records = readings(noise=0.02)
    tuesday = MONDAY + np.timedelta64(22, "D")
    holiday = tuesday.astype("datetime64[D]")
    records.cost[records.time.astype("datetime64[D]") == holiday] *= 3
    profiles = Profiles.suited_to(records, Calendar((int(holiday.astype(int)),))).adding(records)
    assert profiles.mean[1, 14, 2] == pytest.approx(30, rel=0.1)
    assert profiles_of(records).mean[1, 14, 2] > 33
