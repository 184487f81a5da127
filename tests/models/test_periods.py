import numpy as np
import pandas as pd
import pytest

from cia_graph.models.periods import Periods


@pytest.mark.parametrize("n_slots", [6, 24, 96])
def test_periods_agree_with_the_calendar(n_slots):
    seconds = np.random.default_rng(0).integers(-(10**9), 2 * 10**9, 500)
    times = seconds.astype("datetime64[s]")
    stamps = pd.DatetimeIndex(times)
    slot = (stamps.hour * 60 + stamps.minute) * n_slots // 1440
    kind = stamps.day_name().map({"Saturday": 1, "Sunday": 2}).fillna(0)
    assert Periods(7, n_slots).of(times).tolist() == list(stamps.day_of_week * n_slots + slot)
    assert Periods(3, n_slots).of(times).tolist() == list(kind * n_slots + slot)
    starts = stamps.floor(f"{1440 // n_slots}min")
    assert list(pd.DatetimeIndex(Periods(7, n_slots).start_of(times))) == list(starts)
