"""Coverage for each size of group, and not only on average."""

import numpy as np
import pandas as pd
import pytest

from cia_graph.groups.intervals import group_intervals

pytestmark = pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")


def jumps(rng, n_rows, chance):
    return rng.normal(size=n_rows) * np.where(rng.random(n_rows) < chance, 20, 0.1)


def assert_covered(labels, sizes, judged, share, level=0.9, **options):
    group = np.repeat(np.arange(len(sizes)), sizes)
    rng, coverage = np.random.default_rng(0), []
    for seed in range(1, 13):
        y = labels(rng, group)
        frame = pd.DataFrame({"g": group, "y": np.where(rng.random(len(y)) < share, np.nan, y)})
        found = group_intervals(
            frame, target="y", by="g", model="constant", random_state=seed, **options
        ).to_frame()
        assert np.isfinite(found["upper"]).all()
        inside = pd.Series(np.bincount(group, y)).between(found["lower"], found["upper"])
        coverage.append(inside[judged].mean())
    assert np.mean(coverage) >= level - 3 * np.std(coverage) / np.sqrt(len(coverage))


@pytest.mark.slow
@pytest.mark.parametrize("n_large", [12, 50])
def test_large_groups_among_small_ones_with_heavy_tails_get_their_own_quantile(n_large):
    def labels(rng, group):
        return jumps(rng, len(group), 0.02)

    assert_covered(labels, [400] * n_large + [3] * 1000, slice(n_large), 0.25)


def test_the_few_groups_that_the_model_is_far_off_in_are_mostly_covered():
    def labels(rng, group):
        return rng.normal(size=len(group)) + 1.5 * (group < 5)

    # Nothing is promised of chosen groups, but one spread for all would miss every one of these.
    assert_covered(labels, [80] * 100, slice(5), 0.25, level=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cv+", "cia-split"])
def test_long_sums_are_covered_when_most_short_ones_hold_no_jump(method):
    def labels(rng, group):
        return jumps(rng, len(group), 0.02)

    assert_covered(labels, [100] * 300, slice(None), 0.95, method=method)


def test_the_proven_level_of_fixed_parts_as_on_paper():
    # One part of 2,000 rows, which is expected to touch 1,000 × (1 − 0.8¹⁰) groups.
    rng = np.random.default_rng(1)
    y = np.where(rng.permutation(10_000) < 2000, np.nan, rng.normal(size=10_000))
    frame = pd.DataFrame({"g": np.arange(10_000) // 10, "y": y})
    guarantee = group_intervals(frame, target="y", by="g", model="constant").guarantee
    assert guarantee.proven_level == pytest.approx(0.9 - 12_000 ** (1 / 3) / 892.626)
    assert guarantee.basis == "measurement"
    assert "a theorem gives only 87%" in guarantee.claim
