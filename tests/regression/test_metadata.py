"""Weights and groups under scikit-learn's metadata routing."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from cia_graph.errors import CoverageWarning
from cia_graph.regression.regressor import ConformalRegressor

WEIGHTS = 1.0 + np.arange(40) % 5
GROUPS = np.arange(40) // 4


@pytest.mark.parametrize("cv", [5, GroupKFold(5)])
def test_a_pipeline_routes_weights_and_groups(data, cv):
    X, y, new = data
    plain = ConformalRegressor(Ridge(), cv=cv, random_state=0)
    with pytest.warns(CoverageWarning, match="come in groups"):
        plain.fit(X, y, groups=GROUPS, sample_weight=WEIGHTS)
    with config_context(enable_metadata_routing=True):
        ridge = Ridge().set_fit_request(sample_weight="trust")
        routed = ConformalRegressor(ridge, cv=cv, random_state=0)
        with pytest.warns(CoverageWarning, match="come in groups"):
            make_pipeline(FunctionTransformer(), routed).fit(X, y, groups=GROUPS, trust=WEIGHTS)
    np.testing.assert_array_equal(routed.predict_interval(new), plain.predict_interval(new))
    np.testing.assert_allclose(routed.predict(new), Ridge().fit(X, y, WEIGHTS).predict(new))


@pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")
def test_an_inner_search_gets_the_groups_of_its_own_rows(data):
    X, y, _ = data
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(Ridge(), {"alpha": [1e4, 0.1]}, cv=GroupKFold(2))
        model = ConformalRegressor(search, cv=2, random_state=0).fit(X, y, groups=GROUPS)
    assert model.estimator_.best_params_ == {"alpha": 0.1}


def test_weights_that_nobody_asked_for_are_refused(data):
    X, y, _ = data
    with config_context(enable_metadata_routing=True), pytest.raises(UnsetMetadataPassedError):
        ConformalRegressor(Ridge()).fit(X, y, sample_weight=WEIGHTS)


def test_the_guarantee_says_what_weights_do(data):
    X, y, _ = data
    model = ConformalRegressor(Ridge(), method="split")
    assert "weights" not in model.fit(X, y).guarantee().claim
    weighted = model.fit(X, y, sample_weight=WEIGHTS).guarantee()
    assert (weighted.proven_level, "weights shape the model alone" in weighted.claim) == (0.9, True)
