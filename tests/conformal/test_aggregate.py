"""The aggregated sets against the papers' formulas, written out slowly in exact fractions."""

import functools
import itertools
import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cia_graph.conformal.aggregate import aggregate_intervals, aggregate_sets
from cia_graph.conformal.aggregate_rules import (
    AGGREGATE_METHODS,
    P_VALUE_METHODS,
    Vote,
    alpha_within,
    miss_bounds,
    proven_level,
)
from cia_graph.errors import InputError

ALPHAS = [Fraction(1, 10), Fraction(1, 5), Fraction(1, 4), Fraction(1, 3), Fraction(3, 5)]


def upper_quantile(values, alpha):
    rank = math.ceil((1 - alpha) * (len(values) + 1))
    return sorted(values)[rank - 1] if rank <= len(values) else math.inf


def literally_kept(method, label_scores, scores, alpha, u, tau):
    """Gasparin and Ramdas: is a label kept, given its own score under each fold?"""
    counts = [
        int(np.count_nonzero(mine <= fold)) for mine, fold in zip(label_scores, scores, strict=True)
    ]
    return kept_with_counts(method, tuple(counts), tuple(map(len, scores)), alpha, u, tau)


@functools.cache
def kept_with_counts(method, counts, sizes, alpha, u, tau):
    n, k = sum(sizes), len(sizes)
    p = [(tau + count) / (size + 1) for count, size in zip(counts, sizes, strict=True)]
    if method == "cross":
        return (tau + sum(counts)) / (n + 1) > alpha
    if "mod" not in method:
        alpha += (1 - alpha) * Fraction(k - 1, k + n)
    running = min(sum(p[:first]) / first for first in range(1, k + 1))
    weighted = sum(Fraction(size + 1, n + k) * value for size, value in zip(sizes, p, strict=True))
    return {
        "mod-cross": sum(p) / k,
        "u-mod-cross": sum(p) / k / (2 - u),
        "u-cross": weighted / (2 - u),
        "e-mod-cross": running,
        "e-cross": running,
        "eu-mod-cross": min(p[0] / (2 - u), running),
        "eu-cross": min(p[0] / (2 - u), running),
    }[method] > alpha


def whole_number_case(seed, *, equal=False):
    """Whole numbers make ties common, and let labels at the halves probe every piece and gap."""
    rng = np.random.default_rng(seed)
    k = int(rng.integers(1, 5))
    sizes = [rng.integers(1, 12)] * k if equal or seed % 2 else rng.integers(0, 12, k)
    low = rng.integers(0, rng.choice([2, 12]), (3, k)).astype(float)
    high = low + rng.integers(0, 3, (3, k))
    scales = rng.integers(1, 3, (3, k)).astype(float)
    scores = [rng.integers(-1, 5, size).astype(float) for size in sizes]
    return low, high, scales, scores, ALPHAS[rng.integers(len(ALPHAS))]


LABELS = np.arange(-10, 24, 0.5)


def membership(sets):
    return np.array([sets.contains(np.full(len(sets), label)) for label in LABELS]).T


def candidate_scores(label, low, high, scales, side="both"):
    below, above = (low - label) / scales, (label - high) / scales
    return {"both": np.maximum(below, above), "upper": above, "lower": below}[side]


@pytest.mark.slow
@pytest.mark.parametrize("method", P_VALUE_METHODS)
def test_p_value_rules_equal_their_formulas(method):
    for seed in range(36):
        low, high, scales, scores, alpha = whole_number_case(seed)
        side, smoothed = ("both", "both", "both", "upper", "lower")[seed % 5], seed % 3 == 0
        rng = np.random.default_rng(seed)
        order, draws = rng.permutation(len(scores)), rng.random((3, 2))
        if not method.startswith("e") or len({len(fold) for fold in scores}) == 1:
            order = np.arange(len(scores))
        expected = [
            [
                literally_kept(
                    method,
                    candidate_scores(label, low[row], high[row], scales[row], side)[order],
                    [scores[k] for k in order],
                    alpha,
                    Fraction(u),
                    Fraction(tau if smoothed else 1),
                )
                for label in LABELS
            ]
            for row, (u, tau) in enumerate(draws)
        ]
        options = {"upper_centres": high, "scales": scales, "side": side, "smoothed": smoothed}
        sets = aggregate_sets(method, low, scores, float(alpha), random_state=seed, **options)
        np.testing.assert_array_equal(membership(sets), expected)
        assert all((np.diff(pieces.ravel())[1::2] > 0).all() for pieces in sets)


