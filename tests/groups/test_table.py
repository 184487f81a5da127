import numpy as np
import pandas as pd
import pytest

from cia_graph.groups.table import encode

WHEN = pd.Series(pd.date_range("2024-01-01 03:00", periods=60, freq="29h"))


@pytest.mark.parametrize(
    "written",
    [
        WHEN,
        WHEN.dt.tz_localize("Asia/Tokyo"),
        WHEN.astype(str),
        WHEN.dt.strftime("%d/%m/%Y %H:%M"),
        WHEN.dt.strftime("%m/%d/%Y %H:%M"),
    ],
)
def test_dates_become_their_parts_however_they_are_written(written):
    numbers = encode(pd.DataFrame({"when": written})).numbers
    assert numbers[:, 0].tolist() == [29 * 3600 * step for step in range(60)]
    assert numbers[:, 1].tolist() == [(3 + 29 * step) % 24 for step in range(60)]
    assert numbers[0, 2] == 0  # A Monday.


def test_gaps_get_the_median_and_an_indicator():
    numbers = encode(pd.DataFrame({"x": ["1", "?", "3", None, "inf", "8"]})).numbers
    assert numbers.T.tolist() == [[1, 3, 3, 3, 3, 8], [0, 1, 0, 1, 1, 0]]


def test_text_becomes_values_or_words_and_ids_become_nothing():
    rows = np.arange(100)
    frame = pd.DataFrame(
        {
            "colour": np.where(rows % 2, "red", None),
            "shop": [f"shop-{row % 25}x" for row in rows],
            "note": [f"order x{row} is {'late' if row % 4 else 'early'}" for row in rows],
            "id": [f"x{row}" for row in rows],
            "same": 1,
            "empty": None,
        }
    )
    features = encode(frame)
    assert [features.origins.count(name) for name in frame] == [2, 20, 2, 0, 0, 0]
    assert list(features.unused) == ["id", "same", "empty"]
    assert [codes.max() for codes in features.categories] == [24]
