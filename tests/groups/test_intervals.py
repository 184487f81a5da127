import warnings

import numpy as np
import pandas as pd
import pytest

from cia_graph.conformal.aggregate_rules import AGGREGATE_METHODS
from cia_graph.conformal.extrapolation import cautious_correlation
from cia_graph.conformal.methods import METHODS
from cia_graph.errors import CoverageWarning, InputError
from cia_graph.groups.intervals import group_intervals

NAN = np.nan


def generated(rng, share=0.2, n_groups=60, size=10, *, whole=False):
    """A table with skewed errors that a group shares, and each group's true total."""
    group = np.repeat(np.arange(n_groups), rng.integers(1, 2 * size, n_groups))
    y = rng.normal(size=n_groups)[group] + rng.lognormal(0, 0.7, len(group))
    unknown = rng.random(n_groups)[group] < share if whole else rng.random(len(y)) < share
    return pd.DataFrame({"g": group, "y": np.where(unknown, NAN, y)}), np.bincount(group, y)


def intervals(frame, **options):
    return group_intervals(frame, **{"target": "y", "by": "g", "model": "constant", **options})


@pytest.fixture
def frame():
    return generated(np.random.default_rng(0))[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")
@pytest.mark.parametrize(
    ("table", "options", "basis", "at_most"),
    [
        ({"share": 0.03}, {}, "measurement", 0.92),
        ({"share": 0.25}, {}, "measurement", 0.93),
        ({"share": 0.8}, {}, "measurement", 0.97),
        ({"share": 0.8}, {"side": "upper"}, "measurement", 0.97),
        ({"share": 0.6, "n_groups": 150}, {"method": "cia-scaled"}, "measurement", 0.97),
        ({"n_groups": 5, "size": 100}, {}, "measurement", 0.98),
        ({"n_groups": 100, "whole": True}, {}, "theorem", 0.93),
        ({}, {"method": "multi-split"}, "measurement", 0.98),
        ({"n_groups": 200, "whole": True}, {"method": "multi-split"}, "theorem", 0.98),
    ],
)
def test_coverage_holds(table, options, basis, at_most):
    rng = np.random.default_rng(1)
    coverage, bases = [], []
    for seed in range(25):
        frame, truth = generated(rng, **table)
        result = intervals(frame, random_state=seed, **options)
        found = result.to_frame()
        assert np.isfinite(found["upper"]).all()
        inside = (found["lower"] <= truth) & (truth <= found["upper"])
        coverage.append(inside[found["unknown_rows"] > 0].mean())
        bases.append(result.guarantee.basis)
    error = 3 * np.std(coverage) / np.sqrt(len(coverage))
    assert 0.9 - error <= np.mean(coverage) <= at_most + error
    assert bases.count(basis) >= 23


def test_small_groups_that_share_more_error_than_large_ones_are_still_covered():
    rng = np.random.default_rng(4)
    group = np.repeat(np.arange(420), [12] * 400 + [1000] * 20)
    y = np.where(group < 400, rng.normal(size=420)[group], rng.normal(size=len(group)))
    found = intervals(pd.DataFrame({"g": group, "y": np.where(rng.random(len(y)) < 0.8, NAN, y)}))
    low, high = found.to_frame()[["lower", "upper"]].to_numpy().T
    truth = np.bincount(group, y)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9 - 3 * np.sqrt(0.09 / 420)


def test_figures_are_for_the_whole_group():
    frame = pd.DataFrame({"g": np.arange(300) % 30, "y": [2.0] * 270 + [NAN] * 30})
    for statistic, expected in (("sum", 20), ("mean", 2)):
        found = intervals(frame, statistic=statistic).to_frame()
        np.testing.assert_allclose(found[["estimate", "lower", "upper"]], expected)
        assert (found[["rows", "unknown_rows"]] == [10, 1]).all(axis=None)


def test_blank_keys_form_groups_and_full_labels_are_exact():
    frame = pd.DataFrame(
        {"g": ["b", None, " ", "NA", "b"], "h": [1, 1, 1, NAN, 1], "y": [1, 2, 4, 8, 16]}
    )
    result = intervals(frame, by=["g", "h"])
    found = result.to_frame()
    assert found["g"].fillna("").tolist() == ["NA", "b", ""]
    assert found["lower"].tolist() == found["upper"].tolist() == [8, 17, 6]
    assert "exact" in str(result.guarantee)


def test_a_minimum_raises_lower_bounds_to_the_known_part(frame):
    frame["y"] = frame["y"].abs() ** 3
    known = frame.groupby("g")["y"].sum()
    plain, floored = (intervals(frame, minimum=least).to_frame() for least in (None, 0))
    assert (plain["lower"] < known - 1).any()
    np.testing.assert_allclose(floored["lower"], np.maximum(plain["lower"], known))


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, *AGGREGATE_METHODS])
def test_every_method_says_what_it_rests_on(frame, method):
    by_rows = intervals(frame, method=method, alpha=0.2).guarantee
    whole = generated(np.random.default_rng(0), n_groups=200, whole=True)[0]
    by_groups = intervals(whole, method=method, alpha=0.2).guarantee
    if method.startswith(("group", "normal", "bonferroni", "e-", "u-", "eu-")):
        expected = "none", "none"
    else:
        expected = (
            "measurement",
            "theorem" if method.startswith(("cia", "multi")) else "measurement",
        )
    assert (by_rows.basis, by_groups.basis) == expected
    assert (by_rows.proven_level is not None) == (method in ("cia-scaled", "cia-split", "cia-cqr"))
    if "mod-cross" in method:
        assert by_groups.proven_level == 0.6


