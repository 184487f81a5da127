"""Tables that read cleanly, and are wrong if taken at face value."""

import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

from cia_graph.errors import DataWarning, InputError
from cia_graph.experiments.tables import evaluate_groups
from cia_graph.groups.intervals import group_intervals


def generated(share=0.2):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=1000)
    y = np.where(rng.random(1000) < share, np.nan, 30 + 20 * x + rng.normal(size=1000))
    return pd.DataFrame({"g": np.arange(1000) % 100, "x": x, "y": y})


def figures(frame, **options):
    found = group_intervals(frame, **{"target": "y", "by": "g", "model": "constant", **options})
    return found.to_frame().set_index("g")[["estimate", "lower", "upper"]]


@pytest.mark.slow
@pytest.mark.parametrize(("share", "model"), [(0.2, "trees"), (0.2, "constant"), (0.7, "constant")])
@pytest.mark.parametrize("wild", [9999, -1e12])
def test_one_wild_label_is_named_and_moves_no_other_group(share, model, wild):
    frame = generated(share)
    clean = figures(frame, model=model)
    row = frame["y"].first_valid_index()
    frame.loc[row, "y"] = wild
    with pytest.warns(DataWarning, match=f"row {row}: y is {wild:.0f}, .* missing="):
        found = figures(frame, model=model)
    moved = (found - clean).drop(frame.loc[row, "g"]).abs()
    assert moved.mean().max() < 0.15 * (clean["upper"] - clean["lower"]).mean()


@pytest.mark.parametrize(
    ("marker", "missing"), [(-1, -1), (9999, "9999"), (0, ["rows", 0.0]), ("closed", "Closed")]
)
def test_a_declared_marker_is_a_blank(marker, missing):
    frame = generated()
    marked = frame.assign(y=frame["y"].astype(object).where(frame["y"].notna(), marker))
    with warnings.catch_warnings(action="error"):
        assert figures(marked, missing=missing).equals(figures(frame))


def test_minus_one_among_amounts_draws_a_warning_and_signed_labels_do_not():
    with pytest.warns(DataWarning, match="y is -1, the only value below 0"):
        figures(generated().fillna(-1))
    with warnings.catch_warnings(action="error"):
        figures(generated().eval("y = y - 40").round())


@pytest.mark.parametrize(
    ("missing", "message"), [("row", "not 'row'"), (["rows", "groups"], "only one of")]
)
def test_a_bad_missing_option_is_named(missing, message):
    with pytest.raises(InputError, match=message):
        figures(generated(), missing=missing)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_unicode_forms_are_one_name(dtype):
    names = pd.Series(["Zürich", unicodedata.normalize("NFD", "Zürich"), "Bern"], dtype=dtype)
    with warnings.catch_warnings(action="error"):
        found = figures(pd.DataFrame({"g": names, "y": [1, 2, 4]}))
    assert found["estimate"].to_dict() == {"Bern": 4, "Zürich": 3}


@pytest.mark.parametrize("other", ["new york", "New  York", "NewYork", "New York ", "Ｎew York"])
def test_names_that_differ_in_case_or_spacing_stay_apart_with_a_warning(other):
    with pytest.warns(DataWarning, match="differ only in case or spacing") as caught:
        found = figures(pd.DataFrame({"g": ["New York", other], "y": [1, 2]}))
    assert len(found) == 2
    assert all(repr(name) in str(caught[0].message) for name in ("New York", other))


class TwoColumns(DummyRegressor):
    def predict(self, X):
        return np.ones((len(X), 2))


class NotANumber(DummyRegressor):
    def predict(self, X):
        return np.full(len(X), np.nan)


@pytest.mark.parametrize(("model", "message"), [(TwoColumns, "one column"), (NotANumber, "NaN")])
def test_predictions_that_are_not_one_number_a_row_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        figures(generated(), model=model())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [1e-300, 1e300])
def test_extreme_labels_give_the_same_figures_in_their_own_unit(factor):
    frame = generated()
    extreme = frame.assign(y=frame["y"] * factor)
    np.testing.assert_allclose(figures(extreme, minimum=0) / factor, figures(frame, minimum=0))
    assert np.isfinite(figures(extreme, model="trees")).all(axis=None)
    plain, scaled = (
        evaluate_groups(one, target="y", by="g", model="constant", alphas=0.1, trials=2)
        for one in (frame, extreme)
    )
    assert scaled.rmse / factor == pytest.approx(plain.rmse)
    np.testing.assert_allclose(scaled.to_frame()["width"] / factor, plain.to_frame()["width"])
