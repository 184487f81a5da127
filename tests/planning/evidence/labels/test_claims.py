import re

import numpy as np
import pytest

from cia_graph import CoverageWarning, RoutePlanner
from cia_graph.synthetic.gaps import GAPS


def test_no_sentence_suggests_odds_for_a_day(planner, town):
    assert "not how a trip varies from day to day" in str(planner.guarantee())
    assert "not how a trip varies from day to day" in str(RoutePlanner().fit(town).guarantee())


def test_only_a_measured_confidence_is_called_measured(planner):
    assert planner.guarantee(confidence=0.9).basis == "measurement"
    with pytest.warns(CoverageWarning, match="have been measured"):
        assert planner.guarantee(confidence=0.99, alpha=0.2).basis == "none"


def test_a_split_claims_no_theorem_for_gaps_in_clusters(town):
    network = town.hide(GAPS["districts"](town, 0.1, np.random.default_rng(0)))
    planner = RoutePlanner(model="constant", method="split", n_folds=3, random_state=0)
    with pytest.warns(CoverageWarning):
        guarantee = planner.fit(network).guarantee(confidence=0.75)
    assert "gaps come in clusters" in str(guarantee)
    assert (guarantee.basis, guarantee.proven_level) == ("none", None)


@pytest.mark.slow
def test_as_many_more_labels_as_are_asked_for_bound_the_intervals(town):
    order = np.random.default_rng(0).permutation(town.n_edges)

    def guarantee(n_labels):
        planner = RoutePlanner(model="constant", random_state=0).fit(town.hide(order >= n_labels))
        return planner.guarantee(confidence=0.9)

    with pytest.warns(CoverageWarning, match="more labels"):
        more = int(re.findall(r"about (\d+) more labels", str(guarantee(70)))[0])
    assert guarantee(70 + 2 * more).basis == "measurement"
    with pytest.warns(CoverageWarning, match="more labels"):
        guarantee(70 + more // 3)