@pytest.mark.parametrize("method", ["auto", "cia-split", "multi-split", "bonferroni-split"])
@pytest.mark.parametrize("n_labels", [1, 2, 7])
def test_too_few_labels_give_no_bound_and_say_how_many_are_needed(method, n_labels):
    frame = pd.DataFrame(
        {"g": np.arange(12) % 3, "y": [*range(n_labels), *[NAN] * (12 - n_labels)]}
    )
    with pytest.warns(
        CoverageWarning, match=r"3 of 3 intervals are unbounded.* needs \d+ held-out"
    ):
        found = intervals(frame, method=method).to_frame()
    assert (found[["lower", "upper"]] == [-np.inf, np.inf]).all(axis=None)
    assert np.isfinite(found["estimate"]).all()


def test_labels_that_are_not_missing_at_random_void_the_promise(frame):
    rng = np.random.default_rng(2)
    frame["age"] = rng.normal(size=len(frame))
    by_age = frame.assign(y=frame["y"].mask(frame["age"] > 1))
    with pytest.warns(CoverageWarning, match="differ from labelled ones in age"):
        assert intervals(by_age).guarantee.basis == "none"
    bunched = frame["y"].mask((frame["g"] % 3 == 0) & (rng.random(len(frame)) < 0.7))
    with pytest.warns(CoverageWarning, match="cluster in some groups"):
        assert intervals(frame.assign(y=bunched)).guarantee.proven_level is None


def test_outcomes_and_excluded_columns_never_reach_the_model(frame):
    wider = frame.assign(twice=2 * frame["y"], secret=frame["y"].fillna(0))
    with warnings.catch_warnings(action="error"):
        result = intervals(wider, exclude="secret", model="trees")
    assert list(result.set_aside) == ["secret", "twice"]
    assert result.to_frame().equals(intervals(frame, model="trees").to_frame())


def test_results_do_not_depend_on_n_jobs(frame):
    from joblib import parallel_config

    with parallel_config("threading"):
        one, two = (intervals(frame, method="u-cross", n_jobs=n).to_frame() for n in (1, 2))
    assert one.equals(two)


def test_names_stay_text_in_html():
    result = intervals(pd.DataFrame({"<g>": ["<script>"], "<y>": [1]}), by="<g>", target="<y>")
    assert not any(tag in result._repr_html_() for tag in ("<script>", "<g>", "<y>"))


@pytest.mark.parametrize("rho", [0, 0.3])
def test_the_correlation_is_recovered_from_above(rho):
    rng = np.random.default_rng(3)
    group = np.arange(20_000) % 4000
    errors = rho**0.5 * rng.normal(size=4000)[group] + (1 - rho) ** 0.5 * rng.normal(size=20_000)
    assert cautious_correlation(errors, group) == pytest.approx(rho + 0.01, abs=0.03)
    assert cautious_correlation(errors, np.arange(20_000)) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "z"}, "no column 'z'; it has g, y, word"),
        ({"target": "word"}, "row 1: word is 'two', not a number"),
        ({"target": "blank"}, "no row with a value of blank"),
        ({"target": "huge"}, "not a finite number"),
        ({"by": []}, "at least one column"),
        ({"by": "y"}, "is the label"),
        ({"by": "rows"}, "has its own column 'rows'"),
        ({"exclude": "z"}, "no column 'z'"),
        ({"statistic": "median"}, "must be one of sum, mean"),
        ({"method": "cv"}, "method must be one of"),
        ({"model": "gnn"}, "for a table the model must be"),
        ({"alpha": 10}, "between 0 and 1"),
        ({"folds": 1}, "folds must be"),
        ({"minimum": 5}, "goes down to 1"),
        ({"missing": "groups"}, "needs two or more groups with every label"),
    ],
)
def test_bad_input_is_named(options, message):
    columns = {"g": 1, "y": [1, NAN], "word": ["1", "two"], "blank": NAN, "huge": np.inf, "rows": 1}
    with pytest.raises(InputError, match=message):
        intervals(pd.DataFrame(columns), **options)