@pytest.mark.parametrize("vote", [Vote(0), Vote(0.5), Vote(0.25, 1), Vote(2 / 3)])
def test_multi_split_equals_algorithm_2(vote):
    tau = Fraction(vote.tau).limit_denominator(10)
    for seed in range(40):
        low, high, scales, scores, alpha = whole_number_case(seed)
        alpha, side = min(alpha, Fraction(1, 2)), ("both", "both", "upper")[seed % 3]
        beta = alpha * (1 - tau + Fraction(vote.lam, len(scores)))
        quantiles = [upper_quantile(fold, beta) for fold in scores]
        votes = [
            (candidate_scores(y, low, high, scales, side) <= quantiles).sum(axis=1) for y in LABELS
        ]
        options = {"upper_centres": high, "scales": scales, "side": side, "vote": vote}
        sets = aggregate_sets("multi-split", low, scores, float(alpha), **options)
        np.testing.assert_array_equal(membership(sets).T, np.array(votes) > tau * len(scores))


@pytest.mark.parametrize("decimals", [1, 15])
def test_cv_plus_selects_the_very_end_points_of_equation_11(decimals):
    rng = np.random.default_rng(0)
    for alpha in ALPHAS[:4] * 5:
        scores = [abs(rng.standard_cauchy(m)).round(decimals) for m in rng.integers(0, 60, 6)]
        centres = rng.normal(size=(20, 6)).round(decimals)
        scales = rng.integers(0, 4, (20, 6)) / 3
        fold, pooled = np.repeat(range(6), [len(s) for s in scores]), np.concatenate(scores)
        expected = [
            [-upper_quantile(s * pooled - c, alpha), upper_quantile(c + s * pooled, alpha)]
            for c, s in zip(centres[:, fold], scales[:, fold], strict=True)
        ]
        found = aggregate_intervals("cv+", centres, scores, alpha, scales=scales)
        np.testing.assert_array_equal(found, expected)


def is_subset(inner, outer):
    return all(
        any(start <= lower and upper <= end for start, end in around)
        for pieces, around in zip(inner, outer, strict=True)
        for lower, upper in pieces
    )


@pytest.mark.slow
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), equal=st.booleans())
def test_the_papers_inclusions(seed, equal):
    low, high, scales, scores, alpha = whole_number_case(seed, equal=equal)
    options = {"upper_centres": high, "scales": scales, "random_state": seed}
    sets = {m: aggregate_sets(m, low, scores, alpha, **options) for m in AGGREGATE_METHODS}
    chains = [
        ["eu-mod-cross", "e-mod-cross", "mod-cross"],
        ["u-mod-cross", "mod-cross"],
        ["u-cross", "cross", "cv+"],
        ["eu-cross", "e-cross", "e-mod-cross"],
    ]
    if equal:
        chains.append(["e-cross", "cross", "mod-cross"])
    for chain in chains:
        for inner, outer in itertools.pairwise(chain):
            assert is_subset(sets[inner], sets[outer]), (inner, outer)
    for method in P_VALUE_METHODS:
        smoothed = aggregate_sets(method, low, scores, alpha, smoothed=True, **options)
        assert is_subset(smoothed, sets[method])
    for method in AGGREGATE_METHODS:
        assert is_subset(sets[method], aggregate_sets(method, low, scores, alpha / 2, **options))


def test_given_draws_decide_a_randomised_set():
    # 19 scores give p-values in twentieths: U = 1 asks for more than 2 of them, U = 0 for 4.
    draws = [[1, 1], [0, 1]]
    found = aggregate_intervals("u-mod-cross", [[0], [0]], [range(1, 20)], 0.1, draws=draws)
    assert found.tolist() == [[-18, 18], [-16, 16]]


def test_the_extreme_votes_are_the_union_and_bonferronis_intersection():
    centres, scores = [[0, 3, 50]], [np.arange(1.0, 30)] * 3
    union = aggregate_sets("multi-split", centres, scores, 0.3, vote=Vote(0))
    assert union[0].tolist() == [[-21, 24], [29, 71]]
    every = aggregate_sets("multi-split", centres, scores, 0.3, vote=Vote(2 / 3))
    assert every[0].tolist() == [[23, 27]]


