from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from cia_graph.errors import InputError
from cia_graph.groups.model import predict_rows
from cia_graph.groups.table import grouped_table

TRAINING = np.arange(400) < 300


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    kind, x, group = rng.choice(["a", "b"], 400), rng.uniform(size=400), rng.integers(10, size=400)
    y = 5 * (kind == "a") + 3 * (group % 2) + x * rng.normal(size=400)
    frame = pd.DataFrame({"kind": kind, "x": x, "g": group, "y": y}, index=[7] * 400)
    return grouped_table(frame, target="y", by="g")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default", "trees", "constant", Ridge()])
def test_scrambling_held_out_labels_changes_no_prediction(table, model):
    scrambled = replace(table, label=np.where(TRAINING, table.label, table.label[::-1] + 100))
    first, second = (predict_rows(one, TRAINING, model, 0) for one in (table, scrambled))
    np.testing.assert_array_equal(first.quantiles, second.quantiles)
    np.testing.assert_array_equal(first.scale, second.scale)


def test_the_default_learns_text_groups_and_noise(table):
    found = predict_rows(table, TRAINING, "default", 0)
    assert np.std((found.centre - table.label)[~TRAINING]) < 0.75  # The noise alone is 0.58.
    assert np.corrcoef(found.scale, table.frame["x"])[0, 1] > 0.7


def test_a_pipeline_gets_the_columns_as_given(table):
    pipeline = make_pipeline(make_column_transformer((OneHotEncoder(), ["kind", "g"])), Ridge())
    assert np.std(predict_rows(table, TRAINING, pipeline, 0).centre - table.label) < 0.75
    with pytest.raises(InputError, match="the Pipeline failed on this table"):
        predict_rows(table, TRAINING, make_pipeline(Ridge()), 0)
