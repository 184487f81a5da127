"""The experiment with a researcher's own methods and sets, and the tables taken from it."""

import json
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from cia_graph import InputError, Network, backtest, evaluate, evaluate_groups, generate_journeys
from cia_graph.conformal.methods import METHODS
from cia_graph.plotting import plot_backtest, plot_comparison

QUICK = {"model": "constant", "paths": 200, "trials": 4, "alphas": [0.2, 0.1]}
FIGURES = ["coverage", "width"]


def algorithm_1(trial, alpha):
    """Luo and Zhou's, word for word: each set is left out of its own quantile."""
    errors = np.where(trial.calibration, trial.label - trial.prediction, 0)
    scores, is_scored = np.abs(trial.sets @ errors), trial.sets @ (1.0 * trial.calibration) > 0
    centre, reach = trial.sets @ (trial.prediction * trial.test), []
    for left_out in range(len(scores)):
        others = np.sort(scores[is_scored & (np.arange(len(scores)) != left_out)])
        rank = int(np.ceil((len(others) + 1) * (1 - alpha) - 1e-9))
        reach.append(np.append(others, np.inf)[rank - 1])
    return centre - reach, centre + reach


def same_figures(result, first, second):
    rows = result.trials().set_index("method")[FIGURES]
    return rows.loc[first].to_numpy() == pytest.approx(rows.loc[second].to_numpy())


def test_an_own_method_meets_our_trials_on_roads_and_in_tables(town):
    methods = ["cia-split", algorithm_1]
    assert same_figures(evaluate(town, methods=methods, **QUICK), "cia-split", "algorithm_1")
    rng = np.random.default_rng(0)
    # Labels this large are divided down inside, which a method must not notice.
    table = pd.DataFrame({"shop": rng.integers(60, size=900), "sold": 1e30 * rng.random(900)})
    groups = evaluate_groups(
        table, target="sold", by="shop", model="constant", methods=methods, trials=3, alphas=0.1
    )
    assert same_figures(groups, "cia-split", "algorithm_1")


def test_each_of_our_methods_answers_alike_through_the_trial(town):
    def ours(name, trial, alpha):
        return trial.interval(name, alpha)

    methods = {name: name for name in METHODS} | {
        f"my {name}": partial(ours, name) for name in METHODS
    }
    result = evaluate(town, methods=methods, **QUICK)
    assert all(same_figures(result, name, f"my {name}") for name in METHODS)


def test_a_method_sees_no_test_label_and_cannot_spoil_the_trial(town):
    def vandal(trial, alpha):
        assert np.isnan(trial.label).tolist() == trial.test.tolist() or not trial.test.any()
        assert not (trial.prediction == town.label)[trial.test].any()
        trial.label[:], trial.test[:], trial.sets.data[:], trial.prediction[:] = 0, False, 0, 0
        return np.zeros((2, trial.sets.shape[0]))

    alone = evaluate(town, methods=["cia-split", algorithm_1], **QUICK).to_frame()
    after = evaluate(town, methods=[vandal, "cia-split", algorithm_1], **QUICK).to_frame()
    pd.testing.assert_frame_equal(after[2:].reset_index(drop=True), alone)


def ends(lower, upper):
    return lambda trial, alpha: (np.full(200, lower), np.full(200, upper))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (
            lambda trial, alpha: 1 / (1 - trial.number) * np.ones((2, 200)),
            "trial 1, .*ZeroDivision",
        ),
        (lambda trial: None, "trial 0, alpha 0.2: it raised TypeError"),
        (lambda trial, alpha: None, "200 numbers each, one a set; it gave a NoneType"),
        (lambda trial, alpha: np.ones((200, 2)), r"it gave shape \(200, 2\)"),
        (lambda trial, alpha: (np.ones(200), np.ones(7)), "no such pair"),
        (ends(np.nan, 1), r"set \d+ has an end that is NaN"),
        (ends(2, 1), r"set \d+ has crossed ends: 2 to 1"),
        (ends(np.inf, np.inf), "crossed ends"),
    ],
)
def test_a_bad_method_is_named_with_its_trial(town, method, message):
    with pytest.raises(InputError, match=f"method mine, repeat 0, .*{message}"):
        evaluate(town, methods={"mine": method}, **QUICK)