def test_folds_that_disagree_can_give_an_empty_set():
    sets = aggregate_sets("multi-split", [[0, 100]], [np.ones(30)] * 2, 0.1)
    assert (sets.n_pieces[0], sets.size[0], repr(sets)) == (0, 0, "PredictionSets(empty)")
    assert np.isnan(sets.hull()).all()
    assert sets.to_frame().empty


@pytest.mark.parametrize("method", AGGREGATE_METHODS)
def test_no_scores_give_the_whole_line_and_no_rows_give_no_sets(method):
    found = aggregate_intervals(method, [[1.0]], [[]], 0.1, scales=[[0.0]], random_state=0)
    assert found.tolist() == [[-np.inf, np.inf]]
    assert aggregate_intervals(method, np.empty((0, 2)), [[1], [2]], 0.1).shape == (0, 2)


def test_nine_scores_are_enough_at_a_tenth_and_eight_are_not():
    assert aggregate_intervals("mod-cross", [[0, 0]], [range(9)] * 2, 0.1).tolist() == [[-8, 8]]
    assert np.isinf(aggregate_intervals("mod-cross", [[0, 0]], [range(8)] * 2, 0.1)).all()


def test_folds_of_many_different_sizes_do_not_overflow():
    rng = np.random.default_rng(0)
    scores = [rng.random(size) for size in range(100, 130)]
    [[_, upper]] = aggregate_intervals("mod-cross", np.zeros((1, 30)), scores, 0.1)
    for label, kept in ((upper, True), (upper + 1e-12, False)):
        one = Fraction(1)
        assert literally_kept("mod-cross", [label] * 30, scores, one / 10, one, one) == kept


@pytest.mark.parametrize(("method", "spread", "rows"), [("cv+", 0.1, 4000), ("cross", 9, 400)])
def test_the_train_by_test_matrix_is_never_built(method, spread, rows):
    rng = np.random.default_rng(0)
    centres, scores = rng.normal(0, spread, (rows, 10)), list(rng.random((10, 1000)))
    tracemalloc.start()
    aggregate_sets(method, centres, scores, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * 10_000 / 10


def test_proven_levels_are_the_papers():
    folds = [20] * 5
    assert proven_level("eu-mod-cross", 0.1, folds) == 0.8
    assert proven_level("cross", 0.1, folds) == pytest.approx(0.8 - 1.8 * 0.8 / 21)
    assert proven_level("eu-cross", 0.1, folds) == pytest.approx(1 - 2 * (0.1 + 0.9 * 4 / 105))
    assert proven_level("cv+", 0.1, [1] * 100, partition=True) == 0.8
    assert proven_level("cv+", 0.1, [2] * 50, partition=True) == pytest.approx(0.8 - 0.5 / 51)
    assert proven_level("cv+", 0.1, [1] * 100) == 0
    skewed = proven_level("multi-split", 0.1, [99] * 51, vote=Vote.left_skewed(51))
    assert skewed == pytest.approx(1 - 0.1 * 51 / 26)


@pytest.mark.parametrize("method", AGGREGATE_METHODS)
def test_the_proving_alpha_proves_the_level_asked_for(method):
    folds, vote = [200, 201, 200], Vote.left_skewed(3)
    alpha = alpha_within(miss_bounds(method, folds, vote=vote), Fraction(1, 10))
    assert proven_level(method, alpha, folds, vote=vote) == 0.9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "cv"}, "method must be one of .*, not 'cv'"),
        ({"alpha": 1}, "alpha must lie"),
        ({"centres": [0, 1]}, r"centres must have shape \(rows, 2\)"),
        ({"centres": [[0, 1], [np.nan, 1]]}, "centres is not finite in row 1"),
        ({"scales": [[1, -1]]}, "scales is negative in row 0"),
        ({"scores": [[np.nan], [1]]}, "no NaN"),
        ({"method": "u-cross", "draws": [[0.5, 2]]}, "draws must"),
        ({"side": "left"}, "side must be"),
        ({"method": "multi-split", "vote": Vote(0, 99)}, "lam=99 is too large"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"method": "cv+", "centres": [[0, 1]], "scores": [[1], [2]], "alpha": 0.1}
    with pytest.raises(InputError, match=message):
        aggregate_sets(**arguments | change)