def test_two_methods_may_not_share_a_name(town):
    with pytest.raises(InputError, match="two methods are called <lambda>"):
        evaluate(town, methods=[ends(0, 1), ends(0, 2)], **QUICK)


@pytest.mark.slow
def test_a_lambda_works_with_several_jobs(town):
    options = {"methods": lambda trial, alpha: trial.interval("cia-cqr", alpha), "repeats": 2}
    one, two = (evaluate(town, n_jobs=n, **options, **QUICK).trials() for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def sets_seen(network, sets, **options):
    seen = []

    def spy(trial, alpha):
        seen.append(trial.sets.toarray())
        return trial.interval("cia-split", alpha)

    evaluate(network, methods=spy, sets=sets, **QUICK | {"trials": 1, "alphas": 0.1} | options)
    return seen


def test_sets_come_in_any_form(town):
    edges = [[first, int((town.tail == town.head[first]).argmax())] for first in range(0, 90, 3)]
    nodes = [town.node_ids[[town.tail[a], town.head[a], town.head[b]]].tolist() for a, b in edges]
    expected = np.zeros((len(edges), town.n_edges))
    np.put_along_axis(expected, np.array(edges), 1, axis=1)
    forms = (
        nodes,
        pd.DataFrame({"nodes": nodes}),
        [list(pairwise(path))[::-1] for path in nodes],
        {"edges": [town.edge_ids[path[::-1]].tolist() for path in edges]},
        lambda network, rng: iter(nodes),
    )
    for form in forms:
        np.testing.assert_array_equal(sets_seen(town, form)[0], expected)


def test_a_two_way_roads_id_is_one_direction_on_a_path_and_both_off_it():
    roads = pd.DataFrame(
        {"id": range(100, 130), "from": range(30), "to": range(1, 31), "cost": 1.0}
    )
    line = Network.from_frames(roads, undirected=True)
    (seen,) = sets_seen(line, {"edges": [[102, 101], [101, 105], range(100, 130)]})
    assert seen.sum(axis=1).tolist() == [2, 4, 30]
    assert (line.tail > line.head)[seen[0] > 0].all()


def test_a_sampler_is_shown_no_held_out_label_and_draws_anew_for_each_repeat(town):
    def sample(network, rng):
        assert np.mean(network.label == town.label) == pytest.approx(0.6, abs=0.01)
        return {"edges": rng.choice(town.edge_ids, (50, 4))}

    first, second = sets_seen(town, sample, repeats=2)
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(sets_seen(town, sample)[0], first)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([[1, 150]], "sets: path 1, step 1 .*'edges': lists"),
        ({"edges": [[1], [2, 9999]]}, "sets, set 2: edge 9999 is not in"),
        ([[(1, 150)]], "set 1: edge 1 -> 150 is not in"),
        ([], "no sets"),
        (7, "sets must be paths"),
        (lambda rng: [], r"sets\(network, rng\) raised TypeError"),
    ],
)
def test_bad_sets_are_named(town, sets, message):
    with pytest.raises(InputError, match=message):
        evaluate(town, sets=sets, **QUICK)


@pytest.fixture(scope="module")
def result(town):
    methods = {"cia-split": "cia-split", "_50% & $x": "normal-homo", "rule": "cv+"}
    return evaluate(town, methods=methods, repeats=3, **QUICK)


def test_standard_errors_take_the_repeats_as_the_sample(result, town):
    rows = result.trials().query("alpha == 0.1").set_index("method")
    ours, theirs = (
        rows.loc[name, FIGURES].to_numpy().reshape(3, 4, 2).mean(axis=1)
        for name in ("cia-split", "_50% & $x")
    )
    summary = result.to_frame().query("alpha == 0.1").iloc[0]
    errors = ["coverage_se", "width_se"]
    assert summary[errors].tolist() == pytest.approx(ours.std(axis=0, ddof=1) / np.sqrt(3))
    gap = result.paired("cia-split", "_50% & $x").set_index("alpha").loc[0.1]
    assert gap[FIGURES].tolist() == pytest.approx((ours - theirs).mean(axis=0))
    assert gap[errors].tolist() == pytest.approx((ours - theirs).std(axis=0, ddof=1) / np.sqrt(3))
    assert evaluate(town, methods="cia-split", **QUICK).to_frame()[errors].isna().all(axis=None)
    with pytest.raises(InputError, match="met different trials"):
        result.paired("cia-split", "rule")


def test_coverage_by_length_is_each_lengths_own(town):
    def only_short(trial, alpha):
        is_short = trial.sets.sum(axis=1) == 2
        return np.where(is_short, 0, -2), np.where(is_short, 1e6, -1)

    sets = {"edges": [town.edge_ids[n : n + (2 if n % 2 else 3)] for n in range(200)]}
    found = evaluate(town, methods=only_short, sets=sets, **QUICK | {"alphas": 0.1})
    rows = found.by_length(2)
    assert rows[["shortest", "longest", *FIGURES]].to_numpy().tolist() == [
        [2, 2, 1, 1e6],
        [3, 3, 0, 1],
    ]
    assert rows["sums"].sum() == found.trials()["sums"].sum()


def test_latex_has_the_figures_and_keeps_names_as_text(result):
    lines, row = result.to_latex().splitlines(), result.to_frame().iloc[0]
    body = [line for line in lines if not line.startswith("%")]
    assert body[0] == r"\begin{tabular}{lrrr}"
    assert rf"cia-split & 0.2 & ${row.coverage:.3f} \pm {row.coverage_se:.3f}$ & $" in body[4]
    assert body[6].startswith(r"\_50\% \& \$x & 0.2 & ")
    assert "% random_state: 0" in lines


def test_the_settings_repeat_the_result(result, town):
    settings = json.loads(json.dumps(result.to_dict(), allow_nan=False))["settings"]
    assert settings.pop("versions")["numpy"] == np.__version__
    again = evaluate(town, **settings | {"model": settings["model"]["name"]})
    pd.testing.assert_frame_equal(again.trials(), result.trials())


def test_own_methods_are_drawn_with_their_errors(result):
    figure = Figure()
    right = plot_comparison(result, axes=figure.subplots(1, 2))[1]
    figure.draw_without_rendering()
    assert right.get_legend().get_texts()[1].get_text() == r" _50% & \$x"
    assert len(right.containers) == 3


@pytest.fixture(scope="module")
def driven(town):
    return generate_journeys(town, 600, days=10)


@pytest.mark.slow
def test_a_rival_in_a_backtest_gets_the_same_trips_and_only_the_past(town, driven):
    shown = []

    def by_links(trial, alpha):
        shown.append((trial.past["time"].max(), trial.trips["depart"].min(), len(trial.past)))
        each = trial.past["cost"] / trial.past["edges"].map(len)
        n_edges = trial.sets.sum(axis=1)
        assert n_edges.tolist() == trial.trips["edges"].map(len).tolist()
        return np.outer(each.quantile([alpha / 2, 1 - alpha / 2, 0.5]), n_edges)

    methods = [by_links, "constant-speed"]
    result = backtest(town, journeys=driven, model="constant", methods=methods, update=True)
    last, first, n_past = zip(*shown, strict=True)
    assert all(a < b.normalize() for a, b in zip(last, first, strict=True))
    assert n_past[0] < n_past[1] < n_past[2]
    truths = result.trips.groupby("method", sort=False)["truth"].agg(list)
    assert truths.index.tolist() == ["cia", "by_links", "constant-speed"]
    assert truths["by_links"] == truths["cia"]
    row = result.to_frame().iloc[1]
    assert row["coverage"] == pytest.approx(0.9, abs=0.08)
    assert row["mape"] > 0
    assert r"by\_links & 0.1" in result.to_latex()
    assert len(plot_backtest(result, axes=Figure().subplots(1, 2))[1].patches) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (
            {"mine": lambda trial, alpha: (trial.prediction, 0 * trial.prediction)},
            "method mine, trips from 2025-03-10, .*crossed",
        ),
        ({"cia": ends(0, 1)}, "the planner's own name"),
        ("historical", "method must be one of"),
    ],
)
def test_a_bad_rival_is_named(town, driven, methods, message):
    with pytest.raises(InputError, match=message):
        backtest(town, journeys=driven, model="constant", methods=methods)
